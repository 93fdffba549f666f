"""From plain data to a declared dataclass, through pydantic models derived from its keys."""

import json
from collections.abc import Mapping
from functools import cache, partial
from pathlib import Path
from typing import Annotated, Any, NamedTuple, TypeVar, cast

import numpy as np
import pydantic
from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, ValidationInfo

from rigctl import units
from rigctl.errors import InputError, Problem
from rigctl.schema.keys import FAMILIES, Key, Unavailable, keys_of, to_document
from rigctl.schema.ranges import MOST_ITEMS, expanded
from rigctl.schema.table_keys import Unread, converted, table_of, with_table
from rigctl.text import suggestion
from sequences.declare import Invalid, Quantity, Table

T = TypeVar("T")


class _Context(NamedTuple):
    folder: Path
    stored: bool


def from_document(
    cls: type[T], document: Mapping[str, Any], source: str, folder: Path, *, stored: bool = False
) -> T:
    """Paths are relative to `folder`, and errors begin with `source`.

    In a document that a run has `stored`, a stage or shape that cannot be built is `Unavailable`.
    """
    try:
        return _adapter(cls, None).validate_python(document, context=_Context(folder, stored))  # type: ignore[arg-type]
    except pydantic.ValidationError as error:
        raise InputError.of(source, *map(_problem, error.errors())) from None


def require_available(value: object, source: str) -> None:
    """Refuse what holds an `Unavailable`, with the error that reading it as a file would give."""
    from_document(type(value), to_document(value), source, Path())


def _shown(value: object) -> str:
    text = "" if value is None else json.dumps(value, ensure_ascii=False, default=str)
    return text if len(text) <= 70 else text[:67] + "..."


def _problem(error: Mapping[str, Any]) -> Problem:
    path, value, cause = error["loc"], error["input"], error.get("ctx", {}).get("error")
    if isinstance(cause, Invalid):
        given = value.get(cause.key) if isinstance(value, Mapping) else None
        return Problem((*path, cause.key), str(cause), _shown(given))
    if error["type"] == "missing":
        return Problem(path, "this key is required")
    message = str(cause) if cause else error["msg"].replace("Input should", "must")
    if error["type"] == "model_type":
        message = "must be a table of keys"
    return Problem(path, message, _shown(value))


@cache
def _adapter(cls: type, noise: Quantity | None) -> pydantic.TypeAdapter[Any]:
    keys = keys_of(cls, noise)
    fields: dict[str, Any] = {k.name: (_annotation(k), ... if k.required else None) for k in keys}
    model = pydantic.create_model(cls.__name__, **fields)

    def known_keys(value: Any) -> Any:
        """Pydantic's extra="forbid" would refuse the key, but suggest no other."""
        for name in value if isinstance(value, Mapping) else ():
            if name not in fields:
                raise Invalid(str(name), f"unknown key. {suggestion(name, fields)}")
        if noise and isinstance(value, Mapping):
            return {key.name: converted(key, value) for key in keys if key.name in value}
        return value

    def build(checked: pydantic.BaseModel) -> Any:
        given = {name: getattr(checked, name) for name in checked.model_fields_set}
        for key in keys:
            if isinstance(value := given.get(key.name), Unread):
                given = with_table(key, given)
            elif key.param.sweeps and isinstance(value, tuple):
                given |= {key.name: max(value), key.param.sweeps: value}
        return cls(**given)

    return pydantic.TypeAdapter(
        Annotated[model, BeforeValidator(known_keys), AfterValidator(build)]  # type: ignore[arg-type]
    )


def _annotation(key: Key) -> Any:
    item: Any
    if key.nested or key.type is Table:
        item = Annotated[Any, PlainValidator(partial(_section if key.nested else _table, key))]
    elif key.type in (float, int):
        check = _number if key.many else _one_or_several
        item = Annotated[Any, PlainValidator(partial(check, key))]
    elif key.choices:
        item = Annotated[Any, PlainValidator(partial(_choice, key))]
    elif key.type is str and key.many:  # a column goes by its name or by its number
        item = Annotated[str, Field(coerce_numbers_to_str=True)]
    elif key.type is dict:
        item = dict[str, str]
    else:
        item = Annotated[key.type, Field(strict=True)]
    if not key.many:
        return item
    return Annotated[tuple[item, ...], BeforeValidator(partial(listed, key))]


def _section(key: Key, value: Any, info: ValidationInfo) -> Any:
    context = cast(_Context, info.context)
    if key.type not in FAMILIES:
        return _adapter(key.type, key.noise).validate_python(value, context=context)
    if not isinstance(value, Mapping):
        raise ValueError("must be a table of keys")
    tag, kinds = FAMILIES[key.type]
    try:
        if not isinstance(name := value.get(tag), str) or name not in kinds:
            reason = "unknown kind" if tag in value else "this key is required"
            raise Invalid(tag, f"{reason}. {suggestion(name, kinds)}")
        keys = {k: v for k, v in value.items() if k != tag}
        return _adapter(kinds[name], key.noise).validate_python(keys, context=context)
    except ValueError:
        if context.stored:
            return Unavailable(value)
        raise


def _choice(key: Key, value: Any) -> str:
    """Unlike pydantic's `Literal`, this takes upper case too."""
    if (choice := str(value).lower()) not in key.choices:
        raise ValueError(f"must be one of {', '.join(key.choices)}")
    return choice


def _number(key: Key, value: Any) -> float | int:
    """Pydantic's own bounds would name one limit, and leave out its unit."""
    value = value.item() if isinstance(value, np.generic) else value
    number: float = value if key.type is type(value) is int else units.parse(value, key.unit)
    if key.type is int and number != int(number):
        raise ValueError("must be a whole number")
    p = key.param
    if (
        (p.above is not None and number <= p.above)
        or (p.at_least is not None and number < p.at_least)
        or (p.at_most is not None and number > p.at_most)
    ):
        raise ValueError(f"must be {key.limits}")
    return key.type(number)


def listed(key: Key, value: Any) -> list[Any]:
    """Take a list, or for numbers also one value or a range."""
    if key.nested and not isinstance(value, list | tuple):
        raise ValueError("must be a list of tables: write its heading in double brackets")
    if isinstance(value, Mapping):
        value = expanded(key, value, partial(_number, key))
    items = list(value) if isinstance(value, list | tuple | np.ndarray) else [value]
    if len(items) > MOST_ITEMS or (not items and (key.required or key.default)):
        raise ValueError(f"has {len(items)} entries, and must have from 1 to {MOST_ITEMS:,}")
    return items


def _one_or_several(key: Key, value: Any) -> Any:
    if not isinstance(value, Mapping | list | tuple | np.ndarray):
        return _number(key, value)
    if not key.param.sweeps:
        raise ValueError("must be one value here, and no list or range")
    values = tuple(_number(key, item) for item in listed(key, value))
    return values if len(values) > 1 else values[0]


def _table(key: Key, value: Any, info: ValidationInfo) -> Table | Unread:
    return table_of(key, value, cast(_Context, info.context).folder)

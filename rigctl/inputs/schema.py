"""From plain data to a declared dataclass, through pydantic models derived from its keys."""

import json
from collections.abc import Callable, Mapping
from functools import cache, partial
from pathlib import Path
from typing import Annotated, Any, NamedTuple, TypeVar, cast

import numpy as np
import pydantic
from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, ValidationInfo

from rigctl.errors import InputError, Problem
from rigctl.inputs import units
from rigctl.inputs.keys import FAMILIES, Key, Unavailable, keys_of, to_document
from rigctl.inputs.open_controls import read_waveform
from rigctl.inputs.spectra import read_phase_noise, read_psd
from rigctl.inputs.text import resolve
from rigctl.text import suggestion
from sequences.declare import PSD, UNITS, Invalid, Quantity, Table

T = TypeVar("T")
MOST_ITEMS = 10_000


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
        return value

    def build(checked: pydantic.BaseModel) -> Any:
        return cls(**{name: getattr(checked, name) for name in checked.model_fields_set})

    return pydantic.TypeAdapter(
        Annotated[model, BeforeValidator(known_keys), AfterValidator(build)]  # type: ignore[arg-type]
    )


def _annotation(key: Key) -> Any:
    item: Any
    if key.nested or key.type is Table:
        item = Annotated[Any, PlainValidator(_bound(_section if key.nested else _table, key))]
    elif key.type in (float, int):
        item = Annotated[Any, PlainValidator(partial(_number, key))]
    elif key.choices:
        item = Annotated[Any, PlainValidator(partial(_choice, key))]
    elif key.type is dict:
        item = dict[str, str]
    else:
        item = Annotated[key.type, Field(strict=True)]
    if not key.many:
        return item
    return Annotated[tuple[item, ...], BeforeValidator(partial(_items, key))]


def _bound(check: Callable[[Key, Any, _Context], Any], key: Key) -> Callable[..., Any]:
    def validate(value: Any, info: ValidationInfo) -> Any:
        return check(key, value, cast(_Context, info.context))

    return validate


def _section(key: Key, value: Any, context: _Context) -> Any:
    if key.type not in FAMILIES:
        return _adapter(key.type, key.noise).validate_python(value, context=context)
    if not isinstance(value, Mapping):
        raise ValueError("must be a table of keys")
    tag, kinds = FAMILIES[key.type]
    try:
        if not isinstance(name := value.get(tag), str) or name not in kinds:
            reason = "unknown kind" if tag in value else "this key is required"
            raise Invalid(tag, f"{reason}. {suggestion(name, kinds)}")
        own = {k: v for k, v in value.items() if k != tag}
        return _adapter(kinds[name], key.noise).validate_python(own, context=context)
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


def _items(key: Key, value: Any) -> list[Any]:
    """Take a list, or for numbers also one value or { start, stop, count }."""
    if key.nested and not isinstance(value, list | tuple):
        raise ValueError("must be a list of tables: write its heading in double brackets")
    if isinstance(value, Mapping):
        value = _sweep(key, value)
    items = list(value) if isinstance(value, list | tuple | np.ndarray) else [value]
    if len(items) > MOST_ITEMS or (not items and (key.required or key.default)):
        raise ValueError(f"has {len(items)} entries, and must have from 1 to {MOST_ITEMS:,}")
    return items


def _sweep(key: Key, sweep: Mapping[str, Any]) -> list[Any]:
    if set(sweep) != {"start", "stop", "count"}:
        raise ValueError("a range needs exactly the keys start, stop and count")
    if type(count := sweep["count"]) is not int or not 1 <= count <= MOST_ITEMS:
        raise Invalid("count", f"must be a whole number from 1 to {MOST_ITEMS:,}")
    ends = []
    for end in ("start", "stop"):
        try:
            ends.append(_number(key, sweep[end]))
        except ValueError as error:
            raise Invalid(end, str(error)) from error
    if count == 1 and ends[0] != ends[1]:
        raise Invalid("count", "must be at least 2 to include both start and stop")
    return [units.spell(float(f"{v:.14g}"), key.unit) for v in np.linspace(ends[0], ends[1], count)]


def _table(key: Key, value: Any, context: _Context) -> Table:
    if isinstance(value, Mapping):  # as a run file holds it
        width = 3 if key.param.reads == "waveform" else 2
        rows = pydantic.TypeAdapter(list[list[pydantic.FiniteFloat]]).validate_python(
            value.get("rows")
        )
        if not rows or any(len(row) != width for row in rows):
            raise ValueError(f"rows must hold lists of {width} numbers")
        if key.param.reads == "psd" and min(map(min, rows)) < 0:
            raise ValueError("neither a frequency nor a PSD can be negative")
        return Table(str(value.get("name", "")), tuple(map(tuple, rows)))
    if not isinstance(value, str | Path):
        raise ValueError("must be the name of a file")
    path = resolve(str(value), context.folder)
    if key.param.reads == "waveform":
        return Table(str(value), read_waveform(path))
    if key.param.reads == "psd":
        return Table(str(value), read_psd(path, UNITS[key.noise or "dephasing"][PSD]))
    if key.noise != "dephasing":
        raise ValueError("phase noise is dephasing noise: move it to that list")
    return Table(str(value), read_phase_noise(path))

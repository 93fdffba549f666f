"""The keys that a declared dataclass offers: the one source of parsing, forms and the reference."""

import copy
import dataclasses
import types
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any, Literal, Union, get_args, get_origin, get_type_hints

from rigctl import units
from rigctl.errors import KeyPath, key_name
from sequences.control import Stage
from sequences.controls import KINDS
from sequences.declare import UNITS, Param, Quantity, Table
from sequences.noise.shapes import SHAPES, Shape

# For each abstract type: the key that names a kind, and the kinds.
FAMILIES: dict[type, tuple[str, Mapping[str, type]]] = {
    Stage: ("control", KINDS),
    Shape: ("shape", SHAPES),
}


@dataclass(frozen=True)
class Unavailable:
    """This stands for a stored stage or shape whose code is missing or has changed.

    Its keys are kept as read.
    """

    document: Mapping[str, Any] = dataclasses.field(hash=False)


@dataclass(frozen=True)
class Key:
    name: str
    param: Param
    type: Any  # float, int, bool, str, dict, Table, a declared dataclass, or a key of FAMILIES
    unit: str
    many: bool  # a list of `type`
    choices: tuple[str, ...]
    required: bool
    default: Any
    noise: Quantity | None  # the list of shapes that this key is, or is inside

    @property
    def nested(self) -> bool:
        """Say whether its value is a table of further keys."""
        return self.type in FAMILIES or (
            dataclasses.is_dataclass(self.type) and self.type is not Table
        )

    @property
    def limits(self) -> str:
        p = self.param
        bounds = (("above", p.above), ("at least", p.at_least), ("at most", p.at_most))
        shown = ((word, round(bound, 12)) for word, bound in bounds if bound is not None)
        return ", ".join(f"{word} {bound} {self.unit}".rstrip() for word, bound in shown)


@cache
def keys_of(cls: type, noise: Quantity | None = None) -> tuple[Key, ...]:
    hints = get_type_hints(cls, include_extras=True)
    return tuple(
        _key(field, hints[field.name], noise)
        for field in dataclasses.fields(cls)
        if get_origin(hints[field.name]) is Annotated
    )


def key_at(cls: type, path: Sequence[str | int]) -> Key:
    """Return a key of a table within tables, none of which is in a list."""
    key = next(key for key in keys_of(cls) if key.name == path[0])
    return key_at(key.type, path[1:]) if path[1:] else key


def _key(field: dataclasses.Field[Any], annotated: Any, noise: Quantity | None) -> Key:
    hint, param = get_args(annotated)
    if get_origin(hint) in (Union, types.UnionType):
        hint = get_args(hint)[0]  # the other is None
    many = get_origin(hint) is tuple
    if many:
        hint = get_args(hint)[0]
    choices = get_args(hint) if get_origin(hint) is Literal else ()
    default = field.default
    if field.default_factory is not dataclasses.MISSING:
        default = field.default_factory()
    return Key(
        name=field.name,
        param=param,
        type=str if choices else get_origin(hint) or hint,
        unit=UNITS[noise].get(param.unit, param.unit) if noise else param.unit,
        many=many,
        choices=choices,
        required=default is dataclasses.MISSING,
        default=None if default is dataclasses.MISSING else default,
        noise=param.noise or noise,
    )


def tag_of(value: object) -> tuple[str, str] | None:
    """Return the key that names the kind of a stage or a shape, and that name."""
    for tag, kinds in FAMILIES.values():
        for name, kind in kinds.items():
            if type(value) is kind:
                return tag, name
    return None


def to_document(value: object, noise: Quantity | None = None) -> dict[str, Any]:
    """Return plain data that loads back to an equal value, with defaults and tables written out."""
    if isinstance(value, Unavailable):
        return copy.deepcopy(dict(value.document))
    document: dict[str, Any] = dict([kind]) if (kind := tag_of(value)) else {}
    for key in keys_of(type(value), noise):  # type: ignore[arg-type]
        if swept := getattr(value, key.param.sweeps, ()):
            document[key.name] = [_plain(item, key) for item in swept]
        elif (item := getattr(value, key.name)) is not None:
            document[key.name] = [_plain(i, key) for i in item] if key.many else _plain(item, key)
    return document


def differences(one: Any, other: Any, path: KeyPath = ()) -> Iterator[tuple[str, Any, Any]]:
    """Yield the name of each key in which two documents differ, with its two values."""
    both_lists = isinstance(one, list) and isinstance(other, list)
    if both_lists and all(isinstance(entry, dict) for entry in one):
        one, other = dict(enumerate(one)), dict(enumerate(other))
    if isinstance(one, dict) and isinstance(other, dict):
        for key in one | other:
            yield from differences(one.get(key), other.get(key), (*path, key))
    elif one != other:
        yield key_name(path), one, other


def _plain(value: Any, key: Key) -> Any:
    if key.type is float:
        return units.spell(value, key.unit)
    if key.type is Table:
        return {"name": value.name, "rows": [list(row) for row in value.rows]}
    return to_document(value, key.noise) if key.nested else value

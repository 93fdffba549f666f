"""Many plans from one: each with another value of one key."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from rigctl.errors import InputError, KeyPath
from rigctl.gui import words
from rigctl.gui.plans import spelling
from rigctl.gui.plans.document import with_value
from rigctl.kinds import Plan, parse_plan
from rigctl.model.plan import MOST_SEED
from rigctl.schema.keys import FAMILIES, Key, keys_of
from rigctl.schema.parsing import listed

MOST_RUNS = 200


def sweepable(
    data: Mapping[str, Any], keys: tuple[Key, ...] = (), path: KeyPath = ()
) -> Iterator[tuple[KeyPath, Key]]:
    """Yield every key of the tables that a plan has, whether it gives that key or not."""
    for key in keys or keys_of(Plan):
        key_path, value = (*path, key.name), data.get(key.name)
        if not key.nested:
            yield key_path, key
            continue
        tables: dict[KeyPath, Any] = {key_path: value}
        if isinstance(value, list):
            tables = {(*key_path, index): table for index, table in enumerate(value)}
        tag, kinds = FAMILIES.get(key.type, ("", {"None": key.type}))
        for place, table in tables.items():
            cls = kinds.get(str(table.get(tag))) if isinstance(table, Mapping) else None
            if cls and keys_of(cls):
                yield from sweepable(table, keys_of(cls, key.noise), place)


def values_of(text: str, key: Key) -> list[Any]:
    """Read a list or a range. Where the key itself takes a list, semicolons part its values."""
    if key.type is bool:
        return [word.strip().lower() in ("true", "yes", "on", "1") for word in text.split(",")]
    if ";" in text and (key.many or key.param.sweeps):
        return [spelling.typed(part, key) for part in text.split(";") if part.strip()]
    if not (values := spelling.typed(text, replace(key, many=True))):
        raise InputError("give a list of values, or a range")
    try:
        return listed(key, values)
    except ValueError as error:
        raise InputError(str(error)) from error


def swept(text: str, name: str, folder: Path, path: KeyPath, values: list[Any]) -> Iterator[Plan]:
    """Each plan says its value in its title, and has a seed of its own."""
    base = parse_plan(text, name, folder)
    for place, value in enumerate(values):
        what = f"{words.key(path).lower()} {spelling.shown(value)}"
        varied = with_value(text, ("title",), f"{base.title or name}, {what}")
        varied = with_value(varied, ("seed",), (base.seed + MOST_RUNS * place) % MOST_SEED)
        yield parse_plan(with_value(varied, path, value), f"With {what}", folder)

"""A list of numbers, written as a range."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from rigctl import units
from rigctl.schema.keys import Key
from sequences.declare import Invalid

MOST_ITEMS = 10_000


def expanded(key: Key, given: Mapping[str, Any], checked: Callable[[Any], float]) -> list[Any]:
    """`checked` reads an end of the range as the key reads any value."""
    if set(given) - {"spacing"} not in ({"start", "stop", "count"}, {"start", "stop", "step"}):
        raise ValueError(
            "a range needs the keys start and stop, and either step or count. With count, it may "
            'have spacing = "log"'
        )
    spacing = str(given.get("spacing", "linear")).lower()
    if spacing not in ("linear", "log"):
        raise Invalid("spacing", 'must be "linear" or "log"')
    start, stop = (_read(checked, given, end) for end in ("start", "stop"))
    if "step" in given:
        if spacing == "log":
            raise Invalid("step", 'does not go with spacing = "log": give a count')
        values = _stepped(start, stop, _read(lambda v: units.parse(v, key.unit), given, "step"))
    else:
        if type(count := given["count"]) is not int or not 1 <= count <= MOST_ITEMS:
            raise Invalid("count", f"must be a whole number from 1 to {MOST_ITEMS:,}")
        if count == 1 and start != stop:
            raise Invalid("count", "must be at least 2 to include both start and stop")
        if spacing == "log" and min(start, stop) <= 0:
            raise Invalid("start" if start <= 0 else "stop", 'must be above 0 for spacing = "log"')
        values = (np.geomspace if spacing == "log" else np.linspace)(start, stop, count).tolist()
    if spacing == "log" and key.type is int:
        values = list(dict.fromkeys(map(round, values)))
    return [units.spell(float(f"{value:.14g}"), key.unit) for value in values]


def _read(reader: Callable[[Any], float], given: Mapping[str, Any], name: str) -> float:
    try:
        return reader(given[name])
    except ValueError as error:
        raise Invalid(name, str(error)) from error


def _stepped(start: float, stop: float, step: float) -> list[float]:
    """The stop is included if a step lands on it."""
    if not step or (step < 0 and stop > start):
        raise Invalid("step", "must be above 0")
    if (steps := abs((stop - start) / step) * (1 + 1e-9)) >= MOST_ITEMS:
        raise Invalid("step", f"gives over {MOST_ITEMS:,} entries. Make it larger")
    return (start + np.copysign(step, stop - start) * np.arange(int(steps) + 1)).tolist()

"""Reading the quantities and the paths that a caller gives."""

import os
from pathlib import Path
from typing import Any

from rigctl.errors import BadArgument, InputError, Problem
from rigctl.units import plain, positive

PathLike = str | os.PathLike[str]
Amount = Any  # text such as "2.5 ms", or a pint quantity


def path_of(path: PathLike) -> Path:
    return Path(path).expanduser()


def amount(name: str, value: Amount, unit: str, at_most: float = 1e15, zero: bool = False) -> float:
    """Return an argument that must be a positive quantity, in `unit`."""
    try:
        return positive(name, value, unit, at_most, zero)
    except InputError as error:
        problem = Problem((name,), str(error.__cause__), repr(plain(value)))
        raise BadArgument(str(error), [problem]) from error


def any_amount(name: str, value: Amount, unit: str, at_most: float = 1e15) -> float | None:
    return None if value is None else amount(name, value, unit, at_most)

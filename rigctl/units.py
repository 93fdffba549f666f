"""Quantities with units, converted to SI once, here."""

import math
import os
import re
from collections.abc import Iterable, Mapping, Set
from contextlib import suppress
from functools import cache
from itertools import islice
from typing import Any

from rigctl.errors import InputError
from rigctl.shadowing import loading

# Pint's own registry takes 1 rad/s for 1 Hz. Here an angle, a frequency and a level each have a
# dimension of their own, so that no factor of 2 pi can slip through.
_DEFINITIONS = """
femto- = 1e-15 = f-
pico- = 1e-12 = p-
nano- = 1e-9 = n-
micro- = 1e-6 = u-
milli- = 1e-3 = m-
kilo- = 1e3 = k- = K-
mega- = 1e6 = M-
giga- = 1e9 = G-
second = [time] = s = sec
minute = 60 * second = min
hour = 3600 * second = h = hr
day = 86400 * second
hertz = [frequency] = Hz = hz = HZ
radian = [angle] = rad
degree = 0.017453292519943295 * radian = deg
pi = 3.141592653589793 * radian
volt = [voltage] = V
ampere = [current] = A
watt = [power] = W
ohm = [resistance] = Ohm
tesla = [field] = T
gauss = 1e-4 * tesla = G
dBm = [level]
percent = 0.01
ppm = 1e-6
ppb = 1e-9
"""
_SPELLINGS = str.maketrans(
    {"\u00b5": "u", "\u03bc": "u", "\u2212": "-", "\u2013": "-", "\u00b2": "^2", "\u00b0": "deg"}
    | {"\u03a9": "ohm", "\u2126": "ohm", "\u03c0": "pi", "%": "percent", "\u00b7": "*"}
    | {"\u207b": "^-", "\u00b9": "1"}
)
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*", re.ASCII)
_FACTOR = r"[A-Za-z]{1,12}(?:\^-?\d)?"
_UNIT = re.compile(rf"(?:1/)?{_FACTOR}(?:[*/]{_FACTOR}){{0,3}}")
_MOST_LISTED = 3_000_000  # beyond every limit, so an endless iterator is refused as too long
_THEN_SMALLER = re.compile(r"(day|hr?|min) ?(\d.*)")  # as in "1 h 30 min"
_EXAMPLES = {"s": "2.5 ms", "Hz": "10 kHz", "rad": "0.5 rad", "1/Hz": "1e-6 /Hz", "": "1 %"}


class MilliOrMega(ValueError):
    """The case of a unit's letters leaves its prefix open, as in "mhz"."""


@cache
def _registry() -> Any:
    with loading("pint"):
        import pint

        return pint.UnitRegistry(_DEFINITIONS.strip().splitlines())


def _example(unit: str) -> str:
    return f'"{_EXAMPLES.get(unit, f"1 {unit}")}"'


@cache
def factor(given: str, unit: str) -> float:
    """Return what one `given` is in `unit`, or raise ValueError if they do not convert."""
    text = " ".join(given.translate(_SPELLINGS).replace("**", "^").split())
    text = re.sub(r" ?([*/^]) ?", r"\1", text).replace(" ", "*")
    text = re.sub(r"(?<=Hz)2", "^2", "1" + text if text.startswith("/") else text)
    if text == unit:
        return 1.0
    if re.search(r"\b(mhz|MHZ|Mhz|mHZ|MS|Ms|MV)\b", text):
        raise MilliOrMega(f"{given!r} could mean milli or mega: write m for milli and M for mega")
    if text.endswith("rad/s") and unit == "Hz":
        raise ValueError("frequencies are in Hz, never angular: divide by 2 pi")
    if _UNIT.fullmatch(text):
        registry = _registry()  # a pint that does not load is no fault of the unit
        with suppress(Exception):  # pint's errors for unknown and mismatched units share no base
            return float(registry.Quantity(1.0, text).m_as(unit or "dimensionless"))
    raise ValueError(f"{given!r} does not convert to {unit or 'a fraction'}; try {_example(unit)}")


def parse(value: object, unit: str) -> float:
    """Convert a string such as "2.5 ms" to `unit`. A bare number passes only if that is empty."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        value = repr(value)
    if not isinstance(value, str) or len(value) > 100:
        raise ValueError(f"must be a quantity such as {_example(unit)}")
    match = _QUANTITY.fullmatch(" ".join(value.split()).replace("\u2212", "-"))
    if not match:
        raise ValueError(f"must be a finite number and a unit, such as {_example(unit)}")
    number, given = float(match[1]), match[2]
    if unit == "s" and (smaller := _THEN_SMALLER.fullmatch(given)):
        return parse(f"{number} {smaller[1]}", unit) + parse(smaller[2], unit)
    if given.startswith(","):
        raise ValueError("write a decimal point, and no commas")
    if unit and not given:
        raise ValueError(f"needs a unit, as in {_example(unit)}")
    # Rounding removes the last-digit error of the product, so "2500 us" equals "2.5 ms".
    scale = factor(given, unit) if given else 1.0
    result = number if scale == 1 else float(f"{number * scale:.15g}")
    if not math.isfinite(result) or abs(result) > 1e30:
        raise ValueError("must be finite, and at most 1e30 in size")
    if 0 < abs(result) < 1e-60:
        raise ValueError("must be zero, or at least 1e-60 in size")
    return result


def spell(value: float, unit: str) -> str | float:
    """Return the inverse of `parse`, exactly."""
    return f"{float(value)!r} {unit}" if unit else float(value)


def plain(value: Any) -> Any:
    """Return a script's data as TOML would give it: quantities as text, and sequences as lists."""
    if hasattr(value, "magnitude") and hasattr(value, "units"):  # of any of pint's registries
        return _with_unit(plain(value.magnitude), f"{value.units:~C}")
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, Iterable) and not isinstance(value, str | bytes | Set):
        return [plain(item) for item in islice(value, _MOST_LISTED)]
    return value


def _with_unit(magnitude: Any, unit: str) -> Any:
    if isinstance(magnitude, list):
        return [_with_unit(number, unit) for number in magnitude]
    return f"{magnitude!r} {unit}" if unit else magnitude


def positive(
    name: str, value: object, unit: str, at_most: float = 1e15, zero: bool = False
) -> float:
    """Return an argument or an option that must be a positive quantity."""
    try:
        number = parse(plain(value), unit)
        if not (0 < number <= at_most or (zero and number == 0)):
            raise ValueError(f"must be above 0, and at most {at_most:g} {unit}")
    except ValueError as error:
        raise InputError(f"{name} {plain(value)!r}: {error}") from error
    return number

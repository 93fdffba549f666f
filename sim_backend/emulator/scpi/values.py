"""The kinds of value that a setting takes: how each is read, limited and reported."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from sim_backend.emulator.scpi.syntax import Argument, Quoted, ScpiError, pattern

ErrorHandler = Callable[[ScpiError], None]

_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:E[+-]?\d+)?)\s*([A-Z]*)", re.ASCII)
_PREFIXES = {"": 1.0, "G": 1e9, "MA": 1e6, "K": 1e3, "M": 1e-3, "U": 1e-6, "N": 1e-9}
_INFINITY = 9.9e37


class ValueType(Protocol):
    def read(self, argument: Argument, report: ErrorHandler) -> Any: ...

    def show(self, value: Any) -> str: ...


def word(argument: Argument) -> str:
    if not isinstance(argument, str):
        raise ScpiError(-104)
    return argument.upper()


def string(argument: Argument) -> str:
    if not isinstance(argument, Quoted):
        raise ScpiError(-104)
    return argument.text


def number(argument: Argument, unit: str = "") -> float:
    if not (match := _NUMBER.fullmatch(word(argument))):
        raise ScpiError(-224, word(argument))
    value, suffix = float(match[1]), match[2]
    if not suffix:
        return value
    if unit in ("HZ", "OHM") and suffix == f"M{unit}":  # the standard's two exceptions
        return value * 1e6
    if not (unit and suffix.endswith(unit) and suffix.removesuffix(unit) in _PREFIXES):
        raise ScpiError(-131, suffix)
    return value * _PREFIXES[suffix.removesuffix(unit)]


def integer(argument: Argument, low: int, high: int) -> int:
    """Read an argument that is refused when out of range, and not clipped."""
    if not low <= (value := number(argument)) <= high:
        raise ScpiError(-222)
    return round(value)


def scientific(value: float) -> str:
    mantissa, exponent = f"{min(value, _INFINITY):+.14E}".split("E")
    return f"{mantissa}E{int(exponent):+04d}"


@dataclass(frozen=True)
class Number:
    """A value out of range is clipped and applied, with an error."""

    low: float
    high: float
    unit: str = ""
    resolve: Callable[[float], float] = float
    infinite: bool = False

    def read(self, argument: Argument, report: ErrorHandler) -> float:
        text = word(argument)
        if text in ("MIN", "MINIMUM", "MAX", "MAXIMUM"):
            return self.low if text[1] == "I" else self.high
        if self.infinite and (text in ("INF", "INFINITY") or number(text, self.unit) == _INFINITY):
            return math.inf
        value = number(text, self.unit)
        if not self.low <= value <= self.high:
            report(ScpiError(-222, "value clipped to its limit"))
        return self.resolve(min(max(value, self.low), self.high))

    def show(self, value: float) -> str:
        return scientific(value)


@dataclass(frozen=True)
class OneOf:
    values: tuple[float, ...]
    unit: str = ""

    def read(self, argument: Argument, report: ErrorHandler) -> float:
        if (value := number(argument, self.unit)) not in self.values:
            raise ScpiError(-224)
        return value

    def show(self, value: float) -> str:
        return scientific(value)


@dataclass(frozen=True)
class Keyword:
    """It is given in the manual's notation, `POSitive|NEGative`, and kept in short form."""

    choices: str

    def read(self, argument: Argument, report: ErrorHandler) -> str:
        for choice in self.choices.split("|"):
            if pattern(choice).fullmatch(word(argument)):
                return re.sub(r"[a-z]|\[.*\]", "", choice)
        raise ScpiError(-224, word(argument))

    def show(self, value: str) -> str:
        return value


class _Boolean:
    def read(self, argument: Argument, report: ErrorHandler) -> bool:
        text = word(argument)
        return text == "ON" if text in ("ON", "OFF") else abs(number(text)) >= 0.5

    def show(self, value: bool) -> str:
        return "1" if value else "0"


SWITCH = _Boolean()
SLOPE = Keyword("POSitive|NEGative")

"""The units in which labs state noise, and how each becomes one of rigctl's two spectra."""

import math
import re
from dataclasses import dataclass
from typing import Literal

import numpy as np

from rigctl import units
from rigctl.tables.spelling import spelled
from rigctl.tables.unit_text import unit_parts
from sequences.declare import Floats, Quantity

Measures = Literal[
    "frequency", "phase", "fraction", "time", "field", "voltage", "current", "power", "decibels"
]
_BASES: tuple[tuple[Measures, str, float], ...] = (
    ("frequency", "Hz", 1.0),
    ("frequency", "rad/s", 1 / (2 * math.pi)),
    ("phase", "rad", 1.0),
    ("fraction", "", 1.0),
    ("time", "s", 1.0),
    ("field", "T", 1.0),
    ("voltage", "V", 1.0),
    ("current", "A", 1.0),
    ("power", "W", 1.0),
)
EXAMPLE_SENSITIVITIES = {"field": "1.4 MHz/G", "voltage": "2 kHz/V", "current": "5 kHz/A"}


@dataclass(frozen=True)
class NoiseUnit:
    """This is the unit of a signal, or of its one-sided density. Bare "dB" measures `decibels`."""

    text: str
    measures: Measures
    form: Literal["signal", "psd", "asd"]
    size: float  # of one unit of the signal, in SI. A frequency is then in Hz
    per_hz: float = 1.0  # the bandwidth of a density
    decibels: str = ""  # "dB", or "dBc" for one sideband, which holds half of the noise

    @property
    def is_density(self) -> bool:
        return self.form != "signal"

    def psd(self, values: Floats) -> Floats:
        """Return the PSD of the signal, in SI units."""
        power = 10 ** (values / 10) if self.decibels else values ** (2 if self.form == "asd" else 1)
        return power * self.size**2 / self.per_hz * (2 if self.decibels == "dBc" else 1)

    def psd_error(self, values: Floats, errors: Floats) -> Floats:
        return (self.psd(values + errors) - self.psd(values - errors)) / 2


def noise_unit(text: str) -> NoiseUnit:
    """Raise ValueError if it is no unit, or could mean two things."""
    if not (part := unit_parts(text)):
        raise ValueError(f"{text!r} is no unit that rigctl knows")
    decibels, size, band = part["decibels"], part["size"] or "1", part["band"]
    if band == "s":
        raise ValueError(
            f"{text!r} is used for spectra that differ by factors of 2 and 2 pi. Say which is "
            'meant: "(rad/s)^2/Hz" or "(rad/s)^2/(rad/s)", one-sided'
        )
    measures, scale = _signal(size)
    scale /= math.sqrt(2) if part["peak"] else 1
    factor = float(part["factor"] or 1)
    if decibels == "dBm" or measures == "power":
        return NoiseUnit(text, "power", "psd" if band else "signal", 1.0, decibels=decibels)
    if not band:
        if part["squared"]:
            raise ValueError(f"{text!r} is a variance in each bin, and no density per hertz")
        measures = "decibels" if decibels and size == "1" else measures
        return NoiseUnit(text, measures, "signal", factor * scale, decibels=decibels)
    if not (part["root"] or part["squared"] or size == "1"):
        raise ValueError(f"{text!r} is no density: that has a square, or the root of a hertz")
    scale *= factor if part["root"] else math.sqrt(factor)
    measures = "phase" if decibels == "dBc" else measures
    return NoiseUnit(
        text, measures, "asd" if part["root"] else "psd", scale, _signal(band)[1], decibels
    )


def known_unit(text: str) -> NoiseUnit | None:
    try:
        return noise_unit(text)
    except ValueError:
        return None


def _signal(size: str) -> tuple[Measures, float]:
    if size == "1":
        return "fraction", 1.0
    if size == "cycle":
        return "phase", 2 * math.pi
    for measures, base, scale in _BASES:
        try:
            return measures, scale * units.factor(size, base)
        except units.MilliOrMega:
            raise
        except ValueError:
            continue
    raise ValueError(f"{size!r} is no unit that rigctl knows")


def sensed(sensitivity: str, measures: Measures) -> tuple[Measures, float]:
    """Return what a sensitivity such as "1.4 MHz/G" turns this signal into, and its size in SI."""
    found = re.fullmatch(r"\s*([-+\u2212\d.eE]+)\s*(.*)/([^/]+)", sensitivity[:100])
    example = EXAMPLE_SENSITIVITIES.get(measures, "1.4 MHz/G")
    try:
        if not found or not (number := abs(units.parse(found[1], ""))):
            raise ValueError("it must be a number above zero, and a unit")
        (result, top), (given, bottom) = (
            _signal(spelled(part) or "1") for part in found.group(2, 3)
        )
        if given != measures or result not in ("frequency", "phase", "fraction"):
            raise ValueError(f"it must turn a {measures} into Hz, rad or %")
    except ValueError as error:
        raise ValueError(f'sensitivity {sensitivity!r}: {error}, as in "{example}"') from error
    return result, number * top / bottom


def noise_level(text: str, quantity: Quantity, is_psd: bool, sensitivity: str | None) -> float:
    """Convert a shape's height or rms, such as "3 nT/sqrt(Hz)" or "1.1 mG", to rigctl's units."""
    found = re.fullmatch(r"\s*([-+\d.]+(?:[eE][-+]?\d+)?)\s*(.*)", text)
    if not found or not (unit := known_unit(found[2])) or unit.is_density != is_psd:
        raise LookupError
    measures, gain, number = unit.measures, 1.0, units.parse(found[1], "")
    if measures in EXAMPLE_SENSITIVITIES:
        if not sensitivity:
            example = EXAMPLE_SENSITIVITIES[measures]
            raise ValueError(f'is a {measures}: add a sensitivity, such as "{example}"')
        measures, gain = sensed(sensitivity, measures)
    wanted = "frequency" if quantity == "dephasing" else "fraction"
    if measures != wanted or (number < 0 and not unit.decibels) or (unit.decibels and not is_psd):
        raise LookupError
    number = min(number, 1e3) if unit.decibels else number
    return float(unit.psd(np.array(number)) * gain**2 if is_psd else number * unit.size * gain)

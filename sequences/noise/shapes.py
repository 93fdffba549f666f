"""The shapes from which a spectrum is summed."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from scipy.special import exprel, ndtr

from sequences.declare import PSD, RMS, Floats, Invalid, Param, Table, si

Height = Annotated[float, Param("Height of the PSD", PSD, at_least=0)]
Centre = Annotated[float, Param("Where it peaks", "Hz", at_least=0)]
Low = Annotated[float, Param("It is zero below this", "Hz", at_least=0)]
High = Annotated[float, Param("It is zero above this", "Hz", above=0)]
Cutoff = Annotated[float | None, Param("If given, it is zero above this", "Hz", above=0)]
Sensitivity = Annotated[
    str | None, Param('For noise that is given as a field or a voltage, such as "1.4 MHz/G"')
]


class Shape(ABC):
    @abstractmethod
    def psd(self, f_hz: Floats) -> Floats: ...

    @abstractmethod
    def variance_below(self, f_hz: Floats) -> Floats:
        """Integrate `psd` from zero, exactly, so that no grid can miss a narrow line."""


def _check_band(low: float, high: float) -> None:
    if high <= low:
        raise Invalid("high", f"must be above low = {si(low, 'Hz')}")


def _power_law_integral(start: Floats, stop: Floats, height: Floats, exponent: Floats) -> Floats:
    """Integrate height * (f / start)^exponent, with no special case at an exponent of -1."""
    span = np.log(stop / start)
    return height * start * span * exprel((exponent + 1) * span)


@dataclass(frozen=True, kw_only=True)
class White(Shape):
    """The PSD is flat between two limits."""

    height: Height
    low: Low
    high: High
    sensitivity: Sensitivity = None

    def __post_init__(self) -> None:
        _check_band(self.low, self.high)

    def psd(self, f_hz: Floats) -> Floats:
        return np.where((f_hz >= self.low) & (f_hz <= self.high), self.height, 0.0)

    def variance_below(self, f_hz: Floats) -> Floats:
        return self.height * (np.clip(f_hz, self.low, self.high) - self.low)


@dataclass(frozen=True, kw_only=True)
class PowerLaw(Shape):
    """The PSD is height * (f / at)^exponent between two limits."""

    height: Height
    at: Annotated[float, Param("Where the PSD equals height", "Hz", above=0)]
    exponent: Annotated[float, Param("-1 for 1/f noise", at_least=-10, at_most=10)]
    low: Low
    high: High
    sensitivity: Sensitivity = None

    def __post_init__(self) -> None:
        _check_band(self.low, self.high)
        if self.low == 0 and self.exponent <= -1:
            raise Invalid("low", "must be above 0 Hz, or this exponent gives an infinite variance")

    def psd(self, f_hz: Floats) -> Floats:
        inside = (f_hz >= self.low) & (f_hz <= self.high) & (f_hz > 0)
        return inside * self.height * (np.where(inside, f_hz, self.at) / self.at) ** self.exponent

    def variance_below(self, f_hz: Floats) -> Floats:
        stop, power = np.clip(f_hz, self.low, self.high), self.exponent + 1
        if self.low == 0:
            return self.height * self.at * (stop / self.at) ** power / power
        low = np.array(self.low)
        return _power_law_integral(low, stop, self.psd(low), np.array(self.exponent))


@dataclass(frozen=True, kw_only=True)
class Gaussian(Shape):
    """The PSD is height * exp(-(f - centre)^2 / (2 sigma^2))."""

    height: Height
    centre: Centre
    sigma: Annotated[float, Param("Standard deviation of the peak", "Hz", above=0)]
    sensitivity: Sensitivity = None

    def psd(self, f_hz: Floats) -> Floats:
        return self.height * np.exp(-(((f_hz - self.centre) / self.sigma) ** 2) / 2)

    def variance_below(self, f_hz: Floats) -> Floats:
        share = ndtr((f_hz - self.centre) / self.sigma) - ndtr(-self.centre / self.sigma)
        return self.height * self.sigma * np.sqrt(2 * np.pi) * share


@dataclass(frozen=True, kw_only=True)
class Lorentzian(Shape):
    """The PSD is height / (1 + ((f - centre) / half_width)^2)."""

    height: Height
    centre: Centre
    half_width: Annotated[float, Param("Half-width at half height", "Hz", above=0)]
    high: Cutoff = None
    sensitivity: Sensitivity = None

    def psd(self, f_hz: Floats) -> Floats:
        inside = f_hz <= (self.high or np.inf)
        return inside * self.height / (1 + ((f_hz - self.centre) / self.half_width) ** 2)

    def variance_below(self, f_hz: Floats) -> Floats:
        stop = (np.minimum(f_hz, self.high or np.inf) - self.centre) / self.half_width
        start = -self.centre / self.half_width
        return self.height * self.half_width * (np.arctan(stop) - np.arctan(start))


@dataclass(frozen=True, kw_only=True)
class Tone(Shape):
    """This is one line, with a random phase.

    It has no density, and is handled apart from the rest.
    """

    frequency: Annotated[float, Param("Frequency of the line", "Hz", above=0)]
    rms: Annotated[float, Param("Root mean square", RMS, at_least=0)]
    sensitivity: Sensitivity = None

    def psd(self, f_hz: Floats) -> Floats:
        return np.zeros_like(f_hz, dtype=float)

    def variance_below(self, f_hz: Floats) -> Floats:
        return np.where(f_hz >= self.frequency, self.rms**2, 0.0)


@dataclass(frozen=True, kw_only=True)
class Tabulated(Shape):
    """This is a table of frequency and PSD, interpolated log-log, and zero outside."""

    file: Annotated[Table, Param("A table of frequency and PSD", reads="psd")]
    high: Cutoff = None
    columns: Annotated[
        tuple[str, ...] | None, Param("The columns of frequency and noise, by heading or number")
    ] = None
    trace: Annotated[int | None, Param("Which of the file's traces", at_least=1)] = None
    unit: Annotated[str | None, Param("The unit of the noise, if the file gives none")] = None
    sensitivity: Sensitivity = None
    carrier: Annotated[
        float | None,
        Param("An oscillator's noise is multiplied from this up to the qubit", "Hz", above=0),
    ] = None
    qubit_hz: float | None = None  # no key: `for_qubit` fills it in from the rig

    def __post_init__(self) -> None:
        if len(self._knots[0]) < 2:
            raise Invalid("file", "needs rows at two or more frequencies above zero")

    def _densities(self, f_hz: Floats, values: Floats) -> Floats:
        return values

    @cached_property
    def _knots(self) -> tuple[Floats, Floats, Floats]:
        """Return frequency, PSD and log-log slope. Rows are sorted, and repeated ones averaged."""
        f, values = self.file.columns()
        f, values = f[f > 0], values[f > 0]
        knots, which = np.unique(f, return_inverse=True)
        psd = np.bincount(which, self._densities(f, values)) / np.bincount(which)
        psd *= (self.qubit_hz / self.carrier) ** 2 if self.qubit_hz and self.carrier else 1
        # On a logarithmic scale, a row of zero pulls both its neighbouring stretches to zero.
        live = (psd[:-1] > 0) & (psd[1:] > 0)
        rise = np.diff(np.log(np.where(psd > 0, psd, 1.0)))
        return knots, psd[:-1] * live, live * rise / np.diff(np.log(knots))

    def _locate(self, f_hz: Floats) -> tuple[Floats, NDArray[np.intp]]:
        knots = self._knots[0]
        f = np.clip(np.minimum(f_hz, self.high or np.inf), knots[0], knots[-1])
        return f, np.searchsorted(knots[1:-1], f, side="right")

    def psd(self, f_hz: Floats) -> Floats:
        knots, psd, slope = self._knots
        f, k = self._locate(f_hz)
        return (f == f_hz) * psd[k] * (f / knots[k]) ** slope[k]

    def variance_below(self, f_hz: Floats) -> Floats:
        knots, psd, slope = self._knots
        whole = np.cumsum(np.append(0, _power_law_integral(knots[:-1], knots[1:], psd, slope)))
        f, k = self._locate(f_hz)
        return whole[k] + _power_law_integral(knots[k], f, psd[k], slope[k])


@dataclass(frozen=True, kw_only=True)
class PhaseNoise(Tabulated):
    """This is a table of offset and dBc/Hz, as the dephasing that it causes once multiplied up."""

    file: Annotated[Table, Param("A table of offset and dBc/Hz", reads="phase-noise")]

    def __post_init__(self) -> None:
        if not self.carrier:
            raise Invalid("carrier", "this key is required, unless the file names its carrier")
        super().__post_init__()

    def _densities(self, f_hz: Floats, values: Floats) -> Floats:
        return 2 * f_hz**2 * 10 ** (values / 10)


SHAPES: dict[str, type[Shape]] = {
    "white": White,
    "power-law": PowerLaw,
    "gaussian": Gaussian,
    "lorentzian": Lorentzian,
    "tone": Tone,
    "table": Tabulated,
    "phase-noise": PhaseNoise,
}

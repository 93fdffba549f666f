"""What `rigctl fit` gives: a power law with lines, above a white floor if the data ask for one."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from scipy.special import chdtrc, ndtr

from rigctl.analysis.estimate import Estimate, StageEstimate
from rigctl.analysis.fit.continuum import power_laws
from rigctl.analysis.fit.spectrum_fit import SpectrumFit, fit, notes_on_fit, widening_for
from rigctl.analysis.lines import SpectralLine
from rigctl.analysis.readings.bands import LEAST_SCATTER, band_readings
from rigctl.analysis.readings.readings import Law, Readings
from rigctl.analysis.readings.stages import signal_readings
from rigctl.analysis.signals.signals import Signals
from rigctl.errors import InputError
from sequences.declare import Floats, Quantity

_TOP_HARMONIC = 5  # of square pulses. The seventh has 2 % of the first one's weight
_NO_NOISE_CHANCE = 0.003  # data that no noise at all would give this often have nothing to fit
_VAGUE_EXPONENT = 1.0  # an error beyond which white noise and 1/f noise look alike
_BEND = 0.25  # a line's sigma over its frequency, from which it could be a bend of the continuum
_APART = 2  # rows. An analyser's window makes nearer ones alike


@dataclass(frozen=True)
class Value:
    """A parameter that the data do not fix is NaN, and may have an upper limit instead."""

    value: float
    error: float
    limit: float = np.nan

    @classmethod
    def positive(cls, value: float, error: float) -> "Value":
        fixed = value > 2 * error
        return cls(value, error) if fixed else cls(np.nan, np.nan, max(value, 0) + 2 * error)


@dataclass(frozen=True)
class LineValues:
    """These are a line's parameters. One narrower than the filters has a good rms and no sigma."""

    centre_hz: Value
    sigma_hz: Value
    rms: Value
    or_at_hz: tuple[float, ...]  # where else it could lie, on other harmonics of the filters

    @classmethod
    def of(cls, line: SpectralLine) -> "LineValues":
        sigma = Value.positive(line.sigma_hz, line.sigma_error_hz or np.nan)
        rms = Value.positive(line.rms_hz, line.rms_error_hz)
        return cls(Value(line.frequency_hz, line.frequency_error_hz), sigma, rms, line.or_at_hz)


@dataclass(frozen=True)
class PowerLawFit:
    """The PSD is height * (f / at_hz)^exponent, plus the floor and the lines.

    It says nothing outside `span_hz`.
    """

    height: Value
    at_hz: float
    exponent: Value
    lines: tuple[LineValues, ...]
    span_hz: tuple[float, float]
    chi_squared: float
    freedom: int
    flagged_hz: tuple[float, ...]  # of the points that were left out
    psd: Callable[[Floats], Floats]  # the best fit, with the parameters that are not fixed too
    floor: Value | None = None  # white noise beneath it all, where the data ask for some
    notes: tuple[str, ...] = ()

    def document(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self).items() if key != "psd"}


def fit_power_law(estimate: Estimate, quantity: Quantity) -> PowerLawFit:
    """A run of stages is fitted under its real filters, and anything else by its bands."""
    if isinstance(estimate, StageEstimate):
        readings, top_hz, flagged_hz = _of_signals(estimate.signals, quantity)
    else:
        readings, top_hz, flagged_hz = _of_bands(estimate, quantity)
    bands_hz = (readings.line_filters or readings.filters).bands_hz
    f_hz = bands_hz.mean(axis=1) if readings.centres_hz is None else readings.centres_hz
    at_hz = float(f"{np.exp(np.log(f_hz).mean()):.1g}")
    found = fit([readings], power_laws(readings, at_hz, top_hz))

    log_height, exponent, log_floor = found.model.parameters[:3]
    height_spread, exponent_error, floor_spread = np.sqrt(np.diag(found.levels.covariance)[:3])
    level, floor = np.exp([log_height, log_floor]) * _mean_over_fit(found)
    floor *= len(found.model.continuum.terms) > 1
    height = Value.positive(level, level * height_spread)
    is_vague = np.isnan(height.value) or exponent_error > _VAGUE_EXPONENT
    lines = [*found.lines, *(estimate.lines if quantity == "dephasing" else ())]
    highest_hz = max([0.0, *(line.frequency_hz for line in found.lines)])

    def psd(f_hz: Floats) -> Floats:
        """A line is averaged over the steps of `f_hz`, so that a narrow one is not missed."""
        total, steps_hz = level * (f_hz / at_hz) ** exponent + floor, np.gradient(f_hz)
        edges_hz = f_hz + np.outer([-0.5, 0.5], steps_hz)
        for line in found.lines:
            below, above = ndtr((edges_hz - line.frequency_hz) / line.sigma_hz)
            total = total + line.variance * (above - below) / steps_hz
        return total

    chi_squared, notes = _verdict(found, estimate, quantity)
    return PowerLawFit(
        height,
        at_hz,
        Value(np.nan, np.nan) if is_vague else Value(exponent, exponent_error),
        tuple(map(LineValues.of, sorted(lines, key=lambda line: line.frequency_hz))),
        (bands_hz.min(), 1.1 * highest_hz if highest_hz > bands_hz.max() else bands_hz.max()),
        chi_squared,
        round(found.stated.freedom),
        flagged_hz,
        psd,
        Value.positive(floor, floor * floor_spread) if floor else None,
        notes,
    )


def _mean_over_fit(found: SpectrumFit) -> float:
    """A fit of logarithms finds the geometric mean, which for a periodogram is 0.56 of the mean."""
    problem = found.model.problem
    if not (is_factor := problem.laws == Law.LOGARITHMIC).any():
        return 1.0
    values, errors = problem.values[is_factor], found.model.weights.errors[is_factor]
    return np.average(values / found.model.expected[is_factor], weights=(values / errors) ** 2)


def _verdict(
    found: SpectrumFit, estimate: Estimate, quantity: Quantity
) -> tuple[float, tuple[str, ...]]:
    """Return chi-squared, and all that speaks against the model.

    Where a table has no errors, the differences between neighbouring misses give its noise. A wrong
    model misses neighbours alike, and so still shows.
    """
    chi_squared, pulls, notes = found.stated.chi_squared, found.stated.pulls, []
    if not estimate.error[estimate.of(quantity)].all():
        variance = max(np.mean((pulls[_APART:] - pulls[:-_APART]) ** 2) / 2, 1)
        chi_squared, scatter = chi_squared / variance, LEAST_SCATTER * np.sqrt(variance)
        notes.append(f"The table has no errors, so its rows are taken to scatter by {scatter:.0%}.")
    notes += notes_on_fit(widening_for(chi_squared, found.stated.freedom))
    if estimate.freedom >= 1:
        earlier = widening_for(estimate.chi_squared, estimate.freedom)
        notes += notes_on_fit(earlier, "The run's spectrum, on which this rests,")
    if any(line.sigma_hz > _BEND * line.frequency_hz for line in found.lines):
        notes.append("A line this wide may only stand in for a continuum that is no power law.")
    return float(chi_squared), tuple(notes)


_Chosen = tuple[Readings, float, tuple[float, ...]]  # how high they reach; the flagged frequencies


def _of_signals(signals: Signals, quantity: Quantity) -> _Chosen:
    """A power law says nothing of a band that reaches zero, so that is left out too."""
    controls = {
        index: channel.control
        for index, channel in enumerate(signals.channels)
        if channel.quantity == quantity and channel.control.band_hz[0] > 0
    }
    sound = [index for index in controls if not signals.flags[index]]
    _require_points(len({controls[index].frequency_hz for index in sound}), quantity)
    top_hz = max(controls[index].band_hz[1] for index in sound)
    if any(controls[index].needs.has_harmonics for index in sound):
        top_hz *= _TOP_HARMONIC
    readings = signal_readings(signals, sound, top_hz)

    white = np.array([signals.channels[index].in_band for index in sound])
    weighted = np.linalg.solve(readings.covariance, np.column_stack([readings.values, white])).T
    white_sigmas = weighted[0] @ white / np.sqrt(weighted[1] @ white)
    if white_sigmas < 3 and chdtrc(len(sound), weighted[0] @ readings.values) > _NO_NOISE_CHANCE:
        raise _nothing_to_fit(quantity)
    flagged_hz = {control.frequency_hz for i, control in controls.items() if signals.flags[i]}
    return readings, top_hz, tuple(sorted(flagged_hz))


def _of_bands(estimate: Estimate, quantity: Quantity) -> _Chosen:
    points = {i: estimate.points[i] for i in estimate.of(quantity) if estimate.points[i].band_hz[0]}
    psd, errors = estimate.psd, estimate.error
    sound = [i for i in points if not estimate.flags[i] and (psd[i] > 0 or errors[i])]
    _require_points(len(sound), quantity)
    if not (psd > 2 * errors)[sound].any():
        raise _nothing_to_fit(quantity)
    f_hz = np.array([points[i].frequency_hz for i in sound])
    bands_hz = estimate.bands_hz[sound]
    readings = band_readings(f_hz, bands_hz, psd[sound], errors[sound], estimate.are_means)
    flagged_hz = tuple(point.frequency_hz for i, point in points.items() if estimate.flags[i])
    return readings, bands_hz.max(), flagged_hz


def _require_points(count: int, quantity: Quantity) -> None:
    if count < 3:
        raise InputError(f"a fit takes 3 sound {quantity} points above 0 Hz; there are {count}")


def _nothing_to_fit(quantity: Quantity) -> InputError:
    return InputError(f"the {quantity} spectrum is consistent with zero: there is nothing to fit")

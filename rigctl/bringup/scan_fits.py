"""Fitting the Rabi, Ramsey and frequency scans. A fit that could be wrong is a failure."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from rigctl.bringup.scans import FitFailed, Fringe, Result, fit_fringe
from rigctl.model.rig import Rig
from rigctl.text import rounded
from sequences.declare import Floats, si

ScanShape = Callable[[Floats, Floats, Floats], Floats]  # of parameters, x and the carrier's offset
_FEWEST_POINTS = 6
_CLEAR = 60.0  # chi-squared over a flat line's. Noise reaches 25 in a search of thousands
_RIVAL = 25.0  # another answer whose chi-squared is within this of the best makes it ambiguous
_CANDIDATES, _MOST_GRID = 5, 40_000
# Of a pulse, in pi. They range widely, since the pi time may be far off.
_AREAS = (0.3, 0.6, 1, 1.4, 1.7, 2, 2.4, 3, 3.5, 4, 5)
_LEAST_FLOP, _LEAST_LINE, _MOST_FLOOR = 0.75, 0.45, 0.15


@dataclass(frozen=True, eq=False)
class ScanPoints:
    x: Floats  # in s or Hz
    carrier_hz: Floats  # the carrier's offset
    bright: Floats  # the share of shots
    error: Floats


@dataclass(frozen=True, eq=False)
class ScanFit:
    points: ScanPoints
    result: Result  # as a calibration would give it
    model: Callable[[Floats, Floats], Floats] | None = None  # of x and the carrier's offset


def fit_in(result: object) -> Result | None:
    """Return the calibration that a run's result offers, if the run is a scan."""
    return result.result if isinstance(result, ScanFit) else None


def _gains(shape: ScanShape, grid: Floats, second: float, at: ScanPoints) -> Floats:
    """Return by how much chi-squared beats a flat line's, with the best floor and contrast."""
    weights, gains = 1 / at.error**2, []
    data = at.bright - np.average(at.bright, weights=weights)
    for part in np.array_split(grid, len(grid) // 500 + 1):
        curves = shape(np.array([part, np.full(len(part), second)])[..., None], at.x, at.carrier_hz)
        curves -= np.average(curves, axis=1, weights=weights)[:, None]
        gains.append((curves @ (weights * data)).clip(0) ** 2 / (curves**2 @ weights + 1e-9))
    return np.concatenate(gains)


def _candidates(
    shape: ScanShape, grid: Floats, seconds: Sequence[float], at: ScanPoints
) -> list[Fringe]:
    """Search a `grid` of the first parameter at each of the `seconds`, and refine the best places.

    The best fit comes first.
    """
    if len(np.unique(at.x)) < _FEWEST_POINTS:
        raise FitFailed(f"it takes at least {_FEWEST_POINTS} different points")
    peaks = []
    for second in seconds:
        gain = np.pad(_gains(shape, grid, second, at), 1)
        tops = np.flatnonzero((gain[1:-1] > gain[:-2]) & (gain[1:-1] >= gain[2:]))
        peaks += [(gain[i + 1], grid[i], second) for i in tops]
    peaks.sort(reverse=True)
    if not peaks or peaks[0][0] < _CLEAR:
        raise FitFailed(
            "the ion shows no clear response. Check that there is one, widen the range, or take "
            "more shots"
        )
    starts = [[peak[1:]] for peak in peaks[:_CANDIDATES]]

    def refined(start: list[tuple[float, float]]) -> Fringe:
        return fit_fringe(lambda p: shape(p, at.x, at.carrier_hz), start, at.bright, at.error)

    fits = [refined(starts[0])]
    for start in starts[1:]:
        with suppress(FitFailed):
            fits.append(refined(start))
    return sorted(fits, key=lambda fit: fit.chi_squared)


def _sole(fits: Sequence[Fringe], spell: Callable[[float], str]) -> Fringe:
    best, *others = fits
    for other in others:
        apart = abs(other.parameters[0] - best.parameters[0]) > 4 * best.errors[0]
        if apart and other.chi_squared < best.chi_squared + _RIVAL:
            both = " and ".join(spell(float(fit.parameters[0])) for fit in (best, other))
            raise FitFailed(f"{both} fit alike. Put the points closer together, or take more shots")
    return best


def _curve(shape: ScanShape, fit: Fringe) -> Callable[[Floats, Floats], Floats]:
    return lambda x, carrier_hz: fit.floor + fit.contrast * shape(fit.parameters, x, carrier_hz)


def _frequency(rig: Rig, detuning_hz: float, error_hz: float, more: str = "") -> Result:
    value = round(rig.qubit.frequency + detuning_hz, 3)
    summary = f"qubit frequency {value:.1f} +- {error_hz:.1f} Hz, moved by {detuning_hz:+.1f} Hz"
    return Result(
        "frequency", {"qubit.frequency": value}, {"qubit.frequency": error_hz}, summary + more
    )


def fit_rabi(points: ScanPoints, rig: Rig, played_pi_time_s: float) -> ScanFit:
    """P = (1 - exp(-(t / tau)^2) cos(pi t / t_pi)) / 2, with t_pi within five times the rig's."""
    longest_s = points.x.max(initial=played_pi_time_s)

    def shape(p: Floats, t: Floats, _: Floats) -> Floats:
        envelope = np.exp(-((p[1] * t / longest_s) ** 2))
        return (1 - envelope * np.cos(np.pi * p[0] * t / played_pi_time_s)) / 2

    speeds = np.linspace(0.2, 5, int(np.clip(20 * longest_s / played_pi_time_s, 400, _MOST_GRID)))
    found = _candidates(shape, speeds, [0.3], points)
    fits = [replace(fringe, parameters=np.abs(fringe.parameters)) for fringe in found]
    fit = _sole(fits, lambda speed: f"a pi time of {rounded(rig.qubit.pi_time / speed, 's')}")
    speed = float(fit.parameters[0])
    if not points.x.min() < 20 * played_pi_time_s / speed < 20 * points.x.max():
        raise FitFailed("the scan must begin within ten flops, and go on past the first maximum")
    if fit.floor + fit.contrast < _LEAST_FLOP:
        raise FitFailed(
            f"the flop reaches only {fit.floor + fit.contrast:.0%}, so the drive may be off "
            "resonance. Find the frequency first, and check the threshold"
        )
    # Off resonance, a flop of height h is faster by 1 / sqrt(h), and poor detection looks the same.
    detuning_error = max(1 - 2 * rig.readout.error - fit.floor - fit.contrast, 0) / 2
    value = rig.qubit.pi_time / speed
    error = value * float(np.hypot(fit.errors[0] / speed, detuning_error))
    values = {"qubit.pi_time": value, "qubit.pi_time_error": error}
    summary = f"pi time {si(value, 's')} +- {error / value:.2%}"
    result = Result("pi-time", values, {"qubit.pi_time": error}, summary)
    return ScanFit(points, result, _curve(shape, fit))


def fit_ramsey(points: ScanPoints, rig: Rig, pulse_s: float) -> ScanFit:
    """Ramsey's formula for square pulses, P = 2 s (1 - s) (1 + D cos(delta t + phi)).

    One pulse of length T flips with the chance s = (W0 / W)^2 sin^2(W T / 2), where W^2 = W0^2 +
    delta^2. The pulses add the phase phi = 2 atan((delta / W) tan(W T / 2)), and the fringe decays
    as D = exp(-(t / T2*)^2).
    """
    longest_s, rabi_rad_s = points.x.max(initial=pulse_s), np.pi / 2 / pulse_s

    def shape(p: Floats, t: Floats, carrier_hz: Floats) -> Floats:
        delta = 2 * np.pi * (p[0] / longest_s - carrier_hz)
        w = np.hypot(rabi_rad_s, delta)
        s = (rabi_rad_s / w * np.sin(w * pulse_s / 2)) ** 2
        phi = 2 * np.arctan(delta / w * np.tan(w * pulse_s / 2))
        decay = np.exp(-((p[1] * t / longest_s) ** 2))
        return 2 * s * (1 - s) * (1 + decay * np.cos(delta * t + phi))

    reach = min(longest_s / (4 * pulse_s), _MOST_GRID / 16)  # a Rabi frequency, in fringes
    fits = _candidates(shape, np.arange(-reach, reach, 1 / 8), [0.8], points)
    fit = _sole(fits, lambda turns: f"a detuning of {rounded(turns / longest_s, 'Hz')}")
    (turns, rate), (turns_error, rate_error) = fit.parameters, fit.errors
    if np.ptp(points.carrier_hz) * longest_s < 0.5:
        raise FitFailed("the two carriers' fringes look alike. Raise the detuning, or wait longer")
    more = ""
    if abs(rate) > max(4 * rate_error, 0.5):
        t2_s = longest_s / abs(rate)
        more = f"; T2* {rounded(t2_s, 's')} +- {rounded(t2_s * rate_error / abs(rate), 's', 2)}"
    # Pulses of another strength than the rig's would add another phase phi.
    delta_hz = abs(turns / longest_s) + points.carrier_hz.max()
    error_hz = float(np.hypot(turns_error, delta_hz * pulse_s / 2) / longest_s)
    result = _frequency(rig, float(turns / longest_s), error_hz, more)
    return ScanFit(points, result, _curve(shape, fit))


def _is_a_line(fit: Fringe) -> bool:
    """A weak pulse looks like a low contrast. A strong one must reach its full height."""
    is_full = fit.floor < _MOST_FLOOR and fit.floor + fit.contrast > _LEAST_FLOP
    area = abs(fit.parameters[1])
    return bool(area < 1.2 or (is_full and area < 1.1 * max(_AREAS)))


def fit_resonance(points: ScanPoints, rig: Rig, pulse_s: float) -> ScanFit:
    """Rabi's line, P = (W0 / W)^2 sin^2(W T / 2), for the I/Q plane as it is and mirrored."""

    def shape(p: Floats, x: Floats, _: Floats) -> Floats:
        angle = np.hypot(np.pi * p[1], 2 * np.pi * (x * pulse_s - p[0]))
        return (np.pi * p[1] / angle * np.sin(angle / 2)) ** 2

    found: dict[Fringe, ScanPoints] = {}
    failures = []
    for scan in (points, replace(points, x=2 * points.carrier_hz - points.x)):
        low = pulse_s * scan.x.min(initial=np.inf) - 3
        high = pulse_s * scan.x.max(initial=-np.inf) + 3
        count = int(min(10 * (high - low), _MOST_GRID)) if len(scan.x) else 0
        grid = np.linspace(low, high, count) if count else scan.x
        try:
            found |= dict.fromkeys(_candidates(shape, grid, _AREAS, scan), scan)
        except FitFailed as failure:
            failures.append(failure)
    if not found:
        raise failures[0]
    if (height := np.ptp(np.sort(points.bright)[2:-2])) < _LEAST_LINE:
        raise FitFailed(f"the line is only {height:.0%} high. Change the pulse, or narrow the scan")
    fits = sorted(filter(_is_a_line, found), key=lambda fit: fit.chi_squared)
    if not fits or fits[0].chi_squared > min(fringe.chi_squared for fringe in found) + _RIVAL:
        raise FitFailed("the response is no single line. Widen the scan, or check the pi time")
    fit = _sole(fits, lambda centre: f"a line at {rounded(centre / pulse_s, 'Hz')}")
    centre_hz, error_hz = float(fit.parameters[0] / pulse_s), float(fit.errors[0] / pulse_s)
    if not found[fit].x.min() < centre_hz < found[fit].x.max():
        raise FitFailed(
            f"the line seems to lie near {rounded(centre_hz, 'Hz', 2)}, outside the scan"
        )
    mirrored = "" if found[fit] is points else "; the I/Q plane is mirrored"
    return ScanFit(found[fit], _frequency(rig, centre_hz, error_hz, mirrored), _curve(shape, fit))

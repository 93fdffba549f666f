"""Coherence from shots that are closed in opposite senses, and the fit of its decay."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from rigctl.analysis.counts.corrections import exponent
from rigctl.model.experiment import Experiment
from rigctl.model.measurements import Measurement, Role
from rigctl.model.tally import Tally
from sequences.checks import GAIN_TURN_RAD
from sequences.declare import Floats

_LEAST_SWING = 0.05  # keeps the division finite if the ion reads dark whatever is played
_LEAST_ARROW = 0.8  # the least length of the Bloch vector at which a turn's angle is read
_STRETCHES = (0.3, 6.0)  # the bounds on the exponent of a decay
_MOST_TIME_ERROR = 0.5  # in the log of a decay's time, beyond which it counts as not fixed
_USUAL_STRETCH, _STRETCH_SPREAD = 1.5, 1.0  # a prior on its log, which only counts without data


def settings_with_role(experiment: Experiment, stage: int, role: Role) -> list[int]:
    """Return the numbers of a stage's settings that have this role."""
    numbers = experiment.groups[stage, 0.0]
    return [n for n in numbers if experiment.settings[n].measurement.role == role]


def rate_of(experiment: Experiment, tally: Tally, stage: int, role: Role) -> tuple[float, float]:
    """Return how often a stage's references of one role read bright, with the error of that."""
    numbers = settings_with_role(experiment, stage, role)
    shots, flips = tally.shots[numbers].sum(), tally.flips[numbers].sum()
    smoothed = (flips + 0.5) / (shots + 1)
    return flips / max(shots, 1), float(np.sqrt(smoothed * (1 - smoothed) / max(shots, 1)))


def readout_floor(experiment: Experiment, tally: Tally, stage: int) -> float:
    """Return how often a dark ion reads bright.

    The rig's own figure stands in for as long as the dark references are few.
    """
    seen, error = rate_of(experiment, tally, stage, "dark")
    usual = experiment.rig.readout.error
    return usual + (seen - usual) / (1 + (error / max(usual, seen, 1e-3)) ** 2)


def contrast_of(shots: Floats, flips: Floats, floor: float) -> tuple[Floats, Floats]:
    """The last axis holds a closing and its opposite. Return the coherence along it, and its error.

    With p and q the two chances of bright above the floor, c = (q - p) / (q + p). So light that
    the ion loses in a long shot cancels.
    """
    rates, smoothed = flips / shots.clip(1) - floor, (flips + 0.5) / (shots + 1)
    p, q = np.moveaxis(rates, -1, 0)
    dp, dq = np.moveaxis(np.sqrt(smoothed * (1 - smoothed) / shots.clip(1)), -1, 0)
    swing = np.maximum(p + q, _LEAST_SWING)
    # Taken at a coherence a little short of the one seen, an error is never zero.
    coherence = (q - p) / swing
    near = coherence.clip(-0.9, 0.9)
    return coherence, np.hypot((1 + near) * dp, (1 - near) * dq) / swing


def coherences(
    experiment: Experiment, tally: Tally, stage: int
) -> dict[Measurement, tuple[float, float]]:
    """Return the coherence of each control that has shots on x and x180, with its error."""
    numbers = {(s.measurement, s.axis): n for n, s in enumerate(experiment.settings)}
    pairs = {
        m: [number, numbers[m, "x180"]]
        for (m, axis), number in numbers.items()
        if m.stage == stage and axis == "x" and (m, "x180") in numbers
    }
    pairs = {m: pair for m, pair in pairs.items() if tally.shots[pair].all()}
    closings = np.array(list(pairs.values()), dtype=int).reshape(-1, 2)
    floor = readout_floor(experiment, tally, stage)
    found = contrast_of(tally.shots[closings], tally.flips[closings], floor)
    return dict(zip(pairs, zip(*found, strict=True), strict=True))


def relaxation_per_s(experiment: Experiment, tally: Tally, stage: int) -> tuple[float, float]:
    """Return 1 / T1 with its error, from how often an ion that only waited reads bright."""
    idles = [m for m in experiment.measurements if m.stage == stage and m.role == "idle"]
    if not idles:
        return 0.0, 0.0
    flipped, error = rate_of(experiment, tally, stage, "idle")
    wait_s = idles[0].control.waveform.duration_s
    signal = float(exponent(np.array(flipped - readout_floor(experiment, tally, stage))))
    return 2 * signal / wait_s, 2 * error * np.exp(2 * signal) / wait_s


def gain_error_of(experiment: Experiment, tally: Tally, stage: int) -> float:
    """Return how far a stage's known turns show the drive to be off, less what chance may make.

    Strong dephasing noise shrinks a turn's arrow, and then says little of its angle.
    """
    turns = settings_with_role(experiment, stage, "angle")
    if not turns or not tally.shots[turns].all():
        return 0.0
    straight, ahead, back = (tally.flips[turns] / tally.shots[turns]).reshape(-1, 3).T
    arrows = 1 - 2 * straight + 1j * (ahead - back)
    chances = 1 / (np.sqrt(2 * tally.shots[turns[0]]) * np.abs(arrows).clip(1e-3))
    squares = np.where(np.abs(arrows) > _LEAST_ARROW, np.angle(arrows) ** 2 - 3 * chances**2, 0)
    return float(np.sqrt(max(squares.max(), 0))) / GAIN_TURN_RAD


def best_detunings_hz(times_s: Floats, arrows: NDArray[np.inexact]) -> Floats:
    """Return the steady detuning that best explains each row of Ramsey fringes."""
    reach_hz = 0.5 / np.diff(np.unique(np.append(0, times_s))).min()
    # Each trial turns the longest fringe a fortieth of a cycle further than the last.
    count = int(np.clip(40 * reach_hz * times_s.max(), 200, 10_000))
    trials_hz = np.arange(-count, count + 1) * reach_hz / count
    fits = (arrows @ np.exp(-2j * np.pi * np.outer(times_s, trials_hz))).real
    return trials_hz[fits.argmax(axis=-1)]


@dataclass(frozen=True, eq=False)
class Decay:
    """The coherence is height exp(-(t / time)^stretch). A value that is not fixed is NaN."""

    time_s: float
    time_error_s: float
    stretch: float
    stretch_error: float
    height: float
    reduced_chi_squared: float
    rough_s: float  # the best fit, even if it lies far from the times that were measured
    gain: Floats | None = None  # how the logs of the time and the stretch move with each point

    def widened(self, scatter: Floats) -> "Decay":
        """Raise the errors to what these changes in all the points at once would make."""
        assert self.gain is not None
        of_time, of_stretch = np.linalg.norm(self.gain @ scatter.T, axis=1)
        time_error_s = max(self.time_error_s, self.time_s * of_time)
        stretch_error = max(self.stretch_error, self.stretch * of_stretch)
        return replace(self, time_error_s=time_error_s, stretch_error=stretch_error)

    def at(self, times_s: Floats) -> Floats:
        return self.height * np.exp(-((times_s / self.time_s) ** self.stretch))


def fit_decay(
    times_s: Floats, coherence: Floats, errors: Floats, height_error: float = 0.01
) -> Decay:
    """The height is held to 1 within `height_error`. A poor fit widens the errors."""

    def misses(p: Floats) -> Floats:
        model = p[2] * np.exp(-((times_s / np.exp(p[0])) ** np.exp(p[1])))
        priors = (p[1] - np.log(_USUAL_STRETCH)) / _STRETCH_SPREAD, (p[2] - 1) / height_error
        return np.append((model - coherence) / errors, priors)

    shortest, longest = np.log([times_s[times_s > 0].min() / 100, times_s.max() * 1000])
    log_times = np.linspace(shortest, longest, 60)[1:-1]
    starts = [np.array([t, np.log(_USUAL_STRETCH), 1]) for t in log_times]
    bounds = [shortest, np.log(_STRETCHES[0]), 0], [longest, np.log(_STRETCHES[1]), 2]
    best = least_squares(misses, min(starts, key=lambda p: np.sum(misses(p) ** 2)), bounds=bounds)
    reduced = 2 * best.cost / max(len(times_s) - 1, 1)
    curvature = best.jac.T @ best.jac + 1e-9 * np.eye(3)
    spreads = np.sqrt(np.diag(np.linalg.inv(curvature)) * max(reduced, 1))
    time_s, stretch = np.exp(best.x[:2])
    # Beyond the data, the time would rest on the shape that was assumed.
    if spreads[0] > _MOST_TIME_ERROR or not times_s.min() / 2 < time_s < 2 * times_s.max():
        return Decay(np.nan, np.nan, np.nan, np.nan, best.x[2], reduced, time_s)
    gain = np.linalg.solve(curvature, best.jac[:-2].T)[:2] / errors
    return Decay(
        time_s, time_s * spreads[0], stretch, stretch * spreads[1], best.x[2], reduced, time_s, gain
    )

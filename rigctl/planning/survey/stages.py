"""The stages that a survey adds, each sized for the noise that has been seen.

A shot tells most when its signal s = (pi^2 / 2) S T is near 0.3, and that sets each length T.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import ceil

import numpy as np

from rigctl.compile.fault_references import plain_control
from rigctl.compile.fringes import ALL_ROUND, OPPOSITE, fringe_stage
from rigctl.compile.lock_references import lock_references
from rigctl.compile.references import within_time
from rigctl.compile.shots import as_played
from rigctl.compile.stages import drive_for
from rigctl.model.experiment import Experiment
from rigctl.model.measurements import Measurement, controls_in
from rigctl.model.survey import COMB, DIRECT, is_upright, upright_limit_hz
from rigctl.planning.lock_sizing import SIGNAL_RATE, longest_lock_s
from rigctl.planning.request import BandHz
from rigctl.planning.survey.scout import LONGEST_SHOT_S, ScoutResult, longest_shot_s
from sequences.checks import open_wait
from sequences.control import Control, Drive
from sequences.controls import swept_lock
from sequences.controls.cpmg import cpmg
from sequences.controls.swept_lock import SECOND_TILT_RAD, UPRIGHT, Sweep, shortest_s
from sequences.declare import Floats
from sequences.pulses import least_spacing_s

BuiltStage = tuple[list[Measurement], Drive]  # as `Experiment.with_stage` takes it

_BEST_SIGNAL, _MOST_SIGNAL = 0.3, 0.45
_LOWEST_LOCK_HZ, _LOCK_PER_SLOW_RMS = 250.0, 8.0  # below either, pulse trains do better
# A line stands out of a narrow band better than out of a wide one, so each octave is cut up.
_PART_HZ, _MOST_PARTS, _FEWEST_PARTS = 350.0, 40, 3
_PARTS_ABOVE_LIMIT = 3  # so that a line at the Rabi limit has narrow bands on both sides
_MOST_FOR_LINES, _LEAST_FOR_LINES = 0.5, 0.1  # the range of `for_lines` in `_part_weight`
_MOST_SAMPLES = 40_000  # of one lock, since the run file keeps a hundred locks or more
_ALIKE = 1.6  # locks whose best lengths differ by less than this share a stage
_STAGE_RATIO = 8.1  # three octaves. A stage is sampled for its top, which is a waste further down
_LOCK_SHARE, _TRAIN_SHARE = 0.72, 0.92  # of a stage's time. Its references take the rest
_TRAINS_IN_STAGE = 28
_MOST_LOBES = 14  # f T of a pulse train. Sharper filters would take too many to cover an octave
_LONGEST_DECAY_S = 0.6
_CLOSE_LOCKS = 7


@dataclass(frozen=True)
class Locks:
    """These bands are swept in one stage."""

    bands_hz: tuple[BandHz, ...]
    weights: tuple[float, ...]  # their shares of the time
    duration_s: float
    two_tilts: bool = False


def _length_s(level: float, signal: float = _BEST_SIGNAL) -> float:
    return signal / (SIGNAL_RATE * level)


def fine_locks(edges_hz: Floats, scout: ScoutResult, pi_time_s: float) -> list[Locks]:
    """Cover the octaves between these edges, from the lowest that a lock suits."""
    limit_hz = upright_limit_hz(pi_time_s)
    part_hz = max(_PART_HZ, (min(edges_hz[-1], limit_hz) - edges_hz[0]) / _MOST_PARTS)
    lowest_hz = max(_LOWEST_LOCK_HZ, _LOCK_PER_SLOW_RMS * scout.slow_rms_hz)
    groups: list[Locks] = []
    for low_hz, high_hz in pairwise(edges_hz.tolist()):
        level = scout.level_at(np.sqrt(low_hz * high_hz))
        if not is_upright(high_hz, pi_time_s):
            groups += _tilted_locks(low_hz, high_hz, level, part_hz, limit_hz)
            continue
        locks = _upright_locks(low_hz, high_hz, level, part_hz)
        # The first octave is bearable, and mostly above the lowest frequency. None is skipped then.
        if groups or (high_hz >= 1.5 * lowest_hz and locks.duration_s <= _bearable_s(level)):
            _append(groups, locks)
    return groups


def _bearable_s(level: float) -> float:
    """A longer lock would begin to saturate, or lose the ion."""
    return min(_length_s(level, _MOST_SIGNAL), LONGEST_SHOT_S)


def _upright_locks(low_hz: float, high_hz: float, level: float, part_hz: float) -> Locks:
    """Cut an octave into parts of about `part_hz`, or wider ones if those would last too long."""
    for count in range(max(round((high_hz - low_hz) / part_hz), _FEWEST_PARTS), 0, -1):
        bands = tuple(pairwise(np.linspace(low_hz, high_hz, count + 1).tolist()))
        if shortest_s(bands[0]) <= _bearable_s(level):
            break
    best_s = min(_length_s(level), LONGEST_SHOT_S)
    # Where even the longest lock has little signal, it is the continuum that is short of time.
    for_lines = max(_MOST_FOR_LINES * best_s / _length_s(level), _LEAST_FOR_LINES)
    weights = (_part_weight(count, for_lines),) * count
    return Locks(bands, weights, max(best_s, shortest_s(bands[0])))


def _part_weight(count: int, for_lines: float) -> float:
    """Return the time for each of an octave's parts, if an octave of the fewest parts gets 1.

    The continuum is reported by octaves, and is best served by equal time for each octave. A line
    may lie in any part, and is best found with equal time for each part. This mixes the two.
    """
    return (1 - for_lines) / count + for_lines / _FEWEST_PARTS


def _tilted_locks(
    low_hz: float, high_hz: float, level: float, part_hz: float, limit_hz: float
) -> Iterator[Locks]:
    """Above the Rabi limit an octave is one band, but for a few narrow parts right at the limit.

    It gives only an upper bound, so it gets the time of one part of an upright octave. The narrow
    parts are there for lines alone, and get the second term of `_part_weight`.
    """

    def locks(edges_hz: Sequence[float], weight: float) -> Locks:
        bands = tuple(pairwise(edges_hz))
        sine = limit_hz / edges_hz[-1]  # of the tilt
        best_s = min(_length_s(level * sine**2), LONGEST_SHOT_S)
        return Locks(bands, (weight,) * len(bands), max(best_s, shortest_s(bands[0])))

    cuts_hz = [low_hz + n * part_hz for n in range(_PARTS_ABOVE_LIMIT + 1)]
    if low_hz <= 1.2 * limit_hz and cuts_hz[-1] + part_hz <= high_hz:
        yield locks(cuts_hz, _MOST_FOR_LINES / _FEWEST_PARTS)
        low_hz = cuts_hz[-1]
    yield locks([low_hz, high_hz], 1 / _FEWEST_PARTS)


def _append(groups: list[Locks], locks: Locks) -> None:
    """Add the next locks up. They join the last group if one length and one rate suit both."""
    if groups:
        last = groups[-1]
        bands = last.bands_hz + locks.bands_hz
        shorter_s, longer_s = sorted((last.duration_s, locks.duration_s))
        if (
            longer_s <= _ALIKE * shorter_s
            and bands[-1][1] <= _STAGE_RATIO * bands[0][0]
            and max(map(shortest_s, bands)) <= shorter_s
        ):
            groups.pop()
            locks = Locks(bands, last.weights + locks.weights, shorter_s, locks.two_tilts)
    groups.append(locks)


def two_tilt_locks(edges_hz: Floats, fine: Sequence[Locks], pi_time_s: float) -> list[Locks]:
    """Amplitude noise is measured in the whole bands that upright locks cover.

    These are half as long as the `fine` ones, which leaves room for the amplitude noise's signal.
    """
    groups: list[Locks] = []
    for band in pairwise(edges_hz.tolist()):
        middle_hz = sum(band) / 2
        over = [locks for locks in fine if locks.bands_hz[0][0] < middle_hz < locks.bands_hz[-1][1]]
        if over and is_upright(band[1], pi_time_s):
            duration_s = max(over[0].duration_s / 2, shortest_s(band))
            _append(groups, Locks((band,), (1.0,), duration_s, two_tilts=True))
    return groups


def close_locks(line_hz: float, variance_hz2: float, level: float, reach_hz: float) -> Locks:
    """Step narrow locks across a line by half their width, so that their edges place it.

    Each is as long as the continuum and the line together allow. A tone's saturation is less
    certain than the continuum's, so it counts twice.
    """
    for duration_s in LONGEST_SHOT_S / 1.15 ** np.arange(80):  # down to some microseconds
        width_hz = max(2 / duration_s, 2 * reach_hz / (_CLOSE_LOCKS - 1))
        if duration_s < _length_s(level + 2 * variance_hz2 / width_hz, 1.5 * _MOST_SIGNAL):
            break
        if width_hz > line_hz / 4:  # a wider one would not place it
            break
    centres_hz = line_hz + width_hz / 2 * (np.arange(_CLOSE_LOCKS) - _CLOSE_LOCKS // 2)
    bands = tuple(
        (f - width_hz / 2, f + width_hz / 2) for f in centres_hz.tolist() if f > 2 * width_hz
    )
    return Locks(bands, (1.0,) * len(bands), max(float(duration_s), *map(shortest_s, bands)))


def lock_stages(
    experiment: Experiment, name: str, groups: Sequence[Locks], time_s: float, realizations: int
) -> Iterator[BuiltStage]:
    """The groups share `time_s` of shots in each realization."""
    rig, built = experiment.rig, []
    total = sum(sum(group.weights) * (1 + group.two_tilts) for group in groups)
    for group in groups:
        # The run file keeps every sample, so the rate is the least that divides the clock.
        least_hz = swept_lock.least_rate_hz(group.bands_hz[-1][1], group.two_tilts)
        rate_hz = max(rig.source.clock / max(rig.source.clock // least_hz, 1), least_hz)
        drive = drive_for(experiment.plan, rig, rate_hz)
        fitting_s = longest_lock_s(rig, rate_hz, len(group.bands_hz))
        most_s = min(fitting_s, LONGEST_SHOT_S, _MOST_SAMPLES / rate_hz)
        duration_s = max(min(group.duration_s, most_s), *map(shortest_s, group.bands_hz))
        controls = []
        for band_hz, weight in zip(group.bands_hz, group.weights, strict=True):
            band_s = _LOCK_SHARE * time_s * weight / total
            shots = ceil(band_s / (duration_s + rig.readout.dead_time))
            for lock in _locks(Sweep.of(band_hz, duration_s, rate_hz), drive, group.two_tilts):
                controls.append(as_played(name, lock, {"z": shots}, rig))
        built.append((controls, drive))
    every = [m for controls, _ in built for m in controls]
    for controls, drive in built:
        wanted = list(lock_references(controls, every, realizations, drive, rig.readout.dead_time))
        # These locks are so long that a plain open wait would mostly feel carrier leakage.
        zero = plain_control(open_wait(controls[0].control.waveform.duration_s, drive))
        wanted = [w._replace(control=zero) if w.role == "zero" else w for w in wanted]
        yield [*controls, *within_time(controls, wanted, rig.readout.dead_time, False)], drive


def _locks(sweep: Sweep, drive: Drive, two_tilts: bool) -> Iterator[Control]:
    yield sweep.control(tilt_rad := min(sweep.steepest_tilt(drive.pi_time_s), UPRIGHT))
    if two_tilts:
        second_rad = SECOND_TILT_RAD if tilt_rad == UPRIGHT else tilt_rad / 2
        yield sweep.control(second_rad, for_amplitude=True)


def comb_stages(
    experiment: Experiment, band_hz: BandHz, scout: ScoutResult, line_hz: float, time_s: float
) -> Iterator[BuiltStage]:
    """Place echoes and CPMG trains a filter's width apart. Each octave gets about the same time.

    Those near a strong line at `line_hz` are made blind to it. Zero stands for no line.
    """
    rig, drive = experiment.rig, experiment.drives[0]
    longest_s = longest_shot_s(rig, drive, _TRAINS_IN_STAGE + 4)
    f_hz = max(band_hz[0], 0.5 / longest_s)  # where the longest echo peaks
    top_hz = min(band_hz[1], 0.4 / least_spacing_s(drive, None))  # the pulses would touch at 0.5
    shares: dict[tuple[int, float], float] = {}  # by the number of pulses and the length
    while f_hz < top_hz and len(shares) < 2 * _TRAINS_IN_STAGE:
        level = scout.level_at(f_hz)
        best_s = min(_length_s(level), longest_s, _MOST_LOBES / f_hz)
        pulses = max(round(2 * f_hz * best_s), 1)
        trains = [(pulses, pulses / (2 * f_hz))]
        # A filter is 0.9 / T wide at half its height. That of an echo is too wide to step by.
        step_hz = min(0.9 / trains[0][1], 0.3 * f_hz)
        if f_hz < 3 * line_hz and (blind := _blind_train(f_hz, best_s, line_hz, longest_s)):
            # No train that peaks near the line is blind to it, so the plain one is played too.
            trains = [blind, *(trains if abs(blind[0] / 2 - f_hz * blind[1]) > 0.35 else ())]
        for train in trains:
            if train[1] < _length_s(level, 3 * _BEST_SIGNAL):
                shares[train] = shares.get(train, 0) + step_hz / f_hz / np.sqrt(len(trains))
        f_hz += step_hz
    each_s = _TRAIN_SHARE * time_s / max(sum(shares.values()), 1e-9)
    shots = []
    for (pulses, duration_s), share in shares.items():
        count = share * each_s / (duration_s + rig.readout.dead_time)
        shots.append((cpmg(pulses, duration_s, drive, None, "time"), count))
    for start in range(0, len(shots), _TRAINS_IN_STAGE):
        stage_shots = dict(shots[start : start + _TRAINS_IN_STAGE])
        yield fringe_stage(COMB, stage_shots, OPPOSITE, rig, drive), drive


def _blind_train(
    f_hz: float, best_s: float, line_hz: float, longest_s: float
) -> tuple[int, float] | None:
    """Away from its peaks, the filter of n pulses in T is zero where f T - n / 2 is whole."""
    costs = {}
    for pulses in range(1, round(4 * f_hz * best_s) + 3):
        lobes = round(pulses / 2 * (line_hz / f_hz - 1))
        duration_s = (pulses / 2 + lobes) / line_hz
        # On an odd harmonic, the line would be at a peak again.
        if 0 < duration_s <= 1.01 * longest_s and lobes % pulses:
            miss = (pulses / (2 * duration_s) - f_hz) * best_s
            costs[pulses, duration_s] = (2 * miss) ** 2 + (2 * np.log(duration_s / best_s)) ** 2
    return min(costs, key=lambda train: costs[train], default=None)


def tuned_trains(
    experiment: Experiment,
    frequencies_hz: Sequence[float],
    rms_hz: float,
    scout: ScoutResult,
    time_s: float,
) -> BuiltStage | None:
    """A line's signal grows as T^2 and the continuum's as T, so these are on the long side.

    It is 4 (rms T)^2, and a line of `rms_hz` must not saturate them.
    """
    rig, drive = experiment.rig, experiment.drives[0]
    longest_s, shots = longest_shot_s(rig, drive, len(frequencies_hz) + 4), {}
    longest_s = min(longest_s, np.sqrt(_BEST_SIGNAL) / (2 * rms_hz))
    for f_hz in frequencies_hz:
        pulses = round(2 * f_hz * min(_length_s(scout.level_at(f_hz)), longest_s))
        if pulses >= 2 and 1 / (2 * f_hz) > least_spacing_s(drive, None):
            cost_s = len(frequencies_hz) * (pulses / (2 * f_hz) + rig.readout.dead_time)
            shots[cpmg(pulses, pulses / (2 * f_hz), drive, None, "time")] = 0.9 * time_s / cost_s
    return (fringe_stage(COMB, shots, OPPOSITE, rig, drive), drive) if shots else None


def direct_stage(
    experiment: Experiment, t2_star_s: float, t2_s: float, time_s: float
) -> BuiltStage:
    """Measure Ramsey and echo decays round the times that are expected."""
    rig, drive = experiment.rig, experiment.drives[0]
    longest_s = min(_LONGEST_DECAY_S, 0.1 * rig.source.memory / drive.clock_hz)
    stages = []
    for pulses, middle_s, axes in ((0, t2_star_s, ALL_ROUND), (1, t2_s, OPPOSITE)):
        top_s = np.clip(1.8 * middle_s, 20 * drive.pi_time_s, longest_s)
        lengths_s = top_s * np.linspace(0.15, 1, 9)
        each = 0.45 * time_s / np.sum(lengths_s + rig.readout.dead_time)
        shots = {cpmg(pulses, t, drive, None, "time", n): each for n, t in enumerate(lengths_s)}
        stages.append(fringe_stage(DIRECT, shots, axes, rig, drive))
    return [*controls_in(stages[1]), *stages[0]], drive

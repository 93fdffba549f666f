"""The swept locks that suit some bands best.

Their lengths are chosen in closed form. On the flat part of a lock of tilt theta,

    s = (pi^2 / 2) (T - ramp) sin^2(theta) (S_d + (f cos(theta))^2 S_e),

and a shot that flips with the probability p gives s a variance of p (1 - p) / (1 - 2 p)^2.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rigctl.compile.shots import drive_of
from rigctl.model.rig import Rig
from rigctl.planning.lock_sizing import SIGNAL_RATE, longest_lock_s, reaches
from rigctl.planning.request import BandHz, Cause, Request, StageKeys, Unsuitable
from rigctl.planning.trials import LARGEST_LOCK_SIGNAL, Trial, timed
from sequences.controls import swept_lock
from sequences.controls.swept_lock import SECOND_TILT_RAD, UPRIGHT, Sweep
from sequences.declare import QUANTITIES, si

_ROUND = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8)  # lengths, times a power of ten
_SHARP = 6.0  # T times the width, from which the filter's tails hold under 6 %
_AS_GOOD = 1.15  # in ion time. A band takes its neighbour's length, and its stage, within this
_STAGE_RATIO = 8  # a stage is sampled for its highest band, which would be a waste far below it


@dataclass(frozen=True)
class Lock:
    band: BandHz
    duration_s: float
    tilts_rad: tuple[float, ...]
    shots: float  # of each tilt, for a relative error of one
    time_s: float  # likewise
    largest_signal: float


def lock_stages(
    request: Request, rig: Rig, bands: Sequence[BandHz]
) -> tuple[list[StageKeys], dict[BandHz, Unsuitable], Trial | None]:
    """Return stages, the reason against each band that has none, and the stages' trial if any."""
    options, refused = {}, {}
    for band in bands:
        try:
            options[band] = lock_options(request, rig, band, len(bands))
        except Unsuitable as reason:
            refused[band] = reason
    while options:
        locks = _chosen(options)
        stages = _stages(request, locks)
        trial = timed(request, rig, stages, request.time_s * len(locks) / len(bands))
        faults = {
            point.band_hz: fault
            for index, point in enumerate(trial.expected.points)
            if (fault := trial.fault_of(index))
        }
        if not faults:
            return stages, refused, trial
        for lock in (lock for lock in locks if lock.band in faults):
            # The longest lock has the sharpest edges.
            longest = options[lock.band][-1]
            if faults[lock.band].cause == Cause.LEAKS and longest.duration_s > lock.duration_s:
                options[lock.band] = [longest]
            else:
                refused[lock.band] = faults[lock.band]
                del options[lock.band]
    return [], refused, None


def lock_options(request: Request, rig: Rig, band: BandHz, band_count: int = 1) -> list[Lock]:
    """Return the locks that do not saturate, shortest first.

    The locks of `band_count` such bands must fit the memory together.
    """
    if band[1] > swept_lock.WIDEST * band[0]:
        raise Unsuitable(Cause.NEAR_ZERO)
    spectra = request.spectra(rig, band[1])
    levels = [np.diff(spectra[q].variance_below(band))[0] / (band[1] - band[0]) for q in QUANTITIES]
    shallow_level = levels[0] + np.mean(band) ** 2 * levels[1]  # the bracket above, at a small tilt
    if not reaches(rig, band[1], shallow_level, band_count, request.both_spectra):
        raise Unsuitable(Cause.TOO_FAR)
    rate_hz = swept_lock.sample_rate_for(band[1], request.both_spectra)
    shortest_s, longest_s = swept_lock.shortest_s(band), longest_lock_s(rig, rate_hz, band_count)
    decades = 10.0 ** np.arange(-9, 1)[:, None]
    lengths_s = [t for t in (decades * _ROUND).ravel() if shortest_s <= t <= longest_s * 1.001]
    if not lengths_s:
        message = f"a lock would last {si(shortest_s, 's')}, which is too long"
        raise Unsuitable(Cause.TOO_LONG, message)
    tried = [_lock(request, rig, Sweep.of(band, t, rate_hz), levels) for t in lengths_s]
    if not (locks := [lock for lock in tried if lock.largest_signal <= LARGEST_LOCK_SIGNAL]):
        raise Unsuitable(Cause.SATURATES)
    sharp = [lock for lock in locks if lock.duration_s * (band[1] - band[0]) >= _SHARP]
    return sharp or locks[-1:]


def _lock(request: Request, rig: Rig, sweep: Sweep, levels: Sequence[float]) -> Lock:
    tilt = sweep.steepest_tilt(request.crest * drive_of(rig, sweep.rate_hz).pi_time_s)
    tilts = [tilt]
    if request.both_spectra:
        tilts.append(SECOND_TILT_RAD if tilt == UPRIGHT else np.radians(int(np.degrees(tilt)) / 2))
        if not swept_lock.separate(*tilts):
            raise Unsuitable(Cause.INSEPARABLE)
    exposure = SIGNAL_RATE * (sweep.duration_s - sweep.ramp_s) * np.sin(tilts) ** 2
    areas = np.column_stack([exposure, exposure * (np.mean(sweep.band_hz) * np.cos(tilts)) ** 2])
    signals, error = areas @ levels, rig.readout.error
    p = error + (1 - 2 * error) * (1 - np.exp(-2 * signals.clip(max=5))) / 2
    # The references measure the readout's error with about a quarter as many shots.
    variances = (p * (1 - p) + 4 * error) / (1 - 2 * p) ** 2
    level_variances = np.linalg.inv(areas[:, : len(tilts)]) ** 2 @ variances
    # Neither spectrum is worth knowing to a part of the other that is under a tenth.
    scale = areas[-1, : len(tilts)]
    wanted = np.maximum(levels[: len(tilts)], 0.1 * signals[-1] / scale).clip(1e-30)
    shots = float(np.max(level_variances / wanted**2))
    time_s = shots * (sweep.duration_s + rig.readout.dead_time)
    return Lock(sweep.band_hz, sweep.duration_s, tuple(tilts), shots, time_s, float(signals.max()))


def _chosen(options: Mapping[BandHz, Sequence[Lock]]) -> list[Lock]:
    """Bands of one length share a stage, and with it their references."""
    chosen: list[Lock] = []
    for candidates in options.values():
        best = min(candidates, key=lambda lock: lock.time_s)
        as_good = [lock for lock in candidates if lock.time_s < _AS_GOOD * best.time_s]
        chosen.append(next((lock for lock in as_good if chosen and _joins(chosen[-1], lock)), best))
    return chosen


def _joins(last: Lock, lock: Lock) -> bool:
    return bool(
        last.band[1] == lock.band[0]
        and np.isclose(last.duration_s, lock.duration_s, rtol=0.02, atol=0)
        and (last.tilts_rad[0] == UPRIGHT) == (lock.tilts_rad[0] == UPRIGHT)
        and last.tilts_rad[1:] == lock.tilts_rad[1:]
    )


def _stages(request: Request, locks: Sequence[Lock]) -> list[StageKeys]:
    groups: list[list[Lock]] = []
    for lock in locks:
        last = groups[-1] if groups else []
        if last and _joins(last[-1], lock) and lock.band[1] <= _STAGE_RATIO * last[0].band[1]:
            last.append(lock)
        else:
            groups.append([lock])
    least = min(lock.shots for lock in locks)
    stages = []
    for group in groups:
        stage: StageKeys = {
            "control": "swept-lock",
            "axes": "z",
            "duration": f"{1e3 * max(lock.duration_s for lock in group):.6g} ms",
            "edges": [f"{edge:.9g} Hz" for edge in (group[0].band[0], *(k.band[1] for k in group))],
            "shots": [min(lock.shots / least, 1e4) for lock in group],
        }
        if request.crest > 1:  # the stage does not know of the injected noise
            stage["tilt"] = f"{np.floor(10 * np.degrees(group[-1].tilts_rad[0]) + 1e-9) / 10:g} deg"
        if request.both_spectra:
            stage["second_tilt"] = f"{np.degrees(group[0].tilts_rad[1]):.4g} deg"
        stages.append(stage)
    return stages

"""The references of a stage of swept locks, and their shares of the shots.

| Role | Plays | Finds |
|---|---|---|
| bright, dark | A pi pulse, and nothing | The readout's floor, and a lost ion |
| idle, held | A blanked wait as long as a lock, and then a pi pulse | T1, and the contrast |
| zero | The same wait with the RF open | Carrier leakage, and additive noise of the drive |
| angle | Known turns at two levels | The gain, which sets a lock's frequency and its tilt |
| ramsey | Ramsey fringes and echoes | Slow detuning |
| weak | Up to three locks that are as short as can be | Bursts, which saturate long shots |
| tilted | An upright lock at 40 degrees, if it has no second tilt | Amplitude noise |
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import ceil

import numpy as np

from rigctl.compile.fault_references import (
    FEWEST_RAMSEY_SHOTS,
    Wanted,
    gain_turns,
    plain_control,
    ramseys,
    waits,
)
from rigctl.compile.references import bright_reference, dark_reference
from rigctl.model.measurements import Measurement
from sequences.checks import lock_detuning_limit_hz
from sequences.control import Control, Drive
from sequences.controls.swept_lock import SECOND_TILT_RAD, UPRIGHT, Sweep, shortest_s
from sequences.waveform import Waveform

_WEAK_TIME = 0.18  # of that of the locks. The floor under them gets half as many shots again
_FEWEST_SHOTS = 3000  # of the locks in a whole run. With fewer, short locks would find nothing
_MOST_WEAK = 3
_WEAK_RATIO = 1.6  # of a short lock's edges. Up to this, its width sets its length, not its ramps
_MARGIN = 0.15  # of the measured range, at each end, for the short locks' tails
_LEAST_SAMPLES = 6  # in a period
_LONGEST_WEAK = 0.6  # of a lock. A longer one would saturate under bursts much as that does


def lock_references(
    controls: Sequence[Measurement],
    every: Sequence[Measurement],
    realizations: int,
    drive: Drive,
    dead_time_s: float,
) -> Iterator[Wanted]:
    """`every` holds the controls of all stages.

    References that are as long as a lock cost much time, and so get few shots.
    """
    locks = [m.control for m in controls if "dephasing" in m.control.senses]
    shots, wait = sum(m.shots["z"] for m in controls), Waveform.of(locks[0].waveform.duration_s, 0)
    yield bright_reference(shots, wait.duration_s, drive)
    # The offset's best share is the root of the floor over the signal, which goes as sin^2(tilt).
    sine = np.sin(min(lock.tilt_rad for lock in locks))
    offset = min(0.035 / sine, 0.15) * shots / len(locks) ** 0.25
    # A steep lock needs the floor as well as T1. Its best share goes as the root of its cheapness.
    dark = 0.05 * shots * np.sqrt(1 + wait.duration_s / dead_time_s) / len(locks) ** 0.25
    dark *= max(sine, 0.3)
    # Far above the Rabi limit, a lock is too faint for a burst to saturate it.
    others = [m for m in every if m.control.needs.references == "swept-lock"]
    worthwhile = sine > 0.5 and realizations * sum(m.shots["z"] for m in others) >= _FEWEST_SHOTS
    short = list(_short_locks(locks, _measured_hz(locks, others), drive)) if worthwhile else []
    for lock in short:
        cheaper = (wait.duration_s + dead_time_s) / (lock.waveform.duration_s + dead_time_s)
        weak_shots = _WEAK_TIME * cheaper * shots / len(short)
        yield Wanted("weak", lock, {"z": weak_shots})
        dark += weak_shots / 2
    yield dark_reference(dark)
    yield from waits(wait, 0.03 * shots, offset, drive)
    yield Wanted("zero", plain_control(wait), {"z": offset})
    tilted = any(np.cos(m.control.tilt_rad) > 0.1 for m in controls)  # then the gain scales it
    yield from gain_turns((0.015 if tilted else 0.005) * shots, drive)
    for m in controls if len(locks) == len(controls) else ():
        # A plan's own short ramps may allow a lock that the usual ones do not.
        if m.control.tilt_rad == UPRIGHT and wait.duration_s >= shortest_s(m.control.band_hz):
            yield Wanted("tilted", _tilted(m.control), {"z": 0.03 * m.shots["z"]})
    ramsey = np.clip(FEWEST_RAMSEY_SHOTS / realizations, 0.006 * shots, 0.012 * shots)
    limit_hz = min(lock_detuning_limit_hz(m.control) for m in controls)
    yield from ramseys(limit_hz, wait.duration_s, ramsey, drive)


def _tilted(lock: Control) -> Control:
    sweep = Sweep.of(lock.band_hz, lock.waveform.duration_s, 1 / lock.waveform.durations_s[0])
    return replace(sweep.control(SECOND_TILT_RAD), senses={})


def _measured_hz(locks: Sequence[Control], every: Sequence[Measurement]) -> tuple[float, float]:
    """Return the unbroken range that these locks cover, with their neighbours in any stage."""
    low_hz, high_hz = locks[0].band_hz[0], locks[-1].band_hz[1]
    for low, high in sorted(m.control.band_hz for m in every):
        high_hz = max(high, high_hz) if low <= 1.001 * high_hz else high_hz
    for high, low in sorted((m.control.band_hz[::-1] for m in every), reverse=True):
        low_hz = min(low, low_hz) if high >= 0.999 * low_hz else low_hz
    return low_hz, high_hz


def _short_locks(
    locks: Sequence[Control], measured_hz: tuple[float, float], drive: Drive
) -> Iterator[Control]:
    """The wider a lock is, the shorter it can be. These lie well inside what the run measures."""
    whole_s, rate_hz = locks[0].waveform.duration_s, 1 / locks[0].waveform.durations_s[0]
    low_hz, high_hz = locks[0].band_hz[0], locks[-1].band_hz[1]
    count = min(ceil(np.log2(high_hz / low_hz)), _MOST_WEAK)
    margin_hz = min(_MARGIN * np.ptp(measured_hz), _MARGIN * 2 * high_hz)
    bottom_hz = measured_hz[0] + min(margin_hz, measured_hz[0] / 3)
    top_hz = min(measured_hz[1] - margin_hz, rate_hz / _LEAST_SAMPLES)
    for middle_hz in np.geomspace(low_hz, high_hz, 2 * count + 1)[1::2]:
        start_hz = max(min(middle_hz * _WEAK_RATIO**0.5, top_hz) / _WEAK_RATIO, bottom_hz)
        band_hz = float(start_hz), float(min(_WEAK_RATIO * start_hz, top_hz))
        if band_hz[1] <= band_hz[0]:
            continue
        sweep = Sweep.of(band_hz, shortest_s(band_hz), rate_hz)
        beside = min(locks, key=lambda lock: abs(lock.centre_hz - middle_hz))
        tilt_rad = min(beside.tilt_rad, sweep.steepest_tilt(drive.pi_time_s))
        # One that had to be shallower would feel more amplitude noise.
        if sweep.duration_s <= _LONGEST_WEAK * whole_s and tilt_rad > 0.9 * beside.tilt_rad:
            yield replace(sweep.control(tilt_rad), senses={})

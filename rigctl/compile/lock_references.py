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
from itertools import pairwise

import numpy as np

from rigctl.compile.fault_references import (
    FEWEST_RAMSEY_SHOTS,
    Wanted,
    gain_turns,
    plain_control,
    ramseys,
    waits,
)
from rigctl.compile.references import bright_reference
from rigctl.model.measurements import Measurement
from sequences.checks import lock_detuning_limit_hz
from sequences.control import Control, Drive
from sequences.controls.swept_lock import SECOND_TILT_RAD, UPRIGHT, Sweep, shortest_s
from sequences.waveform import Waveform

_WEAK_TIME = 0.18  # of that of the locks. The floor under them gets half as many shots again
_FEWEST_SHOTS = 3000  # of the locks in a whole run. With fewer, short locks would find nothing
_MOST_WEAK = 3
_LONGEST_WEAK = 0.6  # of a lock. A longer one would saturate under bursts much as that does


def lock_references(
    controls: Sequence[Measurement], rounds: int, drive: Drive, dead_time_s: float
) -> Iterator[Wanted]:
    """Those that are as long as a lock cost much time, and so get few shots."""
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
    short = (
        list(_short_locks(locks, drive)) if sine > 0.5 and shots * rounds >= _FEWEST_SHOTS else []
    )
    for lock in short:
        cheaper = (wait.duration_s + dead_time_s) / (lock.waveform.duration_s + dead_time_s)
        own = _WEAK_TIME * cheaper * shots / len(short)
        yield Wanted("weak", lock, {"z": own})
        dark += own / 2
    yield Wanted("dark", plain_control(Waveform.of([], [])), {"z": dark})
    yield from waits(wait, 0.03 * shots, offset, drive)
    yield Wanted("zero", plain_control(wait), {"z": offset})
    tilted = any(np.cos(m.control.tilt_rad) > 0.1 for m in controls)  # then the gain scales it
    yield from gain_turns((0.015 if tilted else 0.005) * shots, drive)
    for m in controls if len(locks) == len(controls) else ():
        # A plan's own short ramps may allow a lock that the usual ones do not.
        if m.control.tilt_rad == UPRIGHT and wait.duration_s >= shortest_s(m.control.band_hz):
            yield Wanted("tilted", _tilted(m.control), {"z": 0.03 * m.shots["z"]})
    ramsey = np.clip(FEWEST_RAMSEY_SHOTS / rounds, 0.006 * shots, 0.012 * shots)
    limit_hz = min(lock_detuning_limit_hz(m.control) for m in controls)
    yield from ramseys(limit_hz, wait.duration_s, ramsey, drive)


def _tilted(lock: Control) -> Control:
    sweep = Sweep.of(lock.band_hz, lock.waveform.duration_s, 1 / lock.waveform.durations_s[0])
    return replace(sweep.control(SECOND_TILT_RAD), senses={})


def _short_locks(locks: Sequence[Control], drive: Drive) -> Iterator[Control]:
    """They lie well inside the range of the stage, so that its own points predict their signals."""
    low_hz, high_hz, count = locks[0].band_hz[0], locks[-1].band_hz[1], min(len(locks), _MOST_WEAK)
    whole_s, rate_hz = locks[0].waveform.duration_s, 1 / locks[0].waveform.durations_s[0]
    edges_hz = low_hz + (high_hz - low_hz) * (np.arange(count + 1) + 0.5) / (count + 1)
    for band_hz in pairwise(edges_hz.tolist()):
        sweep = Sweep.of(band_hz, shortest_s(band_hz), rate_hz)
        beside = min(locks, key=lambda lock: abs(lock.centre_hz - sum(band_hz) / 2))
        tilt_rad = min(beside.tilt_rad, sweep.steepest_tilt(drive.pi_time_s))
        # One that had to be shallower would feel more amplitude noise.
        if sweep.duration_s <= _LONGEST_WEAK * whole_s and tilt_rad > 0.9 * beside.tilt_rad:
            yield replace(sweep.control(tilt_rad), senses={})

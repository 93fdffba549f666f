"""The references of a stage of swept locks, and their shares of the shots.

| Role | Plays | Finds |
|---|---|---|
| bright, dark | A pi pulse, and nothing | The readout's floor, and a lost ion |
| idle, held | A blanked wait as long as a lock, and then a pi pulse | T1, and the contrast |
| zero | The same wait with the RF open | Carrier leakage, and additive noise of the drive |
| angle | Known turns at two levels | The gain, which sets a lock's frequency and its tilt |
| ramsey | Ramsey fringes and echoes | Slow detuning |
| weak | A few locks at a third of their length | Bursts, which saturate single shots |
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from rigctl.compile.fault_references import (
    FEWEST_RAMSEY_SHOTS,
    MOST_WEAK,
    Wanted,
    gain_turns,
    plain_control,
    ramseys,
    waits,
)
from rigctl.compile.references import bright_reference
from rigctl.model.measurements import Measurement
from sequences.checks import WEAK_SHARE, lock_detuning_limit_hz
from sequences.control import Control, Drive
from sequences.controls.swept_lock import Sweep, shortest_s, usual_ramp_s
from sequences.waveform import Waveform

_WEAK_SHOTS = 0.12  # of those of the locks
_FEWEST_WEAK_SHOTS = 150  # in a whole run. Fewer would miss even bursts that double the signal
_LONGEST_COPY = 0.6  # of a lock's signal. A longer copy would saturate under bursts much as it does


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
    yield Wanted("dark", plain_control(Waveform.of([], [])), {"z": dark * max(sine, 0.3)})
    yield from waits(wait, 0.03 * shots, offset, drive)
    yield Wanted("zero", plain_control(wait), {"z": offset})
    tilted = any(np.cos(m.control.tilt_rad) > 0.1 for m in controls)  # then the gain scales it
    yield from gain_turns((0.015 if tilted else 0.005) * shots, drive)
    ramsey = np.clip(FEWEST_RAMSEY_SHOTS / rounds, 0.006 * shots, 0.012 * shots)
    limit_hz = min(lock_detuning_limit_hz(m.control) for m in controls)
    yield from ramseys(limit_hz, wait.duration_s, ramsey, drive)
    # Far above the Rabi limit, a lock is too faint for a burst to saturate it.
    if sine < 0.5 or _WEAK_SHOTS * shots * rounds < _FEWEST_WEAK_SHOTS:
        return
    sweeps = [(lock, sweep) for lock in locks if (sweep := _shortened(lock))]
    count = min(MOST_WEAK, len(sweeps))
    for place in range(count):
        lock, sweep = sweeps[(2 * place + 1) * len(sweeps) // (2 * count)]
        tilt_rad = min(lock.tilt_rad, sweep.steepest_tilt(drive.pi_time_s))
        if tilt_rad > 0.9 * lock.tilt_rad:  # a shallower one would feel amplitude noise
            weak = replace(sweep.control(tilt_rad), senses={})
            yield Wanted("weak", weak, {"z": _WEAK_SHOTS * shots / count})


def _shortened(lock: Control) -> Sweep | None:
    """A copy has the same band at half height. Its signal goes as its length, less one ramp."""
    whole_s, rate_hz = lock.waveform.duration_s, 1 / lock.waveform.durations_s[0]
    exposure_s = whole_s - usual_ramp_s(lock.band_hz, whole_s)
    duration_s = WEAK_SHARE * exposure_s + usual_ramp_s(lock.band_hz, whole_s / 2)
    sweep = Sweep.of(lock.band_hz, max(duration_s, shortest_s(lock.band_hz)), rate_hz)
    return sweep if sweep.duration_s - sweep.ramp_s <= _LONGEST_COPY * exposure_s else None

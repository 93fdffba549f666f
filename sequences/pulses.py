"""Trains of square pi pulses, on the ticks of the clock."""

import numpy as np
from numpy.typing import ArrayLike

from sequences.control import Drive
from sequences.declare import Invalid, si
from sequences.waveform import Waveform


def pulse_ticks(drive: Drive, pi_time_s: float | None) -> int:
    """Return the length of a pi pulse: the plan's if it gives one, or else the rig's shortest."""
    if pi_time_s is not None and pi_time_s < drive.pi_time_s * (1 - 1e-9):
        raise Invalid("pi_time", f"the rig's shortest pi pulse is {si(drive.pi_time_s, 's')}")
    return drive.ticks(pi_time_s or drive.pi_time_s)


def least_spacing_s(drive: Drive, pi_time_s: float | None) -> float:
    """Return the least time from the middle of one pulse to the middle of the next."""
    return (pulse_ticks(drive, pi_time_s) + drive.ticks(drive.pulse_gap_s)) / drive.clock_hz


def pulse_train(
    middles_s: ArrayLike,
    duration_s: float,
    drive: Drive,
    pi_time_s: float | None = None,
    *,
    key: str = "duration",
) -> Waveform:
    """Place pulses about x at these middles. If they do not fit, the error names `key`."""
    width = pulse_ticks(drive, pi_time_s)
    middles = np.atleast_1d(np.asarray(middles_s, dtype=float))
    starts = np.floor(middles * drive.clock_hz - width / 2 + 0.5 + 1e-6)
    waits = np.append(starts, drive.ticks(duration_s)) - np.append(0, starts + width)
    if waits.min() < 0 or np.any(waits[1:-1] < drive.ticks(drive.pulse_gap_s)):
        least = least_spacing_s(drive, pi_time_s)
        raise Invalid(
            key,
            f"{len(middles)} pulses do not fit in {si(duration_s, 's')} as placed: the rig needs "
            f"{si(least, 's')} from one to the next, which allows "
            f"{int(duration_s / least + 1e-6)} evenly spaced. Use fewer, or a longer duration",
        )
    ticks = np.full(2 * len(waits) - 1, float(width))
    ticks[::2] = waits
    rabi = np.zeros(len(ticks))
    rabi[1::2] = np.pi * drive.clock_hz / width
    return Waveform.of(ticks / drive.clock_hz, rabi)


def on_xy8_axes(train: Waveform) -> Waveform:
    """Turn the axes of a `pulse_train` to x y x y y x y x, again and again."""
    rabi = train.rabi_rad_s.copy()
    rabi[rabi != 0] *= np.resize([1, 1j, 1, 1j, 1j, 1, 1j, 1], np.count_nonzero(rabi))
    return Waveform(train.durations_s, rabi)

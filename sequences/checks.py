"""Waveforms that look for a fault of the rig, and the sizes at which a fault matters."""

from collections.abc import Sequence

import numpy as np

from sequences.control import Control, Drive
from sequences.pulses import on_xy8_axes, pulse_train
from sequences.tomography import pulse
from sequences.waveform import Waveform, joined

WEAK_SHARE = 1 / 3  # of a control's signal. This one shows bursts best, from 0.5 to 3 in signal
SLOWEST_RATIO = 8  # a control's frequency over the most slow detuning that it can bear
GAIN_TURN_RAD = 4 * np.pi  # an angle is read within +-pi, which allows a gain error of 25 %
CLOSINGS_RAD = (0.0, np.pi / 2, -np.pi / 2)  # give an angle's cosine, and its sine twice
_CHIRP_BIAS = 0.3  # takes 5 % from the chirp's amplitude, and makes a mean drive of 0.19


def detuning_limit_hz(control: Control, stage: Sequence[Control]) -> float:
    """Return the rms of slow detuning, sigma, beyond which a control's estimate is not trusted.

    At half its filter's rms width, a line at the centre reads 11 % low. At an eighth of its
    frequency f, a 1/f spectrum reads 6 (sigma / f)^2 = 9 % high. Orders of one taper are
    summed or read together, so the widest filter of the stage counts.
    """
    limit_hz = max(other.rms_width_hz for other in stage) / 2
    return (
        min(limit_hz, control.frequency_hz / SLOWEST_RATIO) if control.band_hz[0] > 0 else limit_hz
    )


def lock_shift_hz(lock: Control, detuning_hz: float) -> float:
    """A detuning d moves a swept lock's frequency f by d cos(tilt) + (d sin(tilt))^2 / 2 f."""
    across_hz = detuning_hz * np.sin(lock.tilt_rad)
    return float(detuning_hz * np.cos(lock.tilt_rad) + across_hz**2 / (2 * lock.centre_hz))


def lock_detuning_limit_hz(lock: Control) -> float:
    """Return the sigma that moves a swept lock by a quarter of its band, or by either term of it.

    It is no more than a quarter of the frequency, where the series in sigma / f stops holding.
    """
    most_hz = (lock.band_hz[1] - lock.band_hz[0]) / 4
    along_hz = most_hz / max(np.cos(lock.tilt_rad), 1e-9)
    return float(min(along_hz, np.sqrt(2 * lock.centre_hz * most_hz), lock.centre_hz / 4))


def open_wait(duration_s: float, drive: Drive) -> Waveform:
    """Wait with four pi pulses about x and y in turn, which undo a steady carrier leakage.

    The drive's additive noise, which is what flips a lock, is not undone.
    """
    if duration_s < 10 * (drive.pi_time_s + drive.pulse_gap_s):
        return Waveform.of(duration_s, 0)
    return on_xy8_axes(pulse_train((np.arange(4) + 0.5) * duration_s / 4, duration_s, drive))


def weakened(waveform: Waveform) -> Waveform:
    """Scale sin(Theta), which keeps the shape of the dephasing filter and scales its height."""
    angles = np.arcsin(np.sqrt(WEAK_SHARE) * np.sin(waveform.angles_rad))
    return Waveform.of(waveform.durations_s, np.diff(angles, prepend=0) / waveform.durations_s)


def steady_turn(level: float, angle_rad: float, drive: Drive) -> Waveform:
    """Turn about x by this angle, at no more than this share of full scale."""
    ticks = max(drive.ticks(abs(angle_rad) / np.pi * drive.pi_time_s / level), 1)
    duration_s = ticks / drive.clock_hz
    return Waveform.of(duration_s, angle_rad / duration_s)


def rotary(cycles: int, drive: Drive, level: float = 1.0) -> Waveform:
    """Turn by 2 pi and back, again and again.

    Only what is even in the drive adds up to a rotation. Each whole turn averages a detuning away.
    """
    turn = steady_turn(level, 2 * np.pi, drive)
    return Waveform.of(turn.durations_s[0], turn.rabi_rad_s[0] * np.tile([1, -1], cycles))


def chirp(band_hz: tuple[float, float], duration_s: float, level: float, drive: Drive) -> Waveform:
    """Sweep a square wave about x across a band, to feel amplitude noise as strongly as can be.

    Where its own swings are too small to average a slow detuning away, a bias turns the ion by
    2 pi and back. A pi pulse about y after each half cancels leakage and distortion.
    """
    top_rad_s, dt_s = level * np.pi / drive.pi_time_s, 1 / drive.clock_hz
    bias = _CHIRP_BIAS if 2 * np.pi * band_hz[1] > 0.3 * top_rad_s else 0.0
    swing_s = 2 * np.pi / (top_rad_s * 2 / np.pi * np.arcsin(_CHIRP_BIAS))
    parts: list[Waveform] = []
    for sign in (1, -1):
        ticks = np.arange(drive.ticks(duration_s / 2)) + 0.5
        t = sum(part.duration_s for part in parts) + ticks * dt_s
        cycles = band_hz[0] * t + (band_hz[1] - band_hz[0]) * t**2 / (2 * duration_s)
        wave = np.cos(2 * np.pi * cycles) + bias * (-1) ** (ticks * dt_s // swing_s)
        half = Waveform.of(dt_s, sign * np.where(wave > 0, top_rad_s, -top_rad_s)).merged()
        back = steady_turn(level, -half.angles_rad[-1], drive)
        flip = steady_turn(level, sign * np.pi, drive)
        parts += [half, back, flip.scaled(1j)]
    return joined(*parts)


def with_closings(waveform: Waveform, drive: Drive, axis: complex = 1) -> list[Waveform]:
    """Add each of `CLOSINGS_RAD`. With flip probabilities p, the angle that was turned before has
    sin = p[1] - p[2] and cos = 1 - 2 p[0]."""
    return [joined(waveform, pulse(axis * closing, drive)) for closing in CLOSINGS_RAD]

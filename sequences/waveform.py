"""A piecewise-constant drive, and the rotations that it makes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sequences.declare import Floats


@dataclass(frozen=True, eq=False)
class Waveform:
    """Segment k lasts `durations_s[k]` and drives at `rabi_rad_s[k]` = Omega exp(i phi)."""

    durations_s: Floats
    rabi_rad_s: NDArray[np.complex128]

    @classmethod
    def of(cls, durations_s: ArrayLike, rabi_rad_s: ArrayLike) -> Waveform:
        """Broadcast the two against each other, and drop segments of no length."""
        durations, rabi = np.broadcast_arrays(np.atleast_1d(durations_s), rabi_rad_s)
        kept = durations > 0
        return cls(durations[kept].astype(float), rabi[kept].astype(complex))

    @property
    def duration_s(self) -> float:
        return float(self.durations_s.sum())

    @property
    def edges_s(self) -> Floats:
        return np.concatenate([[0.0], np.cumsum(self.durations_s)])

    @property
    def angles_rad(self) -> Floats:
        """Return Theta at the end of each segment, for a drive about x."""
        return np.cumsum(self.rabi_rad_s.real * self.durations_s)

    @property
    def energy_x(self) -> float:
        """Return the integral of the square of the drive about x, in rad^2/s."""
        return float(self.rabi_rad_s.real**2 @ self.durations_s)

    @property
    def peak_rabi_hz(self) -> float:
        return float(np.abs(self.rabi_rad_s).max(initial=0.0)) / (2 * np.pi)

    def sampled(self, clock_hz: float) -> NDArray[np.complex128]:
        """Return the drive at each tick of a clock on which every edge falls."""
        return np.repeat(self.rabi_rad_s, np.rint(self.durations_s * clock_hz).astype(int))

    def on_clock(self, clock_hz: float) -> Waveform:
        """Return the mean drive over each tick, which keeps the angle of every pulse."""
        ticks = np.arange(np.ceil(self.duration_s * clock_hz - 1e-6) + 1) / clock_hz
        area = np.concatenate([[0], np.cumsum(self.rabi_rad_s * self.durations_s)])
        return Waveform.of(1 / clock_hz, np.diff(np.interp(ticks, self.edges_s, area)) * clock_hz)

    def scaled(self, gain: complex) -> Waveform:
        return Waveform(self.durations_s, gain * self.rabi_rad_s)

    def merged(self) -> Waveform:
        """Return the same drive, with equal neighbours joined."""
        starts = np.flatnonzero(np.diff(self.rabi_rad_s, prepend=np.nan) != 0)
        return Waveform(np.add.reduceat(self.durations_s, starts), self.rabi_rad_s[starts])


def joined(*waveforms: Waveform) -> Waveform:
    durations = np.concatenate([waveform.durations_s for waveform in waveforms])
    return Waveform(durations, np.concatenate([waveform.rabi_rad_s for waveform in waveforms]))


def rotations(waveform: Waveform, detuning_hz: float = 0.0) -> Floats:
    """Return the Bloch rotation made up to each edge, as matrices of shape (segments + 1, 3, 3)."""
    half = np.hypot(np.abs(waveform.rabi_rad_s), 2 * np.pi * detuning_hz) * waveform.durations_s / 2
    sine_per_rate = waveform.durations_s / 2 * np.sinc(half / np.pi)
    axis_sine = waveform.rabi_rad_s * sine_per_rate
    # (a, b) is the first column of the propagator. Doubling the reach of the product at each
    # pass takes log N array operations in place of N small ones. SciPy's `Rotation` has no
    # cumulative product.
    a = np.concatenate([[1 + 0j], np.cos(half) - 2j * np.pi * detuning_hz * sine_per_rate])
    b = np.concatenate([[0j], -1j * axis_sine])
    reach = 1
    while reach < len(a):
        a[reach:], b[reach:] = (
            a[reach:] * a[:-reach] - b[reach:].conj() * b[:-reach],
            b[reach:] * a[:-reach] + a[reach:].conj() * b[:-reach],
        )
        reach *= 2
    from_x, from_y, from_z = a.conj() ** 2 - b**2, 1j * (a.conj() ** 2 + b**2), 2 * a.conj() * b
    ab = a * b
    rows = [
        [from_x.real, from_y.real, from_z.real],
        [from_x.imag, from_y.imag, from_z.imag],
        [-2 * ab.real, -2 * ab.imag, np.abs(a) ** 2 - np.abs(b) ** 2],
    ]
    return np.moveaxis(np.array(rows), -1, 0)

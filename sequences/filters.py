"""Exact first-order filter functions of any piecewise-constant drive.

A filter has one row for each component (x, y, z) of the error vector. The signal in a component
is `COUPLING[quantity]` times the integral of that row times the one-sided PSD. For a drive about
x, the amplitude filter's x row is |FT Omega|^2 / 4, and the dephasing filter's y and z rows are
|FT sin Theta|^2 and |FT cos Theta|^2.
"""

import finufft
import numpy as np
from numpy.typing import ArrayLike

from sequences.declare import QUANTITIES, Floats, Quantity
from sequences.waveform import Waveform, rotations

COUPLING: dict[Quantity, float] = {"dephasing": np.pi**2, "amplitude": 1.0}

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)
_PHASE_PER_PIECE = 1.5  # rad; five nodes then integrate to 2e-11


def filters(waveform: Waveform, frequencies_hz: ArrayLike) -> dict[Quantity, Floats]:
    """Both filters at any frequencies, each of shape (3, frequencies), in O(N log N)."""
    omega = 2 * np.pi * np.atleast_1d(np.asarray(frequencies_hz, dtype=float))
    top_rad_s = float(np.abs(omega).max())
    times, weights, couplings = _quadrature(waveform, top_rad_s)
    power = np.zeros((len(couplings), len(omega)))
    live = couplings.any(axis=1)
    if live.any():
        strengths = (couplings[live] * weights).astype(complex)
        # Rounding in the largest phase sets the accuracy that can be asked for.
        eps = max(1e-12, 1e-14 * top_rad_s * times[-1])
        spectrum = finufft.nufft1d3(times, strengths, omega, eps=eps, nthreads=1)
        power[live] = spectrum.real**2 + spectrum.imag**2
    return dict(zip(QUANTITIES, np.split(power, 2), strict=True))


def areas(waveform: Waveform) -> dict[Quantity, Floats]:
    """The integral of each row of each filter from 0 to infinity, by Parseval's theorem."""
    _, weights, couplings = _quadrature(waveform, 2 * np.pi * waveform.peak_rabi_hz)
    return dict(zip(QUANTITIES, np.split(couplings**2 @ weights / 2, 2), strict=True))


def _quadrature(waveform: Waveform, top_rad_s: float) -> tuple[Floats, Floats, Floats]:
    """Times, weights, and what each noise couples to then, in the frame of the control."""
    rabi, durations = waveform.rabi_rad_s, waveform.durations_s
    rate = np.abs(rabi)
    pieces = np.ceil((rate + top_rad_s) * durations / _PHASE_PER_PIECE).clip(1).astype(int)
    segment = np.repeat(np.arange(len(rabi)), pieces)
    piece = np.arange(len(segment)) - (np.cumsum(pieces) - pieces)[segment]
    width = (durations / pieces)[segment, None]
    offset = (piece[:, None] + (_NODES + 1) / 2) * width

    # Row i of a rotation is the lab's axis i, seen from the frame of the control.
    x, y, z = rotations(waveform)[:-1].transpose(1, 2, 0)
    axis = np.divide(rabi, rate, out=np.zeros_like(rabi), where=rate > 0)
    across = axis.real * y - axis.imag * x
    angle = rate[segment, None] * offset
    couplings = np.empty((6, *offset.shape))
    couplings[:3] = z[:, segment, None] * np.cos(angle) + across[:, segment, None] * np.sin(angle)
    couplings[3:] = (rabi.real * x + rabi.imag * y)[:, segment, None] / 2

    times = waveform.edges_s[segment, None] + offset
    return times.ravel(), (width * _WEIGHTS / 2).ravel(), couplings.reshape(6, -1)

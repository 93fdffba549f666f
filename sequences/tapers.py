"""Slepian tapers (DPSS), and ways to shift them in frequency."""

from functools import lru_cache
from typing import Literal

import numpy as np
from scipy.fft import irfft, rfft
from scipy.linalg import eigh_tridiagonal

from sequences.declare import Floats

Modulation = Literal["cos", "cos+sin", "ssb"]


@lru_cache(maxsize=32)
def taper(samples: int, nw: float, order: int) -> Floats:
    """Return the unit-norm DPSS of one order, in O(N) time and memory, signed as MATLAB signs it.

    `scipy.signal.windows.dpss` solves the same problem, but for every lower order too, and
    importing it takes longer than a whole `rigctl check`.
    """
    n = np.arange(samples)
    diagonal = ((samples - 1) / 2 - n) ** 2 * np.cos(2 * np.pi * nw / samples)
    index = samples - 1 - order
    _, vectors = eigh_tridiagonal(
        diagonal, n[1:] * (samples - n[1:]) / 2, select="i", select_range=(index, index)
    )
    v = vectors[:, 0]
    lead = v[v**2 > 0.5 / samples][0] if order % 2 else v.sum()
    v = v * np.sign(lead)
    v.flags.writeable = False
    return v


def shifted(v: Floats, cycles_per_sample: float, modulation: Modulation) -> dict[str, Floats]:
    """Return the taper moved up in frequency: one waveform, or for "cos+sin" two, by name."""
    phase = 2 * np.pi * cycles_per_sample * np.arange(len(v))
    if modulation == "ssb":
        hilbert = irfft(-1j * rfft(v), len(v))
        return {"": v * np.cos(phase) - hilbert * np.sin(phase)}
    if modulation == "cos+sin" and cycles_per_sample > 0:
        return {"cos": v * np.cos(phase), "sin": v * np.sin(phase)}
    return {"": v * np.cos(phase)}

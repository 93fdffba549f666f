"""A sum of noise shapes."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from sequences.declare import Floats, Quantity
from sequences.filters import COUPLING, filters
from sequences.noise.shapes import Shape, Tabulated, Tone
from sequences.waveform import Waveform

_MOST_BINS = 400_000


@dataclass(frozen=True)
class Spectrum:
    """Everything above `top_hz` is left out: it is what a generator or a clock cannot carry."""

    shapes: tuple[Shape, ...] = ()
    top_hz: float = np.inf
    bottom_hz: float = 0.0  # `powers` leaves out what lies below, for another synthesizer to make

    @classmethod
    def for_qubit(
        cls, shapes: Iterable[Shape], qubit_hz: float, top_hz: float = np.inf
    ) -> Spectrum:
        """Sum the shapes, with any phase noise multiplied up to the qubit's frequency."""
        scaled = (replace(s, qubit_hz=qubit_hz) if isinstance(s, Tabulated) else s for s in shapes)
        return cls(tuple(scaled), top_hz)

    def __bool__(self) -> bool:
        return self.variance > 0

    @property
    def tones(self) -> list[Tone]:
        return [s for s in self.shapes if isinstance(s, Tone) and s.frequency <= self.top_hz]

    @property
    def variance(self) -> float:
        return float(self.variance_below(np.inf))

    def variance_below(self, f_hz: ArrayLike) -> Floats:
        f = np.minimum(f_hz, self.top_hz)
        return sum((s.variance_below(f) for s in self.shapes), np.zeros_like(f))

    def psd(self, f_hz: ArrayLike) -> Floats:
        """Return the density, without the tones."""
        f = np.asarray(f_hz, dtype=float)
        return sum((s.psd(f) for s in self.shapes), np.zeros_like(f)) * (f <= self.top_hz)

    def powers(self, edges_hz: Floats) -> Floats:
        """Return the variance between each edge and the next, without the tones."""
        smooth = replace(self, shapes=tuple(s for s in self.shapes if not isinstance(s, Tone)))
        return np.diff(smooth.variance_below(np.maximum(edges_hz, self.bottom_hz))).clip(0)

    def reach_hz(self) -> float:
        """Return a frequency, good to 10 %, above which lies under a millionth of the variance."""
        grid = np.geomspace(1e-3, 1e12, 400)
        enough = self.variance_below(grid) >= self.variance * (1 - 1e-6)
        return float(min(grid[enough.argmax() if enough.any() else -1], self.top_hz))

    def signals(
        self,
        waveform: Waveform,
        quantity: Quantity,
        band_hz: tuple[float, float] = (0.0, np.inf),
    ) -> Floats:
        """Return the first-order signals (s_x, s_y, s_z) from the part of this noise in a band."""
        # Sixteen bins to a lobe resolve a narrow line, and one and a half still sum a filter
        # exactly. Beyond what that allows, the longest controls lose the top of the band.
        low, duration_s = band_hz[0], waveform.duration_s
        high = min(band_hz[1], self.reach_hz(), low + _MOST_BINS / (1.5 * duration_s))
        if not self or high <= low:
            return np.zeros(3)
        edges = np.linspace(low, high, min(int(16 * (high - low) * duration_s), _MOST_BINS) + 2)
        tones = [t for t in self.tones if low <= t.frequency <= band_hz[1]]
        f = np.append((edges[1:] + edges[:-1]) / 2, [t.frequency for t in tones])
        power = np.append(self.powers(edges), [t.rms**2 for t in tones])
        return COUPLING[quantity] * filters(waveform, f)[quantity] @ power

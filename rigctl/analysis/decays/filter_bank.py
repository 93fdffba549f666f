"""The filters of thousands of sequences, as tables that many of them share.

Sequences of one shape differ only in their length T. Their signal from white noise of unit PSD
below the frequency f is T G(f T), with one function G.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from sequences.declare import Floats
from sequences.filters import signal_area, signal_density
from sequences.waveform import Waveform

_PER_LOBE, _FEWEST_PER_LOBE = 16, 5  # points of a table
# A table goes up to this harmonic of its filter's peak. Beyond, a filter falls as 1/f^2.
_HARMONICS, _FEWEST_HARMONICS = 26.0, 3.5
_MOST_POINTS = 8_000_000  # of all tables together, if the fewest allow it
_SIGMAS = np.linspace(-3.6, 3.6, 13)  # the edges of the cells in which a line is summed
_SHARES = np.diff(ndtr(_SIGMAS))


@dataclass(frozen=True, eq=False)
class FilterBank:
    durations_s: Floats
    tables: Floats  # G of every shape, one after another
    starts: NDArray[np.intp]  # of each sequence's table
    lasts: Floats  # the last index in it
    per_lobe: float

    @classmethod
    def of(
        cls, shapes: Sequence[Waveform], peaks: Floats, which: NDArray[np.intp], durations_s: Floats
    ) -> "FilterBank":
        """Each shape has the length 1, and its filter peaks at f T = `peaks`."""
        room = _MOST_POINTS / (_PER_LOBE * _HARMONICS * np.sum(peaks + 1))
        harmonics = np.clip(room * _HARMONICS, _FEWEST_HARMONICS, _HARMONICS)
        per_lobe = np.clip(room * _PER_LOBE * _HARMONICS / harmonics, _FEWEST_PER_LOBE, _PER_LOBE)
        tables = []
        for shape, peak in zip(shapes, peaks, strict=True):
            middles = (np.arange(per_lobe * harmonics * (peak + 1)) + 0.5) / per_lobe
            below = np.cumsum(signal_density(shape, "dephasing", [1, 2], middles)) / per_lobe
            whole = max(signal_area(shape, "dephasing", [1, 2]), below[-1])
            tables.append(np.concatenate([[0], below, [whole]]))
        sizes = np.array([len(table) for table in tables])
        starts = (np.cumsum(sizes) - sizes)[which]
        return cls(durations_s, np.concatenate(tables), starts, sizes[which] - 2.0, float(per_lobe))

    def below(self, f_hz: Floats) -> Floats:
        """`f_hz` has one row for all sequences, or a row for each."""
        places, last = f_hz * (self.per_lobe * self.durations_s)[:, None], self.lasts[:, None]
        places = np.where(places < last, places.clip(0), last + 1 - last / places.clip(1))
        index = np.minimum(places, last).astype(np.intp)
        low = self.tables[index + self.starts[:, None]]
        high = self.tables[index + self.starts[:, None] + 1]
        return self.durations_s[:, None] * (low + (places - index) * (high - low))

    def of_boxes(self, f_hz: Floats, width: float) -> Floats:
        """Return the signals from a unit of variance, spread over +- width f at each frequency."""
        half_hz = np.maximum(width * f_hz, 0.5 / (self.per_lobe * self.durations_s)[:, None])
        return (self.below(f_hz + half_hz) - self.below(f_hz - half_hz)) / (2 * half_hz)

    def of_line(self, f_hz: float, sigma_hz: float) -> Floats:
        """Return the signals from a Gaussian line of unit variance."""
        sigmas_hz = np.hypot(sigma_hz, 0.4 / (self.per_lobe * self.durations_s))[:, None]
        signals = np.diff(self.below(f_hz + sigmas_hz * _SIGMAS)) @ _SHARES
        return signals / (sigmas_hz[:, 0] * (_SIGMAS[1] - _SIGMAS[0]))

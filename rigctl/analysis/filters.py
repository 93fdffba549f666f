"""Tables of filters: the signal that a unit of PSD makes below each frequency.

With such a table G, the signal from any spectrum is the sum of S(f) dG(f), however narrow the
filter's lobes or the spectrum's lines.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from sequences.declare import Bools, Floats

Density = Callable[[Floats], Floats]  # the signal from a unit of variance at each frequency
_SLOW_STEPS = 8
_SIGMAS = np.linspace(-3.6, 3.6, 13)  # the edges of the cells in which a line is summed
_REACH = 7.0  # sigmas, beyond which a line has 1e-12 of its power
_ALL = slice(None)
# Of a lobe. A table's density is a staircase, which a line this wide feels as a slope.
_NARROWEST_LINE = 1 / 30


@dataclass(frozen=True, eq=False)
class FilterTable:
    edges_hz: Floats
    below: Floats  # the signal from a unit of PSD below each edge
    beyond: float = 0.0  # and above the last, where the filter falls as 1 / f^2

    @classmethod
    def of(cls, density: Density, edges_hz: Floats, whole: float = 0.0) -> "FilterTable":
        """`whole` is the filter's area up to infinity, if its tail is to count."""
        signals = density((edges_hz[1:] + edges_hz[:-1]) / 2) * np.diff(edges_hz)
        return cls(edges_hz, np.cumsum(np.append(0, signals)), max(whole - signals.sum(), 0))


def edges_from_zero(step_hz: float, count: float) -> Floats:
    """Return even edges, whose first steps are cut finely, since slow noise may be steep."""
    even = np.arange(_SLOW_STEPS, max(count, _SLOW_STEPS + 1) + 1)
    return step_hz * np.concatenate([[0], np.geomspace(1e-9, _SLOW_STEPS, 300)[:-1], even])


@dataclass(frozen=True, eq=False)
class Filters:
    """These are the filters of many readings. A reading's table is `gain` G(`scale` f).

    Sequences of one shape and of different lengths T share one G, with T as gain and as scale.
    """

    tables: Sequence[FilterTable]
    which: NDArray[np.intp]  # each reading's table, by number
    scales: Floats
    gains: Floats
    bands_hz: Floats  # shape (readings, 2): where each filter is above half its height
    lobes_hz: Floats  # the narrowest feature of each, which is 1 / T for a sequence

    @classmethod
    def of(cls, tables: Sequence[FilterTable], bands_hz: Floats, lobes_hz: Floats) -> "Filters":
        ones = np.ones(len(tables))
        return cls(tables, np.arange(len(tables)), ones, ones, bands_hz.reshape(-1, 2), lobes_hz)

    @classmethod
    def boxes(cls, bands_hz: Floats) -> "Filters":
        """Return the filters whose signals are the mean PSD in each band."""
        tables = [FilterTable(band_hz, np.array([0.0, 1.0])) for band_hz in bands_hz]
        return cls.of(tables, bands_hz, np.ptp(bands_hz, axis=1))

    @classmethod
    def joined(cls, parts: Sequence["Filters"]) -> "Filters":
        firsts = np.cumsum([0, *(len(part.tables) for part in parts[:-1])])
        return cls(
            [table for part in parts for table in part.tables],
            np.concatenate([part.which + first for part, first in zip(parts, firsts, strict=True)]),
            np.concatenate([part.scales for part in parts]),
            np.concatenate([part.gains for part in parts]),
            np.vstack([part.bands_hz for part in parts]),
            np.concatenate([part.lobes_hz for part in parts]),
        )

    def __getitem__(self, kept: Bools) -> "Filters":
        columns = self.scales, self.gains, self.bands_hz, self.lobes_hz
        return Filters(self.tables, self.which[kept], *(column[kept] for column in columns))

    def below(self, f_hz: Floats, rows: Bools | slice = _ALL) -> Floats:
        """`f_hz` has one row for all these readings, or a row for each."""
        (places, signals), which = self._packed, self.which[rows, None]
        ratios = f_hz * self.scales[rows, None] / self._spans_hz[which, 1]
        folded = np.where(ratios > 1, 2 - 1 / ratios.clip(1), ratios.clip(0))
        return self.gains[rows, None] * np.interp(3 * which + folded, places, signals)

    def between(self, edges_hz: Floats) -> Floats:
        """Return each reading's signal from a unit of PSD between each edge and the next."""
        return np.diff(self.below(edges_hz))

    def of_line(self, f_hz: float, sigma_hz: float = 0.0) -> Floats:
        """Return the signals from a Gaussian line of unit variance, and two rows of their slopes.

        The slopes are with ln f and with ln sigma. The cells are also cut at the edges of each
        filter's band, which makes the sum exact for a box.
        """
        sigmas_hz = np.hypot(sigma_hz, _NARROWEST_LINE * self.lobes_hz)
        low_hz, _, high_hz = self._spans_hz[self.which].T / self.scales
        near = (low_hz - f_hz < _REACH * sigmas_hz) & (f_hz - high_hz < _REACH * sigmas_hz)
        sigmas_hz, signals = sigmas_hz[near], np.zeros((3, len(near)))
        edges_hz = np.sort(np.hstack([f_hz + np.outer(sigmas_hz, _SIGMAS), self.bands_hz[near]]))
        densities = np.diff(self.below(edges_hz, near)) / np.diff(edges_hz).clip(1e-12 * f_hz)
        z = (edges_hz - f_hz) / sigmas_hz[:, None]
        gaussian = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
        signals[:, near] = np.sum(densities * np.diff([ndtr(z), -gaussian, -z * gaussian]), axis=2)
        signals[1:, near] *= [f_hz / sigmas_hz, (sigma_hz / sigmas_hz) ** 2]
        return signals

    @cached_property
    def _spans_hz(self) -> Floats:
        """Each row has a table's first and last edge, and where its filter ends."""
        return np.array(
            [(*t.edges_hz[[0, -1]], np.inf if t.beyond else t.edges_hz[-1]) for t in self.tables]
        )

    @cached_property
    def _packed(self) -> tuple[Floats, Floats]:
        """Lay all tables along one axis, so that one interpolation serves them all.

        Table k runs from 3 k at 0 Hz, through 3 k + 1 at its top, to 3 k + 2 at infinity. The last
        stretch is linear in 1 / f, as the integral of a tail 1 / f^2 is.
        """
        places = [
            3 * number + np.concatenate([[0], table.edges_hz.clip(0) / table.edges_hz[-1], [2]])
            for number, table in enumerate(self.tables)
        ]
        signals = [([0], table.below, [table.below[-1] + table.beyond]) for table in self.tables]
        return np.concatenate(places), np.concatenate([part for row in signals for part in row])

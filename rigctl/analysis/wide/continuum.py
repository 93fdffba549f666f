"""The model that is fitted to readings: a continuum in cells, and narrow lines.

Each band has a free level. Within it the continuum follows a smooth shape, from which each cell may
stray a little, or freely where the readings have shown structure. The shape is a sum of power
laws, bent towards the levels that the bands came out at.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.optimize import nnls

from rigctl.analysis.readings.readings import Readings
from rigctl.analysis.wide.least_squares import Linear, Solution, linearised
from sequences.declare import Bools, Floats

_EXPONENTS = (-2, -1.5, -1, -0.5, 0)
_OCTAVES_BELOW, _OCTAVES_ABOVE = 5, 4  # beyond the bands, for the noise that the tails feel
_FEWEST_CELLS, _MOST_CELLS = 4, 24  # in a band. Between these, there is one for each reading
# A cell strays from the shape by this share. The second holds where each cell has its own reading.
_STRAY, _STRAY_IF_SEEN = 0.1, 0.03
_FREE = 1000.0  # times the shape: the prior of a level that readings fix
_UNSEEN = 1.0  # times the shape: the prior of a level that no reading is keen on
# A reading is keen on a band if this share of its filter's area lies there, or if the filter's own
# band covers half of it.
_KEEN = 0.2
_BOXES = np.array([0.92, 1.54, 2.25])  # half-widths, in sigma, of boxes whose mean is near Gaussian
_NO_WIDTH = 1e-5  # of a tone, over its frequency


@dataclass
class Line:
    frequency_hz: float
    variance: float
    width: float = 0.0  # sigma over the frequency
    known_to: float | None = None  # the error of a variance that was measured by other means
    frequency_error_hz: float = 0.0
    variance_error: float = 0.0
    fixed: bool = False  # its frequency is not fitted


class Model:
    """It holds the fit as it stands. `refit` improves it, and `lines` may be changed between."""

    def __init__(self, readings: Sequence[Readings], edges_hz: Floats) -> None:
        self.readings, self.lines = readings, list[Line]()
        self.filter_bands_hz = np.vstack([own.bands_hz for own in readings])
        self.decays = np.concatenate([[own.decays] * len(own.values) for own in readings])
        slower = edges_hz[0] * 2.0 ** np.arange(-_OCTAVES_BELOW, 0)
        faster = edges_hz[-1] * 2.0 ** np.arange(1, _OCTAVES_ABOVE + 1)
        self.edges_hz = np.concatenate([slower, edges_hz, faster])
        self.asked = slice(_OCTAVES_BELOW, -_OCTAVES_ABOVE)  # among the bands

        counts = np.histogram(self.filter_bands_hz.mean(axis=1), self.edges_hz)[0]
        counts = counts.clip(_FEWEST_CELLS, _MOST_CELLS)
        cuts = [
            np.linspace(*band, n + 1)[1:]
            for band, n in zip(pairwise(self.edges_hz), counts, strict=True)
        ]
        cell_edges_hz = np.concatenate([self.edges_hz[:1], *cuts])
        self.f_hz = np.sqrt(cell_edges_hz[1:] * cell_edges_hz[:-1])
        self.in_band = np.repeat(np.eye(len(counts)), counts, axis=0)  # shape (cells, bands)
        self.means = self.in_band.T * np.diff(cell_edges_hz) / np.diff(self.edges_hz)[:, None]

        # The first cell takes all below it, and the last all above.
        whole = np.concatenate([own.whole for own in readings])
        inner = self._below(cell_edges_hz[1:-1])
        self.response = np.diff(inner, prepend=0, append=np.maximum(whole, inner[:, -1])[:, None])
        low_hz, high_hz = self.filter_bands_hz.T[..., None]
        overlap_hz = np.minimum(high_hz, self.edges_hz[1:]) - np.maximum(low_hz, self.edges_hz[:-1])
        shares = self.response @ self.in_band / whole[:, None]
        self.keen = (shares > _KEEN) & (overlap_hz > 0) | (overlap_hz > np.diff(self.edges_hz) / 2)

        self._usual = self.in_band @ np.where(counts > _FEWEST_CELLS, _STRAY_IF_SEEN, _STRAY)
        self.strays = np.zeros_like(self.f_hz)  # beyond the usual, in units of PSD
        self.psd = self.shape = self.power_laws = np.zeros_like(self.f_hz)
        self.covariance = np.zeros((len(self.f_hz),) * 2)
        self.linear = linearised(readings, *np.zeros((2, len(whole))))
        self.refit(6)

    @property
    def seen(self) -> Bools:
        """Say of each band whether a reading that has not decayed is keen on it."""
        return (self.keen & ~self.saturated[:, None]).any(axis=0)

    @property
    def saturated(self) -> Bools:
        """Say of each reading whether the continuum leaves it under a seventh of its coherence."""
        return self.decays & (self.response @ self.psd > 1.0)

    def response_to(self, f_hz: Floats, width: float = 0.0) -> Floats:
        """Return each reading's signal from a line of unit variance at each frequency."""
        halves = width * _BOXES if width else [_NO_WIDTH]
        boxes = [
            (self._below(f_hz * (1 + h)) - self._below(f_hz * (1 - h))) / (2 * h * f_hz)
            for h in halves
        ]
        return np.mean(boxes, axis=0)

    def refit(self, steps: int = 3) -> None:
        for _ in range(steps):
            self._reshape()
            solution, cells = self.solve(self.lines), self._prior()
            own = slice(cells.shape[1])
            self.psd = self.shape + cells @ solution.values[own]
            self.covariance = cells @ solution.covariance[own, own] @ cells.T
            for place, line in enumerate(self.lines, own.stop):
                scale = self._line_scale(line)
                if not line.known_to:
                    line.variance = max(scale * solution.values[place], 1e-3 * line.variance)
                    line.variance_error = scale * np.sqrt(solution.covariance[place, place])
            tones = self._line_columns(self.lines) @ [line.variance for line in self.lines]
            # A periodogram's error goes as its value, and one that came out low is no surer for it.
            smooth = self.response @ self.psd
            blend = np.maximum(smooth, (smooth + self.response @ self.power_laws) / 2)
            self.linear = linearised(self.readings, np.where(self.decays, smooth, blend), tones)

    def widen_errors(self, factor: float) -> None:
        self.covariance = self.covariance * factor**2
        for line in self.lines:
            line.variance_error *= factor
            line.frequency_error_hz *= 1 if line.fixed else factor

    def solve(self, lines: Sequence[Line]) -> Solution:
        """Solve for the continuum and these lines, about the present model."""
        columns = self._line_columns(lines)
        known = [line.variance if line.known_to else 0.0 for line in lines]
        scales = [self._line_scale(line) for line in lines]
        design = np.hstack([self.response @ self._prior(), columns * scales])
        data = self.linear.signals - self.response @ self.shape - columns @ known
        return Solution(self.linear.whitened(design), self.linear.whitened(data))

    def _below(self, f_hz: Floats) -> Floats:
        return np.vstack([own.below(f_hz) for own in self.readings])

    def _line_scale(self, line: Line) -> float:
        return line.known_to or _FREE * line.variance

    def _line_columns(self, lines: Sequence[Line]) -> Floats:
        columns = np.zeros((len(self.decays), len(lines)))
        for column, line in zip(columns.T, lines, strict=True):
            column[:] = self.response_to(np.array([line.frequency_hz]), line.width)[:, 0]
            if line.known_to:  # the readings that found it have had it taken out
                column *= self.decays
        return columns

    def _prior(self) -> Floats:
        """Return the change in each cell that each unit of the prior makes."""
        levels = self.in_band * self.shape[:, None] * np.where(self.seen, _FREE, _UNSEEN)
        return np.hstack([levels, np.diag(np.hypot(self._usual * self.shape, self.strays))])

    def _reshape(self) -> None:
        self.power_laws = _power_laws(
            self.linear, self.response, self.f_hz, self._line_columns(self.lines)
        )
        ratios = np.ones(len(self.means))
        if self.psd.any():
            smooth = self.means @ self.power_laws
            variances = np.sum(self.means @ self.covariance * self.means, axis=1) / smooth**2
            ratios = (self.means @ self.psd / smooth - 1) / (1 + 4 * variances) + 1
            ratios = np.maximum(ratios, np.sqrt(variances).clip(1e-3, 1))
        middles = np.log(self.edges_hz[1:] * self.edges_hz[:-1]) / 2
        bend = (
            np.interp(np.log(self.f_hz), middles[self.seen], np.log(ratios[self.seen]))
            if self.seen.any()
            else 0.0
        )
        self.shape = self.power_laws * np.exp(bend)


def _power_laws(linear: Linear, response: Floats, f_hz: Floats, lines: Floats) -> Floats:
    """Fit a sum of power laws. It is never less than the white noise that would just be seen."""
    laws = f_hz[:, None] ** np.array(_EXPONENTS, dtype=float)
    design = linear.whitened(np.hstack([response @ laws, lines]))
    norms = np.linalg.norm(design, axis=0).clip(1e-300)
    sizes = nnls(design / norms, linear.whitened(linear.signals), maxiter=1000)[0] / norms
    return laws @ sizes[: len(_EXPONENTS)] + 1 / norms[len(_EXPONENTS) - 1]

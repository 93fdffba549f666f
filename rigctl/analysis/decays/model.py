"""A spectrum that is fitted to the coherences themselves: a smooth continuum, and lines.

The logarithm of the continuum is free at three knots in each octave, and a prior keeps it from
bending without need. No logarithm of a coherence is ever taken. So a point that has decayed to
nothing only rules out too little noise: it is a bound.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import j0

from rigctl.analysis.readings.curves import Points
from sequences.declare import Floats

_KNOTS, _CELLS = 3, 12  # in an octave
_OCTAVES_BELOW, _OCTAVES_ABOVE = 5, 5  # beyond the peaks of the filters
_SLOPE, _SLOPE_SPREAD = -1.0, 6.0  # a loose prior on d ln S / d ln f between two knots
_STATIC_SPREAD = 12.0  # of the log of all noise below the first knot, which a Ramsey curve feels
_HEIGHT_SPREAD, _HEIGHTS = 0.15, (0.1, 1.1)
_MOST_STEPS = 60
NARROWEST, WIDEST = 1e-5, 0.3  # sigma of a line, over its frequency


class Grid:
    """These are the cells of the continuum, and each point's signal from each."""

    def __init__(self, points: Points, span_hz: tuple[float, float]) -> None:
        low_hz = min(span_hz[0], 1 / points.durations_s.max()) / 2**_OCTAVES_BELOW
        octaves = int(np.ceil(np.log2(span_hz[1] / low_hz))) + _OCTAVES_ABOVE
        self.edges_hz = np.append(0, low_hz * 2 ** (np.arange(_CELLS * octaves + 1) / _CELLS))
        self.f_hz = self.edges_hz[1:] / 2 ** (0.5 / _CELLS)
        self.knots_hz = low_hz * 2 ** (np.arange(_KNOTS * octaves + 1) / _KNOTS)
        # The first cell reaches down to zero, and has a knot of its own. The last has no end.
        rows = np.eye(len(self.knots_hz))
        hats = [np.interp(np.log(self.f_hz), np.log(self.knots_hz), row) for row in rows]
        self.hats = np.column_stack([np.arange(len(self.f_hz)) == 0, *hats])
        self.hats[0, 1] = 0
        self.response = np.diff(points.filters.below(np.append(self.edges_hz[:-1], 1e30)))


@dataclass(frozen=True, eq=False)
class Model:
    """`values` holds its parameters, in three parts.

    First come the logs of the PSD at the knots, and then any heights from which the curves start.
    Last, each line has the logs of its frequency, its variance, and its sigma over its frequency.
    """

    points: Points
    grid: Grid
    values: Floats
    bend: float = 0.15  # the prior's spread of a second difference between knots
    heights: NDArray[np.intp] | None = None  # each point's height, by number. None starts all at 1
    tones: tuple[bool, ...] = ()  # for each line, whether its amplitude is steady

    @classmethod
    def first(cls, points: Points, grid: Grid) -> "Model":
        """Return the power law that fits best."""
        scale = np.log(1 / (np.pi**2 * np.median(points.durations_s)))
        middle_hz = np.median(np.maximum(points.peaks_hz, 0.3 / points.durations_s))
        x = np.log(np.append(grid.knots_hz[0], grid.knots_hz) / middle_hz)
        laws = [scale + level + slope * x for level in range(-9, 8) for slope in (0, -1, -2)]
        return min((cls(points, grid, law) for law in laws), key=lambda own: own.chi_squared)

    @property
    def knots(self) -> int:
        return self.grid.hats.shape[1]

    @property
    def first_line(self) -> int:
        return len(self.values) - 3 * len(self.tones)

    @property
    def lines(self) -> Floats:
        """Each row has the frequency, the variance, and sigma over the frequency."""
        return np.exp(self.values[self.first_line :].reshape(-1, 3))

    @cached_property
    def psd(self) -> Floats:
        return np.exp((self.grid.hats @ self.values[: self.knots]).clip(-200, 200))

    @cached_property
    def starts(self) -> Floats:
        """This is each point's coherence with no dephasing."""
        rate = max(self.points.relaxation[0], 0)
        height = 1 if self.heights is None else self.values[self.knots + self.heights]
        return height * np.exp(-rate * self.points.durations_s / 2)

    @cached_property
    def smooth(self) -> Floats:
        return self.starts * np.exp(-2 * self.grid.response @ self.psd)

    @cached_property
    def factors(self) -> list[Floats]:
        return [self.factor(line, tone) for line, tone in zip(self.lines, self.tones, strict=True)]

    @cached_property
    def coherence(self) -> Floats:
        return self.smooth * np.prod(self.factors, axis=0)

    @cached_property
    def pulls(self) -> Floats:
        return (self.points.coherence - self.coherence) / self.points.errors

    @property
    def chi_squared(self) -> float:
        return float(self.pulls @ self.pulls)

    @cached_property
    def cost(self) -> float:
        matrix, expected = self._prior
        return self.chi_squared + float(np.sum((matrix @ self.values - expected) ** 2))

    def factor(self, line: Floats, is_tone: bool) -> Floats:
        """Return what a line leaves of each coherence. A tone turns a locked spin by 2 sqrt(s)."""
        f_hz, variance, width = line
        sigma_hz = 0 if is_tone else width * f_hz
        signals = variance * self.points.filters.of_line(f_hz, sigma_hz).clip(0)
        if not is_tone:
            return np.exp(-2 * signals)
        is_lock = np.isnan(self.points.pulses)
        return np.where(is_lock, np.cos(2 * np.sqrt(signals)), j0(np.sqrt(8 * signals)))

    @cached_property
    def jacobian(self) -> Floats:
        """Return the change of each coherence with each parameter, in its errors."""
        columns = [
            -2
            * self.coherence[:, None]
            * (self.grid.response @ (self.psd[:, None] * self.grid.hats))
        ]
        if self.heights is not None:
            own = self.heights[:, None] == np.arange(self.first_line - self.knots)
            columns.append(own * (self.coherence / self.values[self.knots + self.heights])[:, None])
        for place, (line, tone) in enumerate(zip(self.lines, self.tones, strict=True)):
            rest = self.smooth * np.prod(self.factors[:place] + self.factors[place + 1 :], axis=0)
            for step in np.diag([1e-6, 1e-4, 1e-3]):
                change = self.factor(line * np.exp(step), tone) - self.factors[place]
                columns.append((rest * change / step.sum())[:, None])
        return np.hstack(columns) / self.points.errors[:, None]

    @cached_property
    def curvature(self) -> Floats:
        return self.jacobian.T @ self.jacobian + self._prior[0].T @ self._prior[0]

    @cached_property
    def covariance(self) -> Floats:
        scale = np.diag(self.curvature) ** -0.5
        scaled = self.curvature * np.outer(scale, scale) + 1e-13 * np.eye(len(scale))
        return np.linalg.inv(scaled) * np.outer(scale, scale)

    @property
    def improbability(self) -> float:
        """This is -2 ln of the evidence for its `bend`, up to a constant."""
        prior = self._prior[0].T @ self._prior[0] + 1e-6 * np.eye(len(self.values))
        return self.cost + float(np.linalg.slogdet(self.curvature)[1] - np.linalg.slogdet(prior)[1])

    def fitted(self, steps: int = _MOST_STEPS) -> "Model":
        """Take Levenberg-Marquardt steps. SciPy's would factor the whole Jacobian at each."""
        model, damping = self, 1e-2
        for _ in range(steps):
            matrix, expected = model._prior
            downhill = model.jacobian.T @ model.pulls - matrix.T @ (
                matrix @ model.values - expected
            )
            while damping < 1e12:
                step = np.linalg.solve(model.curvature + damping * np.eye(len(downhill)), downhill)
                values = model.values + step / max(np.abs(step).max() / 2, 1)
                heights = values[model.knots : model.first_line]
                heights[:] = heights.clip(*_HEIGHTS)
                widths = values[model.first_line + 2 :: 3]
                widths[:] = widths.clip(np.log(NARROWEST), np.log(WIDEST))
                if (trial := replace(model, values=values)).cost < model.cost:
                    break
                damping = 8 * max(damping, 1e-2)
            else:
                break
            gain, model, damping = model.cost - trial.cost, trial, damping / 6
            if gain < 0.02:
                break
        return model

    @cached_property
    def _prior(self) -> tuple[Floats, Floats]:
        """Return a matrix, and what it should make of the parameters to within one."""
        every, step = np.eye(len(self.values)), np.log(2) / _KNOTS
        knots, heights = every[1 : self.knots], every[self.knots : self.first_line]
        parts = [
            (np.diff(knots, 2, axis=0), 0, self.bend),
            (np.diff(knots, axis=0), _SLOPE * step, _SLOPE_SPREAD * step),
            (every[:1] - every[1:2], 0, _STATIC_SPREAD),
            (heights, 1, _HEIGHT_SPREAD),
            (every[self.first_line + 2 :: 3], np.log(0.01), 4.0),
        ]
        matrix = np.vstack([rows / spread for rows, _, spread in parts])
        matrix = np.vstack([matrix, 1e-3 * every[self.first_line :], 1e-3 * every[:2]])
        expected = np.concatenate(
            [np.full(len(rows), mean / spread) for rows, mean, spread in parts]
        )
        return matrix, np.append(expected, np.zeros(len(matrix) - len(expected)))

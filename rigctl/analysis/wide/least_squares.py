"""One linear step of the inversion: readings made linear about a model, and solved with a prior."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve, cholesky, solve_triangular

from rigctl.analysis.readings.readings import Readings
from sequences.declare import Floats

_REACH = 3.0  # errors from a reading, within which it is made linear
_DEAD = 1e-7  # a coherence that is as good as none
# A tone's signal t leaves J0(sqrt(8 t)) of a pulse train's coherence, and 2 exp(-t) - 1 of a swept
# lock's. Both begin as exp(-2 t - t^2), and noise in a narrow line as exp(-2 t). They part by about
# this times t^2, until t reaches _STRONG_TONE.
_TONE_DOUBT, _STRONG_TONE = 0.35, 1.2


@dataclass(frozen=True, eq=False)
class Linear:
    """These are all the readings as signals s, with the means to make their errors one."""

    signals: Floats
    errors: Floats
    factors: Sequence[tuple[slice, Floats]]  # Cholesky factors of the correlated stretches

    def whitened(self, columns: Floats) -> Floats:
        scaled = (columns.T / self.errors).T
        for rows, factor in self.factors:
            scaled[rows] = solve_triangular(factor, scaled[rows], lower=True, check_finite=False)
        return scaled


def linearised(readings: Sequence[Readings], smooth: Floats, tones: Floats) -> Linear:
    """The model gives each reading a signal from the continuum, and one from the lines.

    A coherence c near c0 = exp(-2 s0) stands for the signal s0 + (c0 - c) / (2 c0). So one that has
    decayed loses its weight once the model has decayed too: it is a bound.
    """
    signals, errors, factors, start = [], [], [], 0
    for own in readings:
        rows = slice(start, start := start + len(own.values))
        continuum, tone = smooth[rows].clip(0), tones[rows].clip(0)
        extra = np.minimum(tone, _STRONG_TONE) ** 2
        model = np.exp(-2 * (continuum + tone) - extra) if own.decays else continuum + tone
        stated = np.sqrt(own.variances) * own.scatter(model) / own.scatter(own.values)
        error, signal = stated, own.values
        if own.decays:
            error = np.hypot(stated, _TONE_DOUBT * extra * np.exp(-2 * continuum))
            # Far from the reading, the straight line would send the next model further still.
            most = np.maximum(own.values + _REACH * error, error)
            near = np.clip(model, own.values - _REACH * error, most).clip(_DEAD, 1)
            signal = (1 - own.values / near - np.log(near) - extra) / 2
        if own.covariance.ndim == 2:
            shares = stated / error / np.sqrt(own.variances)
            correlation = own.covariance * np.outer(shares, shares)
            np.fill_diagonal(correlation, 1 + 1e-9)
            factors.append((rows, cholesky(correlation, lower=True)))
        signals.append(signal)
        errors.append(error / (2 * near) if own.decays else error)
    return Linear(np.concatenate(signals), np.concatenate(errors), factors)


@dataclass(frozen=True, eq=False)
class Solution:
    """It solves design @ u = data. Each row has an error of one, and each u a prior of 0 +- 1."""

    design: Floats
    data: Floats

    @cached_property
    def covariance(self) -> Floats:
        curvature = self.design.T @ self.design + np.eye(self.design.shape[1])
        scale = np.diag(curvature) ** -0.5
        scaled = curvature * np.outer(scale, scale) + 1e-14 * np.eye(len(scale))
        return cho_solve(cho_factor(scaled), np.diag(scale)) * scale[:, None]

    @cached_property
    def values(self) -> Floats:
        return self.covariance @ (self.design.T @ self.data)

    @cached_property
    def residuals(self) -> Floats:
        return self.data - self.design @ self.values

    def with_each(self, columns: Floats) -> tuple[Floats, Floats]:
        """Return the size and the error that each column would get, if it alone were added."""
        overlaps = self.design.T @ columns
        norms = np.sum(columns**2, axis=0)
        unexplained = norms - np.sum(overlaps * (self.covariance @ overlaps), axis=0)
        unexplained = np.maximum(unexplained, 1e-6 * norms + 1e-300)
        return self.residuals @ columns / unexplained, unexplained**-0.5

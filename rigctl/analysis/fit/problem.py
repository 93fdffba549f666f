"""All the readings of one fit, side by side, and the weights that they get."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from rigctl.analysis.filters import Filters
from rigctl.analysis.readings.readings import Law, Readings
from sequences.declare import Floats


@dataclass(frozen=True, eq=False)
class Weights:
    errors: Floats
    correlated: Sequence[tuple[slice, Floats]]  # rows, and their correlations' Cholesky factor

    def whitened(self, columns: Floats) -> Floats:
        """Return changes of the readings as independent ones, in units of their errors."""
        scaled = (columns.T / self.errors).T
        for rows, factor in self.correlated:
            scaled[rows] = solve_triangular(factor, scaled[rows], lower=True, check_finite=False)
        return scaled


class FitProblem:
    """Each array has a row for each reading."""

    def __init__(self, readings: Sequence[Readings], cell_edges_hz: Floats) -> None:
        self.readings = readings
        self.values = np.concatenate([part.values for part in readings])
        self.laws = np.concatenate([part.laws for part in readings])
        self.decays = self.laws >= Law.PULSES
        self.parts = [part for part in readings for _ in part.values]
        self.flags = [
            flags for part in readings for flags in part.flags or [frozenset()] * len(part.values)
        ]
        self.bands_hz = np.vstack([part.filters.bands_hz for part in readings])
        self.response = np.vstack([part.filters.between(cell_edges_hz) for part in readings])
        self.line_filters = Filters.joined([part.line_filters or part.filters for part in readings])
        numbers = [np.full(len(p.values), -1) if p.curves is None else p.curves for p in readings]
        curves = np.concatenate(numbers)
        self.in_curve = (curves[:, None] == np.arange(curves.max() + 1)).astype(float)

    def weights(self, expected: Floats, law_errors: Floats) -> Weights:
        """Return the errors that the readings have, if their true values are the expected ones."""
        errors, correlated, start = [], [], 0
        for part in self.readings:
            rows = slice(start, start := start + len(part.values))
            factors = part.scatter(expected[rows]) / part.scatter(part.values)
            if part.covariance.ndim == 1:
                errors.append(np.hypot(factors * part.errors, law_errors[rows]))
            else:
                scaled = (part.covariance - part.shared) * np.outer(factors, factors) + part.shared
                errors.append(np.sqrt(np.diag(scaled) + law_errors[rows] ** 2))
                correlation = scaled / np.outer(errors[-1], errors[-1])
                np.fill_diagonal(correlation, 1 + 1e-9)
                correlated.append((rows, cholesky(correlation, lower=True)))
        return Weights(np.concatenate(errors), correlated)

    def misses(self, expected: Floats) -> tuple[Floats, Floats]:
        """Return how far each value lies above the expected one, and how fast that gap closes.

        A value v whose error is a factor misses e by v ln(v / e), which near e is v - e.
        """
        values = self.values if expected.ndim == 1 else self.values[:, None]
        is_factor = self.laws == Law.LOGARITHMIC
        misses, rates = values - expected, np.ones_like(expected)
        rates[is_factor] = values[is_factor] / expected[is_factor].clip(1e-200)
        misses[is_factor] = values[is_factor] * np.log(rates[is_factor])
        return misses, rates

"""The last step of a fit, which gives each band a level of its own, and the bands' flags.

A smooth continuum is always positive, and leans on its neighbours. Both would make a band look
surer than it is. A free level, fitted to first order about the smooth model, has neither fault.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.special import chdtrc

from rigctl.analysis.checks.flags import causes_among, in_order
from rigctl.analysis.fit.line_finder import sizes_if_added
from rigctl.analysis.fit.model import SATURATED_SIGNAL, SpectrumModel, inverse
from sequences.declare import Bools, Floats

_COVERING_SHARE = 0.2  # of a filter's area, with which it covers a band that it only touches
_FLAG_SHARE = 0.25  # a band takes the flags of this share of the readings that cover it
# The prior of a level, in the errors that it would have with all else known. It takes 2 % off the
# error of a band that the filters resolve, and keeps finite that of a band that they do not.
_FREE_SIGMAS = 5.0
_LEAST_COHERENCE = 0.02  # below it, small faults of the readout matter more than the errors
_DISAGREEMENT_SIGMAS = 3.5  # chance reaches this in one survey of 500
_MISFIT, _MISFIT_CHANCE = 2.5, 1e-4  # a band's reduced chi-squared must pass both


@dataclass(frozen=True, eq=False)
class Levels:
    """The parameters are the model's, and then the share by which each band lies above it."""

    model: SpectrumModel
    in_band: Bools  # shape (cells, bands)
    covers: Bools  # shape (readings, bands)
    jacobian: Floats
    covariance: Floats
    step: Floats  # from the model
    expected: Floats
    freedom: float

    @property
    def pulls(self) -> Floats:
        return self.model.pulls - self.jacobian @ self.step

    @property
    def chi_squared(self) -> float:
        return float(self.pulls @ self.pulls)


def free_levels(model: SpectrumModel) -> Levels:
    problem, edges_hz, f_hz = model.problem, model.continuum.band_edges_hz, model.continuum.f_hz
    in_band = (edges_hz[:-1] < f_hz[:, None]) & (f_hz[:, None] < edges_hz[1:])
    low_hz, high_hz = problem.bands_hz.T[..., None]
    overlaps_hz = np.minimum(high_hz, edges_hz[1:]) - np.maximum(low_hz, edges_hz[:-1])
    shares = problem.response @ in_band / problem.response.sum(axis=1, keepdims=True)
    covers = (shares > _COVERING_SHARE) & (overlaps_hz > 0) | (overlaps_hz > np.diff(edges_hz) / 2)
    covers &= low_hz > 0  # a filter that reaches 0 Hz cannot place the noise that it feels

    slopes = model.sensitivity()[:, None] * (problem.response @ (in_band * model.psd[:, None]))
    columns = model.weights.whitened(slopes)
    # A measured level is as good as free. Any other may be off by all of itself.
    is_measured = covers[~_has_decayed(model, model.expected)].any(axis=0)
    errors_alone = np.linalg.norm(columns, axis=0).clip(1e-100) ** -1
    spreads = np.where(is_measured, _FREE_SIGMAS * errors_alone, 1)
    jacobian = np.hstack([model.jacobian, columns])
    prior = block_diag(model.prior[1], np.diag(spreads**-2))
    covariance = inverse(jacobian.T @ jacobian + prior)
    step = covariance[:, len(model.parameters) :] @ (columns.T @ model.pulls)
    expected = model.expected + np.hstack([model.slopes, slopes]) @ step
    freedom = len(expected) - len(step) + float(np.sum(covariance * prior))
    return Levels(model, in_band, covers, jacobian, covariance, step, expected, freedom)


def _has_decayed(model: SpectrumModel, coherence: Floats) -> Bools:
    """Say which readings are mere bounds: the noise leaves them under three errors of coherence."""
    least = np.clip(3 * model.weights.errors, _LEAST_COHERENCE, np.exp(-2 * SATURATED_SIGNAL))
    return model.problem.decays & (np.abs(coherence) < least)


def band_flags(levels: Levels, is_negative: Bools) -> Iterator[tuple[str, ...]]:
    model, problem = levels.model, levels.model.problem
    is_live, is_bound = ~_has_decayed(model, model.expected), _has_decayed(model, model.smooth)
    # Where no other reading sees past a bound, any amount of noise could hide.
    low_hz, high_hz = problem.bands_hz[~is_bound & (problem.bands_hz[:, 0] > 0)].T
    blind_hz = [
        f_hz
        for f_hz in problem.bands_hz[is_bound & levels.covers.any(axis=1)].mean(axis=1)
        if not np.any((low_hz < f_hz) & (f_hz < high_hz))
    ]
    is_blind = np.histogram(blind_hz, model.continuum.band_edges_hz)[0] > 0
    for band, covering in enumerate(levels.covers.T):
        raised = [problem.flags[reading] for reading in np.flatnonzero(covering)]
        counts = Counter(name for names in raised for name in names)
        flags = {name for name, count in counts.items() if count >= _FLAG_SHARE * len(raised)}
        chi_squared, freedom = float(np.sum(levels.pulls[covering] ** 2)), len(raised)
        if not raised:
            flags.add("unresolved")
        elif is_blind[band] or not is_live[covering].any():
            flags.add("saturated")
        elif _methods_disagree(levels, band):
            flags.add("disagreement")
        elif chi_squared > _MISFIT * freedom and chdtrc(freedom, chi_squared) < _MISFIT_CHANCE:
            flags.add("misfit")
        yield in_order(causes_among(flags or ({"negative"} if is_negative[band] else set())))


def _methods_disagree(levels: Levels, band: int) -> bool:
    """Would the fit gain much, if one method alone could read this band higher or lower?"""
    model, covering = levels.model, levels.covers[:, band]
    methods = np.array([part.method for part in model.problem.parts])
    if len(names := np.unique(methods[covering])) < 2:
        return False
    changes = model.sensitivity() * (model.problem.response @ model.psd) * covering
    columns = model.weights.whitened(changes[:, None] * (methods[:, None] == names))
    sizes, errors = sizes_if_added(levels.jacobian, levels.covariance, levels.pulls, columns)
    return bool(np.abs(sizes / errors).max() > _DISAGREEMENT_SIGMAS)

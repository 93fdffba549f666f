"""Regularised least squares on segments of frequency, for `bayes` and `nnls`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.linalg import block_diag

from rigctl.analysis.estimate import Fit, Point
from rigctl.analysis.signals.channels import Channel
from rigctl.analysis.signals.signals import Signals
from sequences.declare import QUANTITIES, Floats

_STRENGTHS = np.geomspace(1e-3, 1e2, 31)  # from no prior to speak of, to one of 1 %
_WIDE = 30.0  # times the typical level, which leaves room for a tall spur
_WIDENINGS = 2  # more would tighten the rows that the data say little of, and so flatten weak spurs
_RIDGE = 1e-10  # keeps a segment that nothing measures finite, with a vast error


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """For one spectrum, `design @ psd = data`, both whitened, with the PSD in units of `scale`."""

    edges_hz: Floats
    scale: float
    design: Floats
    data: Floats
    whiten: Floats


@dataclass(frozen=True, eq=False)
class Prior:
    """It adds |strength * penalty @ (psd - mean)|^2 to chi-squared."""

    penalty: Floats
    mean: float
    strength: float

    def precision(self) -> Floats:
        size = self.penalty.shape[1]
        return self.strength**2 * self.penalty.T @ self.penalty + _RIDGE * np.eye(size)


def pose(signals: Signals, indices: list[int], edges_hz: Floats, scale: float) -> LeastSquares:
    channels = [signals.channels[i] for i in indices]
    response = np.array([channel.between(edges_hz) for channel in channels])
    # Heavy tails reach past the last segment. The spectrum is taken to go on there unchanged.
    for row, channel in zip(response, channels, strict=True):
        if channel.control.needs.tails_count:
            row[-1] += max(channel.whole - channel.between(np.array([0, edges_hz[-1]]))[0], 0)
        if channel.control.needs.reaches_below:
            row[0] += channel.between(np.array([0, edges_hz[0]]))[0]
    whiten = whitening(signals.covariance[np.ix_(indices, indices)])
    design, data = whiten @ response * scale, whiten @ signals.values[indices]
    return LeastSquares(edges_hz, scale, design, data, whiten)


def whitening(covariance: Floats) -> Floats:
    """Return W with W C W^T = 1. A Cholesky factor would fail where two filters nearly coincide."""
    errors = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / np.outer(errors, errors))
    return (vectors / np.sqrt(values.clip(1e-6))).T / errors


def typical_level(signals: Signals, indices: Sequence[int]) -> tuple[float, float]:
    """Return the mean eigenestimate, and a scale that stays positive even if that does not."""
    areas = np.array([signals.area(signals.channels[i]) for i in indices])
    mean = float(np.mean(signals.values[list(indices)] / areas))
    errors = np.sqrt(np.diag(signals.covariance))[list(indices)] / areas
    return mean, max(mean, float(np.median(errors)))


def solve(problem: LeastSquares, prior: Prior) -> tuple[Floats, Floats]:
    """Return the posterior mean and covariance."""
    precision = problem.design.T @ problem.design + prior.precision()
    covariance = np.asarray(np.linalg.inv(precision), dtype=float)
    residual = problem.data - problem.design.sum(axis=1) * prior.mean
    return prior.mean + covariance @ problem.design.T @ residual, covariance


def likeliest_prior(problem: LeastSquares, penalty: Floats, mean: float) -> Prior:
    """Return the strength under which the data are most probable."""

    def evidence(prior: Prior) -> float:
        psd, covariance = solve(problem, prior)
        residual, departure = problem.design @ psd - problem.data, psd - mean
        misfit = residual @ residual + departure @ prior.precision() @ departure
        volume = np.linalg.slogdet(covariance)[1] + 2 * len(penalty) * np.log(prior.strength)
        return float(volume - misfit)

    return max((Prior(penalty, mean, strength) for strength in _STRENGTHS), key=evidence)


def widened(problem: LeastSquares, prior: Prior) -> Prior:
    """Loosen each row of a prior as far as the data ask, so that it cannot erase a spur.

    The likeliest prior suits the many smooth segments, and would flatten a rare peak. So each row
    gets a variance of its own: the mean square of its departure under the posterior, or the
    prior's if that is larger. These steps of expectation and maximisation start from a wide prior,
    since a narrow one would never let a peak show.
    """
    variances = np.full(len(prior.penalty), max(_WIDE**2, prior.strength**-2))
    for _ in range(_WIDENINGS):
        wide = Prior(prior.penalty / np.sqrt(variances)[:, None], prior.mean, 1.0)
        psd, covariance = solve(problem, wide)
        spread = np.einsum("ij,ij->i", prior.penalty @ covariance, prior.penalty)
        departures = prior.penalty @ (psd - prior.mean)
        variances = np.maximum(departures**2 + spread, prior.strength**-2)
    return replace(prior, penalty=prior.penalty / (prior.strength * np.sqrt(variances)[:, None]))


def cells(channels: Sequence[Channel], closest_hz: float = 0.0) -> Floats:
    """Return edges halfway between the channels' frequencies, and at the ends of their bands."""
    kept: list[float] = []
    for f in sorted({channel.control.frequency_hz for channel in channels}):
        if not kept or f - kept[-1] > closest_hz:
            kept.append(f)
    low = min(channel.control.band_hz[0] for channel in channels)
    high = max(channel.control.band_hz[1] for channel in channels)
    return np.array([low, *((a + b) / 2 for a, b in pairwise(kept)), high])


Solver = Callable[[Signals, list[int]], tuple[LeastSquares, Prior, Floats, str]]
"""From the channels of one quantity to its problem, prior, scaled PSD and a note."""


def fit_segments(signals: Signals, solver: Solver) -> Fit:
    points, psd, weights, undecided, notes = [], [], [], [], []
    for quantity in QUANTITIES:
        if indices := [i for i, c in enumerate(signals.channels) if c.quantity == quantity]:
            problem, prior, solution, note = solver(signals, indices)
            covariance = solve(problem, prior)[1]
            gain = np.zeros((len(solution), len(signals.channels)))
            gain[:, indices] = problem.scale * covariance @ problem.design.T @ problem.whiten
            bands = pairwise(problem.edges_hz.tolist())
            points += [Point(quantity, None, (a + b) / 2, (a, b)) for a, b in bands]
            psd.append(problem.scale * solution)
            weights.append(gain)
            undecided.append(problem.scale**2 * covariance @ prior.precision() @ covariance)
            notes.append(f"{quantity.capitalize()}: {len(solution)} segments, {note}.")
    return Fit(
        points, np.concatenate(psd), np.vstack(weights), block_diag(*undecided), True, tuple(notes)
    )

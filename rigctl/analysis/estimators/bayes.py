"""A prior from the coarse stage, updated by the fine one.

Both steps are Gaussian, so they are taken as one least-squares problem with the same result.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rigctl.analysis.estimate import FINER_BY, Fit, Unsuited, half_width_hz
from rigctl.analysis.estimators import inversion
from rigctl.analysis.estimators.inversion import LeastSquares, Prior
from rigctl.analysis.signals.channels import Channel
from rigctl.analysis.signals.signals import Signals
from rigctl.model.measurements import controls_in
from sequences.declare import Floats


def bayes(signals: Signals) -> Fit:
    # The plan decides, so that a fine stage with no data yet leaves the prior standing.
    widths = [half_width_hz(m.control) for m in controls_in(signals.experiment.measurements)]
    if max(widths) < FINER_BY * min(widths):
        raise Unsuited("it needs a coarse stage and a fine one with narrower bands")
    return inversion.fit_segments(signals, _solve)


def _solve(signals: Signals, indices: list[int]) -> tuple[LeastSquares, Prior, Floats, str]:
    options = signals.experiment.plan.analysis
    widest = max(half_width_hz(signals.channels[i].control) for i in indices)
    is_coarse = {i: FINER_BY * half_width_hz(signals.channels[i].control) > widest for i in indices}
    coarse = [signals.channels[i] for i in indices if is_coarse[i]]
    fine = [signals.channels[i] for i in indices if not is_coarse[i]]
    edges = np.array(options.segments) if options.segments else _segments(coarse, fine)

    mean, scale = inversion.typical_level(signals, [i for i in indices if is_coarse[i]])
    problem = inversion.pose(signals, indices, edges, scale)
    # A segment with a coarse filter to itself is measured. The others are drawn to the coarse
    # mean, with a prior width of 1 / (sqrt(2) lambda) of it.
    regularised = ~_holds_filter(coarse, edges) | _holds_filter(fine, edges)
    penalty = np.sqrt(2) * np.eye(len(regularised))[regularised]
    if options.regularisation:
        prior = Prior(penalty, mean / scale, options.regularisation)
    else:
        likeliest = inversion.likeliest_prior(problem, penalty, mean / scale)
        prior = inversion.widened(problem, likeliest)
    return problem, prior, inversion.solve(problem, prior)[0], f"lambda = {prior.strength:.2g}"


def _holds_filter(channels: Sequence[Channel], edges_hz: Floats) -> NDArray[np.bool_]:
    return np.histogram([c.control.frequency_hz for c in channels], edges_hz)[0] > 0


def _segments(coarse: Sequence[Channel], fine: Sequence[Channel]) -> Floats:
    """Give each fine filter a segment, and each coarse filter outside their reach."""
    edges = inversion.cells(coarse)
    for cluster in _clusters(fine):
        inner = inversion.cells(cluster)
        # The outer halves of its end bands are too weak to decide a segment.
        margin = half_width_hz(cluster[0].control) / 2
        low, high = (inner[0] + margin if inner[0] > 0 else inner[0]), inner[-1] - margin
        edges = np.r_[edges[edges < low], low, inner[1:-1], high, edges[edges > high]]
    # A remnant of a coarse segment that holds no filter joins its coarse neighbour.
    while True:
        in_coarse, in_fine = _holds_filter(coarse, edges), _holds_filter(fine, edges)
        empty, wide = ~in_coarse & ~in_fine, in_coarse & ~in_fine
        joins = np.flatnonzero((empty[:-1] & wide[1:]) | (wide[:-1] & empty[1:]))
        if not len(joins):
            return edges
        edges = np.delete(edges, joins[0] + 1)


def _clusters(fine: Sequence[Channel]) -> list[list[Channel]]:
    """Return runs of fine filters whose bands overlap."""
    clusters: list[list[Channel]] = []
    for channel in sorted(fine, key=lambda c: c.control.frequency_hz):
        if not clusters or channel.control.band_hz[0] > clusters[-1][-1].control.band_hz[1]:
            clusters.append([])
        clusters[-1].append(channel)
    return clusters

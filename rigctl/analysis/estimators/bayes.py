"""A prior from the coarse stage, updated by the fine one.

Both steps are Gaussian, so they are taken as one least-squares problem with the same result.
"""

from collections.abc import Sequence

import numpy as np

from rigctl.analysis.estimate import Fit, Unsuited
from rigctl.analysis.estimators import inversion
from rigctl.analysis.estimators.inversion import LeastSquares, Prior
from rigctl.analysis.response import Channel
from rigctl.analysis.signals import Signals
from sequences.declare import Floats


def _width(channel: Channel) -> float:
    control = channel.measurement.control
    return control.band_hz[1] - control.frequency_hz


def bayes(signals: Signals) -> Fit:
    # The plan decides, so that a fine stage with no data yet leaves the prior standing.
    controls = [p.control for p in signals.experiment.measurements if p.role == "control"]
    widths = [control.band_hz[1] - control.frequency_hz for control in controls]
    if max(widths) < 1.2 * min(widths):
        raise Unsuited("it needs a coarse stage and a fine one with narrower bands")
    return inversion.fit_segments(signals, _solve)


def _solve(signals: Signals, indices: list[int]) -> tuple[LeastSquares, Prior, Floats, str]:
    options = signals.experiment.plan.analysis
    widest = max(_width(signals.channels[i]) for i in indices)
    is_coarse = {i: 1.2 * _width(signals.channels[i]) > widest for i in indices}
    coarse = [signals.channels[i] for i in indices if is_coarse[i]]
    fine = [signals.channels[i] for i in indices if not is_coarse[i]]
    edges = np.array(options.segments) if options.segments else _segments(coarse, fine)

    mean, scale = inversion.typical_level(signals, [i for i in indices if is_coarse[i]])
    problem = inversion.pose(signals, indices, edges, scale)
    # A segment with a coarse filter to itself is measured. The others lean on the coarse mean.
    regularised = (_filters_per_segment(coarse, edges) == 0) | (
        _filters_per_segment(fine, edges) > 0
    )
    penalty = np.sqrt(2) * np.eye(len(regularised))[regularised]
    if options.regularisation:
        prior = Prior(penalty, mean / scale, options.regularisation)
    else:
        prior = inversion.likeliest_prior(problem, penalty, mean / scale)
    return problem, prior, inversion.solve(problem, prior)[0], f"lambda = {prior.strength:.2g}"


def _filters_per_segment(channels: Sequence[Channel], edges_hz: Floats) -> Floats:
    return np.histogram([c.measurement.control.frequency_hz for c in channels], edges_hz)[0]


def _segments(coarse: Sequence[Channel], fine: Sequence[Channel]) -> Floats:
    """One segment for each fine filter, and one for each coarse filter outside their reach."""
    edges = inversion.cells(coarse)
    for cluster in _clusters(fine):
        inner = inversion.cells(cluster)
        # The outer halves of its end bands are too weak to decide a segment.
        margin = _width(cluster[0]) / 2
        low, high = inner[0] + margin * (inner[0] > 0), inner[-1] - margin
        edges = np.concatenate(
            [edges[edges < low], [low], inner[1:-1], [high], edges[edges > high]]
        )
    # A remnant of a coarse segment that holds no filter joins its coarse neighbour.
    while True:
        in_coarse, in_fine = (
            _filters_per_segment(coarse, edges) > 0,
            _filters_per_segment(fine, edges) > 0,
        )
        empty, wide = ~in_coarse & ~in_fine, in_coarse & ~in_fine
        joins = np.flatnonzero((empty[:-1] & wide[1:]) | (wide[:-1] & empty[1:]))
        if not len(joins):
            return edges
        edges = np.delete(edges, joins[0] + 1)


def _clusters(fine: Sequence[Channel]) -> list[list[Channel]]:
    """Runs of fine filters whose bands overlap."""
    clusters: list[list[Channel]] = []
    for channel in sorted(fine, key=lambda c: c.measurement.control.frequency_hz):
        if (
            not clusters
            or channel.measurement.control.band_hz[0]
            > clusters[-1][-1].measurement.control.band_hz[1]
        ):
            clusters.append([])
        clusters[-1].append(channel)
    return clusters

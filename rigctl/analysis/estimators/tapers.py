"""Estimates that divide a signal by the area of its filter."""

from collections import Counter

import numpy as np

from rigctl.analysis.estimate import Fit, Point, Unsuited
from rigctl.analysis.estimators.spectral_leakage import leaked_signals
from rigctl.analysis.signals.signals import Signals
from sequences.declare import QUANTITIES, Floats

_ADAPTIVE_PASSES = 5  # a fixed number keeps the estimate a smooth function of the signals


def eigen(signals: Signals) -> Fit:
    """Make one point for each centre and order. For pulses, this is the usual estimate."""
    return _weighted(signals, by_order=True)


def multitaper(signals: Signals) -> Fit:
    """Make one point for each centre, from the sum of the filters of all its orders."""
    fit = _weighted(signals, by_order=False)
    if len(fit.points) == len(eigen(signals).points):
        raise Unsuited("it needs a DPSS stage with several orders")
    return fit


def adaptive(signals: Signals) -> Fit:
    """Work as multitaper does, but weigh an order less the more of its signal is from outside."""
    fit = multitaper(signals)
    members = fit.weights != 0
    areas = np.array([signals.area(channel) for channel in signals.channels])
    for _ in range(_ADAPTIVE_PASSES):
        # A level that noise made small or negative must not decide the weights.
        errors = np.sqrt(np.einsum("ij,ij->i", fit.weights @ signals.covariance, fit.weights))
        level = np.maximum(fit.psd, errors) @ members
        trust = level / (level + leaked_signals(signals, fit) / areas)
        fit = _weighted(signals, by_order=False, trust=trust)
    return fit


def _weighted(signals: Signals, by_order: bool, trust: Floats | float = 1.0) -> Fit:
    members: dict[tuple[int, int, float, int], list[int]] = {}
    for index, channel in enumerate(signals.channels):
        control, stage = channel.control, channel.measurement.stage
        centre = QUANTITIES.index(channel.quantity), stage, control.centre_hz
        members.setdefault((*centre, control.order if by_order else 0), []).append(index)
    at_centre = Counter(key[:3] for key in members)

    points, weights = [], np.zeros((len(members), len(signals.channels)))
    for row, (key, indices) in enumerate(sorted(members.items())):
        channel = signals.channels[indices[0]]
        control, shown = channel.control, key[3] if at_centre[key[:3]] > 1 else None
        points.append(Point(channel.quantity, key[1], control.frequency_hz, control.band_hz, shown))
        weights[row, indices] = 1
    weights *= trust
    weights /= (weights @ [signals.area(channel) for channel in signals.channels])[:, None]
    return Fit(points, weights @ signals.values, weights)

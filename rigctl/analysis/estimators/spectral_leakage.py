"""How much of each signal comes from outside its band, judged from the estimate itself."""

import numpy as np

from rigctl.analysis.estimate import Fit
from rigctl.analysis.signals.signals import Signals
from sequences.declare import QUANTITIES, Floats

_CELLS = 400  # a flag needs the leaked signal only roughly, and a live view needs it quickly


def leaked_signals(signals: Signals, fit: Fit) -> Floats:
    """The PSD is interpolated between the points, and taken as zero above the last band."""
    leaked = np.zeros(len(signals.channels))
    for quantity in QUANTITIES:
        indices = [i for i, point in enumerate(fit.points) if point.quantity == quantity]
        if not indices:
            continue
        f, which = np.unique([fit.points[i].frequency_hz for i in indices], return_inverse=True)
        level = (np.bincount(which, fit.psd[indices]) / np.bincount(which)).clip(0)
        edges = np.linspace(0, max(fit.points[i].band_hz[1] for i in indices), _CELLS + 1)
        psd = np.interp((edges[1:] + edges[:-1]) / 2, f, level)
        for index, channel in enumerate(signals.channels):
            if channel.quantity == quantity:
                inside = channel.between(edges.clip(*channel.control.band_hz))
                leaked[index] = (channel.between(edges) - inside) @ psd
    return leaked


def dominated(signals: Signals, fit: Fit, errors: Floats) -> list[bool]:
    """Say of each point whether spectral leakage is over half of it, and more than its error."""
    leaked = fit.weights @ leaked_signals(signals, fit)
    return list((leaked > 0.5 * fit.psd) & (leaked > errors))

"""The Alvarez-Suter inversion: sequence m has teeth at odd multiples of m times the slowest."""

import numpy as np

from rigctl.analysis.estimate import Fit, Point, Unsuited
from rigctl.analysis.signals.signals import Signals


def comb(signals: Signals) -> Fit:
    """The teeth come from the real filters. Noise above the last one is taken to be absent."""
    stages: dict[int, list[int]] = {}
    for index, channel in enumerate(signals.channels):
        if channel.measurement.control_name == "alvarez-suter":
            stages.setdefault(channel.measurement.stage, []).append(index)
    if not stages:
        raise Unsuited("it needs an alvarez-suter stage")
    points, weights = [], []
    for stage, indices in stages.items():
        controls = [signals.channels[i].control for i in indices]
        spacing = controls[0].centre_hz / controls[0].order
        bands = [(c.centre_hz - spacing / 2, c.centre_hz + spacing / 2) for c in controls]
        teeth = [signals.channels[i].between(np.ravel(bands))[::2] for i in indices]
        rows = np.zeros((len(indices), len(signals.channels)))
        rows[:, indices] = np.linalg.inv(teeth)
        weights.append(rows)
        points += [
            Point("dephasing", stage, c.centre_hz, b) for c, b in zip(controls, bands, strict=True)
        ]
    return Fit(points, np.vstack(weights) @ signals.values, np.vstack(weights), segments=True)

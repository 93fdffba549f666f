"""A non-negative, smoothed inversion of any mix of controls.

The error bars are those of the same problem without the bound at zero, so they are generous for
segments that touch it.
"""

import numpy as np

from rigctl.analysis.estimate import Fit
from rigctl.analysis.estimators import inversion
from rigctl.analysis.estimators.inversion import LeastSquares, Prior
from rigctl.analysis.signals.signals import Signals
from sequences.declare import Floats

_CLOSEST = 0.45  # times 1 / duration. CPMG's peaks lie 0.5 apart, and each keeps its segment


def nnls(signals: Signals) -> Fit:
    return inversion.fit_segments(signals, _solve)


def _solve(signals: Signals, indices: list[int]) -> tuple[LeastSquares, Prior, Floats, str]:
    from scipy.optimize import nnls as non_negative

    channels = [signals.channels[i] for i in indices]
    longest_s = max(channel.control.waveform.duration_s for channel in channels)
    edges = np.array(signals.experiment.plan.analysis.segments)
    if not len(edges):
        edges = inversion.cells(channels, closest_hz=_CLOSEST / longest_s)
    problem = inversion.pose(signals, indices, edges, inversion.typical_level(signals, indices)[1])
    steps = np.diff(np.eye(len(edges) - 1), axis=0)
    prior = inversion.widened(problem, inversion.likeliest_prior(problem, steps, 0.0))
    design = np.vstack([problem.design, prior.strength * prior.penalty])
    data = np.append(problem.data, np.zeros(len(steps)))
    psd = non_negative(design, data, maxiter=100 * len(edges))[0]
    return problem, prior, psd, f"smoothing = {prior.strength:.2g}"

"""Finding where a coarse scan departs from a smooth trend, to place the fine one there."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from rigctl.analysis.estimators.inversion import whitening
from rigctl.analysis.signals.signals import signals_of
from rigctl.model.experiment import Experiment
from rigctl.model.measurements import controls_in
from rigctl.model.tally import Tally
from sequences.declare import Floats, si

_EXPONENTS = np.arange(-3, 1.01, 0.1) + 0.05  # never 0, which the white floor already is
_FEWEST = 6  # coarse controls, which leave two degrees of freedom beside the trend and a line
_MOST_PEAKS = 5  # more would use up the degrees of freedom of a coarse scan
_SKEW = 0.25  # of a signal from about a hundred realizations, or a few dozen flips
_PLAUSIBLE = 9.0  # a place stays in the running within this much chi-squared of the best


@dataclass(frozen=True)
class Refinement:
    centres_hz: list[float]
    peaks: list[dict[str, float]]  # frequency_hz, sigmas
    threshold_sigmas: float
    reason: str

    def record(self) -> dict[str, Any]:
        """A run file stores it under the names of these fields, so they must not change."""
        return asdict(self)


def choose_centres(experiment: Experiment, tally: Tally) -> Refinement:
    """Test a line at each candidate against a power law on a white floor, strongest first."""
    refine = experiment.plan.refine
    assert refine is not None
    fine = controls_in(experiment.measurements, refine.stage)
    quantity = next(iter(fine[0].control.senses))
    candidates = np.unique([measurement.control.centre_hz for measurement in fine])
    reach_hz = fine[0].control.band_hz[1] - fine[0].control.centre_hz

    signals = signals_of(experiment, tally)
    # A power law says nothing of a band that reaches zero.
    indices = [
        i
        for i, c in enumerate(signals.channels)
        if c.quantity == quantity
        and c.measurement.stage != refine.stage
        and c.control.band_hz[0] > 0
    ]
    channels = [signals.channels[i] for i in indices]
    # Each coarse control is one more chance for noise to look like a line.
    threshold = float(-ndtri(refine.false_alarm / max(min(len(indices), len(candidates)), 1)))
    threshold += _SKEW * (threshold**2 - 1) / 6  # Cornish and Fisher's first term
    if len(indices) < _FEWEST:
        reason = (
            f"too few coarse controls to fit a trend (it takes {_FEWEST}): "
            "the whole fine stage runs"
        )
        return Refinement(candidates.tolist(), [], threshold, reason)

    low, high = np.array([c.control.band_hz for c in channels]).T
    # A signal that came out low has a small error too, and would drag the trend down. With no
    # line, the orders of one band have the same error, so each takes their mean.
    covariance = signals.covariance[np.ix_(indices, indices)]
    band = np.unique(np.column_stack([low, high]), axis=0, return_inverse=True)[1].ravel()
    pooled = (np.bincount(band, np.diag(covariance)) / np.bincount(band))[band]
    stretch = np.sqrt(pooled / np.diag(covariance))
    whiten = whitening(covariance * np.outer(stretch, stretch))
    data = whiten @ signals.values[indices]
    edges = np.geomspace(low.min(), high.max(), 400)
    response = whiten @ [channel.between(edges) for channel in channels]
    laws = response @ (np.sqrt(edges[1:] * edges[:-1])[:, None] / high.max()) ** _EXPONENTS
    near = [np.array([f - reach_hz / 2, f + reach_hz / 2]) for f in candidates]
    lines = whiten @ [[channel.between(band)[0] for band in near] for channel in channels]

    known, chosen = [response.sum(axis=1)], np.zeros(len(candidates), bool)
    peaks: list[dict[str, float]] = []
    # Beside the known terms, a fit takes the law's height and exponent, and the new line.
    while len(known) <= _MOST_PEAKS and (freedom := len(data) - len(known) - 3) > 0:
        without, with_line = _misfits(data, known, laws, lines)
        # A trend that fits poorly everywhere must not pass for a peak.
        gain = (without - with_line) / max(1.0, with_line.min() / freedom)
        best = int(gain.argmax())
        sigmas = float(np.sqrt(max(gain[best], 0)))
        if sigmas < threshold:
            break
        plausible = candidates[gain >= gain[best] - _PLAUSIBLE]
        chosen |= np.abs(candidates[:, None] - plausible).min(axis=1) <= reach_hz * (1 + 1e-9)
        if all(abs(peak["frequency_hz"] - candidates[best]) > reach_hz for peak in peaks):
            peaks.append({"frequency_hz": float(candidates[best]), "sigmas": sigmas})
        known.append(lines[:, best])

    found = ", ".join(f"{si(p['frequency_hz'], 'Hz')} ({p['sigmas']:.1f} sigma)" for p in peaks)
    reason = (
        f"the coarse scan rises above its trend near {found}, against a threshold of "
        f"{threshold:.1f}: the fine stage takes {chosen.sum()} of its {len(chosen)} centres"
        if peaks
        else f"nothing rises {threshold:.1f} sigma above the trend: the fine stage is skipped"
    )
    return Refinement(candidates[chosen].tolist(), peaks, threshold, reason)


def _misfits(
    data: Floats, known: list[Floats], laws: Floats, lines: Floats
) -> tuple[float, Floats]:
    """Return the power laws' least chi-squared, alone and with a positive line at each place."""
    without, with_line = np.inf, np.full(lines.shape[1], np.inf)
    for law in laws.T:
        basis = np.linalg.qr(np.column_stack([law, *known]))[0]
        residual, extra = data - basis @ (basis.T @ data), lines - basis @ (basis.T @ lines)
        norm = np.sum(extra**2, axis=0)
        fresh = norm > 1e-9 * np.sum(lines**2, axis=0).max()
        drop = fresh * (residual @ extra).clip(0) ** 2 / norm.clip(1e-300)
        without = min(without, residual @ residual)
        with_line = np.minimum(with_line, residual @ residual - drop)
    return without, with_line

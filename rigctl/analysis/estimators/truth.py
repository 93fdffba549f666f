"""What an estimate should read under a known spectrum. No estimator or correction uses this."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from rigctl.analysis.estimate import Estimate, StageEstimate
from rigctl.analysis.signals.channels import Channel
from rigctl.model.experiment import Experiment
from sequences.declare import QUANTITIES, Floats, Quantity
from sequences.noise.spectrum import Spectrum


def injected(experiment: Experiment) -> dict[Quantity, Spectrum]:
    return {quantity: experiment.injected(quantity) for quantity in QUANTITIES}


def expected(estimate: Estimate, spectra: Mapping[Quantity, Spectrum]) -> Floats:
    """Return each point's PSD, averaged under its filter or over its segment."""
    if not isinstance(estimate, StageEstimate) or estimate.fit.segments:
        variances = [
            np.diff(spectra[p.quantity].variance_below(p.band_hz)) for p in estimate.points
        ]
        return np.ravel(variances) / [p.band_hz[1] - p.band_hz[0] for p in estimate.points]
    signals = estimate.signals
    true = [_signal(c, spectra[c.quantity], signals.counts_tails(c)) for c in signals.channels]
    return estimate.fit.weights @ true


@lru_cache(maxsize=512)
def _signal(channel: Channel, spectrum: Spectrum, whole: bool) -> float:
    control = channel.control
    band = (0.0, np.inf) if whole else control.band_hz
    return float(spectrum.signals(control.waveform, channel.quantity, band)[channel.rows].sum())

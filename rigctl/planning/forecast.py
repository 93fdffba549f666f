"""The signals and error bars to expect from an experiment under a supposed spectrum."""

from collections.abc import Mapping

import numpy as np

from rigctl.analysis.counts.corrections import unmixed_share
from rigctl.analysis.counts.moments import Moments, gaussian_scatter, layout, overlaps
from rigctl.analysis.estimate import StageEstimate
from rigctl.analysis.estimators.spectra import estimate_from
from rigctl.analysis.signals.signals import signals_from
from rigctl.model.experiment import Experiment
from rigctl.model.measurements import Group, Measurement
from sequences.declare import QUANTITIES, Floats, Quantity
from sequences.filters import rows_of
from sequences.noise.spectrum import Spectrum
from sequences.waveform import rotations

NoiseByQuantity = Mapping[Quantity, Spectrum]
SignalsByMeasurement = Mapping[Measurement, Floats]  # to first order: (s_x, s_y, s_z)


def injected_signals(experiment: Experiment) -> SignalsByMeasurement:
    """Return what the plan's injected noise does to every control and reference."""
    noise = {g: {q: experiment.injected(q, g) for q in QUANTITIES} for g in experiment.groups}
    return {
        m: _signals(m, {q: spectrum for q, spectrum in noise[m.group].items() if m.hears(q)})
        for m in experiment.measurements
    }


def expected_estimate(
    experiment: Experiment,
    injected: SignalsByMeasurement,
    ambient: NoiseByQuantity | None = None,
    estimator: str = "eigen",
) -> StageEstimate:
    """Forecast the estimate under the injected noise, and any that the caller supposes."""
    signals = {m: engineered + _signals(m, ambient or {}) for m, engineered in injected.items()}
    groups = [_moments(experiment, group, signals, injected) for group in experiment.groups]
    return estimate_from(signals_from(experiment, groups), estimator)


def _signals(measurement: Measurement, spectra: NoiseByQuantity) -> Floats:
    if not measurement.has_tomography:
        return np.zeros(3)
    heard = QUANTITIES if measurement.hears("amplitude") else ("dephasing",)
    waveform = measurement.control.waveform
    return sum((spectra[q].signals(waveform, q) for q in heard if q in spectra), np.zeros(3))


def _flip_probabilities(signals: Floats, mixing: float) -> dict[str, float]:
    """This is the model that `corrections.corrected` inverts."""
    u, v, w = np.exp(-2 * signals)
    spread = (u - v) / 2 * (1 - 2 * mixing) if mixing else (u - v) / 2 * w
    coherence = {"x": (u + v) / 2 * w - spread, "y": (u + v) / 2 * w + spread, "z": u * v}
    return {axis: float(np.clip((1 - value) / 2, 0, 1)) for axis, value in coherence.items()}


def _moments(
    experiment: Experiment,
    group: Group,
    signals: SignalsByMeasurement,
    injected: SignalsByMeasurement,
) -> Moments:
    settings = [experiment.settings[number] for number in experiment.groups[group]]
    index_of, transform = layout(settings)
    mixing: dict[int, float] = {}
    for echo in (measurement for measurement in index_of if measurement.role == "echo"):
        flip = echo.weight * _flip_probabilities(signals[echo], 0)["x"]
        mixing[echo.control.order] = mixing.get(echo.control.order, 0) + flip

    def flip_of(measurement: Measurement, axis: str) -> float:
        control, mixed = measurement.control, 0.0
        if not measurement.has_tomography:
            return float(np.clip(1 - rotations(control.waveform)[-1, 2, 2], 0, 2)) / 2
        if control.mixes:
            mixed = (1 - float(unmixed_share(measurement, mixing.get(control.order, 0)))) / 2
        return _flip_probabilities(signals[measurement], mixed)[axis]

    true = np.array([flip_of(setting.measurement, setting.axis) for setting in settings])
    error, realizations = experiment.rig.readout.error, experiment.plan.measure.realizations
    p_read = error + (1 - 2 * error) * true
    shots = realizations * np.array([setting.shots for setting in settings])
    covariance = (transform * ((p_read * (1 - p_read) + 0.5 / shots) / shots)) @ transform.T

    # Only injected noise stays the same for all the shots of a realization.
    share = np.zeros(len(settings))
    for measurement, indices in index_of.items():
        for components, index in indices.items():
            mixed = "xy" if measurement.control.mixes and components in "xy" else components
            whole = signals[measurement][rows_of(mixed)].sum()
            share[index] = injected[measurement][rows_of(mixed)].sum() / max(whole, 1e-300)
    spread = share * np.sqrt(gaussian_scatter(transform @ true) / realizations)
    # A lock feels two quadratures of the noise, which halves the variance.
    spread /= np.sqrt([setting.measurement.control.needs.quadratures for setting in settings])
    for alike, correlation in overlaps(index_of):
        covariance[np.ix_(alike, alike)] += np.outer(spread[alike], spread[alike]) * correlation
    return Moments(index_of, transform @ p_read, covariance)

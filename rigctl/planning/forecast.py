"""The signals and error bars to expect from an experiment under a supposed spectrum."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rigctl.analysis.corrections import unmixed_share
from rigctl.analysis.estimate import Estimate
from rigctl.analysis.moments import Moments, gaussian_scatter, layout, overlaps
from rigctl.analysis.signals import signals_from
from rigctl.analysis.spectra import estimate_from
from rigctl.model.experiment import Experiment
from rigctl.model.measurements import Group, Measurement
from sequences.declare import QUANTITIES, Floats, Quantity
from sequences.filters import rows_of
from sequences.noise.spectrum import Spectrum

Spectra = Mapping[Quantity, Spectrum]


@dataclass(frozen=True, eq=False)
class Forecast:
    signals: dict[Measurement, Floats]  # first-order (s_x, s_y, s_z) of every control and reference
    estimate: Estimate | None  # of kind eigen; a filter map has none


def forecast(experiment: Experiment, ambient: Spectra | None = None) -> Forecast:
    """Under the plan's injected noise, and any ambient noise that the caller supposes."""
    signals: dict[Measurement, Floats] = {}
    groups = []
    for group in experiment.groups:
        engineered = {quantity: experiment.injected(quantity, group) for quantity in QUANTITIES}
        measurements = [p for p in experiment.measurements if p.group == group]
        shared = {p: _signals(p, engineered) for p in measurements}
        signals |= {p: shared[p] + _signals(p, ambient or {}) for p in measurements}
        groups.append(_moments(experiment, group, signals, shared))
    if experiment.plan.map:
        return Forecast(signals, None)
    return Forecast(signals, estimate_from(signals_from(experiment, groups), "eigen"))


def _signals(measurement: Measurement, spectra: Spectra) -> Floats:
    if measurement.role in ("bright", "dark"):
        return np.zeros(3)
    heard = QUANTITIES if measurement.role == "control" else ("dephasing",)
    waveform = measurement.control.waveform
    return sum((spectra[q].signals(waveform, q) for q in heard if q in spectra), np.zeros(3))


def _flips(signals: Floats, mixing: float) -> dict[str, float]:
    """The model that `corrections.corrected` inverts."""
    u, v, w = np.exp(-2 * signals)
    spread = (u - v) / 2 * (1 - 2 * mixing) if mixing else (u - v) / 2 * w
    coherence = {"x": (u + v) / 2 * w - spread, "y": (u + v) / 2 * w + spread, "z": u * v}
    return {axis: float(np.clip((1 - value) / 2, 0, 1)) for axis, value in coherence.items()}


def _moments(
    experiment: Experiment,
    group: Group,
    signals: Mapping[Measurement, Floats],
    shared: Mapping[Measurement, Floats],
) -> Moments:
    settings = [experiment.settings[number] for number in experiment.groups[group]]
    places, transform = layout(settings)
    mixing: dict[int, float] = {}
    for echo in (measurement for measurement in places if measurement.role == "echo"):
        flip = echo.weight * _flips(signals[echo], 0)["x"]
        mixing[echo.control.order] = mixing.get(echo.control.order, 0) + flip

    def flip_of(measurement: Measurement, axis: str) -> float:
        mixed = 0.0
        if measurement.control.mixes:
            mixed = (
                1 - float(unmixed_share(measurement, mixing.get(measurement.control.order, 0)))
            ) / 2
        return 1.0 if measurement.role == "bright" else _flips(signals[measurement], mixed)[axis]

    true = np.array([flip_of(setting.measurement, setting.axis) for setting in settings])
    error, realizations = experiment.rig.readout.error, experiment.plan.measure.realizations
    flips = error + (1 - 2 * error) * true
    shots = realizations * np.array([setting.shots for setting in settings])
    covariance = (transform * ((flips * (1 - flips) + 0.5 / shots) / shots)) @ transform.T

    # Only injected noise stays the same for all the shots of a realization.
    share = np.zeros(len(settings))
    for measurement, own in places.items():
        for components, place in own.items():
            mixed = "xy" if measurement.control.mixes and components in "xy" else components
            rows = rows_of(mixed)
            share[place] = shared[measurement][rows].sum() / max(
                signals[measurement][rows].sum(), 1e-300
            )
    spread = share * np.sqrt(gaussian_scatter(transform @ true) / realizations)
    for alike, correlation in overlaps(places):
        covariance[np.ix_(alike, alike)] += np.outer(spread[alike], spread[alike]) * correlation
    return Moments(places, transform @ flips, covariance)

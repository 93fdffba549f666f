"""The stages of one run as rival methods, judged against the injected dephasing spectrum."""

from dataclasses import dataclass, replace

import numpy as np

from rigctl.analysis.estimate import Estimate
from rigctl.analysis.signals import Signals
from rigctl.analysis.spectra import estimate_from, spectra_of
from rigctl.errors import InputError
from rigctl.model.kind import Options
from rigctl.store.reader import RunFile
from sequences.pulses import least_spacing_s

_NAMES = {"fd-dpss": "DPSS", "cpmg": "CPMG", "alvarez-suter": "Alvarez-Suter"}


@dataclass(frozen=True, eq=False)
class Method:
    name: str
    estimate: Estimate
    range_hz: tuple[float, float]  # as scanned
    reach_hz: float  # the highest centre that its pulses or its samples allow
    resolution_hz: float  # the step between points
    leakage: float  # the median share of a filter's area that lies outside its band
    error: float  # rms distance from the injected PSD over the rms of that PSD; NaN if none
    error_bar: float  # the rms error bar, on the same scale


def compare(run: RunFile, corrections: bool = True) -> list[Method]:
    signals = spectra_of(run, Options("eigen", corrections)).signals
    stages: dict[int, list[int]] = {}
    for index, channel in enumerate(signals.channels):
        if channel.quantity == "dephasing":
            stages.setdefault(channel.measurement.stage, []).append(index)
    if len(stages) < 2:
        raise InputError(f"{run.path}: a comparison takes two or more stages that sense dephasing")
    return [_method(_only(signals, indices)) for indices in stages.values()]


def _only(signals: Signals, indices: list[int]) -> Signals:
    return replace(
        signals,
        channels=tuple(signals.channels[i] for i in indices),
        values=signals.values[indices],
        covariance=signals.covariance[np.ix_(indices, indices)],
        flags=tuple(signals.flags[i] for i in indices),
        mixing=signals.mixing[indices],
        detuning=signals.detuning[indices],
    )


def _method(signals: Signals) -> Method:
    experiment, measurement = signals.experiment, signals.channels[0].measurement
    stage, drive = (
        experiment.plan.stage[measurement.stage - 1],
        experiment.drives[measurement.stage - 1],
    )
    result = estimate_from(
        signals, "comb" if measurement.control_name == "alvarez-suter" else "eigen"
    )
    f = np.array([point.frequency_hz for point in result.points])
    if measurement.control.pulsed:
        reach_hz = 1 / (2 * least_spacing_s(drive, getattr(stage, "pi_time", None)))
    else:
        reach_hz = (getattr(stage, "sample_rate_hz", None) or 1 / drive.pi_time_s) / 2
    truth = experiment.injected("dephasing").psd(f)
    size = np.linalg.norm(truth) or np.nan
    steps = np.diff(np.unique(f))
    return Method(
        name=_NAMES.get(measurement.control_name, measurement.control_name),
        estimate=result,
        range_hz=(f.min(), f.max()),
        reach_hz=reach_hz,
        resolution_hz=float(np.median(steps)) if len(steps) else np.nan,
        leakage=float(np.median([1 - c.in_band / c.whole for c in signals.channels])),
        error=float(np.linalg.norm(result.psd - truth) / size),
        error_bar=float(np.linalg.norm(result.error) / size),
    )

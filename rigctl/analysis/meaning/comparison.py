"""The stages of one run as rival methods, judged against the injected dephasing spectrum."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from rigctl.analysis.estimate import Estimate, StageEstimate
from rigctl.analysis.estimators.spectra import estimate_from, spectra_of
from rigctl.analysis.signals.signals import Signals
from rigctl.errors import InputError
from rigctl.model.experiment import Experiment
from rigctl.model.kind import Options, Stored
from sequences.declare import Floats
from sequences.pulses import least_spacing_s

_NAMES = {
    "fd-dpss": "DPSS",
    "cpmg": "CPMG",
    "alvarez-suter": "Alvarez-Suter",
    "swept-lock": "Swept lock",
}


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
    time_over_limit: float  # its ion time, over the least that its error bars could have taken


def compare(run: Stored, corrections: bool = True, name: str = "this run") -> list[Method]:
    estimate = spectra_of(run, Options("eigen", corrections))
    signals = estimate.signals if isinstance(estimate, StageEstimate) else None
    stages: dict[int, list[int]] = {}
    for index, channel in enumerate(signals.channels if signals else ()):
        if channel.quantity == "dephasing":
            stages.setdefault(channel.measurement.stage, []).append(index)
    if not signals or len(stages) < 2:
        raise InputError(f"{name}: a comparison takes two or more stages that sense dephasing")
    times_s = stage_times_s(run.experiment, run.tally.shots)
    return [_method(_only(signals, kept), times_s[stage]) for stage, kept in stages.items()]


def stage_times_s(experiment: Experiment, shots: Floats) -> dict[int, float]:
    """Return each stage's ion time for these shots of each setting, with the dead time."""
    times_s: dict[int, float] = defaultdict(float)
    for setting, count in zip(experiment.settings, shots, strict=True):
        shot_s = setting.measurement.control.waveform.duration_s + experiment.rig.readout.dead_time
        times_s[setting.measurement.stage] += count * shot_s
    return times_s


def least_ion_time_s(psd: Floats, error: Floats) -> float:
    """Projection noise alone asks 2 / (pi^2 S eps^2) of each point, where eps = error / S."""
    return float(np.sum(2 * psd.clip(0) / (np.pi * error) ** 2))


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


def _method(signals: Signals, ion_time_s: float) -> Method:
    experiment, measurement = signals.experiment, signals.channels[0].measurement
    stage = experiment.plan.stage[measurement.stage - 1]
    drive = experiment.drives[measurement.stage - 1]
    estimator = "comb" if measurement.control_name == "alvarez-suter" else "eigen"
    result = estimate_from(signals, estimator)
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
        time_over_limit=ion_time_s / (least_ion_time_s(result.psd, result.error) or np.nan),
    )

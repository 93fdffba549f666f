"""The readings of a run's pulse trains and of its swept locks."""

from collections.abc import Collection, Sequence

import numpy as np

from rigctl.analysis.checks.steadiness import unsteady
from rigctl.analysis.counts.coherence import coherences, relaxation_per_s
from rigctl.analysis.counts.corrections import LEAST_COHERENCE
from rigctl.analysis.counts.moments import moments
from rigctl.analysis.readings.readings import (
    Cumulative,
    Readings,
    projection_scatter,
    pulse_bands_hz,
    tabulated,
)
from rigctl.analysis.signals.signals import Signals, signals_from
from rigctl.model.experiment import Experiment
from rigctl.model.measurements import Measurement
from rigctl.model.tally import Tally
from sequences.declare import Floats
from sequences.filters import lock_signal_density, signal_area, signal_density

_HARMONICS = 12  # of a pulse train's peak. What lies above them holds 3 % of its filter
_POINTS_PER_LOBE = 12
_PULSE_ERROR = 0.03  # of a signal, for imperfect pulses and for noise that is not quite Gaussian
_LEAST_GAIN_ERROR = 0.003


def pulsed_readings(experiment: Experiment, tally: Tally, stage: int) -> Readings:
    """T1 takes a factor of exp(-T / 2 T1) from each coherence, which is put back."""
    found = coherences(experiment, tally, stage)
    values, errors = np.reshape(list(found.values()), (-1, 2)).T
    durations_s = np.array([m.control.waveform.duration_s for m in found])
    rate, rate_error = relaxation_per_s(experiment, tally, stage)
    restored = np.exp(np.minimum(rate * durations_s / 2, 1))
    values, errors = values * restored, errors * restored
    common = values * durations_s * rate_error / 2
    own = _PULSE_ERROR * values * np.log(values.clip(0.01, 1))
    filters = [_filter(experiment, m) for m in found]
    return Readings(
        "pulses",
        tabulated([table for table, _ in filters]),
        np.array([whole for _, whole in filters]),
        pulse_bands_hz(np.array([m.control.centre_hz for m in found]), durations_s),
        values,
        np.diag(errors**2 + own**2) + np.outer(common, common),
        [frozenset()] * len(found),
        durations_s,
        lambda coherence: projection_scatter(coherence.clip(-0.9, 0.9)),
    )


def lock_signals(
    experiment: Experiment, tally: Tally, stages: Collection[int], of_tones: bool = False
) -> Signals:
    groups = moments(experiment, tally, stages=stages)
    return signals_from(experiment, groups, True, unsteady(experiment, tally, stages), of_tones)


def lock_readings(signals: Signals, gain_error: float) -> Readings:
    """`gain_error` is how far the drive is known to be off, and with it the locks' frequencies."""
    experiment, locks = signals.experiment, [channel.measurement for channel in signals.channels]
    values, slopes = _coherence(signals.values)
    tables: Sequence[Cumulative] = [_filter(experiment, lock)[0] for lock in locks]
    qubit = experiment.rig.qubit
    return Readings(
        "locks",
        tabulated(tables),
        np.array([channel.whole for channel in signals.channels]),
        np.reshape([lock.control.band_hz for lock in locks], (-1, 2)),
        values,
        signals.covariance * np.outer(slopes, slopes),
        signals.flags,
        np.array([lock.control.waveform.duration_s for lock in locks]),
        projection_scatter,
        float(np.linalg.norm([gain_error, qubit.pi_time_error / qubit.pi_time, _LEAST_GAIN_ERROR])),
    )


def _coherence(signals: Floats) -> tuple[Floats, Floats]:
    """Undo `exponent`, and give the slope too."""
    on_curve = np.maximum(np.exp(-2 * signals), LEAST_COHERENCE)
    return on_curve * (1 - 2 * signals - np.log(on_curve)), 2 * on_curve


def _filter(experiment: Experiment, measurement: Measurement) -> tuple[Cumulative, float]:
    """Return its table and its whole area."""
    if (key := (measurement, "table")) not in experiment.memo:
        control, waveform = measurement.control, measurement.control.waveform
        if control.tilt_rad:
            step_hz, density = lock_signal_density(waveform, 2 * control.band_hz[1])
            edges_hz = (np.arange(len(density) + 1) - 0.5).clip(0) * step_hz
        else:
            step_hz = 1 / (_POINTS_PER_LOBE * waveform.duration_s)
            edges_hz = np.arange(0, _HARMONICS * control.band_hz[1], step_hz)
            density = signal_density(waveform, "dephasing", [1, 2], edges_hz[1:] - step_hz / 2)
        below = np.cumsum(np.append(0, density * np.diff(edges_hz)))
        whole = below[-1] if control.tilt_rad else signal_area(waveform, "dephasing", [1, 2])
        experiment.memo[key] = (edges_hz, below), whole
    return experiment.memo[key]

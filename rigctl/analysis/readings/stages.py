"""The readings of a run's stages: pulse trains, swept locks, and the signals of any control."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from rigctl.analysis.checks.steadiness import unsteady
from rigctl.analysis.counts.coherence import coherences, readout_floor, relaxation_per_s
from rigctl.analysis.counts.corrections import LEAST_COHERENCE
from rigctl.analysis.counts.moments import moments
from rigctl.analysis.filters import Filters, FilterTable, edges_from_zero
from rigctl.analysis.readings.readings import (
    Law,
    Readings,
    projection_scatter,
    pulse_bands_hz,
    without_relaxation,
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
    trains = coherences(experiment, tally, stage)
    values, errors = np.reshape(list(trains.values()), (-1, 2)).T
    durations_s = np.array([train.control.waveform.duration_s for train in trains])
    centres_hz = np.array([train.control.centre_hz for train in trains])
    # With c = exp(-2 s), a share of s is that share of c ln c.
    of_pulses = _PULSE_ERROR * values * np.log(values.clip(0.01, 1))
    tables = [_table(experiment, train) for train in trains]
    played = [setting.measurement for setting in experiment.settings]
    shots = np.array([tally.shots @ [m is train for m in played] for train in trains])
    contrast = 1 - 2 * readout_floor(experiment, tally, stage)
    readings = Readings(
        "pulses",
        Filters.of(tables, pulse_bands_hz(centres_hz, durations_s), 1 / durations_s),
        np.full(len(values), Law.PULSES),
        values,
        errors**2 + of_pulses**2,
        # Each closing's error counts half a flip more than were seen, which adds 4 / N to 1 - c^2.
        scatter=lambda coherence: projection_scatter(contrast * coherence, 4 / shots),
    )
    return without_relaxation(readings, durations_s, *relaxation_per_s(experiment, tally, stage))


def lock_signals(
    experiment: Experiment, tally: Tally, stages: Collection[int], of_tones: bool = False
) -> Signals:
    groups = moments(experiment, tally, stages=stages)
    return signals_from(experiment, groups, True, unsteady(experiment, tally, stages), of_tones)


def lock_readings(signals: Signals, gain_error: float) -> Readings:
    """`gain_error` is how far the drive is known to be off, and with it the locks' frequencies."""
    experiment, qubit = signals.experiment, signals.experiment.rig.qubit
    values, slopes = _coherence(signals.values)
    covariance = signals.covariance * np.outer(slopes, slopes)
    tables = [_table(experiment, channel.measurement) for channel in signals.channels]
    return Readings(
        "locks",
        _filters(signals, range(len(tables)), tables),
        np.full(len(values), Law.SWEPT_LOCK),
        values,
        covariance,
        # Whether a lock is saturated is for the fit to say, which knows the lines.
        [flags - {"saturated"} for flags in signals.flags],
        projection_scatter,
        _shared_part(covariance),
        float(np.linalg.norm([gain_error, qubit.pi_time_error / qubit.pi_time, _LEAST_GAIN_ERROR])),
    )


def _shared_part(covariance: Floats) -> Floats:
    """Return what exceeds the readings' separate errors, and so comes from their references."""
    scale = np.outer(*[np.diag(np.linalg.inv(covariance)) ** -0.5] * 2)
    sizes, patterns = np.linalg.eigh(covariance / scale)
    return scale * (patterns * (sizes - 1).clip(0) @ patterns.T)


def signal_readings(signals: Signals, indices: Sequence[int], top_hz: float) -> Readings:
    """Return some first-order signals, with filters that reach at least to `top_hz`."""
    channels = [signals.channels[index] for index in indices]
    tables = [(c if c.top_hz >= top_hz else replace(c, top_hz=top_hz)).table for c in channels]
    return Readings(
        "stages",
        _filters(signals, indices, tables),
        np.full(len(tables), Law.LINEAR),
        signals.values[indices],
        signals.covariance[np.ix_(indices, indices)],
    )


def _filters(signals: Signals, indices: Sequence[int], tables: list[FilterTable]) -> Filters:
    controls = [signals.channels[index].control for index in indices]
    lobes_hz = np.array([1 / control.waveform.duration_s for control in controls])
    return Filters.of(tables, np.array([control.band_hz for control in controls]), lobes_hz)


def _coherence(signals: Floats) -> tuple[Floats, Floats]:
    """Undo `exponent`, and give the slope too."""
    on_curve = np.maximum(np.exp(-2 * signals), LEAST_COHERENCE)
    return on_curve * (1 - 2 * signals - np.log(on_curve)), 2 * on_curve


def _table(experiment: Experiment, measurement: Measurement) -> FilterTable:
    if (key := (measurement, "table")) not in experiment.memo:
        control, waveform = measurement.control, measurement.control.waveform
        if control.needs.law == "swept-lock":
            step_hz, heights = lock_signal_density(waveform, 2 * control.band_hz[1])
            edges_hz = (np.arange(len(heights) + 1) - 0.5).clip(0) * step_hz
            density, rows = lambda _: heights, [0, 1]
        else:
            step_hz, rows = 1 / (_POINTS_PER_LOBE * waveform.duration_s), [1, 2]
            edges_hz = edges_from_zero(step_hz, _HARMONICS * control.band_hz[1] / step_hz)
            density = partial(signal_density, waveform, "dephasing", rows)
        whole = signal_area(waveform, "dephasing", rows)
        experiment.memo[key] = FilterTable.of(density, edges_hz, whole)
    return experiment.memo[key]

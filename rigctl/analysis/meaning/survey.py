"""A survey's result: one spectrum from all its stages, and what that says of the qubit."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import block_diag

from rigctl.analysis.counts.coherence import (
    Decay,
    best_detunings_hz,
    coherences,
    contrast_of,
    fit_decay,
    readout_floor,
)
from rigctl.analysis.counts.ramsey_series import phase_series
from rigctl.analysis.estimate import Estimate, Point
from rigctl.analysis.estimators.spectra import estimate_from
from rigctl.analysis.fit.spectrum_fit import band_estimate
from rigctl.analysis.lines import SpectralLine
from rigctl.analysis.meaning import decay
from rigctl.analysis.meaning.predictions import square_gate
from rigctl.analysis.meaning.profile import Profile, profile
from rigctl.analysis.meaning.shares import Share, shares_of
from rigctl.analysis.readings.series import series_readings
from rigctl.analysis.readings.stages import lock_readings, lock_signals, pulsed_readings
from rigctl.model.experiment import Experiment
from rigctl.model.kind import Stored
from rigctl.model.measurements import controls_in
from rigctl.model.survey import CLOSE_LOCKS, COMB, DIRECT, LOCKS, SERIES, TWO_TILTS
from rigctl.model.tally import Tally
from sequences.declare import Floats
from sequences.tomography import TURNS_RAD

DECAYS = {"T2*": 0, "T2": 1}  # and their numbers of pulses
_SAME_LINE_HZ = 1.0  # two series that find lines this close have found one
_MOST_UNMEASURED = 0.3  # of the noise behind a time. With more, the time is not predicted


@dataclass(frozen=True)
class DecayTime:
    """A value that is not known is NaN."""

    name: str
    predicted_s: float
    predicted_error_s: float
    measured_s: float
    measured_error_s: float


@dataclass(frozen=True, eq=False)
class SurveyResult(Estimate):
    times: tuple[DecayTime, ...] = ()
    shares: Mapping[str, list[Share]] = field(default_factory=dict)  # by what they are shares of
    pi_error: decay.Answer | None = None  # the infidelity of a pi pulse, from dephasing


def dephasing_of(stored: Stored, edges_hz: Floats) -> Estimate:
    """The scout only chose the stages, and the direct decays only check the result."""
    experiment, tally, scout = stored.experiment, stored.tally, stored.decisions.get("scout", {})
    readings, lines, notes = [], list[SpectralLine](), list[str]()
    for stage in experiment.stages_named(SERIES):
        if series := phase_series(stored, stage, scout["detuning_hz"]):
            of_series, series_lines = series_readings(series, edges_hz)
            readings.append(of_series)
            lines += series_lines
    lines.sort(key=lambda line: line.rms_error_hz)
    lines = [
        line
        for n, line in enumerate(lines)
        if all(abs(line.frequency_hz - surer.frequency_hz) > _SAME_LINE_HZ for surer in lines[:n])
    ]
    readings += [pulsed_readings(experiment, tally, n) for n in experiment.stages_named(COMB)]
    for name in (LOCKS, CLOSE_LOCKS):
        signals = lock_signals(experiment, tally, experiment.stages_named(name))
        readings.append(lock_readings(signals, scout.get("gain_error", 0.0)))
        if name == LOCKS and signals.channels:
            notes.append("Rare bursts of noise saturate a long shot, and can go uncounted.")
    estimate = band_estimate(experiment, readings, edges_hz, lines)
    return replace(estimate, notes=(*estimate.notes, *notes))


def survey_result(stored: Stored, edges_hz: Floats) -> SurveyResult:
    experiment, estimate = stored.experiment, dephasing_of(stored, edges_hz)
    spectrum = sound_profile(estimate)
    result = SurveyResult(**vars(_with_amplitude_noise(estimate, stored)))
    if spectrum is None or not experiment.stages_named(DIRECT):
        return result
    top_hz, shares = spectrum.span_hz[1], {}
    times = tuple(_decay_times(experiment, stored.tally, spectrum))
    for time in times:
        if not np.isnan(time.predicted_s):
            response = decay.instant_cpmg(DECAYS[time.name], time.predicted_s, top_hz)
            shares[time.name] = shares_of(response, spectrum)
    gate = square_gate(np.pi, experiment.rig.qubit.pi_time)
    response = decay.response_of(gate, "dephasing", [0, 1, 2], top_hz)
    shares["pi pulse"] = shares_of(response, spectrum)
    pi_error = decay.gate_error(gate, "dephasing", spectrum)
    return replace(result, times=times, shares=shares, pi_error=pi_error)


def sound_profile(estimate: Estimate) -> Profile | None:
    return None if all(estimate.flags) else profile(estimate, "dephasing")


def _with_amplitude_noise(dephasing: Estimate, stored: Stored) -> Estimate:
    """Return the points of both quantities, in the order of their frequencies."""
    stages = stored.experiment.stages_named(TWO_TILTS)
    signals = lock_signals(stored.experiment, stored.tally, stages, of_tones=True)
    both = estimate_from(signals, "eigen")
    added = both.of("amplitude")
    new_points = [Point.of_band("amplitude", both.points[i].band_hz) for i in added]
    points = [*dephasing.points, *new_points]
    flags = [*dephasing.flags, *(both.flags[i] for i in added)]
    covariance = block_diag(dephasing.covariance, both.covariance[np.ix_(added, added)])
    order = np.argsort([point.frequency_hz for point in points], kind="stable")
    return replace(
        dephasing,
        points=[points[i] for i in order],
        psd=np.append(dephasing.psd, both.psd[added])[order],
        covariance=covariance[np.ix_(order, order)],
        flags=tuple(flags[i] for i in order),
    )


def _decay_times(experiment: Experiment, tally: Tally, spectrum: Profile) -> Iterator[DecayTime]:
    """The predicted curve is fitted as the measured one is, since a line makes both wiggle."""
    (stage,) = experiment.stages_named(DIRECT)
    realization_s = sum(
        sum(m.shots.values()) * (m.control.waveform.duration_s + experiment.rig.readout.dead_time)
        for m in experiment.measurements
        if m.stage == stage
    )
    for name, pulses in DECAYS.items():
        times_s, seen, errors = (_echoes if pulses else _fringes)(experiment, tally, stage)
        if len(times_s) < 3:
            continue
        times_s = times_s + (0 if pulses else experiment.drives[stage - 1].ramsey_extra_s)
        answers = []
        for time_s in times_s:
            response = decay.instant_cpmg(pulses, time_s, spectrum.span_hz[1])
            # A fringe is taken about its realization's mean detuning, which hides slower noise.
            kept = 1 - np.sinc(response.f_hz[:-1] * realization_s) ** 2
            below = np.cumsum(np.append(0, kept * response.signal[:-1]))
            response = replace(response, table=replace(response.table, below=below))
            answers.append(decay.coherence(response, spectrum))
        columns = [(answer.value, answer.error, answer.unmeasured) for answer in answers]
        predicted, spreads, unmeasured = np.transpose(columns)
        low, middle, high = (
            fit_decay(times_s, predicted - side * spreads, errors) for side in (1, 0, -1)
        )
        measured: Decay = fit_decay(times_s, seen, errors)
        is_known = np.interp(middle.rough_s, times_s, unmeasured) < _MOST_UNMEASURED
        predicted_s = middle.time_s if is_known else np.nan
        error_s = (high.rough_s - low.rough_s) / 2
        yield DecayTime(name, predicted_s, error_s, measured.time_s, measured.time_error_s)


def _echoes(experiment: Experiment, tally: Tally, stage: int) -> Floats:
    found = coherences(experiment, tally, stage).items()
    rows = [(m.control.waveform.duration_s, *seen) for m, seen in found if m.control.centre_hz]
    return np.reshape(rows, (-1, 3)).T


def _fringes(experiment: Experiment, tally: Tally, stage: int) -> Floats:
    """Each realization is taken about its own mean detuning, so slower drift does not count."""
    ramseys = [m for m in controls_in(experiment.measurements, stage) if not m.control.centre_hz]
    numbers = {(s.measurement, s.axis): n for n, s in enumerate(experiment.settings)}
    x, y, minus_x, minus_y = TURNS_RAD
    settings = [numbers[m, axis] for m in ramseys for axis in (x, minus_x, y, minus_y)]
    shots, flips = (
        table.reshape(-1, len(ramseys), 2, 2) for table in tally.by_realization(settings)[1:]
    )
    if not (whole := shots.all(axis=(1, 2, 3))).any():
        return np.zeros((3, 0))
    parts, errors = contrast_of(shots[whole], flips[whole], readout_floor(experiment, tally, stage))
    arrows, times_s = parts @ [1, 1j], np.array([m.control.waveform.duration_s for m in ramseys])
    times = times_s + experiment.drives[stage - 1].ramsey_extra_s
    turned = np.exp(-2j * np.pi * np.outer(best_detunings_hz(times, arrows), times))
    error = np.sqrt(np.mean(errors**2, axis=(0, 2)) / len(arrows))
    return np.array([times_s, np.mean(arrows * turned, axis=0).real, error])

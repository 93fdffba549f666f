"""The points of decay curves, from a run's own counts or from an imported table."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import NDArray

from rigctl.analysis.checks.coherent_errors import false_signals
from rigctl.analysis.counts.coherence import (
    best_detunings_hz,
    contrast_of,
    gain_error_of,
    readout_floor,
    relaxation_per_s,
)
from rigctl.analysis.filters import Filters, FilterTable, edges_from_zero
from rigctl.analysis.readings.readings import Law, Readings, pulse_bands_hz, without_relaxation
from rigctl.model.experiment import Experiment
from rigctl.model.measurements import Measurement, controls_in
from rigctl.model.tally import Tally
from rigctl.text import rounded
from sequences.declare import Bools, Floats, Table, si
from sequences.filters import signal_area, signal_density
from sequences.waveform import Waveform

_FEWEST_IN_CURVE, _MOST_CURVES = 3, 200
_FEWEST_REALIZATIONS, _GROUPS = 5, 24  # for their scatter to be known; in which that is taken
_DUTY_STEP = 0.01  # sequences whose pulses fill shares this alike have one filter
_NOTABLE_GAIN_ERROR = 0.02
_MOST_HEIGHTS, _POINTS_PER_HEIGHT = 40, 4  # with more curves, or shorter ones, all share one height
# A filter's table has this many points in a lobe, up to this harmonic of its peak. Both are cut
# down, as far as the second numbers, to keep all tables together to the most points.
_PER_LOBE, _FEWEST_PER_LOBE = 16, 5
_HARMONICS, _FEWEST_HARMONICS = 26.0, 3.5
_MOST_POINTS = 8_000_000


@dataclass(frozen=True, eq=False)
class CurvePoints:
    names: list[str]  # of the curves
    curve: NDArray[np.intp]  # and for each point:
    durations_s: Floats
    pulses: Floats  # NaN for a spin lock
    pi_times_s: Floats
    peaks_hz: Floats  # of its filter
    coherence: Floats
    errors: Floats
    filters: Filters
    notes: list[str] = field(default_factory=list)
    relaxation: tuple[float, float] = (0.0, 0.0)  # 1 / T1, with its error
    # Each row is a change in all coherences. Their outer products add up to the covariance that the
    # scatter of the realizations shows, which holds what the points have in common.
    scatter: Floats | None = None

    def rows_of(self, number: int) -> NDArray[np.intp]:
        """Return the points of one curve, the shortest first."""
        rows = np.flatnonzero(self.curve == number)
        return rows[np.argsort(self.durations_s[rows], kind="stable")]

    def readings(self, used: Bools) -> Readings:
        errors, curves = self.errors[used], np.unique(self.curve[used], return_inverse=True)[1]
        if curves.max() >= min(_MOST_HEIGHTS, len(curves) // _POINTS_PER_HEIGHT):
            curves = np.zeros_like(curves)
        readings = Readings(
            "decay curves",
            self.filters[used],
            np.where(np.isnan(self.pulses[used]), Law.LOCK, Law.PULSES),
            self.coherence[used],
            errors**2 if self.scatter is None else shared_covariance(errors, self.scatter[:, used]),
            curves=curves,
        )
        return without_relaxation(readings, self.durations_s[used], *self.relaxation)


def shared_covariance(errors: Floats, scatter: Floats) -> Floats:
    """Add to the points' variances each pattern in which they scatter together, beyond chance.

    From g samples of n independent points, in units of their errors, no pattern gets a variance
    much above (1 + sqrt(n / g))^2. That is the edge of the Marchenko-Pastur law.
    """
    _, sizes, patterns = np.linalg.svd(scatter / errors, full_matrices=False)
    edge = (1 + np.sqrt(len(errors) / max(scatter.any(axis=1).sum(), 1))) ** 2
    changes = (patterns * errors * sizes[:, None])[sizes**2 > edge]
    return np.diag(errors**2) + changes.T @ changes


def _scaled_filters(
    shapes: Sequence[Waveform], which: NDArray[np.intp], peaks_hz: Floats, durations_s: Floats
) -> Filters:
    """Each shape has the length 1. `which` gives each point's shape, by number."""
    peaks = np.zeros(len(shapes))  # f T, at the peak of each shape's filter
    peaks[which] = peaks_hz * durations_s
    room = _MOST_POINTS / (_PER_LOBE * _HARMONICS * np.sum(peaks + 1))
    harmonics = np.clip(room * _HARMONICS, _FEWEST_HARMONICS, _HARMONICS)
    per_lobe = np.clip(room * _PER_LOBE * _HARMONICS / harmonics, _FEWEST_PER_LOBE, _PER_LOBE)
    tables = [
        FilterTable.of(
            partial(signal_density, shape, "dephasing", [1, 2]),
            edges_from_zero(1 / per_lobe, per_lobe * harmonics * (peak + 1)),
            signal_area(shape, "dephasing", [1, 2]),
        )
        for shape, peak in zip(shapes, peaks, strict=True)
    ]
    bands_hz = pulse_bands_hz(peaks_hz, durations_s)
    return Filters(tables, which, durations_s, durations_s, bands_hz, 1 / durations_s)


def imported_points(table: Table) -> CurvePoints:
    """The pulses are taken to be about the axis of the state, as in CPMG."""
    durations_s, pulses, coherence, errors, pi_times_s = table.columns()
    duties = np.rint(pulses * pi_times_s / durations_s / _DUTY_STEP) * _DUTY_STEP
    kinds, which = np.unique(np.column_stack([pulses, duties]), axis=0, return_inverse=True)
    shapes = [_train(int(count), duty) for count, duty in kinds]
    peaks_hz = pulses / (2 * durations_s)
    filters = _scaled_filters(shapes, which.ravel(), peaks_hz, durations_s)
    # A curve has one number of pulses, unless the table grows that number at fixed spacings.
    counts, curve = np.unique(pulses, return_inverse=True)
    names = [_name(count) for count in counts]
    spacings_s = [float(f"{spacing_s:.3g}") for spacing_s in durations_s / pulses.clip(1)]
    if len(counts) * _FEWEST_IN_CURVE > len(pulses) or len(counts) > _MOST_CURVES:
        spacings, by_spacing = np.unique(spacings_s, return_inverse=True)
        if len(spacings) < len(counts):
            names, curve = [f"Pulses {si(apart_s, 's')} apart" for apart_s in spacings], by_spacing
    notes = ["The decay is taken to be all dephasing. T1 adds 1 / (2 pi^2 T1) to every band."]
    return CurvePoints(
        names, curve, durations_s, pulses, pi_times_s, peaks_hz, coherence, errors, filters, notes
    )


def _name(pulses: float, family: str = "cpmg") -> str:
    """In common use the number in "XY8-8" counts blocks of eight, so that form is avoided."""
    name = f"CPMG-{pulses:.0f}" if family == "cpmg" else f"{family.upper()}, {pulses:.0f} pulses"
    return {0: "Ramsey", 1: "Hahn echo"}.get(int(pulses), name)


def _train(pulses: int, duty: float) -> Waveform:
    """Return evenly spaced pulses that fill this share of a length of 1."""
    if not pulses:
        return Waveform.of(1.0, 0)
    duty = np.clip(duty, 1e-6, 1)
    lengths = np.tile([(1 - duty) / 2, duty, (1 - duty) / 2], pulses) / pulses
    return Waveform.of(lengths, np.tile([0, np.pi * pulses / duty, 0], pulses)).merged()


def measured_points(experiment: Experiment, tally: Tally) -> CurvePoints | None:
    """Return None until some control has shots on all its closings."""
    stages, notes = range(1, len(experiment.drives) + 1), list[str]()
    found = [point for n in stages for point in _of_stage(experiment, tally, n, notes)]
    if not found:
        return None
    controls, coherence, errors, scatter = zip(*found, strict=True)
    labels = [(m.stage, m.control.order) for m in controls]
    curves = dict(zip(labels, controls, strict=True))
    names = [_curve_name(m) for m in curves.values()]
    if len(set(names)) < len(names):
        names = [f"{name}, stage {m.stage}" for name, m in zip(names, curves.values(), strict=True)]
    durations_s = np.array([m.control.waveform.duration_s for m in controls])
    peaks_hz = np.array([m.control.centre_hz for m in controls])
    pulsed = np.array([m.control.pulsed for m in controls])
    durations_s += experiment.drives[0].ramsey_extra_s * (peaks_hz == 0)
    if (key := ("filters", len(controls))) not in experiment.memo:
        shapes = [
            Waveform(played.durations_s / played.duration_s, played.rabi_rad_s * played.duration_s)
            for played in (m.control.waveform for m in controls)
        ]
        which = np.arange(len(controls))
        experiment.memo[key] = _scaled_filters(shapes, which, peaks_hz, durations_s)
    rates, rate_errors = np.array([relaxation_per_s(experiment, tally, n) for n in stages]).T
    weights = 1 / rate_errors.clip(1e-9) ** 2
    return CurvePoints(
        names,
        np.array([list(curves).index(label) for label in labels]),
        durations_s,
        np.where(pulsed, np.rint(2 * peaks_hz * durations_s), np.nan),
        np.array([0.5 / (m.control.waveform.peak_rabi_hz or np.inf) for m in controls]) * pulsed,
        peaks_hz,
        np.array(coherence),
        np.array(errors),
        experiment.memo[key],
        list(dict.fromkeys(notes)),
        (float(np.average(rates, weights=weights)), float(weights.sum() ** -0.5)),
        np.transpose(scatter) if np.any(scatter) else None,
    )


def _curve_name(m: Measurement) -> str:
    if not m.control.pulsed:
        return f"Spin lock at {si(m.control.centre_hz, 'Hz')}"
    return _name(round(2 * m.control.centre_hz * m.control.waveform.duration_s), m.control_name)


def _of_stage(
    experiment: Experiment, tally: Tally, stage: int, notes: list[str]
) -> Iterator[tuple[Measurement, float, float, Floats]]:
    """Yield each control with its coherence, the error of that, and its part of the scatter."""
    numbers = {m: list[int]() for m in controls_in(experiment.measurements, stage)}
    for number in experiment.groups[stage, 0.0]:
        numbers.get(experiment.settings[number].measurement, []).append(number)
    numbers = {m: closings for m, closings in numbers.items() if tally.shots[closings].all()}
    if not numbers:
        return
    # The last two axes are each direction, and its two opposite closings.
    settings = np.array(list(numbers.values())).reshape(len(numbers), 2, -1).transpose(0, 2, 1)
    floor, drive = readout_floor(experiment, tally, stage), experiment.drives[stage - 1]
    parts, errors = contrast_of(tally.shots[settings], tally.flips[settings], floor)
    directions = np.ones((len(settings), 1))
    if settings.shape[1] == 2:
        times_s = np.array([m.control.waveform.duration_s for m in numbers]) + drive.ramsey_extra_s
        detuning_hz = float(best_detunings_hz(times_s, parts @ [1, 1j]))
        angles = 2 * np.pi * detuning_hz * times_s
        directions = np.column_stack([np.cos(angles), np.sin(angles)])
        detuning = rounded(detuning_hz, "Hz", 2)
        notes.append(f"The Ramsey fringe is taken about a detuning of {detuning}.")
    coherence = np.sum(parts * directions, axis=1)
    errors = np.linalg.norm(errors * directions, axis=1)

    realizations, shots, flips = tally.by_realization(settings.ravel().tolist())
    scatter, count = np.zeros((_GROUPS, len(settings))), int(shots.all(axis=1).sum())
    if count >= _FEWEST_REALIZATIONS:  # a jackknife, over groups of neighbouring realizations
        groups = np.array_split(np.arange(len(realizations)), min(_GROUPS, len(realizations)))
        for row, group in zip(scatter, groups, strict=False):
            rest_shots = tally.shots[settings] - shots[group].sum(axis=0).reshape(settings.shape)
            rest_flips = tally.flips[settings] - flips[group].sum(axis=0).reshape(settings.shape)
            rest, _ = contrast_of(rest_shots, rest_flips, floor)
            row[:] = np.sum(rest * directions, axis=1) - coherence
        scatter *= np.sqrt(1 - 1 / len(groups))
    if experiment.injected("dephasing"):  # cos(phase) then has the variance (1 - c^2)^2 / 2
        variances = (1 - coherence.clip(-0.95, 0.95) ** 2) ** 2 / 2
        errors = np.sqrt(errors**2 + variances / max(count, 1))
    if (gain_error := gain_error_of(experiment, tally, stage)) > _NOTABLE_GAIN_ERROR:
        notes.append(
            f"The drive is {gain_error:.0%} off, which widens the errors: run rigctl calibrate."
        )
        false = [false_signals(m.control, "yz", drive, gain_error, 0)[0] for m in numbers]
        errors = np.hypot(errors, 2 * np.array(false))
    yield from zip(numbers, coherence, errors, scatter.T, strict=True)

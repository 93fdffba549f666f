"""What decay curves give: each curve's time and stretch, and one spectrum from them all."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from rigctl.analysis.counts.coherence import Decay, fit_decay
from rigctl.analysis.estimate import Estimate
from rigctl.analysis.fit.continuum import smooth_curves
from rigctl.analysis.fit.spectrum_fit import fit
from rigctl.analysis.readings.curves import CurvePoints
from rigctl.analysis.readings.readings import relaxed
from rigctl.model.experiment import Experiment
from rigctl.model.survey import octaves
from sequences.declare import Bools, Floats

# By which a curve may start off 1 in the fit of its time; the second if the curves plainly do.
_HEIGHT_ERROR, _FREE_HEIGHT_ERROR = 0.03, 0.3
_POINTS_FOR_BANDS = (60, 400)  # with more points than these, an octave has two bands, and three
_MARGIN = 1.1  # by which the bands reach beyond the middles of the outermost filters
_FRINGE_NOTE = (
    "A Ramsey curve swings below zero, so it is a fringe and is left out. Give its envelope."
)


@dataclass(frozen=True, eq=False)
class Curve:
    name: str
    pulses: float  # NaN unless all its points have one number
    durations_s: Floats
    coherence: Floats
    errors: Floats
    predicted: Floats  # by the spectrum, and NaN for a curve that it leaves out
    decay: Decay | None  # if it has points enough


@dataclass(frozen=True, eq=False)
class DecayResult(Estimate):
    curves: tuple[Curve, ...] = ()
    data: CurvePoints | None = None


def decay_result(experiment: Experiment, points: CurvePoints | None) -> DecayResult:
    estimate = Estimate.empty(experiment)
    if not points:
        return DecayResult(**vars(estimate))
    # An imported Ramsey curve that swings well below zero is a fringe, and no decay.
    swings = (points.pulses == 0) & (points.coherence < -4 * points.errors - 0.1)
    used = ~np.isin(points.curve, points.curve[swings])
    predicted, heights = np.full(len(used), np.nan), None
    if used.any():
        readings = [points.readings(used)]
        found = fit(readings, smooth_curves(readings, _band_edges_hz(points, used)))
        estimate, heights = found.estimate(experiment), found.model.free_heights
        assert estimate.detail
        estimate = replace(estimate, detail=replace(estimate.detail, whole=True))
        predicted[used] = found.levels.expected
        predicted *= relaxed(points.durations_s, points.relaxation[0])
    notes = (*points.notes, *_notes(heights, not used.all()), *estimate.notes)
    height_error = _HEIGHT_ERROR if heights is None else _FREE_HEIGHT_ERROR
    curves = (_curve(points, n, predicted, height_error) for n in range(len(points.names)))
    return DecayResult(**vars(replace(estimate, notes=notes)), curves=tuple(curves), data=points)


def _band_edges_hz(points: CurvePoints, used: Bools) -> Floats:
    bands_hz, has_peak = points.filters.bands_hz[used], points.peaks_hz[used] > 0
    middles_hz = bands_hz[has_peak].mean(axis=1) if has_peak.any() else bands_hz[:, 1]
    per_octave = 1 + int(np.searchsorted(_POINTS_FOR_BANDS, len(bands_hz)))
    return octaves(middles_hz.min() / _MARGIN, middles_hz.max() * _MARGIN, per_octave)


def _notes(heights: Floats | None, has_fringes: bool) -> Iterator[str]:
    if has_fringes:
        yield _FRINGE_NOTE
    if heights is not None:
        up_to = f" to {heights.max():.2f}" if len(heights) > 1 else ""
        yield (
            f"The curves start from {heights.min():.2f}{up_to}, and not from 1. "
            "That is put down to the pulses or the readout, and predictions leave it out."
        )


def _curve(points: CurvePoints, number: int, predicted: Floats, height_error: float) -> Curve:
    rows = points.rows_of(number)
    columns = points.durations_s[rows], points.coherence[rows], points.errors[rows]
    decay = None
    if len(np.unique(points.durations_s[rows])) >= 3 and not np.isnan(predicted[rows]).any():
        decay = fit_decay(*columns, height_error)
        if points.scatter is not None and not np.isnan(decay.time_s):
            decay = decay.widened(points.scatter[:, rows])
    pulses = points.pulses[rows[0]] if not np.ptp(points.pulses[rows]) else np.nan
    return Curve(points.names[number], pulses, *columns, predicted[rows], decay)

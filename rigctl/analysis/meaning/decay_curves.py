"""What decay curves give: each curve's time and stretch, and one spectrum from them all."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.special import chdtrc, ndtr

from rigctl.analysis.counts.coherence import Decay, fit_decay
from rigctl.analysis.decays.model import Model
from rigctl.analysis.decays.search import best_model, misfit
from rigctl.analysis.estimate import Detail, Estimate, Fit, NarrowLine, Point
from rigctl.analysis.readings.curves import Points
from rigctl.analysis.readings.readings import pulse_bands_hz
from rigctl.analysis.signals.signals import signals_from
from rigctl.analysis.wide.lines import named
from rigctl.model.experiment import Experiment
from rigctl.model.survey import octaves
from sequences.declare import Floats

_NARROW = 0.05  # sigma over the frequency. A wider line counts towards the continuum
_HEIGHT_ERROR = 0.03  # by which a curve may start off 1, in the fit of its time
_POINTS_FOR_BANDS = (60, 400)  # with more points than these, an octave has two bands, and three
_POOR_FIT = 2.0  # reduced chi-squared
_SURE_LINE = 3.0  # errors of its variance


@dataclass(frozen=True, eq=False)
class Curve:
    name: str
    pulses: float  # NaN unless all its points have one number
    durations_s: Floats
    coherence: Floats
    errors: Floats
    predicted: Floats  # by the spectrum
    decay: Decay | None  # if it has points enough


@dataclass(frozen=True, eq=False)
class DecayResult(Estimate):
    curves: tuple[Curve, ...] = ()
    data: Points | None = None
    chi_squared: float = np.nan  # of the curves that the spectrum predicts


def decay_result(experiment: Experiment, points: Points | None) -> DecayResult:
    signals = signals_from(experiment, [])
    if not points:
        nothing = Fit.empty(segments=True)
        return DecayResult("inversion", signals, nothing, np.zeros((0, 0)), ())
    # An imported Ramsey curve that swings below zero is a fringe, and no decay.
    swings = (points.pulses == 0) & (points.coherence < -4 * points.errors - 0.1)
    fringes = np.isin(points.curve, points.curve[swings])
    used = replace(points, errors=np.where(fringes, 1e6, points.errors))
    bands_hz = pulse_bands_hz(points.peaks_hz, points.durations_s)
    peaked = points.peaks_hz > 0
    middles_hz = bands_hz[peaked].mean(axis=1) if peaked.any() else bands_hz[:, 1]
    span_hz = middles_hz.min() / 1.1, middles_hz.max() * 1.1
    edges_hz = octaves(*span_hz, 1 + int(np.searchsorted(_POINTS_FOR_BANDS, len(peaked))))
    model = best_model(used, span_hz)

    covariance = _covariance(model)
    lines, detail = _lines_and_continuum(model, covariance, span_hz[1])
    cells_hz = model.grid.edges_hz
    means = (
        np.diff(np.clip(cells_hz, edges_hz[:-1, None], edges_hz[1:, None]))
        / np.diff(edges_hz)[:, None]
    )
    keen = peaked[:, None] & (bands_hz[:, :1] < edges_hz[1:]) & (bands_hz[:, 1:] > edges_hz[:-1])
    flags = tuple(_flags(model, own) for own in keen.T)
    psd, of_bands = means @ detail.psd, means @ detail.covariance @ means.T
    # The prior must not make a band look surer than its own points could, with all else known.
    slopes = (
        2
        * (model.coherence / used.errors)[:, None]
        * (model.grid.response @ (means.T * np.diff(edges_hz) / np.diff(cells_hz)[:, None]))
    )
    least = np.minimum(misfit(model) / np.sum(slopes**2, axis=0).clip(1e-300), (1e3 * psd) ** 2)
    least = np.where(["saturated" in own for own in flags], psd**2 / 9, least)
    of_bands += np.diag((least - np.diag(of_bands)).clip(0))

    bands = [Point.of_band("dephasing", band) for band in pairwise(edges_hz.tolist())]
    notes = (*points.notes, *_notes(model, bool(fringes.any())))
    fit = Fit(bands, psd, np.zeros((len(bands), 0)), segments=True, notes=notes)
    curves = tuple(_curve(points, model, place, fringes) for place in range(len(points.names)))
    return DecayResult(
        "inversion", signals, fit, of_bands, flags, lines, detail, curves, points, model.chi_squared
    )


def _covariance(model: Model) -> Floats:
    """Add what the errors of single points leave out: T1, and noise that the points share."""
    points, covariance = model.points, model.covariance * misfit(model)
    gain = model.covariance @ model.jacobian.T / points.errors
    of_t1 = gain @ (model.coherence * points.durations_s * points.relaxation[1] / 2)
    if points.scatter is not None and _is_shared(points.scatter, points.errors):
        changes = gain @ points.scatter.T
        # The part of the covariance that came from the points gives way to what the scatter shows.
        own = (gain * points.errors**2) @ gain.T
        covariance = covariance - own + (own + 2 * changes @ changes.T) / 3
    return covariance + np.outer(of_t1, of_t1)


def _is_shared(scatter: Floats, errors: Floats) -> bool:
    """Say whether the points scatter together by more than their own errors explain."""
    common = np.sum((scatter / errors).sum(axis=1) ** 2) / len(errors)
    return bool(common > 2)


def _lines_and_continuum(
    model: Model, covariance: Floats, top_hz: float
) -> tuple[tuple[NarrowLine, ...], Detail]:
    edges_hz, lines = model.grid.edges_hz, []
    psd, slopes = model.psd.copy(), np.zeros((len(model.psd), len(model.values)))
    slopes[:, : model.knots] = model.psd[:, None] * model.grid.hats

    def bump(f_hz: float, variance: float, width: float) -> Floats:
        return (
            variance * np.diff(ndtr((edges_hz / f_hz - 1) / max(width, 0.02))) / np.diff(edges_hz)
        )

    for place, (line, is_tone) in enumerate(zip(model.lines, model.tones, strict=True)):
        own = model.first_line + 3 * place + np.arange(3)
        (f_hz, variance, width), errors = line, np.sqrt(np.diag(covariance)[own])
        if is_tone or width < _NARROW:
            remark = "seen only by the filters' harmonics" if f_hz > top_hz else ""
            # Only the first line that was found stands whatever else the fit has missed.
            if errors[1] > 1 / _SURE_LINE or (place and misfit(model) > _POOR_FIT):
                remark = "doubtful"
            rms_hz, sigma_hz = np.sqrt(variance), 0 if is_tone else width * f_hz
            lines.append(
                NarrowLine(
                    f_hz,
                    f_hz * errors[0],
                    rms_hz,
                    rms_hz * errors[1] / 2,
                    remark,
                    sigma_hz,
                    is_tone,
                )
            )
            continue
        psd += bump(*line)
        for column, step in zip(own, 1e-4 * np.eye(3), strict=True):
            slopes[:, column] = (bump(*line * np.exp(step)) - bump(*line)) / 1e-4
    return tuple(named(lines)), Detail(model.grid.f_hz, psd, slopes @ covariance @ slopes.T, True)


def _flags(model: Model, keen: np.ndarray) -> tuple[str, ...]:
    """Flag one band. `keen` marks the points whose filters are high somewhere in it."""
    if not keen.any():
        return ("unresolved",)
    alive = keen & (np.abs(model.smooth) > 0.02)
    # Together, the points that are left must show some coherence.
    if np.sum((model.coherence / model.points.errors)[alive] ** 2) < 9:
        return ("saturated",)
    chi_squared, count = np.sum(model.pulls[keen] ** 2), np.count_nonzero(keen)
    return ("misfit",) if chi_squared > 2.5 * count and chdtrc(count, chi_squared) < 1e-4 else ()


def _notes(model: Model, has_fringes: bool) -> Iterator[str]:
    if has_fringes:
        yield (
            "A Ramsey curve swings below zero, so it is a fringe and is left out. "
            "Give its envelope."
        )
    if model.heights is not None:
        starts = model.values[model.knots : model.first_line]
        up_to = f" to {starts.max():.2f}" if len(starts) > 1 else ""
        yield (
            f"The curves start from {starts.min():.2f}{up_to}, and not from 1. "
            "That is put down to the pulses or the readout, and predictions leave it out."
        )
    if misfit(model) > 1.5:
        yield (
            f"The points scatter {np.sqrt(misfit(model)):.1f} times as far as their "
            "errors, which widens those of the spectrum."
        )


def _curve(points: Points, model: Model, place: int, fringes: np.ndarray) -> Curve:
    own = np.flatnonzero(points.curve == place)
    own = own[np.argsort(points.durations_s[own], kind="stable")]
    times_s, coherence, errors = points.durations_s[own], points.coherence[own], points.errors[own]
    decay = None
    if len(np.unique(times_s)) >= 3 and not fringes[own].any():
        spread = _HEIGHT_ERROR if model.heights is None else 0.3
        decay = fit_decay(times_s, coherence, errors, spread)
        if points.scatter is not None and not np.isnan(decay.time_s):
            decay = decay.widened(points.scatter[:, own])
    pulses = points.pulses[own[0]] if not np.ptp(points.pulses[own]) else np.nan
    return Curve(
        points.names[place], pulses, times_s, coherence, errors, model.coherence[own], decay
    )

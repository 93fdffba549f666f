"""Choosing the model for decay curves: its lines, its smoothness, and where the curves start."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rigctl.analysis.decays.model import Grid, Model
from rigctl.analysis.readings.curves import Points
from sequences.declare import Floats

_BENDS = (0.04, 0.1, 0.25, 0.6)
_LINE_GAIN = 24.0  # in chi-squared. Chance reaches it in under one search of a hundred
_CLEARLY = 6.0  # in chi-squared. A tone, or a line on a higher harmonic, must fit this much better
_MOST_LINES, _MOST_PLACES, _MOST_HEIGHTS = 8, 2500, 40
_HARMONICS = (1, 3, 5, 7)
_PEAKS = 4  # of a scan, that are looked into
_TRIALS = 3  # lines on those peaks that are fitted in full
_AT_ONCE = 2**20  # numbers in a scan


def best_model(points: Points, span_hz: tuple[float, float]) -> Model:
    model = replace(Model.first(points, Grid(points, span_hz)), bend=_BENDS[1]).fitted()
    model = _with_heights(model)
    for _ in range(2):
        while len(model.tones) < _MOST_LINES and (better := _with_a_line(model, span_hz)):
            model = better
        earlier = model
        model = _with_heights(_without_weak_lines(_smoothed(model)))
        if earlier.cost - model.cost < _CLEARLY:
            break
    return model


def misfit(model: Model) -> float:
    """Return the reduced chi-squared, if it is above one. The errors are then too small."""
    used = float(np.sum(model.covariance * (model.jacobian.T @ model.jacobian)))
    return max(model.chi_squared / max(len(model.pulls) - used, 1), 1.0)


def _smoothed(model: Model) -> Model:
    return min((replace(model, bend=own).fitted() for own in _BENDS), key=lambda m: m.improbability)


def _with_heights(model: Model) -> Model:
    """Faulty pulses or readout make a curve start below 1. That counts only where it is plain."""
    curve = model.points.curve
    if len(model.points.names) > min(_MOST_HEIGHTS, len(curve) / 4):
        curve = np.zeros_like(curve)
    count = curve.max() + 1
    lines = model.values[model.first_line :]
    plain = replace(model, values=np.append(model.values[: model.knots], lines), heights=None)
    values = np.concatenate([model.values[: model.knots], np.ones(count), lines])
    free = (
        model
        if model.heights is not None
        else replace(model, values=values, heights=curve).fitted()
    )
    plain = plain.fitted() if model.heights is not None else model
    return free if plain.cost - free.cost > (count + 12 * np.sqrt(count)) * misfit(free) else plain


def _without_weak_lines(model: Model) -> Model:
    """A later line, or a bend of the continuum, may explain what an earlier one was added for."""
    for place in reversed(range(len(model.tones))):
        values = np.delete(model.values, model.first_line + 3 * place + np.arange(3))
        tones = model.tones[:place] + model.tones[place + 1 :]
        without = replace(model, values=values, tones=tones).fitted()
        if without.cost - model.cost < _LINE_GAIN * misfit(model):
            model = without
    return model


def _with_a_line(model: Model, span_hz: tuple[float, float]) -> Model | None:
    """A line also dents the curves whose harmonics it meets, so a dent has several causes."""
    starts = [
        start
        for f_hz, width in _dents(model, span_hz)
        for harmonic in _HARMONICS
        for start in _starts(model, harmonic * f_hz, width)
    ]

    def judged(own: Model) -> float:
        is_above = own.lines[-1, 0] > span_hz[1]  # where only harmonics see it
        return own.cost + _CLEARLY * misfit_now * (int(is_above) + own.tones[-1])

    misfit_now = 1.0
    trials = sorted(
        (own.fitted(2) for own in sorted(starts, key=judged)[: 3 * _TRIALS]), key=judged
    )
    if not (trials := [own.fitted() for own in trials[:_TRIALS]]):
        return None
    misfit_now = min(map(misfit, trials))
    best = min(trials, key=judged)
    return best if model.cost - best.cost > _LINE_GAIN * misfit(best) else None


def _dents(model: Model, span_hz: tuple[float, float]) -> Iterator[tuple[float, float]]:
    """Yield the frequencies and the widths at which a weak line would help the fit most."""
    points, octaves = model.points, np.log2(span_hz[1] / span_hz[0])
    sharpest = np.max(points.peaks_hz * points.durations_s * (np.abs(model.coherence) > 0.02))
    count = int(np.clip(6 * sharpest * octaves, 12 * octaves + 2, _MOST_PLACES))
    found = []
    for width in (np.log(2) * octaves / count, 0.03, 0.12):
        f_hz = np.geomspace(*span_hz, min(count, int(2 * octaves / width) + 2))
        parts = np.array_split(f_hz, 1 + len(f_hz) * len(model.pulls) // _AT_ONCE)
        sigmas = np.concatenate([_significance(model, own, width) for own in parts])
        is_peak = (sigmas >= np.roll(sigmas, 1)) & (sigmas >= np.roll(sigmas, -1))
        found += [(sigmas[i], f_hz[i], width / 2) for i in np.flatnonzero(is_peak)]
    taken: list[float] = []
    for sigmas, own_hz, width in sorted(found, reverse=True):
        if sigmas**2 < _LINE_GAIN / 2 or len(taken) == _PEAKS:
            return
        if all(abs(np.log(own_hz / other)) > 2 * width for other in taken):
            taken.append(own_hz)
            yield own_hz, width


def _significance(model: Model, f_hz: Floats, width: float) -> Floats:
    columns = (
        model.points.filters.of_boxes(f_hz, width)
        * (model.coherence / model.points.errors)[:, None]
    )
    overlaps, norms = model.jacobian.T @ columns, np.sum(columns**2, axis=0)
    unexplained = norms - np.sum(overlaps * (model.covariance @ overlaps), axis=0)
    return -model.pulls @ columns / np.sqrt(np.maximum(unexplained, 1e-3 * norms + 1e-300))


def _chi_squared_with(model: Model, line: Floats, is_tone: bool) -> float:
    """Return the chi-squared if this line is added, and nothing else is fitted again."""
    coherence = model.coherence * model.factor(line, is_tone)
    return float(np.sum(((coherence - model.points.coherence) / model.points.errors) ** 2))


def _starts(model: Model, f_hz: float, width: float) -> Iterator[Model]:
    """Yield the model with a line here, of the best size, as noise and as a tone."""
    keenest = np.max(model.points.filters.of_line(f_hz, width * f_hz) * (model.coherence > 0.02))
    for is_tone, widths in ((False, (width / 4, width)), (True, (0.01,))) if keenest > 0 else ():
        lines = [
            (f_hz, size / keenest, own) for size in np.geomspace(0.03, 300, 9) for own in widths
        ]
        misses = [_chi_squared_with(model, np.array(line), is_tone) for line in lines]
        values = np.append(model.values, np.log(lines[np.argmin(misses)]))
        yield replace(model, values=values, tones=(*model.tones, is_tone))

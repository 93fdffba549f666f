"""Decay curves as text, rows and charts."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from rigctl.analysis.counts.coherence import Decay
from rigctl.analysis.meaning.decay_curves import Curve, DecayResult
from rigctl.errors import InputError
from rigctl.model.chart import Chart, Line, Mark, Points
from rigctl.report.wide import with_error
from rigctl.store.files import write_csv
from rigctl.text import Row

_COLUMNS = ("curve", "duration_s", "pulses", "coherence", "error", "pi_time_s", "predicted")
_MOST_DRAWN, _MOST_SENTENCES = 12, 24
_COLOURS = 6
_POOR_FIT = 3.0  # reduced chi-squared


def curve_sentences(result: DecayResult) -> list[str]:
    fixed = [curve for curve in result.curves if curve.decay and not np.isnan(curve.decay.time_s)]
    sentences = [_sentence(curve, curve.decay) for curve in fixed[:_MOST_SENTENCES] if curve.decay]
    if others := [curve.name for curve in result.curves if curve not in fixed]:
        more = "; and more" if len(others) > _MOST_DRAWN else ""
        sentences.append(f"The points fix no T2 for {'; '.join(others[:_MOST_DRAWN])}{more}.")
    return sentences


def _sentence(curve: Curve, decay: Decay) -> str:
    name = "T2*" if curve.pulses == 0 else "T2"
    is_poor = decay.reduced_chi_squared > _POOR_FIT
    return (
        f"{curve.name}: {name} = {with_error(decay.time_s, decay.time_error_s, 's')}, with a "
        f"stretch exponent of {decay.stretch:.2f} +- {decay.stretch_error:.2f}."
        + (" A stretched exponential fits it poorly." if is_poor else "")
    )


def curve_documents(result: DecayResult) -> Iterator[Row]:
    for curve in result.curves:
        names = ("time_s", "time_error_s", "stretch", "stretch_error")
        values = [getattr(curve.decay, name, np.nan) for name in names]
        yield {
            "name": curve.name,
            "pulses": curve.pulses,
            **dict(zip(("t2_s", "t2_error_s", *names[2:]), values, strict=True)),
            "duration_s": curve.durations_s,
            "coherence": curve.coherence,
            "error": curve.errors,
            "predicted": curve.predicted,
        }


def write_curves(result: object, path: Path) -> None:
    """The table has the columns that `rigctl import` takes."""
    if not isinstance(result, DecayResult):
        raise InputError(
            "this run holds no decay curves. A stage with a list of durations makes them"
        )
    rows, data = [], result.data
    for place, curve in enumerate(result.curves):
        assert data
        by_duration = data.rows_of(place)
        columns = (data.durations_s, data.pulses, data.coherence, data.errors, data.pi_times_s)
        ordered = [column[by_duration] for column in columns]
        for cells in np.column_stack([*ordered, curve.predicted]).tolist():
            numbers = ["" if np.isnan(cell) else cell for cell in cells]
            rows.append(dict(zip(_COLUMNS, [curve.name, *numbers], strict=True)))
    write_csv(path, _COLUMNS, rows)


def curves_chart(result: DecayResult) -> Chart:
    """The lines are what the spectrum predicts."""
    if not result.data:
        return Chart("Coherence", empty="No point has been measured yet.")
    marks: list[Mark] = []
    for colour, curve in enumerate(result.curves[:: -(-len(result.curves) // _MOST_DRAWN)]):
        errors = curve.errors if len(result.data.errors) < 500 else None
        points = Points(curve.durations_s, curve.coherence, colour, curve.name, error=errors)
        if colour >= _COLOURS:  # the colours come round again, so these take other, open symbols
            symbol = replace(points, colour=colour + 1).shown_symbol
            points = replace(points, symbol=symbol, hollow=True)
        marks.append(points)
        marks.append(Line(curve.durations_s, curve.predicted, colour))
    times_s = result.data.durations_s
    return Chart("Coherence", marks, x_unit="s", log_x=bool(times_s.max() > 25 * times_s.min()))

"""Comparisons, models and converted spectra, as text and as figures."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from rigctl.analysis.estimate import Estimate
from rigctl.analysis.interpretation.comparison import Method
from rigctl.analysis.interpretation.power_law import Model
from rigctl.analysis.interpretation.predictions import Prediction
from rigctl.model.chart import Chart, Line, Mark, Points, Rule
from rigctl.report.charts import PSD_TITLES, flag_remarks, point_marks, truth_marks
from rigctl.report.figures import figure_of, legend
from rigctl.text import printable, table
from sequences.declare import PSD, RMS, UNITS, Quantity, si


def comparison_text(methods: Sequence[Method]) -> str:
    header = ("method", "scanned", "can reach", "resolution", "leakage", "rms error", "error bars")
    rows = [
        (
            m.name,
            " to ".join(si(f, "Hz") for f in m.range_hz),
            si(m.reach_hz, "Hz"),
            si(m.resolution_hz, "Hz"),
            f"{m.leakage:.2%}",
            *(None if np.isnan(value) else f"{value:.0%}" for value in (m.error, m.error_bar)),
        )
        for m in methods
    ]
    return (
        f"{table(header, rows)}\n\nLeakage is the share of a typical filter outside its band. The "
        "errors are relative to the rms of the injected PSD."
    )


def comparison_figure(methods: Sequence[Method], title: str) -> Figure:
    within = 0.0, 1.02 * max(method.range_hz[1] for method in methods)
    truth = truth_marks(methods[0].estimate.signals.experiment.injected("dephasing"), within)
    charts = []
    for colour, method in enumerate(methods):
        result = method.estimate
        marks = [*truth, *point_marks(result, result.of("dephasing"), colour, method.name)]
        if method.reach_hz < within[1]:
            marks.append(Rule(method.reach_hz, "text", "Its limit"))
        charts.append(Chart(PSD_TITLES["dephasing"], marks, x_unit="Hz", x_span=within))
    remarks = [f"{m.name}: {remark}" for m in methods for remark in flag_remarks(m.estimate)]
    figure = figure_of(charts, title, [*remarks, *methods[0].estimate.notes])
    top = 1.15 * max(panel.get_ylim()[1] for panel in figure.axes)  # with room for the legend
    for panel in figure.axes:
        panel.set_ylim(0, top)
        legend(panel, loc="upper center", ncols=5)
    return figure


def predictions_text(answers: Sequence[Prediction]) -> str:
    def shown(prediction: Prediction) -> tuple[str, ...]:
        name, answer = printable(prediction.name), prediction.answer
        share = f"{answer.unmeasured:.0%}"
        if np.isnan(answer.value):
            return name, "no decay seen", "", share
        if not prediction.unit and answer.value < 2 * answer.error:
            return name, f"< {max(answer.value, 0) + 2 * answer.error:.2g}", "", share
        value, error = float(f"{answer.value:.3g}"), float(f"{answer.error:.2g}")
        return name, si(value, prediction.unit), si(error, prediction.unit), share

    return (
        f"{table(('', 'value', 'error', 'unmeasured'), map(shown, answers))}\n\n"
        "Unmeasured is the share of the noise behind an answer that lies outside the run's bands.\n"
        "There the spectrum is taken to stay at its nearest point, which the error does not cover."
    )


def model_text(model: Model, quantity: Quantity) -> str:
    units = UNITS[quantity]
    height, exponent = model.height, model.exponent
    lines = [
        f"Power law: ({height.value:.3g} +- {height.error:.2g}) {units[PSD]} at "
        f"{si(model.at_hz, 'Hz')}, exponent {exponent.value:.2f} +- {exponent.error:.2f}"
    ]
    for line in model.lines:
        parts = ((line.centre_hz, "Hz"), (line.sigma_hz, "Hz"), (line.rms, units[RMS]))
        texts = (f"{si(v.value, unit)} +- {si(float(f'{v.error:.2g}'), unit)}" for v, unit in parts)
        lines.append("Line at {}: sigma {}, rms {}".format(*texts))
    span = " to ".join(si(f, "Hz") for f in model.span_hz)
    lines.append(f"Chi-squared {model.chi_squared:.1f} for {model.freedom} degrees of freedom.")
    return "\n".join([*lines, f"It rests on {span} alone, and says nothing of other frequencies."])


def model_figure(model: Model, estimate: Estimate, quantity: Quantity, title: str) -> Figure:
    lowest = min(p.frequency_hz for p in estimate.points if p.band_hz[0] > 0)
    f = np.linspace((model.span_hz[0] + lowest) / 2, model.span_hz[1], 3000)
    curve = Line(f, model.psd(f), "text", "Power law with lines")
    marks: list[Mark] = [curve, *point_marks(estimate, estimate.of(quantity), 0, "Measured")]
    return figure_of(
        [Chart(PSD_TITLES[quantity], marks, x_unit="Hz")], title, flag_remarks(estimate)
    )


def converted_text(rows: Sequence[dict[str, Any]]) -> str:
    cells = [
        (
            si(row["frequency_hz"], "Hz"),
            f"< {row['value']:.4g}" if row["upper_limit"] else f"{row['value']:.4g}",
            None if row["upper_limit"] else f"{row['error']:.2g}",
            row["flags"],
        )
        for row in rows
    ]
    return table(("frequency", rows[0]["unit"], "error", "flags"), cells)


def converted_figure(rows: Sequence[dict[str, Any]], label: str, title: str) -> Figure:
    f, value, error = np.array([[r["frequency_hz"], r["value"], r["error"]] for r in rows]).T
    limit, flagged = np.array([[bool(r["upper_limit"]), bool(r["flags"])] for r in rows]).T
    marks = (
        Points(f[~limit], value[~limit], 0, "Measured", error=error[~limit]),
        Points(f[limit], value[limit], 0, "Upper limit", symbol="t", hollow=True),
        Points(f[flagged], value[flagged], "text", "Flagged", symbol="x"),
    )
    drawn = [mark for mark in marks if len(mark.x)]
    chart = Chart(label, drawn, x_unit="Hz", y_unit=rows[0]["unit"], log_x=f.min() > 0)
    return figure_of([chart], title)

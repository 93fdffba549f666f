"""Comparisons, models and converted spectra, as text and as figures."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from rigctl.analysis.estimate import Estimate, StageEstimate
from rigctl.analysis.meaning.comparison import Method
from rigctl.analysis.meaning.power_law import PowerLawFit, Value
from rigctl.analysis.meaning.predictions import Prediction
from rigctl.model.chart import Chart, Line, Mark, Points, Rule
from rigctl.report.charts import flag_remarks, point_marks, psd_chart, truth_marks
from rigctl.report.figures import figure_of, legend
from rigctl.report.wide import chi_squared_sentence
from rigctl.text import Row, printable, rounded, table
from sequences.declare import PSD, RMS, UNITS, Quantity, si


def comparison_text(methods: Sequence[Method]) -> str:
    header = ["method", "scanned", "can reach", "resolution", "leakage", "rms error", "error bars"]
    header.append("time / limit")
    rows = [
        (
            m.name,
            " to ".join(si(f, "Hz") for f in m.range_hz),
            si(m.reach_hz, "Hz"),
            si(m.resolution_hz, "Hz"),
            f"{m.leakage:.2%}",
            *(None if np.isnan(value) else f"{value:.0%}" for value in (m.error, m.error_bar)),
            None if np.isnan(m.time_over_limit) else f"{m.time_over_limit:,.0f}",
        )
        for m in methods
    ]
    lines = [
        table(header, rows),
        "",
        "A method can reach as far as its pulses touch, or half the rate of its samples.",
        "Leakage is the share of a typical filter outside its band.",
        "The limit is the least ion time that projection noise allows for the method's error bars.",
    ]
    if not np.isnan(methods[0].error):
        lines.append("Errors are relative to the rms of the injected PSD, and include its scatter.")
    for method in methods:
        counts = method.estimate.flag_counts.items()
        lines += [f"{method.name}: {count} point(s) flagged {flag}." for flag, count in counts]
    return "\n".join(lines)


def comparison_figure(methods: Sequence[Method], title: str) -> Figure:
    within = 0.0, 1.02 * max(method.range_hz[1] for method in methods)
    truth = truth_marks(methods[0].estimate.experiment.injected("dephasing"), within)
    charts = []
    for colour, method in enumerate(methods):
        result = method.estimate
        marks = [*truth, *point_marks(result, result.of("dephasing"), colour, method.name)]
        if method.reach_hz < within[1]:
            marks.append(Rule(method.reach_hz, "text", "Its limit"))
        charts.append(psd_chart("dephasing", marks, x_span=within))
    remarks = [f"{m.name}: {remark}" for m in methods for remark in flag_remarks(m.estimate)]
    figure = figure_of(charts, title, [*remarks, *methods[0].estimate.notes])
    top = 1.15 * max(panel.get_ylim()[1] for panel in figure.axes)  # with room for the legend
    for panel in figure.axes:
        panel.set_ylim(0, top)
        legend(panel, loc="upper center", ncols=5)
    return figure


def prediction_cells(prediction: Prediction) -> tuple[str, ...]:
    """Return its name, value and error, and its unmeasured and flagged shares."""
    unmeasured = f"{prediction.unmeasured:.0%}"
    flagged = f"{prediction.flagged:.0%}" if prediction.flagged else ""
    return printable(prediction.name), *_value_and_error(prediction), unmeasured, flagged


def _value_and_error(prediction: Prediction) -> tuple[str, str]:
    value, error = float(f"{prediction.value:.3g}"), float(f"{prediction.error:.2g}")
    least, most, unit = value - 2 * error, value + 2 * error, prediction.unit
    if np.isnan(value):
        return "unknown" if prediction.flagged else "no decay seen", ""
    if prediction.bound == "upper":  # a coherence is below 1 in any case
        return f"< {rounded(most, unit, 2)}" if unit or most < 1 else "unknown", ""
    if prediction.bound == "lower":
        return f"> {least:.2g}" if least > 0 else "unknown", ""
    if not unit and value < 2 * error:
        return f"< {max(value, 0) + 2 * error:.2g}", ""
    return si(value, unit), si(error, unit) if error else ""


def predictions_text(answers: Sequence[Prediction]) -> str:
    lines = [
        table(("", "value", "error", "unmeasured", "flagged"), map(prediction_cells, answers)),
        "",
        "Unmeasured is the share of the noise behind an answer that lies outside the run's bands.",
        "There the spectrum is taken to stay at its nearest point, which the error does not cover.",
    ]
    if any(prediction.flagged for prediction in answers):
        lines.append(
            "Flagged is the share in flagged bands. Those points are left out, unless they are"
        )
        lines.append("lower bounds above the rest. A bound, with < or >, allows two errors.")
    return "\n".join(lines)


def _fitted(value: Value, unit: str) -> str:
    if not np.isnan(value.value):
        return f"{si(value.value, unit)} +- {rounded(value.error, unit, 2)}"
    return "not fixed by the data" if np.isnan(value.limit) else f"under {si(value.limit, unit)}"


def model_text(model: PowerLawFit, quantity: Quantity) -> str:
    units = UNITS[quantity]
    lines = [
        f"Power law: {_fitted(model.height, units[PSD])} at {si(model.at_hz, 'Hz')}, "
        f"exponent {_fitted(model.exponent, '')}"
    ]
    if model.floor:
        lines.append(f"White floor: {_fitted(model.floor, units[PSD])}")
    for line in model.lines:
        lines.append(
            f"Line at {_fitted(line.centre_hz, 'Hz')}: sigma {_fitted(line.sigma_hz, 'Hz')}, "
            f"rms {_fitted(line.rms, units[RMS])}"
        )
        if line.or_at_hz:
            others = " or ".join(si(f, "Hz") for f in line.or_at_hz)
            lines.append(f"  It could as well lie at {others}, on another harmonic of the filters.")
    lines += [chi_squared_sentence(model.chi_squared, model.freedom), *model.notes]
    if model.flagged_hz:
        lines.append(f"Flagged, and left out: {len(model.flagged_hz)} of the frequencies.")
    span = " to ".join(si(f, "Hz") for f in model.span_hz)
    return "\n".join([*lines, f"It rests on {span} alone, and says nothing of other frequencies."])


def model_figure(model: PowerLawFit, estimate: Estimate, quantity: Quantity, title: str) -> Figure:
    lowest = min(p.frequency_hz for p in estimate.points if p.band_hz[0] > 0)
    is_wide = not isinstance(estimate, StageEstimate)
    spaced = np.geomspace if is_wide else np.linspace
    f = spaced((model.span_hz[0] + lowest) / 2, model.span_hz[1], 3000)
    curve = Line(f, model.psd(f), "text", "Power law with lines")
    marks: list[Mark] = [curve, *point_marks(estimate, estimate.of(quantity), 0, "Measured")]
    chart = psd_chart(quantity, marks, log_x=is_wide, log_y=is_wide)
    return figure_of([chart], title, flag_remarks(estimate))


def converted_text(rows: Sequence[Row]) -> str:
    cells = [
        (
            si(row["frequency_hz"], "Hz"),
            f"< {row['value']:.4g}" if row["upper_limit"] else f"{row['value']:.4g}",
            None if row["upper_limit"] or not row["error"] else f"{row['error']:.2g}",
            row["flags"],
        )
        for row in rows
    ]
    return table(("frequency", rows[0]["unit"], "error", "flags"), cells)


def converted_figure(rows: Sequence[Row], label: str, title: str) -> Figure:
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

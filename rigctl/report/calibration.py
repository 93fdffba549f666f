"""The plots of a set of calibrations, and a rig's history."""

import textwrap
from collections.abc import Sequence
from datetime import datetime
from typing import TYPE_CHECKING

from rigctl.bringup.scans import Result
from rigctl.bringup.standing import Standing
from rigctl.model.calibrations import Calibration
from rigctl.model.chart import Chart, Line, Mark, Points
from rigctl.text import printable, rounded, span, table
from sequences.declare import si

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def calibration_chart(result: Result) -> Chart:
    if not (curve := result.curve):
        return Chart(result.name, empty="This step has nothing to plot.")
    marks: list[Mark] = [Line(curve.fit_x, curve.fit_y, "muted", "Fit")] if len(curve.fit_x) else []
    colour = 1 if result.failure else 0
    marks.append(Points(curve.x, curve.y, colour, "Measured", error=curve.error))
    return Chart(curve.y_label, marks, x_label=curve.x_label)


def calibration_figure(results: Sequence[Result], title: str) -> "Figure":
    from rigctl.report.figures import draw, new_figure

    columns = min(len(results), 2)
    figure, panels = new_figure(title, -(-len(results) // columns), columns)
    for panel in panels[len(results) :]:
        panel.remove()
    for panel, result in zip(panels, results, strict=False):
        heading = f"{result.name} FAILED: {result.failure}" if result.failure else result.summary
        panel.set_title(textwrap.fill(heading, 66), fontsize=8, loc="left")
        draw(panel, calibration_chart(result))
    return figure


def history_text(entries: Sequence[Calibration], in_use: Sequence[Calibration]) -> str:
    """An undo repeats an earlier line, which is listed once."""
    entries = list({(entry.name, entry.time): entry for entry in entries}.values())
    rows = [
        (
            f"{datetime.fromtimestamp(entry.time):%Y-%m-%d %H:%M}",
            printable(entry.name),
            printable(key),
            f"{value:.14g}" if key == "qubit.frequency" else f"{value:.5g}",
            f"{entry.errors[key]:.2g}" if key in entry.errors else None,
            "in use" if entry in in_use else None,
        )
        for entry in entries
        for key, value in entry.values.items()
    ]
    header = ("when", "calibration", "key", "value (SI)", "error", "")
    return table(header, rows) if rows else "This rig has not been calibrated."


STANDING_HEADER = ("Calibration", "Value", "Error", "Age", "Drift")


def standing_cells(row: Standing) -> tuple[str, ...]:
    name = row.name + (f" {row.key[-1].upper()}" if row.key[-2] == "_" else "")
    value = f"{row.value:.1f} Hz" if row.key == "qubit.frequency" else si(row.value, row.unit)
    if row.age_s is None:
        return name, value, "", "never measured", ""
    error = "set by hand" if row.error is None else rounded(row.error, row.unit, 2)
    drift = ""
    if row.change is not None and row.interval_s is not None:
        change = "+" * (row.change > 0) + rounded(row.change, row.unit, 2)
        drift = f"{change} in {span(max(round(abs(row.interval_s)), 1))}"
    return name, value, error, span(max(round(row.age_s), 1)), drift

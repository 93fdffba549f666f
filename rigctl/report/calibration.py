"""The plots of a set of calibrations, and a rig's history."""

import textwrap
from collections.abc import Sequence
from datetime import datetime
from typing import TYPE_CHECKING

from rigctl.bringup.scans import Result
from rigctl.model.calibrations import Calibration
from rigctl.text import printable, table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def calibration_figure(results: Sequence[Result], title: str) -> "Figure":
    from rigctl.report.figures import COLOURS, GREY, new_figure

    columns = min(len(results), 2)
    figure, panels = new_figure(title, -(-len(results) // columns), columns)
    for panel in panels[len(results) :]:
        panel.remove()
    for panel, result in zip(panels, results, strict=False):
        heading = f"{result.name} FAILED: {result.failure}" if result.failure else result.summary
        panel.set_title(textwrap.fill(heading, 66), fontsize=8, loc="left")
        if curve := result.curve:
            colour = COLOURS[bool(result.failure)]
            panel.plot(curve.fit_x, curve.fit_y, color=GREY, lw=0.8)
            panel.errorbar(curve.x, curve.y, curve.error, fmt="o", ms=3, lw=1, color=colour)
            panel.set_xlabel(curve.x_label, fontsize=9)
            panel.set_ylabel(textwrap.fill(curve.y_label, 24), fontsize=9)
    return figure


def history_text(entries: Sequence[Calibration], in_use: Sequence[Calibration]) -> str:
    rows = [
        (
            f"{datetime.fromtimestamp(entry.time):%Y-%m-%d %H:%M}",
            printable(entry.name),
            printable(key),
            f"{value:.14g}" if key == "qubit.frequency" else f"{value:.5g}",
            f"{entry.errors[key]:.2g}" if key in entry.errors else None,
            "in use" * (entry in in_use),
        )
        for entry in entries
        for key, value in entry.values.items()
    ]
    header = ("when", "calibration", "key", "value (SI)", "error", "")
    return table(header, rows) if rows else "This rig has not been calibrated."

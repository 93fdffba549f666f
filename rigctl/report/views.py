"""What is drawn of a run of any kind, alone or with others laid over it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from rigctl.analysis.estimate import Estimate
from rigctl.analysis.meaning.power_law import PowerLawFit
from rigctl.errors import InputError
from rigctl.model.calibrations import never_calibrated
from rigctl.model.chart import CURVE_POINTS, Chart, Line, Mark, Points, Span
from rigctl.model.kind import Options, kind_name
from rigctl.report.conversions import Conversion
from rigctl.report.outside import drawn_over
from rigctl.store.reader import RunFile
from rigctl.tables.spectra import Outside

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class View:
    result: Any  # of the first run, as its kind gives it
    charts: list[Chart]
    remarks: list[str]
    simulated: bool = False  # if any of its runs is

    def figure(self, title: str) -> "Figure":
        from rigctl.report.figures import figure_of, stamped  # Matplotlib is slow to import

        return stamped(figure_of(self.charts, title, self.remarks), self.simulated)

    def with_outside(self, spectra: Sequence[Outside]) -> "View":
        """Draw the spectra of someone else's file over its own."""
        charts, warnings = drawn_over(self.charts, spectra)
        return replace(self, charts=charts, remarks=[*warnings, *self.remarks])

    def with_model(self, model: PowerLawFit) -> "View":
        """Draw a fit to its dephasing spectrum."""
        low_hz, high_hz = model.span_hz
        f = np.geomspace(max(low_hz, high_hz * 1e-9), high_hz, 4 * CURVE_POINTS)
        f = f[f >= min(p.frequency_hz for p in self.result.points if p.band_hz[0] > 0) / 1.5]
        charts = [
            replace(chart, marks=[*chart.marks, Line(f, model.psd(f), 2, "Fit")])
            if chart.psd_of == "dephasing"
            else chart
            for chart in self.charts
        ]
        return replace(self, charts=charts)

    def converted(self, conversion: Conversion, qubit_hz: float) -> "View":
        return replace(self, charts=[conversion.chart(chart, qubit_hz) for chart in self.charts])


def decision_remarks(run: RunFile) -> list[str]:
    # Of a numbered series, such as the looks at the precision, the last says it all.
    decisions = sorted(run.decisions.items(), key=lambda item: (len(item[0]), item[0]))
    reasons = {
        re.sub(r"-\d+$", "", n): made["reason"]
        for n, made in decisions
        if "reason" in made and not made.get("interim")
    }
    return [f"{name.capitalize()}: {reason.rstrip('.')}." for name, reason in reasons.items()]


def calibration_remarks(run: RunFile, result: object) -> list[str]:
    """On a rig that was never calibrated, that is the likeliest cause of any flag."""
    is_flagged = run.blocks and isinstance(result, Estimate) and result.flag_counts
    recalibrated = any(entry.kind == "calibration" for entry in run.log)
    if is_flagged and not recalibrated and never_calibrated(run.experiment.rig, run.calibrations):
        return ["The frequency or the pi time had never been calibrated. Do that before all else."]
    return []


def view_of(run: RunFile, options: Options, result: Any = None) -> View:
    """`result` spares the analysis, if that has been done."""
    result = run.kind.analyse(run, options) if result is None else result
    charts = [
        replace(chart, log_x=chart.log_x or options.log_x, log_y=chart.log_y or options.log_y)
        for chart in run.kind.charts(result, options) or [Chart("", empty="Nothing to draw.")]
    ]
    remarks = [*run.warnings, *calibration_remarks(run, result), *run.kind.remarks(result)]
    return View(result, charts, [*remarks, *decision_remarks(run)], run.simulated)


def overlay(runs: Mapping[str, RunFile], options: Options) -> View:
    """Give each named run a colour, and analyse all by the estimator of the first."""
    (first_name, first), *others = runs.items()
    options = replace(options, estimator=options.estimator or first.plan.analysis.estimator)
    view = view_of(first, options)
    if not others:
        return view
    charts = {key: replace(c, marks=_as_series(c, 0, first_name)) for key, c in _keyed(view.charts)}
    refusals, remarks = [], list(view.remarks)
    for colour, (name, run) in enumerate(others, 1):
        try:
            if kind_name(run.plan) != kind_name(first.plan):
                raise InputError("it is another kind of run, and is not drawn")
            other = view_of(run, options)
        except InputError as error:
            refusals.append(f"{name}: {error}.")
            continue
        remarks += [f"{name}: {remark}" for remark in other.remarks]
        for key, chart in _keyed(other.charts):
            marks = [mark for mark in _as_series(chart, colour, name) if mark.colour != "muted"]
            if run.plan.inject != first.plan.inject:  # its points need their own truth
                truths = [m for m in chart.marks if isinstance(m, Line) and m.colour == "muted"]
                marks += [Line(m.x, m.y, colour, f"{name}: {m.name.lower()}") for m in truths]
            under = charts[key] if key in charts and charts[key].marks else replace(chart, marks=())
            charts[key] = replace(
                under,
                marks=[*under.marks, *marks],
                x_span=_covering(under.x_span, chart.x_span),
                y_span=_covering(under.y_span, chart.y_span),
            )
    simulated = any(run.simulated for run in runs.values())
    return View(view.result, list(charts.values()), refusals + remarks, simulated)


def _keyed(charts: list[Chart]) -> list[tuple[tuple[str, int], Chart]]:
    """Two runs' charts match by title, and those of one title match in order."""
    titles = [chart.title for chart in charts]
    return [((c.title, titles[:place].count(c.title)), c) for place, c in enumerate(charts)]


def _as_series(chart: Chart, colour: int, name: str) -> list[Mark]:
    marks = []
    for mark in chart.marks:
        if isinstance(mark.colour, int) and isinstance(mark, Line):
            mark = replace(mark, colour=colour)
        elif isinstance(mark.colour, int) and isinstance(mark, Points):
            mark = replace(mark, colour=colour, name=f"{name}: limit" if mark.hollow else name)
        marks.append(mark)
    return marks


def _covering(a: Span | None, b: Span | None) -> Span | None:
    return (min(a[0], b[0]), max(a[1], b[1])) if a and b else a

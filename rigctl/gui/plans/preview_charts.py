"""What a plan will play, cost and show, as charts."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rigctl.api.planning import check
from rigctl.kinds import parse_plan
from rigctl.model.chart import Chart, Line, Mark, Points, Rule, Span
from rigctl.model.experiment import Experiment
from rigctl.model.measurements import Measurement, controls_in
from rigctl.model.rig import Rig
from rigctl.report.charts import PSD_TITLES, truth_marks
from rigctl.text import span
from sequences.declare import QUANTITIES, Floats, Quantity, si
from sequences.filters import rows_of, signal_density

_SIGNALS = {"s_y": "Dephasing (s_y)", "s_x": "Amplitude (s_x)", "s_z": "Other (s_z)"}
_MOST_FILTERS = 40
_MOST_STEPS = 2000
_FILTER_POINTS = 120


@dataclass(frozen=True, eq=False)
class PlanPreview:
    controls: list[Measurement]
    summary: str
    cost: str
    warnings: list[str]
    signals: Chart
    backdrops: dict[Quantity, Chart]  # every filter, faint, over the injected spectrum


def preview_of(text: str, name: str, folder: Path, rig: Rig) -> PlanPreview:
    checked = check(parse_plan(text, name, folder), rig=rig)
    experiment = checked.experiment
    controls = list({m.control: m for m in controls_in(experiment.measurements)}.values())
    top_hz = max(max(m.control.band_hz[1], m.tone_hz) for m in experiment.measurements)
    within, ion_time = (0.0, 1.05 * top_hz or 1.0), span(checked.ion_time_s)
    sensing = [m for m in controls if m.has_tomography]
    f_hz, marks = np.array([m.control.frequency_hz for m in sensing]), []
    for colour, (signal, name) in enumerate(_SIGNALS.items()):
        values = np.array([control[signal] for control in checked.details["controls"]])
        tips = [f"{name_of(m)}\n{signal} = {v:.3g}" for m, v in zip(sensing, values, strict=True)]
        marks.append(Points(f_hz, values, colour, name, tips=tips))
    return PlanPreview(
        controls,
        f"{checked.shots:,} shots in {checked.blocks:,} blocks: {ion_time} of ion time, about "
        f"{span(checked.rig_time_s)} with uploads.",
        f"{len(controls)} controls, {ion_time} of ion time",
        checked.warnings,
        Chart(
            "Expected signals",
            marks if any(mark.y.any() for mark in marks) else (),
            x_unit="Hz",
            x_span=within,
            empty="Nothing is injected, so the signals will be those of the rig's own noise.",
        ),
        {quantity: _backdrop(experiment, controls, quantity, within) for quantity in QUANTITIES},
    )


def name_of(measurement: Measurement) -> str:
    control = measurement.control
    if not measurement.has_tomography:
        return f"Stage {measurement.stage}, point {control.order + 1}"
    details = [f"order {control.order}" if control.order else "", control.variant]
    where = f"Stage {measurement.stage} at {si(control.centre_hz, 'Hz')}"
    return ", ".join(filter(None, [where, *details]))


def control_charts(plan_preview: PlanPreview, measurement: Measurement) -> list[Chart]:
    """Return one control's waveform, and its two filters among all the others."""
    charts = [_waveform(measurement)]
    for quantity, backdrop in plan_preview.backdrops.items():
        assert backdrop.x_span and backdrop.y_span
        filters = []
        if quantity in measurement.control.senses:
            f, shape = _filter(measurement, quantity, backdrop.x_span, whole=True)
            colour = QUANTITIES.index(quantity)
            filters = [Line(f, shape * backdrop.y_span[1], colour, "Filter", filled=True)]
        charts.append(replace(backdrop, marks=[*backdrop.marks, *filters]))
    return charts


def _waveform(measurement: Measurement) -> Chart:
    waveform = measurement.control.waveform.merged()
    edges, rabi = waveform.edges_s, waveform.rabi_rad_s / (2 * np.pi)
    marks = [Line(*_steps(edges, rabi.imag), 1, "Q"), Line(*_steps(edges, rabi.real), 0, "I")]
    return Chart("Rabi frequency", marks, x_unit="s", y_unit="Hz")


def _steps(edges: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Return a staircase, or the envelope of one that is too fine to draw."""
    if len(values) <= _MOST_STEPS:
        return edges.repeat(2)[1:-1], values.repeat(2)
    starts = np.linspace(0, len(values), _MOST_STEPS // 4, endpoint=False).astype(int)
    extremes = [np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)]
    return edges[starts].repeat(2), np.column_stack(extremes).ravel()


def _filter(
    measurement: Measurement, quantity: Quantity, within: Span, whole: bool = False
) -> tuple[Floats, Floats]:
    """Return the filter with a peak of one, around its band or with its far lobes too."""
    control = measurement.control
    low, high = control.band_hz
    f = np.linspace(max(2 * low - high, within[0]), min(2 * high - low, within[1]), _FILTER_POINTS)
    if whole:
        f = np.union1d(f, np.linspace(*within, 6 * _FILTER_POINTS))
    power = signal_density(control.waveform, quantity, rows_of(control.senses[quantity]), f)
    return f, power / max(power.max(), 1e-300)


def _backdrop(
    experiment: Experiment, controls: list[Measurement], quantity: Quantity, within: Span
) -> Chart:
    marks: list[Mark] = truth_marks(experiment.injected(quantity), within)
    if quantity == "dephasing" and (tones := [tone for _, tone in experiment.groups if tone]):
        marks += [Rule(min(tones), "muted", "Swept tone"), Rule(max(tones), "muted")]
    # A 1/f spectrum has no useful peak, so the height is that of most of it.
    densities = [mark.y for mark in marks if isinstance(mark, Line)]
    top = float(np.quantile(densities[0][densities[0] > 0], 0.995)) if densities else 1.0
    sensing = [measurement for measurement in controls if quantity in measurement.control.senses]
    if sensing:
        some = sensing[:: -(-len(sensing) // _MOST_FILTERS)]
        curves = [np.array(_filter(measurement, quantity, within)) for measurement in some]
        f, shapes = np.hstack([np.append(curve, [[np.nan]] * 2, axis=1) for curve in curves])
        marks.append(Line(f, shapes * top, QUANTITIES.index(quantity), faint=True))
    title = PSD_TITLES[quantity] if densities else f"{quantity.capitalize()} filters"
    empty = f"No control here senses {quantity} noise."
    return Chart(title, marks, x_unit="Hz", x_span=within, y_span=(0, top), empty=empty)

"""The run that maps the dephasing filters with a swept tone."""

from dataclasses import dataclass, replace
from math import ceil, sqrt
from typing import Annotated

import numpy as np

from rigctl.analysis.signals.filter_map import MeasuredFilter, filter_map
from rigctl.compile.stages import design_stages
from rigctl.errors import InputError, Problem
from rigctl.model.chart import CURVE_POINTS, Chart, Line, Mark, Points
from rigctl.model.experiment import Experiment
from rigctl.model.kind import Kind, Options, Stored
from rigctl.model.measurements import Measurement
from rigctl.model.plan import Plan
from rigctl.model.rig import Rig
from rigctl.text import Row, rows_text
from sequences.declare import Invalid, Param, si

_COLUMNS = ("stage", "centre_hz", "order", "component", "tone_hz", "signal", "error", "computed")
_NOTHING = "No tone has been measured yet."


@dataclass(frozen=True, kw_only=True)
class ToneMap(Kind[list[MeasuredFilter]]):
    """Map the dephasing filters: repeat every control under one injected tone at a time."""

    tones: Annotated[tuple[float, ...], Param("Frequencies of the tone", "Hz", above=0)]
    rms: Annotated[float, Param("Root mean square detuning of the tone", "Hz", above=0)]

    shares = ("stage",)
    noise_key = ("map", "rms")

    @property
    def tone_rms_hz(self) -> float:
        return self.rms

    def check(self, plan: Plan) -> None:
        if plan.measure.realizations < 3:
            raise Invalid("map", "needs measure.realizations of 3 or more, one for each phase")

    def design(self, plan: Plan, rig: Rig) -> Experiment:
        experiment = design_stages(plan, rig, self._under_each_tone, checked=False)
        if max(self.tones) > (top_hz := experiment.injected("dephasing").top_hz):
            limit = f"the rig carries dephasing noise up to {si(top_hz, 'Hz')}. Lower it"
            problem = Problem(("map", "tones"), limit, si(max(self.tones), "Hz"))
            raise InputError.of(plan.source, problem)
        return replace(experiment, tone_rms_hz=self.rms)

    def _under_each_tone(self, group: list[Measurement]) -> list[Measurement]:
        """The run with no tone is subtracted from all N, so it gets sqrt(N) times their shots."""
        tones = dict.fromkeys(self.tones)
        share = ceil(sqrt(len(tones) + 1))
        quiet = [replace(m, shots={a: share * n for a, n in m.shots.items()}) for m in group]
        return quiet + [replace(m, tone_hz=tone) for tone in tones for m in group]

    def analyse(self, stored: Stored, options: Options) -> list[MeasuredFilter]:
        return filter_map(stored.experiment, stored.tally, options.corrections)

    def rows(self, result: list[MeasuredFilter]) -> list[Row]:
        rows = []
        for trace in result:
            stage, control = trace.measurement.stage, trace.measurement.control
            which = (stage, control.centre_hz, control.order, trace.components)
            points = (trace.tones_hz, trace.signal, trace.error, trace.computed(trace.tones_hz))
            rows += [(*which, *point) for point in np.transpose(points).tolist()]
        return [dict(zip(_COLUMNS, row, strict=True)) for row in rows]

    def charts(self, result: list[MeasuredFilter], options: Options) -> list[Chart]:
        """Each component has a chart.

        That of s_x is as high as that of s_y, so that it looks flat.
        """
        if not result:
            return [Chart("Filter map", empty=_NOTHING)]
        marks: dict[str, list[Mark]] = {}
        for trace in result:
            panel = marks.setdefault(trace.components, [])
            panel += _marks(trace, colour=len(panel) // 2)
        spans = {}
        if options.log_y:
            top = 2 * max((trace.signal + trace.error).max() for trace in result)
            spans = dict.fromkeys(marks, (1e-4 * top, top))
        elif {"x", "y"} <= marks.keys():
            both = [trace for trace in result if trace.components in ("x", "y")]
            ends = np.concatenate([t.signal + side * t.error for t in both for side in (-1, 1)])
            spans["x"] = ends.min(), ends.max()
        return [
            Chart(
                " + ".join(f"s_{component}" for component in components),
                marks[components],
                x_unit="Hz",
                x_label="Frequency of the tone",
                y_span=spans.get(components),
            )
            for components in sorted(marks)
        ]

    def columns(self, result: list[MeasuredFilter]) -> list[str]:
        return list(_COLUMNS)

    def text(self, result: list[MeasuredFilter]) -> str:
        table = rows_text(self.rows(result))
        return f"Signals under the swept tone\n{table}" if result else _NOTHING

    def document(self, result: list[MeasuredFilter]) -> Row:
        return {"map": self.rows(result)}


def _marks(trace: MeasuredFilter, colour: int) -> list[Mark]:
    f = np.linspace(trace.tones_hz.min(), trace.tones_hz.max(), CURVE_POINTS)
    measurement = trace.measurement
    name = f"Measured, {measurement.control_name} at {si(measurement.control.centre_hz, 'Hz')}"
    points = zip(trace.tones_hz, trace.signal, trace.error, strict=True)
    tips = [f"Tone at {si(tone, 'Hz')}\n{s:.3g} ± {error:.2g}" for tone, s, error in points]
    measured = Points(trace.tones_hz, trace.signal, colour, name, error=trace.error, tips=tips)
    return [Line(f, trace.computed(f), colour, "Computed filter"), measured]

"""The runs of decay curves: those that are measured here, and those that were imported."""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from rigctl.analysis.meaning.decay_curves import DecayResult, decay_result
from rigctl.analysis.readings.curves import imported_points, measured_points
from rigctl.compile.decays import design_decays
from rigctl.errors import InputError
from rigctl.kinds.wide import WideKind
from rigctl.model.chart import Chart
from rigctl.model.experiment import Experiment
from rigctl.model.kind import Options, Stored
from rigctl.model.plan import Plan
from rigctl.model.rig import Rig
from rigctl.report.decays import curve_documents, curve_sentences, curves_chart
from rigctl.report.wide import wide_chart
from rigctl.tables.decay_curves import MOST_PULSES
from rigctl.text import Row
from sequences.control import Drive
from sequences.declare import Invalid, Param, Table

_INSTANT_S = 1e-13  # the tick and the shortest pulse, with which imported curves are predicted


class _Curves(WideKind[DecayResult]):
    def charts(self, result: DecayResult, options: Options) -> list[Chart]:
        return [curves_chart(result), wide_chart(result)]

    def sentences(self, result: DecayResult) -> list[str]:
        return curve_sentences(result)

    def document(self, result: DecayResult) -> Row:
        return super().document(result) | {"curves": list(curve_documents(result))}


@dataclass(frozen=True)
class Decays(_Curves):
    """Measure coherence against time. A plan whose stages sweep their duration needs no table."""

    shares = ("stage", "inject", "a list of durations")

    @classmethod
    def claims(cls, plan: Plan) -> bool:
        return any(getattr(stage, "durations", ()) for stage in plan.stage)

    def design(self, plan: Plan, rig: Rig) -> Experiment:
        return design_decays(plan, rig)

    def analyse(self, stored: Stored, options: Options) -> DecayResult:
        self.refuse_options(options)
        return decay_result(stored.experiment, measured_points(stored.experiment, stored.tally))


@dataclass(frozen=True, kw_only=True)
class ImportedCurves(_Curves):
    """Hold decay curves that were measured elsewhere. `rigctl import TABLE` writes this table."""

    file: Annotated[Table, Param("A table of decay curves", reads="curves")]

    takes_measure = False

    def __post_init__(self) -> None:
        durations_s, pulses, _, errors, _ = self.file.columns()
        are_positive = min(durations_s.min(), errors.min()) > 0
        if not (are_positive and 0 <= pulses.min() <= pulses.max() <= MOST_PULSES):
            raise Invalid(
                "file", "its durations and errors must be above 0, and its pulses from 0 to 10,000"
            )

    def design(self, plan: Plan, rig: Rig) -> Experiment:
        raise InputError(
            f"{plan.source}: holds curves that were measured elsewhere, and plays nothing"
        )

    def analyse(self, stored: Stored, options: Options) -> DecayResult:
        self.refuse_options(options)
        pi_time_s = float(np.median(self.file.columns()[4]))
        rig = stored.experiment.rig
        if pi_time_s:
            rig = replace(rig, qubit=replace(rig.qubit, pi_time=pi_time_s))
        drive = Drive(1 / _INSTANT_S, max(pi_time_s, 10 * _INSTANT_S), 0.0)
        experiment = replace(stored.experiment, rig=rig, drives=(drive,))
        return decay_result(experiment, imported_points(self.file))

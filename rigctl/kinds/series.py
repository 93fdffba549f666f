"""The run that follows the qubit's frequency with single Ramsey shots."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from rigctl.analysis.counts.ramsey_series import PhaseSeries, phase_series
from rigctl.analysis.estimate import Estimate
from rigctl.analysis.fit.spectrum_fit import band_estimate
from rigctl.analysis.readings.series import (
    FEWEST_PERIODS,
    HIGHEST,
    longest_stretch_s,
    series_readings,
)
from rigctl.compile.fringes import refuse_external_trigger, series_stage
from rigctl.compile.stages import drive_for
from rigctl.kinds.wide import WideKind
from rigctl.model.chart import CURVE_POINTS, Chart, Points
from rigctl.model.experiment import Experiment
from rigctl.model.kind import Options, Round, Stored
from rigctl.model.plan import Plan
from rigctl.model.rig import Rig
from rigctl.model.survey import octaves
from rigctl.planning.budget import realization_s
from rigctl.report.wide import wide_chart
from rigctl.text import Row, rounded
from sequences.declare import Param, si

_TITLE = "Detuning"


@dataclass(frozen=True, eq=False)
class SeriesResult(Estimate):
    series: PhaseSeries | None = None


@dataclass(frozen=True, kw_only=True)
class Series(WideKind[SeriesResult]):
    """Follow the qubit's frequency with single Ramsey shots, and estimate its slow noise."""

    duration: Annotated[
        float, Param("Length of each shot: about half of T2*", "s", at_least=1e-9, at_most=0.1)
    ]
    time: Annotated[float, Param("Time on the rig", "s", at_least=10, at_most=200_000)]

    timed = True

    def design(self, plan: Plan, rig: Rig) -> Experiment:
        refuse_external_trigger(plan, rig, ("series",))
        drive = drive_for(plan, rig)
        return Experiment(plan, rig, tuple(series_stage(self.duration, rig, drive)), (drive,))

    def rounds(self, experiment: Experiment, stored: Stored | None) -> Iterator[Round]:
        count = max(round(self.time / realization_s(experiment, 1)), 1)
        yield Round(range(len(experiment.settings)), realizations=range(count))

    def analyse(self, stored: Stored, options: Options) -> SeriesResult:
        self.refuse_options(options)
        if not (series := phase_series(stored, 1)):
            return SeriesResult(**vars(Estimate.empty(stored.experiment)))
        # The edges are counted down from the top, so that they stand still while the run goes on.
        top_hz = HIGHEST / series.spacing_s
        lowest_hz = FEWEST_PERIODS / longest_stretch_s(series)
        edges_hz = octaves(top_hz / 2 ** max(int(np.log2(top_hz / lowest_hz)), 1), top_hz)
        readings, lines = series_readings(series, edges_hz)
        estimate = band_estimate(stored.experiment, [readings], edges_hz, lines)
        return SeriesResult(**vars(estimate), series=series)

    def charts(self, result: SeriesResult, options: Options) -> list[Chart]:
        if not result.series:
            return [Chart(_TITLE, empty="No block has been taken yet."), wide_chart(result)]
        times_s, detuning_hz, errors_hz = result.series.frequency_hz(CURVE_POINTS // 2)
        points = Points(times_s, detuning_hz, 0, error=errors_hz)
        return [Chart(_TITLE, [points], x_unit="s", y_unit="Hz"), wide_chart(result)]

    def sentences(self, result: SeriesResult) -> list[str]:
        if not (series := result.series):
            return []
        detuning_hz = series.frequency_hz(len(series.blocks))[1]
        return [
            f"The qubit lay {rounded(detuning_hz.mean(), 'Hz')} above the carrier, give or take "
            f"whole fringes of {si(1 / series.duration_s, 'Hz')}, and its blocks scatter by "
            f"{rounded(detuning_hz.std(), 'Hz', 2)} rms.",
            f"The contrast within a block is {series.contrast:.2f}, and is best near 0.75."
            + (" Shorten series.duration." if series.contrast < 0.6 else "")
            + (
                " A longer series.duration would see weaker noise." if series.contrast > 0.9 else ""
            ),
        ]

    def document(self, result: SeriesResult) -> Row:
        names, series = ("time_s", "detuning_hz", "detuning_error_hz"), result.series
        trace = series.frequency_hz(len(series.blocks)) if series else ([],) * 3
        return super().document(result) | {"frequency": dict(zip(names, trace, strict=True))}

"""The run that measures the whole spectrum, and designs itself as it goes."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Annotated

import numpy as np

from rigctl.analysis.meaning.shares import Share
from rigctl.analysis.meaning.survey import DecayTime, SurveyResult, survey_result
from rigctl.compile.fringes import refuse_external_trigger
from rigctl.compile.stages import drive_for
from rigctl.errors import InputError, Problem
from rigctl.kinds.wide import WideKind
from rigctl.model.chart import Chart
from rigctl.model.experiment import Experiment
from rigctl.model.kind import Options, Round, Stored
from rigctl.model.plan import Plan
from rigctl.model.rig import Rig
from rigctl.model.survey import survey_edges_hz
from rigctl.planning.budget import realization_s
from rigctl.planning.lock_sizing import reaches, round_frequencies_below
from rigctl.planning.survey.scout import scout_stage
from rigctl.planning.survey.steps import later_rounds, least_time_s
from rigctl.report.wide import wide_chart, with_error
from rigctl.text import Row, span
from sequences.declare import QUANTITIES, Floats, Invalid, Param, si

_FULL_SCOUT_S = 1200.0  # a shorter survey has a shorter scout
_STRONG_LEVEL = 100.0  # Hz^2/Hz. White noise this strong leaves a T2 of only 1 ms
_NOTABLE_SHARE, _MOST_SHARES = 0.05, 4
_SHARES_OF = {
    "T2*": "the dephasing at T2*",
    "T2": "the echo's at T2",
    "pi pulse": "the pi pulse's error",
}


@dataclass(frozen=True, kw_only=True)
class Survey(WideKind[SurveyResult]):
    """Measure the whole spectrum, with no knowledge of the noise."""

    time: Annotated[float, Param("Time on the rig", "s", above=0, at_most=500_000)]
    band: Annotated[
        tuple[float, ...], Param("The lowest and the highest frequency", "Hz", at_least=1e-4)
    ] = (0.01, 1e5)
    amplitude: Annotated[bool, Param("Measure amplitude noise too, below the Rabi limit")] = False

    timed = True

    def __post_init__(self) -> None:
        if len(self.band) != 2 or self.band[1] < 1.5 * self.band[0]:
            raise Invalid(
                "band", "must be two frequencies, the second at least 1.5 times the first"
            )

    def design(self, plan: Plan, rig: Rig) -> Experiment:
        refuse_external_trigger(plan, rig, ("survey",))
        drive = drive_for(plan, rig)
        if not reaches(rig, self.band[1], _STRONG_LEVEL):
            lower_hz = round_frequencies_below(self.band[1])
            highest_hz = next(f_hz for f_hz in lower_hz if reaches(rig, f_hz, _STRONG_LEVEL))
            limit = (
                f"this rig's drive reaches no noise above {si(highest_hz, 'Hz')}, "
                f"even at {_STRONG_LEVEL:g} Hz^2/Hz"
            )
            raise InputError.of(
                plan.source, Problem(("survey", "band"), limit, si(self.band[1], "Hz"))
            )
        scout = scout_stage(rig, drive, float(np.clip(self.time / _FULL_SCOUT_S, 0.3, 1)))
        experiment = Experiment(plan, rig, tuple(scout), (drive,))
        least_s = max(least_time_s(self._edges_hz(experiment)), 4 * realization_s(experiment, 1))
        if self.time < least_s:
            limit = (
                f"is too short for {' to '.join(si(f, 'Hz') for f in self.band)}, which takes at "
                f"least {np.ceil(least_s / 60):g} min. Allow that, or narrow the band"
            )
            raise InputError.of(plan.source, Problem(("survey", "time"), limit, span(self.time)))
        return experiment

    def rounds(self, experiment: Experiment, stored: Stored | None) -> Iterator[Round]:
        yield Round(experiment.groups[1, 0.0], later_s=self.time - realization_s(experiment, 1))
        if stored:
            yield from later_rounds(stored, self._edges_hz(experiment), self.time, self.amplitude)

    def analyse(self, stored: Stored, options: Options) -> SurveyResult:
        self.refuse_options(options)
        return survey_result(stored, self._edges_hz(stored.experiment))

    def charts(self, result: SurveyResult, options: Options) -> list[Chart]:
        return [wide_chart(result, quantity) for quantity in QUANTITIES[: 1 + self.amplitude]]

    def sentences(self, result: SurveyResult) -> list[str]:
        sentences = [_time_sentence(time) for time in result.times]
        if error := result.pi_error:
            size = f"{error.value:.2g} +- {error.error:.1g}"
            sentences.append(f"Dephasing gives a pi pulse an infidelity of {size}.")
            if error.unmeasured > 0.1:
                sentences[-1] += (
                    f" Of that, {error.unmeasured:.0%} lies outside the sound bands, where the "
                    "spectrum is taken to stay level."
                )
        elif result.points:
            sentences.append(
                "T2* and T2 are predicted only from a finished survey that reaches below 0.1 Hz."
            )
        return sentences + [_share_sentence(name, shares) for name, shares in result.shares.items()]

    def document(self, result: SurveyResult) -> Row:
        return super().document(result) | {
            "times": [asdict(time) for time in result.times],
            "shares": {name: [*map(asdict, shares)] for name, shares in result.shares.items()},
            "pi_pulse_infidelity": result.pi_error and result.pi_error.value,
        }

    def _edges_hz(self, experiment: Experiment) -> Floats:
        return survey_edges_hz(self.band[0], self.band[1], experiment.drives[0].pi_time_s)


def _time_sentence(time: DecayTime) -> str:
    predicted, measured = "is not predicted, for want of sound bands", "was not fixed by the decay"
    if not np.isnan(time.predicted_s):
        predicted = f"is predicted as {with_error(time.predicted_s, time.predicted_error_s, 's')}"
    if not np.isnan(time.measured_s):
        measured = f"was measured as {with_error(time.measured_s, time.measured_error_s, 's')}"
    return f"{'The echo T2' if time.name == 'T2' else time.name} {predicted}, and {measured}."


def _share_sentence(name: str, shares: Sequence[Share]) -> str:
    decades = [part for part in shares if not part.is_line and part.share >= _NOTABLE_SHARE]
    lines = [part for part in shares if part.is_line]
    named = decades[:_MOST_SHARES] + [part for part in lines[:_MOST_SHARES] if part.share >= 0.01]
    parts = [f"{part.share:.0%} {part.source}" for part in shares if part in named]
    if rest := [part.share for part in lines if part not in named]:
        size = f"{sum(rest):.0%}" if sum(rest) >= 0.01 else "under 1%"
        parts.append(f"{size} from {'other ' if len(rest) < len(lines) else ''}lines")
    return f"Of {_SHARES_OF[name]}: {', '.join(parts)}."

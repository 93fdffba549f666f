"""Refusing a plan before any instrument is touched."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from rigctl.analysis.estimators import ESTIMATORS
from rigctl.compile.limits import problems_of
from rigctl.errors import InputError, Problem
from rigctl.model.calibrations import NEVER_CALIBRATED, Calibration, never_calibrated, staleness
from rigctl.model.experiment import Experiment
from rigctl.model.kind import Decisions, Options, TimedBlock, kind_of
from rigctl.model.measurements import controls_in
from rigctl.model.plan import NoiseLists, Plan
from rigctl.model.rig import Rig
from rigctl.model.tally import Tally
from rigctl.planning.budget import budget
from rigctl.schema.keys import Unavailable
from rigctl.schema.parsing import require_available
from rigctl.text import suggestion
from sequences.declare import si
from sequences.noise.shapes import Tabulated

_LONG_RUN_S = 300.0  # about three times what calibrating takes
_ESTIMATOR_KEY = ("analysis", "estimator")


def compile_plan(plan: Plan, rig: Rig) -> Experiment:
    """Return the experiment, or raise an error that lists all that stands in its way."""
    parts = (*plan.stage, *plan.inject.dephasing, *plan.inject.amplitude)
    if any(isinstance(part, Unavailable) for part in parts):
        require_available(plan, plan.source)
    experiment = kind_of(plan).design(plan, rig)
    problems = list(problems_of(experiment))
    if (name := plan.analysis.estimator) not in ESTIMATORS:
        problems.append(Problem(_ESTIMATOR_KEY, suggestion(name, ESTIMATORS), repr(name)))
    if problems:
        raise InputError.of(plan.source, *problems)
    return experiment


def tables_that_miss(noise: NoiseLists, bands_hz: Sequence[tuple[float, float]]) -> list[str]:
    """A table is zero outside its rows, so one whose frequencies were misread would do nothing."""
    warnings = []
    for shape in (*noise.dephasing, *noise.amplitude) if bands_hz else ():
        if isinstance(shape, Tabulated):
            f_hz = shape.file.columns()[0]
            low_hz, high_hz = f_hz[f_hz > 0].min(), min(f_hz.max(), shape.high or np.inf)
            if not any(low < high_hz and low_hz < high for low, high in bands_hz):
                warnings.append(
                    f"the table {shape.file.name} runs from {si(low_hz, 'Hz')} to "
                    f"{si(high_hz, 'Hz')}, and misses the bands altogether, which lie between "
                    f"{si(np.min(bands_hz), 'Hz')} and {si(np.max(bands_hz), 'Hz')}. "
                    "Is its unit of frequency right?"
                )
    return warnings


def table_warnings(experiment: Experiment) -> list[str]:
    """Only a plan of stages knows its bands before it runs."""
    controls = controls_in(experiment.measurements) if experiment.plan.stage else []
    bands_hz = [m.control.band_hz for m in controls]
    lists = filter(None, (experiment.plan.inject, experiment.rig.simulation))
    return [warning for noise in lists for warning in tables_that_miss(noise, bands_hz)]


@dataclass
class _Rehearsal:
    experiment: Experiment
    tally: Tally
    decisions: Decisions = field(default_factory=dict)
    rig_time_s: float = 0.0

    def timed_blocks(self, stage: int) -> Iterator[TimedBlock]:
        return iter(())


def refuse_unsuited_analysis(experiment: Experiment) -> None:
    """Try the plan's estimator on made-up counts, since it may not suit the controls."""
    if (name := experiment.plan.analysis.estimator) == "eigen":  # which suits any
        return
    roles = np.array([setting.measurement.role for setting in experiment.settings])
    flips = np.select([np.isin(roles, ("bright", "held")), roles == "control"], [1000, 50], 0)
    tally = Tally(len(roles))
    tally.add(0, np.full(len(roles), 1000), flips)
    try:
        kind_of(experiment.plan).analyse(_Rehearsal(experiment, tally), Options())
    except InputError as error:
        problem = Problem(_ESTIMATOR_KEY, str(error), repr(name))
        raise InputError.of(experiment.plan.source, problem) from error


def calibration_warnings(
    experiment: Experiment, used: Sequence[Calibration], rig_time_s: float | None = None
) -> list[str]:
    """A scan is how a rig gets its first calibration, and a short run costs little."""
    rig, warnings = experiment.rig, staleness(experiment.rig, used)
    if never_calibrated(rig, used) and not kind_of(experiment.plan).tunes:
        is_long = (rig_time_s or budget(experiment).rig_time_s) >= _LONG_RUN_S
        return [NEVER_CALIBRATED, *warnings] if is_long else warnings
    return warnings

"""Refusing a plan before any instrument is touched."""

from rigctl.analysis.estimators import ESTIMATORS
from rigctl.compile.limits import problems_of
from rigctl.errors import InputError, Problem
from rigctl.inputs.keys import Unavailable
from rigctl.inputs.schema import require_available
from rigctl.model.experiment import Experiment
from rigctl.model.kind import kind_of
from rigctl.model.plan import Plan
from rigctl.model.rig import Rig
from rigctl.text import suggestion


def compile_plan(plan: Plan, rig: Rig) -> Experiment:
    """Return the experiment, or raise an error that lists all that stands in its way."""
    parts = (*plan.stage, *plan.inject.dephasing, *plan.inject.amplitude)
    if any(isinstance(part, Unavailable) for part in parts):
        require_available(plan, plan.source)
    experiment = kind_of(plan).design(plan, rig)
    problems = list(problems_of(experiment))
    if (name := plan.analysis.estimator) not in ESTIMATORS:
        problems.append(
            Problem(("analysis", "estimator"), suggestion(name, ESTIMATORS), repr(name))
        )
    if problems:
        raise InputError.of(plan.source, *problems)
    return experiment

"""From stages that sweep their duration to the measurements of decay curves."""

from collections.abc import Iterator
from dataclasses import replace

from rigctl.compile.fault_references import gain_turns
from rigctl.compile.fringes import ALL_ROUND, OPPOSITE, fringe_stage
from rigctl.compile.references import rounded_up
from rigctl.compile.stages import drive_for, limit_settings, stage_problem
from rigctl.errors import InputError
from rigctl.model.experiment import Experiment
from rigctl.model.measurements import controls_in
from rigctl.model.plan import Plan
from rigctl.model.rig import Rig
from rigctl.schema.keys import tag_of
from sequences.control import Control, DecayStage, Drive
from sequences.declare import Invalid, si

_TURN_SHARE = 0.01  # of the controls' shots, for each of the turns that check the drive
_MOST_POINTS = 1400


def design_decays(plan: Plan, rig: Rig) -> Experiment:
    """A curve is the controls of one order in one stage, and `variant` tells its points apart."""
    experiment, drive = Experiment(plan, rig, (), ()), drive_for(plan, rig)
    for index, stage in enumerate(plan.stage):
        try:
            if not isinstance(stage, DecayStage):
                kinds = "ramsey, hahn-echo, cpmg, xy8 or spin-lock"
                raise Invalid(
                    "control", f"a run of decay curves takes only {kinds}. Split the plan"
                )
            shots = dict(_points(stage, plan, rig, drive))
        except Invalid as error:
            raise InputError.of(plan.source, stage_problem(plan, index, error)) from error
        # A Ramsey fringe turns with the detuning, so it is closed all round.
        axes = OPPOSITE if next(iter(shots)).centre_hz else ALL_ROUND
        shots = {control: count * len(axes) for control, count in shots.items()}
        fringes = fringe_stage((tag_of(stage) or ("", ""))[1], shots, axes, rig, drive)
        turns = gain_turns(_TURN_SHARE * sum(shots.values()), drive)
        checks = rounded_up(controls_in(fringes)[0], turns)
        experiment = experiment.with_stage([*fringes, *checks], drive)
        limit_settings(experiment.measurements, plan, ("stage", index))
    return experiment


def _points(
    stage: DecayStage, plan: Plan, rig: Rig, drive: Drive
) -> Iterator[tuple[Control, float]]:
    """The longest come first."""
    asked_s = {drive.ticks(time_s): time_s for time_s in stage.durations or [stage.duration]}
    ticks = sorted(asked_s, reverse=True)
    curves = len(list(stage.controls(drive)))
    if len(ticks) * curves > _MOST_POINTS:
        raise Invalid("duration", f"gives over {_MOST_POINTS:,} points. Use fewer")
    if sum(ticks) * curves > 20 * rig.source.memory:
        raise Invalid(
            "duration", f"is far beyond the source's memory of {rig.source.memory:,} samples"
        )
    shots = stage.shots or (plan.measure.shots,)
    if len(shots) not in (1, curves):
        raise Invalid("shots", f"must be one number, or {curves}: one for each curve")
    for count in ticks:
        duration_s = asked_s[count]
        try:
            controls = list(replace(stage, duration=count / drive.clock_hz).controls(drive))
        except Invalid as error:
            raise Invalid(error.key, f"at a duration of {si(duration_s, 's')}, {error}") from error
        for order, control in enumerate(controls):
            variant = f"{1e6 * duration_s:.8g}us"
            yield replace(control, order=order, variant=variant), shots[order % len(shots)]

"""A plan made concrete for one rig: every measurement, and the noise that each group receives."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from math import ceil

from rigctl.compile.references import CHECK_SHARE, references
from rigctl.compile.shots import as_played, drive_of
from rigctl.errors import InputError, Problem
from rigctl.inputs.keys import keys_of, kind_of
from rigctl.model.experiment import Experiment
from rigctl.model.measurements import Measurement, settings_of
from rigctl.model.plan import Plan
from rigctl.model.rig import Rig
from sequences.control import Control, Drive, Stage
from sequences.declare import Invalid, si

_MOST_SETTINGS = 3_000  # the analysis holds their full covariance
_MOST_SEGMENTS = 20_000_000
_RECALIBRATION_HEADROOM = 1.05


def design_experiment(plan: Plan, rig: Rig) -> Experiment:
    """Build every measurement. `limits.compile_plan` also checks whether the rig can play them."""
    measurements: list[Measurement] = []
    drives = []
    for index, stage in enumerate(plan.stage):
        drive = drive_of(rig, _clock_hz(stage, rig))
        if plan.measure.recalibrate_every:
            drive = replace(drive, pi_time_s=drive.pi_time_s * _RECALIBRATION_HEADROOM)
        try:
            controls = list(_controls(index + 1, stage, plan, rig, drive))
        except Invalid as error:
            raise InputError.of(plan.source, stage_problem(plan, index, error)) from error
        group = [*controls, *references(controls, drive, plan.measure.echoes and not plan.map)]
        tones = dict.fromkeys((0.0, *plan.map.tones) if plan.map else (0.0,))
        count = len(settings_of(measurements)) + len(tones) * len(settings_of(group))
        if count > _MOST_SETTINGS:
            message = (
                f"brings the controls and references, times their axes, to {count:,}, and the "
                f"limit is {_MOST_SETTINGS:,}. Split the plan"
            )
            raise InputError.of(plan.source, Problem(("stage", index), message))
        # In a map, what is measured with the tone off is taken from every point, so it gets more.
        for tone, measurement in product(tones, group):
            share = 1 if tone else ceil(len(tones) ** 0.5)
            shots = {axis: share * n for axis, n in measurement.shots.items()}
            measurements.append(replace(measurement, tone_hz=tone, shots=shots))
        drives.append(drive)
    return Experiment(plan, rig, tuple(measurements), tuple(drives))


def stage_problem(plan: Plan, index: int, error: Invalid) -> Problem:
    """A stage's refusal, with the value of the key that it names."""
    stage = plan.stage[index]
    value = getattr(stage, error.key, None)
    unit = next((key.unit for key in keys_of(type(stage)) if key.name == error.key), "")
    if isinstance(value, tuple):
        shown = si(value[0], unit) + (f" ... {si(value[-1], unit)}" if len(value) > 1 else "")
    else:
        shown = (
            si(value, unit)
            if isinstance(value, float)
            else str(getattr(value, "name", value or ""))
        )
    return Problem(("stage", index, error.key), str(error), shown)


def _clock_hz(stage: Stage, rig: Rig) -> float:
    rate = stage.sample_rate_hz or rig.source.clock
    return rate * ceil(rig.source.clock / rate - 1e-9)


def _controls(
    number: int, stage: Stage, plan: Plan, rig: Rig, drive: Drive
) -> Iterator[Measurement]:
    if (ticks := drive.ticks(stage.duration)) > rig.source.memory:
        raise Invalid(
            "duration",
            f"takes {ticks:,} samples at {si(drive.clock_hz, 'Hz')}, and the source's memory "
            f"holds {rig.source.memory:,}. Shorten it",
        )
    kind = kind_of(stage)
    assert kind is not None
    seen, segments = set(), 0
    for control in stage.controls(drive):
        if (key := (control.centre_hz, control.order, control.variant)) in seen:
            message = f"the control at {si(key[0], 'Hz')} of order {key[1]} is given twice"
            raise Invalid("centres" if hasattr(stage, "centres") else "control", message)
        seen.add(key)
        segments += len(control.waveform.durations_s)
        if segments > _MOST_SEGMENTS / len(plan.stage):
            raise Invalid(
                "control",
                f"its waveforms are far beyond the source's memory of {rig.source.memory:,} "
                "samples. Use fewer or shorter controls",
            )
        played = replace(control, waveform=as_played(control.waveform, rig))
        axes = _checked_axes(control, stage.axes or plan.measure.axes)
        checks = "xy" if axes == "z" and len(control.senses) > 1 and not plan.map else ""
        shots = dict.fromkeys(checks, ceil(CHECK_SHARE * plan.measure.shots))
        shots |= dict.fromkeys(axes, plan.measure.shots)
        yield Measurement(number, "control", kind[1], played, shots, checks)


def _checked_axes(control: Control, axes: str) -> str:
    quantity, components = next(iter(control.senses.items()))
    if len(axes) == 1 and axes in components:
        others = " or ".join(f'"{a}"' for a in ("z", "x") if a not in components)
        raise Invalid(
            "axes", f'axis {axes} is blind to the {quantity} signal here. Use "xyz" or {others}'
        )
    return axes

"""From a plan's stages, or from a list of waveforms, to the measurements of an experiment."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from math import ceil

from rigctl.compile.fault_references import fault_references, plain_control
from rigctl.compile.lock_references import lock_references
from rigctl.compile.memory import BeyondMemory, fits_memory
from rigctl.compile.references import (
    CHECK_SHARE,
    offset_shots,
    rounded_up,
    wanted_references,
    within_time,
)
from rigctl.compile.shots import as_played, drive_of
from rigctl.errors import InputError, KeyPath, Problem
from rigctl.model.experiment import Experiment
from rigctl.model.kind import kind_name
from rigctl.model.measurements import Measurement, controls_in, settings_of
from rigctl.model.plan import Plan
from rigctl.model.rig import Rig
from rigctl.schema.keys import keys_of, tag_of
from sequences.control import Control, Drive
from sequences.declare import Invalid, si
from sequences.noise.realizations import Synthesizer
from sequences.waveform import Waveform

_MOST_SETTINGS = 3_000  # the analysis holds their full covariance
_MOST_SEGMENTS = 20_000_000  # about 500 MB of waveforms, and more than any source holds
_RECALIBRATION_HEADROOM = 1.05  # so that the pulses still fit the DAC if the drive weakens by 5 %


def design_stages(
    plan: Plan,
    rig: Rig,
    repeated: Callable[[list[Measurement]], list[Measurement]] = list,
    *,
    checked: bool = True,
) -> Experiment:
    """Build each stage's controls and references, whether or not the rig can play them.

    `repeated` may make several groups of a stage's one. Unless `checked`, there are no echoes and
    no fault references, and the fast mode has no x and y shots.
    """
    groups: list[list[Measurement]] = []
    drives = []
    for index, stage in enumerate(plan.stage):
        drives.append(drive := drive_for(plan, rig, stage.sample_rate_hz))
        try:
            controls = list(_controls(index + 1, plan, rig, drive, checked))
        except Invalid as error:
            raise InputError.of(plan.source, stage_problem(plan, index, error)) from error
        wanted = wanted_references(controls, drive, plan.measure.echoes and checked)
        groups.append(repeated([*controls, *rounded_up(controls[0], wanted)]))
        limit_settings([m for group in groups for m in group], plan, ("stage", index))
    plain = Experiment(plan, rig, tuple(m for group in groups for m in group), tuple(drives))
    if not checked:
        return plain
    # A plan that leaves no room for the fault references runs without, and its analysis says so.
    room = _MOST_SETTINGS - len(plain.settings)
    for index, group in enumerate(groups):
        full = _with_fault_references(plain, controls_in(group))
        added = len(settings_of(full)) - len(settings_of(group))
        if added <= room and fits_memory(full, drives[index], rig):
            groups[index], room = full, room - added
    return replace(plain, measurements=tuple(m for group in groups for m in group))


def _with_fault_references(
    experiment: Experiment, controls: list[Measurement]
) -> list[Measurement]:
    first, plan = controls[0], experiment.plan
    drive = experiment.drives[first.stage - 1]
    axes = "".join(axis for axis in first.shots if axis not in first.checks)
    shots, realizations = sum(m.shots[a] for m in controls for a in axes), plan.measure.realizations
    dead_time_s = experiment.rig.readout.dead_time
    if first.control.needs.references == "swept-lock":
        every = controls_in(experiment.measurements)
        wanted = list(lock_references(controls, every, realizations, drive, dead_time_s))
        return [*controls, *within_time(controls, wanted, dead_time_s, experiment.uses_fm)]
    ticks = drive.ticks(first.control.waveform.duration_s)
    noise = experiment.injected("amplitude")
    crest = 1 + Synthesizer(noise, ticks, 1 / drive.clock_hz).peak if noise else 1
    wanted = [
        *wanted_references(controls, drive, plan.measure.echoes),
        *fault_references([m.control for m in controls], axes, shots, realizations, drive, crest),
    ]
    if all(reference.role != "zero" for reference in wanted):  # the idle then gives the offset
        enough = {"z": offset_shots(controls) / 2}
        wanted = [w._replace(shots=enough) if w.role == "idle" else w for w in wanted]
    return [*controls, *within_time(controls, wanted, dead_time_s, experiment.uses_fm)]


def design_scan(plan: Plan, rig: Rig, waveforms: Iterable[Waveform]) -> Experiment:
    """Play each waveform on the dark ion, with no tomography, beside bright and dark references.

    Setting n is waveform n, put on the clock of `drive_for`.
    """
    drive, name, shots = drive_for(plan, rig), kind_name(plan), {"z": plan.measure.shots}
    points = []
    for number, waveform in enumerate(waveforms):
        if drive.ticks(waveform.duration_s) > rig.source.memory:
            message = f"waveform {number + 1} is longer than the {rig.source.memory:,} samples"
            raise InputError.of(plan.source, Problem((name,), f"{message} that the source holds"))
        control = plain_control(waveform.on_clock(drive.clock_hz), number)
        points.append(as_played(name, control, shots, rig))
    measurements = (*points, *rounded_up(points[0], wanted_references(points, drive, echoes=False)))
    limit_settings(measurements, plan, (name,))
    return Experiment(plan, rig, measurements, (drive,))


def drive_for(plan: Plan, rig: Rig, sample_rate_hz: float | None = None) -> Drive:
    """The clock is the least multiple of the sample rate that is no slower than the rig's."""
    rate = sample_rate_hz or rig.source.clock
    drive = drive_of(rig, rate * ceil(rig.source.clock / rate - 1e-9))
    if plan.measure.recalibrate_every:
        return replace(drive, pi_time_s=drive.pi_time_s * _RECALIBRATION_HEADROOM)
    return drive


def limit_settings(measurements: Sequence[Measurement], plan: Plan, key: KeyPath) -> None:
    if (count := len(settings_of(measurements))) > _MOST_SETTINGS:
        message = (
            f"brings the controls and references, times their axes, to {count:,}, and the "
            f"limit is {_MOST_SETTINGS:,}. Split the plan"
        )
        raise InputError.of(plan.source, Problem(key, message))


def stage_problem(plan: Plan, index: int, error: Invalid) -> Problem:
    """Add the key's value to a stage's refusal. With no stages, the kind's table is at fault."""
    if not plan.stage:
        return Problem((kind_name(plan),), str(error))
    stage = plan.stage[index]
    value = getattr(stage, error.key, None)
    unit = next((key.unit for key in keys_of(type(stage)) if key.name == error.key), "")
    if isinstance(value, tuple):
        shown = si(value[0], unit) + (f" ... {si(value[-1], unit)}" if len(value) > 1 else "")
    elif isinstance(value, float):
        shown = si(value, unit)
    else:
        shown = str(getattr(value, "name", value or ""))
    return Problem(("stage", index, error.key), str(error), shown, error)


def _controls(
    number: int, plan: Plan, rig: Rig, drive: Drive, checked: bool
) -> Iterator[Measurement]:
    stage = plan.stage[number - 1]
    if (ticks := drive.ticks(stage.duration)) > rig.source.memory:
        raise BeyondMemory(
            "duration",
            f"takes {ticks:,} samples at {si(drive.clock_hz, 'Hz')}, and the source's memory "
            f"holds {rig.source.memory:,}. Shorten it",
        )
    kind = tag_of(stage)
    assert kind is not None
    seen, segments, places = set(), 0, dict[float, int]()
    shots_by_place = stage.shots or (plan.measure.shots,)
    for control in stage.controls(drive):
        if (key := (control.centre_hz, control.order, control.variant)) in seen:
            message = f"the control at {si(key[0], 'Hz')} of order {key[1]} is given twice"
            raise Invalid("centres" if hasattr(stage, "centres") else "control", message)
        seen.add(key)
        segments += len(control.waveform.durations_s)
        if segments > _MOST_SEGMENTS / len(plan.stage):
            raise BeyondMemory(
                "control",
                f"its waveforms are far beyond the source's memory of {rig.source.memory:,} "
                "samples. Use fewer or shorter controls",
            )
        axes = _checked_axes(control, stage.axes or plan.measure.axes)
        checks = "xy" if axes == "z" and len(control.senses) > 1 and checked else ""
        place = places.setdefault(control.centre_hz, len(places))
        each = shots_by_place[min(place, len(shots_by_place) - 1)]
        shots = dict.fromkeys(checks, ceil(CHECK_SHARE * each)) | dict.fromkeys(axes, each)
        yield replace(as_played(kind[1], control, shots, rig), stage=number, checks=checks)
    if len(shots_by_place) not in (1, len(places)):
        raise Invalid("shots", f"must be one number, or {len(places)}: one for each centre or band")


def _checked_axes(control: Control, axes: str) -> str:
    quantity, components = next(iter(control.senses.items()))
    if len(axes) == 1 and axes in components:
        others = " or ".join(f'"{a}"' for a in ("z", "x") if a not in components)
        raise Invalid(
            "axes", f'axis {axes} is blind to the {quantity} signal here. Use "xyz" or {others}'
        )
    return axes

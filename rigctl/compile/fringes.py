"""Stages of free evolution or pulse trains, closed in several senses: series, combs and decays."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import ceil

from rigctl.compile.fault_references import Wanted, plain_control
from rigctl.compile.interleaving import LONGEST_BLOCK_S, MOST_SHOTS
from rigctl.compile.references import bright_reference, dark_reference, rounded_up
from rigctl.compile.shots import as_played, build_shot
from rigctl.errors import InputError, KeyPath, Problem
from rigctl.model.measurements import Measurement
from rigctl.model.plan import Plan
from rigctl.model.rig import Rig
from rigctl.model.survey import SERIES
from sequences.control import Control, Drive
from sequences.controls.cpmg import cpmg
from sequences.tomography import TURNS_RAD, tomography
from sequences.waveform import Waveform

OPPOSITE, ALL_ROUND = ("x", "x180"), tuple(TURNS_RAD)
# One shot in five is followed by a wait of one of these shares of a cycle. They have no common
# measure, so the aliases of a line are smeared while the line itself stays sharp.
_WAITS, _WAIT_SHARE = (0.23, 0.41, 0.56, 0.79), 0.05
_SERIES_REFERENCES = 12  # bright ones in a block, and as many dark
_IDLE_SHARE = 0.05  # of the shots, to measure T1


def fringe_stage(
    name: str, shots: Mapping[Control, float], axes: Sequence[str], rig: Rig, drive: Drive
) -> list[Measurement]:
    """Each control shares its shots of one realization among the axes. References are added."""
    controls = [
        as_played(name, control, dict.fromkeys(axes, ceil(count / len(axes))), rig)
        for control, count in shots.items()
    ]
    total = sum(shots.values())
    mean_s = sum(control.waveform.duration_s * count for control, count in shots.items()) / total
    wait = Waveform.of(drive.ticks(mean_s) / drive.clock_hz, 0)
    references = [
        bright_reference(total, mean_s, drive),
        dark_reference(0.1 * total),
        Wanted("idle", plain_control(wait, pulsed=True), {"z": _IDLE_SHARE * total}),
    ]
    return [*controls, *rounded_up(controls[0], references)]


def series_stage(duration_s: float, rig: Rig, drive: Drive) -> list[Measurement]:
    """One realization is one block, as long as a block may be."""
    control = cpmg(0, duration_s, drive, None, "duration")
    pulses = tomography(control.waveform, drive)["x"]
    cycle_s = build_shot(rig, drive, control.waveform, pulses, pulsed=True).duration_s
    references_s = (2 * _SERIES_REFERENCES + 1) * (cycle_s - duration_s + drive.pi_time_s)
    room = (0.995 * LONGEST_BLOCK_S - references_s) / (cycle_s * (1.01 + _WAIT_SHARE * sum(_WAITS)))
    each = int(min(room, MOST_SHOTS - 2 * _SERIES_REFERENCES) / len(ALL_ROUND))
    waiting = max(int(_WAIT_SHARE * each), 1)
    shots = {0.0: max(each - len(_WAITS) * waiting, 1)} | dict.fromkeys(_WAITS, waiting)
    ramseys = []
    for order, (wait, count) in enumerate(shots.items()):
        axes = dict.fromkeys(ALL_ROUND, count)
        ramsey = as_played(SERIES, replace(control, order=order), axes, rig)
        ramseys.append(replace(ramsey, wait_s=wait * cycle_s))
    references = [
        bright_reference(1, duration_s, drive)._replace(shots={"z": _SERIES_REFERENCES}),
        dark_reference(_SERIES_REFERENCES),
    ]
    return [*ramseys, *rounded_up(ramseys[0], references)]


def refuse_external_trigger(plan: Plan, rig: Rig, key: KeyPath) -> None:
    if rig.source.trigger == "external":
        reason = (
            "needs the times of its shots, which a lab's own sequencer does not give. Use a rig "
            'whose source.trigger is not "external"'
        )
        raise InputError.of(plan.source, Problem(key, reason))

"""The references that look for what is wrong with a real rig, and their shares of the shots.

| Role | Plays | Finds |
|---|---|---|
| idle | A blanked wait as long as a control | T1 |
| held | The same, then a pi pulse | The loss of bright counts in a shot of that length |
| leak | A short zero drive | Carrier leakage that turns the long one right round |
| angle | Known turns, closed at 0 and +-90 degrees | Gain, compression and distortion |
| ramsey | Ramsey fringes and echoes of three lengths | Slow detuning |
| weak | A few controls at a third of their signal | Bursts, which saturate single shots |
| chirp | A strong drive swept across each band | Whether there is amplitude noise |
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import ceil
from typing import NamedTuple

import numpy as np

from rigctl.model.measurements import Role
from sequences import checks
from sequences.control import Control, Drive
from sequences.pulses import pulse_train
from sequences.tomography import pulse
from sequences.waveform import Waveform, joined

_LEAK_RATIO = 6.3  # no whole number, so that the two zero drives never come round together
_GAIN_LEVELS = {"low": 0.3, "high": 0.9}  # of full scale; lower still would feel detuning
_DISTORTION_GAIN = 4  # a turn that comes right round then saturates the control, and is flagged
_RAMSEY_RATIOS = (1, 3.3, 12)  # likewise no whole numbers, against a static detuning
_RABI_PER_DETUNING = 30  # a pulse or a lock is then tilted enough to flip 0.1 % of its shots
FEWEST_RAMSEY_SHOTS = 100  # in a whole run, to tell a dead fringe from a live one
_MOST_WEAK = 4  # bursts are broad, and each copy takes memory
_MOST_CHIRPS = 24  # one for each centre is the most sensitive, but each takes memory
_MOST_WITNESSES = 3  # on three axes, where chirps only confirm the mean amplitude spectrum
_CHIRP_LENGTH = 7  # times the control's integral of sin^2(Theta): five times its dephasing signal
_LEAST_CHIRP_GAIN = 2  # in amplitude signal over the control. With less, it would find nothing


class Wanted(NamedTuple):
    """A reference asks for these shots on each axis, before they are fitted into the time."""

    role: Role
    control: Control
    shots: dict[str, float]
    weight: float = 1.0


def plain_control(
    waveform: Waveform, order: int = 0, variant: str = "", pulsed: bool = False
) -> Control:
    """Build a waveform that estimates nothing by itself."""
    return Control(waveform, 0.0, (0.0, 0.0), {}, order, variant, pulsed=pulsed)


def fault_references(
    controls: Sequence[Control],
    axes: str,
    shots: float,
    realizations: int,
    drive: Drive,
    crest: float,
) -> Iterator[Wanted]:
    """All the controls together take `shots` in each of the `realizations`.

    Injected noise raises a drive to `crest` times its size.
    """
    first, wait = controls[0], Waveform.of(controls[0].waveform.duration_s, 0)
    yield from waits(wait, 0.015 * shots, 0.015 * shots, drive)
    ramsey = np.clip(FEWEST_RAMSEY_SHOTS / realizations, 0.006 * shots, 0.04 * shots)
    if not (rabi_hz := min(control.waveform.peak_rabi_hz for control in controls)) and first.pulsed:
        return  # free evolution, to which a detuning is the signal
    yield from gain_turns(0.004 * shots, drive)
    if not first.is_smooth:
        yield from ramseys(rabi_hz / _RABI_PER_DETUNING, wait.duration_s, ramsey, drive)
        return
    short = Waveform.of(drive.ticks(wait.duration_s / _LEAK_RATIO) / drive.clock_hz, 0)
    yield Wanted("leak", plain_control(short), {"z": 0.005 * shots})
    energy = max(control.waveform.energy_x for control in controls)
    cycles = ceil(_DISTORTION_GAIN * energy / checks.rotary(1, drive).energy_x) or 1
    yield from _angles(checks.rotary(cycles, drive), "rotary", 0.006 * shots, drive)
    limit_hz = min(checks.detuning_limit_hz(control, controls) for control in controls)
    yield from ramseys(limit_hz, wait.duration_s, ramsey, drive)
    if first.mixes and "z" in axes:
        yield from _weak(controls, 0.22 * shots)
    if first.mixes and axes == "z":
        yield from _chirps(controls, 0.09 * shots, drive, 0.999 / crest, _MOST_CHIRPS)
    elif first.mixes and axes == "xyz" and crest == 1:  # injected amplitude noise needs no witness
        yield from _chirps(controls, 0.02 * shots, drive, 0.999, _MOST_WITNESSES)


def waits(wait: Waveform, held_shots: float, idle_shots: float, drive: Drive) -> Iterator[Wanted]:
    held = joined(wait, pulse(np.pi, drive))
    yield Wanted("held", plain_control(held, pulsed=True), {"z": held_shots})
    yield Wanted("idle", plain_control(wait, pulsed=True), {"z": idle_shots})


def gain_turns(shots: float, drive: Drive) -> Iterator[Wanted]:
    for variant, level in _GAIN_LEVELS.items():
        turn = checks.steady_turn(level, checks.GAIN_TURN_RAD, drive)
        yield from _angles(turn, variant, shots, drive)


def _angles(waveform: Waveform, variant: str, shots: float, drive: Drive) -> Iterator[Wanted]:
    for order, closed in enumerate(checks.with_closings(waveform, drive)):
        yield Wanted("angle", plain_control(closed, order, variant), {"z": shots})


def ramseys(limit_hz: float, most_s: float, shots: float, drive: Drive) -> Iterator[Wanted]:
    """The longest gathers a phase of 1 rad from the least detuning that would spoil a control."""
    longest_s = most_s / max(2 * np.pi * limit_hz * most_s, 1)
    for order, ratio in enumerate(_RAMSEY_RATIOS):
        duration_s = max(longest_s / ratio, drive.pi_time_s + 4 / drive.clock_hz)
        for variant, middles in (("", []), ("echo", [duration_s / 2])):
            waveform = pulse_train(middles, duration_s, drive)
            control = plain_control(waveform, order, variant, pulsed=True)
            yield Wanted("ramsey", control, {"x": shots / ratio**0.25})
        if duration_s > longest_s / ratio:
            return


def _weak(controls: Sequence[Control], shots: float) -> Iterator[Wanted]:
    fit = [c for c in controls if np.abs(c.waveform.angles_rad).max() <= np.pi / 2 + 1e-3]
    count = min(_MOST_WEAK, len(fit))
    for place in range(count):
        control = fit[(2 * place + 1) * len(fit) // (2 * count)]
        weak = replace(control, waveform=checks.weakened(control.waveform), senses={})
        yield Wanted("weak", weak, {"z": shots / count})


def _chirps(
    controls: Sequence[Control], shots: float, drive: Drive, level: float, most: int
) -> Iterator[Wanted]:
    centres = sorted({control.frequency_hz for control in controls})
    parts = np.array_split(centres, min(len(centres), most))
    for part in parts:
        members = [control for control in controls if part[0] <= control.frequency_hz <= part[-1]]
        # A flat band of this half-width has the filters' rms width, which goes as sqrt(2 k + 1).
        squared_widths = [2 * control.order + 1 for control in members]
        spread = np.mean(squared_widths) / min(squared_widths)
        margin_hz = np.sqrt(3 * spread) * max(control.rms_width_hz for control in members)
        band_hz = max(part[0] - margin_hz, part[0] / 2), part[-1] + margin_hz
        model = members[-1].waveform
        exposure_s = np.sin(model.angles_rad) ** 2 @ model.durations_s
        duration_s = min(max(_CHIRP_LENGTH * exposure_s, 4 / band_hz[1]), model.duration_s / 2)
        waveform = checks.chirp(band_hz, duration_s, level, drive)
        if (
            waveform.energy_x > _LEAST_CHIRP_GAIN * model.energy_x
            and waveform.duration_s <= model.duration_s  # which is as long as the injected noise
            and band_hz[1] < drive.clock_hz / 4
        ):
            covered = float(part[0]), float(part[-1])
            control = Control(waveform, sum(covered) / 2, covered, {})
            yield Wanted("chirp", control, dict.fromkeys("xyz", shots / 3 / len(parts)))

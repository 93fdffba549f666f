"""The reference measurements that are interleaved with a stage's controls.

| Role | Plays | Gives |
|---|---|---|
| bright, dark | A pi pulse, and nothing | The readout's floor and contrast, and a lost ion |
| zero | No drive for as long as a control, with the RF open | The false signals |
| echo | Three Hahn echoes for each order | The mixing by slow dephasing |
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from math import ceil, sqrt

import numpy as np

from rigctl.compile.fault_references import Wanted, plain_control
from rigctl.model.measurements import Measurement
from sequences.control import Control, Drive
from sequences.pulses import pulse_train
from sequences.tomography import pulse
from sequences.waveform import Waveform

CHECK_SHARE = 0.025  # of the z shots, for each of x and y, in the fast mode
_BRIGHT_SHARE = 0.015  # of all shots: about twenty in a block, to notice a lost ion
_BRIGHT_PER_S = 0.8  # of the controls' time, so that a block of long shots has some too
FEWEST_BRIGHT = 4
_MOST_TIME = 0.31  # of a stage's ion time: a third, less a margin for the pulses round each shot
_ECHO_WEIGHTS = {"early": 1 / 6, "middle": 2 / 3, "late": 1 / 6}


def wanted_references(
    controls: Sequence[Measurement], drive: Drive, echoes: bool
) -> Iterator[Wanted]:
    first = controls[0]
    duration = first.control.waveform.duration_s
    across = sum(m.shots.get("y", 0) for m in controls) / len(controls)
    shots = sum(sum(m.shots.values()) for m in controls)
    bright = max(FEWEST_BRIGHT, _BRIGHT_SHARE * shots)
    offset = offset_shots(controls)
    yield bright_reference(shots, duration, drive)
    yield dark_reference(bright if first.checks else max(bright, offset))
    # A zero drive has no s_x or s_y, but it does have an s_z, so it is no reference for that.
    if "z" in first.shots and first.control.stays_near_the_pole:
        axes = {"x": across / 2, "y": across / 2} if across else {}
        yield Wanted("zero", plain_control(Waveform.of(duration, 0)), axes | {"z": offset})
    if echoes and across and first.control.mixes:
        for order in dict.fromkeys(m.control.order for m in controls):
            alike = [m.control for m in controls if m.control.order == order]
            for variant, waveform in _echoes(alike, drive):
                weight = _ECHO_WEIGHTS[variant]
                control = plain_control(waveform, order, variant)
                yield Wanted("echo", control, {"x": across * sqrt(1.5 * weight)}, weight)


def bright_reference(shots: float, duration_s: float, drive: Drive) -> Wanted:
    """The controls take `shots` in all, each of `duration_s`."""
    bright_shots = max(FEWEST_BRIGHT, _BRIGHT_SHARE * shots, _BRIGHT_PER_S * duration_s * shots)
    return Wanted("bright", plain_control(pulse(np.pi, drive)), {"z": bright_shots})


def dark_reference(shots: float) -> Wanted:
    """It plays nothing, and takes `shots` itself."""
    return Wanted("dark", plain_control(Waveform.of([], [])), {"z": shots})


def offset_shots(controls: Sequence[Measurement]) -> float:
    """An offset common to N points is best measured with sqrt(N) times the shots of one.

    It gets half of that, since the optimum is flat.
    """
    centres = len({m.control.centre_hz for m in controls})
    return sum(max(m.shots.values()) for m in controls) / sqrt(centres) / 2


def rounded_up(
    first: Measurement, wanted: Iterable[Wanted], scale: float = 1.0
) -> list[Measurement]:
    """Make references for the stage of `first`. The bright one watches the ion, so is never cut."""
    references = []
    for role, control, shots, weight in wanted:
        share = 1.0 if role == "bright" else scale
        axes = {axis: max(1, ceil(share * n)) for axis, n in shots.items()}
        references.append(
            replace(first, role=role, control=control, shots=axes, checks="", weight=weight)
        )
    return references


def within_time(
    controls: Sequence[Measurement], wanted: Sequence[Wanted], dead_time_s: float, noisy: bool
) -> list[Measurement]:
    """Scale all the references down alike until they fit into their share of the ion time."""
    first = controls[0]
    whole_s = first.control.waveform.duration_s

    def cost_s(m: Measurement) -> float:
        """A shot that hears injected noise waits for its end."""
        duration_s = whole_s if noisy and m.hears("dephasing") else m.control.waveform.duration_s
        return sum(m.shots.values()) * (duration_s + dead_time_s)

    controls_s = sum(map(cost_s, controls))
    check_shots = sum(first.shots[axis] for axis in first.checks)
    checks_s = controls_s * check_shots / sum(first.shots.values())
    for scale in np.geomspace(1, 0.25, 29):  # below that, only the rounding up is too much
        references = rounded_up(first, wanted, scale)
        references_s = sum(map(cost_s, references))
        if references_s + checks_s <= _MOST_TIME * (references_s + controls_s):
            break
    return references


def _echoes(controls: Sequence[Control], drive: Drive) -> Iterator[tuple[str, Waveform]]:
    """Yield Hahn echoes whose pulses sample the controls' envelope by three-point Gauss-Hermite."""
    edges = controls[0].waveform.edges_s
    angles = [control.waveform.angles_rad for control in controls]
    envelope = np.sum(np.sin(angles) ** 2, axis=0) + 1e-300
    mean = np.average(edges[1:], weights=envelope)
    spread = np.sqrt(3 * np.average((edges[1:] - mean) ** 2, weights=envelope))
    margin = (drive.ticks(drive.pi_time_s) / 2 + 1) / drive.clock_hz
    if edges[-1] >= 2 * margin:
        for variant, side in zip(_ECHO_WEIGHTS, (-1, 0, 1), strict=True):
            middle = np.clip(mean + side * spread, margin, edges[-1] - margin)
            yield variant, pulse_train(middle, edges[-1], drive)

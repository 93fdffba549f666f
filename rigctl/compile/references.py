"""The reference measurements that are interleaved with a stage's controls."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import ceil, sqrt

import numpy as np

from rigctl.model.measurements import Measurement, Role
from sequences.control import Control, Drive
from sequences.pulses import pulse_train
from sequences.tomography import pulse
from sequences.waveform import Waveform

CHECK_SHARE = 0.05  # of the z shots, for each of x and y, in the fast mode
_BRIGHT_SHARE = 0.015  # of all shots: about twenty in a block, to notice a lost ion
_ECHO_WEIGHTS = {"early": 1 / 6, "middle": 2 / 3, "late": 1 / 6}


def plain_control(waveform: Waveform, order: int = 0, variant: str = "") -> Control:
    """Build a waveform that estimates nothing by itself."""
    return Control(waveform, 0.0, (0.0, 0.0), {}, order, variant)


def references(
    controls: Sequence[Measurement], drive: Drive, echoes: bool
) -> Iterator[Measurement]:
    first = controls[0]
    shots, duration = max(first.shots.values()), first.control.waveform.duration_s
    across = first.shots.get("y", 0)
    # An offset common to N points is best measured with more shots than any one of them.
    offset = ceil(shots * sqrt(len(controls)) / 2)
    bright = max(4, ceil(_BRIGHT_SHARE * sum(sum(p.shots.values()) for p in controls)))

    def measurement(
        role: Role, control: Control, axes: dict[str, int], weight: float = 1.0
    ) -> Measurement:
        return replace(first, role=role, control=control, shots=axes, checks="", weight=weight)

    yield measurement("bright", plain_control(pulse(np.pi, drive)), {"z": bright})
    yield measurement(
        "dark",
        plain_control(Waveform.of([], [])),
        {"z": bright if first.checks else max(bright, offset)},
    )
    # A zero drive has no s_x or s_y, but it does have an s_z, so it is no reference for that.
    if "z" in first.shots and any("z" not in c for c in first.control.senses.values()):
        axes = {"x": across, "y": across} if across else {}
        yield measurement("zero", plain_control(Waveform.of(duration, 0)), axes | {"z": offset})
    if echoes and across and first.control.mixes:
        for order in dict.fromkeys(p.control.order for p in controls):
            alike = [p.control for p in controls if p.control.order == order]
            for variant, waveform in _echoes(alike, drive):
                weight = _ECHO_WEIGHTS[variant]
                axes = {"x": ceil(across * sqrt(1.5 * weight))}
                yield measurement("echo", plain_control(waveform, order, variant), axes, weight)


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

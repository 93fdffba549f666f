"""What a run measures: its controls and references, and the axes of each.

The compiler makes these, the run file keeps them, and the analysis knows nothing else of a plan's
controls.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sequences.control import Control
from sequences.declare import Quantity

# `compile.references` and `compile.fault_references` say what each kind of reference is for.
Role = Literal[
    "control", "zero", "echo", "bright", "dark",
    "idle", "held", "leak", "angle", "ramsey", "weak", "chirp", "tilted",
]  # fmt: skip
_HEARING: dict[Quantity, tuple[Role, ...]] = {
    "dephasing": ("control", "weak", "tilted", "zero", "echo", "ramsey"),
    "amplitude": ("control", "weak", "tilted", "chirp"),
}
Group = tuple[int, float]  # a stage's number, and the frequency of any injected tone


@dataclass(frozen=True, eq=False)
class Measurement:
    """A measurement is one control or reference that a run plays, with its shots on each axis."""

    stage: int  # numbered from 1
    role: Role
    control_name: str  # as its stage gives it in the plan, such as "fd-dpss"
    control: Control
    shots: Mapping[str, int]  # for each axis, in one realization
    checks: str = ""  # axes with only a few shots, which check what the fast mode assumes
    tone_hz: float = 0.0  # the injected tone, in a filter map
    weight: float = 1.0  # of an echo, in the mixing of the controls that share its order
    wait_s: float = 0.0  # after each shot, beyond the dead time
    carrier_offset_hz: float = 0.0  # from the rig's qubit frequency, and the same in a whole stage

    @property
    def group(self) -> Group:
        """Measurements of one group share their blocks, their noise and their references."""
        return self.stage, self.tone_hz

    @property
    def label(self) -> str:
        """A table of counts gives this in its `stage` column."""
        return str(self.stage) if self.role == "control" else f"{self.role}-{self.stage}"

    @property
    def has_tomography(self) -> bool:
        """Without it, the waveform is played alone on the dark ion."""
        sensing = ("zero", "echo", "ramsey", "weak", "chirp", "tilted")
        return self.role in sensing or bool(self.control.senses)

    def hears(self, quantity: Quantity) -> bool:
        """Say whether the plan's injected noise of this quantity is played with it."""
        return self.role in _HEARING[quantity]


@dataclass(frozen=True)
class MeasuredAxis:
    """One measurement on one axis, which is called a setting.

    A run numbers its settings by their place in `settings_of`.
    """

    measurement: Measurement
    axis: str

    @property
    def shots(self) -> int:
        return self.measurement.shots[self.axis]

    @property
    def is_watched(self) -> bool:
        """Say whether it is the axis on which a control is tested for steadiness."""
        m = self.measurement
        return m.role == "control" and (self.axis == "z" or len(m.shots) == 1)

    @property
    def lock_exposure_s(self) -> float:
        """A swept lock's signal from white noise goes as this. Anything else has none."""
        control = self.measurement.control
        if control.needs.law != "swept-lock":
            return 0.0
        rabi = np.abs(control.waveform.rabi_rad_s) / (2 * np.pi * control.centre_hz)
        return float(rabi**2 @ control.waveform.durations_s)

    @property
    def watched_centre_hz(self) -> float:
        """A band that reaches zero sees the slowest noise itself, which is never steady."""
        control = self.measurement.control
        return control.centre_hz if self.is_watched and control.band_hz[0] > 0 else math.nan


def settings_of(measurements: Sequence[Measurement]) -> tuple[MeasuredAxis, ...]:
    return tuple(MeasuredAxis(m, axis) for m in measurements for axis in m.shots)


def controls_in(measurements: Sequence[Measurement], stage: int | None = None) -> list[Measurement]:
    return [m for m in measurements if m.role == "control" and stage in (None, m.stage)]

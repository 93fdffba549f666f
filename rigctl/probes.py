"""What a run measures: its controls and references, and the axes of each.

The compiler makes these, the run file keeps them, and the analysis knows nothing else of a plan's
controls.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from sequences.control import Control

Role = Literal["control", "zero", "echo", "bright", "dark"]
Group = tuple[int, float]


@dataclass(frozen=True, eq=False)
class Probe:
    stage: int  # numbered from 1
    role: Role
    kind: str  # of its stage
    control: Control
    shots: Mapping[str, int]  # for each axis, in one realization
    checks: str = ""  # axes with only a few shots, which check what the fast mode assumes
    tone_hz: float = 0.0  # the injected tone, in a filter map
    weight: float = 1.0  # of an echo, in the mixing of the controls that share its order

    @property
    def group(self) -> Group:
        """Probes of one group share their blocks, their noise and their references."""
        return self.stage, self.tone_hz

    @property
    def label(self) -> str:
        """Its `stage` in a table of counts."""
        return str(self.stage) if self.role == "control" else f"{self.role}-{self.stage}"


@dataclass(frozen=True)
class Setting:
    """One probe on one axis. A run numbers its settings by their place in `settings_of`."""

    probe: Probe
    axis: str

    @property
    def shots(self) -> int:
        return self.probe.shots[self.axis]


def settings_of(probes: Sequence[Probe]) -> tuple[Setting, ...]:
    return tuple(Setting(probe, axis) for probe in probes for axis in probe.shots)

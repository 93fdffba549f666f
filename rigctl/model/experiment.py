"""A plan made concrete for one rig: every measurement, and the noise that each group receives."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from rigctl.model.measurements import Group, MeasuredAxis, Measurement, settings_of
from rigctl.model.plan import Plan
from rigctl.model.rig import Rig
from rigctl.schema.keys import Unavailable
from sequences.control import Drive
from sequences.declare import Quantity
from sequences.noise.shapes import Tone
from sequences.noise.spectrum import Spectrum


@dataclass(frozen=True, eq=False)
class Experiment:
    plan: Plan
    rig: Rig
    measurements: tuple[Measurement, ...]
    drives: tuple[Drive, ...]  # one for each stage
    tone_rms_hz: float = 0.0  # of the tone under which some measurements are played
    # What is slow to derive is kept here, so that a live view computes each filter once.
    memo: dict[Hashable, Any] = field(default_factory=dict, repr=False)

    @cached_property
    def settings(self) -> tuple[MeasuredAxis, ...]:
        return settings_of(self.measurements)

    @cached_property
    def groups(self) -> dict[Group, list[int]]:
        """Each group maps to the numbers of its settings."""
        groups: dict[Group, list[int]] = {}
        for number, setting in enumerate(self.settings):
            groups.setdefault(setting.measurement.group, []).append(number)
        return groups

    @property
    def uses_fm(self) -> bool:
        return bool(self.tone_rms_hz or self.injected("dephasing"))

    def with_stage(self, measurements: Sequence[Measurement], drive: Drive) -> "Experiment":
        """Add a last stage, whatever number its measurements had."""
        added = tuple(replace(m, stage=len(self.drives) + 1) for m in measurements)
        return replace(self, measurements=self.measurements + added, drives=(*self.drives, drive))

    def stages_named(self, *control_names: str) -> list[int]:
        return sorted({m.stage for m in self.measurements if m.control_name in control_names})

    def injected(self, quantity: Quantity, group: Group = (0, 0.0)) -> Spectrum:
        """Return the engineered noise, as far up as the rig carries it."""
        if quantity == "dephasing" and (tone_hz := group[1]):
            return Spectrum((Tone(frequency=tone_hz, rms=self.tone_rms_hz),))
        top_hz = self.rig.source.clock / 2
        if quantity == "dephasing":
            top_hz = min(top_hz, self.rig.noise.bandwidth)
        shapes = getattr(self.plan.inject, quantity)
        if any(isinstance(shape, Unavailable) for shape in shapes):
            shapes = ()  # the run cannot be played on, and a part must not be shown as the whole
        return Spectrum.for_qubit(shapes, self.rig.qubit.frequency, top_hz)

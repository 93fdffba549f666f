"""A plan made concrete for one rig: every measurement, and the noise that each group receives."""

from dataclasses import dataclass
from functools import cached_property

from rigctl.model.measurements import Group, Measurement, Setting, settings_of
from rigctl.model.plan import Plan
from rigctl.model.rig import Rig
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

    @cached_property
    def settings(self) -> tuple[Setting, ...]:
        return settings_of(self.measurements)

    @cached_property
    def groups(self) -> dict[Group, list[int]]:
        """The numbers of the settings in each group."""
        groups: dict[Group, list[int]] = {}
        for number, setting in enumerate(self.settings):
            groups.setdefault(setting.measurement.group, []).append(number)
        return groups

    @property
    def uses_fm(self) -> bool:
        return bool(self.plan.map or self.injected("dephasing"))

    def injected(self, quantity: Quantity, group: Group = (0, 0.0)) -> Spectrum:
        """The engineered noise, as far up as the rig carries it."""
        if self.plan.map and quantity == "dephasing" and group[1]:
            return Spectrum((Tone(frequency=group[1], rms=self.plan.map.rms),))
        top_hz = self.rig.source.clock / 2
        if quantity == "dephasing":
            top_hz = min(top_hz, self.rig.noise.bandwidth)
        shapes = getattr(self.plan.inject, quantity)
        return Spectrum.for_qubit(shapes, self.rig.qubit.frequency, top_hz)

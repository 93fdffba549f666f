"""Drives of constant strength: rotary echo and spin locking."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from sequences.control import Control, DecayStage, Drive, Stage, band_around
from sequences.declare import Invalid, Param, si
from sequences.waveform import Waveform


@dataclass(frozen=True, kw_only=True)
class RotaryEcho(Stage):
    """This is a drive whose sign alternates, peaked for amplitude noise at cycles / duration."""

    rabi: Annotated[float, Param("Rabi frequency", "Hz", above=0)]
    cycles: Annotated[tuple[int, ...], Param("Numbers of sign cycles", at_least=1, at_most=100_000)]

    strength_key = "rabi"

    def controls(self, drive: Drive) -> Iterable[Control]:
        if 2 * max(self.cycles) > drive.ticks(self.duration):
            raise Invalid(
                "cycles",
                f"at most {drive.ticks(self.duration) // 2} fit at the rig's clock of "
                f"{si(drive.clock_hz, 'Hz')}",
            )
        return (self._control(cycles, drive) for cycles in self.cycles)

    def _control(self, cycles: int, drive: Drive) -> Control:
        rabi = 2 * np.pi * self.rabi * np.tile([1, -1], cycles)
        centre = cycles / self.duration
        return Control(
            Waveform.of(self.duration / len(rabi), rabi).on_clock(drive.clock_hz),
            centre,
            band_around(centre, 1 / self.duration),
            {"amplitude": "x"},
            flat_top=True,
        )


@dataclass(frozen=True, kw_only=True)
class SpinLock(DecayStage):
    """A steady drive holds the prepared state, and dephasing at the Rabi frequency relaxes it."""

    centres: Annotated[tuple[float, ...], Param("Rabi frequencies", "Hz", above=0)]

    strength_key = "centres"

    def controls(self, drive: Drive) -> Iterable[Control]:
        duration = drive.ticks(self.duration) / drive.clock_hz
        return [
            Control(
                Waveform.of(duration, 2 * np.pi * centre),
                centre,
                band_around(centre, 1 / duration),
                {"dephasing": "yz"},
                flat_top=True,
            )
            for centre in self.centres
        ]

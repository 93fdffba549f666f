"""Evenly spaced pi pulses: Ramsey, Hahn echo, CPMG, XY8 and the Alvarez-Suter family."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from sequences.control import Control, DecayStage, Drive, PiTime, Stage, band_around
from sequences.declare import Invalid, Param
from sequences.pulses import on_xy8_axes, pulse_train


def cpmg(
    pulses: int, duration_s: float, drive: Drive, pi_time_s: float | None, key: str, order: int = 0
) -> Control:
    """Return pulses `duration_s / pulses` apart, with half that spacing before and after."""
    middles = (np.arange(pulses) + 0.5) * duration_s / max(pulses, 1)
    centre = pulses / (2 * duration_s)
    return Control(
        pulse_train(middles, duration_s, drive, pi_time_s, key=key),
        centre,
        band_around(centre, 1 / duration_s),
        {"dephasing": "z"},
        order=order,
        pulsed=True,
        flat_top=True,
    )


@dataclass(frozen=True, kw_only=True)
class Cpmg(DecayStage):
    """It has one sequence for each number of pulses n, peaked at n / (2 duration)."""

    pulses: Annotated[tuple[int, ...], Param("Numbers of pi pulses", at_least=1, at_most=100_000)]
    pi_time: PiTime = None

    def controls(self, drive: Drive) -> Iterable[Control]:
        return (cpmg(n, self.duration, drive, self.pi_time, "pulses") for n in self.pulses)


@dataclass(frozen=True, kw_only=True)
class Xy8(Cpmg):
    """This is CPMG with pulses about x y x y y x y x, whose errors cancel for any state."""

    pulses: Annotated[
        tuple[int, ...], Param("Numbers of pi pulses: multiples of 8", at_least=8, at_most=100_000)
    ]

    def __post_init__(self) -> None:
        if any(count % 8 for count in self.pulses):
            raise Invalid("pulses", "must be multiples of 8")

    def controls(self, drive: Drive) -> Iterable[Control]:
        trains = super().controls(drive)
        return (replace(train, waveform=on_xy8_axes(train.waveform)) for train in trains)


@dataclass(frozen=True, kw_only=True)
class AlvarezSuter(Stage):
    """It has two-pulse cycles repeated m * repeats times, whose combs share teeth: see `comb`."""

    repeats: Annotated[int, Param("Cycles in the slowest sequence", at_least=1, at_most=1000)]
    harmonics: Annotated[int, Param("Sequences, m = 1 up to this", at_least=1, at_most=1000)]
    pi_time: PiTime = None

    def controls(self, drive: Drive) -> Iterable[Control]:
        return (
            cpmg(2 * m * self.repeats, self.duration, drive, self.pi_time, "harmonics", order=m)
            for m in range(1, self.harmonics + 1)
        )


@dataclass(frozen=True, kw_only=True)
class Ramsey(DecayStage):
    """This is free evolution, which sees the noise slower than 1 / duration."""

    def controls(self, drive: Drive) -> Iterable[Control]:
        return [cpmg(0, self.duration, drive, None, "duration")]


@dataclass(frozen=True, kw_only=True)
class HahnEcho(DecayStage):
    """It has one pi pulse in the middle."""

    pi_time: PiTime = None

    def controls(self, drive: Drive) -> Iterable[Control]:
        return [cpmg(1, self.duration, drive, self.pi_time, "duration")]

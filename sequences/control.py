"""What a control is, and what every kind of stage offers."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from math import ceil
from typing import Annotated, Literal

import numpy as np

from sequences.declare import Param, Quantity
from sequences.waveform import Waveform

Axes = Literal["xyz", "z", "x"]
# How noise makes a control's signal: through a weak shaped drive, between pi pulses, by relaxing a
# state that a steady drive holds, or by flipping one that follows a swept field.
Law = Literal["linear", "pulses", "lock", "swept-lock"]
LONGEST_S = 10.0


@dataclass(frozen=True)
class Drive:
    """A drive says what the rig can play."""

    clock_hz: float
    pi_time_s: float  # at the highest Rabi rate
    pulse_gap_s: float  # the least time from the end of a pulse to the start of the next

    def ticks(self, time_s: float) -> int:
        """Return the fewest ticks of the clock that cover a time."""
        return ceil(time_s * self.clock_hz - 1e-6)

    @property
    def ramsey_extra_s(self) -> float:
        """A Ramsey shot gathers phase for this long beyond its wait, in its two pi/2 pulses."""
        return 2 / np.pi * self.pi_time_s


@dataclass(frozen=True, kw_only=True)
class Needs:
    """What a control needs of the code that compiles, forecasts and analyses it."""

    law: Law
    references: Literal["smooth", "off-pole", "swept-lock"]  # the set that looks for faults
    corrections: Literal["error-vector", "swept-lock"] = "error-vector"
    in_paper: bool = True  # so with no corrections, its area is the paper's: that of the band
    tails_count: bool = False  # towards its area, and reach above the highest band
    reaches_below: bool = False  # its filter has a tail below the lowest band too
    has_harmonics: bool = False  # its filter has peaks at odd multiples of its band
    follows_pi_time: bool = False  # its signal goes as the square of the drive
    overlaps: bool = True  # it feels some of the same noise as the other controls of its stage
    quadratures: int = 1  # of the noise that a shot feels, each of which scatters by itself
    hides_bursts: bool = False  # its shots are so long that a burst saturates any that it strikes


_SWEPT_LOCK_NEEDS = Needs(
    law="swept-lock",
    references="swept-lock",
    corrections="swept-lock",
    in_paper=False,
    tails_count=True,
    reaches_below=True,
    overlaps=False,
    quadratures=2,
    hides_bursts=True,
)


@dataclass(frozen=True, eq=False)
class Control:
    """A control is a waveform on the clock, with what an estimator must know of it."""

    waveform: Waveform
    centre_hz: float
    band_hz: tuple[float, float]
    # For each quantity, the components of the error vector that carry it. A measurement on one
    # axis cannot tell two quantities apart, and reports the first.
    senses: Mapping[Quantity, str]
    order: int = 0
    variant: str = ""  # variants of one centre and order are added before they are estimated
    sideband: bool = False  # the band lies above the centre, not around it
    pulsed: bool = False  # the RF is blanked between pulses
    mixes: bool = False  # slow dephasing mixes its s_x and s_y as it flips a Hahn echo
    flat_top: bool = False  # the filter has heavy tails, which count towards its area
    tilt_rad: float = 0.0  # of a swept lock's field from z, and zero for any other control

    @cached_property
    def needs(self) -> Needs:
        """It follows from the fields above, which are all that a run stores."""
        if self.tilt_rad:
            return _SWEPT_LOCK_NEEDS
        return Needs(
            law="pulses" if self.pulsed else "linear" if self.stays_near_the_pole else "lock",
            references="smooth" if self.is_smooth else "off-pole",
            tails_count=self.flat_top,
            has_harmonics=self.flat_top,
            follows_pi_time=not self.pulsed,
        )

    @cached_property
    def slow_coupling(self) -> float:
        """Return the variance of its slow phase over an echo's, which the swings of Theta lower.

        It is 1 for static noise, and 1 - 2 <1 - cos Theta> for noise that is faster than the
        envelope. No echo tells which holds. This mean lies three quarters of the way to the second.
        """
        theta = self.waveform.angles_rad
        return float(np.average(np.cos(theta), weights=np.sin(theta) ** 2 + 1e-300))

    @cached_property
    def pole_shares(self) -> tuple[float, float]:
        """Return |<exp(i Theta)>|^2 and <sin^2 Theta>, as means over time."""
        waveform = self.waveform
        turns = waveform.rabi_rad_s.real * waveform.durations_s
        middles = waveform.angles_rad - turns / 2
        harmonics = [np.exp(1j * n * middles) * np.sinc(n * turns / 2 / np.pi) for n in (1, 2)]
        once, twice = np.average(harmonics, axis=1, weights=waveform.durations_s)
        return float(abs(once) ** 2), float((1 - twice.real) / 2)

    @cached_property
    def rms_width_hz(self) -> float:
        """Return 1 / (4 pi t), the rms width of a filter whose envelope has the rms length t."""
        waveform = self.waveform
        power = np.sin(waveform.angles_rad) ** 2
        if "dephasing" not in self.senses or not power.any():
            power = np.abs(waveform.rabi_rad_s) ** 2
        middles_s = waveform.edges_s[1:] - waveform.durations_s / 2
        weights = power * waveform.durations_s + 1e-300
        mean_s = np.average(middles_s, weights=weights)
        spread = (middles_s - mean_s) ** 2 + waveform.durations_s**2 / 12
        return float(1 / (4 * np.pi * np.sqrt(np.average(spread, weights=weights))))

    @property
    def stays_near_the_pole(self) -> bool:
        """Then a zero drive has none of its signal, and a slow detuning moves its band."""
        return any("z" not in components for components in self.senses.values())

    @property
    def is_smooth(self) -> bool:
        """It stays near the pole with the RF open, so a zero drive shares its false signals."""
        return self.stays_near_the_pole and not self.pulsed

    @property
    def frequency_hz(self) -> float:
        """Return where its estimate is plotted."""
        return sum(self.band_hz) / 2 if self.sideband else self.centre_hz


@dataclass(frozen=True, kw_only=True)
class Stage(ABC):
    """A stage is a family of controls that share a duration and a clock.

    Its fields are the plan's keys.
    """

    duration: Annotated[float, Param("Length of each control", "s", above=0, at_most=LONGEST_S)]
    axes: Annotated[Axes | None, Param("Axes for this stage, in place of measure.axes")] = None
    shots: Annotated[
        tuple[int, ...] | None,
        Param(
            "In place of measure.shots: one number, or one for each centre or band",
            at_least=1,
            at_most=10_000_000,
        ),
    ] = None

    @property
    def sample_rate_hz(self) -> float | None:
        """Return the rate of which the clock must be a multiple, if there is one."""
        return None

    @property
    def strength_key(self) -> str:
        """Return the key to change if the drive is too strong for the rig."""
        return "pi_time"

    @abstractmethod
    def controls(self, drive: Drive) -> Iterable[Control]:
        """Build the controls one by one, so that too many can be refused.

        This may raise `Invalid`.
        """


@dataclass(frozen=True, kw_only=True)
class DecayStage(Stage):
    """Its controls hold a state along x. With several durations, each gives a decay curve."""

    duration: Annotated[
        float,
        Param(
            "Length of each control. A list or a range makes a run of decay curves",
            "s",
            above=0,
            at_most=LONGEST_S,
            sweeps="durations",
        ),
    ]
    durations: tuple[float, ...] = ()


def band_around(centre_hz: float, half_width_hz: float) -> tuple[float, float]:
    return max(0.0, centre_hz - half_width_hz), centre_hz + half_width_hz


# Keys that several kinds of stage share.
Centres = Annotated[tuple[float, ...], Param("Frequencies to probe", "Hz", at_least=0)]
PiTime = Annotated[
    float | None, Param("Length of a pi pulse, if not the rig's shortest", "s", above=0)
]

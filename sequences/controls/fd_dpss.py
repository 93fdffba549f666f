"""Finite-difference DPSS: the rotation angle, not the drive, follows the taper."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np

from sequences.control import Drive, PiTime
from sequences.controls.slepian import PeakRabi, SlepianStage
from sequences.declare import Floats, Invalid, Param, si
from sequences.pulses import pulse_ticks
from sequences.waveform import Waveform


@dataclass(frozen=True, kw_only=True)
class FiniteDifferenceDpss(SlepianStage):
    """This is band-limited for dephasing and for amplitude noise at once."""

    peak_angle: Annotated[
        float | None,
        Param(
            "Largest rotation; keeps the dephasing filter's area constant",
            "rad",
            above=0,
            at_most=np.pi / 2,
        ),
    ] = None
    peak_rabi: PeakRabi = None
    shaping: Annotated[
        Literal["linear", "arcsine"],
        Param("Arcsine keeps the dephasing filter concentrated at large angles"),
    ] = "linear"
    decoupling: Annotated[
        int, Param("Embedded pi pulses, an even number, timed as in CPMG", at_least=0, at_most=1000)
    ] = 0
    pi_time: PiTime = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self.one_of("peak_angle", "peak_rabi")
        if self.shaping == "arcsine" and self.peak_angle is None:
            raise Invalid("shaping", "arcsine shaping needs peak_angle, not peak_rabi")
        if self.decoupling % 2:
            raise Invalid("decoupling", "must be even, or the control is no identity")

    @property
    def strength_key(self) -> str:
        return "peak_rabi" if self.peak_rabi else "peak_angle"

    def traits(self) -> dict[str, Any]:
        if self.decoupling:  # its pi pulses spread the amplitude filter over all frequencies
            return {"senses": {"dephasing": "y"}}
        return {"senses": {"dephasing": "y", "amplitude": "x"}, "mixes": True}

    def waveforms(self, shapes: Floats, drive: Drive) -> list[Waveform]:
        angles = self._angles(shapes)
        if self.decoupling:
            angles = np.array([self._decoupled(theta, drive) for theta in angles])
        return [Waveform.of(self.dt_s, rabi) for rabi in _steps(angles) / self.dt_s]

    def _angles(self, shapes: Floats) -> Floats:
        if self.peak_rabi is not None:
            rabi = 2 * np.pi * self.peak_rabi * self.normalised(_steps(shapes))
            angles = np.cumsum(rabi, axis=1)[:, :-1] * self.dt_s
            if (peak := np.abs(angles).max()) > np.pi / 2:
                raise Invalid(
                    "peak_rabi",
                    f"turns the ion by {peak:.2f} rad at a low centre, and the limit is pi/2. "
                    f"Lower it to {si(self.peak_rabi * np.pi / 2 / peak, 'Hz')} or less",
                )
            return angles
        assert self.peak_angle is not None
        x = self.normalised(shapes)
        if self.shaping == "linear":
            return self.peak_angle * x
        if np.sin(self.peak_angle) * (peak := np.abs(x).max()) > 1:
            raise Invalid(
                "peak_angle",
                f"arcsine shaping of these tapers allows at most {np.arcsin(1 / peak):.2f} rad",
            )
        return np.arcsin(np.sin(self.peak_angle) * x)

    def _decoupled(self, theta: Floats, drive: Drive) -> Floats:
        """Mirror the angle to pi - theta between switches, each a ramp that the rig can play."""
        n = len(theta)
        switches = np.rint((np.arange(self.decoupling) + 0.5) * n / self.decoupling).astype(int)
        mirrored = np.searchsorted(switches, np.arange(n), side="right") % 2 == 1
        theta = np.where(mirrored, np.pi - theta, theta)
        step = np.pi * self.dt_s * drive.clock_hz / pulse_ticks(drive, self.pi_time)
        for switch in switches:
            for width in range(1, n // self.decoupling - 1):
                first = switch - (width + 1) // 2
                if abs(theta[first + width] - theta[first]) <= width * step:
                    ramp = np.linspace(theta[first], theta[first + width], width + 1)
                    theta[first : first + width + 1] = ramp
                    break
            else:
                raise Invalid(
                    "decoupling",
                    f"these pi pulses, of at least {si(drive.pi_time_s, 's')} each, do not fit "
                    f"in {si(self.duration, 's')}. Use fewer",
                )
        return theta


def _steps(angles: Floats) -> Floats:
    """Take differences from zero and back: the closing sample makes the control an identity."""
    return np.diff(angles, prepend=0.0, append=0.0)

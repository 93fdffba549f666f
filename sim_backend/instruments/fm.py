"""From the noise generator's DAC codes to the deviation of the carrier."""

from __future__ import annotations

import hashlib
import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from sim_backend.physics.arrays import Floats
from sim_backend.physics.jit import jit

_FILTER_CORNERS = {"STEP": 0.13, "NORM": 0.27}  # -3 dB, as a fraction of the sample rate
_OVERSAMPLING = 4
_AC_CORNER_HZ = 5.0


@dataclass(frozen=True)
class Arb:
    """A waveform in the noise generator's memory equals any other with the same codes."""

    codes: NDArray[np.int16] = field(compare=False, repr=False)
    digest: bytes

    @classmethod
    def of(cls, codes: NDArray[np.int16]) -> Arb:
        return cls(codes, hashlib.sha256(codes.tobytes()).digest())


@dataclass(frozen=True)
class Burst:
    """One trigger does this to the carrier, on top of the level at which the generator rests."""

    arb: Arb
    rate_hz: float
    cycles: int
    filter: str
    hz_per_code: float
    delay_s: float
    bandwidth_hz: float
    ac_coupled: bool
    marker: int | None  # the one that triggers it; None runs free
    on_rise: bool

    @property
    def duration_s(self) -> float:
        return self.delay_s + self.cycles * len(self.arb.codes) / self.rate_hz


def deviation_hz(burst: Burst, clock_hz: float, most_steps: int) -> Floats:
    """Return the mean deviation in each step of the source's clock, counted from the trigger."""
    codes = np.rint(burst.arb.codes / 4.0) * 4.0  # the DAC has 14 bits
    rate_hz = burst.rate_hz
    cycles = min(burst.cycles, math.ceil(most_steps / clock_hz * rate_hz / len(codes)))
    held = np.tile((codes - codes[0]) * burst.hz_per_code, cycles)
    if burst.filter in _FILTER_CORNERS:
        sigma = _OVERSAMPLING * math.sqrt(math.log(2)) / (2 * math.pi)
        sigma /= _FILTER_CORNERS[burst.filter]
        # SciPy's filters centre the kernel. This one delays the output, as the generator does.
        taps = np.exp(-0.5 * (np.arange(-round(4 * sigma), round(4 * sigma) + 1) / sigma) ** 2)
        held = np.convolve(np.repeat(held, _OVERSAMPLING), taps / taps.sum())
        rate_hz *= _OVERSAMPLING

    lag_s = 1 / (2 * math.pi * burst.bandwidth_hz)
    length_s = burst.delay_s + len(held) / rate_hz + 20 * lag_s
    steps = min(math.ceil(length_s * clock_hz), most_steps)
    times = (np.arange(steps + 1) / clock_hz - burst.delay_s) * rate_hz
    area, smoothed = _integrate(held, times, lag_s * rate_hz)
    # A one-pole low-pass holds back `lag * output` of the area. The high-pass is its complement.
    area -= lag_s * rate_hz * smoothed
    if burst.ac_coupled:
        droop = rate_hz / (2 * math.pi * _AC_CORNER_HZ)
        area = droop * _integrate(held, times, droop)[1]
    return np.diff(area) * (clock_hz / rate_hz)


@jit
def _integrate(held: Floats, times: Floats, lag: float) -> tuple[Floats, Floats]:
    """Return a staircase's integral, and its value behind a one-pole low-pass, at rising `times`.

    Times and the lag are in samples. The staircase is zero outside its span.
    """
    areas, outputs = np.zeros(len(times)), np.zeros(len(times))
    decay = math.exp(-1 / lag) if lag else 0.0
    area = output = 0.0
    k = 0
    for i, time in enumerate(times):
        if time <= 0:
            continue
        while k < len(held) and k + 1 <= time:
            area += held[k]
            output = held[k] + (output - held[k]) * decay
            k += 1
        value = held[k] if k < len(held) else 0.0
        areas[i] = area + value * (time - k)
        outputs[i] = value + (output - value) * (math.exp((k - time) / lag) if lag else 0.0)
    return areas, outputs

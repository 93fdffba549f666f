"""A spin lock that is swept across a band, and flipped by the noise at each frequency it passes.

The ion is held along an effective field of size f(t), in Hz, which is tilted by theta(t) from z:

    u          = min(1, t / ramp, (T - t) / ramp)
    sin(theta) = sin(tilt) sin((pi / 2) (u - sin(2 pi u) / (2 pi)))
    I + iQ     = (2 pi f sin(theta) + i dtheta/dt) exp(-i integral of 2 pi f cos(theta) dt)

It starts and ends along z, so a dark ion needs no pulses. The term in dtheta/dt cancels the ramps'
own transitions. Every tilt has the same envelope, and so the same shape of dephasing filter.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Annotated

import numpy as np
from scipy.fft import fft

from sequences.control import Axes, Control, Drive, Stage
from sequences.declare import Floats, Invalid, Param, si
from sequences.waveform import Waveform

UPRIGHT = np.pi / 2
SECOND_TILT_RAD = np.radians(40)  # near the most amplitude signal, and the least dephasing
RAMP_PERIODS = 2.5  # of the lowest frequency. A wrong gain or detuning then flips next to nothing
WIDEST = 3  # a band's top over its bottom. The ramp of a wider one would feel the slowest noise
# The ramp lasts at least this times sqrt(T / width), which is how long the sweep stays in resonance
# with one frequency. A shorter one would leave ripples that dip below half of the filter's height.
_SOFTNESS = 0.55
_SAMPLES_PER_PERIOD = 9  # the steps' images then lie eight times further out than the band
# Amplitude noise is felt at those images too: by 3 % of its filter at 9 samples, and 0.4 % at 27.
_SAMPLES_FOR_AMPLITUDE = 27
_WIDE = 200.0  # a band's width times T, beyond which its edges do not feel each other
_NARROWEST = 1.0  # times 1 / (T - ramp). A lock that stands still has a band of 0.89
_EDGE_HEIGHT = 0.52  # of the filter's peak, so that neighbouring bands leave no hole
# At cos(theta) = 1/k the drive turns a k-th as fast as the ion. I/Q imbalance (k = 2) and
# distortion (k = 3) then flip it resonantly, throughout the sweep.
_RESONANT_RAD, _CLEARANCE_RAD = np.arccos([1 / 2, 1 / 3]), np.radians(3)
_STEEPEST_CLEAR_RAD = np.radians(55)
_LEAST_GAP = 0.05  # in cos^2 between two tilts; closer ones would amplify errors over twentyfold


@dataclass(frozen=True, kw_only=True)
class SweptLock(Stage):
    """A lock sweeps across each band in turn. It takes the least ion time of all the controls."""

    axes: Annotated[Axes | None, Param("A swept lock is measured along z alone")] = "z"
    edges: Annotated[
        tuple[float, ...], Param("Edges of the bands, at half the filters' height", "Hz", above=0)
    ]
    tilt: Annotated[
        float | None,
        Param("From z; by default 90 deg, or what the Rabi limit allows", "rad", above=0),
    ] = None
    second_tilt: Annotated[
        float | None,
        Param("A shallower one, such as 40 deg, to measure amplitude noise too", "rad", above=0),
    ] = None
    ramp: Annotated[
        float | None,
        Param("Time to tilt the field, by default 2.5 periods or more", "s", above=0),
    ] = None

    def __post_init__(self) -> None:
        if len(self.edges) < 2 or list(self.edges) != sorted(set(self.edges)):
            raise Invalid("edges", "must be two or more frequencies, each above the last")
        if any(high > WIDEST * low * (1 + 1e-9) for low, high in pairwise(self.edges)):
            raise Invalid("edges", f"each must be at most {WIDEST} times the last. Add one between")
        if self.axes != "z":
            raise Invalid("axes", 'a swept lock starts and ends along z. Use "z", or leave it out')
        for key, tilt in (("tilt", self.tilt), ("second_tilt", self.second_tilt)):
            if tilt and tilt > UPRIGHT + 1e-3:
                raise Invalid(key, "must be at most 90 deg")
            if tilt and np.abs(_RESONANT_RAD - tilt).min() < _CLEARANCE_RAD:
                raise Invalid(
                    key,
                    "within 3 deg of 60 deg or of 70.5 deg, the modulator's imbalance or "
                    "distortion would flip the ion. Use another tilt",
                )

    @property
    def sample_rate_hz(self) -> float:
        return sample_rate_for(self.edges[-1], bool(self.second_tilt))

    strength_key = "tilt"

    def controls(self, drive: Drive) -> Iterable[Control]:
        for band_hz in pairwise(self.edges):
            sweep = Sweep.of(band_hz, self.duration, self.sample_rate_hz, self.ramp)
            tilt = min(self.tilt or sweep.steepest_tilt(drive.pi_time_s), UPRIGHT)
            yield sweep.control(tilt)
            if self.second_tilt:
                if not separate(tilt, self.second_tilt):
                    raise Invalid(
                        "second_tilt",
                        f"is too near the first, {np.degrees(tilt):.3g} deg at "
                        f"{si(band_hz[1], 'Hz')}, to tell the two noises apart. Its cos^2 must be "
                        f"larger by {_LEAST_GAP}: lower it, or probe lower frequencies",
                    )
                yield sweep.control(self.second_tilt, for_amplitude=True)


def separate(tilt_rad: float, second_rad: float) -> bool:
    """Say whether two tilts tell dephasing from amplitude noise."""
    return bool(np.cos(second_rad) ** 2 - np.cos(tilt_rad) ** 2 >= _LEAST_GAP)


def least_rate_hz(top_hz: float, for_amplitude: bool = False) -> float:
    return top_hz * (_SAMPLES_FOR_AMPLITUDE if for_amplitude else _SAMPLES_PER_PERIOD)


def sample_rate_for(top_hz: float, for_amplitude: bool = False) -> float:
    """Return a round rate, which is likely to divide the rig's clock."""
    least_hz = least_rate_hz(top_hz, for_amplitude)
    decade = 10 ** np.floor(np.log10(least_hz))
    return float(min(n * decade for n in (1, 2, 2.5, 5, 10) if n * decade >= least_hz))


def usual_ramp_s(band_hz: tuple[float, float], duration_s: float) -> float:
    softening_s = _SOFTNESS * np.sqrt(duration_s / (band_hz[1] - band_hz[0]))
    return float(max(RAMP_PERIODS / band_hz[0], softening_s))


def shortest_s(band_hz: tuple[float, float], ramp_s: float | None = None) -> float:
    """Return the least duration that holds both ramps, and resolves the band."""
    width_hz = band_hz[1] - band_hz[0]
    # With the softening ramp, x = sqrt(T width) solves x^2 - _SOFTNESS x = _NARROWEST.
    root = _SOFTNESS / 2 + np.sqrt(_SOFTNESS**2 / 4 + _NARROWEST)
    ramp_s = ramp_s or usual_ramp_s(band_hz, root**2 / width_hz)
    return max(2 * ramp_s, ramp_s + _NARROWEST / width_hz)


@dataclass(frozen=True)
class Sweep:
    """This is how a lock crosses one band, whatever its tilt."""

    band_hz: tuple[float, float]
    samples: int
    rate_hz: float
    ramp_s: float

    @classmethod
    def of(
        cls,
        band_hz: tuple[float, float],
        duration_s: float,
        rate_hz: float,
        ramp_s: float | None = None,
    ) -> "Sweep":
        if duration_s < (least_s := shortest_s(band_hz, ramp_s)) * (1 - 1e-9):
            raise Invalid(
                "duration",
                f"the band from {si(band_hz[0], 'Hz')} to {si(band_hz[1], 'Hz')} takes at least "
                f"{si(1.001 * least_s, 's')}, for its two ramps and its width",
            )
        ramp_s = ramp_s or usual_ramp_s(band_hz, duration_s)
        return cls(band_hz, round(duration_s * rate_hz), rate_hz, ramp_s)

    @property
    def duration_s(self) -> float:
        return self.samples / self.rate_hz

    def frequency_hz(self, t: Floats | float) -> Floats:
        low_hz, high_hz = self.band_hz
        span = _span(self.ramp_s / self.duration_s, (high_hz - low_hz) * self.duration_s)
        place = np.asarray(t) / self.duration_s - 0.5
        # A short lock over a wide band could otherwise begin below zero.
        return np.maximum((low_hz + high_hz) / 2 + span / self.duration_s * place, low_hz / 4)

    def steepest_tilt(self, pi_time_s: float) -> float:
        """The field's part across z is the Rabi frequency, which the rig limits."""
        t = np.linspace(self.duration_s - self.ramp_s, self.duration_s, 200)
        envelope = _envelope(t / self.duration_s, self.ramp_s / self.duration_s)
        turning_hz = np.gradient(np.arcsin(envelope), t) / (2 * np.pi)
        needed_hz = np.hypot(self.frequency_hz(t) * envelope, turning_hz).max()
        sine = 0.995 / (2 * pi_time_s * needed_hz)
        if sine >= 1:
            return UPRIGHT
        held = np.sinc(self.frequency_hz(self.duration_s) / self.rate_hz)
        return float(min(np.arcsin(sine * held), _STEEPEST_CLEAR_RAD))

    def control(self, tilt_rad: float, for_amplitude: bool = False) -> Control:
        return Control(
            self.waveform(tilt_rad),
            sum(self.band_hz) / 2,
            self.band_hz,
            {"amplitude" if for_amplitude else "dephasing": "xy"},
            order=int(for_amplitude),
            flat_top=True,
            tilt_rad=tilt_rad,
        )

    def waveform(self, tilt_rad: float) -> Waveform:
        dt_s = 1 / self.rate_hz
        t = np.arange(2 * self.samples + 1) * dt_s / 2  # the edges and the middles of the samples
        envelope = _envelope(t / self.duration_s, self.ramp_s / self.duration_s)
        theta = np.arcsin(np.sin(tilt_rad) * envelope)
        field_rad_s = 2 * np.pi * self.frequency_hz(t[1::2])
        turns = field_rad_s * np.cos(theta[1::2]) * dt_s
        drive = field_rad_s * np.sin(theta[1::2]) + 1j * np.diff(theta[::2]) / dt_s
        held = np.sinc(turns / (2 * np.pi))  # what holding a sample leaves of a turning drive
        return Waveform.of(dt_s, drive / held * np.exp(-1j * (np.cumsum(turns) - turns / 2)))


def _envelope(place: Floats, ramp_share: float) -> Floats:
    """Return sin(theta) / sin(tilt), at places from 0 to 1."""
    u = (np.minimum(place, 1 - place) / ramp_share).clip(0, 1)
    return np.sin(np.pi / 2 * (u - np.sin(2 * np.pi * u) / (2 * np.pi)))


@lru_cache(maxsize=1024)
def _span(ramp_share: float, width: float) -> float:
    """Return how far to sweep, for a filter of this width at half height. Both are times T.

    The filter is |FT(sin(theta) exp(i Phi))|^2, the diffraction pattern of a slit. Its edges lie
    inside the sweep, by about the root of the sweep's rate.
    """
    if width > _WIDE:
        # Each edge is then on its own, and its shape depends only on the ramp times that root.
        like = min(ramp_share * np.sqrt(width / _WIDE), 0.25)
        beyond = (_span(like, _WIDE) * (1 - like) - _WIDE) * np.sqrt(width / _WIDE)
        return float((width + beyond) / (1 - ramp_share))
    place = (np.arange(size := int(4 * width) + 256) + 0.5) / size
    envelope = _envelope(place, ramp_share)

    def edge_height(span: float) -> float:
        wave = envelope * np.exp(1j * np.pi * span * (place - 0.5) ** 2)
        edge = np.abs(wave @ np.exp(1j * np.pi * width * place))
        return float((edge / np.abs(fft(wave, 8 * size)).max()) ** 2)

    step = np.sqrt(width) / 20
    span = max(width - 1, 0.0)
    while edge_height(span) < _EDGE_HEIGHT:
        span += step
    return float(span)

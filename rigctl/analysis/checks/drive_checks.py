"""What a run's references say of its drive: gain, compression, distortion and carrier leakage."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rigctl.analysis.checks.flags import SIGMAS
from rigctl.analysis.counts.corrections import ErrorVector, References, exponent
from rigctl.analysis.counts.moments import Moments
from rigctl.model.measurements import Measurement
from sequences.checks import GAIN_TURN_RAD
from sequences.control import Control
from sequences.declare import Floats, Quantity
from sequences.filters import rows_of, signal_density
from sequences.waveform import Waveform

_USUAL_GAIN_ERROR = 0.05  # the prior, which only counts where the references say next to nothing
_MOST_GAIN_ERROR = 0.18  # the turn is read unambiguously up to 0.25
_MOST_ROTARY_RAD = 1.2  # the strongest control then has a false signal of 0.02
_MOST_TILT = 0.2  # beyond it, the most detuned shots turn so much further that they average away
_VAGUE_RAD = 0.6  # an angle with a larger error than this is not used
_LOST_SIGMAS = 1.5  # an arrow that is shorter than this many errors may point anywhere
_DISTORTION_LAW = 0.1  # the relative error in an angle from taking the distortion to be square
_MOST_LEAK = 0.1  # of the zero drive's flips; beyond it, flips no longer add
_MOST_SHORT_LEAK = 0.3  # the same from the short zero drive, which is less exact
_LEAST_STEP = 0.01  # in the log of the gain, over which a filter's slope is taken


@dataclass(frozen=True, eq=False)
class _Angle:
    waveform: Waveform  # without its closing
    rad: Floats
    error: float

    def exceeds(self, limit_rad: float) -> bool:
        return bool(abs(self.rad[0]) > max(limit_rad, SIGMAS * self.error))


@dataclass(frozen=True, eq=False)
class DriveChecks:
    group: Moments
    refs: References
    angles: Mapping[str, _Angle]  # by variant: low, high and rotary
    leaks: bool

    @property
    def gain_is_far_off(self) -> bool:
        turns = (self.angles[name] for name in ("low", "high") if name in self.angles)
        return any(turn.exceeds(_MOST_GAIN_ERROR * GAIN_TURN_RAD) for turn in turns)

    def flags(self, control: Control) -> set[str]:
        raised = {"carrier-leakage"} if self.leaks else set()
        if "rotary" in self.angles and self.angles["rotary"].exceeds(_MOST_ROTARY_RAD):
            raised.add("distortion")
        # A spin lock's frequency is its Rabi frequency.
        per_gain_hz = control.waveform.peak_rabi_hz if control.needs.law == "lock" else 0.0
        if self.gain_is_far_off or (per_gain_hz and self.moves_band(control, per_gain_hz)):
            raised.add("drive")
        return raised

    def moves_band(self, lock: Control, per_gain_hz: float) -> bool:
        """Say whether the gain plainly moves a lock by more than a quarter of its band."""
        shift_hz = self.log_gain(lock) * per_gain_hz
        error_hz = self.group.error_of(shift_hz)
        return bool(abs(shift_hz[0]) > max(np.ptp(lock.band_hz) / 4, SIGMAS * error_hz))

    def undone(
        self, control: Control, quantity: Quantity, components: str, signal: Floats
    ) -> Floats:
        """Take the distortion's rotation off a signal, and scale it to the nominal drive."""
        if "x" in components and "z" not in components:
            signal = signal - self._false_s_x(control)
        if "z" in components and quantity == "dephasing":
            return signal
        log_gain = self.log_gain(control)
        return signal * np.exp(-gain_exponent(control, quantity, log_gain[0]) * log_gain)

    def sure_gain_error(self, control: Control) -> float:
        """Return the relative error of this control's drive, less what chance may have made."""
        gain = self.log_gain(control)
        sure = np.sqrt(max(gain[0] ** 2 - self.group.error_of(gain) ** 2, 0))
        return float(np.expm1(np.copysign(sure, gain[0])))

    def log_gain(self, control: Control) -> Floats:
        """Compression is cubic, so the gain is linear in the level <Omega^4> / <Omega^2>."""
        if not {"low", "high"} <= self.angles.keys():
            return np.zeros_like(self.refs.floor)
        low, high = self.angles["low"], self.angles["high"]
        levels = [_level(waveform) for waveform in (low.waveform, control.waveform, high.waveform)]
        share = (levels[1] - levels[0]) / (levels[2] - levels[0] or np.inf)
        seen = np.log1p(((1 - share) * low.rad + share * high.rad) / GAIN_TURN_RAD)
        weight = 1 / (1 + (self.group.error_of(seen) / _USUAL_GAIN_ERROR) ** 2)
        return weight * seen + (1 - weight) * _USUAL_GAIN_ERROR * self.group.unknown("gain")

    def _false_s_x(self, control: Control) -> Floats | float:
        """A drive of I + 2 h I^2 turns the ion by an angle D that goes as the integral of I^2.

        With the leakage's own angle A, that adds (D + A)^2 / 4 to s_x, and the zero drive has taken
        off A^2 / 4. Only the size of A is known, so the cross term is an error.
        """
        rotary = self.angles.get("rotary")
        if not rotary or rotary.error > _VAGUE_RAD:
            return 0.0
        ratio = control.waveform.energy_x / rotary.waveform.energy_x
        angle, variance = ratio * rotary.rad, (ratio * rotary.error) ** 2
        # The square of a noisy angle is too large by its variance, and scatters by sqrt(2) of that.
        spread = np.hypot(np.sqrt(2) * variance, 2 * _DISTORTION_LAW * angle[0] ** 2)
        square = angle**2 - variance + spread * self.group.unknown("distortion")
        cross_term = angle[0] * np.sqrt(self.refs.leak / 2) * self.group.unknown("cross term")
        return square / 4 + cross_term


def check_drive(
    group: Moments,
    vectors: Mapping[Measurement, ErrorVector],
    refs: References,
    detuning_hz: float,
) -> DriveChecks:
    """`detuning_hz` is the rms of slow detuning."""
    closings: dict[str, dict[int, Measurement]] = {}
    for m in (m for m in vectors if m.role == "angle"):
        closings.setdefault(m.control.variant, {})[m.control.order] = m
    angles = {}
    for variant, closed in closings.items():
        if len(closed) == 3:
            straight, ahead, back = (refs.short_flip(vectors[closed[n]]["xy"]) for n in range(3))
            sine, cosine = ahead - back, 1 - 2 * straight
            # Measured from its first value, so that a perturbation cannot wrap it round.
            point = cosine + 1j * sine + 1e-9
            rad = np.angle(point[0]) + np.angle(point / point[0])
            error = np.hypot(group.error_of(sine), group.error_of(cosine))
            if abs(point[0]) < _LOST_SIGMAS * error:
                rad = rad + np.pi * group.unknown("gain")
            if variant != "rotary":  # a detuning d speeds a turn up by (d / Rabi frequency)^2 / 2
                rabi_hz = closed[0].control.waveform.peak_rabi_hz
                rad = rad - GAIN_TURN_RAD * min(detuning_hz / rabi_hz, _MOST_TILT) ** 2 / 2
            angles[variant] = _Angle(closed[0].control.waveform, rad, group.error_of(rad))
    return DriveChecks(group, refs, angles, refs.leak > _MOST_LEAK or _wraps(group, vectors, refs))


def _wraps(group: Moments, vectors: Mapping[Measurement, ErrorVector], refs: References) -> bool:
    """Say whether the short zero drive, scaled up as time squared, shows too much leakage."""
    longest_s = max(m.control.waveform.duration_s for m in vectors)
    for short in (m for m in vectors if m.role == "leak"):
        p_flip = refs.short_flip(vectors[short]["xy"])
        ratio = short.control.waveform.duration_s / longest_s
        sure = p_flip - SIGMAS * group.error_of(p_flip) - ratio * max(refs.relaxed[0], 0)
        return bool(exponent(sure)[0] / ratio**2 > _MOST_SHORT_LEAK)
    return False


def _level(waveform: Waveform) -> float:
    power = np.abs(waveform.rabi_rad_s) ** 2
    return float(np.average(power, weights=power * waveform.durations_s + 1e-300))


def gain_exponent(control: Control, quantity: Quantity, log_gain: float) -> float:
    """A signal goes as the gain to this power: 2, or less where sin(Theta) is no longer Theta."""
    if quantity == "amplitude":
        return 2.0
    if not control.mixes:  # embedded pulses turn wrongly too, so the filter is computed again
        step = np.copysign(max(abs(log_gain), _LEAST_STEP), log_gain)
        f_hz, rows = np.linspace(*control.band_hz, 64), rows_of(control.senses[quantity])
        nominal = signal_density(control.waveform, quantity, rows, f_hz)
        played = signal_density(control.waveform.scaled(np.exp(step)), quantity, rows, f_hz)
        return float(np.log(played.sum() / nominal.sum()) / step)
    theta = control.waveform.angles_rad
    return float(theta @ np.sin(2 * theta) / np.sum(np.sin(theta) ** 2 + 1e-300))

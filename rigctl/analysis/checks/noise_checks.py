"""What a run's references say of noise that the first-order formula does not allow for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rigctl.analysis.checks.drive_checks import DriveChecks
from rigctl.analysis.checks.flags import SIGMAS, saturates
from rigctl.analysis.counts.corrections import (
    ErrorVector,
    References,
    corrected,
    exponent,
    first_order,
)
from rigctl.analysis.counts.moments import Moments
from rigctl.model.measurements import Measurement, controls_in
from sequences.checks import WEAK_SHARE
from sequences.control import Control, Drive
from sequences.declare import Floats

Vectors = Mapping[Measurement, ErrorVector]
_MOST_RAMSEY_FLIP = 0.375  # a quarter of the coherence is left
_DEAD_FLIP = 0.45  # a fringe that flips more often proves no larger a detuning
_FAR_BEYOND = 5.0  # times a limit. One error of the shortest fringe is under half of that
_CHIRP_IN_BAND = 0.73  # of a biased square wave's power lies in its fundamental
HINT_SIGMAS = 1.5  # which chance reaches in one stage of fifteen
BIAS_PER_EXCESS = 2.5  # as for bursts with a signal of 2. Stronger ones hide more
_REFUTED = 3.0  # times what the chirps allow; their filters match the controls' only roughly
_CROSSTALK = 0.15  # of one chirp's signal may come from another's band, through its harmonics


@dataclass(frozen=True)
class SlowDetuning:
    """The rms of static and slow detuning is `rms_hz`, and is surely above `least_hz`."""

    rms_hz: float
    least_hz: float
    fringes: tuple[tuple[float, float], ...]  # the length and the variance seen, shortest first
    most_flip: float  # of any fringe or its echo, less one error

    def exceeds(self, limit_hz: float) -> bool:
        """A few shots give no sure bound, but chance does not make an rms that is far too large."""
        sure = self.least_hz > limit_hz / 2 or self.rms_hz > _FAR_BEYOND * limit_hz
        return self.rms_hz > limit_hz and sure

    def rms_below(self, frequency_hz: float) -> float:
        """A fringe of length 1 / f feels all the noise below about f / 2, fast or slow."""
        if not (self.fringes and frequency_hz):
            return 0.0
        return float(np.sqrt(np.interp(1 / frequency_hz, *np.transpose(self.fringes))))

    def most_mixing(self, duration_s: float) -> float:
        """Bound m for a control that has no echoes of its own.

        Slow noise gives at most the flips of a fringe as long as the control. Faster noise may
        fall between the passbands of the references, so the most that any flipped is doubled.
        """
        variance = self.fringes[-1][1] if self.fringes else 0.0
        static = (1 - np.exp(-2 * variance * (np.pi * duration_s) ** 2)) / 2
        return float(min(max(static, 2 * self.most_flip), 0.5))


def slow_detuning(
    group: Moments, vectors: Vectors, refs: References, drive: Drive
) -> SlowDetuning | None:
    """A Ramsey fringe of length t has the signal (pi sigma t)^2, and its echo has none of that.

    Faster noise gives both the same, so the difference is taken. The longest pair that is still
    coherent gives sigma, and every pair gives a lower bound.
    """
    pairs: dict[int, dict[str, Measurement]] = {}
    for m in (m for m in vectors if m.role == "ramsey"):
        pairs.setdefault(m.control.order, {})[m.control.variant] = m
    complete = [pair for _, pair in sorted(pairs.items(), reverse=True) if len(pair) == 2]
    variance = least = most_flip = 0.0
    coherent, fringes = True, []
    for pair in complete:
        fringe, echo = (refs.short_flip(vectors[pair[name]]["yz"]) for name in ("", "echo"))
        most_flip = max(most_flip, *(p[0] - group.error_of(p) for p in (fringe, echo)))
        length_s = pair[""].control.waveform.duration_s + drive.ramsey_extra_s
        scale = (np.pi * length_s) ** -2
        margins = [SIGMAS / np.sqrt(2) * group.error_of(p) for p in (fringe, echo)]
        bound = exponent(np.minimum(fringe - margins[0], _DEAD_FLIP)) - exponent(echo + margins[1])
        least = max(least, scale * bound[0])
        if coherent:  # so the first dead fringe still counts, as a lower bound
            surely = exponent(fringe - margins[0] / 2)[0]
            fringes.append((length_s, scale * max(surely, 0)))
        if coherent := coherent and fringe[0] < _MOST_RAMSEY_FLIP:
            difference = exponent(fringe) - exponent(echo)
            variance = scale * (difference[0] - group.error_of(difference))
    if not complete:
        return None
    return SlowDetuning(np.sqrt(max(variance, least)), np.sqrt(least), tuple(fringes), most_flip)


@dataclass(frozen=True)
class Linearity:
    """The weak controls read `excess` more than their strong ones, which read `signal`."""

    excess: float
    error: float
    signal: float
    bias_error: float  # for bursts that are hinted at, though not enough for a flag

    @classmethod
    def of_weak_copies(cls, excess: float, error: float, signal: float) -> "Linearity":
        most = (1 / WEAK_SHARE - 1) * signal  # if bursts saturate the weak copies too
        bias = BIAS_PER_EXCESS * max(min(excess, most) - HINT_SIGMAS * error, 0)
        return cls(excess, error, signal, bias)


def linearity(
    group: Moments, vectors: Vectors, refs: References, drive: DriveChecks
) -> Linearity | None:
    """Gaussian noise gives a weak copy its share of the signal. Bursts give it more, since the
    shots that they strike are saturated in the strong control."""

    def key(m: Measurement) -> tuple[float, int, str]:
        return m.control.centre_hz, m.control.order, m.control.variant

    def along_z(m: Measurement) -> Floats:
        return drive.undone(m.control, "dephasing", "xy", corrected(m, vectors[m], refs)["xy"])

    strong = {key(m): m for m in controls_in(list(vectors)) if "xy" in first_order(vectors[m])}
    pairs = [(m, strong[key(m)]) for m in vectors if m.role == "weak" and key(m) in strong]
    if not pairs:
        return None
    weak = np.mean([along_z(m) for m, _ in pairs], axis=0) / WEAK_SHARE
    signal = np.mean([along_z(m) for _, m in pairs], axis=0)
    return Linearity.of_weak_copies(weak[0] - signal[0], group.error_of(weak - signal), signal[0])


@dataclass(frozen=True)
class AmplitudeNoise:
    """This is a chirp's s_x over its integral of Omega^2, and the centres that it spans."""

    centres_hz: tuple[float, float]
    signal: float
    error: float
    saturated: bool


def amplitude_noise(group: Moments, vectors: Vectors, refs: References) -> list[AmplitudeNoise]:
    """Each chirp is measured on three axes, which give its s_x whatever the dephasing is."""
    found, longest_s = [], max(m.control.waveform.duration_s for m in vectors)
    for m in (m for m in vectors if m.role == "chirp" and "x" in vectors[m]):
        pairs = first_order(vectors[m])
        xy, xz, yz = (exponent(refs.short_flip(pairs[pair])) for pair in ("xy", "xz", "yz"))
        # T1 and additive noise give half of the zero drive's rate, and mixing up to s_y s_z.
        other = (refs.across - refs.floor) * m.control.waveform.duration_s / longest_s / 2
        s_x = (xy + xz - yz) / 2 - other - yz**2 / 4
        energy = _CHIRP_IN_BAND * m.control.waveform.energy_x
        signal, error = s_x[0] / energy, group.error_of(s_x) / energy
        found.append(AmplitudeNoise(m.control.band_hz, signal, error, saturates(m.control, xy[0])))
    others = {chirp: max([0, *(f.signal for f in found if f is not chirp)]) for chirp in found}
    return [replace(chirp, signal=chirp.signal - _CROSSTALK * others[chirp]) for chirp in found]


def refutes(
    chirps: Sequence[AmplitudeNoise], controls: Sequence[Control], s_x: Floats, covariance: Floats
) -> bool:
    """Say whether these controls plainly show amplitude noise that the chirps do not feel.

    A shot that a burst strikes is dephased whole, and so shares its signal between s_x and s_y.
    The echoes average over all shots, and miss that.
    """
    weights = np.zeros(len(controls))
    usable = [chirp for chirp in chirps if not chirp.saturated]
    for chirp in usable:
        low_hz, high_hz = chirp.centres_hz
        spanned = [i for i, c in enumerate(controls) if low_hz <= c.frequency_hz <= high_hz]
        for i in spanned:
            # Noise that lies under the filters alone is diluted by the gaps between them.
            width_hz = np.sqrt(12) * controls[i].rms_width_hz  # of a box with that rms width
            filled = min(len(spanned) * width_hz / (high_hz - low_hz + width_hz), 1)
            weights[i] = filled / len(spanned) / controls[i].waveform.energy_x
    claimed, error = weights @ s_x, np.sqrt(weights @ covariance @ weights)
    seen = max(sum(chirp.signal for chirp in usable), 0)
    allowed = seen + 2 * np.linalg.norm([chirp.error for chirp in usable])
    return bool(claimed > max(SIGMAS * error, _REFUTED * allowed))

"""From a measured error vector to first-order signals: readout, mixing and saturation undone.

Every number is an array from `Moments.with_perturbations`, so its errors are carried along.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rigctl.analysis.counts.moments import Moments
from rigctl.model.measurements import Measurement, Role
from sequences.control import Control
from sequences.declare import Floats

ErrorVector = Mapping[str, Floats]  # by component, or by the pair that one axis sums
# Leakage in a random direction has a share of 1/2 +- 0.35 in y. Slow detuning, which a control
# feels less than the zero drive does, adds about as much again in quadrature.
_DIRECTION_ERROR = 0.5
LEAST_COHERENCE = 0.05  # below it a correction goes on linearly, and the point is flagged
_LEAST_CONTRAST = 0.2  # between a bright and a dark ion; dividing by less makes noise of all
LEAST_DIVISOR = 0.01  # keeps the division finite when bright and dark read alike
_LARGEST_SIGNAL = 600  # and this keeps the exponential of the signal finite


@dataclass(frozen=True)
class References:
    """This is what the references of one group say. Those that are missing change nothing."""

    floor: Floats  # how often a dark ion reads bright
    short_contrast: Floats  # how much more often a bright one does
    held: Floats  # how often a bright ion reads bright after a shot as long as a control
    relaxed: Floats  # q, how much more often than `floor` an ion that waits blanked does
    across: Floats  # how often one does that waits with the RF open
    leak: float  # the part of `across` that is plainly from carrier leakage
    leak_in_y: Floats  # the part of it that turns the ion about y
    imbalance: Floats  # its false s_y less its false s_x
    mixing: Mapping[int, Floats]  # m, the weighted flip probability of each order's echoes
    outer_echo_ratio: Mapping[int, Floats]  # their outer two's coherence over the middle one's

    def short_flip(self, p_bright: Floats) -> Floats:
        """Undo the readout for a shot that is too short to relax or to lose light."""
        return (p_bright - self.floor) / self.short_contrast


def read_references(group: Moments, vectors: Mapping[Measurement, ErrorVector]) -> References:
    by_role = {measurement.role: vector for measurement, vector in vectors.items()}

    def along_z(role: Role, otherwise: Floats) -> Floats:
        vector = first_order(by_role.get(role, {}))
        return vector.get("xy", otherwise)

    floor = along_z("dark", 0 * group.unknown("gain"))
    bright, idle = along_z("bright", floor + 1), along_z("idle", floor)
    held, across = along_z("held", bright), along_z("zero", idle)
    contrast = np.maximum(held - floor, LEAST_DIVISOR)

    # The idle has few shots, so it explains the zero drive's flips only where it is sure.
    relaxed, excess = idle - floor, across - floor
    sure = max(relaxed[0] - 2 * group.error_of(relaxed), 0)
    leak = max(excess[0] - sure - group.error_of(excess), 0) if "dark" in by_role else 0.0
    leak_in_y = (across - idle) / 2 + _DIRECTION_ERROR * leak * group.unknown("leak direction")

    # Leakage in an unknown direction makes an imbalance with a variance of leak^2 / 2. The zero
    # drive measures it, with all the projection noise of s_z, and the two are weighted alike.
    imbalance = 0 * floor
    if "x" in (zero := by_role.get("zero", {})):
        seen, prior = zero["y"] - zero["x"], leak**2 / 2
        weight = prior / (prior + group.error_of(seen) ** 2)
        imbalance = weight * seen + (1 - weight) * np.sqrt(prior) * group.unknown("imbalance")

    echoes: dict[int, dict[Measurement, Floats]] = {}
    for echo, vector in vectors.items():
        if echo.role == "echo":
            echoes.setdefault(echo.control.order, {})[echo] = (vector["yz"] - floor) / contrast
    mixing, ratios = {}, {}
    for order, p_flip in echoes.items():
        if len(p_flip) == 3:
            early, middle, late = p_flip.values()
            mixing[order] = np.sum([echo.weight * p for echo, p in p_flip.items()], axis=0)
            ratios[order] = (1 - early - late) / np.maximum(1 - 2 * middle, LEAST_COHERENCE)
    short_contrast = np.maximum(bright - floor, LEAST_DIVISOR)
    return References(
        floor, short_contrast, held, relaxed, across, leak, leak_in_y, imbalance, mixing, ratios
    )


def is_faint(group: Moments, refs: References) -> bool:
    """Say whether the contrast is too low to use. In a short run, chance could make it look so."""
    contrast = refs.held - refs.floor
    return bool(contrast[0] < min(_LEAST_CONTRAST, 0.5 - 2 * group.error_of(contrast)))


def without_readout(control: Control, vector: ErrorVector, refs: References) -> dict[str, Floats]:
    """Take off the false signals, and divide by the contrast.

    What turns the ion about x, the control feels as the zero drive does. What turns it about y is
    scaled by cos(Theta): leakage by its mean squared, and T1 by its mean square, the rest of which
    goes to s_z.
    """
    cosine_squared, sine_mean_square = control.pole_shares
    to_z = refs.relaxed * sine_mean_square / 2
    x, z = (refs.across - refs.imbalance) / 2, refs.floor / 2 + to_z
    y = (refs.across + refs.imbalance) / 2 - to_z - (1 - cosine_squared) * refs.leak_in_y
    sideways = refs.floor + refs.relaxed / 2  # T1 shrinks x and y at half the rate
    offsets = {"x": x, "y": y, "z": z, "xy": x + y, "yz": sideways, "xz": sideways}
    contrast = refs.held - (refs.floor if "yz" in vector and len(vector) == 1 else refs.across)
    contrast = np.maximum(contrast, LEAST_DIVISOR)
    return first_order({c: (p - offsets[c]) / contrast for c, p in vector.items()})


def exponent(p_flip: Floats) -> Floats:
    """Return the Gaussian signal s that flips the ion with probability (1 - exp(-2 s)) / 2."""
    coherence = np.maximum(1 - 2 * p_flip, LEAST_COHERENCE)
    return -(np.log(coherence) + (1 - 2 * p_flip - coherence) / LEAST_COHERENCE) / 2


def unmixed_share(measurement: Measurement, mixing: Floats | float) -> Floats:
    """Return this control's 1 - 2 m, which is its echoes' to the power of its slow coupling."""
    return np.maximum(1 - 2 * mixing, LEAST_COHERENCE) ** measurement.control.slow_coupling


def first_order(vector: ErrorVector) -> dict[str, Floats]:
    """Take the error vector for the signals, as the paper does, and add the sum of each pair."""
    if "x" not in vector:
        return dict(vector)
    return {**vector, **{a + b: vector[a] + vector[b] for a, b in ("xy", "xz", "yz")}}


def corrected(measurement: Measurement, vector: ErrorVector, refs: References) -> dict[str, Floats]:
    """Return the signals under the keys of `first_order`, with every correction applied."""
    true = without_readout(measurement.control, vector, refs)
    signals = {pair: exponent(true[pair]) for pair in true if len(pair) == 2}
    if "x" not in true:
        return signals
    # Noise shrinks the Bloch vector along each axis by exp(-2 (sum of the other two signals)).
    # So with u = exp(-2 s_x) and v = exp(-2 s_y), the z axis gives u v, and the other two give
    # (u - v) (1 - 2 m) whatever the slow dephasing does besides mixing them. Then
    # sinh(s_y - s_x) = (u - v) / (2 sqrt(u v)).
    control = measurement.control
    mixing = refs.mixing.get(control.order, 0.0) if control.mixes else 0.0
    half_gap = (true["y"] - true["x"]) / unmixed_share(measurement, mixing)
    difference = np.arcsinh(half_gap * np.exp(signals["xy"].clip(max=_LARGEST_SIGNAL)))
    return signals | {
        "x": (signals["xy"] - difference) / 2,
        "y": (signals["xy"] + difference) / 2,
        "z": (signals["xz"] + signals["yz"] - signals["xy"]) / 2,
    }

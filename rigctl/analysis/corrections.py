"""From a measured error vector to first-order signals: readout, mixing and saturation undone.

Every number is an array from `Moments.with_perturbations`, so its errors are carried along.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rigctl.model.measurements import Measurement
from sequences.declare import Floats

ErrorVector = Mapping[str, Floats]  # by component, or by the pair that one axis sums
_NEGLIGIBLE = 1e-6  # keeps a perfect reference off the kink of a bound, where it has no slope
_LEAST_COHERENCE = 0.05  # below it a correction goes on linearly, and the point is flagged
_LEAST_CONTRAST = 0.01  # keeps the division finite when bright and dark read alike


@dataclass(frozen=True)
class References:
    """This is what the references of one group say. Those that are missing change nothing."""

    floor: Floats | float  # how often a dark ion reads bright
    contrast: Floats | float  # how much more often a bright one does
    offsets: Mapping[str, Floats | float]  # the false signal in each component
    mixing: Mapping[int, Floats]  # m, the weighted flip probability of each order's echoes
    outer_echo_ratio: Mapping[int, Floats]  # their outer two's coherence over the middle one's


def read_references(vectors: Mapping[Measurement, ErrorVector]) -> References:
    by_role = {measurement.role: vector for measurement, vector in vectors.items()}
    zero = by_role.get("zero", {})
    floor = by_role["dark"]["xy"] if "dark" in by_role else 0.0
    contrast: Floats | float = 1.0
    if "bright" in by_role:
        contrast = np.maximum(by_role["bright"]["xy"] - floor, _LEAST_CONTRAST)

    across = zero.get("xy", floor)
    imbalance: Floats | float = 0.0
    if "x" in zero:
        across = zero["x"] + zero["y"]
        # Neither false signal can be negative, so their difference is at most their sum. That
        # bound is far less noisy than the difference, which carries the projection noise of s_z.
        bound = np.maximum(across - floor - _NEGLIGIBLE, 0)
        imbalance = np.clip(zero["y"] - zero["x"], -bound, bound)
    offsets = {"x": (across - imbalance) / 2, "y": (across + imbalance) / 2, "z": floor / 2}
    offsets |= {"xy": across, "yz": floor, "xz": floor}

    echoes: dict[int, dict[Measurement, Floats]] = {}
    for echo, vector in vectors.items():
        if echo.role == "echo":
            echoes.setdefault(echo.control.order, {})[echo] = (vector["yz"] - floor) / contrast
    mixing, ratios = {}, {}
    for order, p_flip in echoes.items():
        if len(p_flip) == 3:
            early, middle, late = p_flip.values()
            mixing[order] = np.sum([echo.weight * p for echo, p in p_flip.items()], axis=0)
            ratios[order] = (1 - early - late) / np.maximum(1 - 2 * middle, _LEAST_COHERENCE)
    return References(floor, contrast, offsets, mixing, ratios)


def _exponent(p_flip: Floats) -> Floats:
    """Return the Gaussian signal s that flips the ion with probability (1 - exp(-2 s)) / 2."""
    coherence = np.maximum(1 - 2 * p_flip, _LEAST_COHERENCE)
    return -(np.log(coherence) + (1 - 2 * p_flip - coherence) / _LEAST_COHERENCE) / 2


def unmixed_share(measurement: Measurement, mixing: Floats | float) -> Floats:
    """Return this control's 1 - 2 m, which is its echoes' to the power of its slow coupling."""
    return np.maximum(1 - 2 * mixing, _LEAST_COHERENCE) ** measurement.control.slow_coupling


def first_order(vector: ErrorVector) -> dict[str, Floats]:
    """Take the error vector for the signals, as the paper does, and add the sum of each pair."""
    if "x" not in vector:
        return dict(vector)
    return {**vector, **{a + b: vector[a] + vector[b] for a, b in ("xy", "xz", "yz")}}


def corrected(measurement: Measurement, vector: ErrorVector, refs: References) -> dict[str, Floats]:
    """Return the signals under the keys of `first_order`, with every correction applied."""
    true = first_order({c: (p - refs.offsets[c]) / refs.contrast for c, p in vector.items()})
    signals = {pair: _exponent(true[pair]) for pair in true if len(pair) == 2}
    if "x" not in true:
        return signals
    # Noise shrinks the Bloch vector along each axis by exp(-2 (sum of the other two signals)).
    # So with u = exp(-2 s_x) and v = exp(-2 s_y), the z axis gives u v, and the other two give
    # (u - v) (1 - 2 m) whatever the slow dephasing does besides mixing them. Then
    # sinh(s_y - s_x) = (u - v) / (2 sqrt(u v)).
    control = measurement.control
    mixing = refs.mixing.get(control.order, 0.0) if control.mixes else 0.0
    half_gap = (true["y"] - true["x"]) / unmixed_share(measurement, mixing)
    difference = np.arcsinh(half_gap * np.exp(signals["xy"]))
    return signals | {
        "x": (signals["xy"] - difference) / 2,
        "y": (signals["xy"] + difference) / 2,
        "z": (signals["xz"] + signals["yz"] - signals["xy"]) / 2,
    }

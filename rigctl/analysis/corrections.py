"""From a measured error vector to first-order signals: readout, mixing and saturation undone.

Values are arrays, so that one call also takes the small steps that carry the errors through.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rigctl.model.measurements import Measurement
from sequences.declare import Floats

Measured = Mapping[str, Floats]  # by component, as in `Moments`
_NEGLIGIBLE = 1e-6  # keeps a perfect reference off the kink of a bound, where it has no slope
_LEAST_COHERENCE = 0.05  # below it a correction goes on linearly, and the point is flagged


@dataclass(frozen=True)
class References:
    """What the references of one group say. Those that are missing change nothing."""

    floor: Floats | float  # how often a dark ion reads bright
    contrast: Floats | float
    offsets: Mapping[str, Floats | float]  # the false signal in each component
    mixing: Mapping[int, Floats]  # for each order of taper
    blur: Mapping[int, Floats]  # coherence of the outer echoes over that of the middle one


def references(measured: Mapping[Measurement, Measured]) -> References:
    by_role = {measurement.role: values for measurement, values in measured.items()}
    zero = by_role.get("zero", {})
    floor = by_role["dark"]["xy"] if "dark" in by_role else 0.0
    contrast = np.maximum(by_role["bright"]["xy"] - floor, 0.01) if "bright" in by_role else 1.0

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
    for measurement, values in measured.items():
        if measurement.role == "echo":
            echoes.setdefault(measurement.control.order, {})[measurement] = (
                values["yz"] - floor
            ) / contrast
    mixing, blur = {}, {}
    for order, flips in echoes.items():
        if len(flips) == 3:
            early, middle, late = flips.values()
            mixing[order] = np.sum(
                [measurement.weight * flip for measurement, flip in flips.items()], axis=0
            )
            blur[order] = (1 - early - late) / np.maximum(1 - 2 * middle, _LEAST_COHERENCE)
    return References(floor, contrast, offsets, mixing, blur)


def _exponent(flip: Floats) -> Floats:
    """The Gaussian signal s that flips the ion with probability (1 - exp(-2 s)) / 2."""
    coherence = np.maximum(1 - 2 * flip, _LEAST_COHERENCE)
    return -(np.log(coherence) + (1 - 2 * flip - coherence) / _LEAST_COHERENCE) / 2


def unmixed_share(measurement: Measurement, mixing: Floats | float) -> Floats:
    """1 - 2 m for this control, given the m of its echoes."""
    return np.maximum(1 - 2 * mixing, _LEAST_COHERENCE) ** measurement.control.slow_coupling


def bare(measured: Measured) -> dict[str, Floats]:
    """The first-order formula, with the sum of each pair of components."""
    if "x" not in measured:
        return dict(measured)
    return {**measured, **{a + b: measured[a] + measured[b] for a, b in ("xy", "xz", "yz")}}


def corrected(measurement: Measurement, measured: Measured, refs: References) -> dict[str, Floats]:
    """Keyed like `bare`."""
    true = bare({c: (value - refs.offsets[c]) / refs.contrast for c, value in measured.items()})
    signals = {pair: _exponent(true[pair]) for pair in true if len(pair) == 2}
    if "x" not in true:
        return signals
    # Noise shrinks the Bloch vector along each axis by exp(-2 (sum of the other two signals)).
    # So with u = exp(-2 s_x) and v = exp(-2 s_y), the z axis gives u v, and the other two give
    # (u - v) (1 - 2 m) whatever the slow dephasing does besides mixing them.
    mixing = refs.mixing.get(measurement.control.order, 0.0) if measurement.control.mixes else 0.0
    half_gap = (true["y"] - true["x"]) / unmixed_share(measurement, mixing)
    difference = np.arcsinh(half_gap * np.exp(signals["xy"]))
    return signals | {
        "x": (signals["xy"] - difference) / 2,
        "y": (signals["xy"] + difference) / 2,
        "z": (signals["xz"] + signals["yz"] - signals["xy"]) / 2,
    }

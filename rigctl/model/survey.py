"""What the planning and the analysis of a survey share: its bands, and the names of its stages."""

from math import ceil

import numpy as np

from sequences.declare import Floats

# Each is the `control_name` of a stage's measurements.
SCOUT, SERIES, COMB, DIRECT = "scout", "ramsey-series", "cpmg", "decay"
LOCKS, CLOSE_LOCKS, TWO_TILTS = "swept-lock", "close-lock", "two-tilt-lock"
_UPRIGHT_SHARE = 0.97  # of the Rabi limit, up to which a lock needs no tilt


def upright_limit_hz(pi_time_s: float) -> float:
    return _UPRIGHT_SHARE / (2 * pi_time_s)


def is_upright(high_hz: float, pi_time_s: float) -> bool:
    """Say whether a band that ends here counts as below the limit. A sliver above is let pass."""
    return high_hz <= 1.02 * upright_limit_hz(pi_time_s)


def octaves(low_hz: float, high_hz: float, per_octave: float = 1.0) -> Floats:
    """Return the edges of the fewest bands, equal on a log scale, that are narrow enough."""
    count = max(ceil(per_octave * np.log2(high_hz / low_hz) - 1e-9), 1)
    return np.geomspace(low_hz, high_hz, count + 1)


def survey_edges_hz(low_hz: float, high_hz: float, pi_time_s: float) -> Floats:
    """One edge lies at the Rabi limit, since the bands above it give only upper bounds."""
    limit_hz = upright_limit_hz(pi_time_s)
    if is_upright(high_hz, pi_time_s) or limit_hz <= 1.2 * low_hz:  # no room for a band below
        return octaves(low_hz, high_hz)
    return np.append(octaves(low_hz, limit_hz), octaves(limit_hz, high_hz)[1:])

"""How a real rig differs from its nominal values. Only calibration can find these out."""

import cmath
import math
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Imperfections:
    """The defaults are a perfect rig."""

    pi_time_factor: float = 1.0
    detuning_hz: float = 0.0  # the ion's true frequency less its nominal one, at the start
    drift_hz_per_s: float = 0.0  # per second of playing
    fm_gain: float = 1.0  # negative if the path inverts
    fm_offset_hz: float = 0.0  # shift of the carrier while FM is on, left after zeroing
    leakage: complex = 0j  # carrier that passes while unblanked, as I + iQ over FULL_SCALE
    q_gain: float = 1.0
    q_skew_rad: float = 0.0  # Q drives the axis at pi/2 + q_skew_rad
    ringing: float = 0.0  # overshoot in the first sample after an I/Q step, as a fraction of it
    trigger_delay_s: float = 0.0  # from marker 1 to the start of the noise record
    fluorescence_factor: float = 1.0
    background_factor: float = 1.0
    leakage_drift_per_s: complex = 0j
    distortion: float = 0.0  # h: I becomes I + 2 h I^2, and likewise Q, as shares of full scale
    compression: float = 0.0  # c: the drive x becomes x (1 - c |x|^2) / (1 - c)
    marker_lag: int = 2  # samples, at least 2, by which a marker trails the I/Q stored with it
    noise_offset_v: float = 0.0  # of the noise generator's output when it is on, with no load


def rough(seed: int) -> Imperfections:
    """Return a rig on its first day."""
    rng = np.random.default_rng([seed, 0x0FF])
    return Imperfections(
        pi_time_factor=rng.uniform(0.85, 1.15),
        detuning_hz=rng.uniform(-300, 300),
        drift_hz_per_s=rng.uniform(-2e-3, 2e-3),
        fm_gain=float(rng.choice([-1, 1])) * rng.uniform(0.85, 1.15),
        fm_offset_hz=rng.uniform(-25, 25),
        leakage=cmath.rect(10 ** (rng.uniform(-53, -47) / 20), rng.uniform(0, 2 * math.pi)),
        q_gain=rng.uniform(0.98, 1.02),
        q_skew_rad=math.radians(rng.uniform(-1, 1)),
        ringing=rng.uniform(0.05, 0.14),
        trigger_delay_s=rng.uniform(0.2e-6, 5e-6),
        fluorescence_factor=rng.uniform(0.5, 0.8),
        background_factor=rng.uniform(1.5, 3),
        noise_offset_v=rng.uniform(-2e-3, 2e-3),  # the vendor's limit
    )

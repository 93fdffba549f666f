"""Fluorescence: what reaches the photomultiplier during the lab's laser cycle."""

import math
from dataclasses import dataclass

import numpy as np

from sim_backend.physics.arrays import Floats


@dataclass(frozen=True)
class Detection:
    """The cycle detects for `window_s`, then cools and pumps the ion dark until `cycle_s`."""

    bright_counts: float  # mean photons in the window, background included
    dark_counts: float
    window_s: float
    bright_to_dark: float  # probability of a leak within the window, at an exponential time
    dark_to_bright: float
    cycle_s: float

    def __post_init__(self) -> None:
        if not 0 <= self.dark_counts <= self.bright_counts:
            raise ValueError("counts must satisfy 0 <= dark_counts <= bright_counts")
        if not (0 <= self.bright_to_dark < 1 and 0 <= self.dark_to_bright < 1):
            raise ValueError("a leak probability must be at least 0 and under 1")
        if not 0 < self.window_s <= self.cycle_s:
            raise ValueError("times must satisfy 0 < window_s <= cycle_s")


def fidelity(detection: Detection, threshold: int) -> tuple[float, float]:
    """Return the dark and the bright error, if `threshold` photons or more read as bright."""
    from scipy.special import gammaincc  # P(Poisson(mean) < threshold); slow to import

    nodes, weights = np.polynomial.legendre.leggauss(200)
    when, weights = (nodes + 1) / 2, weights / 2

    def reads_dark(before: float, after: float, leak: float) -> float:
        rate = -math.log1p(-leak)
        leaked = gammaincc(threshold, before * when + after * (1 - when))
        density = rate * np.exp(-rate * when)
        return float((1 - leak) * gammaincc(threshold, before) + weights @ (density * leaked))

    if threshold < 1:
        return 1.0, 0.0
    bright, dark = detection.bright_counts, detection.dark_counts
    false_bright = 1 - reads_dark(dark, bright, detection.dark_to_bright)
    return false_bright, reads_dark(bright, dark, detection.bright_to_dark)


def glow_s(
    detection: Detection,
    rng: np.random.Generator,
    p_bright: Floats,
    opens_s: Floats,
    gate_s: float,
) -> Floats:
    """Project each shot, and return how long it fluoresces within its gate.

    `opens_s` is when the gate opens, from the start of that shot's laser cycle. A gate that
    outlasts the window sees the cooling light, which scatters whatever the state was.
    """
    window = detection.window_s
    bright = rng.random(len(p_bright)) < p_bright
    rates = np.abs(np.log1p([-detection.dark_to_bright, -detection.bright_to_dark]))  # per window
    with np.errstate(divide="ignore"):
        leak = rng.standard_exponential(len(bright)) / np.where(bright, rates[1], rates[0])
    leak_s = window * np.minimum(leak, 1.0)
    closes_s = opens_s + gate_s

    def overlap(begin: Floats | float, end: Floats | float) -> np.ndarray:
        return np.maximum(np.minimum(end, closes_s) - np.maximum(begin, opens_s), 0.0)

    detecting = overlap(np.where(bright, 0.0, leak_s), np.where(bright, leak_s, window))
    return detecting + overlap(window, detection.cycle_s)

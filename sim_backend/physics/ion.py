"""The simulated qubit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Traces = Callable[[np.random.Generator, int, int, float], NDArray[np.floating[Any]]]
"""`traces(rng, shots, samples, dt_s)` draws noise of shape (shots, samples), held over each dt."""


@dataclass(frozen=True)
class Ion:
    frequency_hz: float
    pi_time_s: float  # at DAC code FULL_SCALE, `level_dbm` and 70 % runtime scaling
    level_dbm: float
    t2_s: float  # white dephasing; may be infinite
    dephasing: Traces | None = None  # ambient detuning in Hz
    amplitude: Traces | None = None  # ambient fractional error of the Rabi rate

    def __post_init__(self) -> None:
        if not (self.pi_time_s > 0 and self.t2_s > 0):
            raise ValueError("an ion's pi time and T2 must be positive")

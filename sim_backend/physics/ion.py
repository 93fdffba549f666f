"""The simulated qubit."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sim_backend.physics.arrays import AnyFloats, Floats

Traces = Callable[[np.random.Generator, int, int, float], AnyFloats]
"""`traces(rng, shots, samples, dt_s)` draws noise of shape (shots, samples), held over each dt."""

Process = Callable[[np.random.Generator, Floats, int, float], NDArray[np.float32]]
"""`process(rng, starts_s, samples, dt_s)` does the same for shots that start at these ion times."""


@dataclass(frozen=True)
class Ion:
    frequency_hz: float
    pi_time_s: float  # at DAC code FULL_SCALE, `level_dbm` and 70 % runtime scaling
    level_dbm: float
    t2_s: float  # white dephasing; may be infinite
    dephasing: Traces | None = None  # ambient detuning in Hz
    amplitude: Traces | None = None  # ambient fractional error of the Rabi rate
    dephasing_in_time: tuple[Process, ...] = ()  # these add to the two above
    amplitude_in_time: tuple[Process, ...] = ()
    t1_s: float = math.inf  # towards an even mixture, as for a hyperfine qubit
    bright_loss_s: float = math.inf  # a shot of length T still glows with exp(-T / this)

    @property
    def has_ambient_noise(self) -> bool:
        return any((self.dephasing, self.amplitude, self.dephasing_in_time, self.amplitude_in_time))

    def __post_init__(self) -> None:
        if not (self.pi_time_s > 0 and self.t2_s > 0 and self.t1_s > 0):
            raise ValueError("an ion's pi time, T1 and T2 must be positive")

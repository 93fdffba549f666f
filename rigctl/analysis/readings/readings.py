"""What one method measured, in the form that an inversion takes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sequences.declare import Floats

Cumulative = tuple[Floats, Floats]  # frequencies, and the signal from a unit of PSD below each


@dataclass(frozen=True, eq=False)
class Readings:
    """Each reading has a filter, and so a signal s that is linear in the dephasing spectrum."""

    method: str
    below: Callable[[Floats], Floats]  # s from a unit of PSD below each frequency, by reading
    whole: Floats  # the same for all frequencies
    bands_hz: Floats  # shape (readings, 2): where each filter is highest
    values: Floats  # s itself, or for readings that decay the coherence exp(-2 s)
    covariance: Floats  # a matrix, or the variances alone
    flags: Sequence[frozenset[str]]
    # Readings that decay have the length of their sequences. Others have had their lines taken out.
    durations_s: Floats | None = None
    # Errors go as this function of the value. Taking them at the measured value would give more
    # weight to the readings that came out low, so they are taken at the fitted one.
    scatter: Callable[[Floats], Floats] = np.ones_like
    frequency_error: float = 0.0  # relative

    @property
    def decays(self) -> bool:
        return self.durations_s is not None

    @property
    def variances(self) -> Floats:
        return self.covariance if self.covariance.ndim == 1 else np.diag(self.covariance)


def tabulated(tables: Sequence[Cumulative]) -> Callable[[Floats], Floats]:
    return lambda f_hz: np.array([np.interp(f_hz, *table) for table in tables])


def projection_scatter(coherence: Floats) -> Floats:
    """It goes as sqrt(1 - c^2), with a little more for the readout's own error."""
    return np.sqrt(1.02 - coherence.clip(-1, 1) ** 2)


def pulse_bands_hz(centres_hz: Floats, durations_s: Floats) -> Floats:
    """Say about where the filter of n evenly spaced pulses, at n / 2 T, is above half height."""
    pulses = np.rint(2 * centres_hz * durations_s)
    low = np.where(pulses > 0, np.maximum(pulses / 2 - 0.45, 0.37), 0)
    high = pulses / 2 + 0.45 + np.where(pulses > 0, 0.25 / pulses.clip(1), 0)
    return np.column_stack([low, high]) / durations_s[:, None]

"""What any method measured, in the one form that the fit takes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray
from scipy.special import j0, j1

from rigctl.analysis.filters import Filters
from sequences.declare import Floats


class Law(IntEnum):
    """A law says how a reading's value follows from its signal s, the spectrum under its filter.

    The last three are coherences, of which Gaussian noise leaves exp(-2 s). They differ for a tone.
    """

    LINEAR = 0  # the value is s
    LOGARITHMIC = 1  # the value is s, and its error is a factor
    PULSES = 2
    LOCK = 3
    SWEPT_LOCK = 4


@dataclass(frozen=True, eq=False)
class Readings:
    method: str
    filters: Filters
    laws: NDArray[np.intp]
    values: Floats  # after the corrections
    covariance: Floats  # a matrix, or the variances alone
    flags: Sequence[frozenset[str]] = ()  # for each reading, if any has some
    # Errors go as this function of the value. Taking them at the measured value would give more
    # weight to the readings that came out low, so they are taken at the fitted one.
    scatter: Callable[[Floats], Floats] = np.ones_like
    shared: Floats | float = 0.0  # the part of a covariance matrix that does not go as `scatter`
    frequency_error: float = 0.0  # relative, and common to all the filters
    line_filters: Filters | None = None  # where lines are felt otherwise than the continuum
    curves: NDArray[np.intp] | None = None  # coherences with one number may all start below 1
    centres_hz: Floats | None = None  # where a table lists its rows, which may be where power lies

    @property
    def errors(self) -> Floats:
        return np.sqrt(self.covariance if self.covariance.ndim == 1 else np.diag(self.covariance))


def relaxed(durations_s: Floats, rate_per_s: float) -> Floats:
    """Return what T1 leaves of each coherence: exp(-T / 2 T1), but no less than 1 / e."""
    return np.exp(-np.clip(rate_per_s * durations_s / 2, 0, 1))


def without_relaxation(
    readings: Readings, durations_s: Floats, rate_per_s: float, rate_error_per_s: float
) -> Readings:
    """Put back what T1 took from some coherences. The error of 1 / T1 is common to them all."""
    if not (rate_per_s or rate_error_per_s):
        return readings
    left, covariance = relaxed(durations_s, rate_per_s), readings.covariance
    covariance = np.diag(covariance) if covariance.ndim == 1 else covariance
    values = readings.values / left
    shared = np.outer(*[values * durations_s * rate_error_per_s / 2] * 2)
    restored = replace(readings, values=values, scatter=lambda c: readings.scatter(c * left))
    return replace(restored, covariance=covariance / np.outer(left, left) + shared, shared=shared)


def coherence_left(laws: NDArray[np.intp], signals: Floats, is_tone: bool) -> tuple[Floats, Floats]:
    """Return what a line's signal s leaves of each coherence, and the slope of that with s.

    A tone of random phase leaves J0(sqrt(8 s)) after pulses. It turns a locked spin by 2 sqrt(s).
    A lock that is swept through it keeps the spin with the Landau-Zener probability exp(-s).
    """
    if not is_tone:
        return (left := np.exp(-2 * signals)), -2 * left
    x, angle, kept = np.sqrt(8 * signals) + 1e-12, 2 * np.sqrt(signals), np.exp(-signals)
    locks = [laws == Law.LOCK, laws == Law.SWEPT_LOCK]
    left = np.select(locks, [np.cos(angle), 2 * kept - 1], j0(x))
    return left, np.select(locks, [-2 * np.sinc(angle / np.pi), -2 * kept], -4 * j1(x) / x)


def swept_law_error(signals: Floats) -> Floats:
    """Return how far a tone's signal s may put a swept lock's coherence off its law.

    A tone at the end of the sweep acts as on a fixed lock. The two laws differ by s^2 / 3 at first,
    and never by much more than 1/2.
    """
    return np.minimum(signals**2 / 3, 0.5)


def projection_scatter(coherence: Floats, least: Floats | float = 0.02) -> Floats:
    """It goes as sqrt(1 - c^2), with a little more, since no flips at all still leave an error."""
    return np.sqrt(1 + least - coherence.clip(-1, 1) ** 2)


def pulse_bands_hz(centres_hz: Floats, durations_s: Floats) -> Floats:
    """Say about where the filter of n evenly spaced pulses, at n / 2 T, is above half height.

    A lobe sinc^2 falls to half at 0.45 / T from its middle. That of a few pulses lies a little
    higher, and a Hahn echo's runs from 0.37 / T to 1.2 / T.
    """
    pulses = np.rint(2 * centres_hz * durations_s)
    low = np.where(pulses > 0, np.maximum(pulses / 2 - 0.45, 0.37), 0)
    high = pulses / 2 + 0.45 + np.where(pulses > 0, 0.25 / pulses.clip(1), 0)
    return np.column_stack([low, high]) / durations_s[:, None]

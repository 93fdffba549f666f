"""The spectrum of evenly spaced samples, by Thomson's method with three Slepian tapers."""

from functools import lru_cache

import numpy as np
from scipy.fft import rfft

from sequences.declare import Floats
from sequences.tapers import taper

NW, TAPERS = 2.0, 3  # a line is spread over +-NW / duration
_MOST_SAMPLES = 4096  # longer tapers are this one, stretched


@lru_cache(maxsize=4)
def tapers(samples: int) -> Floats:
    """Return them with unit norm, in an array of shape (TAPERS, samples)."""
    size = min(samples, _MOST_SAMPLES)
    places = np.linspace(0, size - 1, samples)
    rows = np.array([np.interp(places, range(size), taper(size, NW, k)) for k in range(TAPERS)])
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def periodogram(values: Floats, dt_s: float) -> Floats:
    """Return the one-sided PSD, 2 dt <|FT(h_k x)|^2>, at the multiples of 1 / duration."""
    return 2 * dt_s * np.mean([np.abs(rfft(h * values)) ** 2 for h in tapers(len(values))], axis=0)


def independent_values(bins: Floats) -> Floats:
    """A mean over this many neighbouring frequencies has a relative variance of 1 / this.

    The tapers give the ends of a record little weight, which wastes a seventh of it.
    """
    return np.hypot(0.86 * bins + 0.6, TAPERS - 0.6)


def detrended(values: Floats) -> Floats:
    """Take off the mean and the slope, which would leak into every frequency."""
    ramp = np.linspace(-1, 1, len(values))
    return values - values.mean() - ramp * (ramp @ values) / (ramp @ ramp)


def band_means(psd: Floats, step_hz: float, edges_hz: Floats) -> Floats:
    """Average a periodogram between each edge and the next."""
    cumulative = np.cumsum(np.append(0, psd)) * step_hz
    own_edges_hz = (np.arange(len(cumulative)) - 0.5) * step_hz
    return np.diff(np.interp(edges_hz, own_edges_hz, cumulative)) / np.diff(edges_hz)

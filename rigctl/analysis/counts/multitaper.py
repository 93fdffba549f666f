"""The spectrum of evenly spaced samples, by Thomson's method with Slepian tapers."""

from functools import lru_cache

import numpy as np
from scipy.fft import rfft

from sequences.declare import Floats
from sequences.tapers import taper

NW, TAPERS = 2.0, 3  # a line is spread over +-NW / duration
_MOST_SAMPLES = 4096  # a longer taper is interpolated from one of this length


@lru_cache(maxsize=2)
def tapers(samples: int, nw: float = NW, count: int = TAPERS) -> Floats:
    """Return them with unit norm, in an array of shape (count, samples)."""
    size = min(samples, _MOST_SAMPLES)
    places = np.linspace(0, size - 1, samples)
    rows = np.array([np.interp(places, range(size), taper(size, nw, k)) for k in range(count)])
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def periodogram(values: Floats, dt_s: float, nw: float = NW, count: int = TAPERS) -> Floats:
    """Return the one-sided PSD, 2 dt <|FT(h_k x)|^2>, at the multiples of 1 / duration."""
    powers = (np.abs(rfft(h * values)) ** 2 for h in tapers(len(values), nw, count))
    return 2 * dt_s * np.asarray(sum(powers)) / count


def independent_values(bins: Floats, nw: float = NW, count: int = TAPERS) -> Floats:
    """A mean over this many neighbouring frequencies has a relative variance of 1 / this.

    Two values that lie l bins apart have the relative covariance <|FT(h_j h_k)(l)|^2>.
    """
    covariances, width = _covariances(nw, count), np.maximum(bins, 1)[..., None]
    pairs = (1 - np.arange(len(covariances)) / width).clip(0)
    return width[..., 0] / (2 * pairs @ covariances - covariances[0])


@lru_cache
def _covariances(nw: float, count: int) -> Floats:
    short = np.array([taper(64, nw, k) for k in range(count)])  # any length gives the same
    return np.mean(np.abs(rfft(short[:, None] * short)) ** 2, axis=(0, 1))


def detrended(values: Floats) -> Floats:
    """Take off the mean and the slope, which would leak into every frequency."""
    ramp = np.linspace(-1, 1, len(values))
    return values - values.mean() - ramp * (ramp @ values) / (ramp @ ramp)


def band_means(psd: Floats, step_hz: float, edges_hz: Floats) -> Floats:
    """Average a periodogram between each edge and the next."""
    cumulative = np.cumsum(np.append(0, psd)) * step_hz
    bin_edges_hz = (np.arange(len(cumulative)) - 0.5) * step_hz
    return np.diff(np.interp(edges_hz, bin_edges_hz, cumulative)) / np.diff(edges_hz)

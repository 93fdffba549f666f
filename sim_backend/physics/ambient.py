"""Noise that is not Gaussian: a frequency that jumps, and noise that comes and goes."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from sim_backend.physics.arrays import Floats

_DRAWS = 256  # on average in each stretch of time, so that none is ever empty


@dataclass(frozen=True)
class _Switch:
    """At the moments of a Poisson process, it is drawn afresh to be on with the chance `share`."""

    draws_per_s: float
    share: float
    seed: int

    def at(self, starts_s: Floats, samples: int, dt_s: float) -> NDArray[np.bool_]:
        length_s = _DRAWS / self.draws_per_s
        firsts, lasts = starts_s // length_s, (starts_s + samples * dt_s) // length_s
        numbers = sorted(
            {n for a, b in zip(firsts, lasts, strict=True) for n in range(int(a) - 1, int(b) + 1)}
        )
        times_s, states = np.hstack([_stretch(self, number) for number in numbers])
        first, last = np.searchsorted(times_s, [starts_s, starts_s + samples * dt_s])
        on = np.repeat(states[first - 1, None] > 0, samples, axis=1)
        for shot in np.flatnonzero(last > first):
            middles_s = starts_s[shot] + (np.arange(samples) + 0.5) * dt_s
            on[shot] = states[np.searchsorted(times_s, middles_s) - 1]
        return on


@lru_cache(maxsize=1024)
def _stretch(switch: _Switch, number: int) -> Floats:
    """Return the times and outcomes of the draws. They follow from the seed and the number."""
    rng = np.random.default_rng([switch.seed, number + 1])
    places = number + np.sort(rng.random(rng.poisson(_DRAWS)))
    return np.array([places * _DRAWS / switch.draws_per_s, rng.random(len(places)) < switch.share])


@dataclass(frozen=True)
class Telegraph:
    """The detuning jumps between +-size at a rate r with a PSD of 2 r size^2 / (r^2 + pi^2 f^2)."""

    size_hz: float
    jumps_per_s: float
    seed: int = 0

    def __call__(
        self, rng: np.random.Generator, starts_s: Floats, samples: int, dt_s: float
    ) -> NDArray[np.float32]:
        up = _Switch(2 * self.jumps_per_s, 0.5, 2 * self.seed).at(starts_s, samples, dt_s)
        return np.where(up, np.float32(self.size_hz), np.float32(-self.size_hz))


@dataclass(frozen=True)
class Bursts:
    """White dephasing of this height is on for a share of the time.

    A burst lasts `duration_s` on average. Without that, each shot is struck whole, or not at all.
    """

    height_hz2_per_hz: float
    share: float
    duration_s: float | None = None
    seed: int = 0

    def __call__(
        self, rng: np.random.Generator, starts_s: Floats, samples: int, dt_s: float
    ) -> NDArray[np.float32]:
        if self.duration_s is None:
            on = rng.random((len(starts_s), 1)) < self.share
        else:
            rate = 1 / (self.duration_s * (1 - self.share))
            on = _Switch(rate, self.share, 2 * self.seed + 1).at(starts_s, samples, dt_s)
        traces, struck = np.zeros((len(starts_s), samples), np.float32), on.any(axis=1)
        sigma_hz = np.sqrt(self.height_hz2_per_hz / (2 * dt_s))
        white = rng.normal(0, sigma_hz, (struck.sum(), samples + 2))
        # Holding each sample takes 1 - (pi f dt)^2 / 6 from the amplitude, which this puts back.
        traces[struck] = on[struck] * (white[:, 1:-1] - np.diff(white, 2) / 24)
        return traces

"""One Gaussian process for all time, of which each shot sees its own stretch.

The spectrum below `SLOW_HZ` is cut into bands a factor of 16 wide. Each band is a chain of
independent stretches of noise, which overlap by half under sine windows so that the variance is
steady. A stretch follows from the seed and its number alone, so time may be read in any order.
Tones keep their phase for ever. Other noise above `SLOW_HZ` is left to `Synthesizer`: unless its
line is very narrow, it forgets itself within the dead time between two shots.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft

from sequences.declare import Floats
from sequences.noise.spectrum import Spectrum

SLOW_HZ = 400.0
_RATE_HZ = 32 * SLOW_HZ  # straight lines between samples then leave images below -60 dB
_RATIO = 16
_BANDS = 5  # the last runs from 0 to 6 mHz, in steps of 6 uHz
_PIECE = 2**14  # samples, half of one stretch
_SPAN = 8 * _PIECE  # about one block of shots
_WINDOW = np.sin(np.linspace(0, np.pi, 2 * _PIECE + 1))


class ContinuousNoise:
    def __init__(self, spectrum: Spectrum, seed: list[int]) -> None:
        self._spectrum, self._seed = spectrum, seed
        self._phases = np.random.default_rng(seed).uniform(0, 2 * np.pi, len(spectrum.tones))
        self._stretch = lru_cache(4 * _BANDS)(self._stretch_of)
        self._piece = lru_cache(4 * _BANDS)(self._piece_of)
        self._sizes = lru_cache(_BANDS)(self._sizes_of)
        self._span = lru_cache(4)(self._span_of)
        self._waves = lru_cache(32)(self._waves_of)

    def at(self, starts_s: Floats, samples: int, dt_s: float) -> NDArray[np.float32]:
        """Return the noise of shots that start at these times, with shape (shots, samples)."""
        step = max(1, int(1 / (_RATE_HZ * dt_s)))
        knots_s = starts_s[:, None] + (step * np.arange(samples // step + 2) + 0.5) * dt_s
        knots, rising = self._slow(knots_s), np.arange(step, dtype=np.float32) / step
        ends = np.stack([knots[:, :-1].ravel(), knots[:, 1:].ravel()], axis=1)
        lines = (ends @ np.array([1 - rising, rising])).reshape(len(starts_s), -1)
        return lines[:, :samples] + self._tones(starts_s + dt_s / 2, samples, dt_s, fast=True)

    def _tones(
        self, starts_s: Floats, samples: int, dt_s: float, fast: bool
    ) -> NDArray[np.float32]:
        f_hz, phases, waves = self._waves(samples, dt_s, fast)
        angles = 2 * np.pi * np.outer(starts_s, f_hz) + phases
        return np.hstack([np.cos(angles), -np.sin(angles)], dtype=np.float32) @ waves

    def _waves_of(
        self, samples: int, dt_s: float, fast: bool
    ) -> tuple[Floats, Floats, NDArray[np.float32]]:
        """Return the fast or the slow tones: frequencies, phases, and cosines and then sines."""
        f_hz, rms = np.reshape([(t.frequency, t.rms) for t in self._spectrum.tones], (-1, 2)).T
        chosen = (f_hz > SLOW_HZ) & (f_hz < 0.5 / dt_s) if fast else f_hz <= SLOW_HZ
        # Holding each sample takes a factor of sinc from a line, which is put back.
        sizes = np.sqrt(2) * rms[chosen, None] / np.sinc(fast * f_hz[chosen, None] * dt_s)
        angles = np.outer(f_hz[chosen] * dt_s, np.arange(samples))
        angles = (2 * np.pi * (angles - np.rint(angles))).astype(np.float32)
        waves = np.vstack([sizes * np.cos(angles), sizes * np.sin(angles)], dtype=np.float32)
        return f_hz[chosen], self._phases[chosen], waves

    def _slow(self, times_s: Floats) -> NDArray[np.float32]:
        places = times_s * _RATE_HZ
        first, last = int(places.min() // _SPAN), int(places.max() // _SPAN)
        values = np.empty(places.shape, np.float32)
        for number in range(first, last + 1) if last < first + 3 else np.unique(places // _SPAN):
            in_span = places // _SPAN == number if last > first else ...
            span, within = self._span(int(number)), places[in_span] - number * _SPAN
            below = within.astype(np.intp)
            values[in_span] = span[below] + (span[below + 1] - span[below]) * (within - below)
        return values

    def _span_of(self, number: int) -> NDArray[np.float32]:
        """Join some pieces, and add the slow tones."""
        numbers = number * (_SPAN // _PIECE) + np.arange(_SPAN // _PIECE)
        pieces = self._tones(numbers * _PIECE / _RATE_HZ, _PIECE + 1, 1 / _RATE_HZ, fast=False)
        pieces += [self._piece(0, n) for n in numbers.tolist()]
        return np.append(pieces[:, :-1], pieces[-1, -1])

    def _piece_of(self, band: int, number: int) -> Floats:
        """Sum this band and all slower ones over one piece, with both its ends."""
        piece = self._stretch(band, number)[_PIECE:] + self._stretch(band, number + 1)[: _PIECE + 1]
        if band + 1 < _BANDS:
            places = ((number % _RATIO) * _PIECE + np.arange(_PIECE + 1)) / _RATIO
            slower = self._piece(band + 1, number // _RATIO)
            piece += np.interp(places, np.arange(_PIECE + 1), slower)
        return piece

    def _stretch_of(self, band: int, number: int) -> Floats:
        sizes, rng = self._sizes(band), np.random.default_rng([*self._seed, band, number])
        lines = sizes * (rng.normal(size=len(sizes)) + 1j * rng.normal(size=len(sizes))) / 2
        lines[0] *= 2  # the transform counts every other line twice
        return np.append(irfft(lines, 2 * _PIECE, norm="forward"), 0) * _WINDOW

    def _sizes_of(self, band: int) -> Floats:
        high_hz = SLOW_HZ / _RATIO**band
        low_hz = high_hz / _RATIO if band + 1 < _BANDS else 0.0
        step_hz = _RATE_HZ / _RATIO**band / (2 * _PIECE)
        edges = (np.arange(round(high_hz / step_hz) + 2) - 0.5) * step_hz
        return np.sqrt(self._spectrum.powers(edges.clip(low_hz, high_hz)))

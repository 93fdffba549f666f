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


class ContinuousNoise:
    def __init__(self, spectrum: Spectrum, seed: list[int]) -> None:
        self._spectrum, self._seed = spectrum, seed
        self._phases = np.random.default_rng(seed).uniform(0, 2 * np.pi, len(spectrum.tones))
        self._stretch = lru_cache(4 * _BANDS)(self._stretch_of)
        self._piece = lru_cache(64)(self._piece_of)

    def at(self, starts_s: Floats, samples: int, dt_s: float) -> NDArray[np.float32]:
        """Return the noise of shots that start at these times, with shape (shots, samples)."""
        step = max(1, int(1 / (_RATE_HZ * dt_s)))
        knots_s = starts_s[:, None] + (step * np.arange(samples // step + 2) + 0.5) * dt_s
        knots = self._slow(knots_s).astype(np.float32)
        rise = np.diff(knots)[:, :, None] * (np.arange(step, dtype=np.float32) / step)
        rise += knots[:, :-1, None]
        traces = np.ascontiguousarray(rise.reshape(len(starts_s), -1)[:, :samples], np.float32)
        for tone, phase in zip(self._spectrum.tones, self._phases, strict=True):
            if SLOW_HZ < tone.frequency < 0.5 / dt_s:
                # Holding each sample takes a factor of sinc from the line, which is put back.
                size = np.sqrt(2) * tone.rms / np.sinc(tone.frequency * dt_s)
                first = size * np.exp(1j * (2 * np.pi * tone.frequency * starts_s + phase))
                turn = np.exp(2j * np.pi * tone.frequency * dt_s * (np.arange(samples) + 0.5))
                traces += np.outer(first.astype("c8"), turn.astype("c8")).real
        return traces

    def _slow(self, times_s: Floats) -> Floats:
        numbers, places = np.divmod(times_s * _RATE_HZ, _PIECE)
        values = np.empty_like(times_s)
        for number in np.unique(numbers):
            own = numbers == number
            piece, below = self._piece(0, int(number)), places[own].astype(int)
            values[own] = piece[below] + (piece[below + 1] - piece[below]) * (places[own] - below)
        for tone, phase in zip(self._spectrum.tones, self._phases, strict=True):
            if tone.frequency <= SLOW_HZ:
                values += (
                    np.sqrt(2) * tone.rms * np.cos(2 * np.pi * tone.frequency * times_s + phase)
                )
        return values

    def _piece_of(self, band: int, number: int) -> Floats:
        """Sum this band and all slower ones over one piece, with both its ends."""
        piece = self._stretch(band, number)[_PIECE:] + self._stretch(band, number + 1)[: _PIECE + 1]
        if band + 1 < _BANDS:
            places = ((number % _RATIO) * _PIECE + np.arange(_PIECE + 1)) / _RATIO
            slower = self._piece(band + 1, number // _RATIO)
            piece += np.interp(places, np.arange(_PIECE + 1), slower)
        return piece

    def _stretch_of(self, band: int, number: int) -> Floats:
        high_hz = SLOW_HZ / _RATIO**band
        low_hz = high_hz / _RATIO if band + 1 < _BANDS else 0.0
        step_hz = _RATE_HZ / _RATIO**band / (2 * _PIECE)
        edges = (np.arange(round(high_hz / step_hz) + 2) - 0.5) * step_hz
        sizes = np.sqrt(self._spectrum.powers(edges.clip(low_hz, high_hz)))
        rng = np.random.default_rng([*self._seed, band, number])
        lines = sizes * (rng.normal(size=len(sizes)) + 1j * rng.normal(size=len(sizes))) / 2
        lines[0] *= 2  # the transform counts every other line twice
        trace = np.append(irfft(lines, 2 * _PIECE, norm="forward"), 0)
        return trace * np.sin(np.linspace(0, np.pi, len(trace)))

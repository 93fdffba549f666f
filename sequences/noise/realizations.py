"""Time-domain realizations of a spectrum, as samples that are each held for one step.

A realization is a sum of cosines on a grid eight times finer than 1 / duration, each with the
exact variance of its bin. Bins stop below the Nyquist frequency, so nothing aliases, and each is
raised by what holding the samples takes from it.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft, next_fast_len

from sequences.declare import Floats
from sequences.noise.spectrum import Spectrum

_OVERSAMPLING = 8  # frequencies in 1 / duration, so that no filter resolves the grid
_QUANTILES = 2**16
_PEAK_SIGMAS = 6.5  # a Gaussian goes further once in 1e10 draws


@cache
def _complex_gaussians() -> NDArray[np.complex64]:
    """Return quantiles of unit variance, on a spiral.

    Picking among them is far quicker than drawing.
    """
    n = np.arange(_QUANTILES)
    power = -np.log((n + 0.5) / _QUANTILES)
    return (np.sqrt(power / power.mean()) * np.exp(1j * np.pi * (3 - 5**0.5) * n)).astype("c8")


@dataclass(frozen=True, eq=False)
class Synthesizer:
    """It draws realizations of one spectrum on one clock."""

    spectrum: Spectrum
    samples: int
    dt_s: float

    def draw(self, rng: np.random.Generator, tone_phase_rad: float | None = None) -> Floats:
        """Draw engineered noise, with fixed amplitudes and random phases.

        Tones may be given theirs.
        """
        period, amplitudes = self._grid
        lines = amplitudes * np.exp(2j * np.pi * rng.random(len(amplitudes))) / 2
        lines[0] *= 2  # the transform counts every other line twice
        trace = irfft(lines, period, norm="forward")[: self.samples]
        for amplitude, angle in self._tones():
            phase = rng.uniform(0, 2 * np.pi) if tone_phase_rad is None else tone_phase_rad
            trace = trace + amplitude * np.cos(angle + phase)
        return trace

    def draw_ambient(self, rng: np.random.Generator, shots: int) -> NDArray[np.float32]:
        """Draw Gaussian noise for each of many shots, in an array of shape (shots, samples).

        One period of the grid is cut into eight shots, so no sample is wasted. A random sign
        and a static part of its own leave each shot uncorrelated with its neighbours.
        """
        period, amplitudes = self._grid
        rows, scale = -(-shots // _OVERSAMPLING), (amplitudes[1:] / 2).astype(np.complex64)
        cuts = np.empty((rows, _OVERSAMPLING, self.samples), np.float32)
        # A few periods at a time, which stay in the processor's cache.
        batch = min(rows, max(4, 2**16 // period))
        lines = np.zeros((batch, period // 2 + 1), np.complex64)
        for first in range(0, rows, batch):
            part = cuts[first : first + batch]
            picks = rng.integers(_QUANTILES, size=(len(part), len(scale)), dtype=np.uint16)
            drawn = _complex_gaussians().take(picks, mode="clip")  # which skips a bounds check
            np.multiply(drawn, scale, out=lines[: len(part), 1 : len(amplitudes)])
            long = irfft(lines[: len(part)], period, norm="forward")[:, : part[0].size]
            signs = 1 - 2 * rng.integers(2, size=(len(part), _OVERSAMPLING, 1)).astype(np.float32)
            np.multiply(long.reshape(part.shape), signs, out=part)
        traces = cuts.reshape(-1, self.samples)[:shots]
        if amplitudes[0]:
            traces += rng.normal(0, amplitudes[0] / np.sqrt(2), (shots, 1)).astype(np.float32)
        for amplitude, angle in self._tones():
            phase = rng.uniform(0, 2 * np.pi, (shots, 1))
            traces += amplitude * (np.cos(phase) * np.cos(angle) - np.sin(phase) * np.sin(angle))
        return traces

    @property
    def peak(self) -> float:
        """Return a size that no engineered realization will exceed."""
        amplitudes = self._grid[1]
        smooth = min(amplitudes.sum(), _PEAK_SIGMAS * np.sqrt(np.sum(amplitudes**2) / 2))
        return float(smooth + sum(amplitude for amplitude, _ in self._tones()))

    def _tones(self) -> list[tuple[float, Floats]]:
        """Return the amplitude of each tone, and its phase at the middle of each sample."""
        cycles = [(t.rms, t.frequency * self.dt_s) for t in self.spectrum.tones]
        return [
            (np.sqrt(2) * rms / np.sinc(step), 2 * np.pi * step * (np.arange(self.samples) + 0.5))
            for rms, step in cycles
            if step < 0.5
        ]

    @cached_property
    def _grid(self) -> tuple[int, Floats]:
        """Return the period in samples, and each cosine's amplitude up to the last that has any."""
        period = next_fast_len(_OVERSAMPLING * self.samples, real=True)
        lines = np.arange((period + 1) // 2)
        edges = np.append(0, lines + 0.5) / (period * self.dt_s)
        amplitudes = np.sqrt(2 * self.spectrum.powers(edges)) / np.sinc(lines / period)
        return period, amplitudes[: np.flatnonzero(amplitudes).max(initial=0) + 1]

"""Time-domain realizations of a spectrum, as samples that are each held for one step.

A realization is a sum of cosines on a grid eight times finer than 1 / duration, each with the
exact variance of its bin. Bins stop below the Nyquist frequency, so nothing aliases, and each is
raised by what holding the samples takes from it.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.fft import irfft, next_fast_len

from sequences.declare import Floats
from sequences.noise.spectrum import Spectrum

_OVERSAMPLING = 8  # frequencies in 1 / duration, so that no filter resolves the grid
_PEAK_SIGMAS = 6.5  # a Gaussian goes further once in 1e10 draws
_PHASES = 2**16
_POOL_SHOTS = 32  # as many cosines then lie under the narrowest filter
_LONGEST_POOL = 2**21  # samples
_REUSE = 24  # of each sample of a pool, on average
_LONE_SHARE = 0.1  # of the variance under a filter. Such a cosine is drawn afresh for each shot
_MOST_LONE = 32
_LINES_AT_ONCE = 2**15  # which keeps a long grid's working arrays small


@cache
def _turns() -> NDArray[np.complex64]:
    """Picking among these is far quicker than computing each."""
    return np.exp(2j * np.pi * np.arange(_PHASES) / _PHASES).astype(np.complex64)


@dataclass(eq=False)
class _Pool:
    """This is the long realization from which shots of ambient noise are cut."""

    period: int
    amplitudes: NDArray[np.float32]
    lone: int  # how many of the waves have a Gaussian size. The others are tones
    waves: NDArray[np.float32]  # the cosines that are added to each shot, and then their sines
    trace: NDArray[np.float32]
    served: float = np.inf  # samples since the trace was drawn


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

        Each shot is cut at random from one long realization, which is renewed after some use.
        Since that has the exact variance in every bin, shots that share it are not biased alike.
        """
        pool = self._pool
        period, lone = pool.period, pool.lone
        if pool.served >= _REUSE * period:
            picks = rng.integers(_PHASES, size=len(pool.amplitudes), dtype=np.uint16)
            trace = irfft(_turns().take(picks) * pool.amplitudes, period, norm="forward")
            pool.trace, pool.served = np.append(trace, trace[: self.samples - 1]), 0
        pool.served += shots * self.samples
        traces = sliding_window_view(pool.trace, self.samples)[rng.integers(period, size=shots)]
        if len(pool.waves):
            phases = rng.uniform(0, 2 * np.pi, (shots, len(pool.waves) // 2))
            sizes = np.ones_like(phases)
            sizes[:, :lone] = np.sqrt(rng.standard_exponential((shots, lone)))
            weights = np.hstack([sizes * np.cos(phases), sizes * np.sin(phases)], dtype="f4")
            rows = 1 + 2**14 // self.samples  # at a time, which stay in the processor's cache
            for first in range(0, shots, rows):
                traces[first : first + rows] += weights[first : first + rows] @ pool.waves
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
        return self._lines(_OVERSAMPLING * self.samples)

    def _lines(self, least_period: int) -> tuple[int, Floats]:
        """Return the period in samples, and each cosine's amplitude up to the last that has any."""
        period = next_fast_len(least_period, real=True)
        amplitudes = np.zeros((period + 1) // 2)
        for first in range(0, len(amplitudes), _LINES_AT_ONCE):
            lines = np.arange(first, min(first + _LINES_AT_ONCE, len(amplitudes)))
            edges = np.append(max(first - 0.5, 0), lines + 0.5) / (period * self.dt_s)
            amplitudes[lines] = np.sqrt(2 * self.spectrum.powers(edges)) / np.sinc(lines / period)
        return period, amplitudes[: np.flatnonzero(amplitudes).max(initial=0) + 1]

    @cached_property
    def _pool(self) -> _Pool:
        """Many cosines under one filter add up to a Gaussian, but a lone strong one does not."""
        longest = max(_LONGEST_POOL, _OVERSAMPLING * self.samples)
        period, amplitudes = self._lines(min(_POOL_SHOTS * self.samples, longest))
        power = amplitudes**2
        around = np.convolve(power, np.ones(_POOL_SHOTS))[_POOL_SHOTS // 2 :][: len(power)]
        lone = np.flatnonzero(power > np.maximum(_LONE_SHARE * around, 1e-9 * power.sum()))
        lone = lone[np.argsort(power[lone])[-_MOST_LONE:]]
        lone = np.union1d(lone, np.flatnonzero(power[:1]))
        angles = 2 * np.pi / period * np.outer(lone, np.arange(self.samples))
        cosines = [*zip(amplitudes[lone], angles, strict=True), *self._tones()]
        waves = [size * part(angle) for part in (np.cos, np.sin) for size, angle in cosines]
        amplitudes[lone] = 0
        halves = (amplitudes / 2).astype(np.float32)  # the transform counts each line twice
        return _Pool(period, halves, len(lone), np.array(waves, np.float32), np.zeros(0, "f4"))

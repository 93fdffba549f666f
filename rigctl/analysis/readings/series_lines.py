"""The lines of a Ramsey series, which are told from their aliases and taken out one by one.

The shots are unevenly spaced, which smears every alias. So a line stands taller at its true
frequency than at any alias, even far above the rate of shots. The periodogram of the weights, the
window, says exactly where the aliases lie.
"""

from dataclasses import dataclass

import numpy as np
from scipy.fft import irfft, rfft
from scipy.ndimage import median_filter
from scipy.special import gammainccinv, j0, j1

from rigctl.analysis.counts.multitaper import TAPERS
from rigctl.analysis.counts.ramsey_series import PhaseSeries
from rigctl.analysis.lines import MAINS_HZ, SpectralLine
from sequences.declare import Floats

GAIN_ERROR = 0.04  # of a variance, for a phase that is not quite Gaussian
_LOBE = 4  # bins on each side of a line, over which the tapers spread it
_LEVEL_BINS = 10 * _LOBE + 1  # a median of this many is not raised by one line
_SLOW = 0.1  # of the rate of shots. The continuum below it is strong enough for its aliases to show
_FALSE_LINE, _FALSE_HARMONIC = 1e-8, 1e-4  # the chance in one bin; at a harmonic of the mains
_MAINS_HARMONICS, _MAINS_MARGIN = 7, 0.01  # that are expected; of the fundamental's frequency
_LEAST_EXCESS = 0.3  # over the level. The sine's distortion, and its aliases, stay below that
_OVERTONE = 0.07  # times a line's variance squared: the tallest alias of its second harmonic
_LEAST_ERROR_BINS = 0.05  # of a centroid, which depends this much on where in its bin a line lies
_MOST_LINES = 20


@dataclass(frozen=True, eq=False)
class BlockPeriodogram:
    """This is the mean periodogram of the phase within blocks, in rad^2/Hz."""

    step_hz: float
    psd: Floats
    floor: float  # the projection noise, which has been taken off
    window: Floats  # two-sided, in 1/Hz, with an area of one about 0 Hz

    def aliased(self, variances: Floats) -> Floats:
        """Return the periodogram of lines with these variances, one in each bin."""
        mirrored = variances.copy()
        mirrored[0] *= 2
        size = 2 * len(variances) - 2
        return rfft(size * irfft(mirrored, size) * irfft(self.window, size)).real


@dataclass(frozen=True)
class PhasePeak:
    frequency_hz: float
    variance_rad2: float
    relative_error: float  # of the variance

    def line(self, series: PhaseSeries, step_hz: float) -> SpectralLine:
        """A phase a sin(2 pi f t) reads as an amplitude of 2 J1(a) / J0(a), over the contrast."""
        amplitudes = np.linspace(0, 2.3, 200)  # up to the first zero of J0
        read = 2 * j1(amplitudes) / j0(amplitudes)
        rms_rad = np.interp(np.sqrt(2 * self.variance_rad2), read, amplitudes) / np.sqrt(2)
        rms_hz = rms_rad / (series.rad_per_hz * np.sinc(self.frequency_hz * series.duration_s))
        # Noise moves the centroid by its share of the power, times half the lobe.
        error_hz = step_hz * (_LEAST_ERROR_BINS + _LOBE / 2 * self.relative_error)
        rms_error_hz = rms_hz * np.hypot(self.relative_error, GAIN_ERROR) / 2
        return SpectralLine(self.frequency_hz, error_hz, rms_hz, rms_error_hz, is_tone=True)


def without_lines(blocks: BlockPeriodogram, series: PhaseSeries) -> tuple[Floats, list[PhasePeak]]:
    """Take out the tallest peak with all its aliases, again and again, and list those peaks."""
    psd, step_hz, bins = blocks.psd, blocks.step_hz, np.arange(len(blocks.psd))
    is_slow = bins * step_hz < _SLOW / series.spacing_s
    slow_aliases = blocks.aliased(np.where(is_slow, psd * step_hz, 0)) * ~is_slow
    line_aliases = np.zeros_like(psd)  # each is as uncertain as it is large
    is_open, peaks = bins >= 3 * _LOBE, list[PhasePeak]()
    for _ in range(_MOST_LINES):
        power = psd - slow_aliases + blocks.floor
        level = np.maximum(_level_under(power, series), blocks.floor)
        highest_level = level + np.abs(slow_aliases)
        margin = _least_excess(len(bins), step_hz, series, peaks) * highest_level + line_aliases
        excess = np.where(is_open & (power - highest_level > margin), power - highest_level, 0)
        if not excess.any():
            break

        in_lobe = np.abs(bins - excess.argmax()) <= _LOBE
        lobe = np.where(in_lobe, power - level, 0)
        centroid, variance = bins @ lobe / lobe.sum(), lobe.sum() * step_hz
        is_open &= np.abs(bins - centroid) > 2 * _LOBE
        overtones = _OVERTONE * sum(peak.variance_rad2 for peak in peaks) ** 2
        if not in_lobe[int(np.clip(centroid, 0, bins[-1]))] or variance <= overtones:
            continue

        aliases = blocks.aliased(variance * (1 - np.abs(bins - centroid)).clip(0))
        psd, line_aliases = psd - np.where(in_lobe, lobe, aliases), line_aliases + np.abs(aliases)
        # Each of N bins scatters by its noise n, and the line v beats with that: N n^2 + 2 n v.
        noise = highest_level[in_lobe].mean() * step_hz
        error = np.sqrt(((2 * _LOBE + 1) * noise**2 + 2 * noise * variance) / len(series.blocks))
        peaks.append(PhasePeak(centroid * step_hz, variance, error / variance))
    return psd, peaks


def _level_under(power: Floats, series: PhaseSeries) -> Floats:
    """The median of a mean of k exponential values lies a third of one value below its mean."""
    count = TAPERS * len(series.blocks)
    return median_filter(power, _LEVEL_BINS, mode="nearest") / (1 - 1 / (3 * count))


def _least_excess(size: int, step_hz: float, series: PhaseSeries, peaks: list[PhasePeak]) -> Floats:
    """Return how far above its level each bin must stand, which is less at the mains' harmonics."""
    bins, chances = np.arange(size), np.full(size, _FALSE_LINE)
    for peak in peaks:
        if any(abs(peak.frequency_hz / mains_hz - 1) < _MAINS_MARGIN for mains_hz in MAINS_HZ):
            harmonics = peak.frequency_hz / step_hz * np.arange(1, _MAINS_HARMONICS + 1)
            chances[np.abs(bins - harmonics[:, None]).min(axis=0) < 1.5] = _FALSE_HARMONIC
    count = TAPERS * len(series.blocks)  # a bin has a gamma distribution of this order
    distinct, which = np.unique(chances, return_inverse=True)
    return (gammainccinv(count, distinct) / count - 1).clip(_LEAST_EXCESS)[which]

"""The spectrum of a Ramsey series, with its lines, by Slepian multitapers.

The products x_i x_j of two different shots hold no projection noise, so each shot's own square is
left out of the periodogram. What the phase would have added to that square follows from the
contrast C: it is sinh(v), where v = -2 ln C is the variance of a Gaussian phase.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.fft import next_fast_len

from rigctl.analysis.counts import multitaper
from rigctl.analysis.counts.multitaper import NW, band_means, independent_values, periodogram
from rigctl.analysis.counts.ramsey_series import PhaseBlock, PhaseSeries
from rigctl.analysis.filters import Filters, FilterTable
from rigctl.analysis.lines import SpectralLine
from rigctl.analysis.readings.readings import Law, Readings
from rigctl.analysis.readings.series_lines import GAIN_ERROR, BlockPeriodogram, without_lines
from sequences.declare import Floats

FEWEST_PERIODS = 2.5  # of a band's lowest frequency, in a stretch without a long gap
HIGHEST = 0.4  # of the mean rate of shots
_NARROWEST_BAND = 1.25  # the ratio of its edges, for one that is cut off at the highest frequency
_PERIODS_IN_BLOCK = 6.0  # from which a band is taken within blocks, and so feels no gaps
_SLOW_BINS = 128  # in a block, for the bands below that
_LONGEST_GAP = 0.3  # of a block. A longer one ends a stretch
# After a larger step between blocks, whole turns may have been missed. This share of them may be.
_LARGEST_STEP_RAD, _MOST_SLIPS = 2.2, 0.02
_LEAST_CONTRAST = 0.5
_WINDOW_BLOCKS = 24
_BLIND = 0.85  # times 1 / duration. Near and beyond a shot's first zero, no line can be sized
_SQUARE_ERROR = 0.03  # for a phase that is not quite Gaussian


@dataclass(frozen=True, eq=False)
class _BandLevel:
    level: float  # of the phase, in rad^2/Hz
    count: float  # of independent values
    table: FilterTable
    is_slow: bool  # it is taken across blocks


def series_readings(series: PhaseSeries, edges_hz: Floats) -> tuple[Readings, list[SpectralLine]]:
    """Return a reading for each band that the series reaches, in Hz^2/Hz, and its lines."""
    blocks, variance = _within_blocks(series), _phase_variance(series)
    psd, peaks = without_lines(blocks, series)
    psd = straightened(psd, blocks.step_hz, variance)
    slow = [_across_blocks(stretch, series.spacing_s) for stretch in _stretches(series)]
    bands = {}
    for low_hz, high_hz in pairwise(edges_hz):
        band_hz = np.array([low_hz, min(high_hz, HIGHEST / series.spacing_s)])
        if band_hz[1] < min(_NARROWEST_BAND * low_hz, high_hz):
            break
        if low_hz >= _PERIODS_IN_BLOCK * blocks.step_hz:
            bands[tuple(band_hz)] = _fast_band(series, blocks, psd, band_hz)
        elif band := _slow_band(series, blocks, slow, band_hz):
            bands[tuple(band_hz)] = band

    bands_hz = np.reshape(list(bands), (-1, 2))
    levels, counts = np.reshape([(band.level, band.count) for band in bands.values()], (-1, 2)).T
    # Slow phase gives a line a pedestal, of v^2 / 4 of its power, which is left behind.
    line_powers = [
        sum(peak.variance_rad2 for peak in peaks if low_hz <= peak.frequency_hz <= high_hz)
        for low_hz, high_hz in bands
    ]
    pedestals = np.array(line_powers) * variance**2 / 4 / np.ptp(bands_hz, axis=1)
    variances = (levels.clip(0) + blocks.floor) ** 2 / counts + (GAIN_ERROR * levels) ** 2
    # An error in v changes the squares that were left out, which moves every band alike.
    of_contrast = 2 * series.contrast_error / series.contrast
    variance_error = np.hypot(of_contrast, _SQUARE_ERROR * variance * (1 + variance))
    common = 2 * series.spacing_s * np.cosh(variance) * variance_error
    is_faint, slips = series.contrast < _LEAST_CONTRAST, _slips(series)
    saturated = [is_faint or (slips and band.is_slow) for band in bands.values()]
    tables, to_hz = [band.table for band in bands.values()], series.rad_per_hz**-2
    filters = Filters.of(tables, bands_hz, np.ptp(bands_hz, axis=1))
    readings = Readings(
        "Ramsey series",
        filters,
        np.full(len(bands), Law.LINEAR),
        levels * to_hz,
        (np.diag(variances + np.square(pedestals)) + common**2) * to_hz**2,
        [frozenset({"saturated"} if is_saturated else ()) for is_saturated in saturated],
        scatter=lambda level: level.clip(0) + blocks.floor * to_hz,
        line_filters=replace(filters, gains=0 * filters.gains),  # its lines have been taken out
    )
    sized = [peak for peak in peaks if peak.frequency_hz * series.duration_s < _BLIND]
    return readings, [] if is_faint else [peak.line(series, blocks.step_hz) for peak in sized]


def straightened(psd: Floats, step_hz: float, variance: float) -> Floats:
    """The sine bends the spectrum at f up by cosh of the variance of all the slower phase."""
    return psd / np.cosh(np.clip(np.cumsum(psd) * step_hz, 0, variance))


def _phase_variance(series: PhaseSeries) -> float:
    return -2 * np.log(min(series.contrast, 1.0))


def _slips(series: PhaseSeries) -> bool:
    steps_rad = np.diff([block.phase_rad for block in series.blocks[:1] + series.blocks])
    return bool(np.mean(np.abs(steps_rad) > _LARGEST_STEP_RAD) > _MOST_SLIPS)


def _fast_band(
    series: PhaseSeries, blocks: BlockPeriodogram, psd: Floats, band_hz: Floats
) -> _BandLevel:
    f_hz, width_hz = blocks.step_hz * np.arange(len(psd)), np.ptp(band_hz)
    in_band = np.diff(np.clip(np.append(f_hz, np.inf) - blocks.step_hz / 2, *band_hz)) / width_hz
    count = len(series.blocks) * independent_values(np.array(width_hz / blocks.step_hz))
    density = blocks.aliased(in_band) * np.sinc(f_hz * series.duration_s) ** 2
    return _BandLevel(float(in_band @ psd), float(count), _table(density, blocks.step_hz), False)


def _slow_band(
    series: PhaseSeries,
    blocks: BlockPeriodogram,
    slow: Sequence[tuple[float, Floats]],
    band_hz: Floats,
) -> _BandLevel | None:
    """`slow` has each stretch's step and periodogram. Those that are long enough are averaged."""
    if not (long := [pair for pair in slow if FEWEST_PERIODS * pair[0] < 1.001 * band_hz[0]]):
        return None
    steps_hz = np.array([step_hz for step_hz, _ in long])
    counts = independent_values(np.ptp(band_hz) / steps_hz)
    means = [band_means(psd, step_hz, band_hz)[0] for step_hz, psd in long]
    # The tapers soften the band's edges. Far above, it feels the aliases of slow noise.
    spread_hz = 0.75 * NW / np.average(1 / steps_hz, weights=counts)
    edges_hz = np.linspace(band_hz[0] - spread_hz, band_hz[1] + spread_hz, 65)
    shifts_hz = spread_hz * np.linspace(-1, 1, 21)[:, None]
    below = np.mean(((edges_hz + shifts_hz - band_hz[0]) / np.ptp(band_hz)).clip(0, 1), axis=0)
    f_hz = blocks.step_hz * np.arange(len(blocks.window))
    shot = np.sinc(f_hz * series.duration_s) ** 2 * (f_hz > 0.5 / series.spacing_s)
    aliases = _table(2 * blocks.window * shot, blocks.step_hz)
    above = aliases.edges_hz > edges_hz[-1]
    edges_hz = np.append(edges_hz, aliases.edges_hz[above])
    table = FilterTable(edges_hz, np.append(below, 1 + aliases.below[above]))
    return _BandLevel(np.average(means, weights=counts) - blocks.floor, counts.sum(), table, True)


def _within_blocks(series: PhaseSeries) -> BlockPeriodogram:
    length_s, spacing_s = max(b.duration_s for b in series.blocks), series.spacing_s
    size = 2 * next_fast_len(int(length_s / max(series.duration_s / 6, spacing_s / 20)) + 1, True)
    dt_s, power = length_s / size, np.mean(multitaper.tapers(size) ** 2, axis=0)

    def transformed(block: PhaseBlock, values: Floats) -> Floats:
        """Return the periodogram, and as a last entry what the squares add to it."""
        places, scaled = (block.times_s / dt_s).astype(int), values * spacing_s / dt_s
        squares = 2 * dt_s * power[places] @ scaled**2
        binned = np.bincount(places, scaled, size).astype(float)
        return np.append(periodogram(binned, dt_s) - squares, squares)

    mean = np.asarray(sum(transformed(b, b.excursions_rad) for b in series.blocks))
    mean /= len(series.blocks)
    few = series.blocks[:: -(-len(series.blocks) // _WINDOW_BLOCKS)]
    window = np.mean([transformed(b, b.weights) for b in few], axis=0) / 2 + spacing_s
    of_phase = 2 * spacing_s * np.sinh(_phase_variance(series))  # its part of the squares
    return BlockPeriodogram(1 / length_s, mean[:-1] + of_phase, mean[-1] - of_phase, window[:-1])


def _stretches(series: PhaseSeries) -> Iterator[list[PhaseBlock]]:
    stretch = series.blocks[:1]
    for last, block in pairwise(series.blocks):
        if block.start_s - last.start_s > (1 + _LONGEST_GAP) * last.duration_s:
            yield stretch
            stretch = []
        stretch.append(block)
    yield stretch


def longest_stretch_s(series: PhaseSeries) -> float:
    return max(len(stretch) * stretch[0].duration_s for stretch in _stretches(series))


def _across_blocks(blocks: Sequence[PhaseBlock], spacing_s: float) -> tuple[float, Floats]:
    """Return the step and the periodogram of a stretch. Straight lines bridge its short gaps."""
    ends_s = np.array([(b.start_s, b.start_s + b.duration_s) for b in blocks]).ravel()
    edges_s, dt_s = np.linspace(ends_s[0], ends_s[-1], _SLOW_BINS * len(blocks) + 1, retstep=True)
    means = np.interp(edges_s[1:] - dt_s / 2, ends_s, np.repeat([b.phase_rad for b in blocks], 2))
    times_s = np.concatenate([b.start_s + b.times_s for b in blocks])
    excursions_rad = np.concatenate([b.excursions_rad for b in blocks])
    sums, _ = np.histogram(times_s, edges_s, weights=excursions_rad)
    # The gaps hold none of the noise within blocks, which is made up for in the rest.
    filled = np.sqrt(np.ptp(ends_s) / sum(b.duration_s for b in blocks))
    phases_rad = means + filled * sums * spacing_s / dt_s
    return 1 / np.ptp(ends_s), periodogram(multitaper.detrended(phases_rad), float(dt_s))


def _table(density: Floats, step_hz: float) -> FilterTable:
    """A block's mean has been taken off, and with it the first bin."""
    return FilterTable.of(lambda _: density[1:], (np.arange(len(density)) + 0.5) * step_hz)

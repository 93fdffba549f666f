"""The spectrum of a Ramsey series, with its lines, by Slepian multitapers.

The products x_i x_j of two different shots hold no projection noise, so each shot's own square is
left out of the periodogram. What the phase would have added to that square follows from the
contrast C: it is sinh(v), where v = -2 ln C is the variance of a Gaussian phase.

The shots are unevenly spaced, which smears every alias. The periodogram of the weights, the
window, says exactly where a frequency's aliases lie.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.ndimage import median_filter
from scipy.special import gammainccinv, j0, j1

from rigctl.analysis.counts import multitaper
from rigctl.analysis.counts.multitaper import NW, TAPERS, band_means, periodogram
from rigctl.analysis.counts.ramsey_series import PhaseBlock, PhaseSeries
from rigctl.analysis.estimate import NarrowLine
from rigctl.analysis.readings.readings import Cumulative, Readings, tabulated
from rigctl.analysis.wide.lines import MAINS_HZ
from sequences.declare import Floats

FEWEST_PERIODS = 2.5  # of a band's lowest frequency, in a stretch without a long gap
HIGHEST = 0.4  # of the mean rate of shots
_PERIODS_IN_BLOCK = 6.0  # from which a band is taken within blocks, and so feels no gaps
_SLOW_BINS = 128  # in a block, for the bands below that
_LONGEST_GAP = 0.3  # of a block. A longer one ends a stretch
_LARGEST_STEP_RAD = 2.2  # between blocks. After a larger one, whole turns may have been missed
_LEAST_CONTRAST = 0.5
_WINDOW_BLOCKS = 24
_LOBE = 4  # bins on each side of a line that are its own
_FALSE_LINE, _FALSE_HARMONIC = 1e-8, 1e-4  # the chance in one bin; at a harmonic of the mains
_LEAST_EXCESS = 0.3  # over the floor. The sine's distortion, and its aliases, stay below that
_MOST_LINES = 20
_OVERTONE = 0.07  # times a line's variance squared: the tallest alias of its second harmonic
_BLIND = 0.85  # times 1 / duration. Near and beyond a shot's first zero, no line can be sized
_GAIN_ERROR, _SQUARE_ERROR = 0.04, 0.03  # for a phase that is not quite Gaussian


@dataclass(frozen=True, eq=False)
class _Blocks:
    """This is the mean periodogram within blocks, in rad^2/Hz."""

    step_hz: float
    products: Floats  # of different shots
    squares: float  # the level that was left out
    window: Floats  # two-sided, in 1/Hz, with an area of one about 0 Hz

    def aliased(self, variances: Floats) -> Floats:
        """Return the periodogram of lines with these variances, one in each bin."""
        mirrored = variances.copy()
        mirrored[0] *= 2
        size = 2 * len(variances) - 2
        return rfft(size * irfft(mirrored, size) * irfft(self.window, size)).real


def series_readings(series: PhaseSeries, edges_hz: Floats) -> tuple[Readings, list[NarrowLine]]:
    """Return a reading for each band that the series reaches, in Hz^2/Hz, and its lines."""
    blocks, spacing_s = _within_blocks(series), series.spacing_s
    f_hz = blocks.step_hz * np.arange(len(blocks.products))
    variance = -2 * np.log(min(series.contrast, 1.0))
    own_square = 2 * spacing_s * np.sinh(variance)  # what the phase adds to each shot's square
    psd, found = _cleaned(blocks, series, own_square)
    floor = blocks.squares - own_square
    sinc_squared, to_hz = np.sinc(f_hz * series.duration_s) ** 2, series.rad_per_hz**-2
    # The sine bends the spectrum at f up by cosh of the variance of all the slower phase.
    gains = np.cosh(np.clip(np.cumsum(psd) * blocks.step_hz, 0, variance))

    stretches = list(_stretches(series))
    slow = [(len(own) * own[0].duration_s, *_across_blocks(own, spacing_s)) for own in stretches]
    rows, tables = [], []
    for low_hz, high_hz in pairwise(edges_hz):
        band_hz = np.array([low_hz, min(high_hz, HIGHEST / spacing_s)])
        if band_hz[1] < min(1.25 * low_hz, high_hz):
            break
        if low_hz >= _PERIODS_IN_BLOCK * blocks.step_hz:
            in_band = np.diff(
                np.clip(np.append(f_hz, np.inf) - blocks.step_hz / 2, *band_hz)
            ) / np.ptp(band_hz)
            level = in_band @ (psd / gains)
            count = len(series.blocks) * multitaper.independent_values(
                np.ptp(band_hz) / blocks.step_hz
            )
            tables.append(_cumulative(blocks.aliased(in_band) * sinc_squared, blocks.step_hz))
        elif long := [own for own in slow if low_hz * own[0] >= FEWEST_PERIODS * (1 - 1e-9)]:
            counts = [multitaper.independent_values(np.ptp(band_hz) * own[0]) for own in long]
            means = [band_means(own, step_hz, band_hz)[0] for _, step_hz, own in long]
            level, count = np.average(means, weights=counts) - floor, np.sum(counts, axis=0)
            aliases = 2 * blocks.window * sinc_squared * (f_hz > 0.5 / spacing_s)
            spread_hz = 0.75 * NW / np.average([own[0] for own in long], weights=counts)
            tables.append(_slow_filter(band_hz, spread_hz, _cumulative(aliases, blocks.step_hz)))
        else:
            continue
        # The pedestal that slow phase gives to a line is left behind.
        pedestal = sum(v for f, _, v, _ in found if low_hz <= f <= high_hz) * variance**2 / 4
        error = np.linalg.norm(
            [
                (max(level, 0) + floor) / np.sqrt(count),
                _GAIN_ERROR * level,
                pedestal / np.ptp(band_hz),
            ]
        )
        rows.append(
            (*band_hz, level * to_hz, error * to_hz, low_hz < _PERIODS_IN_BLOCK * blocks.step_hz)
        )

    lows_hz, highs_hz, values, errors, is_slow = np.reshape(rows, (-1, 5)).T
    # An error in the variance moves every band alike.
    doubt = np.hypot(
        2 * series.contrast_error / series.contrast, _SQUARE_ERROR * variance * (1 + variance)
    )
    common = 2 * spacing_s * np.cosh(variance) * doubt * to_hz
    phases_rad = [block.phase_rad for block in series.blocks]
    slipped = np.mean(np.abs(np.diff(phases_rad, prepend=phases_rad[0])) > _LARGEST_STEP_RAD) > 0.02
    saturated = (series.contrast < _LEAST_CONTRAST) | (slipped & (is_slow > 0))
    readings = Readings(
        "Ramsey series",
        tabulated(tables),
        np.array([table[1][-1] for table in tables]),
        np.column_stack([lows_hz, highs_hz]),
        values,
        np.diag(errors**2) + common**2,
        [frozenset({"saturated"} if own else ()) for own in saturated],
        scatter=lambda level: level.clip(0) + floor * to_hz,
    )
    lines = [_as_line(series, *own) for own in found if own[0] * series.duration_s < _BLIND]
    return readings, lines if series.contrast >= _LEAST_CONTRAST else []


def _within_blocks(series: PhaseSeries) -> _Blocks:
    length_s, spacing_s = max(b.duration_s for b in series.blocks), series.spacing_s
    size = 2 * next_fast_len(int(length_s / max(series.duration_s / 6, spacing_s / 20)) + 1, True)
    dt_s, power = length_s / size, np.mean(multitaper.tapers(size) ** 2, axis=0)

    def transformed(block: PhaseBlock, values: Floats) -> Floats:
        """Return the periodogram, and as a last entry what the squares add to it."""
        places, scaled = (block.times_s / dt_s).astype(int), values * spacing_s / dt_s
        squares = 2 * dt_s * power[places] @ scaled**2
        return np.append(
            periodogram(np.bincount(places, scaled, size).astype(float), dt_s) - squares, squares
        )

    mean = sum(transformed(b, b.excursions_rad) for b in series.blocks) / len(series.blocks)
    few = series.blocks[:: -(-len(series.blocks) // _WINDOW_BLOCKS)]
    window = sum(transformed(b, b.weights) for b in few) / len(few) / 2 + spacing_s
    return _Blocks(
        1 / length_s, np.asarray(mean)[:-1], np.asarray(mean)[-1], np.asarray(window)[:-1]
    )


_Found = tuple[float, float, float, float]  # frequency and variance of phase, each with its error


def _cleaned(
    blocks: _Blocks, series: PhaseSeries, own_square: float
) -> tuple[Floats, list[_Found]]:
    """Take out the tallest peak with all its aliases, again and again.

    A line stands taller at its true frequency than at any alias, even far above the rate of shots.
    """
    psd, step_hz = blocks.products + own_square, blocks.step_hz
    bins, floor = np.arange(len(psd)), blocks.squares - own_square
    is_slow = bins * step_hz < 0.1 / series.spacing_s
    of_slow = blocks.aliased(np.where(is_slow, psd * step_hz, 0)) * ~is_slow
    count = TAPERS * len(series.blocks)
    usual, eased = (gammainccinv(count, [_FALSE_LINE, _FALSE_HARMONIC]) / count - 1).clip(
        _LEAST_EXCESS
    )
    least = np.full(len(psd), usual)
    open_, found, of_lines = bins >= 3 * _LOBE, list[_Found](), np.zeros_like(psd)
    for _ in range(_MOST_LINES):
        # The median of a few tapers lies below their mean by a third of one.
        rest = psd - of_slow + floor
        level = median_filter(rest, 10 * _LOBE + 1, mode="nearest") / (1 - 1 / (3 * count))
        level = np.maximum(level, floor) + np.abs(of_slow)
        # What was taken out as an alias is uncertain by a good part of itself.
        excess = np.where(open_ & (rest > (1 + least) * level + of_lines), rest - level, 0)
        if not excess.any():
            break
        own = np.abs(bins - excess.argmax()) <= _LOBE
        lobe = np.where(own, rest - level + np.abs(of_slow), 0) * step_hz
        place, variance = bins @ lobe / lobe.sum(), lobe.sum()
        open_ &= np.abs(bins - place) > 2 * _LOBE
        overtones = _OVERTONE * sum(earlier for _, _, earlier, _ in found) ** 2
        if not own[int(np.clip(place, 0, bins[-1]))] or variance <= overtones:
            continue
        aliases = blocks.aliased(variance * (1 - np.abs(bins - place)).clip(0))
        psd, of_lines = psd - np.where(own, lobe / step_hz, aliases), of_lines + np.abs(aliases)
        noise = level[own].mean() * step_hz
        error = np.sqrt(((2 * _LOBE + 1) * noise**2 + 2 * noise * variance) / len(series.blocks))
        found.append((place * step_hz, step_hz * (0.05 + 2 * error / variance), variance, error))
        if any(abs(place * step_hz / mains_hz - 1) < 0.01 for mains_hz in MAINS_HZ):
            least[(np.abs(bins - place * np.rint(bins / place)) < 1.5) & (bins < 7.5 * place)] = (
                eased
            )
    return psd, found


def _as_line(
    series: PhaseSeries, f_hz: float, error_hz: float, variance: float, error: float
) -> NarrowLine:
    """A phase a sin(2 pi f t) reads as an amplitude of 2 J1(a) / J0(a), over the contrast."""
    amplitudes = np.linspace(0, 2.3, 200)
    rms_rad = np.interp(
        np.sqrt(2 * variance), 2 * j1(amplitudes) / j0(amplitudes), amplitudes
    ) / np.sqrt(2)
    rms_hz = rms_rad / (series.rad_per_hz * np.sinc(f_hz * series.duration_s))
    return NarrowLine(
        f_hz, error_hz, rms_hz, rms_hz * np.hypot(error / variance, _GAIN_ERROR) / 2, is_tone=True
    )


def _stretches(series: PhaseSeries) -> Iterator[list[PhaseBlock]]:
    stretch = series.blocks[:1]
    for last, block in pairwise(series.blocks):
        if block.start_s - last.start_s > (1 + _LONGEST_GAP) * last.duration_s:
            yield stretch
            stretch = []
        stretch.append(block)
    yield stretch


def longest_stretch_s(series: PhaseSeries) -> float:
    return max(len(own) * own[0].duration_s for own in _stretches(series))


def _across_blocks(blocks: Sequence[PhaseBlock], spacing_s: float) -> tuple[float, Floats]:
    """Return the step and the periodogram of a stretch. Straight lines bridge its short gaps."""
    ends_s = np.array([(b.start_s, b.start_s + b.duration_s) for b in blocks]).ravel()
    edges_s, dt_s = np.linspace(ends_s[0], ends_s[-1], _SLOW_BINS * len(blocks) + 1, retstep=True)
    means = np.interp(edges_s[1:] - dt_s / 2, ends_s, np.repeat([b.phase_rad for b in blocks], 2))
    times_s = np.concatenate([b.start_s + b.times_s for b in blocks])
    sums = np.histogram(
        times_s, edges_s, weights=np.concatenate([b.excursions_rad for b in blocks])
    )[0]
    # The gaps hold none of the noise within blocks, which is made up for in the rest.
    filled = np.sqrt(np.ptp(ends_s) / sum(b.duration_s for b in blocks))
    phases_rad = means + filled * sums * spacing_s / dt_s
    return 1 / np.ptp(ends_s), periodogram(multitaper.detrended(phases_rad), float(dt_s))


def _cumulative(density: Floats, step_hz: float) -> Cumulative:
    """A block's own mean has been taken off, and with it the first bin."""
    return (np.arange(len(density)) + 0.5) * step_hz, np.cumsum(np.append(0, density[1:])) * step_hz


def _slow_filter(band_hz: Floats, spread_hz: float, aliases: Cumulative) -> Cumulative:
    """The tapers soften the band's edges."""
    f_hz = np.linspace(band_hz[0] - spread_hz, band_hz[1] + spread_hz, 65)
    shifts_hz = spread_hz * np.linspace(-1, 1, 21)[:, None]
    own = np.mean((f_hz + shifts_hz - band_hz[0]).clip(0, np.ptp(band_hz)), axis=0) / np.ptp(
        band_hz
    )
    above = aliases[0] > f_hz[-1]
    return np.append(f_hz, aliases[0][above]), np.append(own, 1 + aliases[1][above])

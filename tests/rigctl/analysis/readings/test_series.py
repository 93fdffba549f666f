"""The bands and the lines of a Ramsey series whose phases are written down."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.special import j0, j1

from rigctl.analysis.counts.ramsey_series import PhaseBlock, PhaseSeries
from rigctl.analysis.readings.series import series_readings, straightened
from rigctl.analysis.readings.series_lines import BlockPeriodogram, PhasePeak, without_lines
from tests.helpers import SIGMAS
from tests.rigctl.analysis.fit.synthetic import bands_of

SHOT_S, SPACING_S, SHOTS = 2e-3, 5e-3, 1000


def series_of(phase_of, blocks=60, projection=0.0):
    """Shots at random times, whose excursions are sin(phase) / contrast."""
    rng, made = np.random.default_rng(1), []
    times_s = np.sort(rng.uniform(0, SHOTS * SPACING_S, (blocks, SHOTS)))
    phases_rad = np.array([phase_of(rng, t + n * SHOTS * SPACING_S) for n, t in enumerate(times_s)])
    contrast = np.cos(phases_rad).mean()
    for n, (t, phase) in enumerate(zip(times_s, phases_rad, strict=True)):
        excursions = np.sin(phase) / contrast + rng.normal(0, projection, SHOTS)
        made.append(
            PhaseBlock(n * SHOTS * SPACING_S, SHOTS * SPACING_S, 0.0, t, excursions, np.ones(SHOTS))
        )
    return PhaseSeries(made, SHOT_S, contrast, 0.001)


def test_the_sines_gain_is_undone():
    """A weak fast phase on a slow one of variance v reads <cos^2> / <cos>^2 = cosh(v) too high."""
    slow = np.random.default_rng(1).normal(0, np.sqrt(0.8), 400_000)
    gain = np.mean(np.cos(slow) ** 2) / np.mean(np.cos(slow)) ** 2
    read = np.array([9.0, 1e-3 * gain, 1e-3 * gain])
    assert straightened(read, 0.1, 0.8)[1:] == approx([1e-3] * 2, rel=0.005)
    assert straightened(np.full(3, 1e-3), 0.1, 0.8) == approx([1e-3] * 3)


def test_a_series_reads_fast_noise_at_its_level_on_top_of_a_strong_slow_phase():
    """A slow variance of 0.7 rad^2 would raise the fast noise by cosh(0.7) = 1.26."""
    f_hz, rng = np.fft.rfftfreq(SHOTS, SPACING_S), np.random.default_rng(1)
    psd = np.select([(f_hz > 1) & (f_hz < 8), f_hz > 20], [0.7 / 7, 0.1 / 80])
    amplitudes = rng.normal(size=(200, len(f_hz), 2)) @ [1, 1j] * np.sqrt(psd * f_hz[1])
    sines = np.sin(np.fft.irfft(amplitudes) * SHOTS / 2)
    contrast = (1 - 2 * np.mean(sines**2)) ** 0.25  # <cos 2 phi> = C^4 for a Gaussian phase
    times_s = SPACING_S * np.arange(SHOTS)
    blocks = [
        PhaseBlock(5.0 * n, 5.0, 0.0, times_s, sine / contrast, np.ones(SHOTS))
        for n, sine in enumerate(sines)
    ]
    readings, _ = series_readings(PhaseSeries(blocks, SHOT_S, contrast, 0), np.array([40.0, 80.0]))
    # The band has 200 bins in each of 200 blocks, and the squares that are put back scatter too.
    error = np.hypot(200**-1, 0.01)
    assert readings.values * (2 * np.pi * SHOT_S) ** 2 == approx([0.1 / 80], rel=SIGMAS * error)


def test_a_series_reads_a_band_of_phase_noise_at_its_level():
    def phase(rng, times_s):
        f_hz = np.arange(2, 32, 0.2)  # 0.4 rad^2 in all, and so 0.0133 rad^2/Hz
        amplitudes = rng.normal(0, np.sqrt(0.4 / len(f_hz)), (len(f_hz), 2)) @ [1, 1j]
        return (np.exp(2j * np.pi * np.outer(times_s, f_hz)) @ amplitudes).real

    readings, lines = series_readings(
        series_of(phase, projection=1.0), np.array([4, 8, 16, 28, 40, 70, 300.0])
    )
    # Shots at random times spread some of the noise over every band, as the filters must say.
    true = (
        readings.filters.between(np.array([2.0, 32]))[:, 0] * 0.4 / 30 / (2 * np.pi * SHOT_S) ** 2
    )
    assert readings.filters.bands_hz == approx(bands_of(np.array([4, 8, 16, 28, 40, 70])))
    assert np.all(np.abs(readings.values - true) < SIGMAS * readings.errors) and not lines
    assert np.all(readings.errors < 0.12 * true[0]) and not any(readings.flags)
    assert readings.filters.between(np.array([8.0, 16.0]))[1] == approx(1, abs=16 * SPACING_S)


@pytest.mark.parametrize(("f_hz", "amplitude_rad"), [(37.3, 0.3), (171.0, 1.0)])
def test_a_series_sizes_a_tone_and_leaves_nothing_of_it_in_the_bands(f_hz, amplitude_rad):
    series = series_of(lambda _, t: amplitude_rad * np.sin(2 * np.pi * f_hz * t), 20, 1.0)
    readings, (line,) = series_readings(series, np.array([8.0, 16, 32, 64]))
    rms_hz = amplitude_rad / np.sqrt(2) / (2 * np.pi * SHOT_S * np.sinc(f_hz * SHOT_S))
    assert line.frequency_hz == approx(f_hz, abs=SIGMAS * line.frequency_error_hz)
    assert line.rms_hz == approx(rms_hz, abs=SIGMAS * line.rms_error_hz)
    assert line.rms_error_hz < 0.05 * rms_hz and line.frequency_error_hz < 0.05
    assert np.all(np.abs(readings.values) < SIGMAS * readings.errors)
    assert not readings.line_filters.of_line(20.0)[0].any()


def test_a_peak_of_the_sine_is_turned_back_into_its_phase():
    series, read = PhaseSeries([], SHOT_S, 0.8, 0.0), 2 * j1(1.2) / j0(1.2)
    line = PhasePeak(1 / (4 * SHOT_S), read**2 / 2, 0.03).line(series, 0.2)
    assert line.rms_hz == approx(1.2 / np.sqrt(2) / (2 * np.pi * SHOT_S * np.sinc(0.25)), rel=1e-3)
    assert (line.rms_error_hz / line.rms_hz, line.frequency_error_hz) == approx((0.025, 0.022))


def test_a_faint_series_is_saturated_and_slips_saturate_only_the_slow_bands():
    series, edges_hz = series_of(lambda _, t: 0.3 * np.sin(200 * t), 20, 1.0), np.array([0.1, 2, 8])
    readings, lines = series_readings(replace(series, contrast=0.45), edges_hz)
    assert readings.flags == [{"saturated"}] * 2 and not lines
    jumping = [replace(block, phase_rad=2.5 * (n > 9)) for n, block in enumerate(series.blocks)]
    assert series_readings(replace(series, blocks=jumping), edges_hz)[0].flags == [
        {"saturated"},
        set(),
    ]


def even_series(phase_rad, starts_s):
    """Shots at even times, which read `phase_rad(t)` with no projection noise."""
    times_s, blocks = SPACING_S * (np.arange(SHOTS) + 0.5), []
    for start_s in starts_s:
        phases = phase_rad(start_s + times_s)
        excursions, ones = phases - phases.mean(), np.ones(SHOTS)
        blocks.append(PhaseBlock(start_s, 5.0, phases.mean(), times_s, excursions, ones))
    return PhaseSeries(blocks, SHOT_S, 1.0, 0.0)


@pytest.mark.parametrize("f_hz", [0.04, 0.15, 0.6])
@pytest.mark.parametrize("starts_s", [5.0 * np.arange(60), 5.0 * np.r_[0:60, 70:130]])
def test_a_slow_phase_lands_in_its_band_whether_it_shows_between_blocks_or_within(f_hz, starts_s):
    series = even_series(lambda t: 0.01 * np.sin(2 * np.pi * f_hz * t), starts_s)
    edges_hz = np.array([0.004, 0.02, 0.08, 0.3, 1.1])
    readings, _ = series_readings(series, edges_hz)
    # The lowest band takes 2.5 periods of 250 s, and the longest stretch has 300 s.
    assert readings.filters.bands_hz == approx(bands_of(edges_hz[1:]))
    powers = readings.values * np.diff(edges_hz[1:]) * (2 * np.pi * SHOT_S) ** 2
    true = np.histogram([f_hz], edges_hz[1:])[0]
    assert powers / (0.01**2 / 2) == approx(true, abs=0.02)


def test_a_slow_bands_filter_is_its_box_softened_by_the_tapers_with_aliases_at_the_rate_of_shots():
    series = even_series(np.zeros_like, 5.0 * np.arange(60))
    filters = series_readings(series, np.array([0.1, 0.2]))[0].filters
    spread_hz = 0.75 * 2 / 300  # three tapers of NW = 2 fill three quarters of their band
    f_hz = np.array([0.1 - spread_hz, 0.1, 0.15, 0.2 + spread_hz, 100])
    assert filters.below(f_hz)[0] == approx([0, spread_hz / 4 / 0.1, 0.5, 1, 1], abs=0.002)
    # Noise on both sides of 200 Hz is folded into it, less what a shot of 2 ms averages away.
    folded = filters.between(np.array([190.0, 210]))[0]
    assert folded == approx(2 * np.sinc(200 * SHOT_S) ** 2, rel=0.1)


def test_an_error_of_the_contrast_moves_all_bands_alike():
    """The squares that are put back are 2 dt sinh(v), where v = -2 ln C."""
    series = replace(series_of(lambda _, t: 0 * t, 4, 1.5), contrast=0.8)
    exact, vague = (
        series_readings(replace(series, contrast_error=error), np.array([10.0, 20, 40]))[0]
        for error in (0, 0.01)
    )
    put_back = [2 * SPACING_S * np.sinh(-2 * np.log(c)) for c in (0.795, 0.805)]
    common = np.ptp(put_back) / (2 * np.pi * SHOT_S) ** 2
    assert vague.covariance - exact.covariance == approx(np.full((2, 2), common**2), rel=0.002)


def test_the_pedestal_that_slow_phase_gives_a_line_is_an_error_of_its_band():
    """A phase of variance v spreads v^2 / 4 of a line's power round it."""
    series = series_of(lambda _, t: 0.9 * np.sin(2 * np.pi * 37.3 * t), 20, 1.0)
    readings, _ = series_readings(series, np.array([30.0, 34, 38]))
    power = (2 * j1(0.9) / j0(0.9)) ** 2 / 2
    pedestal = power * (2 * np.log(j0(0.9))) ** 2 / 4 / 4 / (2 * np.pi * SHOT_S) ** 2
    assert np.sqrt(np.diff(np.diag(readings.covariance))) == approx(pedestal, rel=0.1)


STEP_HZ, BINS = 0.2, 3001


def peaks_in(heights, aliases=()):
    """Search a floor of 1 with lines of these heights. Each alias has a shift and a share."""
    window, psd = np.zeros(BINS), np.zeros(BINS)
    for shift_hz, share in [(0, 1), *aliases]:
        window[round(shift_hz / STEP_HZ)] = share / STEP_HZ
    for f_hz, height in heights.items():
        psd[round(f_hz / STEP_HZ)] = height * STEP_HZ
    blocks = BlockPeriodogram(STEP_HZ, psd, 1.0, window)
    blocks = replace(blocks, psd=blocks.aliased(psd))
    left, peaks = without_lines(blocks, even_series(np.zeros_like, 5.0 * np.arange(10)))
    return left, {round(peak.frequency_hz, 1): peak for peak in peaks}


def test_a_line_shows_on_both_sides_of_each_peak_of_the_window():
    window = np.zeros(BINS)
    window[[0, 1000]] = 5, 2
    blocks = BlockPeriodogram(STEP_HZ, window, 0, window)
    read = blocks.aliased(3.0 * (np.arange(BINS) == 100))
    assert np.flatnonzero(read > 1e-9).tolist() == [100, 900, 1100]
    assert read[[100, 900, 1100]] == approx([15, 6, 6])
    assert blocks.aliased(3.0 * (np.arange(BINS) == 0))[[0, 1000]] == approx([30, 12])


def test_a_line_is_taken_out_with_its_aliases_and_has_the_error_of_its_noise():
    left, peaks = peaks_in({130: 20}, [(200, 0.5)])
    assert list(peaks) == [130] and np.abs(left).max() < 0.1
    assert peaks[130].variance_rad2 == approx(20 * STEP_HZ, rel=0.01)
    # Nine bins of noise, and their beat with the line, over ten blocks.
    assert peaks[130].relative_error == approx(np.sqrt((9 + 2 * 20) / 10) / 20, rel=0.02)


@pytest.mark.parametrize(
    ("fundamental_hz", "weak_hz", "is_found"),
    [(50, 350, True), (60, 180, True), (50, 400, False), (50, 170, False), (55, 165, False)],
)
def test_a_weak_line_counts_only_at_a_low_harmonic_of_the_mains(fundamental_hz, weak_hz, is_found):
    """Chance lifts a mean of 30 values by 0.8 once in 1e4, and by 1.4 once in 1e8."""
    _, peaks = peaks_in({fundamental_hz: 4, weak_hz: 1.1})
    assert sorted(peaks) == [fundamental_hz, weak_hz][: 1 + is_found]


def test_the_slowest_bins_and_their_aliases_and_the_skirts_of_a_line_are_no_lines():
    assert not peaks_in({1.6: 50}, [(200, 0.5)])[1]
    assert list(peaks_in({130: 4, 131.4: 3})[1]) == [130]


def test_an_alias_that_stands_somewhat_too_tall_is_no_further_line():
    assert list(peaks_in({130: 10, 70: 3}, [(200, 0.4)])[1]) == [130]

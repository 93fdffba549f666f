"""The lines that the fit finds in synthetic readings, with their errors and flags."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from rigctl.analysis.fit.continuum import power_laws
from rigctl.analysis.fit.spectrum_fit import fit
from rigctl.analysis.lines import SpectralLine
from rigctl.analysis.readings.readings import Law, coherence_left, swept_law_error
from tests.helpers import SIGMAS
from tests.rigctl.analysis.fit.synthetic import (
    TONE_LAWS,
    bands_of,
    boxes,
    fitted,
    line_means,
    train_points,
    train_signal,
)

BANDS = bands_of(np.arange(1000.0, 5001, 100))
EDGES_HZ = [1000, 2000, 5000]


@pytest.mark.parametrize("law", TONE_LAWS)
def test_each_law_of_a_tone_has_its_slope_and_begins_as_gaussian_noise_does(law):
    signals, laws = np.array([0, 0.4, 3.0]), np.full(3, law)
    left, slopes = coherence_left(laws, signals, True)
    assert left == approx(TONE_LAWS[law](signals)) and slopes[0] == approx(-2)
    assert slopes == approx((TONE_LAWS[law](signals + 1e-7) - left) / 1e-7, rel=1e-4)
    gaussian = np.exp(-2 * signals)
    assert np.array(coherence_left(laws, signals, False)) == approx(np.outer([1, -2], gaussian))


def test_the_error_of_a_swept_locks_law_is_its_difference_from_a_fixed_locks():
    difference = TONE_LAWS[Law.SWEPT_LOCK](0.02) - TONE_LAWS[Law.LOCK](0.02)
    assert swept_law_error(np.array([0.02, 9])) == approx([difference, 0.5], rel=0.02)


def test_a_line_within_one_box_has_that_boxs_error_and_may_lie_anywhere_in_it():
    _, estimate = fitted([boxes(BANDS, 1 + line_means(BANDS, 2450, 20), 0.2)], EDGES_HZ)
    (line,) = estimate.lines
    assert (line.frequency_hz, line.rms_hz) == approx((2450, 20), rel=0.01)
    assert 0.5 < line.frequency_error_hz / (100 / np.sqrt(12)) < 1.1
    assert 1 < line.rms_error_hz / (0.2 * 100 / (2 * 20)) < 2  # its wings may reach two more boxes
    assert estimate.psd == approx([1, 1], rel=0.01) and not line.flags and not line.is_tone


@pytest.mark.parametrize(("sigmas", "found", "candidates"), [(2, 0, 0), (3.6, 0, 1), (4.6, 1, 0)])
def test_a_line_must_beat_the_chance_of_all_the_places_tried(sigmas, found, candidates):
    """Three tries for each of 40 readings put the threshold at 4.06 errors."""
    values = 1 + 0.1 * sigmas * (np.arange(40) == 14)
    _, estimate = fitted([boxes(BANDS, values, 0.1)], EDGES_HZ)
    assert (len(estimate.lines), len(estimate.candidates)) == (found, candidates)
    for peak in (*estimate.lines, *estimate.candidates):
        assert peak.frequency_hz == approx(2450, abs=50)
        assert peak.variance == approx(10 * sigmas, rel=0.05)


def test_a_line_that_the_filters_resolve_gets_its_width():
    _, estimate = fitted([boxes(BANDS, 1 + line_means(BANDS, 3020, 70, 120), 0.1)], EDGES_HZ)
    (line,) = estimate.lines
    assert (line.frequency_hz, line.rms_hz, line.sigma_hz) == approx((3020, 70, 120), rel=0.005)
    # Each is the Cramer-Rao bound for a Gaussian of area A that is sampled every 100 Hz.
    bound_hz = 0.1 / 70**2 * np.sqrt(100 * np.sqrt(np.pi) * 120**3)
    assert line.frequency_error_hz == approx(2 * bound_hz, rel=0.15)
    assert line.sigma_error_hz == approx(2 * bound_hz, rel=0.25)


@pytest.mark.parametrize("law", TONE_LAWS)
def test_a_tone_is_sized_by_the_law_of_its_readings(law):
    """As Gaussian noise, it would need 1.5 to 2.3 times the variance."""
    rms_hz = np.sqrt(1000 * 0.5)
    values = [
        np.exp(-2 * gain) * TONE_LAWS[law](gain * line_means(BANDS, 2450, rms_hz))
        for gain in (0.03, 0.1)
    ]
    readings = [boxes(BANDS, v, 0.005, law, g) for v, g in zip(values, (0.03, 0.1), strict=True)]
    _, estimate = fitted(readings, EDGES_HZ)
    (line,) = estimate.lines
    assert line.rms_hz == approx(rms_hz, rel=0.01) and line.rms_error_hz < 0.05 * rms_hz
    assert not line.flags and estimate.chi_squared < 1


def test_where_noise_fits_as_well_as_a_tone_their_difference_is_an_error():
    left = TONE_LAWS[Law.LOCK](0.3)
    values = np.exp(-0.2) * np.where(np.arange(40) == 14, left, 1)
    (line,) = fitted([boxes(BANDS, values, 0.002, Law.LOCK, 0.1)], EDGES_HZ)[1].lines
    assert line.variance == approx(300, rel=0.01) and not line.is_tone
    assert line.rms_error_hz / line.rms_hz == approx(np.log(-np.log(left) / 0.6) / 4, rel=0.2)


def test_a_line_that_saturates_every_reading_says_so():
    values = np.exp(-0.2) * np.where(np.arange(40) == 14, -0.9, 1)
    (line,) = fitted([boxes(BANDS, values, 0.02, Law.SWEPT_LOCK, 0.1)], EDGES_HZ)[1].lines
    assert line.flags == ("saturated",) and "may be stronger" in line.name
    assert line.rms_error_hz >= line.rms_hz / 2 and line.frequency_error_hz > line.rms_hz / 1.5


def test_a_line_takes_the_error_of_its_filters_frequency_and_their_doubt_of_the_drive():
    values, flags = 1 + line_means(BANDS, 3020, 70, 120), [frozenset({"upper-bound"})] * 40
    (line,) = fitted([boxes(BANDS, values, 0.01, flags=flags, frequency_error=0.01)], EDGES_HZ)[
        1
    ].lines
    assert line.frequency_error_hz == approx(30.2, rel=0.01) and line.flags == ("amplitude-noise",)


def test_in_a_poor_fit_only_the_strongest_line_stands():
    values = (
        1 + line_means(BANDS, 2450, 40) + line_means(BANDS, 4150, 25) + np.tile([0.2, -0.2], 20)
    )
    _, estimate = fitted([boxes(BANDS, values, 0.1)], EDGES_HZ)
    assert [line.flags for line in estimate.lines] == [(), ("doubtful",)]


def test_lines_that_use_up_nearly_all_the_readings_are_doubtful_too():
    bands_hz = BANDS[10:18]
    values = 1 + line_means(bands_hz, 2150, 40) + line_means(bands_hz, 2550, 25)
    _, estimate = fitted([boxes(bands_hz, values, 0.1)], [2000, 2800])
    assert estimate.freedom < 4 and [line.flags for line in estimate.lines] == [(), ("doubtful",)]


def test_six_lines_do_not_hide_one_another():
    f_hz, rms_hz = 1250 + 600 * np.arange(6), [20, 16, 18, 14, 17, 13]
    values = 1 + sum(map(line_means, [BANDS] * 6, f_hz, rms_hz))
    noise = np.random.default_rng(1).normal(0, 0.1, 40)
    lines = fitted([boxes(BANDS, values + noise, 0.1)], EDGES_HZ)[1].lines
    assert [line.frequency_hz for line in lines] == approx(f_hz, abs=50)
    for line, true_hz in zip(lines, rms_hz, strict=True):
        assert line.rms_hz == approx(true_hz, abs=SIGMAS * line.rms_error_hz) and not line.flags


def trains(pulses, durations_s, tones, error=0.01, height=1.0):
    """Return the readings of pulse trains under white noise of 1 Hz^2/Hz and some tones."""
    played = [(n, t) for n in pulses for t in durations_s(n)]
    coherence = [
        height
        * np.exp(-(np.pi**2) * t)
        * np.prod([TONE_LAWS[Law.PULSES](rms**2 * train_signal(n, t, f)) for f, rms in tones])
        for n, t in played
    ]
    points = train_points(played, coherence, error)
    return [points.readings(np.ones(len(played), dtype=bool))]


def test_a_tone_that_only_harmonics_reach_is_placed_by_two_of_them():
    readings = trains([8, 16], lambda n: n / 2 / np.linspace(900, 1900, 60), [(5000, 200)])
    (line,) = fitted(readings, [900, 1900])[1].lines
    assert (line.frequency_hz, line.rms_hz) == approx((5000, 200), rel=0.005)
    assert line.is_tone and line.flags == ("harmonic",) and not line.or_at_hz


def test_a_line_that_one_train_sees_could_lie_on_any_of_its_harmonics():
    readings = trains(range(20, 42, 2), lambda n: [10e-3], [(1500, 12)])
    (line,) = fitted(readings, [1000, 2000])[1].lines
    assert line.frequency_hz == approx(1500, abs=line.frequency_error_hz)
    assert line.or_at_hz[0] == approx(4500, rel=0.01)


@pytest.mark.parametrize(("mains_hz", "names"), [(50, ["50 Hz mains, harmonic 5"]), (57, [])])
def test_a_weak_harmonic_counts_once_the_mains_has_shown(mains_hz, names):
    """The train at 250 Hz is 3.85 errors low, and a line elsewhere would need 4.06 or more."""
    known = SpectralLine(mains_hz, 0.01, 1.0, 0.1, is_tone=True)
    bands_hz = bands_of(np.arange(105.0, 906, 10))
    values = np.exp(-0.2) - 0.01 * 3.85 * (bands_hz[:, 0] == 245)
    first, *others = fitted([boxes(bands_hz, values, 0.01, Law.LOCK, 0.1)], [105, 905], [known])[
        1
    ].lines
    assert replace(first, mains=()) == known and [line.name for line in others] == names
    assert [line.frequency_error_hz for line in others] == approx([0.25] * len(names), rel=0.01)


def test_a_known_line_is_taken_out_of_the_bands_with_its_error():
    readings = [boxes(BANDS, 1 + line_means(BANDS, 1450, 20), 0.5)]
    _, estimate = fitted(readings, EDGES_HZ, [SpectralLine(1450, 0.1, 20, 0.01, is_tone=True)])
    assert estimate.psd == approx([1, 1], rel=0.005) and len(estimate.lines) == 1
    _, vague = fitted(readings, EDGES_HZ, [SpectralLine(1450, 0.1, 20, 10, is_tone=True)])
    assert vague.error[0] / estimate.error[0] == approx(np.sqrt(10 / 9), rel=0.02)


@pytest.mark.parametrize(("height", "free"), [(1.0, None), (0.998, None), (0.85, [0.85] * 2)])
def test_curves_start_below_one_only_where_that_is_plain(height, free):
    readings = trains([2, 8], lambda n: np.geomspace(1e-3, 0.2, 20), [], height=height)
    found, estimate = fitted(readings, [10, 100, 1000])
    assert found.model.free_heights == (free and approx(free, abs=0.01))
    assert estimate.psd[0] == approx(1, rel=0.05)


def test_a_lines_size_shares_the_error_of_the_continuum_beneath_it():
    """It is the Cramer-Rao bound with the other four parameters free."""
    readings = boxes(BANDS, 1 + line_means(BANDS, 3020, 30, 250), 0.1)
    (line,) = fit([readings], power_laws(readings, 1000, 5000)[:1]).lines
    f_hz = BANDS.mean(axis=1)
    shape, x = line_means(BANDS, 3020, 30, 250), (f_hz - 3020) / 250
    # These are the slopes with ln variance, frequency, width, height and exponent.
    slopes = np.array([shape, shape * x, shape * (x**2 - 1), np.ones(40), np.log(f_hz)]) / 0.1
    error = np.sqrt(np.linalg.inv(slopes @ slopes.T)[0, 0])
    assert line.rms_error_hz / line.rms_hz == approx(error / 2, rel=0.05)


def test_a_wide_filter_is_not_searched_for_harmonics_of_the_mains():
    """It could not tell one from a spur beside it."""
    known = SpectralLine(50, 0.01, 1.0, 0.1, is_tone=True)
    bands_hz = bands_of(np.arange(110.0, 4911, 60))
    values = np.exp(-0.2) - 0.01 * 3.85 * (bands_hz[:, 0] == 230)
    _, estimate = fitted([boxes(bands_hz, values, 0.01, Law.LOCK, 0.1)], [110, 4910], [known])
    assert len(estimate.lines) == 1

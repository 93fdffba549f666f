"""The bands that the fit gives, their errors and their flags, on synthetic readings."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from rigctl.analysis.lines import SpectralLine
from rigctl.analysis.readings.readings import Law
from tests.helpers import SIGMAS
from tests.rigctl.analysis.fit.synthetic import bands_of, boxes, fitted, line_means, means

EDGES_HZ = 100 * 2.0 ** np.arange(6)
OCTAVES, EIGHTHS = bands_of(EDGES_HZ), bands_of(100 * 2 ** (np.arange(41) / 8))


def psd(f_hz):
    return 600 / f_hz + 1


def test_a_band_that_one_reading_measures_has_that_value_and_that_error():
    """The smooth model neither pulls it towards its neighbours, nor keeps it above zero."""
    values = np.array([5.0, 3.3, -0.4, 1.9, 1.0])
    _, estimate = fitted([boxes(OCTAVES, values, 0.5)], EDGES_HZ)
    assert estimate.psd == approx(values, abs=0.1) and estimate.error == approx([0.5] * 5, rel=0.03)
    assert not any(estimate.flags) and not estimate.lines and not estimate.notes


@pytest.mark.parametrize("law", [Law.PULSES, Law.LOCK, Law.SWEPT_LOCK])
def test_exact_coherences_give_the_spectrum_and_the_error_of_first_order(law):
    signals = 0.1 * means(psd, EIGHTHS)
    _, estimate = fitted([boxes(EIGHTHS, np.exp(-2 * signals), 0.02, law, 0.1)], EDGES_HZ)
    true, weights = means(psd, OCTAVES), (2 * signals * np.exp(-2 * signals) / 0.02) ** 2
    assert estimate.psd == approx(true, rel=0.005) and estimate.chi_squared < 0.5
    assert estimate.error / true == approx(weights.reshape(5, 8).sum(axis=1) ** -0.5, rel=0.08)
    assert 30 < estimate.freedom < 35  # 40 readings, less five levels and up to five slopes


def test_an_error_that_all_readings_share_is_not_averaged_away():
    readings = boxes(EIGHTHS, np.full(40, 3.0), 0.1)
    readings = replace(readings, covariance=np.diag(readings.covariance) + 0.2**2)
    _, estimate = fitted([readings], EDGES_HZ)
    assert estimate.covariance == approx(0.2**2 + np.eye(5) * 0.1**2 / 8, rel=0.02)


def test_errors_are_taken_at_the_fitted_value_so_low_readings_count_no_more():
    values = np.tile([0.7, 1.3], 20)
    _, estimate = fitted([boxes(EIGHTHS, values, 0.3 * values, scatter=np.abs)], EDGES_HZ)
    assert estimate.psd.mean() == approx(1, abs=0.02)  # weights of 1 / value^2 would give 0.83
    assert estimate.error == approx([0.3 / np.sqrt(8)] * 5, rel=0.1)


@pytest.mark.slow
def test_the_errors_match_the_scatter_and_no_line_is_invented():
    rng, clean, pulls, lines = np.random.default_rng(1), np.exp(-0.2 * means(psd, EIGHTHS)), [], 0
    for _ in range(150):
        readings = boxes(EIGHTHS, rng.normal(clean, 0.04), 0.04, Law.SWEPT_LOCK, 0.1)
        _, estimate = fitted([readings], EDGES_HZ)
        pulls += list((estimate.psd - means(psd, OCTAVES)) / estimate.error)
        lines += len(estimate.lines)
    assert abs(np.mean(pulls)) < SIGMAS / np.sqrt(750)
    assert np.std(pulls) == approx(1, abs=SIGMAS / np.sqrt(1500))
    assert lines <= 4  # at 0.003 each, five would have a chance of 1e-4


@pytest.mark.parametrize(("scatter", "is_poor"), [(1.1, False), (1.5, True)])
def test_a_poor_fit_widens_the_errors_and_says_so(scatter, is_poor):
    _, good = fitted([boxes(EIGHTHS, np.full(40, 3.0), 0.1)], EDGES_HZ)
    _, estimate = fitted([boxes(EIGHTHS, 3 + scatter * np.tile([0.1, -0.1], 20), 0.1)], EDGES_HZ)
    # A slope within a band would take up a twentieth of this zigzag.
    assert 0.95 <= estimate.chi_squared / (40 * scatter**2) <= 1
    factor = np.sqrt(estimate.chi_squared / estimate.freedom) if is_poor else 1
    assert estimate.error == approx(factor * good.error, rel=0.02)
    assert [f"{factor:.2g} times as far" in note for note in estimate.notes] == [True] * is_poor


def test_the_band_that_fits_poorly_is_flagged():
    values = np.full(40, 3.0)
    values[16:24] += np.tile([0.3, -0.3], 4)
    _, estimate = fitted([boxes(EIGHTHS, values, 0.1)], EDGES_HZ)
    assert estimate.flags == ((), (), ("misfit",), (), ())


@pytest.mark.parametrize(("level", "flags"), [(1.4, ()), (1.6, ("disagreement",))])
def test_methods_that_disagree_are_flagged(level, flags):
    """Their difference has an error of 0.14."""
    other = boxes(OCTAVES[:3], np.array([1, level, 1]), 0.1, method="other")
    _, estimate = fitted([boxes(OCTAVES[:3], np.ones(3), 0.1), other], EDGES_HZ[:4])
    assert estimate.flags == ((), flags, ())


def test_readings_that_have_decayed_flag_their_band_even_if_others_in_it_live():
    gains = np.full(40, 0.1)
    gains[[9, *range(32, 40)]] = 1.0
    _, estimate = fitted(
        [boxes(EIGHTHS, np.exp(-6 * gains), 0.03, Law.SWEPT_LOCK, gains)], EDGES_HZ
    )
    assert estimate.flags == ((), ("saturated",), (), (), ("saturated",))
    assert estimate.psd[:4] == approx([3] * 4, rel=0.01) and estimate.error[4] > estimate.psd[4] / 2


def test_a_shorter_sequence_sees_past_one_that_has_decayed():
    readings = [boxes(EIGHTHS, np.full(40, np.exp(-6 * g)), 0.03, Law.LOCK, g) for g in (0.1, 1.0)]
    assert not any(fitted(readings, EDGES_HZ)[1].flags)


def test_a_band_that_nothing_reads_is_unresolved_and_one_far_below_zero_is_negative():
    _, estimate = fitted([boxes(OCTAVES[[0, 1, 3, 4]], np.array([2, 2, 2, -0.4]), 0.1)], EDGES_HZ)
    assert estimate.flags == ((), (), ("unresolved",), (), ("negative",))
    assert estimate.error[2] > 0.9 * estimate.psd[2] > 0


@pytest.mark.parametrize(("count", "flags"), [(1, ()), (2, ("drive",))])
def test_a_band_takes_the_flag_of_a_quarter_of_its_readings(count, flags):
    raised = [frozenset({"drive"} if 8 <= n < 8 + count else ()) for n in range(40)]
    _, estimate = fitted([boxes(EIGHTHS, np.ones(40), 0.1, flags=raised)], EDGES_HZ)
    assert estimate.flags == ((), flags, (), (), ())


def test_a_broad_bump_stays_in_the_bands():
    values, true = (1 + line_means(bands, 560, 60, 50) for bands in (EIGHTHS, OCTAVES))
    found, estimate = fitted([boxes(EIGHTHS, values, 0.05)], EDGES_HZ)
    assert len(found.lines) == 1 and not estimate.lines
    assert estimate.psd == approx(true, rel=0.01) and np.all(estimate.error < 0.05)


def test_a_band_in_which_a_line_saturates_every_reading_is_flagged():
    """The continuum alone would leave them alive."""
    signals = 0.1 * (1 + line_means(OCTAVES, 560, 120))
    readings = boxes(OCTAVES, np.exp(-2 * signals), 0.01, Law.PULSES, 0.1)
    _, estimate = fitted([readings], EDGES_HZ, [SpectralLine(560, 1, 120, 1)])
    assert estimate.flags == ((), (), ("saturated",), (), ())

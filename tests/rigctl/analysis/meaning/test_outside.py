"""A table from elsewhere as an estimate, and its peaks."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from rigctl.analysis.meaning.outside import as_estimate, peaks_of
from rigctl.model.rig import load_rig
from rigctl.tables.spectra import Outside


def table(f_hz, psd, quantity="dephasing", **more):
    return Outside(Path("a.csv"), quantity, np.array(f_hz, float), np.array(psd, float), (), **more)


def estimate_of(*arguments, **more):
    return as_estimate([table(*arguments, **more)], load_rig("sim"))


def test_rows_meet_halfway_on_a_log_scale_and_repeated_ones_are_averaged():
    errors = np.array([9, 1, 0.6, 0.8, 2])
    estimate = estimate_of([0, 1, 100, 100, 1e4], [99, 8, 2, 4, 1], error=errors)
    assert estimate.bands_hz == approx(np.array([[1, 10], [10, 1e3], [1e3, 1e4]]))
    assert estimate.psd == approx([8, 3, 1]) and estimate.error == approx([1, 0.5, 2])


def test_a_long_table_keeps_its_power_and_its_errors_and_lists_a_line_at_its_frequency():
    f_hz, psd = np.arange(1000.0, 21_000, 2), np.ones(10_000)
    psd[f_hz == 17_002] = 1e6
    estimate = estimate_of(f_hz, psd, error=np.full(10_000, 0.1))
    widths_hz, tallest = np.ptp(estimate.bands_hz, axis=1), estimate.psd.argmax()
    assert len(estimate.points) < 600
    assert estimate.psd @ widths_hz == approx(2 * psd.sum(), rel=1e-5)
    assert estimate.points[tallest].frequency_hz == approx(17_002, abs=0.01)
    assert estimate.error[1:-1] == approx(0.1 / np.sqrt(widths_hz[1:-1] / 2), rel=1e-4)


def test_its_own_bands_flags_and_stages_are_kept():
    bands_hz, flags = np.array([[1.0, 3], [2, 9]]), (("drive", "unknown word"), ())
    estimate = estimate_of([2, 5], [1, 1], bands_hz=bands_hz, flags=flags, stages=(1, 2))
    assert estimate.bands_hz == approx(bands_hz) and estimate.flags == (("drive",), ())
    assert [point.stage for point in estimate.points] == [1, 2] and estimate.detail is None


def test_too_many_bands_are_merged_and_keep_their_power():
    f_hz = np.arange(1000.0, 3000, 2)
    estimate = estimate_of(f_hz, np.ones(1000), bands_hz=f_hz[:, None] + [-1, 1])
    assert len(estimate.points) < 600 and estimate.psd == approx(np.ones(len(estimate.psd)))


def test_between_its_rows_it_is_a_power_law_whose_error_goes_over_from_one_row_to_the_next():
    detail = estimate_of([10, 1000], [100, 0.01], error=np.array([3.0, 4.0])).detail
    assert detail.psd == approx(1e4 / detail.f_hz**2, rel=1e-4)
    along = np.log(detail.f_hz / 10) / np.log(100)
    assert np.diag(detail.covariance) == approx((3 * (1 - along)) ** 2 + (4 * along) ** 2)


@pytest.mark.parametrize(
    ("f_hz", "psd", "quantity"),
    [([1, 2], [1, -1], "dephasing"), ([1, 2], [1, 1], "amplitude"), ([1], [1], "dephasing")],
)
def test_only_a_positive_dephasing_spectrum_of_several_rows_is_such_a_curve(f_hz, psd, quantity):
    assert estimate_of(f_hz, psd, quantity).detail is None


@pytest.mark.parametrize(("height", "is_listed"), [(4.5, False), (5.5, True)])
def test_a_peak_is_listed_once_it_is_five_times_the_level_around_it(height, is_listed):
    f_hz, psd = np.arange(100.0, 300, 2), np.full(100, 3.0)
    psd[40] *= height
    peaks = [(180, np.sqrt(2 * 3 * (height - 1)))] * is_listed
    assert np.ravel(peaks_of(table(f_hz, psd))) == approx(np.ravel(peaks), rel=0.02)


@pytest.mark.slow
def test_all_ten_peaks_are_listed_by_frequency_and_a_short_table_has_none():
    f_hz, psd = np.arange(100.0, 500, 2), np.ones(200)
    psd[10::20] = 100 * np.array([1, 5, 9, 7, 3, 2, 8, 6, 4, 10])
    assert [f for f, _ in peaks_of(table(f_hz, psd))] == approx(f_hz[10::20], abs=1)
    assert not peaks_of(table(f_hz[:29], psd[:29]))

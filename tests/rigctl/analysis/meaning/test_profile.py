"""Which points of an estimate make the curve that predictions use."""

import numpy as np
import pytest
from pytest import approx

from rigctl.analysis.estimate import Detail, Estimate, Point
from rigctl.analysis.lines import SpectralLine
from rigctl.analysis.meaning.profile import in_bands, profile
from rigctl.errors import InputError


def estimate_of(*rows, quantity="dephasing", **more):
    """Each row has a stage, a frequency, a half-width, a PSD, its error, and then any flags."""
    points = [Point(quantity, n, f, (max(f - half, 0), f + half)) for n, f, half, *_ in rows]
    psd, errors = np.array([row[3:5] for row in rows], dtype=float).T
    flags = tuple(row[5:] for row in rows)
    return Estimate(None, "eigen", points, psd, np.diag(errors**2), flags, **more)


def test_equal_frequencies_are_averaged_and_cover_both_their_bands():
    rows = (1, 500, 100, 2, 0.3), (2, 500, 110, 4, 0.4), (1, 300, 100, 7, 1)
    curve = profile(estimate_of(*rows), "dephasing")
    assert curve.f_hz.tolist() == [300, 500] and curve.psd == approx([7, 3])
    assert curve.covariance == approx(np.diag([1, 0.25**2]))
    assert curve.bands_hz.tolist() == [[200, 400], [390, 610]] and curve.top_hz == 610


@pytest.mark.parametrize(
    ("finer", "kept_hz"),
    [
        ((2, 530, 50), [530, 900]),
        ((2, 470, 50), [470, 900]),
        ((2, 560, 50), [500, 560, 900]),  # it does not reach the coarse point
        ((2, 530, 90), [500, 530, 900]),  # it is hardly finer
        ((1, 530, 50), [500, 530, 900]),  # it belongs to the same stage
    ],
)
def test_a_point_that_a_finer_stage_covers_is_left_out(finer, kept_hz):
    rows = (1, 500, 100, 2, 0.1), (1, 900, 100, 2, 0.1), (*finer, 9, 0.1)
    assert profile(estimate_of(*rows), "dephasing").f_hz.tolist() == kept_hz


def test_a_band_that_reaches_zero_has_not_measured_its_lowest_quarter():
    curve = profile(estimate_of((1, 0, 400, 2, 0.1), (1, 500, 450, 2, 0.1)), "dephasing")
    assert curve.bands_hz.tolist() == [[100, 400], [50, 950]]


@pytest.mark.parametrize(
    ("psd", "error", "flag", "counts"),
    [
        (10.7, 0.3, "saturated", True),  # by two errors
        (10.5, 0.3, "saturated", False),
        (12.1, 50, "bursts", True),  # by a fifth, since its error says nothing
        (11.9, 50, "bursts", False),
        (99, 0.3, "drive", False),  # which may read high too
    ],
)
def test_a_flagged_point_counts_only_as_a_lower_bound_above_the_rest(psd, error, flag, counts):
    rows = (1, 200, 50, 8, 0.1), (1, 300, 50, psd, error, flag), (1, 400, 50, 12, 0.1)
    curve = profile(estimate_of(*rows), "dephasing")
    assert curve.at(300) == approx(psd if counts else 10)
    assert curve.flagged_hz.tolist() == [[250, 350]] and len(curve.bounds_hz) == counts


def test_with_no_sound_point_there_are_only_bounds_or_nothing():
    assert profile(estimate_of((1, 200, 50, 8, 1, "saturated")), "dephasing").psd == approx([8])
    with pytest.raises(InputError, match="every point of the dephasing spectrum is flagged"):
        profile(estimate_of((1, 200, 50, 8, 1, "drive")), "dephasing")
    with pytest.raises(InputError, match="no estimate of the amplitude"):
        profile(estimate_of((1, 200, 50, 8, 1)), "amplitude")


@pytest.mark.parametrize(("whole", "cells"), [(False, [1, 2]), (True, [0, 1, 2, 3])])
def test_the_detail_of_sound_bands_and_the_lines_belong_to_the_dephasing_alone(whole, cells):
    detail = Detail(np.array([100.0, 180, 220, 300]), np.arange(4.0), np.diag([5, 6, 7, 8]), whole)
    rows = (1, 200, 50, 9, 1), (1, 300, 50, 9, 1, "drive")
    more = {"detail": detail, "lines": (SpectralLine(50, 0, 1, 0),)}
    curve = profile(estimate_of(*rows, **more), "dephasing")
    assert curve.psd == approx(cells) and np.diag(curve.covariance) == approx(np.add(cells, 5))
    assert curve.lines == more["lines"] and curve.span_hz == (150, 250)
    amplitude = profile(estimate_of(*rows, quantity="amplitude", **more), "amplitude")
    assert amplitude.psd == approx([9]) and not amplitude.lines


def test_the_weights_follow_the_straight_lines_between_the_points():
    curve = profile(estimate_of((1, 100, 50, 1, 1), (1, 200, 50, 3, 1)), "dephasing")
    assert curve.weights(np.array([10, 125, 900]), np.array([1, 20, 300])) == approx([16, 305])
    bands_hz = np.array([[5, 9], [1, 3], [2, 4]])
    assert in_bands(bands_hz, np.array([0.5, 2.5, 3.5, 4.5, 6, 10])).tolist() == [0, 1, 1, 0, 1, 0]

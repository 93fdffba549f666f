"""Tables of filters, against closed forms."""

import numpy as np
import pytest
from pytest import approx
from scipy.special import ndtr

from rigctl.analysis.filters import Filters, FilterTable, edges_from_zero
from rigctl.analysis.readings.readings import pulse_bands_hz
from tests.rigctl.analysis.fit.synthetic import train_points, train_signal

TRAINS = [(0, 1e-3), (1, 2e-3), (8, 1e-3), (8, 3e-3)]
FILTERS = train_points(TRAINS, np.ones(4), 0.1).filters


def test_a_whole_filter_has_the_area_of_parsevals_theorem():
    whole = FILTERS.below(np.array([-5.0, 0, np.inf]))
    assert whole == approx(np.outer([t for _, t in TRAINS], [0, 0, np.pi**2 / 2]), rel=1e-4)


def test_beyond_its_table_a_filter_falls_as_one_over_f_squared():
    table = FilterTable.of(lambda f: 0 * f + 2, np.array([1.0, 3.0, 4.0]), whole=10)
    filters = Filters.of([table], np.array([1.0, 4.0]), np.ones(1))
    assert filters.below(np.array([0.5, 2, 4, 8, 16]))[0] == approx([0, 2, 6, 8, 9])


def test_slow_noise_is_not_overrated_within_the_first_step():
    """An echo's filter begins as f^2, so its integral begins as f^3."""
    below = FILTERS.below(np.array([0.1, 1.0]))[1]
    assert below == approx(train_signal(1, 2e-3, [0.1, 1.0]) * [0.1, 1.0] / 3, rel=0.02)
    assert edges_from_zero(2.0, 10)[[0, -3, -2, -1]] == approx([0, 16, 18, 20])


@pytest.mark.parametrize(("f_hz", "sigma_hz"), [(4e3, 0), (1300, 0), (3900, 200), (12e3, 50)])
def test_a_line_gives_the_filter_averaged_over_its_shape(f_hz, sigma_hz):
    z = np.linspace(-5, 5, 401)
    shape = np.exp(-(z**2) / 2)
    true = [
        np.average(train_signal(*train, f_hz + sigma_hz * z), weights=shape) for train in TRAINS
    ]
    assert FILTERS.of_line(f_hz, sigma_hz)[0] == approx(true, abs=0.02 * max(true))


def test_a_line_in_a_box_and_its_slopes_are_exact():
    bands_hz = np.array([[90.0, 99.0], [99.0, 105.0], [125.0, 128.0]])

    def share(f_hz, sigma_hz):
        sigmas_hz = np.hypot(sigma_hz, np.diff(bands_hz) / 30)
        return (np.diff(ndtr((bands_hz - f_hz) / sigmas_hz)) / np.diff(bands_hz))[:, 0]

    here, step = share(100, 5), np.exp(1e-6)
    slopes = [(share(100 * step, 5) - here) / 1e-6, (share(100, 5 * step) - here) / 1e-6]
    assert Filters.boxes(bands_hz).of_line(100, 5) == approx(np.array([here, *slopes]), rel=1e-3)


def test_joined_and_chosen_filters_are_still_the_same():
    box, f_hz = Filters.boxes(np.array([[100.0, 300.0]])), np.array([150.0, 4e3])
    both = Filters.joined([box, FILTERS, box])
    assert both.below(f_hz) == approx(np.vstack([[0.25, 1], FILTERS.below(f_hz), [0.25, 1]]))
    assert both[np.arange(6) == 3].between(f_hz)[0] == approx(FILTERS.between(f_hz)[2])


@pytest.mark.parametrize("pulses", [0, 1, 2, 8, 33])
def test_a_trains_band_is_where_its_filter_is_above_half_height(pulses):
    f_hz = np.linspace(1e-3, pulses / 2 + 1.5, 4000) / 2
    heights = train_signal(pulses, 2.0, f_hz)
    above_hz = f_hz[heights > heights.max() / 2]
    (band_hz,) = pulse_bands_hz(np.array([pulses / 4]), np.array([2.0]))
    assert band_hz == approx(above_hz[[0, -1]], abs=0.2 / 2)  # a fifth of a lobe

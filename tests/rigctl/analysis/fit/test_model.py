"""The fit's parts one at a time: its model, its choice of a continuum, and its scan for lines."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from rigctl.analysis.filters import Filters
from rigctl.analysis.fit.continuum import power_laws, smooth_curves
from rigctl.analysis.fit.line_finder import _scan_edges_hz, _sized, free_line
from rigctl.analysis.fit.selection import _without_weak_lines
from rigctl.analysis.fit.spectrum_fit import fit
from rigctl.analysis.lines import SpectralLine
from rigctl.analysis.readings.readings import Law, swept_law_error
from tests.rigctl.analysis.fit.synthetic import TONE_LAWS, bands_of, boxes, fitted, line_means

BANDS = bands_of(np.arange(1000.0, 5001, 100))
EDGES_HZ = np.array([1000.0, 2000, 5000])
ZIGZAG = np.tile([1, -1], 20)


def power_law_model(readings):
    return fit([readings], power_laws(readings, 1000, 5000)).stated.model


def test_a_power_law_takes_two_degrees_of_freedom_and_its_misfit_is_the_reduced_chi_squared():
    model = power_law_model(boxes(BANDS, 1 + 0.2 * ZIGZAG, 0.1))
    assert model.freedom == approx(38, abs=0.01)
    assert model.misfit == approx(40 * 2**2 / 38, rel=0.01)


def test_an_error_that_is_a_factor_makes_twice_too_much_as_bad_as_half():
    values = np.array([2.0, 8.0])
    readings = boxes(BANDS[:2], values, 0.1 * values, Law.LOGARITHMIC)
    misses, rates = power_law_model(readings).problem.misses(np.array([4.0, 4.0]))
    assert misses / values == approx([-np.log(2), np.log(2)]) and rates == approx([0.5, 2])


@pytest.mark.parametrize("law", [Law.LOCK, Law.SWEPT_LOCK])
def test_only_a_swept_lock_on_a_tone_has_the_error_of_its_law(law):
    signals, tone = 0.1 * line_means(BANDS, 2450, 20), SpectralLine(2450, 0.1, 20, 0.01, 0, 0, True)
    readings = boxes(BANDS, np.exp(-1) * TONE_LAWS[law](signals), 0.002, law, 0.1)
    errors = fitted([readings], EDGES_HZ, [tone])[0].model.weights.errors
    of_law = (law == Law.SWEPT_LOCK) * np.exp(-1) * swept_law_error(signals)
    assert errors == approx(np.hypot(0.002, of_law), rel=0.01)


def test_a_continuum_reaches_five_octaves_beyond_the_readings_in_cells_of_a_twelfth():
    readings = boxes(BANDS, np.full(40, 3.0), 0.1)
    continuum = smooth_curves([readings], EDGES_HZ)[0]
    octaves = np.log2(continuum.edges_hz[1:-1])
    assert 2 ** octaves[0] == approx(readings.filters.lobes_hz.min() / 32)
    assert 5 <= octaves[-1] - np.log2(5000) < 6
    assert np.diff(octaves).max() == approx(1 / 12, rel=0.02)
    # Before the fit it is 1 / f, through the readings' level in the middle of their bands.
    middle = np.abs(continuum.f_hz - np.sqrt(1000 * 5000)).argmin()
    assert continuum.parts(continuum.mean)[0, middle] == approx(3, rel=0.05)


@pytest.mark.parametrize(("ripple", "choices"), [(0, {0}), (0.6, {2, 3})])
def test_the_continuum_is_only_as_supple_as_the_readings_ask(ripple, choices):
    bands_hz = bands_of(100 * 2 ** (np.arange(41) / 4))
    values = np.exp(ripple * np.sin(np.arange(40) * np.pi / 4) + 0.02 * ZIGZAG)
    readings = [boxes(bands_hz, values, 0.03 * values)]
    continua = smooth_curves(readings, np.array([100.0, 102400]))
    assert continua.index(fit(readings, continua).model.continuum) in choices


@pytest.mark.parametrize(("error", "flags"), [(0.035, ()), (0.045, ("saturated",))])
def test_a_coherence_under_three_errors_is_a_mere_bound(error, flags):
    readings = boxes(BANDS, np.full(40, 0.12), error, Law.LOCK, 0.1)
    assert fitted([readings], EDGES_HZ)[1].flags == (flags, flags)


@pytest.mark.parametrize("guess", [0.01, 0.3, 2])
def test_a_line_starts_near_its_size_however_poor_the_first_guess(guess):
    values = np.exp(-0.2 * (1 + line_means(BANDS, 2450, 20)))
    model = fitted([boxes(BANDS, values, 0.01, Law.LOCK, 0.1)], EDGES_HZ)[0].model
    start = _sized(model.without_line(0), free_line(2450, guess * 400, 1.0))
    assert 1 / 1.25 < start.lines[0, 1] / 400 < 1.25


@pytest.mark.parametrize(("scatter", "stays"), [(0, True), (2, False)])
def test_in_a_poor_fit_a_line_must_gain_that_much_more(scatter, stays):
    """The line is 6 errors high, and a good fit asks for 4.06."""
    values = np.where(np.arange(40) == 14, 1.6, 1 + 0.1 * scatter * ZIGZAG)
    model = power_law_model(boxes(BANDS, np.ones(40), 0.1))
    model = replace(model, problem=power_law_model(boxes(BANDS, values, 0.1)).problem)
    model = model.with_line(free_line(2450, 60, 1.0)).fitted()
    assert len(_without_weak_lines(model).priors) == stays


def test_the_scan_steps_by_a_third_of_the_sharpest_edge():
    filters = replace(Filters.boxes(BANDS), lobes_hz=np.full(40, 9.0))
    assert np.diff(_scan_edges_hz(filters)) == approx(np.sqrt(100 * 9) / 3, rel=0.01)

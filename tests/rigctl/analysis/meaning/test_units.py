"""A dephasing spectrum as phase noise and as field noise."""

import numpy as np
from pytest import approx

from rigctl.analysis.estimate import Estimate, Point
from rigctl.analysis.meaning.units import as_field_noise, as_phase_noise

# A sound point, one that is consistent with zero, one at 0 Hz, and one that holds nothing.
POINTS = [Point("dephasing", 1, f_hz, (f_hz, f_hz + 1)) for f_hz in (1e3, 1e4, 0, 5)]
PSD, ERRORS = np.array([200, -1, 9, 0]), np.array([10, 1, 0, 0])
ESTIMATE = Estimate(None, "eigen", POINTS, PSD, np.diag(ERRORS**2), (("drive",), (), (), ()))


def test_phase_noise_is_the_psd_over_twice_the_frequency_squared_at_its_carrier():
    sound, limit = as_phase_noise(ESTIMATE, 10e9, 100e6)
    assert (sound["value"], sound["error"]) == approx((-80, 0.217), abs=1e-3)  # 5 % in decibels
    assert (sound["upper_limit"], sound["flags"], sound["unit"]) == (False, "drive", "dBc/Hz")
    assert limit["upper_limit"] and limit["value"] == approx(-120) and np.isnan(limit["error"])


def test_field_noise_is_the_root_of_the_psd_over_the_sensitivity():
    sound, limit, static = as_field_noise(ESTIMATE, 2.0)
    assert (sound["value"], sound["error"]) == approx((np.sqrt(50), 0.025 * np.sqrt(50)))
    assert (limit["value"], static["value"]) == approx((np.sqrt(0.5), 1.5))

"""The factors between a lab's units of noise and a one-sided PSD in SI."""

import numpy as np
import pytest
from pytest import approx

from rigctl.tables.noise_units import noise_unit


@pytest.mark.parametrize(
    ("unit", "psd"),
    [
        ("V/sqrt(Hz)", 9),
        ("Vpk/sqrt(Hz)", 9 / 2),  # a sine's mean square is half the square of its peak
        ("Vpk^2/Hz", 3 / 2),
        ("Hz^2/kHz", 3 / 1000),
        ("mV/sqrt(kHz)", 9e-6 / 1000),
        ("(rad/s)^2/Hz", 3 / (2 * np.pi) ** 2),
        ("(rad/s)^2/(rad/s)", 3 / (2 * np.pi)),
    ],
)
def test_a_density_of_three_has_this_psd(unit, psd):
    assert noise_unit(unit).psd(np.array(3.0)) == approx(psd, rel=1e-12, abs=0)

"""Coherence and its shares under spectra that are written down, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq
from scipy.special import j0, sici

from rigctl.analysis.lines import SpectralLine
from rigctl.analysis.meaning import decay
from rigctl.analysis.meaning.predictions import square_gate
from rigctl.analysis.meaning.profile import Profile
from rigctl.analysis.meaning.shares import shares_of
from tests.rigctl.analysis.fit.synthetic import train_signal

T = 10e-3


def white(level, error, **more):
    """It was measured from 10 Hz to 10 kHz, and its two points have one error in common."""
    bands_hz = np.array([[10, 100], [100, 1e4]])
    covariance = np.full((2, 2), error**2)
    return Profile(np.array([30.0, 1e3]), np.full(2, level), covariance, bands_hz, **more)


def ramsey_share_below(f_hz):
    """The integral of sin^2(x) / x^2 is Si(2 x) - sin^2(x) / x, and pi / 2 in all."""
    x = np.pi * f_hz * T
    return (sici(2 * x)[0] - np.sin(x) ** 2 / x) / (np.pi / 2)


@pytest.mark.parametrize("pulses", [0, 1, 6])
def test_white_noise_leaves_an_exponential_with_the_error_of_its_level(pulses):
    answer = decay.coherence(decay.instant_cpmg(pulses, T, 1e4), white(5.0, 0.4))
    left = np.exp(-(np.pi**2) * 5 * T)
    assert (answer.value, answer.error) == approx((left, np.pi**2 * 0.4 * T * left), rel=1e-6)


@pytest.mark.parametrize("pulses", [0, 1, 2, 3])
@pytest.mark.parametrize("is_tone", [False, True])
def test_a_line_acts_by_its_own_law_and_a_weak_one_has_the_same_error_by_both(pulses, is_tone):
    response, per_variance = decay.instant_cpmg(pulses, T, 1e4), train_signal(pulses, T, 70)[0]
    for signal in (0.5, 0.004):
        rms_hz = np.sqrt(signal / per_variance)
        line = SpectralLine(70, 0, rms_hz, 0.1 * rms_hz, is_tone=is_tone)
        answer = decay.coherence(response, white(3.0, 0, lines=(line,)))
        of_line = j0(np.sqrt(8 * signal)) if is_tone else np.exp(-2 * signal)
        assert answer.value == approx(np.exp(-(np.pi**2) * 3 * T) * of_line, rel=1e-6)
    assert answer.error == approx(2 * 0.2 * signal * answer.value, rel=0.005)


def test_a_wide_line_is_averaged_over_its_shape():
    f_hz = np.linspace(100, 500, 4001)
    true = np.average(train_signal(6, T, f_hz), weights=np.exp(-(((f_hz - 300) / 40) ** 2) / 2))
    spectrum = white(0, 0, lines=(SpectralLine(300, 0, 7, 0.5, 40),))
    answer = decay.instant_cpmg(6, T, 1e4).of(spectrum)
    assert (answer.value, answer.error) == approx((49 * true, 7 * true), rel=1e-3)


def test_a_peak_that_is_narrower_than_the_filters_cells_is_not_stepped_over():
    f_hz, psd = np.array([299.9, 300, 300.1]), np.array([0, 1e3, 0])
    peak = Profile(f_hz, psd, np.zeros((3, 3)), np.array([[1, 1e4]]))
    signal = decay.instant_cpmg(6, T, 1e4).of(peak).value
    assert signal == approx(100 * train_signal(6, T, 300)[0], rel=0.02)


def test_the_shares_that_are_unmeasured_flagged_and_bounded_are_those_of_the_filter():
    bands = {"flagged_hz": np.array([[2.0, 10]]), "bounds_hz": np.array([[2.0, 5]])}
    response, spectrum = decay.instant_cpmg(0, T, 1e4), white(5.0, 0.1, **bands)
    unmeasured = 1 - ramsey_share_below(1e4) + ramsey_share_below(10)
    flagged, bounded = ramsey_share_below(np.array([10, 5])) - ramsey_share_below(2)
    # A line with as much signal as the continuum halves each share.
    line = SpectralLine(50, 0, np.sqrt(np.pi**2 * 5 * T / 2 / train_signal(0, T, 50)[0]), 0)
    for lines, scale in (((), 1), ((line,), 0.5)):
        answer = response.of(replace(spectrum, lines=lines))
        shares = np.array([answer.unmeasured, answer.flagged, answer.bounded])
        assert shares == approx(scale * np.array([unmeasured, flagged, bounded]), abs=0.006)


def test_a_spectrum_of_mere_bounds_gives_a_mere_bound():
    spectrum = white(5.0, 0.1)
    answer = decay.instant_cpmg(1, T, 1e4).of(replace(spectrum, bounds_hz=spectrum.bands_hz))
    assert answer.flagged == answer.bounded == 1


def test_a_times_error_is_the_signals_over_its_slope():
    """A static detuning gives the signal (pi rms t)^2, so the time is as uncertain as the rms."""
    answer = decay.decay_time(white(0, 0, lines=(SpectralLine(1e-3, 0, 20, 1),)), 0)
    time_s = np.sqrt(0.5) / (np.pi * 20)
    assert (answer.value, answer.error) == approx((time_s, time_s / 20), rel=1e-4)


def test_the_time_is_that_of_the_first_fall_though_a_line_revives_the_coherence():
    def excess(time_s):
        return np.pi**2 * 0.5 * time_s / 2 + 38**2 * train_signal(0, time_s, 50)[0] - 0.5

    answer = decay.decay_time(white(0.5, 0.01, lines=(SpectralLine(50, 0, 38, 0.1),)), 0)
    assert excess(18e-3) < 0 and answer.value == approx(brentq(excess, 1e-4, 10e-3), rel=1e-4)


@pytest.mark.parametrize(("level", "error"), [(1e-5, 0), (1, 0.6)])
def test_noise_that_is_too_weak_or_may_be_none_gives_no_time(level, error):
    assert np.isnan(decay.decay_time(white(level, error), 1).value)


def test_a_gates_error_is_as_uncertain_as_the_level():
    answer = decay.gate_error(square_gate(np.pi / 2, 40e-6), "dephasing", white(5.0, 0.5))
    infidelity = np.pi**2 * 5 * 20e-6 / 3
    assert (answer.value, answer.error) == approx((infidelity, infidelity / 10))


def test_each_decade_and_each_line_has_its_share_and_the_end_decades_take_the_rest():
    line = SpectralLine(50.02, 0, np.sqrt(np.pi**2 * T / 2 / train_signal(0, T, 50.02)[0]), 0)
    shares = shares_of(decay.instant_cpmg(0, T, 1e4), white(3.0, 0, lines=(line,)))
    decades = np.diff([0, *ramsey_share_below(np.array([100, 1e3])), 1]) * 3 / 4
    assert [(share.source, share.is_line) for share in shares] == [
        ("from 10 Hz to 100 Hz", False),
        ("from the line at 50 Hz", True),
        ("from 100 Hz to 1 kHz", False),
        ("from 1 kHz to 10 kHz", False),
    ]
    assert [share.share for share in shares] == approx(np.insert(decades, 1, 1 / 4), abs=0.001)

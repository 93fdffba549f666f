import numpy as np
import pytest
from pytest import approx

from sequences.control import Drive
from sequences.controls import KINDS
from sequences.filters import areas, filters
from sequences.noise.shapes import Gaussian
from sequences.noise.spectrum import Spectrum
from sequences.waveform import Waveform
from tests.peers import papers_control, peer_filters

ION = Drive(clock_hz=1e6, pi_time_s=35e-6, pulse_gap_s=2e-6)


def two_axis_control(centre):
    stage = KINDS["fd-dpss"](duration=2.5e-3, samples=500, nw=4, peak_angle=0.5, centres=(centre,))
    return next(iter(stage.controls(ION)))


@pytest.mark.parametrize("centre", [0, 3e3, 10e3])
def test_the_control_is_the_papers_formula_on_scipys_taper(centre):
    ours, theirs = two_axis_control(centre).waveform, papers_control(centre)
    assert ours.sampled(1e6) == approx(theirs.sampled(1e6), abs=1e-6 * theirs.peak_rabi_hz)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("centre", [7e3, 11e3])
def test_signals_are_the_spectrum_under_the_filters_of_filter_functions(centre):
    f = np.arange(50, 20e3, 100.0)  # four points in 1 / duration
    bell = np.exp(-((f - 9e3) ** 2) / (2 * 1800**2))
    spectrum = Spectrum((Gaussian(height=1, centre=9e3, sigma=1800),))
    ours, theirs = two_axis_control(centre).waveform, peer_filters(papers_control(centre), f)
    s_y, s_x = np.pi**2 * theirs["dephasing"][1] @ bell, theirs["amplitude"][0] @ bell
    assert spectrum.signals(ours, "dephasing")[1] == approx(100 * s_y, rel=1e-3)
    assert spectrum.signals(ours, "amplitude")[0] == approx(100 * s_x, rel=1e-3)


def random_waveform():
    rng = np.random.default_rng(1)
    rabi = 8e4 * rng.random(40) * np.exp(2j * np.pi * rng.random(40))
    return Waveform.of(rng.uniform(1e-6, 2e-4, 40), rabi)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("waveform", [two_axis_control(9e3).waveform, random_waveform()])
@pytest.mark.parametrize("f", [np.linspace(1, 3e4, 150), np.geomspace(1, 5e5, 150)])
def test_filters_agree_with_filter_functions(waveform, f):
    ours = filters(waveform, f)
    for quantity, theirs in peer_filters(waveform, f).items():
        assert np.abs(ours[quantity] - theirs).max() < 1e-9 * theirs.max()


def test_free_evolution_is_a_sinc():
    f = np.linspace(0, 1e4, 101)
    found = filters(Waveform.of(1e-3, 0), f)
    assert found["dephasing"][2] == approx(1e-6 * np.sinc(f * 1e-3) ** 2, abs=1e-16)
    assert not found["amplitude"].any()


def test_no_drive_slows_the_decay_under_white_noise():
    # The coherence exp(-pi^2 S t) is exp(-2 s), whatever the control.
    assert areas(random_waveform())["dephasing"].sum() == approx(random_waveform().duration_s / 2)

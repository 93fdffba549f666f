import numpy as np
import pytest
from pytest import approx

from sequences.control import Drive
from sequences.controls import KINDS
from sequences.filters import areas, filters
from sequences.noise.shapes import Gaussian, White
from sequences.noise.spectrum import Spectrum
from sequences.waveform import Waveform

ION = Drive(clock_hz=1e6, pi_time_s=35e-6, pulse_gap_s=2e-6)


def two_axis_control(centre):
    stage = KINDS["fd-dpss"](duration=2.5e-3, samples=500, nw=4, peak_angle=0.5, centres=(centre,))
    return next(iter(stage.controls(ION)))


@pytest.mark.parametrize(
    ("centre", "rabi", "f_amp", "f_y", "area_y", "area_amp"),
    [
        (0, 96.82, 0, 9.529487e-8, 3.85372e-5, 39.9661),
        (3e3, 1497.78, 4.331347, 4.699780e-8, 3.79179e-5, 3560.87),
        (10e3, 4912.59, 47.41063, 4.632446e-8, 3.73786e-5, 38579.4),
    ],
)
def test_reference_values_of_an_independent_simulator(centre, rabi, f_amp, f_y, area_y, area_amp):
    waveform = two_axis_control(centre).waveform
    at_centre = filters(waveform, centre)
    assert waveform.peak_rabi_hz == approx(rabi, abs=0.005)
    assert at_centre["amplitude"][0, 0] == approx(f_amp, rel=2e-7, abs=1e-12)
    assert at_centre["dephasing"][1, 0] == approx(f_y, rel=2e-7, abs=0)
    f = np.linspace(0, 1e5, 2001)  # the reference areas stop at the Nyquist frequency
    whole = filters(waveform, f)
    assert np.trapezoid(whole["dephasing"][1], f) == approx(area_y, rel=2e-6)
    assert np.trapezoid(whole["amplitude"][0], f) == approx(area_amp, rel=2e-6)


@pytest.mark.parametrize(
    ("centre", "s_d", "s_e"),
    [(7e3, 94.87, 1.623e-7), (9e3, 70.34, 7.102e-7), (11e3, 15.75, 9.459e-7)],
)
def test_reference_spectra_under_the_filter(centre, s_d, s_e):
    control = two_axis_control(centre)
    flat = Spectrum((White(height=1, low=0, high=1e5),))

    def under(shape, quantity, row):
        signal = Spectrum((shape,)).signals(control.waveform, quantity)[row]
        return signal / flat.signals(control.waveform, quantity, control.band_hz)[row]

    assert under(Gaussian(height=100, centre=7500, sigma=1800), "dephasing", 1) == approx(s_d, 5e-4)
    assert under(Gaussian(height=1e-6, centre=10500, sigma=1800), "amplitude", 0) == approx(
        s_e, 5e-4
    )


def peer_filters(waveform, f):
    import filter_functions as ff

    x, y, z = ff.util.paulis[1:]
    rabi, ones = waveform.rabi_rad_s, np.ones(len(waveform.durations_s))
    pulse = ff.PulseSequence(
        [[x / 2, rabi.real, "x"], [y / 2, rabi.imag, "y"]],
        [[z, ones, "a"], [x / 2, rabi.real, "b"], [y / 2, rabi.imag, "c"]],
        waveform.durations_s,
        ff.Basis.pauli(1),
    )
    matrix = pulse.get_control_matrix(2 * np.pi * f)[:, 1:] / np.sqrt(2)
    return {"dephasing": abs(matrix[0]) ** 2, "amplitude": abs(matrix[1] + matrix[2]) ** 2}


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

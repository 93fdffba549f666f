import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad
from scipy.stats import kstest

from sequences.declare import Table
from sequences.noise.realizations import Synthesizer
from sequences.noise.shapes import (
    Gaussian,
    Lorentzian,
    PhaseNoise,
    PowerLaw,
    Tabulated,
    Tone,
    White,
)
from sequences.noise.spectrum import Spectrum

ROWS = Table("t", ((1e4, 1.0), (1e2, 50.0), (1e3, 10.0), (1e2, 150.0), (2e4, 0.0)))
SHAPES = [
    White(height=2, low=1013, high=1130),
    PowerLaw(height=40, at=1e3, exponent=-1, low=500, high=18e3),
    PowerLaw(height=40, at=1e3, exponent=-2, low=7, high=900),
    PowerLaw(height=4, at=1e3, exponent=-0.5, low=0, high=9e3),
    Gaussian(height=100, centre=1e3, sigma=1.8e3),
    Lorentzian(height=5, centre=4e3, half_width=300, high=15e3),
    Tabulated(file=ROWS),
]


@pytest.mark.parametrize("shape", SHAPES)
def test_the_cumulative_variance_is_the_integral_of_the_psd(shape):
    for stop in (1100.0, 25e3):
        breaks = [f for f in (7, 100, 500, 900, 1013, 1130, 4e3, 9e3, 1e4, 15e3, 18e3) if f < stop]
        integral, _ = quad(lambda f: shape.psd(np.array(f)), 0, stop, points=breaks, limit=200)
        assert shape.variance_below(np.array(stop)) == approx(integral, rel=1e-6)


def test_a_table_is_sorted_averaged_and_interpolated_log_log():
    f = np.array([99, 100, np.sqrt(1e5), 5e3, 1.5e4, 3e4])
    assert Tabulated(file=ROWS).psd(f) == approx([0, 100, np.sqrt(1e3), 2, 0, 0])


def test_phase_noise_is_multiplied_up_to_the_qubit():
    shape = PhaseNoise(file=Table("t", ((1e3, -80.0), (1e5, -120.0))), carrier=1e9)
    assert Spectrum.for_qubit([shape], 1e10).psd(1e4) == approx(2 * 1e8 * 1e-10 * 100)


@pytest.mark.parametrize("shape", [*SHAPES, Tone(frequency=130, rms=3)])
@pytest.mark.parametrize("ambient", [False, True])
def test_realizations_carry_the_full_variance(shape, ambient):
    spectrum, rng = Spectrum((shape,)), np.random.default_rng(0)
    synthesizer = Synthesizer(spectrum, 1000, 1e-6)
    draws = 3000
    if ambient:
        traces = synthesizer.draw_ambient(rng, 8 * draws)[::8]
    else:
        traces = np.array([synthesizer.draw(rng) for _ in range(draws)])
        assert np.abs(traces).max() <= synthesizer.peak * (1 + 1e-9)
    power = np.mean(traces.astype(float) ** 2, axis=1)
    # The 0.2 % allows for the boost that makes up for holding the samples.
    tolerance = 4 * power.std() / np.sqrt(draws) + 2e-3 * spectrum.variance
    assert power.mean() == approx(spectrum.variance, abs=tolerance)


def test_ambient_noise_is_gaussian_even_in_a_single_bin():
    narrow = Synthesizer(Spectrum((White(height=1, low=1240, high=1260),)), 100, 1e-5)
    samples = narrow.draw_ambient(np.random.default_rng(0), 80_000)[::8, 50]
    assert kstest(samples / np.sqrt(20), "norm").pvalue > 1e-4


def test_noise_above_the_nyquist_frequency_does_not_alias():
    spectrum = Spectrum((White(height=1, low=6e5, high=9.9e5), Tone(frequency=9.9e5, rms=5)))
    assert not Synthesizer(spectrum, 100, 1e-6).draw_ambient(np.random.default_rng(0), 3).any()


def test_neighbouring_shots_are_uncorrelated_even_under_slow_noise():
    slow = Spectrum((White(height=1, low=0, high=300),))
    means = Synthesizer(slow, 100, 1e-5).draw_ambient(np.random.default_rng(0), 8000).mean(axis=1)
    # The products of neighbours scatter up to sqrt(3) times more than independent ones would.
    assert abs(np.corrcoef(means[:-1], means[1:])[0, 1]) < 4 * np.sqrt(3 / 8000)


def test_a_seed_fixes_a_realization():
    synthesizer = Synthesizer(Spectrum(tuple(SHAPES)), 100, 1e-6)
    first, again, other = (synthesizer.draw(np.random.default_rng(seed)) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.allclose(first, other)

"""The spectrum of a time trace: its bands, its errors, and what gaps do to it."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.signal import lfilter

from rigctl.analysis.readings.trace_spectrum import spectrum_of
from rigctl.errors import InputError
from rigctl.tables.scaling import Scaling
from rigctl.tables.traces import Trace
from tests.helpers import SIGMAS

DT_S = 0.01


def spectrum(values, ticks=None):
    times_s = DT_S * (np.arange(len(values)) if ticks is None else ticks)
    return spectrum_of(Trace(Path("a"), times_s, values, Scaling("dephasing", 1, 0, None, ()), ()))


def noise(count, seed=1):
    return np.random.default_rng(seed).normal(size=count)


def test_bands_span_a_tapers_width_or_a_twentieth_from_its_half_width_to_the_nyquist_frequency():
    bins = spectrum(noise(4000)).bands_hz * 4000 * DT_S
    assert (bins[0, 0], bins[-1, 1]) == approx((4, 2000)) and bins[1:, 0] == approx(bins[:-1, 1])
    assert np.diff(bins)[:-1, 0] == approx(np.maximum(8, bins[:-1, 0] / 20))


def test_a_short_trace_has_a_band_for_each_bin_and_says_that_it_is_rough():
    found = spectrum(noise(20))
    assert found.bands_hz[:, 0] * 20 * DT_S == approx(np.arange(9) + 0.5)
    assert found.account == ("With so few samples, the spectrum is very rough.",)


@pytest.mark.parametrize("pole", [0, 0.98])
def test_the_level_and_the_errors_match_those_of_many_traces(pole):
    """x[n] = a x[n - 1] + w[n] has the PSD 2 dt / |1 - a exp(2 pi i f dt)|^2."""
    found = [spectrum(lfilter([1], [1, -pole], noise(1024, seed))) for seed in range(200)]
    f_hz = np.linspace(*found[0].bands_hz[3:].T, 50)
    true = np.mean(2 * DT_S / np.abs(1 - pole * np.exp(2j * np.pi * f_hz * DT_S)) ** 2, axis=0)
    ratios = np.array([one.psd[3:] / true for one in found])
    pulls = (ratios - 1) / (found[0].error / found[0].psd)[3:]
    assert abs(pulls.mean()) < SIGMAS / np.sqrt(pulls.size / 2)  # neighbours overlap a little
    assert pulls.std() == approx(1, abs=SIGMAS / np.sqrt(pulls.size / 2))


def test_stretches_between_long_gaps_are_averaged_and_the_shortest_are_dropped():
    values = noise(2040)
    ticks = np.arange(2040) + np.repeat([0, 500, 700], [1000, 1000, 40])
    found, halves = spectrum(values, ticks), [spectrum(values[n : n + 1000]) for n in (0, 1000)]
    assert found.psd == approx((halves[0].psd + halves[1].psd) / 2)
    assert found.error / found.psd == approx(halves[0].error / halves[0].psd / np.sqrt(2))
    assert found.account == ("It has 2 gap(s), so 2 stretch(es) are averaged.",)


def test_a_shorter_stretch_has_no_say_in_the_bands_below_its_tapers_width():
    values = noise(1200)
    found = spectrum(values, np.arange(1200) + np.repeat([0, 500], [1000, 200]))
    is_alone = np.isclose(found.psd, spectrum(values[:1000]).psd)
    assert is_alone.tolist() == (found.bands_hz[:, 0] < 3.99 / (200 * DT_S)).tolist()


def test_missing_samples_are_bridged_and_leave_a_tone_its_frequency_and_its_power():
    ticks = np.delete(np.arange(2000), np.arange(25, 2000, 50))
    found = spectrum(3 * np.sin(2 * np.pi * 2.13 * DT_S * ticks), ticks)
    powers = found.psd * np.diff(found.bands_hz)[:, 0]
    assert powers.sum() == approx(4.5, rel=0.005)
    assert np.average(found.f_hz, weights=powers) == approx(2.13, abs=0.01)  # a fifth of a bin
    assert "bridge the 2.00% of samples" in found.account[0]


def test_a_clock_that_is_coarser_than_the_rate_gives_the_mean_step():
    found = spectrum(noise(4001), np.arange(4001) // 4 * 4)
    assert found.bands_hz[-1, 1] == approx(0.5 / DT_S) and not found.account


def test_times_with_no_steady_stretch_are_refused():
    with pytest.raises(InputError, match="too uneven"):
        spectrum(noise(60), np.cumsum(np.tile([1, 1, 20], 20)))

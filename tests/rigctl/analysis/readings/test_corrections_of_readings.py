"""What is done to counts on their way to readings, against closed forms."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx
from scipy.special import j0, j1

from rigctl.analysis.counts.ramsey_series import PhaseBlock, PhaseSeries
from rigctl.analysis.readings import stages
from rigctl.analysis.readings.bands import band_readings
from rigctl.analysis.readings.curves import shared_covariance
from rigctl.analysis.readings.readings import Law, projection_scatter, without_relaxation
from rigctl.analysis.readings.series import series_readings, straightened
from rigctl.analysis.readings.series_lines import PhasePeak
from sequences.control import Drive
from sequences.controls.cpmg import cpmg
from tests.helpers import SIGMAS
from tests.rigctl.analysis.fit.synthetic import bands_of, boxes, train_signal


class Train:
    def __init__(self, pulses, duration_s):
        self.control = cpmg(pulses, duration_s, Drive(1e7, 1e-6, 0), None, "pulses")


def test_what_t1_took_from_a_pulse_train_is_put_back(monkeypatch):
    """T1 = 50 +- 5 ms leaves exp(-T / 2 T1) of a coherence of 0.6."""
    durations_s = np.array([10e-3, 40e-3])
    left = np.exp(-durations_s / 0.1)
    seen = {Train(4, t): (0.6 * share, 0.01) for t, share in zip(durations_s, left, strict=True)}
    monkeypatch.setattr(stages, "coherences", lambda *_: seen)
    monkeypatch.setattr(stages, "relaxation_per_s", lambda *_: (20.0, 2.0))
    readings = stages.pulsed_readings(SimpleNamespace(memo={}), None, 1)
    assert readings.values == approx([0.6, 0.6]) and set(readings.laws) == {Law.PULSES}
    common, of_pulses = 0.6 * durations_s, 0.03 * 0.6 * np.log(0.6 * left)
    apart = np.diag((0.01 / left) ** 2 + of_pulses**2)
    assert readings.covariance == approx(apart + np.outer(common, common))
    true = [train_signal(4, t, 210)[0] for t in durations_s]
    assert readings.filters.of_line(210)[0] == approx(true, abs=0.01 * max(true))
    assert readings.filters.below(np.array([np.inf]))[:, 0] == approx(np.pi**2 * durations_s / 2)


def test_no_more_than_a_factor_of_e_is_put_back_and_a_negative_rate_is_none():
    readings = boxes(np.array([[1.0, 2.0]]), np.array([0.2]), 0.01)
    assert without_relaxation(readings, np.ones(1), 9.0, 0.0).values == approx(0.2 * np.e)
    assert without_relaxation(readings, np.ones(1), -1.0, 0.5).values == approx(0.2)


def test_a_locks_signal_becomes_the_coherence_that_it_came_from():
    coherence, slopes = stages._coherence(np.array([0.0, 0.5, -np.log(0.05) / 2 + 1]))
    assert coherence == approx([1, np.exp(-1), -0.05]) and slopes == approx([2, 2 / np.e, 0.1])
    assert projection_scatter(np.array([0.6, -3])) ** 2 == approx([0.66, 0.02])


def test_only_scatter_beyond_chance_is_taken_as_shared():
    rng, errors = np.random.default_rng(1), np.full(30, 0.1)
    alone = 0.09 * rng.normal(size=(24, 30)) / np.sqrt(24)
    assert shared_covariance(errors, alone) == approx(np.diag(errors**2))
    common = 0.2 * np.tile([1, -1], 12)[:, None] / np.sqrt(24)
    assert shared_covariance(errors, alone + common)[0, 1:].mean() == approx(0.04, rel=0.3)


def test_a_tables_clear_points_have_factors_for_errors_and_its_bare_rows_are_values():
    f_hz, bands_hz = np.array([2.0, 20.0]), np.array([[1.0, 10.0], [10.0, 100.0]])
    readings = band_readings(f_hz, bands_hz, np.array([2.1, 1.9]), np.ones(2))
    assert list(readings.laws) == [Law.LOGARITHMIC, Law.LINEAR]
    bare = band_readings(f_hz, bands_hz, np.array([5.0, 50.0]), np.zeros(2))
    assert bare.errors == approx([0.1, 1]) and bare.filters.bands_hz.T == approx(
        np.array([f_hz] * 2), rel=1e-3
    )
    assert bare.line_filters.of_line(50)[0] == approx([0, 1 / 90])


SHOT_S, SPACING_S, SHOTS = 2e-3, 5e-3, 1000


def series_of(phase_of, blocks=60, projection=0.0):
    """Shots at random times, whose excursions are sin(phase) / contrast."""
    rng, made = np.random.default_rng(1), []
    times_s = np.sort(rng.uniform(0, SHOTS * SPACING_S, (blocks, SHOTS)))
    phases_rad = np.array([phase_of(rng, t + n * SHOTS * SPACING_S) for n, t in enumerate(times_s)])
    contrast = np.cos(phases_rad).mean()
    for n, (t, phase) in enumerate(zip(times_s, phases_rad, strict=True)):
        excursions = np.sin(phase) / contrast + rng.normal(0, projection, SHOTS)
        made.append(
            PhaseBlock(n * SHOTS * SPACING_S, SHOTS * SPACING_S, 0.0, t, excursions, np.ones(SHOTS))
        )
    return PhaseSeries(made, SHOT_S, contrast, 0.001)


def test_the_sines_gain_is_undone():
    """A weak fast phase on a slow one of variance v reads <cos^2> / <cos>^2 = cosh(v) too high."""
    slow = np.random.default_rng(1).normal(0, np.sqrt(0.8), 400_000)
    gain = np.mean(np.cos(slow) ** 2) / np.mean(np.cos(slow)) ** 2
    read = np.array([9.0, 1e-3 * gain, 1e-3 * gain])
    assert straightened(read, 0.1, 0.8)[1:] == approx([1e-3] * 2, rel=0.005)
    assert straightened(np.full(3, 1e-3), 0.1, 0.8) == approx([1e-3] * 3)


def test_a_series_reads_fast_noise_at_its_level_on_top_of_a_strong_slow_phase():
    """A slow variance of 0.7 rad^2 would raise the fast noise by cosh(0.7) = 1.26."""
    f_hz, rng = np.fft.rfftfreq(SHOTS, SPACING_S), np.random.default_rng(1)
    psd = np.select([(f_hz > 1) & (f_hz < 8), f_hz > 20], [0.7 / 7, 0.1 / 80])
    amplitudes = rng.normal(size=(200, len(f_hz), 2)) @ [1, 1j] * np.sqrt(psd * f_hz[1])
    sines = np.sin(np.fft.irfft(amplitudes) * SHOTS / 2)
    contrast = (1 - 2 * np.mean(sines**2)) ** 0.25  # <cos 2 phi> = C^4 for a Gaussian phase
    times_s = SPACING_S * np.arange(SHOTS)
    blocks = [
        PhaseBlock(5.0 * n, 5.0, 0.0, times_s, sine / contrast, np.ones(SHOTS))
        for n, sine in enumerate(sines)
    ]
    readings, _ = series_readings(PhaseSeries(blocks, SHOT_S, contrast, 0), np.array([40.0, 80.0]))
    # The band has 200 bins in each of 200 blocks, and the squares that are put back scatter too.
    error = np.hypot(200**-1, 0.01)
    assert readings.values * (2 * np.pi * SHOT_S) ** 2 == approx([0.1 / 80], rel=SIGMAS * error)


def test_a_series_reads_a_band_of_phase_noise_at_its_level():
    def phase(rng, times_s):
        f_hz = np.arange(2, 32, 0.2)  # 0.4 rad^2 in all, and so 0.0133 rad^2/Hz
        amplitudes = rng.normal(0, np.sqrt(0.4 / len(f_hz)), (len(f_hz), 2)) @ [1, 1j]
        return (np.exp(2j * np.pi * np.outer(times_s, f_hz)) @ amplitudes).real

    readings, lines = series_readings(
        series_of(phase, projection=1.0), np.array([4, 8, 16, 28, 40, 70, 300.0])
    )
    # Shots at random times spread some of the noise over every band, as the filters must say.
    true = (
        readings.filters.between(np.array([2.0, 32]))[:, 0] * 0.4 / 30 / (2 * np.pi * SHOT_S) ** 2
    )
    assert readings.filters.bands_hz == approx(bands_of(np.array([4, 8, 16, 28, 40, 70])))
    assert np.all(np.abs(readings.values - true) < SIGMAS * readings.errors) and not lines
    assert np.all(readings.errors < 0.12 * true[0]) and not any(readings.flags)
    assert readings.filters.between(np.array([8.0, 16.0]))[1] == approx(1, abs=16 * SPACING_S)


@pytest.mark.parametrize(("f_hz", "amplitude_rad"), [(37.3, 0.3), (171.0, 1.0)])
def test_a_series_sizes_a_tone_and_leaves_nothing_of_it_in_the_bands(f_hz, amplitude_rad):
    series = series_of(lambda _, t: amplitude_rad * np.sin(2 * np.pi * f_hz * t), 20, 1.0)
    readings, (line,) = series_readings(series, np.array([8.0, 16, 32, 64]))
    rms_hz = amplitude_rad / np.sqrt(2) / (2 * np.pi * SHOT_S * np.sinc(f_hz * SHOT_S))
    assert line.frequency_hz == approx(f_hz, abs=SIGMAS * line.frequency_error_hz)
    assert line.rms_hz == approx(rms_hz, abs=SIGMAS * line.rms_error_hz)
    assert line.rms_error_hz < 0.05 * rms_hz and line.frequency_error_hz < 0.05
    assert np.all(np.abs(readings.values) < SIGMAS * readings.errors)
    assert not readings.line_filters.of_line(20.0)[0].any()


def test_a_peak_of_the_sine_is_turned_back_into_its_phase():
    series, read = PhaseSeries([], SHOT_S, 0.8, 0.0), 2 * j1(1.2) / j0(1.2)
    line = PhasePeak(1 / (4 * SHOT_S), read**2 / 2, 0.03).line(series, 0.2)
    assert line.rms_hz == approx(1.2 / np.sqrt(2) / (2 * np.pi * SHOT_S * np.sinc(0.25)), rel=1e-3)
    assert (line.rms_error_hz / line.rms_hz, line.frequency_error_hz) == approx((0.025, 0.022))


def test_a_faint_series_is_saturated_and_slips_saturate_only_the_slow_bands():
    series, edges_hz = series_of(lambda _, t: 0.3 * np.sin(200 * t), 20, 1.0), np.array([0.1, 2, 8])
    readings, lines = series_readings(replace(series, contrast=0.45), edges_hz)
    assert readings.flags == [{"saturated"}] * 2 and not lines
    jumping = [replace(block, phase_rad=2.5 * (n > 9)) for n, block in enumerate(series.blocks)]
    assert series_readings(replace(series, blocks=jumping), edges_hz)[0].flags == [
        {"saturated"},
        set(),
    ]

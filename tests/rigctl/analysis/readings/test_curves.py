"""The points of decay curves, from exact counts and from tables."""

import numpy as np
import pytest
from pytest import approx

import rigctl
from rigctl.analysis.meaning.decay_curves import decay_result
from rigctl.analysis.readings.curves import imported_points, measured_points
from rigctl.analysis.readings.readings import Law
from rigctl.compile.decays import design_decays
from rigctl.model.rig import load_rig
from sequences.declare import Table
from sequences.tomography import TURNS_RAD
from tests.helpers import white
from tests.rigctl.analysis.fit.synthetic import train_points, train_signal
from tests.synthetic_counts import closings, flips, tally_of

SHOTS, T2_S = 40_000, 20e-3
TIMES_S = np.array([32, 16, 8, 4]) * 1e-3
SWEEP = {"duration": [f"{time_s} s" for time_s in TIMES_S]}
ECHO, RAMSEY = {"control": "hahn-echo"} | SWEEP, {"control": "ramsey"} | SWEEP


def designed(*stages, **tables):
    plan = {"measure": {"realizations": 6, "shots": 100}, "stage": list(stages), **tables}
    rig = {"base": "sim", "source": {"clock": "100 kHz"}, "readout": {"error": 0}}
    return design_decays(rigctl.load_plan(plan), load_rig(rig))


def counts(experiment, coherence=lambda t, n: np.exp(-t / T2_S), realizations=1, **roles):
    """`coherence(t, realization)` is complex if a detuning turns it. Others read as `roles` say."""

    def rate(setting, realization):
        m = setting.measurement
        if m.role != "control":
            return roles[m.role](m) if m.role in roles else None
        left = coherence(m.control.waveform.duration_s, realization)
        return (1 - np.real(left * np.exp(-1j * TURNS_RAD[setting.axis]))) / 2

    return tally_of(experiment, rate, realizations, SHOTS)


def test_each_point_has_its_coherence_its_projection_noise_and_its_filter():
    lock = {"control": "spin-lock", "centres": "2 kHz"} | SWEEP
    experiment = designed({"control": "cpmg", "pulses": [2, 5]} | SWEEP, lock)
    points = measured_points(experiment, counts(experiment))
    assert points.names == ["CPMG-2", "CPMG-5", "Spin lock at 2 kHz"]
    assert points.coherence == approx(np.exp(-points.durations_s / T2_S))
    # Each of two opposite closings has the variance p (1 - p) / N, and c = (q - p) / (q + p).
    assert points.errors == approx(np.sqrt((1 - points.coherence**4) / (2 * SHOTS)), rel=1e-3)
    rows = points.rows_of(1)
    assert points.durations_s[rows] == approx(TIMES_S[::-1]) and set(points.pulses[rows]) == {5}
    assert points.pi_times_s == approx([40e-6] * 8 + [0] * 4, abs=1e-9)
    true = [train_signal(5, time_s, 170)[0] for time_s in TIMES_S[::-1]]
    assert points.filters.of_line(170)[0, rows] == approx(true, abs=0.02 * max(true))
    readings = points.readings(np.ones(12, bool))
    assert list(readings.laws) == [Law.PULSES] * 8 + [Law.LOCK] * 4
    assert not points.notes and points.scatter is None


def test_no_point_is_made_until_a_control_has_shots_on_both_closings():
    experiment = designed(ECHO)
    tally = tally_of(experiment, lambda setting, _: 0.1 if setting.axis == "x" else None)
    assert measured_points(experiment, tally) is None


def test_curves_of_one_name_are_told_apart_by_their_stage():
    experiment = designed(ECHO, ECHO)
    names = measured_points(experiment, counts(experiment)).names
    assert names == ["Hahn echo, stage 1", "Hahn echo, stage 2"]


def test_a_ramsey_fringe_is_taken_about_its_detuning_over_a_time_that_counts_the_pulses():
    experiment = designed(RAMSEY)
    extra_s = 2 / np.pi * experiment.drives[0].pi_time_s
    tally = counts(experiment, lambda t, _: np.exp(2j * np.pi * 37 * (t + extra_s) - t / T2_S))
    points = measured_points(experiment, tally)
    assert points.durations_s == approx(TIMES_S + extra_s)
    assert points.coherence == approx(np.exp(-TIMES_S / T2_S), rel=1e-3)
    assert points.notes == ["The Ramsey fringe is taken about a detuning of 37 Hz."]


def test_the_stages_rates_of_relaxation_are_weighed_by_their_errors():
    experiment = designed(ECHO, {"control": "hahn-echo", "duration": ["1 ms", "2 ms", "3 ms"]})
    rates = np.array([2.0, 6.0])
    waits_s = np.array([TIMES_S.mean(), 2e-3])
    flipped = flips(rates * waits_s / 2)
    points = measured_points(experiment, counts(experiment, idle=lambda m: flipped[m.stage - 1]))
    variances = flipped * (1 - flipped) / SHOTS * (2 / (1 - 2 * flipped) / waits_s) ** 2
    mean, error = np.average(rates, weights=1 / variances), np.sum(1 / variances) ** -0.5
    assert points.relaxation == approx((mean, error), rel=0.002)


def test_the_jackknife_gives_the_covariance_of_the_mean_over_the_realizations():
    experiment, offsets = designed(ECHO), np.array([0.1, -0.1, 0.2, 0.0, -0.05, -0.15])
    tally = counts(experiment, lambda t, n: 0.5 + offsets[n] * t / TIMES_S[0], 6)
    scatter, sizes = measured_points(experiment, tally).scatter, TIMES_S / TIMES_S[0]
    assert scatter.T @ scatter == approx(np.outer(sizes, sizes) * offsets.var(ddof=1) / 6)


def test_a_curves_time_is_as_uncertain_as_its_realizations_say():
    experiment, rates = designed(ECHO), 50 + np.array([4, -4, 2, -2, 0, 0])
    tally = counts(experiment, lambda t, n: np.exp(-rates[n] * t), 6)
    (curve,) = decay_result(experiment, measured_points(experiment, tally)).curves
    error = rates.std(ddof=1) / np.sqrt(6) / 50
    assert curve.decay.time_error_s / curve.decay.time_s == approx(error, rel=0.05)


def test_injected_noise_adds_the_variance_of_a_gaussian_phases_cosine():
    """It is (1 + <cos 2 phi>) / 2 - c^2, where <cos 2 phi> = c^4."""
    experiment = designed(ECHO, inject={"dephasing": [white(1, high=2e3)]})
    points = measured_points(experiment, counts(experiment, lambda t, _: 0.6, 3))
    variance = (1 - 0.6**4) / (2 * SHOTS) + (1 + 0.6**4) / 2 - 0.6**2
    assert points.errors == approx([np.sqrt(variance / 3)] * 4, rel=1e-4)


@pytest.mark.parametrize(("gain_error", "is_noted"), [(0.01, False), (0.05, True)])
def test_a_drive_that_is_off_widens_the_errors_and_says_so(gain_error, is_noted):
    experiment = designed({"control": "xy8", "pulses": [8]} | SWEEP, ECHO)
    turned = closings(4 * np.pi * gain_error)
    tally = counts(experiment, angle=lambda m: turned[m.control.order])
    points, plain = (measured_points(experiment, t) for t in (tally, counts(experiment)))
    assert ["The drive is 5% off" in note for note in points.notes] == [True] * is_noted
    assert np.all(points.errors >= plain.errors)
    assert np.any(points.errors > 1.01 * plain.errors) == is_noted


def test_imported_pulses_of_some_length_have_the_filter_of_what_they_play():
    """Pulses that fill the whole time are a spin lock, whose filter peaks at (pi T)^2 / 2."""
    rows = (1e-3, 8, 0.5, 0.1, 0.0), (1e-3, 8, 0.5, 0.1, 1e-3 / 8)
    instant, filling = imported_points(Table("", rows)).filters.of_line(4e3)[0]
    assert instant == approx(train_signal(8, 1e-3, 4e3)[0], rel=0.02)
    assert imported_points(Table("", rows)).peaks_hz == approx([4e3] * 2)
    assert filling == approx((np.pi * 1e-3) ** 2 / 2, rel=0.02)


def test_a_table_that_grows_the_pulses_at_fixed_spacings_has_a_curve_for_each_spacing():
    trains = [(n, n * spacing_s) for spacing_s in (1e-4, 3e-4) for n in (2, 4, 8, 16)]
    points = train_points(trains, [0.5] * 8, 0.01)
    assert points.names == ["Pulses 100 us apart", "Pulses 300 us apart"]
    assert points.curve.tolist() == [0] * 4 + [1] * 4


@pytest.mark.parametrize(("count", "heights"), [(3, 1), (4, 2)])
def test_a_curve_of_under_four_points_gets_no_height_of_its_own(count, heights):
    trains = [(n, time_s) for n in (1, 8) for time_s in TIMES_S[:count]]
    readings = train_points(trains, [0.5] * len(trains), 0.01).readings(np.ones(2 * count, bool))
    assert len(set(readings.curves)) == heights


def test_t1_is_taken_out_of_the_spectrum_and_stays_in_each_curve():
    experiment = designed(ECHO, {"control": "cpmg", "pulses": [4]} | SWEEP)
    rate = 1 / T2_S + 10 / 2
    idle = flips(10 * TIMES_S.mean() / 2)
    tally = counts(experiment, lambda t, _: np.exp(-rate * t), idle=lambda m: idle)
    result = decay_result(experiment, measured_points(experiment, tally))
    assert result.psd == approx([1 / (np.pi**2 * T2_S)] * len(result.psd), rel=0.02)
    for curve, pulses in zip(result.curves, (1, 4), strict=True):
        assert curve.predicted == approx(np.exp(-rate * TIMES_S[::-1]), abs=0.002)
        assert curve.decay.time_s == approx(1 / rate, rel=0.002) and curve.pulses == pulses
    # Octaves or less, from just under the middle of the slowest filter to just over the fastest.
    assert result.bands_hz[0, 0] == approx((0.37 + 1.2) / 2 / TIMES_S[0] / 1.1)
    assert result.bands_hz[-1, 1] == approx(1.1 * (2 + 0.25 / 8) / TIMES_S[-1])


@pytest.mark.parametrize(("lowest", "is_fringe"), [(-0.13, False), (-0.15, True)])
def test_an_imported_ramsey_curve_that_swings_below_zero_is_left_out(lowest, is_fringe):
    trains = [(n, time_s) for n in (0, 4) for time_s in TIMES_S]
    coherence = np.r_[lowest, 0.1, 0.5, 0.8, np.exp(-TIMES_S / T2_S)]
    result = decay_result(None, train_points(trains, coherence, 0.01))
    assert any("is a fringe" in note for note in result.notes) == is_fringe
    assert [curve.decay is None for curve in result.curves] == [is_fringe, False]

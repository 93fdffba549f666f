"""A survey's direct decays and its locks' readings, from exact counts."""

import numpy as np
import pytest
from pytest import approx

import rigctl
from rigctl.analysis.meaning.profile import Profile
from rigctl.analysis.meaning.survey import _decay_times
from rigctl.analysis.readings.stages import lock_readings
from rigctl.compile.stages import drive_for
from rigctl.model.experiment import Experiment
from rigctl.model.rig import load_rig
from rigctl.planning.survey.stages import direct_stage
from sequences.filters import signal_density
from sequences.tomography import TURNS_RAD
from tests.synthetic_counts import designed, flips, signals_with, tally_of

T2_S, SHOTS = 20e-3, 10_000


@pytest.fixture(scope="module")
def direct():
    plan = rigctl.load_plan({"survey": {"time": "1 h"}})
    rig = load_rig({"base": "sim", "source": {"clock": "100 kHz"}, "readout": {"error": 0}})
    empty = Experiment(plan, rig, (), ())
    planned = Experiment(plan, rig, (), (drive_for(plan, rig),))
    return empty.with_stage(*direct_stage(planned, T2_S, T2_S, 40.0))


def decays(experiment, realizations):
    """The qubit lies 23 Hz off in one realization, and -31 Hz in the next."""
    extra_s = 2 / np.pi * experiment.drives[0].pi_time_s

    def rate(setting, realization):
        control = setting.measurement.control
        if setting.measurement.role != "control":
            return None
        time_s = control.waveform.duration_s + (0 if control.centre_hz else extra_s)
        phase_rad = 0 if control.centre_hz else 2 * np.pi * (23, -31)[realization % 2] * time_s
        return (1 - np.exp(-time_s / T2_S) * np.cos(phase_rad - TURNS_RAD[setting.axis])) / 2

    return tally_of(experiment, rate, realizations, SHOTS)


def white(low_hz=1e-3, static=0.0):
    """It is known to 5 %, and has `static` Hz^2 more at 0.3 mHz."""
    f_hz, level = np.array([2e-4, 3e-4, 4e-4, 100]), 1 / (np.pi**2 * T2_S)
    psd = level + np.array([0, static / 1e-4, 0, 0])
    return Profile(f_hz, psd, np.full((4, 4), (0.05 * level) ** 2), np.array([[low_hz, 1e4]]))


def test_both_times_are_predicted_and_measured_whatever_the_detuning(direct):
    few, many = (list(_decay_times(direct, decays(direct, n), white())) for n in (2, 8))
    assert [time.name for time in few] == ["T2*", "T2"]
    for time, surer in zip(few, many, strict=True):
        assert (time.predicted_s, time.measured_s) == approx((T2_S, T2_S), rel=0.003)
        assert time.predicted_error_s == approx(0.05 * T2_S, rel=0.05)
        assert 0.45 < surer.measured_error_s / time.measured_error_s < 0.8  # its height is free too


def test_noise_that_is_slower_than_a_realization_does_not_count(direct):
    """This much would otherwise end the fringe in 1 / (sqrt(2) pi 10 Hz) = 23 ms by itself."""
    ramsey, _ = _decay_times(direct, decays(direct, 2), white(static=100))
    assert ramsey.predicted_s == approx(T2_S, rel=0.005)


def test_a_time_is_not_predicted_from_noise_that_was_mostly_not_measured(direct):
    ramsey, echo = _decay_times(direct, decays(direct, 2), white(low_hz=15))
    assert np.isnan(ramsey.predicted_s) and echo.predicted_s == approx(T2_S, rel=0.003)


def test_a_lock_reads_as_a_coherence_under_the_filter_of_its_waveform():
    strengths = np.array([0.1, 0.3, 0.9])
    signals = signals_with(designed("locks"), {"control": 0.01}, control=list(flips(strengths)))
    readings = lock_readings(signals, 0.004)
    assert readings.values == approx(np.exp(-2 * strengths))
    assert readings.errors == approx(2 * readings.values * np.sqrt(np.diag(signals.covariance)))
    assert "saturated" in signals.flags[2] and not any(readings.flags)
    assert readings.frequency_error == approx(0.005)  # with the least that any gain may be off
    for f_hz in (4e3, 6.1e3, 8.3e3):
        waveforms = [channel.control.waveform for channel in signals.channels]
        true = [signal_density(w, "dephasing", [0, 1], np.array([f_hz]))[0] for w in waveforms]
        assert readings.filters.of_line(f_hz)[0] == approx(true, abs=0.02 * max(true))
    areas = readings.filters.below(np.array([np.inf]))[:, 0]
    assert areas == approx([channel.whole for channel in signals.channels], rel=0.002)

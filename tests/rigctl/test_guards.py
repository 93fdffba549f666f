"""Guards that an ordinary run never needs. Each test fails if its guard is taken out."""

import signal
import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.special import j0
from scipy.stats import binom

import rigctl
from drivers.errors import InstrumentError
from rigctl.analysis.estimate import Estimate, Fit
from rigctl.analysis.estimators.spectra import estimate
from rigctl.compile.shots import build_record, build_shot, drive_of
from rigctl.engine.runs import resume_run
from rigctl.kinds import read_run
from rigctl.model.rig import load_rig
from rigctl.model.tally import Tally
from rigctl.station.connect import bench_opener
from rigctl.store.writer import RunWriter
from sequences.control import Control
from sequences.waveform import Waveform
from tests.exact import biases, exact_counts, experiment_of
from tests.helpers import CHANCE, fd_stage, measured, outputs_are_off, plan_of, white
from tests.night import Setup, at_block, each_shot_is_stored_once, raising


def test_resume_switches_off_what_a_crash_left_on_even_if_it_gets_no_further():
    setup = Setup()
    run = setup.run(at_block(2, setup.requests.stop))
    setup.bench.source.panel.rf = setup.bench.noise.panel.output = True
    setup.bench.noise.identify = raising(InstrumentError("not the one expected"))
    with pytest.raises(rigctl.RigError, match="not the one expected"):
        resume_run(run, opener=bench_opener(setup.bench))
    assert not setup.bench.source.is_on() and not setup.bench.noise.is_on()


@pytest.mark.parametrize("role", ["source", "noise"])
def test_a_block_is_taken_again_if_an_output_went_off_during_it(role):
    setup = Setup({"base": "sim", "link": {"timeout": "10 ms"}})
    counter = setup.bench.counter

    def read_after_the_output_drops():
        del counter.read
        getattr(setup.bench, role).off()
        return counter.read()

    run = setup.run(at_block(2, lambda: setattr(counter, "read", read_after_the_output_drops)))
    assert [entry.kind for entry in run.log] == ["fault", "finished"]
    assert "an output went off during the block" in run.log[0].message
    assert each_shot_is_stored_once(run)


def test_a_signal_cannot_cut_the_way_out_short():
    setup = Setup()
    off = setup.bench.source.off

    def off_under_a_signal():
        signal.raise_signal(signal.SIGINT)
        off()

    def stop():
        setup.bench.source.off = off_under_a_signal
        raise rigctl.StopRun

    try:
        run = setup.run(at_block(2, stop))
    except KeyboardInterrupt:
        pytest.fail("the signal broke into the way out")
    assert run.state == "stopped" and outputs_are_off(setup.bench)


def test_each_write_waits_for_the_disk_whatever_sqlite_was_built_to_do(monkeypatch):
    """No test can cut the power, so this one asks SQLite what it will do."""
    path, connect, opened = measured(plan_of(realizations=1)).path, sqlite3.connect, []

    def hasty(*arguments, **options):
        opened.append(db := connect(*arguments, **options))
        db.execute("PRAGMA synchronous = OFF")
        return db

    monkeypatch.setattr(sqlite3, "connect", hasty)
    with closing(RunWriter(path)):
        assert opened[0].execute("PRAGMA synchronous").fetchone() == (2,)  # FULL


def test_codes_beyond_the_dac_are_refused_and_never_wrap_round():
    rig = load_rig("sim")
    drive = drive_of(rig, 1e6)
    shot = build_shot(rig, drive, Waveform.of(100e-6, np.pi / drive.pi_time_s))
    assert max(part.iq.max() for part, _ in shot.parts_with_gain(np.ones(100))) == 32767
    with pytest.raises(rigctl.RigError, match=r"the drive reached 101\.0% of its range"):
        shot.parts_with_gain(np.full(100, 1.01))
    with pytest.raises(rigctl.RigError, match=r"the injected noise reached 110\.0% of its range"):
        build_record(np.array([0, 1100.0]), 1000.0, rig, drive)


def test_a_run_ends_when_its_pulses_no_longer_fit_the_drive():
    plan = plan_of(fd_stage([8e3]), realizations=4, shots=100)
    plan["measure"]["recalibrate_every"] = "1 s"
    setup = Setup(plan=plan)
    setup.bench.imperfections = replace(setup.bench.imperfections, pi_time_factor=1.1)
    with pytest.raises(rigctl.RigError, match=r"need a pi time of 36\.75 us or less: pi time 38\."):
        setup.run()
    assert outputs_are_off(setup.bench)
    assert len(read_run(setup.path).blocks) == 1
    with pytest.raises(rigctl.RigError, match="drifted too far"):
        resume_run(read_run(setup.path), opener=bench_opener(setup.bench))
    assert len(read_run(setup.path).blocks) == 1

    # Format 1 logged the calibration that stopped the run.
    with closing(RunWriter(setup.path)) as writer:
        writer.log("calibration", "pi time", values={"qubit.pi_time": 38.5e-6}, errors={})
    setup.bench.imperfections = replace(setup.bench.imperfections, pi_time_factor=1.0)
    resume_run(read_run(setup.path), opener=bench_opener(setup.bench))
    assert read_run(setup.path).state == "finished"


def test_a_poor_readout_contrast_does_not_shrink_the_signal():
    experiment, signal_y = experiment_of(fd_stage([8e3]), [], axes="z"), 0.1
    floor, contrast = 0.05, 0.6
    by_role = {"control": (1 - np.exp(-2 * signal_y)) / 2, "bright": 1, "dark": 0, "zero": 0}
    p_flip = np.array([by_role.get(s.measurement.role, 0) for s in experiment.settings])
    played = [s.axis == "z" and s.measurement.role in by_role for s in experiment.settings]
    shots = np.where(played, 10**9, 0)
    tally = Tally(len(shots))
    tally.add(0, shots, np.rint(shots * (floor + contrast * p_flip)))
    assert estimate(experiment, tally).signals.values == approx([signal_y], rel=1e-6)


def test_a_poor_readout_contrast_does_not_shrink_the_mixing():
    experiment = experiment_of(fd_stage([8e3]), [])
    by_role = {"echo": 0.2, "bright": 1, "held": 1}
    p_flip = [by_role.get(s.measurement.role, 0) for s in experiment.settings]
    tally = Tally(len(p_flip))
    tally.add(0, np.full(len(p_flip), 10**9), np.rint(1e9 * (0.05 + 0.6 * np.array(p_flip))))
    assert estimate(experiment, tally).signals.mixing == approx([0.2, 0.2])


def test_the_slow_coupling_of_a_sine_has_its_closed_form():
    """The mean of cos(k a sin t) is J0(k a), and 4 sin^2 x cos x = cos x - cos 3x."""
    angle = 1.2 * np.sin(np.linspace(0, 2 * np.pi, 1001))
    control = Control(Waveform.of(1.0, np.diff(angle)), 0, (0, 0), {})
    assert control.slow_coupling == approx((j0(1.2) - j0(3.6)) / (2 - 2 * j0(2.4)))


def test_a_control_with_wide_swings_is_unmixed_less_than_its_echoes():
    experiment = experiment_of(fd_stage([8e3], 1.3), [white(300, 500, 2e3), white(10, 6e3, 10e3)])
    tally, truth = exact_counts(experiment, 2000, seed=1)
    result = estimate(experiment, tally)
    assert abs(biases(result, truth)[0]) < 0.05


def test_an_upper_limit_lies_below_the_truth_one_time_in_forty():
    trials, truth = 2000, 3.0  # in errors, and far enough from zero for the bound not to help
    psd = np.random.default_rng(1).normal(truth, 1, trials)
    limits = Estimate("", None, Fit([], psd, None), np.eye(trials), ((),) * trials).upper_limit
    low, high = binom.interval(1 - CHANCE, trials, 0.02275)
    assert low <= np.sum(limits < truth) <= high
    fit, flags = Fit([], np.array([-3.0, 1.0, 4.1, 1.0]), None), ((), (), (), ("saturated",))
    limits = Estimate("", None, fit, 4 * np.eye(4), flags).upper_limit
    assert limits == approx([4, 5, np.nan, np.nan], nan_ok=True)

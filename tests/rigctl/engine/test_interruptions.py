"""Interruptions, faults and a lost ion: no run is lost, and no output is left on."""

import sqlite3
import subprocess
import sys
import threading
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import rigctl
from drivers.errors import InstrumentError, TransientError
from rigctl.analysis.estimators import ESTIMATORS
from rigctl.engine.acquisition import Listener
from rigctl.engine.ion_watch import DARK_RUN, IonWatch
from rigctl.engine.runs import resume_run, start_run
from rigctl.errors import OutputsUnconfirmed
from rigctl.kinds import read_run
from rigctl.model.rig import load_rig
from rigctl.schema.keys import to_document
from rigctl.station.connect import bench_opener
from rigctl.station.simulation import build_bench
from rigctl.store import writer
from rigctl.store.format import is_database
from sim_backend import FAULT_KINDS, Faults
from tests.helpers import (
    SIGMAS,
    agrees,
    all_counts,
    fd_stage,
    measured,
    new_path,
    outputs_are_off,
    plan_of,
    spectra,
    true_psd,
    white,
    wired,
)
from tests.interruptions import (
    PLAN,
    Setup,
    at_block,
    each_shot_is_stored_once,
    misaligned_blocks,
    raising,
    soak,
)


@pytest.mark.parametrize("error", [KeyboardInterrupt(), ZeroDivisionError(), SystemExit()])
def test_any_exception_leaves_the_outputs_off_and_the_blocks_stored(error):
    setup = Setup()
    with pytest.raises(type(error)):
        setup.run(at_block(3, raising(error)))
    assert outputs_are_off(setup.bench)
    run = read_run(setup.path)
    assert len(run.blocks) == 3
    assert len(spectra(run).points) == 4
    assert [file.name for file in setup.path.parent.glob(f"{setup.path.name}*")] == [
        setup.path.name
    ]


def test_a_block_is_on_disk_before_it_is_announced():
    setup, stored = Setup(), []
    setup.run(lambda progress: stored.append(len(read_run(setup.path).blocks) - progress.blocks))
    assert stored == [0] * 8


def test_reading_a_run_in_the_writers_process_keeps_its_locks():
    """Were they lost, another program would take itself for the last user and delete the log."""
    code = "import sqlite3, sys; db = sqlite3.connect(sys.argv[1]); list(db.iterdump()); db.close()"

    def look(run):
        assert is_database(run.path)
        assert run.progress
        subprocess.run([sys.executable, "-c", code, run.path], check=True)
        assert Path(f"{run.path}-wal").exists()

    assert rigctl.run(plan_of(realizations=2), out=new_path(), on_block=look).state == "finished"


def test_every_estimator_copes_with_every_stage_of_a_run():
    stages = (
        fd_stage([0, 4e3], orders=[0, 1]),
        fd_stage([4e3, 4.3e3], duration="5 ms", nw=2),
        {"control": "alvarez-suter", "duration": "2 ms", "repeats": 2, "harmonics": 3},
    )
    worked = set()

    def look(run):
        for name in ESTIMATORS:
            with suppress(rigctl.InputError):  # until its stage has data
                spectrum = run.spectrum(estimator=name)
                assert np.isfinite(spectrum.covariance).all()
                worked.add(name)

    for seed in range(3):
        rigctl.run(
            plan_of(*stages, realizations=2, shots=1), out=new_path(), seed=seed, on_block=look
        )
    assert worked == set(ESTIMATORS)


def test_resuming_takes_exactly_the_shots_of_an_unbroken_run():
    def stop(run):
        if run.progress > 0.3:
            raise rigctl.StopRun

    stopped = rigctl.run(PLAN, out=new_path(), on_block=stop)
    assert (stopped.state, stopped.progress) == ("stopped", 3 / 8)
    resumed, whole = (
        all_counts(read_run(rigctl.resume(stopped.path).path)),
        all_counts(measured(PLAN)),
    )
    assert stopped.state == "finished"
    assert resumed[:3] == whole[:3]
    assert [block[:2] for block in resumed] == [block[:2] for block in whole]


def test_resume_refuses_a_rig_that_has_changed():
    setup = Setup()
    setup.run(at_block(2, setup.requests.stop))
    with pytest.raises(rigctl.InputError, match=r"source.level = 0.0 dBm.*has 3.0 dBm"):
        rigctl.resume(setup.path, rig={"base": "sim", "source": {"level": "3 dBm"}})
    other = build_bench(load_rig({"base": "sim"}), 1)
    identity = other.noise.identify()
    other.noise.identify = lambda: replace(identity, serial="ANOTHER")
    with pytest.raises(rigctl.InputError, match="ANOTHER"):
        resume_run(read_run(setup.path), opener=bench_opener(other))
    assert len(read_run(setup.path).blocks) == 2


@pytest.mark.parametrize("kind", FAULT_KINDS)
def test_a_fault_is_logged_and_its_block_taken_again(kind):
    faults, path = Faults(), new_path()
    role = "counter" if "readings" in kind else "source"
    listener = Listener(at_block(2, lambda: faults.inject(role, kind)))
    with wired(faults=faults, timeout="0.3 s") as (rig, bench):
        start_run(rigctl.load_plan(PLAN), rig, path, listener=listener)
        assert outputs_are_off(bench)
    run = read_run(path)
    assert len(faults.log) == 1
    assert "fault" in [entry.kind for entry in run.log]
    assert each_shot_is_stored_once(run)
    assert not misaligned_blocks(run)


def test_retries_are_bounded():
    setup = Setup({"base": "sim", "link": {"attempts": 3, "timeout": "10 ms"}})
    broken = at_block(
        2, lambda: setattr(setup.bench.counter, "read", raising(TransientError("gone")))
    )
    with pytest.raises(rigctl.RigError, match=r"gone\. Gave up after 3 tries"):
        setup.run(broken)
    run = read_run(setup.path)
    assert [entry.kind for entry in run.log] == ["fault"] * 3 + ["failed"]
    assert (run.state, len(run.blocks)) == ("failed", 2)
    assert outputs_are_off(setup.bench)


def test_an_output_that_will_not_go_off_is_reported_loudly_and_the_other_goes_off():
    setup = Setup()
    stuck = at_block(
        8, lambda: setattr(setup.bench.source, "off", raising(InstrumentError("deaf")))
    )
    with pytest.raises(OutputsUnconfirmed, match="THE RF OUTPUT MAY STILL BE ON"):
        setup.run(stuck)
    assert not setup.bench.noise.is_on()
    assert "MAY STILL BE ON" in read_run(setup.path).log[-1].message


def test_a_full_disk_leaves_the_outputs_off_and_the_run_readable(monkeypatch):
    connect = sqlite3.connect

    def cramped(path, **options):
        db = connect(path, **options)
        if options == {"timeout": 30}:  # the writer's own
            (pages,) = db.execute("PRAGMA page_count").fetchone()
            db.execute(f"PRAGMA max_page_count = {pages + 3}")
        return db

    setup = Setup()
    with monkeypatch.context() as patch, pytest.raises(rigctl.RigError, match="disk is full"):
        patch.setattr(writer.sqlite3, "connect", cramped)
        setup.run()
    assert outputs_are_off(setup.bench)
    assert 0 < len(read_run(setup.path).blocks) < 8
    assert each_shot_is_stored_once(read_run(rigctl.resume(setup.path).path))


@pytest.mark.parametrize("lost_after_s", [0.0, 2.0, 5.0])
@pytest.mark.parametrize("block", [3, 7])
def test_blocks_of_a_lost_ion_are_set_aside_and_taken_again(block, lost_after_s):
    setup, seen = Setup(), []

    def watch(kind, message):
        if kind == "waiting":
            seen.append((outputs_are_off(setup.bench), read_run(setup.path).state))
            threading.Timer(0.1, setup.bench.return_ion).start()

    run = setup.run(at_block(block, lambda: setup.bench.lose_ion(lost_after_s)), watch)
    assert seen == [(True, "waiting")]
    assert each_shot_is_stored_once(run)
    bright = np.array([setting.measurement.role == "bright" for setting in run.settings])
    assert sum(np.sum(b.photons[bright[b.settings]] < 2) for b in run.shots()) <= 2
    with sqlite3.connect(setup.path) as db:
        assert 1 <= db.execute("SELECT sum(set_aside) FROM blocks").fetchone()[0] <= 2


def test_a_live_reader_takes_back_what_is_set_aside():
    setup, readers = Setup(), []

    def follow(progress):
        readers[:] = readers or [read_run(setup.path)]
        readers[0].refresh()
        spectra(readers[0])
        if progress.blocks == 3 and not readers[0].log:
            setup.bench.lose_ion()

    whole = setup.run(follow, lambda kind, _: kind == "ion-lost" and setup.bench.return_ion())
    assert "ion-lost" in [entry.kind for entry in whole.log]
    assert np.array_equal(readers[0].histogram, whole.histogram)
    assert spectra(readers[0]).covariance == pytest.approx(
        spectra(whole).covariance, rel=1e-6, abs=0
    )


def test_a_dark_spell_across_blocks_drops_the_block_in_which_it_began():
    watch, on, off = IonWatch([]), [True], [False]
    assert not watch.lost_in(0, np.array(on * 3))
    assert not watch.lost_in(1, np.array(on + off * (DARK_RUN - 2)))
    assert not watch.lost_in(2, np.array([], bool))
    assert watch.lost_in(3, np.array(off * 2 + on))
    assert watch.unconfirmed == [1, 2, 3]


def test_an_ion_that_stays_away_ends_the_run():
    setup = Setup({"base": "sim", "readout": {"ion_wait": "50 ms"}})
    with pytest.raises(rigctl.RigError, match="has not come back"):
        setup.run(at_block(2, setup.bench.lose_ion))
    assert outputs_are_off(setup.bench)


@pytest.mark.parametrize("request_", ["pause", "outputs_off"])
def test_a_pause_holds_with_the_outputs_off(request_):
    setup, seen = Setup(), []

    def watch(kind, message):
        if kind == "paused":
            seen.append(outputs_are_off(setup.bench))
            setup.requests.resume()

    assert each_shot_is_stored_once(
        setup.run(at_block(2, getattr(setup.requests, request_)), watch)
    )
    assert seen == [True]


def test_recalibration_follows_a_drifting_ion_and_records_each_change():
    plan = plan_of(fd_stage([8e3]), realizations=20, shots=300)
    plan["measure"]["recalibrate_every"] = "60 s"
    setup = Setup(plan=plan)
    setup.bench.imperfections = replace(
        setup.bench.imperfections, drift_hz_per_s=0.2, pi_time_factor=1.02
    )
    run = setup.run()
    changes = [entry.data for entry in run.log if entry.kind == "calibration"]
    assert "source.leak_q" in changes[1]["values"]
    shifts = [c["values"]["qubit.frequency"] - setup.rig.qubit.frequency for c in changes[::3]]
    assert len(shifts) >= 2
    assert np.all(np.diff(shifts) > 0.2 * 60)
    pi_time = changes[-1]
    assert pi_time["values"]["qubit.pi_time"] == pytest.approx(
        35.7e-6, abs=SIGMAS * pi_time["errors"]["qubit.pi_time"]
    )
    assert each_shot_is_stored_once(run)


def test_the_labs_own_sequencer_can_trigger_each_shot():
    plan = plan_of(fd_stage([8e3]), realizations=120, shots=25, dephasing=[white(100, low=4e3)])
    run = measured(plan, {"base": "sim", "source": {"trigger": "external"}})
    result = spectra(run)
    assert each_shot_is_stored_once(run)
    assert agrees(result, true_psd(result))
    assert not agrees(result, 0 * result.psd)
    with wired({"base": "sim", "source": {"trigger": "external"}}) as (rig, bench):
        assert each_shot_is_stored_once(measured(plan_of(realizations=1), rig))
        assert outputs_are_off(bench)


def test_two_runs_cannot_share_a_rig_or_a_file():
    with wired() as (rig, _):

        def intrude(run):
            with pytest.raises(rigctl.RigError, match="another rigctl is driving it"):
                rigctl.run(PLAN, rig=to_document(rig), out=new_path())
            with pytest.raises(rigctl.InputError, match="another rigctl is writing"):
                rigctl.resume(run.path)
            raise rigctl.StopRun

        assert rigctl.run(PLAN, rig=rig, out=new_path(), on_block=intrude).progress == 1 / 8


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send these signals")
@pytest.mark.slow
def test_a_short_soak(tmp_path):
    plan = PLAN | {"measure": {"realizations": 120, "shots": 60}}
    soaked = soak(plan, tmp_path, kills=4, signals=3, fault_rate=0.006, seed=1, longest_s=0.3)
    assert soaked.faults > 0
    assert soaked.statuses == [130, 130, 130, 0]
    assert not soaked.left_on
    assert each_shot_is_stored_once(soaked.run)
    assert not misaligned_blocks(soaked.run)
    result = spectra(soaked.run)
    assert agrees(result, true_psd(result))


def test_a_pause_while_the_ion_is_lost_goes_back_to_waiting():
    setup, states = Setup(), []

    def follow(kind, message):
        states.append(read_run(setup.path).state)
        if message == "resumed":
            setup.bench.return_ion()
        elif kind in ("waiting", "paused"):
            setup.requests.pause() if kind == "waiting" else setup.requests.resume()

    setup.run(at_block(2, setup.bench.lose_ion), follow)
    assert states[-4:] == ["waiting", "paused", "waiting", "running"]

"""What is read of a run whose every count and time is known."""

import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import rigctl
from rigctl.compile.blocks import Batch
from rigctl.kinds import read_run
from rigctl.locks import run_lock
from rigctl.model.burst_evidence import log_ratios
from rigctl.store.format import VERSION, is_database, is_run, reading
from rigctl.store.records import decision_key
from rigctl.store.writer import RunWriter
from tests.helpers import fd_stage, lock_stage, plan_of
from tests.rigctl.store.handmade import (
    REAL_RIG,
    designed,
    played_block,
    run_file,
    small_experiment,
    stored_block,
)


def setting_of(role):
    settings = small_experiment().settings
    return next(n for n, s in enumerate(settings) if (s.measurement.role, s.axis) == (role, "z"))


def test_shots_are_counted_by_setting_with_the_threshold_as_bright():
    bright, dark = setting_of("bright"), setting_of("dark")
    block = stored_block(0, 4, [0, 0, 0, bright, bright, dark], [1, 2, 300, 9, 9, 0])
    run = read_run(run_file([block]))
    realizations, shots, flips = run.tally.by_realization([0, bright, dark])
    assert (realizations, shots.tolist(), flips.tolist()) == ([4], [[3, 2, 1]], [[2, 2, 0]])
    assert run.blocks[1].references == {"bright": (2, 2), "dark": (1, 0), "zero": (0, 0)}
    assert {n: count for n, count in enumerate(run.histogram) if count} == {
        0: 1,
        1: 1,
        2: 1,
        9: 2,
        255: 1,
    }


def test_the_rigs_time_holds_the_uploads_but_not_the_pauses():
    blocks = [stored_block(n, time=t, duration_s=5) for n, t in enumerate([100, 107, 500, 501])]
    run = read_run(run_file(blocks))
    assert (run.ion_time_s, run.rig_time_s) == (20, 22)


def test_the_time_of_each_shot_of_a_stage_counts_the_gaps_and_the_other_stages():
    experiment = designed(plan_of(fd_stage([5e3]), fd_stage([5e3], duration="5 ms")))
    numbers = np.array(experiment.groups[2, 0.0])
    shot_s = Batch(experiment, (2, 0.0), numbers).playlist.durations_s[0]
    blocks = [
        stored_block(0, time=100, duration_s=4),
        stored_block(1, settings=[numbers[0]] * 3, photons=[1, 2, 3], time=110, duration_s=3),
    ]
    (block,) = read_run(run_file(blocks, experiment)).timed_blocks(2)
    assert (block.start_s, block.duration_s, block.flipped.tolist()) == (11, 3, [False, True, True])
    assert block.times_s == approx([0, shot_s, 2 * shot_s])


def test_a_block_that_is_set_aside_leaves_no_trace_in_a_reader_that_had_counted_it():
    experiment = designed(plan_of(lock_stage([3e3, 5e3, 8e3]), axes="z"))
    rng = np.random.default_rng(1)
    blocks = [stored_block(n, 0, rng.integers(0, 2, 200), rng.integers(0, 4, 200)) for n in (0, 1)]
    run, alone = read_run(run_file(blocks, experiment)), read_run(run_file(blocks[:1], experiment))
    with closing(RunWriter(run.path)) as writer:
        writer.set_aside([1])
    for _ in range(2):
        run.refresh()
        assert [block.number for block in run.shots()] == [0] and run.ion_time_s == 1
        assert np.array_equal(run.histogram, alone.histogram)
        for name in ("shots", "flips", "pairs", "burst_evidence"):
            assert getattr(run.tally, name) == approx(getattr(alone.tally, name))
    exposures_s = np.array([setting.lock_exposure_s for setting in run.settings])
    evidence = log_ratios(blocks[0].settings, blocks[0].photons >= 2, exposures_s)
    assert run.tally.burst_evidence == approx(evidence) and run.tally.pairs.any()


def test_a_reader_follows_a_run_that_grows():
    whole = designed(plan_of(fd_stage([5e3]), fd_stage([7e3])))
    first = tuple(m for m in whole.measurements if m.stage == 1)
    begun = replace(whole, measurements=first, drives=whole.drives[:1])
    run = read_run(run_file([stored_block(0)], begun, state="stopped", total_blocks=4))
    assert (run.progress, run.decisions) == (1 / 4, {})
    with run_lock(run.path), closing(RunWriter(run.path)) as writer:
        writer.grow(whole, **{decision_key("next"): np.arange(2)})
        writer.add_block(played_block(1), np.array([0, 5, 70_000]), 2)
        writer.log("fault", "a hiccup", attempt=1)
        writer.update(state="running", total_blocks=2)
        run.refresh(), run.refresh()
    assert (run.state, run.progress, run.decisions) == ("running", 0.999, {"next": [0, 1]})
    assert (len(run.settings), run.experiment.drives) == (len(whole.settings), whole.drives)
    assert (run.tally.shots[0], run.tally.flips[0]) == (6, 3)
    assert [(entry.kind, entry.data) for entry in run.log] == [("fault", {"attempt": 1})]
    assert list(run.shots())[1].photons.tolist() == [0, 5, 65_535]
    run.refresh()
    assert run.state == "interrupted"


def test_only_a_killed_run_that_lacks_its_log_is_warned_of(caplog):
    assert not read_run(run_file(state="stopped")).warnings
    with closing(RunWriter(path := run_file())) as writer:
        writer.update(state="running")
        assert not read_run(path).warnings
    (warning,) = read_run(path).warnings
    assert "-wal is missing" in warning and warning in caplog.text


def test_an_imported_run_is_complete_and_not_simulated():
    imported = read_run(run_file(state="imported"))
    assert (imported.progress, imported.simulated) == (1, False)
    assert read_run(run_file()).simulated
    assert not read_run(run_file(experiment=designed(rig=REAL_RIG))).simulated


def test_a_measurement_comes_back_with_its_wait_and_its_carrier():
    first = replace(small_experiment().measurements[0], wait_s=0.5, carrier_offset_hz=-30.0)
    run = read_run(run_file(experiment=replace(small_experiment(), measurements=(first,))))
    (stored,) = run.experiment.measurements
    assert (stored.wait_s, stored.carrier_offset_hz) == (0.5, -30)
    assert np.array_equal(stored.control.waveform.rabi_rad_s, first.control.waveform.rabi_rad_s)


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("PRAGMA application_id = 1", "not a rigctl run"),
        (f"PRAGMA user_version = {VERSION + 1}", "Upgrade rigctl"),
        ("UPDATE blocks SET counts = zeroblob(6)", "damaged.*checksum"),
        ("UPDATE blocks SET counts = zeroblob(4)", "damaged.*2 counts for 3 shots"),
        ("DELETE FROM meta WHERE key = 'rig'", "damaged"),
    ],
)
def test_a_file_that_is_not_as_it_was_written_is_refused(statement, message):
    with closing(sqlite3.connect(path := run_file([stored_block(0)]))) as db, db:
        db.execute(statement)
    with pytest.raises(rigctl.InputError, match=message):
        read_run(path)


def test_a_run_that_lacks_its_last_byte_is_refused():
    path = run_file([stored_block(0)])
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(rigctl.InputError, match="is cut short"):
        read_run(path)


def test_a_run_is_told_from_other_files(tmp_path):
    (table := tmp_path / "table.csv").write_text("f,psd\n" * 100)
    (empty := tmp_path / "empty").touch()
    assert is_run(run_file(path=tmp_path / "a.csv")) and is_run(tmp_path / "named.SQLITE")
    assert not any(map(is_database, (table, empty, tmp_path, tmp_path / "missing")))
    for path, message in (
        (table, "not a rigctl run"),
        (tmp_path, "not a rigctl run"),
        (tmp_path / "missing", "No such file"),
    ):
        with pytest.raises(rigctl.InputError, match=message):
            read_run(path)


def test_a_run_that_cannot_be_opened_is_not_called_damaged(monkeypatch):
    path, connect = run_file(), sqlite3.connect
    monkeypatch.setattr(sqlite3, "connect", lambda *_, **__: connect(path / "below a file"))
    with pytest.raises(rigctl.InputError, match="needs a writable folder"):
        read_run(path)


@pytest.mark.parametrize("missing", [1, 3 * 4096])
def test_a_killed_runs_log_does_not_hide_that_its_copy_is_cut_short(tmp_path, missing):
    path, copy = run_file([stored_block(0)]), tmp_path / "copy.run"
    with closing(RunWriter(path)) as writer:
        writer.log("fault", "a hiccup")
        copy.write_bytes(path.read_bytes()[:-missing])
        shutil.copy(f"{path}-wal", f"{copy}-wal")
    with pytest.raises(rigctl.InputError, match="is cut short"):
        read_run(copy)


def test_a_reading_sees_nothing_that_is_written_meanwhile():
    with closing(RunWriter(path := run_file())) as writer, reading(path) as db:
        writer.log("fault", "a hiccup")
        assert not db.execute("SELECT * FROM log").fetchall()
    assert len(read_run(path).log) == 1

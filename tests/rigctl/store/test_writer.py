"""A run appears whole, is never overwritten, and reaches the disk as it is taken."""

import sqlite3
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

import rigctl
from rigctl.kinds import read_run
from rigctl.store.reader import read_meta
from rigctl.store.writer import RunWriter, write_note
from tests.rigctl.store.handmade import played_block, run_file, small_experiment, stored_block

PHOTONS = np.array([0, 1, 9])
NORMAL, FULL = 1, 2  # values of SQLite's `synchronous`


def without_its_log(path, query="SELECT count(*) FROM blocks WHERE NOT set_aside"):
    """Ask what a copy of the one file would hold."""
    with closing(sqlite3.connect(f"{path.as_uri()}?immutable=1", uri=True)) as db:
        return db.execute(query).fetchone()[0]


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now_s=1000.0, sleep=lambda seconds: None)
    clock.time = clock.monotonic = lambda: clock.now_s
    monkeypatch.setattr("rigctl.store.writer.time", clock)
    return clock


def test_runs_are_numbered_in_turn_and_can_do_without(tmp_path, monkeypatch):
    monkeypatch.setenv("RIGCTL_HOME", str(tmp_path / "new/home"))
    assert [read_meta(run_file())["number"] for _ in range(3)] == [1, 2, 3]
    with pytest.raises(rigctl.InputError, match="never overwritten"):
        run_file(path=tmp_path)
    assert read_meta(run_file())["number"] == 4
    (tmp_path / "new/home/last-run-number").write_text("four")
    assert read_meta(run_file())["number"] is None


def test_a_run_appears_whole_or_not_at_all(tmp_path):
    with pytest.raises(rigctl.InputError, match="cannot be written"):
        run_file([stored_block(0), stored_block(0)], path=tmp_path / "new/a.run")
    assert not list((tmp_path / "new").iterdir())


@pytest.mark.parametrize("name", ["a.run", "a.run-wal"])
def test_a_file_that_turns_up_while_a_run_is_made_is_not_overwritten(tmp_path, name):
    def blocks():
        (tmp_path / name).write_text("theirs")
        yield stored_block(0)

    with pytest.raises(rigctl.InputError, match="never overwritten"):
        run_file(blocks(), path=tmp_path / "a.run")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "theirs")]


def test_each_block_of_a_real_rig_waits_for_the_disk_whatever_sqlite_was_built_to_do(
    monkeypatch, clock
):
    """No test can cut the power, so this one asks SQLite what it will do."""
    path, connect, opened = run_file(), sqlite3.connect, []

    def hasty(*arguments, **options):
        opened.append(db := connect(*arguments, **options))
        db.execute("PRAGMA synchronous = OFF")
        return db

    monkeypatch.setattr(sqlite3, "connect", hasty)
    with closing(RunWriter(path)) as writer:
        # Only a simulation plays a block of 10 s in 5 ms.
        for number, (took_s, mode) in enumerate([(10, FULL), (0.005, NORMAL), (0.02, FULL)]):
            clock.now_s += took_s
            writer.add_block(played_block(number, 10.0), PHOTONS, 2)
            assert opened[0].execute("PRAGMA synchronous").fetchone() == (mode,)


@pytest.mark.parametrize(
    ("took_s", "copied"),
    [
        (0.1, [0, 2, 2, 4, 4, 6]),  # after each 20 s of ion time
        (0.009, [0, 2, 2, 2, 2, 2]),  # but a simulation at most twice in a second
    ],
)
def test_the_log_is_copied_into_the_run_as_it_goes(clock, took_s, copied):
    with closing(RunWriter(path := run_file())) as writer:
        for number, blocks in enumerate(copied):
            clock.now_s += took_s
            writer.add_block(played_block(number, 10.0), PHOTONS, 2)
            assert without_its_log(path) == blocks


def test_what_changes_the_meaning_of_the_blocks_is_copied_at_once():
    with closing(RunWriter(path := run_file([stored_block(0), stored_block(1)]))) as writer:
        writer.set_aside([0])
        assert without_its_log(path) == 1
        writer.add_block(played_block(2), PHOTONS, 2, set_aside=[1, 2])
        assert without_its_log(path) == 0
        writer.update(passes=2)
        assert without_its_log(path, "SELECT json FROM meta WHERE key = 'passes'") == "2"
        writer.grow(small_experiment(), passes=3)
        assert without_its_log(path, "SELECT json FROM meta WHERE key = 'passes'") == "3"


def test_a_block_is_stored_once_unless_it_was_set_aside():
    with closing(RunWriter(path := run_file([stored_block(0)]))) as writer:
        with pytest.raises(rigctl.RigError, match="cannot be written"):
            writer.add_block(played_block(0), PHOTONS, 2)
        writer.set_aside([0])
        writer.add_block(played_block(0), PHOTONS, 2)
    assert list(read_run(path).blocks) == [2]


def test_closing_waits_for_a_reader_and_leaves_one_plain_file(tmp_path, clock):
    writer = RunWriter(path := run_file(path=tmp_path / "a.run"))
    writer.add_block(played_block(0), PHOTONS, 2)
    reader = sqlite3.connect(path)
    reader.execute("SELECT * FROM blocks").fetchall()
    clock.sleep = lambda seconds: reader.close()
    writer.close()
    assert len(read_run(path).blocks) == 1 and list(tmp_path.iterdir()) == [path]


def test_a_note_is_taken_by_a_live_run_and_by_no_other_database(tmp_path):
    with closing(RunWriter(path := run_file())) as writer:
        writer.log("fault", "a hiccup")
        write_note(path, "Fan off")
    with pytest.raises(rigctl.InputError, match="100,001 characters"):
        write_note(path, "x" * 100_001)
    assert read_meta(path)["note"] == "Fan off"
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA application_id = 1")
    with pytest.raises(rigctl.InputError, match="not a rigctl run"):
        write_note(path, "Fan on")

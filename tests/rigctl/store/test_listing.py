"""The list of a folder's runs."""

import os
from contextlib import closing

import pytest

import rigctl
from rigctl.locks import run_lock
from rigctl.store import listing
from rigctl.store.listing import Lister, fresh_seed
from rigctl.store.writer import RunWriter, write_note
from tests.rigctl.store.handmade import PLAN, REAL_RIG, designed, run_file


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("RIGCTL_HOME", str(tmp_path / "home"))
    real, day = (
        designed(PLAN | {"title": "Mains", "seed": 5}, REAL_RIG),
        "{}-06-15T12:00:00+00:00".format,
    )
    run_file(path=tmp_path / "b.run", experiment=real, created=day(2040), note="Fan off")
    run_file(path=tmp_path / "a.run", created=day(2030))
    other = designed(PLAN | {"measure": {"realizations": 1, "shots": 5}})
    run_file(path=tmp_path / "z.run", experiment=other, created=day(2030), state="imported")
    run_file(path=tmp_path / ".hidden.sqlite")
    (tmp_path / "damaged.sqlite").write_text("no database")
    (tmp_path / "table.csv").write_text("f,psd\n" * 100)
    (tmp_path / "folder.sqlite").mkdir()
    return tmp_path


def test_runs_are_listed_newest_first_with_what_their_headers_say(folder):
    real, imported, simulated, damaged = entries = Lister().entries(folder)
    assert [(e.title, e.state, e.number, e.rig, e.simulated) for e in entries] == [
        ("Mains", "finished", 1, "sim", False),
        ("z", "imported", 3, "", False),
        ("a", "finished", 2, "sim", True),
        ("damaged.sqlite", "unreadable", None, "", False),
    ]
    assert real.plan_digest == simulated.plan_digest != imported.plan_digest
    assert (real.seed, real.note, damaged.date) == (5, "Fan off", "")


@pytest.mark.parametrize(
    ("search", "names"),
    [("#2", "a"), ("FAN mains", "b"), ("fan simulated", ""), ("simulated", "a"), ("2030", "za")],
)
def test_a_search_needs_every_word(folder, search, names):
    assert [entry.path.stem for entry in Lister().entries(folder, search)] == list(names)


def test_a_file_is_read_again_only_if_it_has_changed_or_is_live(folder, monkeypatch):
    lister, read, read_meta = Lister(), [], listing.read_meta
    with run_lock(live := run_file(path=folder / "live.run")):
        with closing(RunWriter(live)) as writer:
            writer.update(state="running")
        assert lister.entries(folder, "live")[0].state == "running"
    write_note(folder / "a.run", "Noted")
    os.utime(folder / "a.run", (1, 1))  # a file system's clock may be coarse
    monkeypatch.setattr(
        listing, "read_meta", lambda path: read.append(path.stem) or read_meta(path)
    )
    entries = {entry.path.stem: entry for entry in lister.entries(folder)}
    assert (entries["live"].state, entries["a"].note) == ("interrupted", "Noted")
    assert sorted(read) == ["a", "damaged", "live"]


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(rigctl.InputError, match="nowhere"):
        Lister().entries(tmp_path / "nowhere")


def test_a_fresh_seed_is_the_next_that_is_free():
    assert (fresh_seed(3, [None, 4]), fresh_seed(3, [3, 4, 6])) == (3, 5)
    assert fresh_seed(2**63 - 1, [2**63 - 1]) == 0

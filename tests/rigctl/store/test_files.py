"""A result replaces a file whole or not at all, and never one that cannot be made again."""

import os
from pathlib import Path

import pytest

import rigctl
from rigctl.store.files import refuse_unwritable, replacing, write_csv
from tests.rigctl.store.handmade import run_file


def write(path, **options):
    with replacing(path, **options) as draft:
        draft.write_text("new")


def test_a_table_has_its_columns_alone_and_twelve_digits(tmp_path):
    write_csv(path := tmp_path / "new/folder/a.csv", ["f", "n"], [{"n": 2, "f": 1 / 3, "x": 0}])
    assert path.read_text() == "f,n\n0.333333333333,2\n"


def test_a_failed_write_leaves_the_old_file_and_no_draft(tmp_path):
    (path := tmp_path / "a.csv").write_text("f,psd\n")
    with pytest.raises(rigctl.InputError, match="disk is full"), replacing(path) as draft:
        draft.write_text("half")
        raise OSError("disk is full")
    assert path.read_text() == "f,psd\n" and list(tmp_path.iterdir()) == [path]
    write(path)
    assert path.read_text() == "new"


@pytest.mark.parametrize(
    ("name", "text", "what"),
    [
        ("history.txt", '{"format": 1}', "a calibration history"),
        ("rig.calibrations.jsonl", "", "a calibration history"),
        ("plan.txt", "seed = 1", "a plan or a rig"),
        ("broken.toml", "[stage", "a plan or a rig"),
    ],
)
def test_what_cannot_be_made_again_is_never_replaced(tmp_path, name, text, what):
    (path := tmp_path / name).write_text(text)
    with pytest.raises(rigctl.InputError, match=f"is {what}"):
        write(path)
    assert path.read_text() == text


def test_a_plan_may_replace_a_plan_but_neither_a_run_nor_its_log(tmp_path):
    (plan := tmp_path / "plan.toml").write_text("seed = 1")
    write(plan, toml=True)
    assert plan.read_text() == "new"
    run = run_file(path=tmp_path / "a.run")
    (log := tmp_path / "a.run-wal").touch()
    for path in (run, log):
        with pytest.raises(rigctl.InputError, match="is a run"):
            write(path, toml=True)


@pytest.mark.skipif(os.name == "nt", reason="it takes a named pipe")
def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with replacing(pipe) as draft:
        assert draft == pipe
    assert pipe.is_fifo()


def test_an_unwritable_path_is_found_out_without_making_anything(tmp_path, monkeypatch):
    (file := tmp_path / "file").touch()
    refuse_unwritable(file), refuse_unwritable(tmp_path / "new/folder/a.csv")
    assert list(tmp_path.iterdir()) == [file]
    for path in (tmp_path, file / "a.csv"):
        with pytest.raises(rigctl.InputError, match=r"cannot be written: .*\. Try again$"):
            refuse_unwritable(path, "Try again")
    monkeypatch.setattr(
        os, "access", lambda path, mode: Path(path) != file
    )  # root may write anything
    with pytest.raises(rigctl.InputError, match="Permission denied"):
        refuse_unwritable(file)

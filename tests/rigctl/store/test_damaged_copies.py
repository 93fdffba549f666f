"""A damaged copy of a run is refused, or says what it lost."""

import json
import shutil
import subprocess
import sys

import pytest

import rigctl
from rigctl.kinds import read_run
from tests.helpers import measured, plan_of
from tests.interruptions import PLAN, Setup, at_block


@pytest.mark.parametrize("missing", [1, 4000, 4096, 40_000])
def test_a_run_that_is_cut_short_is_refused(missing):
    path = measured(PLAN).path
    path.write_bytes(path.read_bytes()[:-missing])
    with pytest.raises(rigctl.InputError, match=r"cut short|damaged"):
        rigctl.open_run(path)


def test_a_copy_that_ends_in_zeros_is_refused():
    path = measured(plan_of(realizations=2, shots=150)).path
    path.write_bytes(path.read_bytes()[:-4000] + bytes(4000))
    with pytest.raises(rigctl.InputError, match="checksum"):
        rigctl.open_run(path)


def test_a_copy_without_its_log_loses_little_and_says_so(monkeypatch, tmp_path, command, caplog):
    setup, copy = Setup(), tmp_path / "copy.run"

    def take_copy():
        # In another process, since closing a second handle would drop this one's locks.
        subprocess.run(
            [
                sys.executable,
                "-c",
                f"import shutil; shutil.copy({str(setup.path)!r}, {str(copy)!r})",
            ],
            check=True,
        )
        shutil.copy(copy, tmp_path / "whole.run")
        shutil.copy(f"{setup.path}-wal", tmp_path / "whole.run-wal")
        assert not read_run(setup.path).warnings and read_run(setup.path).state == "running"

    monkeypatch.setattr("rigctl.store.writer._HURRIED", 0)  # as at the pace of a real rig
    setup.run(at_block(7, take_copy))
    whole = read_run(tmp_path / "whole.run")
    assert not whole.warnings and len(whole.blocks) == 7
    for _ in range(2):  # the first reading leaves an empty log behind
        assert whole.ion_time_s - 20 < read_run(copy).ion_time_s < whole.ion_time_s
        assert (
            "copy.run-wal is missing"
            in json.loads(command(f"analyse {copy} --json").partition("\n}")[0] + "}")["warnings"][
                0
            ]
        )
    assert "copy.run-wal is missing" in caplog.text
    assert rigctl.open_run(copy).state == "interrupted"
    assert rigctl.resume(copy).state == "finished"

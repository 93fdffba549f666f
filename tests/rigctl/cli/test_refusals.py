"""What a command refuses before anything plays or is overwritten."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import tomlkit

from tests.helpers import measured
from tests.interruptions import PLAN


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("run plan.toml --rig rig.toml --out plan.toml/a.run", "cannot be written"),
        ("run comb.toml --rig rig.toml", "analysis.estimator = 'comb'"),
        ("check comb.toml --rig rig.toml", "These do: eigen"),
        ("calibrate --rig stuck.toml", "Set calibrations in the rig file"),
        ("calibrate --rig rig.toml --plot a.docx", "must end in"),
        ("calibrate --rig rig.toml --plot plan.toml/a.png", "--plot"),
        ("compare --rig rig.toml --plot plan.toml/a.png", "cannot be written"),
        ("doctor --outputs --rig rig.toml --transcript rig.toml", "never overwritten"),
    ],
)
def test_what_can_be_refused_is_refused_before_any_message(bench, command, line, words):
    Path("comb.toml").write_text(tomlkit.dumps(PLAN | {"analysis": {"estimator": "comb"}}))
    Path("stuck.toml").write_text(
        f'calibrations = "plan.toml/history"\n{Path("rig.toml").read_text()}'
    )
    assert words in command(line, 2)
    assert not bench.clock.messages


@pytest.mark.parametrize(
    "name", ["plan.toml", "rig.toml", "plan.txt", "broken.toml", "history", "a.run-wal"]
)
def test_no_command_overwrites_a_plan_a_rig_or_a_run(bench, command, name):
    shutil.copy(measured(PLAN).path, "a.run")
    shutil.copy("plan.toml", "plan.txt")
    Path("broken.toml").write_text("[measure")
    Path("history").write_text('{"format": 1, "name": "pi-time"}')
    Path("a.run-wal").touch()
    shutil.copy("a.run", "b.run")
    before = Path(name).read_bytes()
    for line in ("analyse b.run --csv", "export b.run --counts", "export b.run --netcdf"):
        assert "never overwritten" in command(f"{line} {name}", 2)
    assert Path(name).read_bytes() == before
    for _ in range(2):
        command("analyse b.run --csv mine.csv")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="it takes /dev/full")
def test_a_full_disk_under_the_output_is_named():
    with Path("/dev/full").open("w") as full:
        ended = subprocess.run(
            [sys.executable, "-m", "rigctl", "new"], stdout=full, stderr=subprocess.PIPE
        )
    assert (ended.returncode, ended.stderr) == (
        2,
        b"error: the output cannot be written: the disk is full\n",
    )

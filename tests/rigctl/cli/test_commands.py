"""The command line, and the files that it writes."""

import csv
import json
import re
import sqlite3
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import tomlkit
import xarray as xr

import rigctl
from rigctl.cli import main
from rigctl.kinds import read_run
from tests.helpers import all_counts, fd_stage, plan_of, spectra, white
from tests.interruptions import rigctl_process

TITLE = "=1+1 [bold]$\\frac{$ <b>\x1b[31m"
PLAN = {"title": TITLE} | plan_of(
    fd_stage([3e3, 5e3, 8e3]), realizations=25, shots=60, dephasing=[white(80, 1e3)]
)


@pytest.fixture
def command(command):
    """Its folder also holds plan.toml."""
    Path("plan.toml").write_text(tomlkit.dumps(PLAN).replace("\\e", "\\u001b"))
    return command


def test_run_analyse_and_export(command):
    printed = command("run plan.toml --out a.run")
    assert "[bold]" in printed
    assert "\x1b" not in printed
    assert command("analyze a.run") == printed
    command("analyse a.run --csv s.csv --covariance c.csv --plot s.png")
    header = "quantity,stage,frequency_hz,band_low_hz,band_high_hz,psd,psd_error,unit,flags"
    assert Path("s.csv").read_text().split("\n")[0] == header
    rows, result = (
        list(csv.DictReader(Path("s.csv").read_text().split())),
        spectra(read_run(Path("a.run"))),
    )
    assert [float(row["psd"]) for row in rows] == pytest.approx(result.psd, rel=1e-9, abs=0)
    assert np.loadtxt("c.csv", delimiter=",", skiprows=1) == pytest.approx(
        result.covariance, rel=1e-9, abs=0
    )
    assert Path("s.png").read_bytes().startswith(b"\x89PNG")

    command("export a.run --counts n.csv --netcdf a.nc")
    assert "=1+1" not in Path("n.csv").read_text() + Path("s.csv").read_text()
    with xr.open_dataset("a.nc") as data:
        assert data.dephasing_psd.attrs["units"] == "Hz^2/Hz"
        assert data.dephasing_covariance.values == pytest.approx(result.covariance[:3, :3])
        assert data.sizes["shot"] == data.shots.sum()
        assert np.sum(data.photons < 2) == data.survived.sum()
        assert rigctl.load_plan(json.loads(data.attrs["plan"])) == rigctl.load_plan("plan.toml")
    command("import plan.toml n.csv --out b.run")
    assert (
        json.loads(command("analyse b.run --json"))["spectra"]
        == json.loads(command("analyse a.run --json"))["spectra"]
    )


def test_nothing_overwrites_a_run(command):
    command("run plan.toml --out a.run")
    before = Path("a.run").read_bytes()
    for line in (
        "run plan.toml --out a.run",
        "analyse a.run --csv a.run",
        "export a.run --netcdf a.run",
    ):
        assert "never overwritten" in command(line, 2)
    assert Path("a.run").read_bytes() == before


def test_the_commands_that_report_speak_json(command):
    assert json.loads(command("run plan.toml --out a.run --json"))["state"] == "finished"
    assert json.loads(command("resume a.run --json"))["progress"] == 1
    assert (
        json.loads(command("check plan.toml --json"))["shots"]
        == read_run(Path("a.run")).tally.shots.sum()
    )
    assert json.loads(command("predict a.run --time 1ms --json"))[0]["name"] == "T2*"
    assert json.loads(command("convert a.run --json"))[0]["unit"] == "dBc/Hz"
    assert json.loads(command("fit a.run --json"))["freedom"] == 1
    assert json.loads(command("doctor --json"))["ok"]
    Path("mine.toml").write_text('base = "sim-rough"')
    assert not json.loads(command("calibrate pi-time --rig mine.toml --json"))["results"][0][
        "failure"
    ]
    assert len(json.loads(command("calibrate --rig mine.toml --history --json"))) == 1
    line = (
        "design --band 3kHz 5kHz --resolution 2kHz --time 5min --spectrum a.run --out d.toml --json"
    )
    assert json.loads(command(line))["rig_time_s"] <= 300


def test_the_figures_of_the_other_commands(command):
    two = PLAN | {
        "stage": [*PLAN["stage"], {"control": "cpmg", "duration": "1 ms", "pulses": [4, 8]}]
    }
    Path("two.toml").write_text(tomlkit.dumps(two).replace("\\e", "\\u001b"))
    assert "CPMG" in command("compare two.toml --out a.run")
    command("fit a.run --plot fit.svg")
    command("convert a.run --sensitivity 1.4MHz/G --plot field.pdf --csv field.csv")
    command("analyse a.run --estimator nnls --log --plot log.png")
    assert all(
        Path(name).stat().st_size > 5000 for name in ("a.png", "fit.svg", "field.pdf", "log.png")
    )


def test_exit_statuses(command):
    assert "No such file" in command("run missing.toml", 2)
    assert "Did you mean two-axis?" in command("new two-axes", 2)
    Path("cut.toml").write_text('base = "sim"\n[simulation]\nmiswiring = "microwave-cable-off"')
    assert "doctor" in command("run plan.toml --rig cut.toml", 3)
    assert "microwaves" in command("doctor --rig cut.toml --outputs", 3)
    with pytest.raises(rigctl.InputError):
        main(["run", "missing.toml", "--debug"])


def test_a_file_that_cannot_be_read_as_a_run_is_named_and_left_alone(command):
    command("run plan.toml --out a.run")
    whole = Path("a.run").read_bytes()
    with sqlite3.connect("other.db") as db:
        db.execute("CREATE TABLE t (x)")
    cases = {
        "not a rigctl run": [b"", b"hello", Path("other.db").read_bytes()],
        "damaged": [whole[: len(whole) // 2], whole[:4096] + b"\xff" * (len(whole) - 4096)],
        "Upgrade rigctl": [whole[:63] + b"\x09" + whole[64:]],
    }
    for message, contents in cases.items():
        for content in contents:
            Path("bad.run").write_bytes(content)
            assert message in command("analyse bad.run", 2)
            assert message in command("resume bad.run", 2)
            assert Path("bad.run").read_bytes() == content
            assert len(list(Path().glob("bad.run*"))) == 1


def test_emulate_writes_a_rig_that_gives_the_counts_of_a_run_in_process(command):
    with rigctl_process("emulate", "--seed", 5, "--write-rig", "wire.toml") as emulator:
        try:
            while not Path("wire.toml").exists() and emulator.poll() is None:
                time.sleep(0.05)
            command("run plan.toml --rig wire.toml --seed 5 --out wire.run")
        finally:
            emulator.terminate()
    command("run plan.toml --seed 5 --out here.run")
    assert all_counts(read_run(Path("wire.run"))) == all_counts(read_run(Path("here.run")))
    assert "simulation" not in Path("wire.toml").read_text()
    assert "not written by emulate" in command("emulate --write-rig plan.toml", 2)


def python(code, folder):
    return subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)


def test_help_imports_nothing_heavy_and_a_run_no_qt(command, tmp_path):
    code = "import sys, rigctl.cli\ntry: rigctl.cli.main({})\nfinally: print(*sys.modules)"
    assert not {"numpy", "pydantic"} & set(python(code.format(["--help"]), tmp_path).stdout.split())
    loaded = set(python(code.format(["demo"]), tmp_path).stdout.split())
    assert "matplotlib" in loaded
    assert not {"PyQt6", "pyqtgraph"} & loaded
    assert len([*tmp_path.glob("*.sqlite"), *tmp_path.glob("*.png")]) == 2


def test_off_does_not_wait_for_the_analysis_to_load(tmp_path):
    code = "import sys, rigctl.cli\ntry: rigctl.cli.main({})\nfinally: print(*sys.modules)"
    printed = python(code.format(["off", "--rig", "sim"]), tmp_path).stdout
    assert "the RF output is off" in printed
    assert not {"rigctl.analysis", "rigctl.engine", "matplotlib"} & set(printed.split())


@pytest.mark.parametrize("file", ["drivers.py", "sequences/__init__.py"])
def test_a_labs_own_module_that_hides_ours_is_named(tmp_path, file):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).touch()
    assert re.search(
        r"hides rigctl's own package '\w+'", python("import rigctl; rigctl.run", tmp_path).stderr
    )

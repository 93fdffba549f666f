"""What scripts and the command line do with runs: extend, combine, note, list, and read."""

import json
import shutil
from collections import deque
from dataclasses import is_dataclass
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pint
import pytest
import xarray as xr
from pytest import approx

import rigctl
from rigctl.kinds import read_run
from tests.helpers import (
    FIXTURES,
    agrees,
    all_counts,
    example,
    fd_stage,
    new_path,
    plan_of,
    spectra,
    true_psd,
    white,
)

PLAN = plan_of(realizations=24, shots=30, dephasing=[white(60, low=2e3)])


def taken(plan=PLAN, **options):
    return rigctl.run(plan, out=new_path(), **options)


def stop(run):
    raise rigctl.StopRun


def typical_error(run):
    return float(run.spectrum().psd_error.mean())


@pytest.fixture(scope="module")
def run():
    stage = fd_stage((4e3, 6e3, 8e3, 10e3), axes="z")
    return taken(plan_of(stage, realizations=40, shots=60, dephasing=[white(100, low=2e3)]))


def test_an_extended_run_keeps_its_shots_adds_new_realizations_and_resumes():
    run = taken()
    before, error = all_counts(read_run(run.path)), typical_error(run)
    rigctl.extend(run, 3, on_block=stop)
    assert (run.state, run.progress) == ("stopped", 25 / 96)
    file = read_run(rigctl.resume(run.path).path)
    assert all_counts(file)[:24] == before
    assert [(b.number, b.realization) for b in file.blocks.values()] == [(n, n) for n in range(96)]
    assert typical_error(run) < 0.75 * error  # a half, and each is known to about 12 %
    result = spectra(file)
    assert agrees(result, true_psd(result))


@pytest.mark.parametrize(
    "plan",
    [
        example("refine", realizations=4),
        example("tone-map", realizations=3, shots=4),
        PLAN | {"measure": {"axes": "z", "realizations": 500, "shots": 30, "precision": "25 %"}},
        {"series": {"duration": "5 ms", "time": "20 s"}},
    ],
)
def test_extending_doubles_the_shots_of_any_kind_of_run(plan):
    run = taken(plan)
    shots = run.counts().shots.sum("realization")
    assert (rigctl.extend(run).counts().shots.sum("realization") == 2 * shots).all()
    assert run.state == "finished" and run.plot().axes


def test_a_run_takes_up_new_calibrations_only_when_asked_and_able(tmp_path):
    rig = {"base": "sim", "calibrations": tmp_path / "history.jsonl"}
    run = taken(rig=rig, on_block=stop)
    rigctl.set_calibration(rig, "threshold", 3)
    rigctl.set_calibration(rig, "pi-time", "60 us")  # too weak for the run's pulses
    rigctl.resume(run.path, on_block=stop)
    rigctl.resume(run.path, on_block=stop, new_calibrations=True)
    rigctl.resume(run.path, on_block=stop)
    assert list(run.photons().block_threshold) == [2, 2, 3, 3]
    assert any("keeps its own pi-time" in entry.message for entry in run.log)
    rigctl.set_calibration(rig, "pi-time", "35.1 us")  # a little weaker than when it began
    assert rigctl.resume(run.path, new_calibrations=True).state == "finished"
    assert run.log[-2].data["values"]["qubit.pi_time"] == 35.1e-6

    scan = taken(rigctl.example("ramsey"), rig=rig, on_block=stop)
    rigctl.set_calibration(rig, "frequency", "12.6428 GHz")
    rigctl.resume(scan.path, new_calibrations=True, on_block=stop)
    assert any("keeps its own frequency" in entry.message for entry in scan.log)


def test_combined_runs_hold_every_shot_and_no_luck_twice():
    runs = [taken(seed=seed) for seed in (1, 2, 3)]
    both = rigctl.combine(runs[:2], out=new_path())
    whole = rigctl.combine([both, runs[2].path], out=new_path())
    apart = xr.concat([run.counts() for run in runs], "realization")
    assert np.array_equal(np.sort(whole.counts().survived, axis=0), np.sort(apart.survived, axis=0))
    result = spectra(read_run(whole.path))
    assert agrees(result, true_psd(result))
    for other, reason in (
        (runs[0], "holds the shots of"),
        (taken(seed=2), "the same noise"),
        (taken(PLAN | {"stage": [fd_stage(angle=0.4)]}, seed=9), r"in stage\[1\].peak_angle"),
        (taken(rig="ideal", seed=9), "was measured on ideal"),
        (taken(rigctl.example("rabi")), "only runs of stages"),
    ):
        with pytest.raises(rigctl.InputError, match=reason):
            rigctl.combine([both, other], out=(out := new_path()))
        assert not out.exists()
    with pytest.raises(rigctl.InputError, match="was combined"):
        rigctl.extend(both)


def test_numbers_notes_and_the_list_are_the_same_everywhere(command, tmp_path):
    def note(run):
        run.note = "live'); DROP TABLE meta; --"

    small = plan_of(realizations=2, title="Mains hunt")
    first, second = (
        rigctl.run(small, out="a.sqlite", on_block=note),
        rigctl.run(small, out="b.sqlite", seed=2),
    )
    assert second.number == first.number + 1 and first.note.startswith("live')")
    command("note b.sqlite pump-off")
    assert command("note b.sqlite \x1b[2Jlights-off") == "pump-off\n [2Jlights-off\n"
    for search, found in (
        ("mains", [second, first]),
        ("PUMP hunt", [second]),
        (f"#{first.number}", [first]),
    ):
        assert [listed.path for listed in rigctl.list_runs(search=search)] == [
            run.path for run in found
        ]
    (listed,) = json.loads(command("runs --search pump --json"))
    assert (listed["number"], listed["simulated"]) == (second.number, True)
    command("extend a.sqlite --times 2")
    command("combine a.sqlite b.sqlite --out c.sqlite")
    assert rigctl.open_run("c.sqlite").counts().realization.size == 8
    assert "from 1 to 1000" in command("extend a.sqlite --times 0", 2)


def test_a_note_leaves_a_killed_run_its_log(tmp_path):
    def copy(run):
        for ending in ("", "-wal"):
            shutil.copy(f"{run.path}{ending}", tmp_path / f"killed.sqlite{ending}")
        raise rigctl.StopRun

    taken(on_block=copy)
    rigctl.open_run(tmp_path / "killed.sqlite").note = "power cut"
    file = read_run(tmp_path / "killed.sqlite")
    assert (file.state, file.meta["note"], file.warnings) == ("interrupted", "power cut", [])


@pytest.mark.parametrize("fixture", sorted(FIXTURES.glob("format-*/run.sqlite")))
def test_an_old_run_is_listed_takes_a_note_and_is_extended(fixture, tmp_path):
    run = rigctl.open_run(shutil.copy(fixture, tmp_path))
    run.note = "old"
    assert [(listed.number, listed.note) for listed in rigctl.list_runs(tmp_path)] == [
        (None, "old")
    ]
    shots = rigctl.resume(run).counts().shots.sum()
    assert rigctl.extend(run).counts().shots.sum() == 2 * shots


def test_a_spectrum_is_selected_by_frequency_whatever_its_stages():
    stages = fd_stage((9e3, 5e3), orders=[0, 1]), fd_stage((7e3, 5e3))
    spectrum = taken(plan_of(*stages)).spectrum()
    assert list(spectrum.frequency) == [5e3, 5e3, 5e3, 7e3, 9e3, 9e3]
    assert np.sqrt(np.diag(spectrum.covariance)) == approx(spectrum.psd_error.values)
    assert float(spectrum.sel(frequency=6.8e3, method="nearest").stage) == 2
    assert list(spectrum.sel(frequency=[4e3, 1e4], method="nearest").frequency) == [5e3, 9e3]
    assert (
        spectrum.sel(frequency=slice(6e3, 1e4)).psd.size
        == spectrum.sel(frequency=5e3).psd.size
        == 3
    )
    assert xr.concat([spectrum, spectrum], "repeat").psd.shape == (2, 6)


def test_plans_take_quantities_and_any_sequence_and_paths_expand_home(
    tmp_path, monkeypatch, command
):
    units = pint.UnitRegistry()
    stage = {
        "duration": 2500 * units.us,
        "centres": np.array([5, 8]) * units.kHz,
        "orders": range(2),
    }
    noise = white(60) | {"height": 60 * units.Hz**2 / units.Hz}
    plan = plan_of(dephasing=[noise]) | {"stage": deque([fd_stage() | stage])}
    assert rigctl.load_plan(plan) == rigctl.load_plan(
        plan_of(fd_stage(orders=[0, 1]), dephasing=[white(60)])
    )
    with pytest.raises(rigctl.InputError, match="never angular"):
        rigctl.load_plan(plan_of(fd_stage() | {"centres": [5e4 * units.rad / units.s]}))
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "me"))
    rigctl.run(plan, out="~/x.sqlite").export("~/x.csv")
    command("analyse ~/x.sqlite --csv=~/y.csv")
    assert (tmp_path / "me/x.csv").read_text() == (tmp_path / "me/y.csv").read_text()
    assert not Path("~").exists()
    assert rigctl.load_plan({"survey": {"time": "1 h 30 min"}}).survey.time == 5400


def test_a_script_gets_what_the_commands_print(run, command):
    def printed(line):
        return json.loads(command(f"{line} --json"))

    predicted = printed(f"predict {run.path} --cpmg 4 --time 3ms")
    values = {answer.name: answer.value for answer in run.predict(cpmg=[4], times=["3 ms"])}
    assert values == approx(
        {row["name"]: np.nan if row["value"] is None else row["value"] for row in predicted},
        nan_ok=True,
    )
    assert run.fit().height.value == printed(f"fit {run.path}")["height"]["value"]
    field = printed(f"convert {run.path} --sensitivity 1.4MHz/G")
    assert list(run.convert(sensitivity="1.4 MHz/G").value) == [row["value"] for row in field]
    design = rigctl.design(("3 kHz", "5 kHz"), "1 min", level="10 Hz^2/Hz")
    printed("design --band 3kHz 5kHz --time 1min --level 10Hz^2/Hz --out p.toml")
    assert design.plan == rigctl.load_plan("p.toml")
    check = rigctl.check(design.plan)
    assert is_dataclass(check) and check.rig_time_s == printed("check p.toml")["rig_time_s"]
    assert rigctl.__version__ == version("rigctl")

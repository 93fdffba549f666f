"""What users have stored and written goes on working when the code is rearranged."""

import json
import lzma
import pickle
import shutil
import sqlite3
from contextlib import closing
from dataclasses import dataclass, replace
from pkgutil import resolve_name

import numpy as np
import pytest

import rigctl
from rigctl.analysis.meaning.comparison import compare
from rigctl.kinds import read_run
from rigctl.model.kind import Options
from rigctl.store.format import VERSION
from sequences.controls import KINDS
from sequences.noise.shapes import SHAPES
from tests.helpers import (
    FIXTURES,
    INPUTS,
    SIGMAS,
    agrees,
    all_counts,
    continuum_of,
    fd_stage,
    measured,
    new_path,
    plan_of,
    white,
)
from tests.interruptions import each_shot_is_stored_once

NEWEST = FIXTURES / f"format-{VERSION}"


def key_paths(value, path=""):
    if isinstance(value, list):
        return {found for item in value for found in key_paths(item, path)}
    if isinstance(value, dict) and not path.endswith(("shots", "senses")):
        return {found for key, item in value.items() for found in key_paths(item, f"{path}/{key}")}
    return {path}


def stored_keys(path):
    with closing(sqlite3.connect(f"{path.as_uri()}?immutable=1", uri=True)) as db:
        meta = {key: json.loads(text) for key, text in db.execute("SELECT key, json FROM meta")}
        meta["probes"] = [json.loads(text) for (text,) in db.execute("SELECT json FROM probes")]
        return key_paths(meta), set(db.execute("SELECT sql FROM sqlite_master"))


def test_a_new_run_is_stored_under_the_keys_of_the_fixture():
    run = measured(NEWEST / "plan.toml", NEWEST / "rig.toml")
    keys, tables = stored_keys(NEWEST / "run.sqlite")
    assert stored_keys(run.path) == (keys | {"/number", "/history"}, tables)  # which are optional


def test_a_scan_with_every_optional_key_opens_and_resumes():
    """It was extended, given a note, and stopped. Its rig's last calibration was undone."""
    run = rigctl.open_run(shutil.copy(NEWEST / "scan.sqlite", new_path()))
    assert (run.number, run.note, run.progress) == (1, "A note", 3 / 4)
    detuning_hz = rigctl.resume(run).fit().values["qubit.frequency"] - 12_642_812_118
    assert detuning_hz == pytest.approx(200, abs=SIGMAS * run.fit().errors["qubit.frequency"])
    rig = {"base": "sim", "calibrations": NEWEST / "undone.calibrations.jsonl"}
    values = {calibration.name: calibration.value for calibration in rigctl.calibrations(rig)}
    assert (values["pi-time"], values["threshold"]) == (36e-6, 2)


def test_a_run_of_format_1_resumes_in_the_middle_of_a_realization():
    """The release that wrote it dealt a realization into other blocks than today's."""
    shutil.copy(INPUTS / "format-1-mid-realization.sqlite", path := new_path())
    assert 0 < rigctl.open_run(path).progress < 0.5
    assert rigctl.resume(path).state == "finished"
    assert each_shot_is_stored_once(read_run(path))


@pytest.mark.parametrize("step", ["first-pass", "refill"])
def test_a_half_finished_survey_of_an_earlier_release_resumes_to_its_end(step):
    """Its ion has 1/f noise, a white floor, and 12 Hz rms of the 60 Hz mains."""
    path = new_path()
    path.write_bytes(lzma.decompress((NEWEST / f"survey-in-{step}.sqlite.xz").read_bytes()))
    begun = read_run(path)
    counts, decisions = all_counts(begun), begun.decisions
    assert begun.state == "stopped" and 0.5 < begun.progress < 0.7

    assert rigctl.resume(path).state == "finished"
    run = read_run(path)
    assert all_counts(run)[: len(counts)] == counts
    assert {name: run.decisions[name] for name in decisions} == decisions
    assert run.ion_time_s == pytest.approx(300, rel=0.1)
    result = run.kind.analyse(run, Options())
    bands_hz = np.array([point.band_hz for point in result.points])
    sound = [index for index, flags in enumerate(result.flags) if not flags]
    assert len(sound) > len(bands_hz) / 2
    assert agrees(result, continuum_of(run.experiment.rig.simulation, bands_hz), sound)
    mains = max(result.lines, key=lambda line: line.rms_hz)
    assert mains.frequency_hz == pytest.approx(60, abs=1)


def stop(run):
    raise rigctl.StopRun


@pytest.mark.parametrize("changed", [False, True])
def test_a_run_opens_analyses_and_resumes_without_its_controls_code(monkeypatch, changed):
    plan = plan_of(fd_stage(control="our-own"), fd_stage(), dephasing=[white(50)])
    with monkeypatch.context() as patch:
        patch.setitem(
            KINDS, "our-own", dataclass(frozen=True)(type("Own", (KINDS["fd-dpss"],), {}))
        )
        first = rigctl.run(plan, out=new_path(), on_block=stop)
        before, document = first.spectrum(), first.plan.to_dict()
    if changed:  # the name is known, but takes other keys now
        monkeypatch.setitem(KINDS, "our-own", KINDS["cpmg"])

    run = rigctl.open_run(first.path)
    assert run.spectrum().identical(before)
    assert run.plan.to_dict() == document
    assert rigctl.resume(run.path).state == "finished"
    assert run.plot().axes and len(compare(read_run(run.path))) == 2
    with pytest.raises(rigctl.InputError, match=r"stage\[1\]\.\w+ = .*unknown"):
        rigctl.run(run.plan, out=new_path())


def test_a_run_opens_without_its_noise_shapes_code_but_does_not_resume(monkeypatch):
    plan = plan_of(dephasing=[white(50), white(20) | {"shape": "our-own"}])
    with monkeypatch.context() as patch:
        patch.setitem(
            SHAPES, "our-own", dataclass(frozen=True)(type("Own", (SHAPES["white"],), {}))
        )
        first = rigctl.run(plan, out=new_path(), on_block=stop)
        before = first.spectrum()
    run = rigctl.open_run(first.path)
    assert run.spectrum().identical(before)
    assert "Injected" not in run.plot().axes[0].get_legend_handles_labels()[1]
    with pytest.raises(rigctl.InputError, match=r'dephasing\[2\]\.shape = "our-own"'):
        rigctl.resume(run.path)
    assert run.progress == 1 / 4


def test_a_plan_is_still_a_plain_value():
    plan = rigctl.load_plan(rigctl.example("tone-map"))
    assert pickle.loads(pickle.dumps(plan)) == plan == rigctl.load_plan(plan.to_dict())
    spectra = rigctl.Plan(measure=plan.measure, stage=plan.stage, title=plan.title, seed=plan.seed)
    assert replace(plan, map=None) == spectra and spectra.map is None


@pytest.mark.parametrize(
    "name",
    [
        "drivers.settings:Setting",
        "rigctl.bringup.calibrate:Result",
        "rigctl.bringup.calibrate:STEPS",
        "sim_backend:Bench.devices",
        "sim_backend:Bench.probe",
    ],
)
def test_a_name_that_a_labs_code_may_use_is_still_there(name):
    assert resolve_name(name) is not None

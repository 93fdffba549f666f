import csv
import shutil

import numpy as np
import pytest

import rigctl
from rigctl.kinds import read_run
from rigctl.model import calibrations
from rigctl.model.rig import load_rig
from rigctl.store.format import VERSION
from tests.helpers import FIXTURES, spectra
from tests.interruptions import each_shot_is_stored_once


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_files_of_every_format_open_whole(tmp_path, version):
    folder = shutil.copytree(FIXTURES / f"format-{version}", tmp_path / "copy")
    run, rig = read_run(folder / "run.sqlite"), load_rig(folder / "rig.toml")
    assert run.plan == rigctl.load_plan(folder / "plan.toml")
    assert (
        run.experiment.rig.qubit.pi_time == calibrations.calibrated(rig)[0].qubit.pi_time != 35e-6
    )
    with (folder / "counts.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert run.tally.shots.sum() == sum(int(row["shots"]) for row in rows)
    assert np.sum(run.tally.shots - run.tally.flips) == sum(int(row["survived"]) for row in rows)
    assert len(spectra(run).points) == 3
    assert each_shot_is_stored_once(read_run(rigctl.resume(run.path).path))

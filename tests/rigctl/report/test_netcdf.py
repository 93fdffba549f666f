import numpy as np
import pytest
import xarray as xr

from rigctl.cli import main
from tests.helpers import measured
from tests.interruptions import PLAN


@pytest.fixture
def command(capsys):
    def call(line, status=0):
        with pytest.raises(SystemExit) as ended:
            main(line.split())
        printed = capsys.readouterr()
        assert ended.value.code == status, printed.err
        return printed.out + printed.err

    return call


def test_netcdf_holds_every_shot_though_it_is_written_in_pieces(tmp_path, command, monkeypatch):
    monkeypatch.setattr("rigctl.report.datasets._CHUNK_SHOTS", 2500)
    blocks = list((run := measured(PLAN)).shots())
    command(f"export {run.path} --netcdf {tmp_path / 'a.nc'}")
    with xr.open_dataset(tmp_path / "a.nc") as data:
        assert np.array_equal(data.photons, np.concatenate([own.photons for own in blocks]))
        assert np.array_equal(data.shot_setting, np.concatenate([own.settings for own in blocks]))
        assert np.bincount(data.shot_block).tolist() == [len(own.photons) for own in blocks]

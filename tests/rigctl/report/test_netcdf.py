import numpy as np
import xarray as xr

from tests.helpers import measured
from tests.interruptions import PLAN


def test_netcdf_holds_every_shot_though_it_is_written_in_pieces(tmp_path, command, monkeypatch):
    monkeypatch.setattr("rigctl.report.datasets._CHUNK_SHOTS", 2500)
    blocks = list((run := measured(PLAN)).shots())
    command(f"export {run.path} --netcdf {tmp_path / 'a.nc'}")
    with xr.open_dataset(tmp_path / "a.nc") as data:
        assert np.array_equal(data.photons, np.concatenate([block.photons for block in blocks]))
        assert np.array_equal(
            data.shot_setting, np.concatenate([block.settings for block in blocks])
        )
        assert np.bincount(data.shot_block).tolist() == [len(block.photons) for block in blocks]

import pytest

import rigctl
from rigctl.model.rig import load_rig
from rigctl.station import emulation
from tests.helpers import fd_stage, plan_of, white


def test_a_restarted_emulator_can_keep_its_ports(tmp_path):
    sim, file = load_rig("sim"), tmp_path / "wire.toml"
    plan = plan_of(fd_stage([8e3]), dephasing=[white(50)])

    def stop(run):
        raise rigctl.StopRun

    with emulation.emulating(sim, 1, None, emulation.ports_in(file, sim)) as (first, _):
        emulation.write_rig(first, sim, file)
        run = rigctl.run(plan, rig=file, out=tmp_path / "a.run", on_block=stop)
        with pytest.raises(rigctl.InputError, match="cannot listen"):
            emulation.emulating(sim, 1, None, emulation.ports_in(file, sim)).__enter__()
    with emulation.emulating(sim, 1, None, emulation.ports_in(file, sim)):
        assert rigctl.resume(run.path).state == "finished"
    with pytest.raises(rigctl.InputError, match="same --rig"):
        emulation.ports_in(file, load_rig("ideal"))
    emulation.write_rig(first, sim, file)
    file.write_text(file.read_text().replace('"5.0 s"', '"9 s"'))
    with pytest.raises(rigctl.InputError, match="has been edited"):
        emulation.write_rig(first, sim, file)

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
        with pytest.raises(rigctl.InputError, match=r"cannot listen on the ports \d+, \d+, \d+"):
            emulation.emulating(sim, 1, None, emulation.ports_in(file, sim)).__enter__()
    with emulation.emulating(sim, 1, None, emulation.ports_in(file, sim)):
        assert rigctl.resume(run.path).state == "finished"
    with pytest.raises(rigctl.InputError, match="same --rig"):
        emulation.ports_in(file, load_rig("ideal"))
    emulation.write_rig(first, sim, file)
    file.write_text(file.read_text().replace('"5.0 s"', '"9 s"'))
    with pytest.raises(rigctl.InputError, match="has been edited"):
        emulation.write_rig(first, sim, file)


@pytest.fixture(scope="module")
def wire():
    with emulation.emulating(load_rig("sim"), 1) as (wire, _):
        return wire


def test_the_rig_file_of_an_emulator_holds_its_ports_and_nothing_of_the_ion(wire, tmp_path):
    sim, file = load_rig("sim"), tmp_path / "wire.toml"
    file.touch()
    assert emulation.ports_in(file, sim) == {}
    emulation.write_rig(wire, sim, file)
    written, ports = load_rig(file), emulation.ports_in(file, sim)
    assert written.emulated and written.simulation is None
    assert list(ports) == ["source", "noise", "counter"]
    assert all(f"::{ports[role]}::" in getattr(wire, role).address for role in ports)
    emulation.write_rig(wire, load_rig("ideal"), file)
    assert load_rig(file).calibrations != written.calibrations  # which were of another ion


def test_an_emulator_never_replaces_a_rig_file_that_it_did_not_write(wire, tmp_path):
    (file := tmp_path / "lab.toml").write_text('base = "sim"\n')
    with pytest.raises(rigctl.InputError, match="was not written by emulate"):
        emulation.write_rig(wire, load_rig("sim"), file)
    assert file.read_text() == 'base = "sim"\n'

"""Runs through the real drivers and the emulator's parser, with no sockets."""

import rigctl
from rigctl.engine.runs import start_run
from rigctl.kinds import read_run
from rigctl.model.rig import load_rig
from rigctl.station.simulation import build_bench
from sim_backend import Wiring, connect
from tests.helpers import fd_stage, new_path, plan_of, white

NOISE = {"dephasing": [white(50)], "amplitude": [white(1e-7, unit="/Hz")]}
TINY = plan_of(
    fd_stage([8e3], duration="1 ms", samples=100, nw=2), realizations=1, shots=50, **NOISE
)


def run_on(bench, plan, rig="sim"):
    def opener(role):
        return connect(bench, role, {"arm_delay_s": "0"} if role == "counter" else {})

    start_run(rigctl.load_plan(plan), load_rig(rig), path := new_path(), opener=opener)
    return read_run(path)


def new_bench(rig="sim", **wiring):
    bench = build_bench(load_rig(rig), 1)
    bench.wiring = Wiring(**wiring)
    return bench

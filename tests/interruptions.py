"""Runs that are stopped at a chosen block, or killed and sabotaged over the wire."""

import signal
import subprocess
import sys
import time
from dataclasses import dataclass, field

import numpy as np
import tomlkit

import rigctl
from rigctl.engine.acquisition import Listener
from rigctl.engine.runs import start_run
from rigctl.kinds import read_run
from rigctl.model.rig import load_rig
from rigctl.schema.keys import to_document
from rigctl.station.connect import bench_opener
from rigctl.station.requests import Requests
from rigctl.station.simulation import build_bench
from rigctl.store.reader import RunFile
from sim_backend import Faults
from tests.helpers import new_path, outputs_are_off, plan_of, white, wired

CATCHABLE = [signal.SIGTERM, signal.SIGINT]
# Under nohup a child inherits a SIGHUP that is ignored, and is right to leave it so.
if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
    CATCHABLE.append(signal.SIGHUP)


PLAN = plan_of(
    realizations=8, shots=100, dephasing=[white(50)], amplitude=[white(1e-7, unit="/Hz")]
)


class Setup:
    """A run on a bench that the test can reach into."""

    def __init__(self, rig="sim", plan=PLAN):
        self.rig, self.plan, self.path = load_rig(rig), rigctl.load_plan(plan), new_path()
        self.bench, self.requests = build_bench(self.rig, 1), Requests()

    def run(self, on_block=lambda progress: None, on_event=lambda kind, message: None):
        listener, opener = Listener(on_block, on_event), bench_opener(self.bench)
        start_run(
            self.plan, self.rig, self.path, listener=listener, requests=self.requests, opener=opener
        )
        return read_run(self.path)


def at_block(number, action):
    pending = [action]
    return lambda progress: progress.blocks == number and pending and pending.pop()()


def raising(error):
    def action(*_, **__):
        raise error

    return action


@dataclass
class SoakResult:
    run: RunFile | None = None
    kills: int = 0
    faults: int = 0
    statuses: list = field(default_factory=list)  # of the exits that the process could catch
    left_on: int = 0  # of those


def rigctl_process(*arguments):
    command = [sys.executable, "-m", "rigctl", *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)


def soak(plan, folder, kills, signals, fault_rate, seed, longest_s=1.0):
    rng, result, faults = np.random.default_rng(seed), SoakResult(), Faults(seed, fault_rate)
    plan_file, rig_file, path = folder / "plan.toml", folder / "rig.toml", folder / "run.sqlite"
    plan_file.write_text(tomlkit.dumps(plan))
    blows = rng.permutation([0] * kills + [CATCHABLE[n % len(CATCHABLE)] for n in range(signals)])
    with wired(seed=seed, faults=faults, timeout="0.25 s") as (rig, bench):
        rig_file.write_text(tomlkit.dumps(to_document(rig)))
        for blow in [*blows, None]:
            start = (
                ("resume", path)
                if path.exists()
                else ("run", plan_file, "--rig", rig_file, "--out", path)
            )
            heard = bench.clock.messages
            with rigctl_process(*start) as process:
                if blow is not None:
                    # The moments are counted from its first message, to fall in the run itself.
                    while bench.clock.messages == heard and process.poll() is None:
                        time.sleep(0.005)
                    time.sleep(rng.uniform(0, longest_s))
                    assert process.poll() is None, f"it ended early: {process.stderr.read()}"
                    process.send_signal(blow) if blow else process.kill()
                message = process.communicate(timeout=3600)[1]
            assert "Traceback" not in message, message
            time.sleep(0.05)  # for the emulator to carry out a dead process's last message
            if blow == 0:
                result.kills += 1
            else:
                result.statuses.append(process.returncode)
                result.left_on += not outputs_are_off(bench)
    result.run, result.faults = read_run(path), len(faults.log)
    return result


def each_shot_is_stored_once(run):
    realizations, shots, _ = run.tally.by_realization()
    planned = [setting.shots for setting in run.settings]
    return realizations == list(range(run.plan.measure.realizations)) and bool(
        np.all(shots == planned)
    )


def misaligned_blocks(run):
    """Were a block's counts shifted by one shot, its bright references would read dark."""
    bright = np.array([setting.measurement.role == "bright" for setting in run.settings])
    return sum(np.sum(b.photons[bright[b.settings]] < b.threshold) > 2 for b in run.shots())

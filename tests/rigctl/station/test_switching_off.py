"""`rigctl off`, and signals to worker threads."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

import rigctl
from rigctl.kinds import read_run
from rigctl.locks import instrument_lock
from rigctl.model.rig import load_rig
from rigctl.station import switching_off
from rigctl.station.connect import opener_for
from rigctl.station.station import open_station
from tests.helpers import measured, outputs_are_off
from tests.interruptions import PLAN, Setup, each_shot_is_stored_once, rigctl_process
from tests.sim_backend.kit import program_of, pulse, scpi

posix = pytest.mark.skipif(os.name == "nt", reason="it takes POSIX signals or devices")


def wait_until(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def is_playing(bench):
    return lambda: Path("a.run").exists() and bench.source.is_on() and bench.noise.is_on()


def test_off_after_a_crash(bench, command):
    scpi(bench, "source", ":OUTP ON"), scpi(bench, "noise", ":OUTP1 ON;:OUTP2 ON")
    data = json.loads(command("off --rig rig.toml --json"))
    assert data["outputs"] == {"RF": "off", "noise": "off"} and not data["stopped_another"]
    assert not bench.source.is_on() and not bench.noise.is_on()
    assert bench.noise.channels[2].output  # which is the lab's
    assert measured(PLAN, "rig.toml").state == "finished"  # no request to stop is left behind


def test_off_says_which_output_did_not_answer_and_switches_the_other(bench, command):
    scpi(bench, "noise", ":OUTP1 ON")
    bench.devices["source"].execute = lambda message: b"1\n"
    assert "THE RF OUTPUT MAY STILL BE ON" in command("off --rig rig.toml", 3)
    assert not bench.noise.is_on()


def test_off_needs_a_rig_but_only_its_addresses(bench, command):
    scpi(bench, "source", ":OUTP ON")
    assert "--rig" in command("off", 2)
    Path("typo.toml").write_text(Path("rig.toml").read_text().replace("pi_time", "pi_tme"))
    command("off --rig typo.toml")
    assert not bench.source.is_on()
    Path("typo.toml").write_text("[source")
    assert "MAY STILL BE ON" in command("off --rig typo.toml", 2)


def test_off_beside_a_live_run_stops_it_cleanly(bench, command):
    bench.speed = 1.0
    with rigctl_process("run", "plan.toml", "--rig", "rig.toml", "--out", "a.run") as process:
        try:
            wait_until(is_playing(bench))
            assert "has stopped" in command("off --rig rig.toml")
            assert outputs_are_off(bench)
            assert process.wait(60) == 130 and "rigctl off" in process.stderr.read()
        finally:
            process.kill()
    run = read_run(Path("a.run"))
    assert run.state == "stopped" and "rigctl off" in run.log[-1].message
    assert "fault" not in [entry.kind for entry in run.log]
    bench.speed = None
    assert each_shot_is_stored_once(read_run(rigctl.resume("a.run").path))


def test_off_does_not_wait_for_ever_on_a_process_that_hangs(bench, monkeypatch):
    monkeypatch.setattr(switching_off, "_LEAST_PATIENCE_S", 0.1)
    monkeypatch.setattr(switching_off, "_PATIENCE", 0)
    rig = load_rig("rig.toml")
    scpi(bench, "source", ":OUTP ON")
    with instrument_lock(rig.source.address):
        assert switching_off.switch_off(rig, opener_for(rig, 0)).still_held
    assert not bench.source.is_on()


def test_off_leaves_the_rf_blanked_for_a_holder_that_is_about_to_switch_it_on(bench, monkeypatch):
    monkeypatch.setattr(switching_off, "_LEAST_PATIENCE_S", 0.1)
    monkeypatch.setattr(switching_off, "_PATIENCE", 0)
    rig = load_rig("rig.toml")
    with open_station(rig, opener_for(rig, 0)) as holder:
        holder.prepare()
        holder.source.load(program_of([pulse(1)], [0]))
        assert switching_off.switch_off(rig, opener_for(rig, 0)).still_held
        scpi(bench, "source", ":OUTP ON")  # as the holder would, had it just looked for a request
        assert bench.source.is_on() and not bench.carrier_exposures
    assert outputs_are_off(bench)


IN_A_WORKER = """
import threading
import rigctl
keys = {"rig": "rig.toml", "out": "a.run"}
threading.Thread(target=lambda: rigctl.run("plan.toml", **keys), daemon=%s).start()
input()
"""


@posix
@pytest.mark.parametrize("by_signal", [True, False])
def test_a_run_in_a_worker_thread_ends_with_its_program(bench, by_signal):
    bench.speed = 1.0
    code = IN_A_WORKER % (not by_signal)
    with subprocess.Popen([sys.executable, "-c", code], stdin=subprocess.PIPE) as process:
        try:
            wait_until(is_playing(bench))
            process.terminate() if by_signal else process.communicate(b"\n")
            assert process.wait(60) == (-signal.SIGTERM if by_signal else 0)
        finally:
            process.kill()
    assert outputs_are_off(bench) and read_run(Path("a.run")).state == "stopped"


def test_a_worker_thread_that_no_signal_reaches_says_so_before_anything_plays(caplog):
    setup, said = Setup(), []
    start = setup.bench.source.start
    setup.bench.source.start = lambda: (said.append(caplog.text), start())
    before = signal.signal(signal.SIGTERM, signal.SIG_DFL)
    try:
        (worker := threading.Thread(target=setup.run)).start()
        worker.join()
    finally:
        signal.signal(signal.SIGTERM, before)
    assert "SIGTERM cannot switch the outputs off" in said[0]

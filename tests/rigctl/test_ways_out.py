"""`rigctl off`, signals to worker threads, damaged copies, and what is refused before it plays."""

import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
import tomlkit
import xarray as xr

import rigctl
from rigctl.cli import main
from rigctl.kinds import read_run
from rigctl.locks import instrument_lock
from rigctl.model.rig import load_rig
from rigctl.schema.keys import to_document
from rigctl.station import emulation, switching_off
from rigctl.station.connect import opener_for
from tests.helpers import fd_stage, measured, outputs_are_off, plan_of, white, wired
from tests.night import PLAN, Setup, at_block, each_shot_is_stored_once, rigctl_process
from tests.sim_backend.kit import scpi

posix = pytest.mark.skipif(os.name == "nt", reason="it takes POSIX signals or devices")


@pytest.fixture
def bench(tmp_path, monkeypatch):
    """An emulator, with its rig.toml and a plan.toml in the current folder."""
    monkeypatch.chdir(tmp_path)
    with wired() as (rig, bench):
        Path("rig.toml").write_text(tomlkit.dumps(to_document(rig)))
        Path("plan.toml").write_text(tomlkit.dumps(PLAN))
        yield bench


@pytest.fixture
def command(capsys):
    def call(line, status=0):
        with pytest.raises(SystemExit) as ended:
            main(line.split())
        printed = capsys.readouterr()
        assert ended.value.code == status, printed.err
        return printed.out + printed.err

    return call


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


@pytest.mark.parametrize("missing", [1, 4000, 4096, 40_000])
def test_a_run_that_is_cut_short_is_refused(missing):
    path = measured(PLAN).path
    path.write_bytes(path.read_bytes()[:-missing])
    with pytest.raises(rigctl.InputError, match=r"cut short|damaged"):
        rigctl.open_run(path)


def test_a_copy_that_ends_in_zeros_is_refused():
    path = measured(plan_of(realizations=2, shots=150)).path
    path.write_bytes(path.read_bytes()[:-4000] + bytes(4000))
    with pytest.raises(rigctl.InputError, match="checksum"):
        rigctl.open_run(path)


def test_a_copy_without_its_log_loses_little_and_says_so(monkeypatch, tmp_path, command, caplog):
    setup, copy = Setup(), tmp_path / "copy.run"

    def take_copy():
        # In another process, since closing a second handle would drop this one's locks.
        subprocess.run(
            [
                sys.executable,
                "-c",
                f"import shutil; shutil.copy({str(setup.path)!r}, {str(copy)!r})",
            ],
            check=True,
        )
        shutil.copy(copy, tmp_path / "whole.run")
        shutil.copy(f"{setup.path}-wal", tmp_path / "whole.run-wal")
        assert not read_run(setup.path).warnings and read_run(setup.path).state == "running"

    monkeypatch.setattr("rigctl.store.writer._HURRIED", 0)  # as at the pace of a real rig
    setup.run(at_block(7, take_copy))
    whole = read_run(tmp_path / "whole.run")
    assert not whole.warnings and len(whole.blocks) == 7
    for _ in range(2):  # the first reading leaves an empty log behind
        assert whole.ion_time_s - 20 < read_run(copy).ion_time_s < whole.ion_time_s
        assert (
            "copy.run-wal is missing"
            in json.loads(command(f"analyse {copy} --json").partition("\n}")[0] + "}")["warnings"][
                0
            ]
        )
    assert "copy.run-wal is missing" in caplog.text
    assert rigctl.open_run(copy).state == "interrupted"
    assert rigctl.resume(copy).state == "finished"


def test_a_pause_while_the_ion_is_lost_goes_back_to_waiting():
    setup, states = Setup(), []

    def follow(kind, message):
        states.append(read_run(setup.path).state)
        if message == "resumed":
            setup.bench.return_ion()
        elif kind in ("waiting", "paused"):
            setup.requests.pause() if kind == "waiting" else setup.requests.resume()

    setup.run(at_block(2, setup.bench.lose_ion), follow)
    assert states[-4:] == ["waiting", "paused", "waiting", "running"]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("run plan.toml --rig rig.toml --out plan.toml/a.run", "cannot be written"),
        ("run comb.toml --rig rig.toml", "analysis.estimator = 'comb'"),
        ("check comb.toml --rig rig.toml", "These do: eigen"),
        ("calibrate --rig stuck.toml", "Set calibrations in the rig file"),
        ("calibrate --rig rig.toml --plot a.docx", "must end in"),
        ("calibrate --rig rig.toml --plot plan.toml/a.png", "--plot"),
        ("compare --rig rig.toml --plot plan.toml/a.png", "cannot be written"),
        ("doctor --outputs --rig rig.toml --transcript rig.toml", "never overwritten"),
    ],
)
def test_what_can_be_refused_is_refused_before_any_message(bench, command, line, words):
    Path("comb.toml").write_text(tomlkit.dumps(PLAN | {"analysis": {"estimator": "comb"}}))
    Path("stuck.toml").write_text(
        f'calibrations = "plan.toml/history"\n{Path("rig.toml").read_text()}'
    )
    assert words in command(line, 2)
    assert not bench.clock.messages


@pytest.mark.parametrize(
    "name", ["plan.toml", "rig.toml", "plan.txt", "broken.toml", "history", "a.run-wal"]
)
def test_no_command_overwrites_a_plan_a_rig_or_a_run(bench, command, name):
    shutil.copy(measured(PLAN).path, "a.run")
    shutil.copy("plan.toml", "plan.txt")
    Path("broken.toml").write_text("[measure")
    Path("history").write_text('{"format": 1, "name": "pi-time"}')
    Path("a.run-wal").touch()
    shutil.copy("a.run", "b.run")
    before = Path(name).read_bytes()
    for line in ("analyse b.run --csv", "export b.run --counts", "export b.run --netcdf"):
        assert "never overwritten" in command(f"{line} {name}", 2)
    assert Path(name).read_bytes() == before
    for _ in range(2):
        command("analyse b.run --csv mine.csv")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="it takes /dev/full")
def test_a_full_disk_under_the_output_is_named():
    with Path("/dev/full").open("w") as full:
        ended = subprocess.run(
            [sys.executable, "-m", "rigctl", "new"], stdout=full, stderr=subprocess.PIPE
        )
    assert (ended.returncode, ended.stderr) == (
        2,
        b"error: the output cannot be written: the disk is full\n",
    )


def test_netcdf_holds_every_shot_though_it_is_written_in_pieces(tmp_path, command, monkeypatch):
    monkeypatch.setattr("rigctl.report.datasets._CHUNK_SHOTS", 2500)
    blocks = list((run := measured(PLAN)).shots())
    command(f"export {run.path} --netcdf {tmp_path / 'a.nc'}")
    with xr.open_dataset(tmp_path / "a.nc") as data:
        assert np.array_equal(data.photons, np.concatenate([own.photons for own in blocks]))
        assert np.array_equal(data.shot_setting, np.concatenate([own.settings for own in blocks]))
        assert np.bincount(data.shot_block).tolist() == [len(own.photons) for own in blocks]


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

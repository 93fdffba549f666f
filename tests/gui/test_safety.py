"""Outputs off, faults, and closing: whatever happens, the outputs go off or the window says not."""

import threading
from pathlib import Path

import pytest
from PyQt6.QtCore import Qt
from PyQt6.QtTest import QTest
from PyQt6.QtWidgets import QApplication

from drivers.errors import TransientError
from rigctl.kinds import read_run
from rigctl.locks import instrument_lock
from rigctl.station.station import Station
from sim_backend import Faults
from tests.gui.operator import OFF


def is_dark(bench):
    return not bench.source.is_on() and not bench.noise.is_on()


def test_outputs_off_in_mid_block_drops_the_block_and_holds_the_queue(either):
    op, w = either, either.w
    op.start_slowly()
    op.bar("Queue")
    op.until(lambda: w.runner.queue)
    w.acts["save as"].trigger()  # not even a dialog is in the way
    assert QApplication.activeModalWidget() is None
    op.bar("Outputs off")
    run = op.shown("paused")
    assert is_dark(bench := op.bench) and not read_run(run.path).blocks
    op.until(lambda: op.lamps() == OFF and not w.runner.switching_off)

    op.bar("Stop")
    op.shown("stopped")
    assert len(w.runner.queue) == 1 and is_dark(bench) and not bench.carrier_exposures
    op.pace(real_time=False)
    op.bar("Start queue")
    op.shown(other_than=run.path)


def test_outputs_off_just_after_run_keeps_the_run_from_starting(op):
    op.bar("Run")  # the plan is still being checked
    op.bar("Outputs off")
    op.until(lambda: op.w.runner.queue and not op.w.runner.switching_off)
    assert not op.w.runner.turn and "held" in op.w.bar.status.text()


def test_outputs_off_works_while_another_process_holds_the_rig(emulator, launch):
    rig = emulator.start()
    emulator.bench.source.panel.rf = True
    op = launch(rig)
    op.until(lambda: op.lamps() == ["● RF ON", "○ noise off"])
    with instrument_lock(emulator.rig.source.address):
        op.w.activateWindow()
        op.until(op.w.isActiveWindow)
        QTest.keyClick(op.w, Qt.Key.Key_F12)
        op.until(lambda: "another rigctl" in op.w.notices.texts.get("warning", ""))
    assert is_dark(emulator.bench)


def test_outputs_off_does_not_wait_for_an_engine_that_is_stuck_on_a_dead_link(emulator, launch):
    op = launch(emulator.start(faults := Faults(), timeout_s=60))
    op.emulated = emulator.bench
    op.start_slowly()
    faults.inject("counter", "stall")
    op.until(lambda: faults.log)
    op.bar("Outputs off")
    op.until(lambda: op.lamps() == OFF)
    assert is_dark(emulator.bench) and op.w.runner.state == "pausing"  # the engine has not heard
    assert "alarm" not in op.w.notices.texts
    emulator.close()


def test_a_counter_that_dies_leaves_a_message_the_data_and_the_outputs_off(emulator, launch):
    op = launch(emulator.start(faults := Faults(), timeout_s=1))
    w, op.emulated = op.w, emulator.bench
    op.start_slowly()
    op.bar("Pause")
    op.pace(real_time=False)
    op.shown("paused")
    dead = threading.Event()
    dead.set()
    faults.draw = lambda role, _: "power-cycle" if role == "counter" and dead.is_set() else None
    op.bar("Resume")
    run = op.shown("failed")
    message = w.notices.texts["fault"]
    assert emulator.rig.counter.address in message and f"kept in {run.path.name}" in message
    assert is_dark(emulator.bench) and "alarm" not in w.notices.texts
    assert len(read_run(run.path).blocks) == 1 and op.points()

    dead.clear()
    op.press("Resume run", w.notices)
    assert len(read_run(op.shown().path).blocks) == 6


@pytest.mark.parametrize("failed", ["source", "noise", "counter"])
def test_the_rig_panel_singles_out_the_instrument_whose_fault_is_retried(emulator, launch, failed):
    def break_down(*_):
        if not tried.is_set():
            tried.set()
            raise TransientError("it broke down")  # which names no instrument
        seen.wait(60)
        raise TransientError("it is still down")

    op, tried, seen = launch(emulator.start()), threading.Event(), threading.Event()
    method = {"source": "start", "noise": "load", "counter": "read"}[failed]
    opened, details = Station.link, op.w.rig_panel.details
    expected = dict.fromkeys(details, "Not asked since the fault")
    expected[failed] = "it broke down (try 1 of 2)"

    def link(station, role):
        instrument = opened(station, role)
        if role == failed:
            setattr(instrument, method, break_down)
        return instrument

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Station, "link", link)
        op.bar("Run")
        op.until(lambda: {role: detail.text() for role, detail in details.items()} == expected)
        seen.set()
        op.until(lambda: not op.w.runner.turn)
    assert is_dark(emulator.bench)


def test_an_output_that_cannot_be_confirmed_off_raises_an_alarm_that_stays(emulator, launch):
    op = launch(emulator.start(timeout_s=1))
    w, op.emulated = op.w, emulator.bench
    op.start_slowly()
    emulator.close()
    op.shown("failed")
    assert "THE RF OUTPUT MAY STILL BE ON" in w.notices.texts["alarm"]
    assert w.windowTitle().startswith("OUTPUT NOT CONFIRMED OFF")
    assert op.lamps() == ["◐ RF ?", "◐ noise ?"]

    op.press("Try again", w.notices)
    op.until(lambda: not w.runner.switching_off)
    op.choose(w.rigs, "sim")
    assert w.runner.rig.emulated and "alarm" in w.notices.texts
    assert not w.close() and "not confirmed off" in op.question().text()
    op.answer("Cancel")
    op.press("It is off now")
    assert "alarm" not in w.notices.texts


def test_a_lost_ion_is_announced_and_the_run_goes_on_when_it_is_back(emulator, launch):
    op = launch(emulator.start())
    op.emulated = emulator.bench
    op.start_slowly()
    emulator.bench.lose_ion()
    op.pace(real_time=False)
    op.until(lambda: "ion" in op.w.notices.texts and "Ion lost" in op.w.bar.status.text())
    emulator.bench.return_ion()
    assert len(read_run(op.shown().path).blocks) == 6
    assert not op.w.notices.texts and "ion-lost" in op.w.spectra.side.diagnostics.log.toPlainText()


def test_closing_during_a_run_asks_and_then_leaves_the_outputs_off(either):
    op, w = either, either.w
    op.start_slowly()
    bench, path = op.bench, w.follower.path
    assert not w.close()
    op.answer("Cancel")
    assert w.isVisible() and w.runner.state == "running"
    w.close()
    op.answer("Stop and close")
    op.until(lambda: not w.isVisible())
    assert is_dark(bench) and read_run(path).state == "stopped"


def test_a_rig_with_addresses_is_called_real_and_one_that_fails_to_load_is_not_taken(
    emulator, op, tmp_path
):
    wire = Path(emulator.start())
    wire.write_text(wire.read_text().replace("emulated = true", "emulated = false"))
    op.choose(op.w.rigs, "From a file…")
    op.give_path(wire)
    assert op.w.bar.badge.text() == "REAL HARDWARE" and not op.w.rig_panel.pace.isVisible()
    op.until(lambda: "53230A" in op.w.rig_panel.details["counter"].text())

    (tmp_path / "bad.toml").write_text('base = "sin"')
    op.choose(op.w.rigs, "From a file…")
    op.give_path(tmp_path / "bad.toml")
    assert "Did you mean sim?" in op.w.notices.texts["request"]
    assert op.w.rigs.currentText() == "wire.toml"

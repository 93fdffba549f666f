"""What the window says of a rig that it has lost, and what it takes up after it has ended."""

import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
from PyQt6.QtCore import QPoint, QPointF, Qt
from PyQt6.QtGui import QWheelEvent
from PyQt6.QtTest import QTest
from PyQt6.QtWidgets import QApplication

import rigctl
from rigctl.kinds import read_run
from rigctl.model.chart import Chart, Points
from tests.gui.operator import OFF
from tests.helpers import outputs_are_off


def test_after_a_crash_it_shows_the_last_rig_and_offers_its_run_and_its_queue(
    emulator, launch, tmp_path
):
    op = launch(emulator.start())
    op.emulated = emulator.bench
    op.start_slowly()
    op.type(("title",), "Queued")
    op.bar("Queue")
    op.until(lambda: op.w.runner.queue)
    settings, path = (tmp_path / "window.ini").read_bytes(), op.w.follower.path
    op.w.shut_down()
    # A kill leaves the settings, the run and the outputs as they were in mid-block.
    (tmp_path / "window.ini").write_bytes(settings)
    with closing(sqlite3.connect(path)) as db, db:
        db.execute("""UPDATE meta SET json = '"running"' WHERE key = 'state'""")
    emulator.bench.source.panel.rf = True

    op = launch(rig=None, plan=None)
    op.emulated = emulator.bench
    op.until(lambda: op.lamps()[0] == "● RF ON" and "last run" in op.w.notices.texts)
    assert not op.w.close() and "output is on: RF" in op.question().text()
    op.answer("Cancel")
    op.press("Switch off")
    op.until(lambda: op.lamps() == OFF and not op.w.runner.switching_off)
    assert [job.title for job in op.w.runner.queue] == ["Queued"] and not op.w.runner.turn
    op.pace(real_time=False)
    op.press("Resume run", op.w.notices)
    assert op.shown(other_than=path).plan.title == "Queued"
    assert read_run(path).state == "finished"


def test_a_dead_rig_does_not_read_as_running(emulator, launch):
    wire = Path(emulator.start(timeout_s=30))
    wire.write_text(wire.read_text().replace("attempts = 2", "attempts = 6"))
    op = launch(str(wire))
    w, op.emulated = op.w, emulator.bench
    op.start_slowly()
    emulator.close()
    op.until(lambda: "Not confirmed off: RF and noise" in w.notices.texts.get("trouble", ""))
    assert w.runner.turn and w.bar.status.text().startswith("The rig has a fault")
    assert all(status.fault for status in w.runner.statuses().values())
    op.bar("Stop")


def test_a_long_run_on_a_rig_that_was_never_calibrated_waits_for_a_second_click(launch):
    op = launch("sim-rough")
    op.type(("measure", "realizations"), "500")
    op.bar("Run")
    op.until(lambda: "never been calibrated" in op.w.notices.texts.get("uncalibrated", ""))
    assert not op.w.runner.turn and not op.w.runner.queue
    op.type(("measure", "realizations"), "400")
    assert not op.w.notices.texts  # it offered the plan as it was
    op.bar("Run")
    op.until(lambda: op.w.notices.texts)
    op.press("Run anyway")
    assert op.w.runner.turn


def test_a_paused_run_makes_room_for_a_scan_and_waits_behind_it(op):
    w = op.w
    op.start_slowly()
    op.bar("Pause")
    op.pace(real_time=False)
    paused = op.shown("paused")
    op.go("tune")
    op.press("Start the scan")
    op.until(lambda: w.tuning.take.isEnabled() and not w.runner.turn)
    assert [job.title for job in w.runner.queue] == ["Resume: Small"]
    op.bar("Start queue")
    op.until(lambda: rigctl.open_run(paused.path).state == "finished")


def test_outputs_off_ends_a_tone_and_keeps_one_that_was_just_asked_for_from_starting(op):
    op.go("load")
    op.press("Switch it on")
    op.bar("Outputs off")
    op.until(lambda: not op.w.runner.switching_off and not op.w.loading.output_form._worker.busy)
    assert not op.w.runner.turn and not op.w.runner.queue
    op.press("Switch it on")
    op.until(lambda: op.lamps()[0] == "● RF ON")
    bench = op.bench
    op.bar("Outputs off")
    op.until(lambda: not op.w.runner.turn)
    assert outputs_are_off(bench)


def test_an_old_run_is_never_taken_for_the_live_one(op):
    w, old = op.w, op.run()
    assert "Finished" in w.status.currentMessage()
    op.start_slowly()
    live = w.follower.path
    assert "Finished" not in w.status.currentMessage() and not w.spectra.live.isVisible()
    w.commands.show_run(old.path)
    op.click(w.spectra.live)
    assert w.follower.path == live and op.shown("running").plan.seed == old.plan.seed + 1


def test_stop_and_close_stops_before_it_asks_about_edits(op):
    op.type(("title",), "Unsaved")
    op.start_slowly()
    bench = op.bench
    op.w.close()
    op.answer("Stop and close")
    op.until(lambda: not op.w.runner.turn)
    assert outputs_are_off(bench) and "not saved" in op.question().text()


def test_the_wheel_zooms_both_spectra_along_frequency_and_the_export_follows(
    op, tmp_path, monkeypatch
):
    op.run()
    op.qtbot.wait(20)
    upper, lower = op.w.spectra.plots
    (before_x, before_y), at = upper.spans, QPointF(upper.canvas.rect().center())
    none = Qt.MouseButton.NoButton, Qt.KeyboardModifier(0), Qt.ScrollPhase.NoScrollPhase
    QApplication.sendEvent(
        upper.canvas.viewport(),
        QWheelEvent(at, upper.canvas.mapToGlobal(at), QPoint(), QPoint(0, 360), *none, False),
    )
    x, y = upper.spans
    assert np.ptp(x) < 0.8 * np.ptp(before_x) and y == before_y and np.allclose(lower.spans[0], x)

    saved = []
    monkeypatch.setattr("rigctl.report.figures.save", lambda figure, _: saved.append(figure))
    op.w.acts["export figure"].trigger()
    op.give_path(tmp_path / "zoomed.png")
    op.until(lambda: saved)
    assert np.allclose(saved[0].axes[0].get_xlim(), np.divide(x, 1e3))
    QTest.keyClick(lower, Qt.Key.Key_Home)
    assert upper.spans[0] == before_x

    upper.draw(Chart("", [Points(np.arange(3.0), np.array([1, 50, 60.0]), 0)], y_span=(0, 2)))
    assert "2 above the scale" in upper.heading.text()


def test_the_focus_follows_a_change_of_page(op):
    op.w.activateWindow()
    op.until(op.w.isActiveWindow)
    op.w.rigs.setFocus()
    for number, task in enumerate(("load", "tune", "measure", "results", "runs")):
        op.go(task)
        QTest.keyClick(QApplication.focusWidget(), Qt.Key.Key_Down)
        assert op.w.pages.currentIndex() == number and op.w.rigs.currentText() == "sim"

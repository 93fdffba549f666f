"""One operator's day in the real window, on sim-lab through the emulator.

Set RIGCTL_PICTURES to a folder, and a picture of each view is saved there.
"""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
from PyQt6.QtCore import Qt
from PyQt6.QtTest import QTest
from pytest import approx

import rigctl
from rigctl.model.rig import load_rig
from rigctl.station.emulation import emulating, write_rig
from tests.gui.operator import OFF
from tests.helpers import SIGMAS, outputs_are_off

ION = load_rig("sim-lab")


def picture(op, name, widget=None):
    if folder := os.environ.get("RIGCTL_PICTURES"):
        op.qtbot.wait(400)
        (widget or op.w).grab().save(str(Path(folder, f"{name}.png")))


def load_an_ion(op):
    page, bench = op.w.loading, op.bench
    op.go("load")
    bench.lose_ion()
    op.press("Count photons")
    op.until(lambda: page.reading.text().startswith("No ion answers"))
    bench.return_ion()
    op.until(lambda: page.reading.text().startswith("An ion answers"))
    *_, threshold = page.histogram.chart.marks
    assert threshold.x == 1.5 and page.trace.chart.marks[1].y[-1] > 2
    picture(op, "load")

    form = page.output_form
    op.fill(form.fields["amplitude",], "120 %")
    op.press("Switch it on")
    op.until(lambda: "at most 1" in form.errors["amplitude",].text())
    op.fill(form.fields["amplitude",], "50 %")
    op.fill(form.fields["time",], "0.4 s")
    op.press("Switch it on")  # which ends the counting
    op.until(lambda: "steady tone" in op.w.bar.status.text() and bench.source.is_on())
    op.until(lambda: not op.w.runner.turn)
    assert outputs_are_off(bench) and op.lamps() == OFF


def scan(op, name):
    page, before = op.w.tuning, op.w.tuning.follower.path
    page.scans.setCurrentIndex(list(page.forms).index(name))
    op.press("Start the scan")
    op.until(lambda: (run := page.follower.snapshot) and run.path != before and run.progress == 1)
    op.until(lambda: not op.w.runner.turn)


def standing(op, name):
    return next((row for row in op.w.tuning.standing.rows if row.name == name), None)


def tune_up(op):
    page, panel = op.w.tuning, op.w.tuning.standing
    op.go("tune")
    detuning = page.forms["ramsey"].fields["ramsey", "detuning"]
    page.scans.setCurrentIndex(2)
    op.fill(detuning, "9 kHz")
    op.until(lambda: "a quarter of" in page.forms["ramsey"].errors["ramsey", "detuning"].text())
    op.fill(detuning, "500 Hz")

    times = page.forms["rabi"].fields["rabi", "times"]
    op.fill(times, "0 to 6 us, 7 points")  # too short to see a flop
    scan(op, "rabi")
    assert "FAILED" in page.verdict.text() and not page.take.isEnabled()
    picture(op, "tune-failed")
    op.fill(times, "0 to 200 us, 41 points")
    for name, calibration in (("rabi", "pi-time"), ("ramsey", "frequency")):
        scan(op, name)
        op.click(page.take)
        op.until(lambda name=calibration: (row := standing(op, name)) and row.error)
    pi_time = standing(op, "pi-time")
    assert pi_time.value == approx(ION.simulation.pi_time, abs=SIGMAS * pi_time.error)
    # Its 1/f noise moves the ion by about 15 Hz rms.
    assert standing(op, "frequency").value == approx(ION.simulation.frequency, abs=SIGMAS * 15)

    panel.table.setCurrentItem(panel.table.topLevelItem(1))
    op.fill(panel.value, "36 us")
    op.click(panel.set)
    op.until(lambda: standing(op, "pi-time").value == 36e-6)
    assert standing(op, "pi-time").change == approx(36e-6 - pi_time.value)
    picture(op, "tune")
    op.click(panel.undo)
    op.until(lambda: standing(op, "pi-time").value == pi_time.value)


def calibrate(op, *names):
    op.w.acts["calibrate"].trigger()
    dialog = op.w.calibration
    for item in map(dialog.steps.topLevelItem, range(dialog.steps.topLevelItemCount())):
        item.setCheckState(0, Qt.CheckState(2 * (item.text(0) in names)))
    op.click(dialog.start)
    return dialog


def measure(op):
    """Return two repeats of the plan."""
    w, ended = op.w, []
    w.runner.ended.connect(ended.append)
    op.go("measure")
    op.press("Sweep…")
    op.choose(w.sweep.key, "stage[1].peak_angle")
    op.fill(w.sweep.values, "0.4, 9 rad")
    w.sweep.repeats.setValue(2)
    op.click(w.sweep.start)
    op.until(w.sweep.error.isVisible)
    picture(op, "sweep", w.sweep)
    op.fill(w.sweep.values, "0.4, 0.6 rad")
    op.bench.speed = 30.0
    op.click(w.sweep.start)
    op.until(lambda: "It finishes at about" in w.queue.summary.text() and w.spectra.isVisible())
    op.go("measure")
    picture(op, "measure")

    dialog = calibrate(op, "leakage", "distortion")
    op.press("Interrupt it", op.question())
    op.bench.speed = None
    op.until(lambda: len(ended) == 6 and not w.runner.turn)
    picture(op, "calibration", dialog)
    dialog.hide()
    assert [outcome.job.title[:7] for outcome in ended[:3]] == ["Small, ", "Calibra", "Resume:"]
    runs = [rigctl.open_run(outcome.path) for outcome in ended[2:]]
    assert [run.plan.stage[0].peak_angle for run in runs] == [0.4, 0.6, 0.4, 0.6]
    assert len({run.plan.seed for run in runs}) == 4 and {run.state for run in runs} == {"finished"}
    assert "it goes on with the new leakage calibration" in [entry.message for entry in runs[0].log]
    return runs[1], runs[3]


def shots_of(run):
    return int(run.counts().shots.sum())


def extend_and_combine(op, first, second):
    w, shots = op.w, shots_of(first)
    w.commands.show_run(first.path)
    op.until(w.spectra.extend.isVisible)
    op.click(w.spectra.extend)
    op.until(lambda: shots_of(first) == 2 * shots and not w.runner.turn)
    op.go("runs")
    op.until(lambda: w.browser.list.topLevelItemCount() == 7)
    for run in (first, second):
        (item,) = w.browser.list.findItems(f"#{run.number}", Qt.MatchFlag.MatchExactly)
        item.setCheckState(0, Qt.CheckState.Checked)
    op.click(w.browser.combine)
    op.until(lambda: (run := w.follower.snapshot) and "combined" in run.path.name)
    assert shots_of(rigctl.open_run(w.follower.path)) == 3 * shots
    picture(op, "results")


def survey_and_understand(op, folder):
    w, before = op.w, op.w.follower.path
    op.go("measure")
    op.press("Survey…")
    form = w.survey.form
    op.fill(form.fields["survey", "time"], "5 s")
    op.until(lambda: "at least" in form.errors["survey", "time"].text())
    picture(op, "survey", w.survey)
    op.fill(form.fields["survey", "time"], "4 min 10 s")
    op.fill(form.fields["survey", "band"], "2 to 1000 Hz")
    op.click(w.survey.start)
    run, side, plot = op.shown(other_than=before), w.spectra.side, w.spectra.plots[0]
    spectrum = rigctl.open_run(run.path).spectrum()
    assert side.values.topLevelItemCount() == 1 + spectrum.frequency.size

    side.setCurrentWidget(side.meaning)
    op.until(lambda: "Fit" in [mark.name for mark in plot.chart.marks])
    for words in ("T2, Hahn echo", "Infidelity of a 180 deg pulse", "Power law"):
        assert words in side.meaning.toPlainText()
    (probe := folder / "probe.csv").write_text("f (Hz),B (nT/sqrt(Hz))\n1,0.4\n1000,0.012\n")
    op.press("Overlay a file…")
    op.press("Browse…", dialog := w.spectra.outside)
    op.give_path(probe)
    op.until(lambda: "sensitivity" in dialog.account.text())
    op.fill(dialog.fields["sensitivity"], "1.4 MHz/G")
    op.click(dialog.draw)
    op.until(lambda: plot.chart.marks[-1].name == "probe.csv")
    picture(op, "overlay", dialog)
    dialog.hide()
    picture(op, "meaning")

    side.setCurrentIndex(0)
    op.choose(w.spectra.choices.units, "Field noise")
    op.fill(w.spectra.choices.scale, "1.4 MHz/G")
    QTest.keyClick(w.spectra.choices.scale, Qt.Key.Key_Return)
    op.until(lambda: "field" in plot.chart.title)
    assert plot.chart.marks[-1].y == approx([0.4e-9, 0.012e-9])  # the file's own numbers again
    assert op.points()[0].y[0] in [
        approx(level) for level in np.sqrt(spectrum.psd.values.clip(0)) / 1.4e10
    ]
    picture(op, "field")
    side.setCurrentIndex(2)
    picture(op, "counts")

    side.setCurrentWidget(side.about)
    QTest.keyClicks(side.about.note, "Ion pump switched off")
    op.until(lambda: rigctl.open_run(run.path).note == "Ion pump switched off")
    return run


def find_it_again(op, run, folder):
    w = op.w
    assert w.runner.rig.name == "emulated-sim-lab"
    w.acts["find"].trigger()
    op.until(lambda: w.browser.list.topLevelItemCount() == 9)
    w.browser.list.setCurrentItem(w.browser.list.topLevelItem(0))
    picture(op, "runs")
    op.fill(w.browser.search, "PUMP lab")
    items = map(w.browser.list.topLevelItem, range(9))
    (item,) = [listed for listed in items if not listed.isHidden()]
    assert item.text(0) == f"#{run.number}"
    w.browser.list.setCurrentItem(item)
    op.until(lambda: "Calibration pi-time" in w.browser.about.facts.toPlainText())
    QTest.keyClick(w.browser.list, Qt.Key.Key_Return)
    assert op.shown().path == run.path
    w.acts["export figure"].trigger()
    op.give_path(folder / "figure.svg")
    op.until((folder / "figure.svg").exists)
    assert "SIMULATED" in (folder / "figure.svg").read_text()


def test_a_whole_day_without_leaving_the_window(launch, tmp_path):
    with emulating(ION, 3) as (wired, bench):
        write_rig(
            replace(wired, link=replace(wired.link, timeout=30.0)), ION, tmp_path / "lab.toml"
        )
        op = launch(str(tmp_path / "lab.toml"))
        op.emulated = bench
        load_an_ion(op)
        tune_up(op)
        extend_and_combine(op, *measure(op))
        run = survey_and_understand(op, tmp_path)
        assert not op.w.notices.texts and outputs_are_off(bench)
        op.w.close()
        op.until(lambda: not op.w.isVisible())
        find_it_again(launch(rig=None, plan=None), run, tmp_path)

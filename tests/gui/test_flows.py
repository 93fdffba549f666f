"""An operator's day, on the in-process rig and over the wire."""

import csv
import json

import numpy as np
import pytest
import xarray as xr
from PyQt6.QtCore import QModelIndex, Qt
from PyQt6.QtTest import QTest

import rigctl
from rigctl.cli.results import show_run
from rigctl.kinds import read_run
from rigctl.model.kind import Options
from tests.gui.operator import OFF


def analysed(path, capsys, **options):
    capsys.readouterr()
    show_run(path, Options(**options), True)
    return json.loads(capsys.readouterr().out)["spectra"]


def assert_drawn(op, rows):
    """Each row is on its plot: a point with its error bar, or else an upper limit."""
    for plot, quantity in enumerate(("dephasing", "amplitude")):
        expected = sorted(
            (r["frequency_hz"], r["psd"], r["psd_error"])
            if r["psd"] >= 2 * r["psd_error"]
            else (r["frequency_hz"], max(r["psd"], 0) + 2 * r["psd_error"], 0)
            for r in rows
            if r["quantity"] == quantity
        )
        drawn = sorted(
            point
            for mark in op.points(plot)
            for point in zip(
                mark.x, mark.y, 0 * mark.x if mark.error is None else mark.error, strict=True
            )
        )
        assert len(drawn) > 1
        np.testing.assert_allclose(drawn, expected, rtol=1e-9)


def test_edit_run_pause_resume_stop_reopen_and_export(either, tmp_path, capsys):
    op, w = either, either.w
    op.type(("title",), "Edited")
    op.type(("measure", "shots"), "70")
    op.start_slowly()
    assert w.bar.badge.text().startswith("SIMULATED")
    assert "E8267D" in w.rig_panel.details["source"].text()

    op.bar("Pause")
    assert w.runner.state == "pausing"
    op.pace(real_time=False)
    paused = op.shown("paused")
    assert len(read_run(paused.path).blocks) == 1  # the block under way was finished
    assert not op.bench.source.is_on() and not op.bench.noise.is_on()
    op.until(lambda: op.lamps() == OFF and "block 1 of 6" in w.bar.status.text())

    op.pace(real_time=True)
    op.bar("Resume")
    op.until(op.bench.source.is_on)
    op.bar("Stop")
    stopped = op.shown("stopped")
    assert op.lamps() == OFF
    assert "paused" in w.spectra.side.diagnostics.log.toPlainText()

    w.follower.follow(None)
    w.acts["open"].trigger()
    op.give_path(stopped.path)
    assert op.shown("stopped").plan.title == "Edited"
    op.pace(real_time=False)
    op.press("Resume run", w.spectra)
    run = op.shown("finished")
    assert sorted(block.number for block in read_run(run.path).blocks.values()) == list(range(6))
    assert run.plan.measure.shots == 70
    assert_drawn(op, rows := analysed(run.path, capsys))

    for name, file in (
        ("spectra", "s.csv"),
        ("counts", "c.csv"),
        ("figure", "f.svg"),
        ("netcdf", "n.nc"),
    ):
        w.acts[f"export {name}"].trigger()
        op.give_path(tmp_path / file)
        op.until((tmp_path / file).exists)
    show_run(run.path, Options(), False, csv=tmp_path / "cli.csv")
    assert (tmp_path / "s.csv").read_text() == (tmp_path / "cli.csv").read_text()
    with (tmp_path / "c.csv").open() as counts:
        assert (
            sum(int(r["shots"]) for r in csv.DictReader(counts))
            == read_run(run.path).tally.shots.sum()
        )
    assert "<svg" in (tmp_path / "f.svg").read_text()
    with xr.open_dataset(tmp_path / "n.nc") as data:
        assert data.dephasing_psd.values == pytest.approx([row["psd"] for row in rows[:4]])
    assert not w.notices.texts


def test_a_newcomer_gets_the_command_lines_counts_with_one_click(launch, tmp_path):
    op = launch(plan=None)
    assert op.w.editor.name == "two-axis"
    op.type(("measure", "realizations"), "3")
    run = op.run()
    assert op.w.spectra.isVisible() and op.points(0) and op.points(1)

    op.w.acts["save"].trigger()
    op.give_path(tmp_path / "saved.toml")
    script = rigctl.run(tmp_path / "saved.toml", out=tmp_path / "script.sqlite")
    assert np.array_equal(read_run(run.path).tally.flips, read_run(script.path).tally.flips)


def test_the_estimator_the_corrections_and_the_axes_switch_during_a_run(op, capsys):
    w = op.w
    op.start_slowly()
    op.bar("Pause")
    op.pace(real_time=False)
    run = op.shown("paused")
    op.choose(w.spectra.choices.estimator, "nnls")
    op.click(w.spectra.choices.corrections)
    op.click(w.spectra.choices.log_y)
    op.until(lambda: w.spectra.plots[0].chart.log_y)
    assert_drawn(op, analysed(run.path, capsys, estimator="nnls", corrections=False))
    assert "No corrections" in w.spectra.remarks.toolTip()

    op.choose(w.spectra.choices.estimator, "comb")
    op.until(lambda: "does not suit" in w.spectra.plots[0].chart.empty)
    op.choose(w.spectra.choices.estimator, "eigen")
    op.until(lambda: w.follower.snapshot.result)
    early = w.follower.snapshot.result.error
    op.bar("Resume")
    assert np.median(op.shown().result.error / early) < 0.8


def test_a_drag_across_a_band_queues_a_fine_scan_of_it(either):
    op, plot = either, either.w.spectra.plots[0]
    op.type(("measure", "realizations"), "2")
    coarse = op.run()
    if op.emulated:  # one rig for each kind of axis
        op.click(op.w.spectra.choices.log_x)
        op.until(lambda: plot.chart.log_x)
    op.drag(plot, 6e3, 8e3)
    op.until(lambda: "band" in op.w.notices.texts)
    assert not op.w.runner.turn  # not before it is confirmed
    op.press("Queue it")

    fine = op.shown(other_than=coarse.path)
    (stage,) = fine.plan.stage
    assert [stage.centres[0], stage.centres[-1]] == pytest.approx([6e3, 8e3], rel=0.01)
    assert (stage.duration, stage.nw) == (4e-3, 2)
    assert np.diff(stage.centres).max() <= stage.nw / stage.duration
    assert fine.plan.inject == coarse.plan.inject


def test_the_queue_runs_in_the_order_that_it_is_given(op):
    w = op.w
    op.start_slowly()
    for title in ("A", "B", "C"):
        op.type(("title",), title)
        op.bar("Queue")
    op.until(lambda: w.queue.list.count() == 3)
    w.queue.list.setCurrentRow(2)
    op.click(w.queue.up)
    op.click(w.queue.up)
    QTest.keyClick(w.queue.list, Qt.Key.Key_Down)
    op.click(w.queue.remove)
    assert [job.title for job in w.runner.queue] == ["C", "B"]
    assert w.queue.list.mimeData([w.queue.list.item(1)]).formats()  # as a drag does
    w.queue.list.model().moveRow(QModelIndex(), 1, QModelIndex(), 0)  # as a drop does
    op.until(lambda: w.runner.queue[0].title == "B")

    ended = []
    w.runner.ended.connect(ended.append)
    op.pace(real_time=False)
    op.until(lambda: len(ended) == 3)
    assert [read_run(outcome.path).plan.title for outcome in ended] == ["Small", "B", "C"]
    assert {read_run(outcome.path).state for outcome in ended} == {"finished"}


def test_progress_and_the_time_left_are_shown(op):
    op.type(("measure", "realizations"), "1000")
    op.bar("Run")
    op.until(lambda: " left" in op.w.bar.status.text() and op.w.bar.progress.value() > 0)
    assert "of 1,000" in op.w.bar.status.text()

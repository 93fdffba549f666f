"""Looking at runs: the folder, overlays, flags, maps, and what a title may not do."""

import csv
import sqlite3
import threading
import tomllib
from collections import Counter
from contextlib import closing
from dataclasses import replace

import pytest
from PyQt6.QtCore import Qt
from PyQt6.QtGui import QTextDocumentFragment
from PyQt6.QtWidgets import QLabel, QToolTip

import rigctl
from rigctl.analysis.checks.flags import ADVICE
from rigctl.kinds import read_run
from rigctl.kinds.spectra import Spectra
from rigctl.model.chart import Chart, Rule
from rigctl.report import health
from tests.gui.operator import PLAN

MARKUP = "<b>1</b> &amp; <img src=x> $x^$"


def taken(path, on_block=None, **changes):
    return rigctl.run(tomllib.loads(PLAN) | changes, out=path, on_block=on_block).path


def rows(op, count):
    op.w.acts["runs"].trigger()
    tree = op.w.browser.list
    op.until(lambda: tree.topLevelItemCount() == count)
    items = map(tree.topLevelItem, range(count))
    return {item.text(1): item for item in items}


def as_seen(markup):
    return QTextDocumentFragment.fromHtml(markup).toPlainText()


def stop(_):
    raise rigctl.StopRun


def test_the_folder_lists_previews_overlays_and_runs_again(op, tmp_path):
    w, folder = op.w, op.w.browser.folder
    first, second = taken(folder / "a.sqlite", title="A"), taken(folder / "b", title=MARKUP, seed=6)
    (folder / "junk.sqlite").write_text("no run")
    (folder / "notes.txt").write_text("no run either")
    items = rows(op, 3)
    assert items["A"].text(3) == "finished" and items["junk.sqlite"].text(3) == "unreadable"

    w.browser.list.setCurrentItem(items["junk.sqlite"])
    op.until(lambda: "not a rigctl run" in w.browser.preview.chart.empty)
    w.browser.list.setCurrentItem(items["A"])
    op.until(lambda: w.browser.preview.chart.marks)
    op.click(w.browser.open)
    assert op.shown().path == first
    items[MARKUP].setCheckState(0, Qt.CheckState.Checked)
    op.until(lambda: {mark.colour for mark in op.points()} == {0, 1})
    tips = "".join(tip for mark in op.points() if mark.colour == 1 for tip in mark.tips)
    assert all(f"{psd:.3g} ±" in tips for psd in rigctl.open_run(second).spectrum().psd.values)
    assert MARKUP[:14] in as_seen(w.spectra.plots[0].heading.text())
    items["junk.sqlite"].setCheckState(0, Qt.CheckState.Checked)
    op.until(lambda: "not a rigctl run" in w.spectra.remarks.text())  # and the rest stay drawn
    items["junk.sqlite"].setCheckState(0, Qt.CheckState.Unchecked)
    w.acts["export figure"].trigger()
    op.give_path(tmp_path / "both.png")
    op.until((tmp_path / "both.png").exists)

    w.acts["export spectra"].trigger()
    op.give_path(tmp_path / "both.csv")
    op.until((tmp_path / "both.csv").exists)
    with (tmp_path / "both.csv").open() as table:
        assert Counter(row["run"] for row in csv.DictReader(table)) == {"1": 8, "2": 8}

    op.go("runs")
    op.click(w.browser.again)
    again = op.shown(other_than=first)
    assert again.plan.seed == 7 and not w.follower.overlays  # 5 and 6 are those of A and B
    op.go("runs")
    op.click(w.browser.edit)
    op.until(lambda: 'title = "A"' in w.editor.text)


def test_a_run_that_a_script_is_writing_is_followed(op):
    path, turn = op.w.browser.folder / "script.sqlite", threading.Semaphore(0)
    script = threading.Thread(target=taken, args=(path, lambda _: turn.acquire(timeout=60)))
    script.start()
    try:
        op.until(path.exists)
        op.w.commands.open(path)
        for blocks in (1, 2):
            op.until(lambda n=blocks: (run := op.w.follower.snapshot) and run.progress == n / 6)
            assert op.w.follower.snapshot.state == "running" and op.points()
            turn.release()
    finally:
        turn.release(6)
        script.join()
    assert op.shown().progress == 1


def test_a_run_that_was_killed_is_called_interrupted_and_resumes(op):
    path = taken(op.w.browser.folder / "killed.sqlite", stop)
    with closing(sqlite3.connect(path)) as db, db:
        db.execute("""UPDATE meta SET json = '"running"' WHERE key = 'state'""")
    item = rows(op, 1)["Small"]
    assert item.text(3) == "interrupted"
    op.w.browser.list.setCurrentItem(item)
    op.until(op.w.browser.resume.isEnabled)
    op.click(op.w.browser.resume)
    assert len(read_run(op.shown().path).blocks) == 6


def test_flags_come_with_advice_and_hovering_gives_the_values(op):
    op.type(("inject", "dephasing", 0, "height"), "2800 Hz^2/Hz")
    op.type(("inject", "dephasing", 0, "sigma"), "300 Hz")
    op.type(("stage", 0, "centres"), "7 kHz, 15 kHz")
    op.type(("stage", 0, "peak_angle"), "0.8 rad")
    estimate, plot = op.run().result, op.w.spectra.plots[0]
    assert (
        "saturated" in estimate.flags[0] and ADVICE["saturated"] in op.w.spectra.remarks.toolTip()
    )
    marks = {mark.symbol: mark for mark in plot.chart.marks if hasattr(mark, "symbol")}
    assert 7e3 in marks["x"].x
    quiet = rigctl.open_run(op.w.follower.path).spectrum().sel(frequency=15e3)
    assert marks["t"].y[-1] == pytest.approx(max(float(quiet.psd), 0) + 2 * float(quiet.psd_error))

    op.move(plot, marks["x"].x[0], marks["x"].y[0])
    tip = as_seen(QToolTip.text())
    assert f"{estimate.psd[0]:.3g} ± {estimate.error[0]:.2g} Hz²/Hz" in tip
    assert ADVICE["saturated"] in tip


def test_the_raw_counts_are_drawn(op):
    run = read_run(op.run().path)
    survival, photons, references = (plot.chart for plot in op.w.spectra.side.diagnostics.plots)
    assert [mark.name for mark in survival.marks] == ["Axis x", "Axis y", "Axis z"]
    counts = rigctl.open_run(run.path).counts().sum("realization")
    along_z = counts.where((counts.stage == "1") & (counts.axis == "z"), drop=True)
    assert survival.marks[2].y == pytest.approx((along_z.survived / along_z.shots).values)
    dark, bright, threshold = photons.marks
    assert isinstance(threshold, Rule) and threshold.x == 1.5
    assert (dark.y.sum() + bright.y.sum()) / 2 == run.tally.shots.sum()
    assert bright.y.sum() / 2 == run.tally.flips.sum()
    assert all(len(mark.x) == 6 and mark.y.mean() < 10 for mark in references.marks)
    assert min(mark.ends.min() for mark in references.marks) == 0


def test_a_long_run_draws_no_more_than_a_short_one(tmp_path):
    run = read_run(taken(tmp_path / "run.sqlite"))
    block = next(iter(run.blocks.values()))
    run.blocks = {n: replace(block, time=block.time + 10 * n) for n in range(20_000)}
    for mark in health.reference_chart(run).marks:
        assert health.MOST_BINS / 2 <= len(mark.x) <= health.MOST_BINS


def test_a_filter_map_is_drawn_over_its_computed_filter(op):
    op.click(op.w.editor.form.fields["inject", "dephasing", 0])
    op.type(("stage", 0, "centres"), "5 kHz")
    op.click(op.field("map"))
    op.type(("map", "tones"), "1 kHz to 9 kHz, 3 points")
    op.type(("map", "rms"), "300 Hz")
    op.run()
    computed, measured = op.w.spectra.plots[1].chart.marks
    assert measured.x[measured.y.argmax()] == 5e3
    assert computed.x[computed.y.argmax()] == pytest.approx(5e3, rel=0.01)


def test_every_chart_of_a_run_is_shown(op, monkeypatch):
    monkeypatch.setattr(Spectra, "charts", lambda *_: [Chart(str(n)) for n in range(5)])
    op.run()
    assert [plot.chart.title for plot in op.w.spectra.plots if plot.isVisible()] == list("01234")


def test_a_title_that_holds_markup_shows_as_text(op):
    op.type(("title",), MARKUP)
    op.start_slowly()
    op.bar("Queue")
    op.until(op.w.queue.list.count)
    item = rows(op, 1)[MARKUP]
    showing = [label for label in op.w.findChildren(QLabel) if MARKUP in label.text()]
    assert {op.w.spectra.title, op.w.bar.status} <= set(showing)
    assert all(label.textFormat() == Qt.TextFormat.PlainText for label in showing)
    tips = (op.w.spectra.title.toolTip(), op.w.queue.list.item(0).toolTip(), item.toolTip(0))
    assert all(MARKUP in as_seen(tip) for tip in tips)

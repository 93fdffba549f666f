"""Tuning up: Rabi, Ramsey and frequency scans, fitted live, over the rig's calibrations."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QAction
from PyQt6.QtWidgets import QTabWidget, QWidget

from rigctl.api.planning import example, playable
from rigctl.api.rigs import take_calibration
from rigctl.api.snapshot import Snapshot
from rigctl.errors import KeyPath
from rigctl.gui.layouts import card, column, holding, row, scrolling, side_by_side
from rigctl.gui.plans.quick_form import QuickForm
from rigctl.gui.plot import Plot
from rigctl.gui.results.follower import Follower
from rigctl.gui.running.claiming import claim
from rigctl.gui.running.jobs import Job, run_job
from rigctl.gui.running.runner import Runner
from rigctl.gui.tasks.standing_panel import StandingPanel
from rigctl.gui.widgets import button, label, say
from rigctl.kinds import Plan, load_plan
from rigctl.model.chart import Chart
from rigctl.model.rig import Rig
from rigctl.schema.keys import key_at, keys_of
from rigctl.text import span

SCANS = {
    "frequency": "Finds a qubit that may be kilohertz away.",
    "rabi": "Gives the pi time.",
    "ramsey": "Gives the frequency to a few hertz, and T2*.",
}
_NOTHING = Chart("Scan", empty="Start a scan, and its points and its fit appear here.")


class TuningPage(QWidget):
    def __init__(self, runner: Runner, folder: Callable[[], Path], calibrate: QAction) -> None:
        super().__init__()
        self._runner, self._folder = runner, folder
        self.follower, self._taken = Follower(self), set[Path]()
        self.forms = {name: self._form(name) for name in SCANS}
        self.scans = QTabWidget()
        for name, form in self.forms.items():
            page = column(label(SCANS[name], "muted", wrap=True), form, None, margin=4)
            self.scans.addTab(holding(page), name.capitalize())
            form.entered.connect(self._start)
        self.scans.setCurrentIndex(list(SCANS).index("rabi"))
        self.start = button("Start the scan", self._start, look="primary")
        self.plot, self.verdict = Plot(), label(wrap=True)
        self.verdict.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.take = button("Take as the calibration", self._take, look="primary")
        self.standing = StandingPanel(runner, calibrate)
        right = column((self.plot, 3), row((self.verdict, 1), self.take), (self.standing, 2))
        left = scrolling(column(card("Scan", self.scans, self.start), None))
        self.setLayout(column(side_by_side(left, holding(right), (3, 7))))
        self.follower.updated.connect(self._show)
        self.follower.retargeted.connect(self._show)
        self.standing.changed.connect(self._show)
        self._show()

    def _form(self, name: str) -> QuickForm:
        paths: list[KeyPath] = [(name, key.name) for key in keys_of(key_at(Plan, [name]).type)]
        paths = [*paths, ("measure", "shots")]
        return QuickForm(self._runner, Plan, example(name), paths, self._judge)

    def _judge(self, document: Mapping[str, Any], rig: Rig) -> tuple[Job, str]:
        job = run_job(playable(load_plan(document), rig), self._folder())
        passes = f"{document['measure']['realizations']} passes"
        cost = f"{passes}, in about {span(round(job.rig_time_s or 0))}."
        return replace(job, holds_queue=True), cost

    def _start(self) -> None:
        form = list(self.forms.values())[self.scans.currentIndex()]
        form.submit(partial(claim, self, self._runner))

    def _take(self) -> None:
        def take(path: Path, rig: Rig) -> None:
            take_calibration(rig, path)
            self._taken.add(path)

        if run := self.follower.snapshot:
            self.take.setEnabled(False)
            self.standing.change(partial(take, run.path))

    def _show(self, _: Snapshot | None = None) -> None:
        run = self.follower.snapshot
        fit = run.scan_fit if run else None
        self.plot.draw(
            replace(run.charts[0], title=f"{run.name}: share of bright shots") if run else _NOTHING
        )
        self.take.setEnabled(bool(run and fit and not fit.failure and run.path not in self._taken))
        text, look = "", ""
        if run and fit and fit.failure and run.state == "running":
            text, look = f"No fit so far: {fit.failure}.", "muted"
        elif fit and fit.failure:
            text, look = f"✕ The fit FAILED: {fit.failure}.", "bad"
        elif run and fit:
            start = (
                "✓ Taken" if run.path in self._taken else "Fit" if run.progress == 1 else "So far"
            )
            text, look = f"{start}: {fit.summary.replace('+-', '±')}", "heading"
        say(self.verdict, text, look)

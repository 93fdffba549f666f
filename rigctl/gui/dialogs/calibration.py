"""Calibrating the rig through the ion, with the plot of each step, and the history."""

from collections.abc import Callable
from functools import partial

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QFontDatabase
from PyQt6.QtWidgets import QPlainTextEdit, QTabWidget, QTreeWidgetItem, QWidget

from rigctl.api.rigs import STEPS, Result, steps_for
from rigctl.gui.background import Worker, explain
from rigctl.gui.dialogs.job_dialog import JobDialog
from rigctl.gui.layouts import column, holding
from rigctl.gui.plot import Plot
from rigctl.gui.qt import Signal
from rigctl.gui.running.jobs import JobContext, Outcome
from rigctl.gui.running.runner import Runner
from rigctl.gui.widgets import error_label, literal, mark_bad, table
from rigctl.model import calibrations
from rigctl.model.chart import Chart
from rigctl.model.rig import Rig
from rigctl.report.calibration import calibration_chart, history_text
from rigctl.text import span

_NO_PLOT = Chart(
    "Fit", empty="Each step's points and fit appear here. Click a step to see its own."
)


class CalibrationDialog(JobDialog):
    _measured = Signal(Result)

    def __init__(self, parent: QWidget, runner: Runner) -> None:
        super().__init__(parent, runner, "Calibration", "Calibrate")
        self.results: dict[str, Result] = {}
        self._rows: dict[str, QTreeWidgetItem] = {}
        self._worker = Worker(self)
        self.steps, self.plot = table("Step", "Result"), Plot()
        self.steps.setColumnWidth(0, self.fontMetrics().averageCharWidth() * 22)
        self.steps.setFixedHeight((len(STEPS) + 1) * (self.fontMetrics().height() + 5) + 8)
        self.steps.currentItemChanged.connect(self._show_plot)
        self.failure = error_label()
        self.history = QPlainTextEdit()
        self.history.setReadOnly(True)
        self.history.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
        self.history.setLineWrapMode(QPlainTextEdit.LineWrapMode.NoWrap)
        measure = column(self.steps, self.failure, (self.plot, 1))
        self.tabs = QTabWidget()
        self.tabs.addTab(holding(measure), "Measure")
        self.tabs.addTab(self.history, "History")
        self.tabs.currentChanged.connect(self._read_history)
        self.setLayout(column(self.tabs, self.foot, margin=10))
        self.resize(820, 500)
        self._measured.connect(self._add)
        self.steps.itemChanged.connect(self._refresh)

    def reset(self) -> None:
        self.results, self._rows = {}, {}
        self.steps.clear()
        for name in steps_for(self._runner.rig):
            self._rows[name] = item = QTreeWidgetItem([name, ""])
            item.setCheckState(0, Qt.CheckState.Checked)
            self.steps.addTopLevelItem(item)
        self.say("Calibrating turns the outputs on")
        self._show_plot()
        self._read_history()

    def begin(self) -> Callable[[JobContext], list[Result]]:
        names = self._ticked()
        for name in names:
            self.results.pop(name, None)
            self._rows[name].setText(1, "")
        self._show_plot()
        return lambda turn: turn.calibrate(turn.rig, names, 0, self._measured.emit)

    def conclude(self, outcome: Outcome) -> None:
        results: list[Result] = outcome.result
        failed = [result.name for result in results if result.failure]
        took = span(sum(result.ion_time_s for result in results))
        stored = f"{len(results) - len(failed)} stored, in {took} of ion time"
        self.say(f"Failed: {', '.join(failed)}. {stored}" if failed else stored, not failed)

    def _refresh(self) -> None:
        super()._refresh()
        if not self._ticked():  # to the engine, no steps means all of them
            self.start.setEnabled(False)

    def _ticked(self) -> list[str]:
        return [n for n, row in self._rows.items() if row.checkState(0) == Qt.CheckState.Checked]

    def _add(self, result: Result) -> None:
        self.results[result.name], item = result, self._rows[result.name]
        text = f"✕ Not stored: {result.failure}" if result.failure else f"✓ {result.summary}"
        item.setText(1, text)
        item.setToolTip(1, literal(text))
        mark_bad(item, bool(result.failure))
        self.steps.setCurrentItem(item)
        self._show_plot()
        self._read_history()

    def _show_plot(self) -> None:
        item = self.steps.currentItem()
        result = self.results.get(item.text(0)) if item else None
        self.failure.setText(result.failure if result else "")
        self.failure.setVisible(bool(self.failure.text()))
        self.plot.draw(calibration_chart(result) if result else _NO_PLOT)

    def _read_history(self) -> None:
        show = self.history.setPlainText
        self._worker.forget()
        self._worker.call(partial(_history, self._runner.rig), show, lambda e: show(explain(e)))


def _history(rig: Rig) -> str:
    """List the rig's calibrations, newest first."""
    used = calibrations.calibrated(rig)[1]
    lines = [*calibrations.staleness(rig, used), f"Kept in {calibrations.history_path(rig)}"]
    return "\n".join([history_text(calibrations.history(rig)[::-1], used), "", *lines])

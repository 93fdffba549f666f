"""Asking for the plan that measures a band best in the time that there is."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from PyQt6.QtCore import pyqtBoundSignal
from PyQt6.QtWidgets import QCheckBox, QComboBox, QDialog, QFormLayout, QLineEdit, QWidget

from rigctl.api.arguments import amount
from rigctl.api.planning import CONTROLS, Design, design
from rigctl.errors import BadArgument
from rigctl.gui import words
from rigctl.gui.asking import pick
from rigctl.gui.background import Worker, explain
from rigctl.gui.layouts import column, row
from rigctl.gui.plot import Plot
from rigctl.gui.qt import Signal
from rigctl.gui.running.runner import Runner
from rigctl.gui.widgets import button, label, literal, say, set_look
from rigctl.model.chart import Chart
from rigctl.model.kind import Options
from rigctl.report.charts import spectrum_chart
from rigctl.text import span
from sequences.declare import Quantity

# The unit, the first value and the help of each.
_FIELDS = {
    "From": ("Hz", "2 kHz", "The lowest frequency"),
    "To": ("Hz", "20 kHz", "The highest frequency"),
    "Resolution": ("Hz", "1.5 kHz", "Half-width of each point's band. Leave it empty for octaves"),
    "Time": ("s", "30 min", "On the rig, with uploads"),
    "Rough level": ("Hz^2/Hz", "20 Hz^2/Hz", "A guess at the dephasing PSD, taken as flat"),
}
_NOTHING = Chart("To expect", empty="The points and error bars to expect appear here.")


class DesignDialog(QDialog):
    chosen = Signal(str)  # the plan's text
    run_asked = Signal(str)

    def __init__(self, parent: QWidget, runner: Runner) -> None:
        super().__init__(parent)
        self.setWindowTitle("Design a plan")
        self._runner, self._worker = runner, Worker(self)
        self.design: Design | None = None
        self.fields = {name: QLineEdit(first) for name, (_, first, _) in _FIELDS.items()}
        self.fields["Resolution"].setPlaceholderText("octaves")
        self.control = QComboBox()
        self.control.addItem("any: the best for each band", None)
        for name in CONTROLS:
            self.control.addItem(words.choice(name), name)
        self.control.currentIndexChanged.connect(self._forget)
        self.file = QLineEdit()
        self.file.setPlaceholderText("a run, a table or a plan")
        self.amplitude = QCheckBox("Measure amplitude noise too")
        self.inject = QCheckBox("Inject the rough spectrum, to rehearse")
        self.verdict, self.plot = label(wrap=True), Plot()
        self.start = button("Design", self._start, look="primary")
        self.use = button("Edit this plan", partial(self._use, self.chosen))
        self.run = button("Run it", partial(self._use, self.run_asked))

        form = QFormLayout()
        for name, field in self.fields.items():
            field.setToolTip(literal(_FIELDS[name][2]))
            form.addRow(name, field)
        browse = partial(pick, self, "A rough spectrum", Path.cwd(), self._take, "Any (*)")
        form.addRow("Or take it from", row(self.file, button("…", browse)))
        form.addRow("Control", self.control)
        buttons = row(self.start, self.use, self.run)
        left = column(form, self.amplitude, self.inject, self.verdict, None, buttons)
        self.setLayout(row((left, 2), (self.plot, 3), margin=10))
        self.resize(820, 380)
        for line in (*self.fields.values(), self.file):
            line.textChanged.connect(self._forget)
            line.returnPressed.connect(self._start)
        for box in (self.amplitude, self.inject):
            box.toggled.connect(self._forget)
        self._forget()

    def _take(self, path: Path) -> None:
        self.file.setText(str(path))

    def _forget(self) -> None:
        self._worker.forget()
        self.design = None
        self.use.setEnabled(False)
        self.run.setEnabled(False)
        self.fields["Rough level"].setEnabled(not self.file.text().strip())
        self.plot.draw(_NOTHING)
        say(self.verdict, "")
        for field in self.fields.values():
            set_look(field, "")

    def _start(self) -> None:
        self._forget()
        given = {
            name: field.text()
            for name, field in self.fields.items()
            if field.isEnabled() and (field.text().strip() or name != "Resolution")
        }
        for name, text in given.items():
            try:
                amount(name, text, _FIELDS[name][0], zero=name == "From")
            except BadArgument as error:
                set_look(self.fields[name], "bad")
                say(self.verdict, f"{name}: {error.problems[0].message}", "bad")
                return
        say(self.verdict, "Trying plans…", "muted")
        work = partial(
            _design,
            (given["From"], given["To"]),
            given["Time"],
            level=given.get("Rough level"),
            spectrum=self.file.text().strip() or None,
            resolution=given.get("Resolution"),
            control=self.control.currentData(),
            amplitude=self.amplitude.isChecked(),
            inject=self.inject.isChecked(),
            rig=self._runner.rig,
        )
        self._worker.call(work, self._show, lambda error: say(self.verdict, explain(error), "bad"))

    def _show(self, outcome: tuple[Design, Chart]) -> None:
        self.design, chart = outcome
        self.plot.draw(chart)
        lines = [f"{span(self.design.rig_time_s)} on the rig.", *self.design.remarks]
        say(self.verdict, "\n".join(lines))
        self.use.setEnabled(True)
        self.run.setEnabled(True)

    def _use(self, signal: pyqtBoundSignal) -> None:
        if self.design:
            self.hide()
            signal.emit(self.design.plan.text)


def _design(*arguments: Any, **options: Any) -> tuple[Design, Chart]:
    result = design(*arguments, **options)
    quantity: Quantity = "dephasing" if result.rough.dephasing else "amplitude"
    chart = spectrum_chart(result.expected, quantity, Options(), "Expected")
    return result, replace(chart, title=f"To expect: {chart.title}")

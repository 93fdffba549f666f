"""Asking for the plan that measures a band best in the time that there is."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from PyQt6.QtCore import pyqtBoundSignal
from PyQt6.QtWidgets import QCheckBox, QComboBox, QDialog, QFormLayout, QLineEdit, QWidget

from rigctl import units
from rigctl.gui import words
from rigctl.gui.background import Worker, explain
from rigctl.gui.plot import Plot
from rigctl.gui.qt import Signal
from rigctl.gui.running.runner import Runner
from rigctl.gui.widgets import button, column, label, literal, pick, row, set_look
from rigctl.kinds import Plan
from rigctl.model.calibrations import calibrated
from rigctl.model.chart import Chart
from rigctl.model.kind import Options
from rigctl.model.rig import Rig
from rigctl.planning.design import CONTROLS, BestPlan, design
from rigctl.planning.request import Request
from rigctl.planning.rough import flat, rough_spectrum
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
        self.design: BestPlan | None = None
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
        left = column(
            self.amplitude, self.inject, self.verdict, None, row(self.start, self.use, self.run)
        )
        left.insertLayout(0, form)
        layout = row(margin=10)
        layout.addLayout(left, 2)
        layout.addWidget(self.plot, 3)
        self.setLayout(layout)
        self.resize(820, 380)
        for line in (*self.fields.values(), self.file):
            line.textChanged.connect(self._forget)
            line.returnPressed.connect(self._start)
        for box in (self.amplitude, self.inject):
            box.toggled.connect(self._forget)
        self._forget()

    def _take(self, path: Path) -> None:
        self.file.setText(str(path))

    def _say(self, text: str, look: str = "") -> None:
        self.verdict.setText(text)
        set_look(self.verdict, look)

    def _forget(self) -> None:
        self._worker.forget()
        self.design = None
        self.use.setEnabled(False)
        self.run.setEnabled(False)
        self.fields["Rough level"].setEnabled(not self.file.text().strip())
        self.plot.draw(_NOTHING)
        self._say("")
        for field in self.fields.values():
            set_look(field, "")

    def _start(self) -> None:
        self._forget()
        values = []
        for name, field in self.fields.items():
            try:
                given = field.isEnabled() and (field.text().strip() or name != "Resolution")
                value = units.parse(field.text(), _FIELDS[name][0]) if given else 1.0
                if value < 0 or (value == 0 and name != "From"):
                    raise ValueError("must be above zero")
            except ValueError as error:
                set_look(field, "bad")
                self._say(f"{name}: {error}", "bad")
                return
            values.append(value)
        low, high, resolution, time, level = values
        choices = self.amplitude.isChecked(), self.inject.isChecked()
        half_hz = resolution if self.fields["Resolution"].text().strip() else None
        rough, control = flat(level, high), self.control.currentData()
        request = Request(Plan, low, high, half_hz, time, rough, *choices, control)
        self._say("Trying plans…", "muted")
        work = partial(_design, request, self.file.text().strip(), self._runner.rig)
        self._worker.call(work, self._show, lambda error: self._say(explain(error), "bad"))

    def _show(self, outcome: tuple[BestPlan, Chart]) -> None:
        self.design, chart = outcome
        self.plot.draw(chart)
        self._say("\n".join([f"{span(self.design.rig_time_s)} on the rig.", *self.design.remarks]))
        self.use.setEnabled(True)
        self.run.setEnabled(True)

    def _use(self, signal: pyqtBoundSignal) -> None:
        if self.design:
            self.hide()
            signal.emit(self.design.text)


def _design(request: Request, file: str, rig: Rig) -> tuple[BestPlan, Chart]:
    if file:
        request = replace(
            request,
            rough=rough_spectrum(Path(file).expanduser(), Plan, qubit_hz=rig.qubit.frequency),
        )
    result = design(request, calibrated(rig)[0])
    quantity: Quantity = "dephasing" if request.rough.dephasing else "amplitude"
    chart = spectrum_chart(result.expected, quantity, Options(), "Expected")
    return result, replace(chart, title=f"To expect: {chart.title}")

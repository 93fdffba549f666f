"""The plan's waveforms, filters, signals and cost, kept up while the operator types."""

from functools import partial

from PyQt6.QtWidgets import QGridLayout, QWidget

from rigctl.errors import InputError, Problem
from rigctl.gui.background import Worker, explain, once
from rigctl.gui.layouts import column, row
from rigctl.gui.plans.editor import Editor
from rigctl.gui.plans.preview_charts import PlanPreview, control_charts, name_of, preview_of
from rigctl.gui.plot import Plot
from rigctl.gui.widgets import DropDown, label, say
from rigctl.model.chart import Chart
from rigctl.model.rig import Rig

_TYPING_MS = 200
_MOST_REMARKS = 3


def problems_of(error: BaseException) -> tuple[Problem, ...]:
    problems = error.problems if isinstance(error, InputError) else ()
    return problems or (Problem((), explain(error)),)


class Preview(QWidget):
    def __init__(self, editor: Editor, rig: Rig) -> None:
        super().__init__()
        self._editor, self._rig = editor, rig
        self.plan_preview: PlanPreview | None = None
        self._worker = Worker(self)
        self._pause = once(self, _TYPING_MS, self._work_out)
        self.summary, self.remarks = label("Working it out…", wrap=True), label(wrap=True)
        self.remarks.hide()
        self.control = DropDown()
        self.control.setSizeAdjustPolicy(DropDown.SizeAdjustPolicy.AdjustToContents)
        self.control.activated.connect(self._show_control)
        self.waveform, self.signals = Plot("Rabi frequency"), Plot("Expected signals")
        self.filters = Plot("Dephasing filters"), Plot("Amplitude filters")

        grid = QGridLayout()
        for place, plot in enumerate((self.waveform, self.signals, *self.filters)):
            grid.addWidget(plot, *divmod(place, 2))
            grid.setRowStretch(place % 2, 1)
            grid.setColumnStretch(place % 2, 1)
        layout = column(row(self.control, (self.summary, 1)), self.remarks, (grid, 1))
        layout.setContentsMargins(0, 6, 0, 0)
        self.setLayout(layout)
        editor.changed.connect(self.refresh)

    @property
    def busy(self) -> bool:
        return self._pause.isActive() or self._worker.busy

    def refresh(self) -> None:
        self._worker.forget()
        self._pause.start()

    def use(self, rig: Rig) -> None:
        if rig is not self._rig:
            self._rig = rig
            self.refresh()

    def _work_out(self) -> None:
        editor = self._editor
        work = partial(preview_of, editor.text, editor.name, editor.folder, self._rig)
        self._worker.call(work, self._show, self._refuse)

    def _show(self, plan_preview: PlanPreview) -> None:
        same = self.plan_preview and len(self.plan_preview.controls) == len(plan_preview.controls)
        place = self.control.currentIndex() if same else len(plan_preview.controls) // 2
        self.plan_preview = plan_preview
        self._editor.judge(plan_preview.cost)
        self.summary.setText(plan_preview.summary)
        self._remark(plan_preview.warnings, "muted")
        self.control.clear()
        self.control.addItems(map(name_of, plan_preview.controls))
        self.control.setCurrentIndex(place)
        self.signals.draw(plan_preview.signals)
        self._show_control()

    def _refuse(self, error: BaseException) -> None:
        problems = problems_of(error)
        self._editor.judge(str(problems[0]), problems)
        stale = " The plots show the last that could." if self.plan_preview else ""
        self.summary.setText(f"This plan cannot run.{stale}")
        self._remark([str(problem) for problem in problems], "bad")

    def _remark(self, lines: list[str], look: str) -> None:
        say(self.remarks, "\n".join(lines[:_MOST_REMARKS]), look)
        self.remarks.setVisible(bool(lines))

    def _show_control(self) -> None:
        def draw(charts: list[Chart]) -> None:
            for plot, chart in zip((self.waveform, *self.filters), charts, strict=True):
                plot.draw(chart)

        if self.plan_preview:
            measurement = self.plan_preview.controls[self.control.currentIndex()]
            work = partial(control_charts, self.plan_preview, measurement)
            self._worker.call(work, draw, self._refuse)

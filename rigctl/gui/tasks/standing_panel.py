"""Today's calibrations, with their age and drift. One can be set by hand, or undone."""

from collections.abc import Callable
from functools import partial

from PyQt6.QtGui import QAction, QShowEvent
from PyQt6.QtWidgets import QLineEdit, QWidget

from rigctl.api.rigs import Standing, calibrations, set_calibration, undo_calibration
from rigctl.gui.background import Worker, every
from rigctl.gui.layouts import column, row
from rigctl.gui.plans.fields import show_error
from rigctl.gui.plans.preview import problems_of
from rigctl.gui.qt import Signal
from rigctl.gui.running.runner import Runner
from rigctl.gui.widgets import button, error_label, fill, literal, mark_bad, table
from rigctl.model.rig import Rig
from rigctl.report.calibration import STANDING_HEADER, standing_cells

_REREAD_MS = 3000
_FIRST = ("frequency", "pi-time", "threshold")  # the rest are seldom looked at


class StandingPanel(QWidget):
    changed = Signal()

    def __init__(self, runner: Runner, calibrate: QAction) -> None:
        super().__init__()
        self._runner, self._rig, self._worker = runner, runner.rig, Worker(self)
        self.rows: list[Standing] = []
        self.table, self.value = table(*STANDING_HEADER), QLineEdit()
        self.table.setAccessibleName("Calibrations")
        self.value.setAccessibleName("New value")
        self.error = error_label()
        self.set = button("Set", self._set, "Store this value as the calibration")
        self.undo = button(
            "Undo", self._undo, "Go back to the calibration before, or to the rig file"
        )
        measure = button("Calibrate all…", calibrate.trigger, calibrate.statusTip())
        controls = row(self.value, self.set, self.undo, measure)
        self.setLayout(column(self.table, controls, self.error))
        self.table.currentItemChanged.connect(self._choose)
        self.value.returnPressed.connect(self.set.click)
        runner.ended.connect(self.reread)
        runner.changed.connect(self._follow_rig)
        every(self, _REREAD_MS, self.reread)
        self._choose()

    def reread(self) -> None:
        if self.isVisible():
            self._worker.call(partial(calibrations, self._runner.rig), self._show, self._refuse)

    def change(self, work: Callable[[Rig], object]) -> None:
        def done(_: object) -> None:
            self.value.clear()
            show_error(self.value, self.error, "")
            self.reread()
            self.changed.emit()

        self._worker.call(partial(work, self._runner.rig), done, self._refuse)

    def showEvent(self, event: QShowEvent | None) -> None:
        self.reread()

    def _follow_rig(self) -> None:
        if self._runner.rig is not self._rig:
            self._rig = self._runner.rig
            self._show([])
            self.reread()

    def _chosen(self) -> Standing | None:
        place = self.table.currentIndex().row()
        return self.rows[place] if 0 <= place < len(self.rows) else None

    def _show(self, rows: list[Standing]) -> None:
        self.rows = sorted(rows, key=lambda standing: (*_FIRST, standing.name).index(standing.name))
        items = fill(self.table, STANDING_HEADER, list(map(standing_cells, self.rows)))
        for item, standing in zip(items, self.rows, strict=True):
            item.setToolTip(0, literal(standing.key))
            if old := (standing.age_s or 0) > self._rig.calibrations_last:
                item.setText(3, f"{item.text(3)}: too old")
            mark_bad(item, old)
        self._enable()

    def _choose(self) -> None:
        show_error(self.value, self.error, "")
        self._enable()

    def _enable(self) -> None:
        standing = self._chosen()
        unit = f", with its unit ({standing.unit})" if standing and standing.unit else ""
        self.value.setPlaceholderText(
            f"A new value{unit}" if standing else "Choose a row to set or undo it"
        )
        self.value.setEnabled(bool(standing))
        self.set.setEnabled(bool(standing))
        self.undo.setEnabled(bool(standing and standing.age_s is not None))

    def _set(self) -> None:
        if standing := self._chosen():
            self.change(partial(set_calibration, name=standing.key, value=self.value.text()))

    def _undo(self) -> None:
        if standing := self._chosen():
            self.change(partial(undo_calibration, name=standing.name))

    def _refuse(self, error: BaseException) -> None:
        show_error(self.value, self.error, problems_of(error)[0].message)

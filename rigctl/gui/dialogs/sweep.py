"""Queueing a plan several times: for each value of one key, and with fresh seeds."""

from functools import partial
from pathlib import Path

from PyQt6.QtGui import QShowEvent
from PyQt6.QtWidgets import QDialog, QFormLayout, QLineEdit, QSpinBox, QWidget

from rigctl.api.planning import playable
from rigctl.errors import InputError, KeyPath, key_name
from rigctl.gui import words
from rigctl.gui.background import Worker, explain
from rigctl.gui.layouts import column, row
from rigctl.gui.plans import spelling, sweep
from rigctl.gui.plans.editor import Editor
from rigctl.gui.plans.fields import show_error
from rigctl.gui.qt import Signal
from rigctl.gui.running.runner import Runner
from rigctl.gui.widgets import DropDown, button, error_label, label
from rigctl.kinds import Plan, parse_plan
from rigctl.model.rig import Rig
from rigctl.schema.keys import Key
from rigctl.text_files import parse_toml

_REPEATING = "Each repeat takes a fresh seed. The runs can be combined afterwards, in Runs."


class SweepDialog(QDialog):
    chosen = Signal(list)  # of plans

    def __init__(self, parent: QWidget, runner: Runner, editor: Editor) -> None:
        super().__init__(parent)
        self.setWindowTitle("Sweep or repeat the plan")
        self._runner, self._editor, self._worker = runner, editor, Worker(self)
        self._keys: list[tuple[KeyPath, Key] | None] = []
        self.key, self.values, self.repeats = DropDown(), QLineEdit(), QSpinBox()
        self.error, self.help = error_label(), label(look="muted", wrap=True)
        self.values.setPlaceholderText("1, 2, 4 ms   or   1 to 5 ms, 3 points")
        self.repeats.setRange(1, sweep.MOST_RUNS)
        self.start = button("Queue them", self._start, look="primary")
        form = QFormLayout()
        form.addRow("Sweep", self.key)
        form.addRow("Over the values", self.values)
        form.addRow(self.error)
        form.addRow("Runs of each", self.repeats)
        self.setLayout(column(form, self.help, None, row(None, self.start), margin=10))
        self.resize(520, 240)
        self.key.currentIndexChanged.connect(self._explain)
        self.values.returnPressed.connect(self._start)

    def showEvent(self, event: QShowEvent | None) -> None:
        try:
            keys = list(sweep.sweepable(parse_toml(self._editor.text, "plan")))
        except InputError:
            keys = []
        before, self._keys = self.key.currentData(), [None, *keys]
        self.key.clear()
        self.key.addItem("Nothing: only repeat it")
        for path, _ in keys:
            table = f"{words.key(path[:-1])}: " if path[:-1] else ""
            self.key.addItem(table + words.key(path), key_name(path))
        self.key.setCurrentIndex(max(self.key.findData(before), 0))

    def _chosen(self) -> tuple[KeyPath, Key] | None:
        return self._keys[max(self.key.currentIndex(), 0)]

    def _explain(self) -> None:
        chosen = self._chosen()
        self.values.setEnabled(bool(chosen))
        self.help.setText(
            f"{key_name(chosen[0])}: {spelling.help_for(chosen[1])}" if chosen else _REPEATING
        )
        show_error(self.values, self.error, "")

    def _start(self) -> None:
        def accept(plans: list[Plan]) -> None:
            self.start.setEnabled(True)
            if self._runner.halts == halts:
                self.hide()
                self.chosen.emit(plans)

        def refuse(error: BaseException) -> None:
            self.start.setEnabled(True)
            show_error(self.values, self.error, explain(error))

        editor, halts = self._editor, self._runner.halts
        plan = editor.text, editor.name, editor.folder
        asked = self._chosen(), self.values.text(), self.repeats.value()
        show_error(self.values, self.error, "")
        self.start.setEnabled(False)
        self._worker.call(partial(_plans, plan, *asked, self._runner.rig), accept, refuse)


def _plans(
    plan: tuple[str, str, Path], key: tuple[KeyPath, Key] | None, text: str, repeats: int, rig: Rig
) -> list[Plan]:
    """The whole sweep is repeated, so that a drift does not pass for a trend."""
    values = sweep.values_of(text, key[1]) if key else [None]
    if (count := len(values) * repeats) > sweep.MOST_RUNS:
        raise InputError(f"that makes {count:,} runs, and the limit is {sweep.MOST_RUNS}")
    plans = list(sweep.swept(*plan, key[0], values)) if key else [parse_plan(*plan)]
    return [playable(variant, rig).plan for variant in plans] * repeats

"""Asking for a survey of the whole spectrum."""

from collections.abc import Mapping
from typing import Any

from PyQt6.QtWidgets import QDialog, QWidget

from rigctl.api.planning import playable
from rigctl.gui.layouts import column, row
from rigctl.gui.plans.quick_form import QuickForm
from rigctl.gui.qt import Signal
from rigctl.gui.running.runner import Runner
from rigctl.gui.widgets import button, label
from rigctl.kinds import Plan, load_plan
from rigctl.model.rig import Rig

_WHAT = (
    "A survey finds the noise's size, designs the rest by itself, and ends by saying which lines "
    "and decades limit the qubit. It needs a calibrated rig."
)


class SurveyDialog(QDialog):
    chosen = Signal(list)  # of one plan

    def __init__(self, parent: QWidget, runner: Runner) -> None:
        super().__init__(parent)
        self.setWindowTitle("Survey the whole spectrum")
        document = {"title": "Survey", "survey": {"time": "1 h", "band": ["10 mHz", "100 kHz"]}}
        paths = [("title",), ("survey", "time"), ("survey", "band"), ("survey", "amplitude")]
        self.form = QuickForm(runner, Plan, document, paths, _judge)
        self.start = button("Start the survey", lambda: self.form.submit(self._go), look="primary")
        self.form.entered.connect(self.start.click)
        foot = row(None, self.start)
        self.setLayout(column(label(_WHAT, wrap=True), self.form, None, foot, margin=10))
        self.resize(460, 260)

    def _go(self, plan: Plan) -> None:
        self.hide()
        self.chosen.emit([plan])


def _judge(document: Mapping[str, Any], rig: Rig) -> tuple[Plan, str]:
    return playable(load_plan(document), rig).plan, ""

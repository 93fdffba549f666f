"""Checking the rig step by step."""

from collections.abc import Callable
from pathlib import Path

from PyQt6.QtCore import QTimer
from PyQt6.QtWidgets import QCheckBox, QTreeWidgetItem, QWidget

from drivers.roles import Finding
from rigctl.api.rigs import Examination, save_transcript
from rigctl.errors import InputError
from rigctl.gui.asking import pick
from rigctl.gui.dialogs.job_dialog import JobDialog
from rigctl.gui.layouts import column, row
from rigctl.gui.plans.fields import show_error
from rigctl.gui.qt import Signal
from rigctl.gui.running.jobs import JobContext, Outcome
from rigctl.gui.running.runner import Runner
from rigctl.gui.widgets import button, error_label, literal, mark_bad, table


class DoctorDialog(JobDialog):
    _found = Signal(Finding)

    def __init__(self, parent: QWidget, runner: Runner) -> None:
        super().__init__(parent, runner, "Doctor", "Check")
        self.examination: Examination | None = None
        self.outputs = QCheckBox("Turn the outputs on too, to check the cables through the ion")
        self.findings = table("Check", "Found")
        self.findings.setColumnWidth(0, self.fontMetrics().averageCharWidth() * 38)
        self.advice = error_label()
        self.save = button("Save transcript…", self._pick, "Every SCPI message, for a report")
        head = row(self.outputs, None, self.save)
        self.setLayout(column(head, self.findings, self.advice, self.foot, margin=10))
        self.resize(820, 480)
        self._found.connect(self._add)

    def reset(self) -> None:
        self.examination = None
        self.findings.clear()
        show_error(None, self.advice, "")
        self.save.setEnabled(False)

    def begin(self) -> Callable[[JobContext], Examination]:
        self.reset()
        outputs = self.outputs.isChecked()
        return lambda turn: turn.examine(turn.rig, outputs, 0, self._found.emit)

    def conclude(self, outcome: Outcome) -> None:
        self.examination = examination = outcome.result
        self.save.setEnabled(True)
        for warning in examination.warnings:
            self._advise(f"Warning: {warning}.")
        # Once the advice has taken its room, the last failure must still be in sight.
        QTimer.singleShot(100, self._scroll)
        count, failed = len(examination.findings), sum(not f.ok for f in examination.findings)
        rest = "" if self.outputs.isChecked() else ". Triggers, gate and FM path were not checked"
        rest = ", but it needs calibrating" * bool(examination.warnings) + rest
        verdict = f"{failed} of {count} failed" if failed else f"All {count} passed{rest}"
        self.say(verdict, not failed)

    def _scroll(self) -> None:
        self.findings.scrollToItem(self.findings.currentItem())

    def _add(self, finding: Finding) -> None:
        item = QTreeWidgetItem([f"{'✓' if finding.ok else '✕'} {finding.name}", finding.detail])
        item.setToolTip(1, literal(f"{finding.detail}\n{finding.advice}".strip()))
        self.findings.addTopLevelItem(item)
        if not finding.ok:
            mark_bad(item)
            self.findings.setCurrentItem(item)
            self._advise(f"{finding.name}: {finding.advice}")

    def _advise(self, line: str) -> None:
        show_error(None, self.advice, f"{self.advice.text()}\n{line}".strip())

    def _pick(self) -> None:
        start = Path("doctor.txt").absolute()
        pick(self, "Save the transcript", start, self._write, "Text (*.txt)", "save")

    def _write(self, path: Path) -> None:
        if not self.examination:
            return
        try:
            save_transcript(self.examination, path)
        except InputError as error:
            self.say(str(error), good=False)
        else:
            self.say(f"Saved {path}")

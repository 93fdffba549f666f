"""Telling the operator what the rig did, and what to do about it."""

from datetime import datetime
from functools import partial

from PyQt6.QtWidgets import QApplication, QStatusBar

from rigctl.gui.background import explain
from rigctl.gui.notices import Notices
from rigctl.gui.qt import Child
from rigctl.gui.running.jobs import Outcome, resume_job
from rigctl.gui.running.runner import Runner
from rigctl.report.text import printable

_ION_LOST = (
    "The ion is lost. The doubtful blocks are set aside and the outputs are off, but for a brief "
    "look now and then. Load an ion, and the run goes on by itself."
)
_MOST_WARNINGS = 3


class Reports(Child):
    def __init__(self, runner: Runner, notices: Notices, status: QStatusBar) -> None:
        super().__init__(notices)
        self._runner, self._notices, self._status = runner, notices, status
        runner.changed.connect(self._refresh)
        runner.reported.connect(self._event)
        runner.ended.connect(self._ended)

    def _refresh(self) -> None:
        runner, notices = self._runner, self._notices
        if runner.alarm != notices.texts.get("alarm", ""):
            notices.clear("alarm")
            if runner.alarm:
                answers = {"Try again": runner.outputs_off, "It is off now": runner.silence_alarm}
                notices.post("alarm", "alarm", runner.alarm, answers)
                QApplication.beep()
                QApplication.alert(notices.window())
        if runner.state != "waiting":
            notices.clear("ion")

    def _event(self, kind: str, message: str) -> None:
        sentence = printable(message[:1].upper() + message[1:])
        self._status.showMessage(f"{datetime.now():%H:%M:%S}  {sentence}")
        if kind == "waiting":
            self._notices.post("ion", "warning", _ION_LOST)
        elif kind == "warning":
            lines = [*self._notices.texts.get("warning", "").splitlines(), sentence]
            self._notices.post("warning", "warning", "\n".join(lines[-_MOST_WARNINGS:]))

    def _ended(self, outcome: Outcome) -> None:
        job, path, runner = outcome.job, outcome.path, self._runner
        how = "failed" if outcome.error else "stopped" if outcome.stopped else "finished"
        self._event(how, f"{how}: {job.title}")
        if not outcome.error:
            return
        lines = [f"{printable(job.title)} failed: {explain(outcome.error)}"]
        if path:
            lines.append(
                f"Every finished block is kept in {path.name}. Mend the fault, then resume."
            )
            again = resume_job(path, job.title)
        else:
            lines.append("Nothing was measured. Mend the fault, then try again. Doctor can help.")
            again = job
        lines[-1] += " The queue is held." * bool(runner.queue)
        answers = {"Resume run" if path else "Try again": partial(runner.carry_on, again)}
        self._notices.post("fault", "fault", "\n".join(lines), answers)

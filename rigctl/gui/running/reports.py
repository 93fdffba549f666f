"""Telling the operator what the rig did, and what to do about it."""

from datetime import datetime
from functools import partial

from PyQt6.QtWidgets import QApplication, QStatusBar

from rigctl.errors import OutputsUnconfirmed
from rigctl.gui.background import explain
from rigctl.gui.notices import Notices
from rigctl.gui.qt import Child
from rigctl.gui.running.jobs import Job, Outcome, resume_job
from rigctl.gui.running.runner import Runner
from rigctl.gui.widgets import Act
from rigctl.model.calibrations import NeverCalibrated
from rigctl.model.roles import OUTPUTS
from rigctl.text import printable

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
        runner.started.connect(self._started)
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
        self._keep_up("trouble", _trouble(runner), {})
        left_on = " and ".join(runner.left_on)
        text = left_on and f"Nothing is playing, but the rig's output is on: {left_on}."
        self._keep_up("left on", text, {"Switch off": runner.outputs_off})

    def _keep_up(self, topic: str, text: str, answers: dict[str, Act]) -> None:
        """Show it for as long as it is true."""
        if text != self._notices.texts.get(topic, ""):
            self._notices.clear(topic)
            if text:
                self._notices.post(topic, "fault", text, answers, dismissible=False)

    def _started(self, job: Job) -> None:
        """What was said of the last job must not pass for news of this one."""
        for topic in ("fault", "warning", "last run") if job.saved else ():
            self._notices.clear(topic)
        self._event("started", f"started: {job.title}")

    def _event(self, kind: str, message: str) -> None:
        sentence = printable(message[:1].upper() + message[1:])
        self._status.showMessage(f"{datetime.now():%H:%M:%S}  {sentence}")
        if kind == "waiting":
            self._notices.post("ion", "warning", _ION_LOST)
        elif kind == "warning" and not isinstance(message, NeverCalibrated):  # that was answered
            lines = [*self._notices.texts.get("warning", "").splitlines(), sentence]
            self._notices.post("warning", "warning", "\n".join(lines[-_MOST_WARNINGS:]))

    def _ended(self, outcome: Outcome) -> None:
        job, path, runner = outcome.job, outcome.path, self._runner
        how = "failed" if outcome.error else "stopped" if outcome.stopped else "finished"
        self._event(how, f"{how}: {job.title}")
        if not outcome.error:
            return
        said = isinstance(outcome.error, OutputsUnconfirmed)  # by the alarm
        cause = "an output could not be switched off." if said else explain(outcome.error)
        advice = "Fix this, then try again."
        # A run takes the queue along, and a check of the rig leaves it held.
        start = runner.carry_on if job.saved else runner.start
        answers = {"Try again": partial(start, job)}
        if path:
            advice = f"Every finished block is kept in {path.name}. Fix this, then resume."
            answers = {"Resume run": partial(start, resume_job(path, job.title))}
        advice += " The queue is held." if runner.queue else ""
        text = f"{printable(job.title)} failed: {cause}\n{advice}"
        self._notices.post("fault", "fault", text, answers)


def _trouble(runner: Runner) -> str:
    if not (runner.turn and runner.turn.fault and runner.trouble):
        return ""
    seen = runner.statuses()
    unknown = [
        name for role, name in OUTPUTS.items() if role in seen and seen[role].on is not False
    ]
    unconfirmed = f"\nNot confirmed off: {' and '.join(unknown)}." if unknown else ""
    return f"Nothing is being measured. {printable(runner.turn.fault)}{unconfirmed}"

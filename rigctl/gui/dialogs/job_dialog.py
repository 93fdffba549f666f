"""What the doctor's and the calibration's dialogs share: one job, which waits its turn."""

from collections.abc import Callable

from PyQt6.QtWidgets import QDialog, QWidget

from rigctl.gui.background import explain
from rigctl.gui.layouts import row
from rigctl.gui.running.claiming import claim
from rigctl.gui.running.jobs import Job, JobContext, Outcome
from rigctl.gui.running.runner import Runner
from rigctl.gui.widgets import OneLine, button, say
from rigctl.model.rig import Rig


class JobDialog(QDialog):
    def __init__(self, parent: QWidget, runner: Runner, name: str, verb: str) -> None:
        super().__init__(parent)
        self._runner, self._name = runner, name
        self._job: Job | None = None
        self._rig: Rig | None = None
        self.status = OneLine()
        self.start = button(verb, self._start, look="primary")
        self.stop = button("Stop", self._stop)
        # This dialog may cover the window's own button.
        off = button("Outputs off", runner.outputs_off, look="off")
        self.foot = row(self.start, self.stop, self.status, off)
        runner.changed.connect(self._refresh)
        runner.ended.connect(self._ended)

    def begin(self) -> Callable[[JobContext], object]:
        """Clear the last results, and return the work, which the engine's thread will call."""
        raise NotImplementedError

    def conclude(self, outcome: Outcome) -> None:
        """The work has returned."""
        raise NotImplementedError

    def reset(self) -> None:
        """The rig is another one."""
        raise NotImplementedError

    def say(self, text: str, good: bool = True) -> None:
        say(self.status, text, "" if good else "bad")

    def _start(self) -> None:
        self._job = Job(self._name, self.begin())
        claim(self, self._runner, self._job)

    def _stop(self) -> None:
        if self._runner.job is self._job:
            self._runner.stop()
        else:
            self._runner.withdraw(self._job)
            self.say("")

    def _refresh(self) -> None:
        runner = self._runner
        if (rig := runner.rig) is not self._rig:
            self._rig = rig
            self.setWindowTitle(f"{self._name}: {rig.label}")
            self.say("")
            self.reset()
        queued, running = self._job in runner.queue, bool(self._job and runner.job is self._job)
        self.start.setEnabled(not (queued or running))
        self.stop.setEnabled(queued or running)
        if queued:
            held = ", which is held: Start queue is in the window" if runner.held else ""
            self.say(f"Next in the queue{held}")
        elif running:
            paused = "Paused, with the outputs off: Resume is in the window"
            self.say(paused if runner.state == "paused" else "Working…")

    def _ended(self, outcome: Outcome) -> None:
        if outcome.job is not self._job:
            return
        if outcome.error:
            self.say(explain(outcome.error), good=False)
        elif outcome.result is None:
            self.say("Stopped")
        else:
            self.conclude(outcome)

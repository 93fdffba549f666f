"""The strip that is always in sight: the rig, the run's buttons and progress, and Outputs off."""

from collections.abc import Mapping

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QAction
from PyQt6.QtWidgets import QProgressBar, QPushButton, QWidget

from rigctl.gui.layouts import column, row
from rigctl.gui.running.runner import Runner
from rigctl.gui.widgets import DropDown, OneLine, button, label, say
from rigctl.model.roles import OUTPUTS
from rigctl.text import span

_STEPS = 1000
_STATES = {
    "waiting": "Ion lost: waiting with the outputs off",
    "pausing": "Pausing after this block",
    "paused": "Paused, with the outputs off",
    "stopping": "Stopping",
}
_BADGES = {True: ("SIMULATED", "simulated"), False: ("REAL HARDWARE", "real")}
_LAMPS = {True: ("● {} ON", "lit"), False: ("○ {} off", "dark"), None: ("◐ {} ?", "lit")}


class Bar(QWidget):
    def __init__(self, runner: Runner, rigs: DropDown, actions: Mapping[str, QAction]) -> None:
        super().__init__()
        self._runner, self._rigs, self._actions = runner, rigs, actions
        self.badge, self.status, self.progress = label(), OneLine(), QProgressBar()
        self.progress.setRange(0, _STEPS)
        self.progress.setTextVisible(False)
        self.lamps = {role: label() for role in OUTPUTS}
        for lamp in self.lamps.values():
            lamp.setAlignment(Qt.AlignmentFlag.AlignCenter)
            lamp.setMinimumWidth(self.fontMetrics().horizontalAdvance("● noise ON") + 26)
        looks = {"run": "primary", "pause": "", "stop": "", "off": "off"}
        self.buttons = {name: _button_for(actions[name], look) for name, look in looks.items()}
        *steering, off = self.buttons.values()
        for control in steering:
            control.setMinimumWidth(self.fontMetrics().horizontalAdvance("Resume") + 20)

        rigs.setAccessibleName("Rig")
        line = row(label("Rig"), rigs, self.badge)
        line.addLayout(row(*steering))
        line.addSpacing(6)
        line.addLayout(column(self.status, self.progress), 1)
        line.addSpacing(6)
        line.addLayout(row(*self.lamps.values(), off))
        line.setAlignment(self.badge, Qt.AlignmentFlag.AlignVCenter)
        self.setLayout(line)
        runner.changed.connect(self._refresh)

    def _refresh(self) -> None:
        runner, actions = self._runner, self._actions
        rig, turn = runner.rig, runner.turn
        say(self.badge, *_BADGES[rig.simulated])
        self._rigs.setEnabled(not runner.occupied)

        seen = runner.statuses()
        for role, lamp in self.lamps.items():
            word, look = _LAMPS[seen[role].on if role in seen else False]
            say(lamp, word.format(OUTPUTS[role]), look)

        held = runner.resumable
        must_wait = runner.queue or (runner.job and not runner.job.gives_way)
        actions["run"].setText("Queue" if must_wait else "Run")
        actions["pause"].setText(("Resume" if turn else "Start queue") if held else "Pause")
        usable = not (turn.stopped or (runner.job and runner.job.gives_way)) if turn else held
        actions["pause"].setEnabled(usable and not runner.switching_off)
        actions["stop"].setEnabled(bool(turn and not turn.stopped))

        done = turn.progress if turn else None
        self.progress.setValue(int(_STEPS * done.ion_time_s / done.total_ion_time_s) if done else 0)
        say(self.status, _status(runner), "bad" if runner.trouble else "")


def _status(runner: Runner) -> str:
    if runner.switching_off:
        return "Switching the outputs off"
    if not (turn := runner.turn) or not runner.job:
        return f"The queue is held. Next is {runner.queue[0].title}" if runner.queue else "Ready"
    parts = [_STATES.get(runner.state, "Running")]
    if runner.trouble and runner.state != "stopping":
        return f"{runner.trouble} · {runner.job.title}"
    if runner.state == "pausing" and turn.halted:
        parts = ["Waiting for an instrument to answer"]
    if done := turn.progress:
        parts.append(f"block {done.blocks:,} of {done.total_blocks:,}")
        if runner.state == "running" and (left_s := turn.seconds_left) is not None:
            parts.append(f"{span(max(round(left_s), 1))} left")
    return " · ".join([*parts, runner.job.title])


def _button_for(action: QAction, look: str) -> QPushButton:
    widget = button("", action.trigger, look=look)

    def follow() -> None:
        widget.setText(action.text())
        widget.setEnabled(action.isEnabled())

    widget.setToolTip(f"{action.statusTip()} ({action.shortcut().toString()})")
    action.changed.connect(follow)
    follow()
    return widget

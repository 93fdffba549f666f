"""Closing the window: ask, stop, see the outputs off, and only then go."""

from functools import partial

from PyQt6.QtCore import QTimer
from PyQt6.QtWidgets import QWidget

from rigctl.gui.asking import ask
from rigctl.gui.plans.editor import Editor
from rigctl.gui.running.runner import Runner
from rigctl.gui.widgets import Act


class Closing:
    def __init__(self, window: QWidget, runner: Runner, editor: Editor) -> None:
        self._window, self._runner, self._editor = window, runner, editor
        self.allowed = False
        self.interrupted = False  # by a signal, so there is nobody to ask
        self._winding_down = False
        runner.changed.connect(self._go_if_safe)

    def request(self) -> None:
        runner, then = self._runner, partial(self._editor.unless_unsaved, self._wind_down)

        def then_close(act: Act) -> Act:
            """The rig must not wait for the answer to the question about unsaved edits."""
            return lambda: (act(), then())

        if self._winding_down:
            question = "The rig has not let go yet, and its outputs may be on."
            ask(self._window, question, {"Close anyway": self._go})
        elif runner.alarm:
            question = "An output is not confirmed off. Switch it off at the front panel."
            ask(self._window, question, {"It is off: close": then_close(runner.silence_alarm)})
        elif runner.turn:
            question = (
                "The rig is in use. Closing stops it and switches the outputs off. A run keeps its "
                "blocks and can be resumed, and the queue is kept."
            )
            ask(self._window, question, {"Stop and close": then_close(runner.stop)})
        elif runner.left_on:
            question = f"The rig's output is on: {' and '.join(runner.left_on)}."
            answers: dict[str, Act] = {
                "Switch off and close": then_close(runner.outputs_off),
                "Leave it on": then,
            }
            ask(self._window, question, answers)
        else:
            then()

    def interrupt(self) -> None:
        self.interrupted = True
        self._wind_down()

    def _wind_down(self) -> None:
        self._runner.stop()
        if self._runner.turn:
            self._runner.outputs_off()  # which does not wait for an engine that is stuck
        self._winding_down = True
        self._go_if_safe()

    def _go_if_safe(self) -> None:
        if self._winding_down and not self._runner.occupied:
            self._winding_down = False
            # With an alarm up, the window stays to show it.
            if self.interrupted or not self._runner.alarm:
                self._go()

    def _go(self) -> None:
        self.allowed = True
        QTimer.singleShot(0, self._window.close)  # this may be within a close that was refused

"""The process around the window: its signals, its garbage, and its way out."""

import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from PyQt6.QtCore import QSettings, QTimer, QtMsgType, qInstallMessageHandler
from PyQt6.QtWidgets import QApplication
from pyqtgraph.util.garbage_collector import GarbageCollector

from rigctl.errors import InputError, OutputsUnconfirmed
from rigctl.gui.running.runner import Runner
from rigctl.gui.window import Window
from rigctl.interrupts import handling, uninterrupted

_SWITCH_S = 5e-4
_LAST_WAIT_S = 120


def main(file: Path | None, rig: str | None) -> int:
    if file and not file.is_file():
        raise InputError(f"{file}: there is no such file")
    app = QApplication(["rigctl"])
    window = Window(user_settings(), rig)
    if file:
        window.commands.open(file)
    window.show()
    # The handler runs between two lines of any slot, so it only leaves a request.
    with handling(lambda *_: QTimer.singleShot(0, window.closing.interrupt)), tuned():
        # Qt would abort at an exception in a slot, with the outputs as they are.
        sys.excepthook = lambda _, error, __: window.notices.complain(error)
        qInstallMessageHandler(partial(_hear_qt, window.runner))
        try:
            app.exec()
        finally:
            qInstallMessageHandler(None)
            sys.excepthook = sys.__excepthook__
            with uninterrupted():
                window.shut_down()
    if window.runner.alarm:
        raise OutputsUnconfirmed(window.runner.alarm)
    return 0 if window.closing.allowed and not window.closing.interrupted else 130


def _hear_qt(runner: Runner, kind: QtMsgType, _: object, message: str | None) -> None:
    """When the display goes, Qt says so and ends the process on the spot. This is the last word."""
    dying = kind == QtMsgType.QtFatalMsg or "connection broke" in (message or "")
    if dying and (turn := runner.turn):
        turn.stop()
        turn.at_rest.wait(_LAST_WAIT_S)
    with suppress(OSError):
        print(message, file=sys.stderr)


def user_settings() -> QSettings:
    """Keep them in a file on every system, and beside the calibrations if those were moved."""
    if home := os.environ.get("RIGCTL_HOME"):
        return QSettings(str(Path(home, "window.ini")), QSettings.Format.IniFormat)
    return QSettings(QSettings.Format.IniFormat, QSettings.Scope.UserScope, "rigctl", "window")


@contextmanager
def tuned() -> Iterator[None]:
    """Set Python up to share its one lock between the window and busy threads."""
    # A redraw takes the lock hundreds of times, and by default waits 5 ms for each.
    interval_s = sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_S)
    # Qt crashes if another thread collects a widget. And what exists by now need not be searched.
    collector = GarbageCollector(interval=0.25)
    gc.freeze()
    try:
        yield
    finally:
        collector.timer.stop()
        gc.unfreeze()
        gc.enable()
        sys.setswitchinterval(interval_s)

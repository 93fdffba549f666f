"""How long the window's event loop stalls, at each click of a day and while a plan runs.

    python -m tests.benchmarks.gui_stalls

A timer asks to fire every 2 ms, and each gap between two firings is a stall. The `mixed` example
runs at full speed during the first half of the clicks. The exit status is 1 if any stall is longer
than 100 ms. Without a display, set QT_QPA_PLATFORM=offscreen.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command line does

import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from PyQt6.QtCore import QEventLoop, QSettings, Qt, QTimer
from PyQt6.QtWidgets import QApplication, QDialog

from rigctl.gui.app import tuned
from rigctl.gui.menus import TASKS
from rigctl.gui.window import Window

LIMIT_S = 0.1


def clicks(w):
    """Yield each click's name, the click, and for how long to watch what follows."""
    choices, side = w.spectra.choices, w.spectra.side

    def choose(box, data):
        box.setCurrentIndex(index := box.findData(data))
        box.activated.emit(index)

    def close_dialogs():
        for dialog in w.findChildren(QDialog):
            dialog.hide()

    yield "Choose an example", partial(w.commands.example, "mixed"), 2
    yield "Run", w.acts["run"].trigger, 3
    for box in (choices.log_y, choices.corrections):
        yield box.text(), box.click, 1
    for name in ("bayes", "eigen"):
        yield f"Estimator {name}", partial(choose, choices.estimator, name), 1
    for task in (*TASKS, "results"):
        yield f"Page {task}", w.acts[task].trigger, 0.6
    for place in (1, 2, 3, 4, 0):
        yield f"Tab {side.tabText(place)}", partial(side.setCurrentIndex, place), 1.5
    yield "Phase noise", partial(choose, choices.units, "Phase noise"), 1
    yield "Stop", w.acts["stop"].trigger, 1
    for name in (
        "survey",
        "design",
        "sweep",
        "doctor",
        "calibrate",
        "open",
        "export figure",
        "words",
    ):
        yield f"Dialog {name}", w.acts[name].trigger, 0.6
        close_dialogs()
    w.turn_to("tune")
    yield "Start a scan", w.tuning.start.click, 2
    yield "Take its fit", w.tuning.take.click, 1
    w.turn_to("load")
    yield "Count photons", w.loading.watch.click, 2
    yield "Outputs off", w.acts["off"].trigger, 1
    yield "Dark theme", w.acts["dark"].trigger, 1


def longest_stall_s(click, seconds):
    firings, beat, loop = [time.perf_counter()], QTimer(), QEventLoop()
    beat.setTimerType(Qt.TimerType.PreciseTimer)
    beat.timeout.connect(lambda: firings.append(time.perf_counter()))
    beat.start(2)
    QTimer.singleShot(0, click)
    QTimer.singleShot(int(1000 * seconds), loop.quit)
    loop.exec()
    return np.diff([*firings, time.perf_counter()]).max()


def main():
    with tempfile.TemporaryDirectory() as folder:
        os.environ["RIGCTL_HOME"] = folder
        _app = QApplication([])
        window = Window(QSettings(str(Path(folder, "window.ini")), QSettings.Format.IniFormat))
        window.browser.use_folder(Path(folder))
        window.resize(1366, 768)
        window.show()
        with tuned():
            longest_stall_s(lambda: None, 2)
            stalls = {name: longest_stall_s(*click) for name, *click in clicks(window)}
            window.shut_down()
    for name, stall_s in sorted(stalls.items(), key=lambda item: -item[1]):
        print(f"{1e3 * stall_s:5.0f} ms  {name}")
    sys.exit("\n".join(window.notices.texts.values()) or int(max(stalls.values()) > LIMIT_S))


if __name__ == "__main__":
    main()

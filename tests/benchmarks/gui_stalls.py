"""How long the window's event loop stalls while a plan runs at full speed.

    python tests/benchmarks/gui_stalls.py [PLAN]

A timer asks to fire every 2 ms, and each gap between two firings is a stall. It counts from the
click on Run until the finished run is drawn. Every few seconds the estimator or an axis is
switched. The exit status is 1 if any stall is longer than 100 ms. Without a display, set
QT_QPA_PLATFORM=offscreen.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command line does

import sys
import tempfile
import time
from itertools import cycle
from pathlib import Path

import numpy as np
from PyQt6.QtCore import QSettings, Qt, QTimer
from PyQt6.QtWidgets import QApplication

from rigctl import examples
from rigctl.gui.app import tuned
from rigctl.gui.background import every
from rigctl.gui.window import Window

LIMIT_S = 0.1


def measure(plan: Path, folder: Path) -> tuple[np.ndarray, int]:
    """The gaps, and how many times the run was drawn."""
    app = QApplication([])
    window = Window(QSettings(str(folder / "window.ini"), QSettings.Format.IniFormat))
    window.browser.use_folder(folder)
    window.commands.open(plan)
    window.show()
    firings, drawn, spectra = [], [], window.spectra
    beat = QTimer(window)
    beat.setTimerType(Qt.TimerType.PreciseTimer)
    beat.timeout.connect(lambda: firings.append(time.perf_counter()))
    switches = cycle(
        [
            spectra.log_y.click,
            lambda: spectra.estimator.textActivated.emit("bayes"),
            spectra.corrections.click,
            lambda: spectra.estimator.textActivated.emit("eigen"),
        ]
    )

    def start():
        firings.append(time.perf_counter())
        beat.start(2)
        every(window, 3000, lambda: next(switches)())
        window.acts["run"].trigger()

    def note(snapshot):
        drawn.append(snapshot.progress)
        if snapshot.state == "finished":
            QTimer.singleShot(200, lambda: app.exit(0))

    window.follower.updated.connect(note)
    every(window, 1000, lambda: window.notices.texts and app.exit(1))
    QTimer.singleShot(1500, start)
    with tuned():
        failed = app.exec()
        window.shut_down()
    if failed:
        sys.exit("\n".join(window.notices.texts.values()))
    return np.diff(firings), len(drawn)


def main() -> None:
    plan = Path(sys.argv[1]) if sys.argv[1:] else examples.paths()["mixed"]
    with tempfile.TemporaryDirectory() as folder:
        os.environ["RIGCTL_HOME"] = folder
        gaps, drawn = measure(plan, Path(folder))
    print(f"{plan.name}: {gaps.sum():.1f} s, drawn {drawn} times")
    thirds = np.split(gaps, np.searchsorted(gaps.cumsum(), gaps.sum() * np.array([1, 2]) / 3))
    for name, part in zip(("first", "middle", "last"), thirds, strict=True):
        tenth, *_, longest = np.sort(part)[-10:] * 1e3
        print(f"{name:>6} third: longest {longest:.0f} ms, tenth longest {tenth:.0f} ms")
    print(f"Longest stall: {gaps.max() * 1e3:.0f} ms")
    sys.exit(int(gaps.max() > LIMIT_S))


if __name__ == "__main__":
    main()

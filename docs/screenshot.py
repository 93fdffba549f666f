"""Retake images/window.png: `python docs/screenshot.py`. It needs no display."""

import os

os.environ |= {"QT_QPA_PLATFORM": "offscreen", "QT_SCALE_FACTOR": "1.5"}

import sys
import tempfile
from pathlib import Path

from PyQt6.QtCore import QTimer
from PyQt6.QtWidgets import QApplication

from rigctl.gui.app import tuned, user_settings
from rigctl.gui.background import every
from rigctl.gui.window import Window

TARGET = Path(__file__).parent / "images" / "window.png"


def take(folder: Path) -> int:
    """The demo three quarters through, with two more plans in the queue."""
    app = QApplication([])
    window = Window(user_settings())
    window.browser.use_folder(folder)
    window.resize(1366, 768)
    window.show()
    window.rig_panel.pace.setCurrentText("1000 ×")
    for example in ("two-axis", "mixed", "fast"):
        window.commands.example(example)
        window.acts["run"].trigger()
    window.commands.example("two-axis")

    def when_ready() -> None:
        if window.notices.texts:
            app.exit(1)
        elif (run := window.follower.snapshot) and run.progress > 0.75:
            watch.stop()
            window.rig_panel.pace.setCurrentText("10 ×")  # so that both outputs are seen on
            QTimer.singleShot(3000, lambda: app.exit(not window.grab().save(str(TARGET))))

    watch = every(window, 50, when_ready)
    with tuned():
        status = app.exec()
        window.shut_down()
    print(*window.notices.texts.values() if status else [TARGET], sep="\n")
    return status


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home:
        os.environ["RIGCTL_HOME"] = home
        sys.exit(take(Path(home)))

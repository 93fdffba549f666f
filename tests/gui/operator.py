"""Using the window as a person does: by its buttons, fields and dialogs."""

from PyQt6.QtCore import QEvent, QPointF, Qt
from PyQt6.QtGui import QMouseEvent
from PyQt6.QtTest import QTest
from PyQt6.QtWidgets import QApplication, QFileDialog, QLineEdit, QMessageBox, QPushButton

from rigctl.gui.axes import placed
from rigctl.model.chart import Points

LEFT = Qt.MouseButton.LeftButton
OFF = ["○ RF off", "○ noise off"]
PLAN = """\
# A small plan.
title = "Small"
seed = 5

[measure]
realizations = 6  # few, to be quick
shots = 60

[[stage]]
control = "fd-dpss"
duration = "2 ms"  # of each control
samples = 200
nw = 4
peak_angle = "0.5 rad"
centres = { start = "4 kHz", stop = "10 kHz", count = 4 }

# Engineered noise.
[[inject.dephasing]]
shape = "gaussian"
centre = "7 kHz"
sigma = "2 kHz"
height = "300 Hz^2/Hz"
"""


def place_on(plot, x, y):
    """Return where a value lies on a plot's canvas."""
    point = QPointF(float(placed(x, plot.chart.log_x)), float(placed(y, plot.chart.log_y)))
    return plot.canvas.mapFromScene(plot.view.mapViewToScene(point))


class Operator:
    def __init__(self, qtbot, window):
        self.qtbot, self.w = qtbot, window
        self.emulated = None  # the emulator's bench

    @property
    def bench(self):
        return self.emulated or self.w.runner.turn.bench

    def until(self, condition):
        """The limit only keeps a broken test from hanging."""

        def check():
            assert condition(), (self.w.bar.status.text(), self.w.notices.texts)

        self.qtbot.waitUntil(check, timeout=60_000)

    def click(self, widget):
        assert widget.isVisible() and widget.isEnabled()
        QTest.mouseClick(widget, LEFT)

    def press(self, text, within=None):
        """The one button in sight that reads `text`."""
        buttons = (within or self.w).findChildren(QPushButton)
        (button,) = [b for b in buttons if b.isVisible() and b.text().replace("&", "") == text]
        self.click(button)

    def bar(self, text):
        self.press(text, self.w.bar)

    def go(self, task):
        self.w.acts[task].trigger()

    def field(self, *path):
        """A field of the plan, unfolded if it is a rare one."""
        self.go("measure")
        form = self.w.editor.form
        if path not in form.fields:
            self.click(form.folds[*path[:-1], "more"])
        return form.fields[path]

    def type(self, path, text):
        self.fill(self.field(*path), text)

    def fill(self, field, text):
        field.selectAll()
        QTest.keyClick(field, Qt.Key.Key_Delete)
        QTest.keyClicks(field, text)

    def choose(self, box, text):
        box.setCurrentIndex(index := max(box.findText(text), box.findData(text)))
        assert index >= 0
        box.activated.emit(index)

    def pace(self, real_time):
        if self.emulated:
            self.emulated.speed = 1.0 if real_time else None
        else:
            self.choose(self.w.rig_panel.pace, "Real time" if real_time else "Full speed")

    def question(self):
        boxes = [box for box in self.w.findChildren(QMessageBox) if box.isVisible()]
        return boxes[0] if boxes else None

    def answer(self, text):
        self.press(text, self.question())

    def give_path(self, path):
        (dialog,) = [d for d in self.w.findChildren(QFileDialog) if d.isVisible()]
        assert not dialog.isModal()
        dialog.findChild(QLineEdit, "fileNameEdit").setText(str(path))
        dialog.accept()

    def previewed(self):
        self.until(lambda: not self.w.preview.busy)
        return self.w.preview

    def shown(self, state="finished", other_than=None):
        """Wait for the window to show a run in this state."""
        follower = self.w.follower
        self.until(
            lambda: (
                ((run := follower.snapshot) and run.state == state and run.path != other_than)
                and (state in ("running", "paused", "waiting") or not self.w.runner.turn)
            )
        )
        return follower.snapshot

    def run(self):
        before = self.w.follower.path
        self.bar("Run")
        return self.shown(other_than=before)

    def start_slowly(self):
        """Returns in the middle of the first block, which lasts seconds."""
        self.pace(real_time=True)
        self.bar("Run")
        self.shown("running")
        self.until(lambda: self.bench.source.is_on() and self.bench.noise.is_on())
        self.until(lambda: self.lamps() == ["● RF ON", "● noise ON"])

    def lamps(self):
        return [lamp.text() for lamp in self.w.bar.lamps.values()]

    def points(self, plot=0):
        marks = self.w.spectra.plots[plot].chart.marks
        return [mark for mark in marks if isinstance(mark, Points) and mark.name != "Flagged"]

    def move(self, plot, x, y, held=Qt.MouseButton.NoButton):
        at = QPointF(place_on(plot, x, y))
        none = Qt.MouseButton.NoButton
        event = QMouseEvent(QEvent.Type.MouseMove, at, at, none, held, Qt.KeyboardModifier(0))
        self.qtbot.wait(20)  # pyqtgraph drops moves that come faster than a hand
        QApplication.sendEvent(plot.canvas.viewport(), event)

    def drag(self, plot, low, high):
        y = sum(plot.chart.y_span) / 2
        self.qtbot.wait(20)
        start, end = (place_on(plot, x, y) for x in (low, high))
        QTest.mousePress(plot.canvas.viewport(), LEFT, pos=start)
        for x in ((low + high) / 2, high):
            self.move(plot, x, y, LEFT)
        QTest.mouseRelease(plot.canvas.viewport(), LEFT, pos=end)

"""The jobs that wait for the rig."""

from datetime import datetime, timedelta
from functools import partial

from PyQt6.QtCore import Qt, QTimer
from PyQt6.QtWidgets import QListWidget, QListWidgetItem, QWidget

from rigctl.gui.layouts import column, row
from rigctl.gui.running.jobs import Job
from rigctl.gui.running.runner import Runner
from rigctl.gui.widgets import OneLine, button, literal
from rigctl.text import printable, span

_PLACE = Qt.ItemDataRole.UserRole  # a number and not the job, since a drag pickles it


class QueuePanel(QWidget):
    def __init__(self, runner: Runner) -> None:
        super().__init__()
        self._runner = runner
        self._shown: list[Job] = []
        self.summary, self.list = OneLine("heading"), QListWidget()
        self.list.setAccessibleName("Queue")
        self.list.setDragDropMode(QListWidget.DragDropMode.InternalMove)
        self.list.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.list.setFixedHeight(4 * self.fontMetrics().height() + 24)
        self.list.currentRowChanged.connect(self._enable)
        if model := self.list.model():
            model.rowsMoved.connect(lambda: QTimer.singleShot(0, self._dropped))
        self.up = button("Up", partial(self._move, -1), "Run it sooner. You can also drag it")
        self.down = button("Down", partial(self._move, 1), "Run it later")
        self.remove = button("Remove", self._remove)
        self.setLayout(column(row(self.summary, self.up, self.down, self.remove), self.list))
        runner.changed.connect(self._refresh)
        self._enable()

    def _refresh(self) -> None:
        queue = self._runner.queue
        self.summary.setText(_summary(self._runner))
        for part in (self.list, self.up, self.down, self.remove):
            part.setVisible(bool(queue))
        if queue == self._shown:
            return
        chosen = self._chosen()
        self._shown = list(queue)
        self.list.clear()
        for place, job in enumerate(queue):
            time = f"{span(job.ion_time_s)} · " if job.ion_time_s else ""
            item = QListWidgetItem(time + printable(job.title), self.list)
            item.setData(_PLACE, place)
            item.setToolTip(literal(job.title))
        self.list.setCurrentRow(queue.index(chosen) if chosen in queue else -1)

    def _chosen(self) -> Job | None:
        item = self.list.currentItem()
        return self._shown[item.data(_PLACE)] if item else None

    def _enable(self) -> None:
        place = self.list.currentRow()
        self.up.setEnabled(place > 0)
        self.down.setEnabled(0 <= place < self.list.count() - 1)
        self.remove.setEnabled(place >= 0)

    def _move(self, step: int) -> None:
        jobs, place = list(self._shown), self.list.currentRow()
        jobs.insert(place + step, jobs.pop(place))
        self._runner.arrange(jobs)

    def _remove(self) -> None:
        self._runner.withdraw(self._chosen())

    def _dropped(self) -> None:
        items = (self.list.item(place) for place in range(self.list.count()))
        self._runner.arrange([self._shown[item.data(_PLACE)] for item in items if item])


def _summary(runner: Runner) -> str:
    if not (queue := runner.queue):
        return "The queue is empty"
    total = span(sum(job.ion_time_s or 0.0 for job in queue))
    text = f"{len(queue)} {'held' if runner.held else 'waiting'}, {total} of ion time"
    if runner.trouble or runner.state == "waiting" or not (left_s := runner.seconds_left):
        return text
    end = datetime.now() + timedelta(seconds=left_s)
    when = f"{end:%H:%M}" if end.date() == datetime.now().date() else f"{end:%a %d %b %H:%M}"
    verb = "Started now, it would finish" if runner.held else "It finishes"
    return f"{text}. {verb} at about {when}"

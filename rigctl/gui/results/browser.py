"""The folder of runs: a list, a preview of the chosen one, and what can be done with it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from PyQt6.QtCore import Qt, pyqtBoundSignal
from PyQt6.QtGui import QShowEvent
from PyQt6.QtWidgets import QTreeWidgetItem, QWidget

from rigctl.gui.background import Worker, every, explain
from rigctl.gui.plot import Plot
from rigctl.gui.qt import Signal
from rigctl.gui.results.follower import Follower
from rigctl.gui.results.snapshot import RESUMABLE, Snapshot
from rigctl.gui.widgets import OneLine, button, column, literal, pick, row, table
from rigctl.model.chart import Chart
from rigctl.store.listing import ListedRun, Lister
from rigctl.text import printable

_RELIST_MS = 2000
_PATH = Qt.ItemDataRole.UserRole
_NOTHING = Chart(
    "Preview", empty="Choose a run. Tick others to lay them over the one that is open."
)


class Browser(QWidget):
    folder_chosen = Signal(Path)
    opened = Signal(Path)
    ticked = Signal(list)  # of paths
    resume_asked = Signal(Snapshot)
    again_asked = Signal(Snapshot)
    plan_asked = Signal(Snapshot)

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder = folder
        self._lister, self._worker, self._glance = Lister(), Worker(self), Follower(self)
        self._rows: dict[Path, tuple[ListedRun, QTreeWidgetItem]] = {}
        self._ticked: list[Path] = []
        self.place, self.preview = OneLine("muted"), Plot()
        self.list = table("Run")
        self.list.setHeaderHidden(True)
        self.list.setUniformRowHeights(True)
        self.list.setAlternatingRowColors(True)
        self.open = button("Open", self._open, look="primary")
        self.resume = button("Resume", lambda: self._ask(self.resume_asked), "Take what it lacks")
        self.again = button("Run again", lambda: self._ask(self.again_asked), "As a new run")
        self.edit = button("Edit plan", lambda: self._ask(self.plan_asked))
        change = button("Change…", self.choose_folder, "New runs are written here too")

        layout = column(row(self.place, change))
        layout.setContentsMargins(0, 6, 0, 0)
        layout.addWidget(self.list, 3)
        layout.addWidget(self.preview, 2)
        layout.addLayout(row(self.open, self.resume, self.again, self.edit))
        self.setLayout(layout)
        self.list.currentItemChanged.connect(lambda: self._glance.follow(self._chosen()))
        self.list.itemActivated.connect(self._open)
        self.list.itemChanged.connect(self._tick)
        self._glance.retargeted.connect(lambda: self._show(self._glance.snapshot))
        self._glance.updated.connect(self._show)
        self._glance.failed.connect(lambda why: self.preview.draw(Chart("Preview", empty=why)))
        self._show(None)
        every(self, _RELIST_MS, self.relist)

    def choose_folder(self) -> None:
        pick(self, "The folder of runs", self.folder, self.use_folder, mode="folder")

    def use_folder(self, folder: Path) -> None:
        self.folder = folder
        self._worker.forget()
        self.relist()
        self.folder_chosen.emit(folder)

    def relist(self) -> None:
        if self.isVisible() and not self._worker.busy:
            work = partial(self._lister.entries, self.folder)
            self._worker.call(work, self._fill, lambda error: self._fill([], explain(error)))

    def showEvent(self, event: QShowEvent | None) -> None:
        self.relist()

    def _fill(self, entries: Sequence[ListedRun], problem: str = "") -> None:
        """Rows that stay are left alone, with the choice and the scroll."""
        self.place.setText(problem or f"Runs in {self.folder.name or self.folder}")
        self.place.setToolTip(literal(problem or str(self.folder)))
        for path in self._rows.keys() - {entry.path for entry in entries}:
            item = self._rows.pop(path)[1]
            item.setCheckState(0, Qt.CheckState.Unchecked)
            self.list.takeTopLevelItem(self.list.indexOfTopLevelItem(item))
        for place, entry in enumerate(entries):
            old, item = self._rows.get(entry.path) or (None, QTreeWidgetItem())
            if entry == old:
                continue
            item.setText(0, f"{printable(entry.title)}\n{entry.date}   {entry.state}")
            item.setToolTip(0, literal(f"{entry.title}\n{entry.path.name}"))
            if not old:
                item.setData(0, _PATH, entry.path)
                item.setCheckState(0, Qt.CheckState.Unchecked)
                self.list.insertTopLevelItem(place, item)
            self._rows[entry.path] = entry, item

    def _chosen(self) -> Path | None:
        item = self.list.currentItem()
        return item.data(0, _PATH) if item else None

    def _open(self) -> None:
        if path := self._chosen():
            self.opened.emit(path)

    def _ask(self, signal: pyqtBoundSignal) -> None:
        signal.emit(self._glance.snapshot)

    def _tick(self, item: QTreeWidgetItem) -> None:
        path, ticked = item.data(0, _PATH), item.checkState(0) == Qt.CheckState.Checked
        if ticked != (path in self._ticked):
            (self._ticked.append if ticked else self._ticked.remove)(path)
            self.ticked.emit(list(self._ticked))

    def _show(self, snapshot: Snapshot | None) -> None:
        self.open.setEnabled(self._chosen() is not None)
        self.resume.setEnabled(bool(snapshot and snapshot.state in RESUMABLE))
        self.again.setEnabled(bool(snapshot))
        self.edit.setEnabled(bool(snapshot))
        chart = snapshot.charts[0] if snapshot else _NOTHING
        if snapshot and snapshot.simulated:
            chart = replace(chart, title=f"{chart.title}, simulated")
        self.preview.draw(chart)

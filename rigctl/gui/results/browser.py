"""The folder of runs: a list, a preview of the chosen one, and what can be done with it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from PyQt6.QtCore import Qt, pyqtBoundSignal
from PyQt6.QtGui import QShowEvent
from PyQt6.QtWidgets import QLineEdit, QTreeWidgetItem, QWidget

from rigctl.api.results import ListedRun, Lister
from rigctl.api.snapshot import RESUMABLE, Snapshot
from rigctl.gui.asking import pick
from rigctl.gui.background import Worker, every, explain
from rigctl.gui.layouts import column, holding, row, side_by_side
from rigctl.gui.plot import Plot
from rigctl.gui.qt import Signal
from rigctl.gui.results.about import About
from rigctl.gui.results.follower import Follower
from rigctl.gui.widgets import OneLine, button, literal, table
from rigctl.model.chart import Chart
from rigctl.text import printable

_RELIST_MS = 2000
_COLUMNS = {"Run": 10, "Title": 38, "Begun": 22, "State": 13, "Rig": 31, "Note": 10}  # characters
_PATH = Qt.ItemDataRole.UserRole
_NOTHING = Chart(
    "Preview", empty="Choose a run. Tick others to lay them over the one that is open."
)


class Browser(QWidget):
    folder_chosen = Signal(Path)
    opened = Signal(Path)
    ticked = Signal(list)  # of paths
    resume_asked = Signal(Snapshot)
    extend_asked = Signal(Snapshot)
    again_asked = Signal(Snapshot)
    combine_asked = Signal(list)  # of paths
    plan_asked = Signal(Snapshot)

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder = folder
        self._lister, self._worker, self._glance = Lister(), Worker(self), Follower(self)
        self._rows: dict[Path, tuple[ListedRun, QTreeWidgetItem]] = {}
        self._ticked: list[Path] = []
        self.place, self.preview = OneLine("muted"), Plot()
        self.search, self.list = QLineEdit(), table(*_COLUMNS)
        self.search.setPlaceholderText("Search numbers, titles, notes, rigs and dates")
        self.search.setClearButtonEnabled(True)
        self.list.setAccessibleName("Runs")
        self.list.setAlternatingRowColors(True)
        for place, characters in enumerate(_COLUMNS.values()):
            self.list.setColumnWidth(place, characters * self.fontMetrics().averageCharWidth())
        self.about = About(self._glance)
        self.open = button("Open", self._open, look="primary")
        self.resume = button(
            "Resume run", lambda: self._ask(self.resume_asked), "Take what it lacks"
        )
        self.extend = button(
            "Extend", lambda: self._ask(self.extend_asked), "Play its plan once more"
        )
        self.again = button("Run again", lambda: self._ask(self.again_asked), "With a fresh seed")
        self.edit = button("Edit plan", lambda: self._ask(self.plan_asked))
        self.combine = button(
            "Combine ticked",
            lambda: self.combine_asked.emit(list(self._ticked)),
            "Make one run of those that are ticked. They must have the same plan",
        )
        self.combine.setEnabled(False)
        change = button("Folder…", self.choose_folder, "New runs are written here too")

        top = row((self.search, 2), self.place, change)
        buttons = row(
            self.open, self.resume, self.extend, self.again, self.edit, None, self.combine
        )
        right = column((self.preview, 1), (self.about, 1))
        sides = holding(column(top, self.list, buttons)), holding(right)
        self.setLayout(column(side_by_side(*sides, (7, 3))))
        self.search.textChanged.connect(self._filter)
        self.search.returnPressed.connect(self.list.setFocus)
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

    def untick(self) -> None:
        for path in list(self._ticked):
            self._rows[path][1].setCheckState(0, Qt.CheckState.Unchecked)

    def showEvent(self, event: QShowEvent | None) -> None:
        self.relist()

    def _fill(self, entries: Sequence[ListedRun], problem: str = "") -> None:
        """Rows that stay are left alone, with the choice and the scroll."""
        self.place.setText(problem or f"In {self.folder}")
        self.place.setToolTip(literal(problem or str(self.folder)))
        for path in self._rows.keys() - {entry.path for entry in entries}:
            self._rows[path][1].setCheckState(0, Qt.CheckState.Unchecked)
            item = self._rows.pop(path)[1]
            self.list.takeTopLevelItem(self.list.indexOfTopLevelItem(item))
        for place, entry in enumerate(entries):
            old, item = self._rows.get(entry.path) or (None, QTreeWidgetItem())
            if entry == old:
                continue
            number = f"#{entry.number}" if entry.number else ""
            rig = entry.rig + ", simulated" * entry.simulated
            cells = number, entry.title, entry.date, entry.state, rig, entry.note
            for cell, text in enumerate(cells):
                item.setText(cell, printable(text[:300]))
                tip = f"{entry.title}\n{entry.path.name}\n{entry.note[:1000]}"
                item.setToolTip(cell, literal(tip.strip()))
            if not old:
                item.setData(0, _PATH, entry.path)
                item.setCheckState(0, Qt.CheckState.Unchecked)
                self.list.insertTopLevelItem(place, item)
            self._rows[entry.path] = entry, item
            item.setHidden(not entry.matches(self.search.text()))

    def _filter(self) -> None:
        for entry, item in self._rows.values():
            item.setHidden(not entry.matches(self.search.text()))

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
            self.combine.setEnabled(len(self._ticked) > 1)
            self.ticked.emit(list(self._ticked))

    def _show(self, snapshot: Snapshot | None) -> None:
        self.open.setEnabled(self._chosen() is not None)
        self.resume.setEnabled(bool(snapshot and snapshot.state in RESUMABLE))
        self.extend.setEnabled(bool(snapshot and snapshot.state == "finished"))
        self.again.setEnabled(bool(snapshot))
        self.edit.setEnabled(bool(snapshot))
        chart = snapshot.charts[0] if snapshot else _NOTHING
        if snapshot and snapshot.simulated:
            chart = replace(chart, title=f"{chart.title}, simulated")
        self.preview.draw(chart)

"""The page of results: the plots of the run that is shown, with its values beside them."""

from collections.abc import Sequence
from functools import partial

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QAction
from PyQt6.QtWidgets import QMenu, QWidget

from rigctl.analysis.estimate import Estimate
from rigctl.api.snapshot import RESUMABLE, Snapshot
from rigctl.gui.asking import bring_up
from rigctl.gui.layouts import column, holding, row, side_by_side
from rigctl.gui.plot import Plot
from rigctl.gui.qt import Signal
from rigctl.gui.results.choices import ViewChoices
from rigctl.gui.results.follower import Follower
from rigctl.gui.results.outside_dialog import OutsideDialog
from rigctl.gui.results.side import Side
from rigctl.gui.widgets import OneLine, button, label, literal, say, set_look
from rigctl.model.chart import Chart, Span
from rigctl.report.charts import PSD_TITLES

_FIRST_PLOTS = 2  # more are made for a run that has more charts
_HINT = "Drag across a band to scan it finely. The wheel zooms, and a double click resets."
_WELCOME = "Press Run to measure the plan, or open a run from Runs."


class SpectraPanel(QWidget):
    band_picked = Signal(float, float)
    resume_asked = Signal(Snapshot)
    extend_asked = Signal(Snapshot)
    scan_asked = Signal(Snapshot)
    live_asked = Signal()

    def __init__(self, follower: Follower, exports: Sequence[QAction]) -> None:
        super().__init__()
        self._follower = follower
        self.title, self.caption, self.remarks = OneLine("heading"), OneLine("muted"), OneLine()
        self.badge = label("SIMULATED", "simulated")
        self.outside = OutsideDialog(self, follower)
        self.choices = ViewChoices(follower, partial(bring_up, self.outside))
        self.side = Side(follower)
        menu = QMenu(self)
        menu.addActions(exports)
        self.export = button("Export ▾")
        self.export.setMenu(menu)
        self.resume = button("Resume run", lambda: self.resume_asked.emit(follower.snapshot))
        self.extend = button(
            "Extend", lambda: self.extend_asked.emit(follower.snapshot), "Play its plan once more"
        )
        self.scan = button("Show in Tune up", lambda: self.scan_asked.emit(follower.snapshot))
        self.live = button(
            "This is not the live run: go back to it", self.live_asked.emit, look="primary"
        )
        self.live.hide()
        self.plots: list[Plot] = []

        names = column(self.title, self.caption)
        names.setSpacing(0)
        buttons = self.scan, self.resume, self.extend, self.export
        head = row((names, 1), self.live, self.badge, *buttons)
        head.setAlignment(self.badge, Qt.AlignmentFlag.AlignVCenter)
        self._stack = column(self.remarks)
        body = side_by_side(holding(self._stack), self.side, (7, 3))
        body.setContentsMargins(0, 0, 0, 0)
        layout = column(head, self.choices, (body, 1))
        layout.setContentsMargins(0, 4, 0, 0)
        layout.setSpacing(4)
        self.setLayout(layout)
        follower.updated.connect(self._show)
        follower.failed.connect(self._fail)
        follower.retargeted.connect(self._await)
        self._await()

    def clear_band(self) -> None:
        for plot in self.plots:
            plot.clear_band()

    def _await(self) -> None:
        """One run's points must never stand under another's name."""
        if self._follower.snapshot:
            return
        path = self._follower.path
        self.title.setText(path.name if path else "No run yet")
        self.caption.setText("")
        for part in (self.badge, self.resume, self.extend, self.scan):
            part.hide()
        self.choices.suit(None)
        self.export.setEnabled(False)
        self._remark([])
        self._draw([Chart(PSD_TITLES["dephasing"], empty="Reading…" if path else _WELCOME)], False)
        for plot in self.plots:
            plot.unzoom()
            plot.clear_band()

    def _show(self, snapshot: Snapshot) -> None:
        self.title.setText(snapshot.name)
        say(self.caption, snapshot.caption, "muted")
        self.badge.setVisible(snapshot.simulated)
        self.resume.setVisible(snapshot.state in RESUMABLE)
        self.extend.setVisible(snapshot.state == "finished")
        self.scan.setVisible(bool(snapshot.scan_fit))
        self.export.setEnabled(True)
        self.choices.suit(snapshot)
        has_bands = isinstance(snapshot.result, Estimate) and bool(snapshot.plan.stage)
        self._remark(snapshot.remarks or ([_HINT] if has_bands else []))
        set_look(self.remarks, "" if snapshot.remarks else "muted")
        self._draw(snapshot.charts, has_bands)

    def _fail(self, message: str) -> None:
        say(self.caption, message, "bad")
        if not self._follower.snapshot:
            self._draw([Chart("This run cannot be shown", empty=message)], False)

    def _draw(self, charts: Sequence[Chart], bands: bool) -> None:
        while len(self.plots) < max(len(charts), _FIRST_PLOTS):
            self._stack.insertWidget(len(self.plots), plot := Plot(), 1)
            self.plots.append(plot)
            plot.band_picked.connect(self.band_picked)
            plot.moved.connect(partial(self._link, plot))
        for place, plot in enumerate(self.plots):
            plot.setVisible(place < len(charts))
            if place < len(charts):
                plot.view.picks_bands = bands and charts[place].x_unit == "Hz"
                plot.draw(charts[place])

    def _link(self, moved: Plot, span: Span | None) -> None:
        """Spectra share their frequency axis."""
        for plot in self.plots:
            if plot is not moved and plot.chart.x_unit == moved.chart.x_unit:
                plot.zoom_x(span)

    def _remark(self, lines: Sequence[str]) -> None:
        more = f"{len(lines)} remarks, in Meaning. " if len(lines) > 1 else ""
        self.remarks.setText(more + lines[0] if lines else "")
        self.remarks.setToolTip(literal("\n".join(lines)))

"""The spectra of the run that is shown, and the choices of how to estimate and draw them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QAction
from PyQt6.QtWidgets import QCheckBox, QMenu, QWidget

from rigctl.analysis.estimate import Estimate
from rigctl.analysis.estimators import ESTIMATORS
from rigctl.gui.plot import Plot
from rigctl.gui.qt import Signal
from rigctl.gui.results.follower import Follower
from rigctl.gui.results.snapshot import RESUMABLE, Snapshot
from rigctl.gui.widgets import (
    Choice,
    OneLine,
    button,
    column,
    holding,
    label,
    literal,
    row,
    set_look,
)
from rigctl.model.chart import Chart
from rigctl.report.charts import PSD_TITLES

_FIRST_PLOTS = 3  # more are made for a run that has more charts
_MOST_REMARKS = 3
_HINT = "Drag across a band to scan it finely. The wheel zooms, and a double click resets."
_WELCOME = "Press Run to measure the plan, or open a run from the Runs tab."


class SpectraPanel(QWidget):
    band_picked = Signal(float, float)
    resume_asked = Signal(Snapshot)

    def __init__(self, follower: Follower, exports: Sequence[QAction]) -> None:
        super().__init__()
        self._follower = follower
        self.title, self.caption = OneLine("heading"), OneLine("muted")
        self.badge = label("SIMULATED", "simulated")
        self.remarks = label(wrap=True)
        self.estimator = Choice(ESTIMATORS)
        self.estimator.setToolTip("The estimator")
        self.estimator.textActivated.connect(lambda name: self._choose(estimator=name))
        self.corrections = self._switch("Corrections", "corrections", "Off: the paper's formula")
        self.log_x = self._switch("Log f", "log_x", "Frequency on a logarithmic axis")
        self.log_y = self._switch("Log PSD", "log_y", "PSD on a logarithmic axis")
        menu = QMenu(self)
        menu.addActions(exports)
        self.export = button("Export ▾")
        self.export.setMenu(menu)
        self.resume = button("Resume run", lambda: self.resume_asked.emit(follower.snapshot))
        # It stands beside the tabs, which leaves the plots more height.
        self.choices = holding(row(self.estimator, self.corrections, self.log_x, self.log_y))
        self.plots: list[Plot] = []

        names = column(self.title, self.caption)
        names.setSpacing(0)
        head = row(self.badge, self.resume, self.export)
        head.insertLayout(0, names, 1)
        head.setAlignment(self.badge, Qt.AlignmentFlag.AlignVCenter)
        self._layout = layout = column(head)
        layout.addWidget(self.remarks)
        layout.setContentsMargins(0, 6, 0, 0)
        self.setLayout(layout)
        follower.updated.connect(self._show)
        follower.failed.connect(self._fail)
        follower.retargeted.connect(self._await)
        self._await()

    def clear_band(self) -> None:
        for plot in self.plots:
            plot.clear_band()

    def _switch(self, text: str, option: str, tip: str) -> QCheckBox:
        box = QCheckBox(text)
        box.setToolTip(tip)
        box.setChecked(getattr(self._follower.options, option))
        box.toggled.connect(lambda on: self._choose(**{option: on}))
        return box

    def _choose(self, **options: Any) -> None:
        self._follower.choose(replace(self._follower.options, **options))

    def _await(self) -> None:
        """One run's points must never stand under another's name."""
        if self._follower.snapshot:
            return
        path = self._follower.path
        self.title.setText(path.name if path else "No run yet")
        self.caption.setText("")
        self.badge.hide()
        self.resume.hide()
        self.export.setEnabled(False)
        self._remark([])
        self._draw([Chart(PSD_TITLES["dephasing"], empty="Reading…" if path else _WELCOME)], False)
        for plot in self.plots:
            plot.unzoom()
            plot.clear_band()

    def _show(self, snapshot: Snapshot) -> None:
        self.title.setText(snapshot.plan.title or snapshot.path.stem)
        self.caption.setText(snapshot.caption)
        set_look(self.caption, "muted")
        self.badge.setVisible(snapshot.simulated)
        self.resume.setVisible(snapshot.state in RESUMABLE)
        self.export.setEnabled(True)
        self.estimator.setCurrentText(snapshot.estimator)
        is_spectrum = isinstance(snapshot.result, Estimate)
        self.estimator.setEnabled(is_spectrum or snapshot.result is None)
        self._remark(snapshot.remarks or ([_HINT] if is_spectrum else []))
        set_look(self.remarks, "" if snapshot.remarks else "muted")
        self._draw(snapshot.charts, is_spectrum)

    def _fail(self, message: str) -> None:
        self.caption.setText(message)
        set_look(self.caption, "bad")
        if not self._follower.snapshot:
            self._draw([Chart("This run cannot be shown", empty=message)], False)

    def _draw(self, charts: Sequence[Chart], bands: bool) -> None:
        while len(self.plots) < max(len(charts), _FIRST_PLOTS):
            self.plots.append(plot := Plot())
            self._layout.insertWidget(len(self.plots), plot, 1)
            plot.band_picked.connect(self.band_picked)
        for place, plot in enumerate(self.plots):
            plot.setVisible(place < len(charts))
            plot.view.picks_bands = bands
            if place < len(charts):
                plot.draw(charts[place])

    def _remark(self, lines: Sequence[str]) -> None:
        more = len(lines) - _MOST_REMARKS
        rest = f" ({more} more: hover here)" if more > 0 else ""
        self.remarks.setText("\n".join(lines[:_MOST_REMARKS]) + rest)
        self.remarks.setToolTip(literal("\n".join(lines)))
        self.remarks.setVisible(bool(lines))

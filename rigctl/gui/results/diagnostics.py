"""The panels beside the spectra: the raw counts, and the log."""

from PyQt6.QtWidgets import QPlainTextEdit

from rigctl.api.snapshot import MOST_LOG_LINES, Snapshot
from rigctl.gui.plot import Plot
from rigctl.gui.results.follower import Follower
from rigctl.model.chart import Chart
from rigctl.report import health

_TURN_MS = 70  # they redraw in turn, so that a click never waits for all of them
_WHAT = {
    health.SURVIVAL: "Along x, y and z, for each control.",
    health.PHOTONS: "With the threshold between dark and bright.",
    health.REFERENCES: "Of the references, against time.",
}


class Diagnostics:
    def __init__(self, follower: Follower) -> None:
        self._follower = follower
        self.plots = Plot(), Plot(), Plot()
        self.log = QPlainTextEdit()
        self.log.setReadOnly(True)
        self.log.setTabChangesFocus(True)
        self.log.setMaximumBlockCount(MOST_LOG_LINES)
        self.log.setPlaceholderText("The run's faults, pauses and calibrations appear here.")
        self._logged = 0
        follower.updated.connect(self._show)
        follower.retargeted.connect(self._clear)
        self._clear()

    def _clear(self) -> None:
        if not self._follower.snapshot:
            for plot, (title, what) in zip(self.plots, _WHAT.items(), strict=True):
                plot.draw(Chart(title, empty=what))
                plot.unzoom()
            self.log.clear()
            self._logged = 0

    def _show(self, snapshot: Snapshot) -> None:
        for turn, (plot, chart) in enumerate(zip(self.plots, snapshot.health, strict=True), 1):
            plot.draw(chart, after_ms=turn * _TURN_MS)
        if snapshot.log_length < self._logged:  # another run has taken this one's name
            self.log.clear()
            self._logged = 0
        if fresh := snapshot.log_length - self._logged:
            self._logged = snapshot.log_length
            self.log.appendPlainText("\n".join(snapshot.log[-fresh:]))

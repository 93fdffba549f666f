"""The tabs beside the plots: the values, what they mean, the raw counts, the log and the note."""

from PyQt6.QtWidgets import QTabWidget

from rigctl.gui.layouts import column, scrolling
from rigctl.gui.results.about import About
from rigctl.gui.results.diagnostics import Diagnostics
from rigctl.gui.results.follower import Follower
from rigctl.gui.results.meaning import MeaningTab
from rigctl.gui.widgets import fill, literal, mark_bad, table
from rigctl.report.values import Values


class Side(QTabWidget):
    def __init__(self, follower: Follower) -> None:
        super().__init__()
        self._follower, self._shown = follower, Values()
        self.values, self.meaning, self.about = table(""), MeaningTab(follower), About(follower)
        self.values.setAccessibleName("Values")
        self.diagnostics = Diagnostics(follower)
        self.addTab(self.values, "Values")
        self.addTab(self.meaning, "Meaning")
        self.addTab(scrolling(column(*self.diagnostics.plots)), "Counts")
        self.addTab(self.diagnostics.log, "Log")
        self.addTab(self.about, "Note")
        self.setTabToolTip(
            1, "Predicted T2 and gate errors, a fit, lines, and what each flag means"
        )
        self.setTabToolTip(4, "The run's note, its rig and its calibrations")
        follower.updated.connect(self._fill)
        follower.retargeted.connect(self._fill)

    def _fill(self) -> None:
        run = self._follower.snapshot
        if (values := run.values if run else Values()) == self._shown:
            return
        self._shown = values
        items = fill(self.values, values.header or [""], values.rows)
        for number, (item, tip) in enumerate(zip(items, values.tips, strict=True)):
            mark_bad(item, number in values.headings)
            for place in range(len(values.header)):
                item.setToolTip(place, literal(tip) if tip else "")

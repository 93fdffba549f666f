"""The panels, which can be moved, stacked, floated and closed."""

from collections.abc import Mapping

from PyQt6.QtCore import QByteArray, Qt
from PyQt6.QtWidgets import QDockWidget, QMainWindow, QTabWidget, QWidget

_Area = Qt.DockWidgetArea
_ACROSS, _DOWN = Qt.Orientation.Horizontal, Qt.Orientation.Vertical
_VERSION = 1  # of a saved layout


class Docks(QMainWindow):
    """A main window within the window keeps panels from covering or displacing the top strip."""

    def __init__(self, centre: QWidget, panels: Mapping[str, QWidget]) -> None:
        super().__init__()
        self.setWindowFlags(Qt.WindowType.Widget)
        self.setCentralWidget(centre)
        self.setDockOptions(self.DockOption.AllowTabbedDocks | self.DockOption.AllowNestedDocks)
        self.setTabPosition(_Area.AllDockWidgetAreas, QTabWidget.TabPosition.South)
        self.setCorner(Qt.Corner.BottomLeftCorner, _Area.LeftDockWidgetArea)
        self.docks = {name: QDockWidget(name, self) for name in panels}
        for name, dock in self.docks.items():
            dock.setObjectName(name)
            dock.setWidget(panels[name])
        self._place()

    def bring_up(self, name: str) -> None:
        self.docks[name].show()
        self.docks[name].raise_()

    def saved(self) -> QByteArray:
        return self.saveState(_VERSION)

    def restore(self, state: object) -> bool:
        return isinstance(state, QByteArray) and self.restoreState(state, _VERSION)

    def reset(self) -> None:
        self._place()
        d, em = self.docks, self.fontMetrics().averageCharWidth()
        self.resizeDocks([d["Plan"], d["Rig"]], [56 * em, 34 * em], _ACROSS)
        self.resizeDocks([d["Survival"]], [self.height() * 26 // 100], _DOWN)
        self.resizeDocks([d["Rig"], d["Queue"]], [60 * em, 36 * em], _DOWN)
        self.resizeDocks([d["Survival"], d["Photons"], d["References"]], [50 * em] * 3, _ACROSS)

    def _place(self) -> None:
        d = self.docks
        for dock in d.values():
            dock.setFloating(False)
        for area, names in (
            (_Area.LeftDockWidgetArea, ("Plan",)),
            (_Area.RightDockWidgetArea, ("Rig", "Queue")),
            (_Area.BottomDockWidgetArea, ("Survival", "Photons", "References")),
        ):
            for name in names:
                self.addDockWidget(area, d[name])
        for front, behind in (("Plan", "Runs"), ("Photons", "Log")):
            self.tabifyDockWidget(d[front], d[behind])
        for dock in d.values():
            dock.show()
        for front in ("Plan", "Photons"):
            d[front].raise_()

"""Every action, with its menu and its shortcut."""

from collections.abc import Callable, Mapping
from functools import partial
from importlib.metadata import version

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QAction
from PyQt6.QtWidgets import QMainWindow, QMenu, QMenuBar

from rigctl import examples
from rigctl.gui.results.exports import EXPORTS
from rigctl.gui.widgets import literal
from rigctl.gui.words import GLOSSARY

TASKS = {
    "load": "Load an ion",
    "tune": "Tune up",
    "measure": "Measure",
    "results": "Results",
    "runs": "Runs",
}
_ON_A_PLOT = """On a plot, the wheel or + and - zoom, and the arrow keys pan.
A double click or Home resets. Ctrl with the wheel zooms the vertical axis."""
# For each menu, its actions: the name, the text, the shortcut and a tip. None is a separator.
_MENUS: dict[str, list[tuple[str, str, str, str] | None]] = {
    "&File": [
        ("open", "&Open a plan or a run…", "Ctrl+O", ""),
        ("folder", "Choose the &folder of runs…", "", "New runs are written there"),
        None,
        ("save", "&Save the plan", "Ctrl+S", "As the TOML that rigctl run takes"),
        ("save as", "Save the plan &as…", "Ctrl+Shift+S", ""),
        None,
        *(
            (f"export {key}", f"Export {export.name}…", "Ctrl+E" if key == "figure" else "", "")
            for key, export in EXPORTS.items()
        ),
        None,
        ("quit", "&Quit", "Ctrl+Q", ""),
    ],
    "&Plan": [
        ("survey", "Sur&vey…", "Ctrl+Shift+D", "Measure the whole spectrum, with no plan"),
        ("design", "&Design…", "Ctrl+D", "Find the best plan for a band and a time"),
        ("sweep", "&Sweep or repeat…", "Ctrl+R", "Queue the plan for several values of a key"),
        None,
        ("undo", "&Undo", "Ctrl+Z", ""),
        ("redo", "&Redo", "Ctrl+Shift+Z", ""),
    ],
    "&Rig": [
        ("run", "Run", "F5", "Run the plan, or add it to the queue"),
        ("pause", "Pause", "F6", "Wait with the outputs off after this block, or go on again"),
        ("stop", "Stop", "F7", "End the run now. Its blocks are kept, and it can be resumed"),
        ("off", "Outputs off", "F12", "Switch RF and noise off at once, and hold the queue"),
        None,
        ("doctor", "Doctor…", "", "Check the instruments and the cables"),
        ("calibrate", "Calibrate…", "", "Measure the threshold, pi time, frequency and more"),
    ],
    "&View": [
        *((name, text, f"Ctrl+{n}", "") for n, (name, text) in enumerate(TASKS.items(), 1)),
        ("find", "&Find a run", "Ctrl+F", ""),
        None,
        ("dark", "&Dark theme", "Ctrl+T", ""),
    ],
    "&Help": [
        ("words", "What the &words mean", "F1", ""),
        ("keys", "&Keys and mouse", "", ""),
        ("about", "&About rigctl", "", ""),
    ],
}


def build_menus(window: QMainWindow) -> tuple[dict[str, QAction], dict[str, QMenu]]:
    actions, menus, bar = {}, {}, QMenuBar(window)
    for title, entries in _MENUS.items():
        menus[title.replace("&", "")] = menu = QMenu(title, bar)
        bar.addMenu(menu)
        for entry in entries:
            if entry is None:
                menu.addSeparator()
                continue
            name, text, shortcut, tip = entry
            actions[name] = action = QAction(text, window)
            action.setShortcut(shortcut)
            action.setStatusTip(tip)
            action.setAutoRepeat(name in ("undo", "redo"))  # a held F5 must not fill the queue
            menu.addAction(action)
    # So that it works from a dialog too.
    actions["off"].setShortcutContext(Qt.ShortcutContext.ApplicationShortcut)
    actions["dark"].setCheckable(True)
    window.setMenuBar(bar)
    return actions, menus


def examples_menu(parent: QMenu, load: Callable[[str], object]) -> QMenu:
    menu = QMenu("Start from an &example", parent)
    menu.setToolTipsVisible(True)
    for name in filter(examples.is_plan, examples.paths()):
        action = QAction(name, menu)
        action.setToolTip(literal(examples.summary(name)))
        action.triggered.connect(partial(lambda name, _: load(name), name))
        menu.addAction(action)
    return menu


def help_text(topic: str, actions: Mapping[str, QAction]) -> str:
    if topic == "keys":
        keys = {act.shortcut().toString(): act.text().replace("&", "") for act in actions.values()}
        return "\n".join([*(f"{key}\t{text}" for key, text in keys.items() if key), "", _ON_A_PLOT])
    if topic == "about":
        return (
            f"rigctl {version('rigctl')} measures a qubit's noise spectra.\n"
            "Its manual is the docs folder of its source. Nothing has yet run on hardware."
        )
    return GLOSSARY

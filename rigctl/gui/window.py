"""The window: its panels, and what joins them."""

from functools import partial
from pathlib import Path

from PyQt6.QtCore import QByteArray, QSettings, QTimer
from PyQt6.QtGui import QCloseEvent
from PyQt6.QtWidgets import QDialog, QMainWindow, QStatusBar, QTabWidget

from rigctl.gui import theme
from rigctl.gui.background import Worker, once
from rigctl.gui.closing import Closing
from rigctl.gui.commands import Commands
from rigctl.gui.dialogs.calibration import CalibrationDialog
from rigctl.gui.dialogs.design import DesignDialog
from rigctl.gui.dialogs.doctor import DoctorDialog
from rigctl.gui.docks import Docks
from rigctl.gui.menus import build_menus, examples_menu
from rigctl.gui.notices import Notices
from rigctl.gui.plans.editor import Editor
from rigctl.gui.plans.preview import Preview
from rigctl.gui.plot import Plot
from rigctl.gui.results.browser import Browser
from rigctl.gui.results.diagnostics import Diagnostics
from rigctl.gui.results.exports import EXPORTS
from rigctl.gui.results.follower import Follower
from rigctl.gui.results.spectra import SpectraPanel
from rigctl.gui.running.bar import Bar
from rigctl.gui.running.queue_panel import QueuePanel
from rigctl.gui.running.reports import Reports
from rigctl.gui.running.rig_panel import RigChoice, RigPanel
from rigctl.gui.running.runner import Runner
from rigctl.gui.widgets import Act, button, column, holding, row
from rigctl.model.rig import load_rig
from rigctl.text import printable

_DRAFT_MS = 1000


class Window(QMainWindow):
    def __init__(self, settings: QSettings, rig: str = "sim") -> None:
        super().__init__()
        self.settings = settings
        self.acts, self._menus = build_menus(self)
        self.acts["dark"].setChecked(settings.value("dark", theme.system_is_dark(), bool))
        self._set_theme()
        self.notices, self.status = Notices(), QStatusBar()
        self.setStatusBar(self.status)
        self.runner, self.follower = Runner(self, load_rig(rig)), Follower(self)
        self.commands = Commands(self, self)

        self.editor = Editor(self.notices)
        self.preview = Preview(self.editor, self.runner.rig)
        self._exports = [self.acts[f"export {name}"] for name in EXPORTS]
        self.spectra = SpectraPanel(self.follower, self._exports)
        self.diagnostics = Diagnostics(self.follower)
        folder = Path(settings.value("folder", "", str))
        self.browser = Browser(folder.absolute() if folder.is_dir() else Path.cwd())
        self.rigs = RigChoice(self.runner, self.notices, settings)
        self.bar = Bar(self.runner, self.rigs, self.acts)
        self.rig_panel, self.queue = RigPanel(self.runner, self.acts), QueuePanel(self.runner)
        self.doctor = DoctorDialog(self, self.runner)
        self.calibration = CalibrationDialog(self, self.runner)
        self.design = DesignDialog(self, self.runner)
        self.closing = Closing(self, self.runner, self.editor)
        Reports(self.runner, self.notices, self.status)

        self._lay_out()
        self._bind_actions()
        self._join_panels()
        self.rigs.choose(rig)
        self._offer_draft()
        self.commands.example("two-axis")

    def _lay_out(self) -> None:
        self.centre = QTabWidget()
        self.centre.addTab(self.preview, "Plan preview")
        self.centre.addTab(self.spectra, "Spectra")
        self.centre.setCornerWidget(self.spectra.choices)
        self.spectra.choices.hide()
        self.centre.currentChanged.connect(
            lambda: self.spectra.choices.setVisible(self.centre.currentWidget() is self.spectra)
        )
        self.examples = examples_menu(self._menus["Plan"], self.commands.example)
        self._menus["Plan"].insertMenu(self.acts["design"], self.examples)
        choose = button("Examples ▾", look="flat")
        choose.setMenu(self.examples)
        tools = [
            button(text, self.acts[name].trigger, look="flat")
            for name, text in (("design", "Design"), ("open", "Open"), ("save", "Save"))
        ]
        corner = row(choose, *tools)
        corner.setSpacing(0)
        self.editor.tabs.setCornerWidget(holding(corner))
        panels = {
            "Plan": self.editor,
            "Runs": self.browser,
            "Rig": self.rig_panel,
            "Queue": self.queue,
            "Survival": self.diagnostics.survival,
            "Photons": self.diagnostics.photons,
            "References": self.diagnostics.references,
            "Log": self.diagnostics.log,
        }
        self.docks = Docks(self.centre, panels)
        for dock in self.docks.docks.values():
            self._menus["View"].addAction(dock.toggleViewAction())
        layout = column(self.bar, self.notices)
        layout.addWidget(self.docks, 1)
        layout.setContentsMargins(8, 4, 8, 0)
        self.setCentralWidget(holding(layout))

        if not self.restoreGeometry(self.settings.value("geometry", QByteArray(), QByteArray)):
            room = screen.availableSize() if (screen := self.screen()) else self.size()
            self.resize(min(room.width(), 1600), min(room.height() - 40, 940))
        if not self.docks.restore(self.settings.value("docks")):
            QTimer.singleShot(0, self.docks.reset)  # once the window has its size

    def _bind_actions(self) -> None:
        runner, commands = self.runner, self.commands
        acts: dict[str, Act] = {
            "open": commands.pick_file,
            "folder": self.browser.choose_folder,
            "save": self.editor.save,
            "save as": self.editor.save_as,
            "quit": self.close,
            "design": partial(_bring_up, self.design),
            "undo": self.editor.source.undo,
            "redo": self.editor.source.redo,
            "run": commands.run,
            "pause": lambda: runner.resume() if runner.resumable else runner.pause(),
            "stop": runner.stop,
            "off": runner.outputs_off,
            "doctor": partial(_bring_up, self.doctor),
            "calibrate": partial(_bring_up, self.calibration),
            "preview": partial(self.centre.setCurrentWidget, self.preview),
            "spectra": partial(self.centre.setCurrentWidget, self.spectra),
            "runs": partial(self.docks.bring_up, "Runs"),
            "dark": self._switch_theme,
            "layout": self.docks.reset,
        }
        acts |= {f"export {name}": partial(commands.export, e) for name, e in EXPORTS.items()}
        for name, action in self.acts.items():
            action.triggered.connect(partial(lambda act, _: act(), acts[name]))

    def _join_panels(self) -> None:
        commands, browser = self.commands, self.browser
        self.runner.began.connect(commands.show_run)
        self.runner.changed.connect(self._rig_changed)
        self.runner.ended.connect(self.preview.refresh)  # a calibration changes what can be played
        self.editor.changed.connect(self._plan_changed)
        self.editor.form.edited.connect(self.acts["preview"].trigger)
        self.design.chosen.connect(lambda text: commands.draft(text, "design"))
        self.spectra.band_picked.connect(commands.offer_fine_scan)
        self.notices.cleared.connect(self._notice_cleared)
        self.follower.retargeted.connect(self._run_changed)
        self.follower.updated.connect(self._run_changed)
        browser.opened.connect(commands.show_run)
        browser.ticked.connect(self.follower.overlay)
        browser.ticked.connect(self.acts["spectra"].trigger)
        browser.resume_asked.connect(commands.resume)
        browser.again_asked.connect(commands.run_again)
        browser.plan_asked.connect(commands.edit_plan_of)
        browser.folder_chosen.connect(lambda path: self.settings.setValue("folder", str(path)))
        self.spectra.resume_asked.connect(commands.resume)
        self._drafting = once(self, _DRAFT_MS, self._keep_draft)
        self._run_changed()

    def _rig_changed(self) -> None:
        self.preview.use(self.runner.rig)
        self._retitle()

    def _plan_changed(self) -> None:
        self._drafting.start()
        self._retitle()

    def _notice_cleared(self, topic: str) -> None:
        if topic == "band":
            self.spectra.clear_band()

    def _run_changed(self) -> None:
        for action in self._exports:
            action.setEnabled(bool(self.follower.snapshot))

    def _retitle(self) -> None:
        rig, editor = self.runner.rig, self.editor
        title = f"{editor.name}{'*' if editor.modified else ''} on {rig.label}"
        alarm = "OUTPUT NOT CONFIRMED OFF · " if self.runner.alarm else ""
        self.setWindowTitle(printable(f"{alarm}{title} · rigctl"))

    def _switch_theme(self) -> None:
        self.settings.setValue("dark", self.acts["dark"].isChecked())
        self._set_theme()

    def _set_theme(self) -> None:
        theme.apply(theme.THEMES["dark" if self.acts["dark"].isChecked() else "light"])
        for plot in self.findChildren(Plot):
            plot.redraw()

    def _keep_draft(self) -> None:
        """Save the editor's text, so that not even a kill loses edits."""
        editor = self.editor
        if editor.modified:
            self.settings.setValue("draft", [editor.text, editor.name, str(editor.folder)])
        elif "draft" not in self.notices.texts:
            self.settings.remove("draft")

    def _offer_draft(self) -> None:
        if len(draft := self.settings.value("draft", [], list)) == 3:
            text, name, folder = draft
            answers: dict[str, Act] = {
                "Restore": partial(self.commands.draft, text, name, Path(folder)),
                "Discard": partial(self.settings.remove, "draft"),
            }
            message = f"The plan {name} had unsaved edits when rigctl last ended."
            self.notices.post("draft", "note", message, answers)

    def closeEvent(self, event: QCloseEvent | None) -> None:
        if event and not self.closing.allowed:
            event.ignore()
            self.closing.request()
            return
        self._drafting.stop()
        if self.closing.interrupted:
            self._keep_draft()
        elif "draft" not in self.notices.texts:
            self.settings.remove("draft")
        self.settings.setValue("geometry", self.saveGeometry())
        self.settings.setValue("docks", self.docks.saved())
        self.settings.sync()
        for dialog in self.findChildren(QDialog):
            dialog.hide()

    def shut_down(self) -> None:
        """Stop whatever runs, and wait for every thread."""
        self.runner.close()
        for worker in self.findChildren(Worker):
            worker.close()


def _bring_up(dialog: QDialog) -> None:
    dialog.show()
    dialog.raise_()
    dialog.activateWindow()

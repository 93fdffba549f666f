"""The window: a page for each task of the day, and what joins them."""

from functools import partial
from pathlib import Path

from PyQt6.QtCore import QByteArray, QSettings
from PyQt6.QtGui import QCloseEvent
from PyQt6.QtWidgets import QDialog, QMainWindow, QStatusBar, QTabBar, QTabWidget, QWidget

from rigctl.api.snapshot import Snapshot
from rigctl.gui import theme
from rigctl.gui.asking import ask, bring_up
from rigctl.gui.background import Worker
from rigctl.gui.closing import Closing
from rigctl.gui.commands import Commands
from rigctl.gui.dialogs.calibration import CalibrationDialog
from rigctl.gui.dialogs.design import DesignDialog
from rigctl.gui.dialogs.doctor import DoctorDialog
from rigctl.gui.dialogs.survey import SurveyDialog
from rigctl.gui.dialogs.sweep import SweepDialog
from rigctl.gui.layouts import column, holding, row, side_by_side
from rigctl.gui.memory import Memory
from rigctl.gui.menus import TASKS, build_menus, examples_menu, help_text
from rigctl.gui.notices import Notices
from rigctl.gui.plans.editor import Editor
from rigctl.gui.plans.preview import Preview
from rigctl.gui.plot import Plot
from rigctl.gui.results.about import About
from rigctl.gui.results.browser import Browser
from rigctl.gui.results.exports import EXPORTS
from rigctl.gui.results.follower import Follower
from rigctl.gui.results.spectra import SpectraPanel
from rigctl.gui.running.bar import Bar
from rigctl.gui.running.queue_panel import QueuePanel
from rigctl.gui.running.reports import Reports
from rigctl.gui.running.rig_panel import RigChoice, RigPanel
from rigctl.gui.running.runner import Runner
from rigctl.gui.tasks.loading import LoadingPage
from rigctl.gui.tasks.tuning import TuningPage
from rigctl.gui.widgets import Act, button
from rigctl.model.rig import load_rig
from rigctl.text import printable


class Window(QMainWindow):
    def __init__(self, settings: QSettings, rig: str | None = None) -> None:
        super().__init__()
        self.settings = settings
        self.acts, self._menus = build_menus(self)
        self.acts["dark"].setChecked(settings.value("dark", theme.system_is_dark(), bool))
        self._set_theme()
        self.notices, self.status = Notices(), QStatusBar()
        self.setStatusBar(self.status)
        self.runner, self.follower = Runner(self, load_rig(rig or "sim")), Follower(self)
        self.commands = Commands(self, self)
        self._last_live: Path | None = None

        self.rigs = RigChoice(self.runner, self.notices, settings)
        self.bar = Bar(self.runner, self.rigs, self.acts)
        self.rig_panel, self.queue = RigPanel(self.runner, self.acts), QueuePanel(self.runner)
        folder = Path(settings.value("folder", "", str))
        self.browser = Browser(folder.absolute() if folder.is_dir() else Path.cwd())
        self.loading = LoadingPage(self.runner, self.rig_panel)
        self.tuning = TuningPage(self.runner, lambda: self.browser.folder, self.acts["calibrate"])
        self.editor = Editor(self.notices)
        self.preview = Preview(self.editor, self.runner.rig)
        self._exports = [self.acts[f"export {name}"] for name in EXPORTS]
        self.spectra = SpectraPanel(self.follower, self._exports)
        self.doctor = DoctorDialog(self, self.runner)
        self.calibration = CalibrationDialog(self, self.runner)
        self.design, self.survey = DesignDialog(self, self.runner), SurveyDialog(self, self.runner)
        self.sweep = SweepDialog(self, self.runner, self.editor)
        self.closing = Closing(self, self.runner, self.editor)
        self.memory = Memory(settings, self, self.commands)
        Reports(self.runner, self.notices, self.status)

        self._lay_out()
        self._bind_actions()
        self._join_panels()
        self.memory.take_up(rig)

    def turn_to(self, task: str) -> None:
        """The focus comes along, so that no arrow key changes something out of sight."""
        self.pages.setCurrentIndex(list(TASKS).index(task))
        (self.browser.list if task == "runs" else self.pages).setFocus()

    def _measuring_page(self) -> QWidget:
        self.examples = examples_menu(self._menus["Plan"], self.commands.example)
        self._menus["Plan"].insertMenu(self.acts["survey"], self.examples)
        choose = button("Examples ▾", look="flat")
        choose.setMenu(self.examples)

        def acting(name: str, text: str, look: str = "") -> QWidget:
            return button(text, self.acts[name].trigger, self.acts[name].statusTip(), look)

        open_, save = acting("open", "Open", "flat"), acting("save", "Save", "flat")
        ways = [acting(name, f"{name.capitalize()}…") for name in ("survey", "design", "sweep")]
        self.editor.tabs.setCornerWidget(holding(row(choose, open_, save)))
        left, right = column(row(*ways), self.editor), column((self.preview, 1), self.queue)
        return side_by_side(holding(left), holding(right), (1, 2))

    def _lay_out(self) -> None:
        self.pages = QTabWidget()
        self.pages.setTabBar(tasks := QTabBar())
        tasks.setProperty("look", "tasks")
        pages = self.loading, self.tuning, self._measuring_page(), self.spectra, self.browser
        for page, text in zip(pages, TASKS.values(), strict=True):
            self.pages.addTab(page, text)
        layout = column(self.bar, self.notices, (self.pages, 1))
        layout.setContentsMargins(8, 2, 8, 0)
        layout.setSpacing(3)
        self.setCentralWidget(holding(layout))
        # Whatever the pages ask for, Outputs off must stay on the screen.
        self.pages.setMinimumSize(600, 200)
        if not self.restoreGeometry(self.settings.value("geometry", QByteArray(), QByteArray)):
            room = screen.availableSize() if (screen := self.screen()) else self.size()
            self.resize(min(room.width(), 1600), min(room.height() - 40, 940))

    def _bind_actions(self) -> None:
        runner, commands = self.runner, self.commands
        acts: dict[str, Act] = {
            "open": commands.pick_file,
            "folder": self.browser.choose_folder,
            "save": self.editor.save,
            "save as": self.editor.save_as,
            "quit": self.close,
            "undo": self.editor.source.undo,
            "redo": self.editor.source.redo,
            "run": commands.run,
            "pause": lambda: runner.resume() if runner.resumable else runner.pause(),
            "stop": runner.stop,
            "off": runner.outputs_off,
            "calibrate": partial(bring_up, self.calibration),
            "find": self._find,
            "dark": self._switch_theme,
        }
        for name in ("design", "survey", "sweep", "doctor"):
            acts[name] = partial(bring_up, getattr(self, name))
        for topic in ("words", "keys", "about"):
            acts[topic] = partial(ask, self, help_text(topic, self.acts), {})
        acts |= {task: partial(self.turn_to, task) for task in TASKS}
        acts |= {f"export {name}": partial(commands.export, e) for name, e in EXPORTS.items()}
        for name, action in self.acts.items():
            action.triggered.connect(partial(lambda act, _: act(), acts[name]))

    def _join_panels(self) -> None:
        commands, browser = self.commands, self.browser
        self.runner.began.connect(self._began)
        self.runner.changed.connect(self._rig_changed)
        for changed in (self.runner.ended, self.tuning.standing.changed):
            changed.connect(self.preview.refresh)  # a calibration changes what can be played
        self.editor.changed.connect(self._retitle)
        self.editor.changed.connect(partial(self.notices.clear, "uncalibrated"))  # of another plan
        self.design.chosen.connect(lambda text: commands.draft(text, "design"))
        self.design.run_asked.connect(commands.run_text)
        self.survey.chosen.connect(commands.run_plans)
        self.sweep.chosen.connect(commands.run_plans)
        self.spectra.band_picked.connect(commands.offer_fine_scan)
        self.spectra.live_asked.connect(self._show_live)
        self.spectra.scan_asked.connect(self._show_scan)
        self.notices.cleared.connect(self._notice_cleared)
        self.notices.vacated.connect(self.pages.setFocus)
        self.follower.retargeted.connect(self._run_changed)
        self.follower.updated.connect(self._run_changed)
        browser.opened.connect(commands.show_run)
        browser.ticked.connect(self.follower.overlay)
        browser.again_asked.connect(lambda run: commands.run_plans([run.plan]))
        browser.plan_asked.connect(commands.edit_plan_of)
        browser.combine_asked.connect(commands.combine)
        browser.folder_chosen.connect(lambda path: self.settings.setValue("folder", str(path)))
        for panel in (browser, self.spectra):
            panel.resume_asked.connect(commands.resume)
            panel.extend_asked.connect(commands.extend)
        self._run_changed()

    def _began(self, path: Path) -> None:
        """A run from the queue does not take the operator away from what they are looking at."""
        job = self.runner.job
        asked = job is self.commands.awaited
        following = self.follower.path in (None, self._last_live)
        self._last_live = path
        if job and job.holds_queue:
            self.tuning.follower.follow(path)
        if asked or following:
            self.browser.untick()
            self.follower.follow(path)
        if asked:
            self.turn_to("results")

    def _show_live(self) -> None:
        if self._last_live:
            self.browser.untick()
            self.commands.show_run(self._last_live)

    def _show_scan(self, run: Snapshot) -> None:
        self.tuning.follower.follow(run.path)
        self.turn_to("tune")

    def _find(self) -> None:
        self.turn_to("runs")
        self.browser.search.setFocus()

    def _rig_changed(self) -> None:
        self.preview.use(self.runner.rig)
        self._retitle()
        self._run_changed()

    def _notice_cleared(self, topic: str) -> None:
        if topic == "band":
            self.spectra.clear_band()

    def _run_changed(self) -> None:
        for action in self._exports:
            action.setEnabled(bool(self.follower.snapshot))
        live = self.runner.turn and self.runner.turn.path
        self.spectra.live.setVisible(bool(live and live == self._last_live != self.follower.path))

    def _retitle(self) -> None:
        rig, editor = self.runner.rig, self.editor
        title = f"{editor.name}{'*' if editor.modified else ''} on {rig.label}"
        alarm = "OUTPUT NOT CONFIRMED OFF · " if self.runner.alarm else ""
        self.setWindowTitle(printable(f"{alarm}{title} · rigctl"))

    def _switch_theme(self) -> None:
        self.settings.setValue("dark", self.acts["dark"].isChecked())
        self._set_theme()

    def _set_theme(self) -> None:
        theme.apply("dark" if self.acts["dark"].isChecked() else "light", self)
        for plot in self.findChildren(Plot):
            plot.redraw()

    def closeEvent(self, event: QCloseEvent | None) -> None:
        if event and not self.closing.allowed:
            event.ignore()
            self.closing.request()
            return
        self.memory.close(keep_edits=self.closing.interrupted)
        self.settings.setValue("geometry", self.saveGeometry())
        self.settings.sync()
        for dialog in self.findChildren(QDialog):
            dialog.hide()

    def shut_down(self) -> None:
        """Stop whatever runs, and wait for every thread."""
        self.runner.close()
        for worker in self.findChildren(Worker):
            worker.close()
        for about in self.findChildren(About):
            about.save_now()

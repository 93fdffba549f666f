"""What the operator asks for that takes more than one panel."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Protocol

from PyQt6.QtWidgets import QStatusBar, QTabWidget, QWidget

from rigctl import examples
from rigctl.gui.background import Worker, explain
from rigctl.gui.docks import Docks
from rigctl.gui.notices import Notices
from rigctl.gui.plans.document import text_of
from rigctl.gui.plans.editor import Editor
from rigctl.gui.plans.fine_scan import fine_scan
from rigctl.gui.plans.preview import Preview, problems_of
from rigctl.gui.plans.preview_charts import compiled
from rigctl.gui.results import exports
from rigctl.gui.results.browser import Browser
from rigctl.gui.results.follower import Follower
from rigctl.gui.results.snapshot import Snapshot
from rigctl.gui.results.spectra import SpectraPanel
from rigctl.gui.running.jobs import resume_job, run_job
from rigctl.gui.running.runner import Runner
from rigctl.gui.widgets import Act, pick
from rigctl.kinds import parse_plan
from rigctl.model.plan import Plan
from rigctl.store.format import is_run
from rigctl.text import span


class Panels(Protocol):
    """These are the parts of the window that commands act on."""

    editor: Editor
    preview: Preview
    spectra: SpectraPanel
    browser: Browser
    follower: Follower
    runner: Runner
    notices: Notices
    docks: Docks
    centre: QTabWidget
    status: QStatusBar


class Commands:
    def __init__(self, parent: QWidget, panels: Panels) -> None:
        self._parent, self._w = parent, panels
        self._plans, self._exports = Worker(parent), Worker(parent)

    def open(self, path: Path) -> None:
        if is_run(path):
            self.show_run(path)
        else:
            self._edit(partial(self._w.editor.open, path))

    def pick_file(self) -> None:
        kinds = "Plans and runs (*.toml *.sqlite)"
        pick(self._parent, "Open a plan or a run", self._w.editor.folder, self.open, kinds)

    def show_run(self, path: Path) -> None:
        self._w.follower.follow(path.absolute())
        self._w.centre.setCurrentWidget(self._w.spectra)

    def example(self, name: str) -> None:
        self._edit(partial(self._w.editor.load, examples.text(name), name, Path.cwd()))

    def draft(self, text: str, name: str, folder: Path | None = None) -> None:
        """Edit a plan that is in no file."""
        self._edit(partial(self._w.editor.load, text, name, folder or Path.cwd(), saved=False))

    def edit_plan_of(self, run: Snapshot) -> None:
        def load(text: str) -> None:
            self._edit(partial(self._w.editor.load, text, run.path.stem, run.path.parent))

        work = partial(text_of, run.plan, run.path.parent)
        self._plans.call(work, load, self._w.notices.complain)

    def run(self) -> None:
        """Run the plan as it stands in the editor, saved or not."""
        w, editor = self._w, self._w.editor

        def refused(error: BaseException) -> None:
            w.notices.post("request", "fault", f"The plan cannot run.\n{explain(error)}")
            w.docks.bring_up("Plan")
            editor.form.reveal(problems_of(error)[0].path)

        self._queue(partial(parse_plan, editor.text, editor.name, editor.folder), refused)

    def run_again(self, run: Snapshot) -> None:
        self._queue(lambda: run.plan, self._w.notices.complain)

    def resume(self, run: Snapshot) -> None:
        self._w.runner.carry_on(resume_job(run.path, run.plan.title))

    def offer_fine_scan(self, low_hz: float, high_hz: float) -> None:
        """It takes a click as well, so that a slip of the mouse cannot turn the microwaves on."""
        w, rig = self._w, self._w.runner.rig
        if not (run := w.follower.snapshot):
            return

        def check(text: str) -> None:
            edit: dict[str, Act] = {"Edit plan": partial(self.draft, text, "fine-scan")}
            self._plans.call(
                lambda: compiled(parse_plan(text, "fine scan"), rig),
                lambda checked: offer(*checked, edit),
                lambda error: w.notices.post("band", "warning", explain(error), edit),
            )

        def offer(plan: Plan, ion_time_s: float, edit: dict[str, Act]) -> None:
            queue = {"Queue it": partial(self._queue, lambda: plan, w.notices.complain)}
            message = f"{plan.title}: {span(ion_time_s)} of ion time."
            w.notices.post("band", "note", message, queue | edit)

        self._plans.call(partial(fine_scan, run.plan, low_hz, high_hz), check, w.notices.complain)

    def export(self, export: exports.Export) -> None:
        w = self._w
        paths, options = w.follower.paths, w.follower.options

        def write(target: Path) -> None:
            w.status.showMessage(f"Writing {target}…")
            self._exports.call(
                partial(exports.write, export, paths, options, target),
                lambda written: w.status.showMessage(f"Wrote {written}"),
                w.notices.complain,
            )

        start = paths[0].with_name(paths[0].stem + export.ending)
        pick(self._parent, f"Export {export.name}", start, write, export.kinds, "save")

    def _edit(self, load: Callable[[], object]) -> None:
        def then() -> None:
            load()
            self._w.docks.bring_up("Plan")
            self._w.centre.setCurrentWidget(self._w.preview)

        self._w.editor.unless_unsaved(then)

    def _queue(self, plan: Callable[[], Plan], refused: Callable[[BaseException], object]) -> None:
        """A plan that the rig cannot play is refused now, and not at three in the morning."""
        runner, rig, folder = self._w.runner, self._w.runner.rig, self._w.browser.folder
        self._w.notices.clear("request")
        runner.release_if_empty()
        self._plans.call(
            lambda: compiled(plan(), rig),
            lambda checked: runner.submit(run_job(checked[0], folder, checked[1])),
            refused,
        )

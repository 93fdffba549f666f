"""What the operator asks for that takes more than one panel."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Protocol

from PyQt6.QtGui import QAction
from PyQt6.QtWidgets import QStatusBar, QWidget

from rigctl import examples
from rigctl.api.planning import Playable, playable
from rigctl.api.results import combine_in, is_run
from rigctl.api.snapshot import Shown, Snapshot
from rigctl.gui.asking import pick
from rigctl.gui.background import Worker, explain
from rigctl.gui.notices import Notices
from rigctl.gui.plans.document import text_of
from rigctl.gui.plans.editor import Editor
from rigctl.gui.plans.fine_scan import fine_scan
from rigctl.gui.plans.preview import Preview, problems_of
from rigctl.gui.results import exports
from rigctl.gui.results.browser import Browser
from rigctl.gui.results.follower import Follower
from rigctl.gui.results.spectra import SpectraPanel
from rigctl.gui.running.jobs import Job, resume_job, run_job
from rigctl.gui.running.rig_panel import RigChoice
from rigctl.gui.running.runner import Runner
from rigctl.gui.widgets import Act
from rigctl.kinds import parse_plan
from rigctl.model.plan import Plan
from rigctl.text import printable, span


class Panels(Protocol):
    """These are the parts of the window that commands act on."""

    editor: Editor
    preview: Preview
    spectra: SpectraPanel
    browser: Browser
    follower: Follower
    runner: Runner
    notices: Notices
    rigs: RigChoice
    status: QStatusBar
    acts: dict[str, QAction]

    def turn_to(self, task: str) -> None: ...


class Commands:
    def __init__(self, parent: QWidget, panels: Panels) -> None:
        self._parent, self._w = parent, panels
        self._plans, self._exports = Worker(parent), Worker(parent)
        self.awaited: Job | None = None  # the job whose results the operator has just asked for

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
        self._w.turn_to("results")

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
            w.turn_to("measure")
            editor.form.reveal(problems_of(error)[0].path)

        text, name, folder = editor.text, editor.name, editor.folder
        self._queue(lambda: [parse_plan(text, name, folder)], refused)

    def run_text(self, text: str) -> None:
        self._queue(lambda: [parse_plan(text, "design")], self._w.notices.complain)

    def run_plans(self, plans: Sequence[Plan]) -> None:
        self._queue(lambda: plans, self._w.notices.complain)

    def resume(self, run: Snapshot) -> None:
        left_s = run.ion_time_s * (1 / run.progress - 1) if run.progress else None
        self.awaited = job = resume_job(run.path, run.plan.title, 0, left_s)
        self._w.runner.carry_on(job)

    def extend(self, run: Snapshot) -> None:
        self._w.runner.release_if_empty()
        self._submit([resume_job(run.path, run.plan.title, 1, run.ion_time_s / run.passes)])

    def combine(self, paths: Sequence[Path]) -> None:
        def show(path: Path) -> None:
            self._w.browser.untick()
            self._w.status.showMessage(f"Combined {len(paths)} runs into {path.name}")
            self.show_run(path)

        self._w.notices.clear("request")
        work = partial(combine_in, self._w.browser.folder, paths)
        self._exports.call(work, show, self._w.notices.complain)

    def offer_fine_scan(self, low_hz: float, high_hz: float) -> None:
        """It takes a click as well, so that a slip of the mouse cannot turn the microwaves on."""
        w, rig = self._w, self._w.runner.rig
        if not (run := w.follower.snapshot):
            return

        def check(text: str) -> None:
            edit: dict[str, Act] = {"Edit plan": partial(self.draft, text, "fine-scan")}
            self._plans.call(
                lambda: playable(parse_plan(text, "fine scan"), rig),
                partial(offer, edit),
                lambda error: w.notices.post("band", "warning", explain(error), edit),
            )

        def offer(edit: dict[str, Act], scan: Playable) -> None:
            queue = {"Queue it": partial(self.run_plans, [scan.plan])}
            message = f"{scan.plan.title}: {span(scan.cost.ion_time_s)} of ion time."
            w.notices.post("band", "note", message, queue | edit)

        self._plans.call(partial(fine_scan, run.plan, low_hz, high_hz), check, w.notices.complain)

    def export(self, export: exports.Export) -> None:
        w = self._w
        paths, zooms = w.follower.paths, [plot.zoom for plot in w.spectra.plots]
        shown = Shown(w.follower.options, w.follower.extras, zooms)

        def write(target: Path) -> None:
            w.status.showMessage(f"Writing {target}…")
            work, done = partial(export.write, paths, shown, target), f"Wrote {target}"
            self._exports.call(work, lambda _: w.status.showMessage(done), w.notices.complain)

        start = paths[0].with_name(paths[0].stem + export.ending)
        pick(self._parent, f"Export {export.name}", start, write, export.kinds, "save")

    def _edit(self, load: Callable[[], object]) -> None:
        def then() -> None:
            load()
            self._w.turn_to("measure")

        self._w.editor.unless_unsaved(then)

    def _queue(
        self, plans: Callable[[], Sequence[Plan]], refused: Callable[[BaseException], object]
    ) -> None:
        """A plan that the rig cannot play is refused now, and not at three in the morning."""
        w, rig, folder = self._w, self._w.runner.rig, self._w.browser.folder

        def work() -> tuple[list[Job], bool]:
            every = plans()
            checked = {id(plan): playable(plan, rig) for plan in {id(p): p for p in every}.values()}
            jobs = {key: run_job(found, folder) for key, found in checked.items()}
            uncalibrated = any(found.uncalibrated for found in checked.values())
            return [replace(jobs[id(plan)]) for plan in every], uncalibrated

        def anyway(jobs: list[Job]) -> None:
            w.runner.release_if_empty()
            self._submit(jobs)

        def offer(checked: tuple[list[Job], bool]) -> None:
            jobs, uncalibrated = checked
            if not uncalibrated:
                self._submit(jobs)
                return
            time = span(sum(job.rig_time_s or 0 for job in jobs))
            message = (
                f"The frequency or the pi time has never been calibrated, so {time} may be wasted."
            )
            answers: dict[str, Act] = {
                "Calibrate first": w.acts["calibrate"].trigger,
                "Run anyway": partial(anyway, jobs),
            }
            w.notices.post("uncalibrated", "warning", message, answers)

        for topic in ("request", "uncalibrated"):
            w.notices.clear(topic)
        w.runner.release_if_empty()
        self._plans.call(work, offer, refused)

    def _submit(self, jobs: Sequence[Job]) -> None:
        runner = self._w.runner
        if not runner.queue and not (runner.job and runner.job.saved):
            self.awaited = jobs[0]
        else:
            self._w.status.showMessage(f"Queued, on the Measure page: {printable(jobs[0].title)}")
        for job in jobs:
            runner.submit(job)

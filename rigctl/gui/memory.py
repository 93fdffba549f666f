"""What the window takes up again when it next opens, however it ended."""

from contextlib import suppress
from functools import partial
from pathlib import Path

from PyQt6.QtCore import QSettings

from rigctl import examples
from rigctl.api.results import title_and_state
from rigctl.api.snapshot import RESUMABLE
from rigctl.errors import InputError
from rigctl.gui.background import Worker, once
from rigctl.gui.commands import Commands, Panels
from rigctl.gui.qt import Child
from rigctl.gui.running.jobs import restored, resume_job
from rigctl.gui.widgets import Act
from rigctl.text import printable

_DRAFT_MS = 1000


class Memory(Child):
    """It keeps the rig, the plan with any unsaved edits, the queue and the last run."""

    def __init__(self, settings: QSettings, panels: Panels, commands: Commands) -> None:
        super().__init__(panels.notices)
        self._settings, self._w, self._commands = settings, panels, commands
        self._worker, self._drafting = Worker(self), once(self, _DRAFT_MS, self._keep_plan)
        self._queue: list[str] = []

    def take_up(self, rig: str | None) -> None:
        """Without a rig, it opens on the last, so that the lamps show what that one is doing."""
        w, last = self._w, self._settings.value("rig", "sim", str)
        if not w.rigs.choose(rig or last):
            w.rigs.choose("sim")
            message = f"The last rig, {last}, did not load, so the lamps say nothing of it."
            w.notices.post("rig", "warning", message)
        self._take_up_plan()
        self._take_up_queue()
        if len(run := self._settings.value("run", [], list)) == 2:
            work = partial(_state_of, Path(run[0]))
            self._worker.call(work, partial(self._offer_run, *run), w.notices.complain)
        w.editor.changed.connect(self._drafting.start)
        w.runner.changed.connect(self._keep_queue)
        w.runner.began.connect(lambda path: self._store("run", [str(path), w.rigs.chosen]))

    def close(self, keep_edits: bool) -> None:
        self._drafting.stop()
        self._keep_plan(keep_edits)

    def _store(self, key: str, value: object) -> None:
        self._settings.setValue(key, value)
        self._settings.sync()  # now, since a kill gives no warning

    def _keep_plan(self, keep_edits: bool = True) -> None:
        editor = self._w.editor
        if editor.path or editor.name in examples.paths():
            self._settings.setValue("plan", str(editor.path or editor.name))
        if editor.modified and keep_edits:
            self._settings.setValue("draft", [editor.text, editor.name, str(editor.folder)])
        elif "draft" not in self._w.notices.texts:
            self._settings.remove("draft")

    def _take_up_plan(self) -> None:
        plan = self._settings.value("plan", "", str)
        if Path(plan).is_absolute() and Path(plan).is_file():
            self._commands.open(Path(plan))
        else:
            self._commands.example(plan if plan in examples.paths() else "two-axis")
        if len(draft := self._settings.value("draft", [], list)) == 3:
            text, name, folder = draft
            answers: dict[str, Act] = {
                "Restore": partial(self._commands.draft, text, name, Path(folder)),
                "Discard": partial(self._settings.remove, "draft"),
            }
            message = f"The plan {name} had unsaved edits when rigctl last ended."
            self._w.notices.post("draft", "note", message, answers)

    def _keep_queue(self) -> None:
        if (queue := [job.saved for job in self._w.runner.queue if job.saved]) != self._queue:
            self._queue = queue
            self._store("queue", queue)

    def _take_up_queue(self) -> None:
        """It is held, since nothing may switch the microwaves on but a click."""
        self._queue, runner = self._settings.value("queue", [], list), self._w.runner
        for saved in self._queue:
            with suppress(ValueError, LookupError, TypeError):
                runner.submit(restored(saved))

    def _offer_run(self, path: str, rig: str, found: tuple[str, str]) -> None:
        w, (title, state) = self._w, found
        if state not in RESUMABLE or w.runner.turn:
            return

        def on_its_rig(act: Act) -> None:
            if w.rigs.chosen == rig or w.rigs.choose(rig):
                act()

        resume = partial(w.runner.carry_on, resume_job(Path(path), title))
        answers: dict[str, Act] = {"Resume run": partial(on_its_rig, resume)}
        message = f"The last run, {printable(title)} on {Path(rig).name}, is not finished."
        if elsewhere := state == "interrupted" and w.rigs.chosen != rig:
            message += " It was cut off, so that rig's outputs may still be on."
            answers["Switch them off"] = partial(on_its_rig, w.runner.outputs_off)
        w.notices.post("last run", "fault" if elsewhere else "note", message, answers)


def _state_of(path: Path) -> tuple[str, str]:
    try:
        return title_and_state(path)
    except InputError:
        return path.name, "gone"

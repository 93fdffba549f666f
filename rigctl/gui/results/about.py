"""A run's note, its rig and its calibrations."""

from contextlib import suppress
from functools import partial
from pathlib import Path

from PyQt6.QtWidgets import QPlainTextEdit, QWidget

from rigctl.api import results
from rigctl.errors import InputError
from rigctl.gui.background import Worker, explain, once
from rigctl.gui.layouts import column
from rigctl.gui.results.follower import Follower
from rigctl.gui.widgets import error_label

_TYPING_MS = 500


class About(QWidget):
    """The note is stored as it is typed."""

    def __init__(self, follower: Follower) -> None:
        super().__init__()
        self._follower, self._worker = follower, Worker(self)
        self._path: Path | None = None  # of the run whose note is shown
        self._unsaved: dict[Path, str] = {}
        self._pause = once(self, _TYPING_MS, self._save)
        self.note, self.facts, self.error = QPlainTextEdit(), QPlainTextEdit(), error_label()
        self.note.setPlaceholderText("A note on this run. The search finds it.")
        self.note.setAccessibleName("Note")
        self.note.setFixedHeight(3 * self.fontMetrics().lineSpacing() + 12)
        self.facts.setReadOnly(True)
        self.facts.setMinimumHeight(30)
        for text in (self.note, self.facts):
            text.setTabChangesFocus(True)
        self.setLayout(column(self.note, self.error, self.facts))
        self.note.textChanged.connect(self._typed)
        follower.updated.connect(self._show)
        follower.retargeted.connect(self._show)
        self._show()

    def save_now(self) -> None:
        """Call it once the workers have closed."""
        for path, text in self._unsaved.items():
            with suppress(InputError):
                results.note(path, text)

    def _show(self) -> None:
        run = self._follower.snapshot
        path, note = (run.path, self._unsaved.get(run.path, run.note)) if run else (None, "")
        if (path != self._path or not self.note.hasFocus()) and note != self.note.toPlainText():
            self._path = None  # so that this does not count as typing
            self.note.setPlainText(note)
        self._path = path
        self.note.setEnabled(bool(run))
        if (facts := run.about if run else "") != self.facts.toPlainText():
            self.facts.setPlainText(facts)

    def _typed(self) -> None:
        if self._path:
            self._unsaved[self._path] = self.note.toPlainText()
            self._pause.start()

    def _save(self) -> None:
        for path, text in self._unsaved.items():
            work = partial(results.note, path, text)
            self._worker.call(work, partial(self._saved, path, text), self._fail)

    def _saved(self, path: Path, text: str, _: str) -> None:
        if self._unsaved.get(path) == text:
            del self._unsaved[path]
        self.error.hide()

    def _fail(self, error: BaseException) -> None:
        self.error.setText(f"The note is NOT stored. {explain(error)}")
        self.error.show()

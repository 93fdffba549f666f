"""A few keys as a small form, which is checked against the rig as it is typed."""

import copy
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from PyQt6.QtGui import QShowEvent
from PyQt6.QtWidgets import QGridLayout, QLabel, QLineEdit, QWidget

from rigctl.errors import KeyPath
from rigctl.gui.background import Worker, once
from rigctl.gui.layouts import column
from rigctl.gui.plans import spelling
from rigctl.gui.plans.fields import add_row, describe, field_for, show_error
from rigctl.gui.plans.preview import problems_of
from rigctl.gui.qt import Signal
from rigctl.gui.running.runner import Runner
from rigctl.gui.widgets import error_label, label, say
from rigctl.model.rig import Rig
from rigctl.schema.keys import key_at

Judge = Callable[[Mapping[str, Any], Rig], tuple[Any, str]]
"""Makes something of a document, and says what it costs. It is called in a worker."""
_TYPING_MS = 250


class QuickForm(QWidget):
    entered = Signal()  # Return was pressed in a field

    def __init__(
        self,
        runner: Runner,
        cls: type,
        document: dict[str, Any],
        paths: Sequence[KeyPath],
        judge: Judge,
    ) -> None:
        """It edits the keys of `document` at `paths`, which `cls` declares."""
        super().__init__()
        self._runner, self._document, self._judge = runner, document, judge
        self._worker, self._pause = Worker(self), once(self, _TYPING_MS, self._check)
        self.fields: dict[KeyPath, QWidget] = {}
        self.errors: dict[KeyPath, QLabel] = {}
        self.verdict, grid = label(look="muted", wrap=True), QGridLayout()
        grid.setVerticalSpacing(3)
        grid.setColumnStretch(1, 1)
        for path in paths:
            key, value = key_at(cls, path), self._table_of(path).get(key_at(cls, path).name)
            self.fields[path] = field = field_for(key, value, partial(self._edit, path))
            self.errors[path] = error_label()
            describe(field, path, spelling.help_for(key))
            add_row(grid, field, self.errors[path])
            if isinstance(field, QLineEdit):
                field.returnPressed.connect(self.entered)
        self.setLayout(column(grid, self.verdict))

    def submit(self, then: Callable[[Any], object]) -> None:
        """Go on if the keys are sound, unless Stop or Outputs off is pressed meanwhile."""
        halts = self._runner.halts
        self._check(lambda made: then(made) if self._runner.halts == halts else None)

    def showEvent(self, event: QShowEvent | None) -> None:
        self._pause.start()

    def _table_of(self, path: KeyPath) -> dict[Any, Any]:
        table: dict[Any, Any] = self._document
        for step in path[:-1]:
            table = table.setdefault(step, {})
        return table

    def _edit(self, path: KeyPath, value: Any) -> None:
        self._table_of(path)[path[-1]] = value
        if value is None:
            del self._table_of(path)[path[-1]]
        self._pause.start()

    def _check(self, then: Callable[[Any], object] = lambda made: None) -> None:
        def accept(outcome: tuple[Any, str]) -> None:
            self._show({}, outcome[1], "muted")
            then(outcome[0])

        self._pause.stop()
        work = partial(self._judge, copy.deepcopy(self._document), self._runner.rig)
        self._worker.call(work, accept, self._refuse)

    def _refuse(self, error: BaseException) -> None:
        beside, rest = {}, []
        for problem in problems_of(error):
            if holders := [path for path in self.fields if problem.path[: len(path)] == path]:
                beside[holders[0]] = problem.message[:1].upper() + problem.message[1:]
            else:
                rest.append(problem.message)
        self._show(beside, "\n".join(rest[:2]), "bad")

    def _show(self, errors: Mapping[KeyPath, str], verdict: str, look: str) -> None:
        for path, field in self.fields.items():
            show_error(field, self.errors[path], errors.get(path, ""))
        say(self.verdict, verdict, look)
        self.verdict.setVisible(bool(verdict))

"""The plan that is being edited. Its TOML text is the one truth, and the form is a view of it."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QFontDatabase, QTextCursor, QTextDocument
from PyQt6.QtWidgets import QPlainTextEdit, QTabWidget, QWidget
from tomlkit.exceptions import TOMLKitError

from rigctl.api.planning import save_plan
from rigctl.errors import InputError, KeyPath, Problem
from rigctl.gui.asking import ask, pick
from rigctl.gui.layouts import column
from rigctl.gui.notices import Notices
from rigctl.gui.plans import document
from rigctl.gui.plans.form import Form
from rigctl.gui.qt import Signal
from rigctl.gui.widgets import Act, OneLine, label, say
from rigctl.schema.keys import Key
from rigctl.text_files import MOST_TOML_BYTES, parse_toml, read_text

PLANS = "Plans (*.toml)"
_FIRST_HELP = "Type each quantity with its unit, as in 2.5 ms. Help for a field appears here."


class Editor(QWidget):
    changed = Signal()  # the text, its folder, or whether it is saved

    def __init__(self, notices: Notices) -> None:
        super().__init__()
        self._notices = notices
        self.path: Path | None = None
        self.name, self.folder = "plan", Path.cwd()
        self._saved: str | None = ""
        self._typing: tuple[KeyPath, str] | None = None  # a field, and the text before its edit
        self._form_text: str | None = None  # what the form shows

        self.form, self.source = Form(), QPlainTextEdit()
        self.source.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
        self.source.setLineWrapMode(QPlainTextEdit.LineWrapMode.NoWrap)
        self.source.setTabChangesFocus(True)
        self.tabs = QTabWidget()
        self.tabs.addTab(self.form, "Form")
        self.tabs.addTab(self.source, "TOML")
        self.help, self.verdict = label(_FIRST_HELP, "muted", wrap=True), OneLine()
        self.help.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.help.setFixedHeight(3 * self.fontMetrics().lineSpacing() + 2)
        self.setLayout(column(self.tabs, self.help, self.verdict))
        self.setMinimumWidth(self.fontMetrics().averageCharWidth() * 60)

        self.source.textChanged.connect(self._text_changed)
        self.tabs.currentChanged.connect(self._update_form)
        self.form.edited.connect(self._edit)
        self.form.restructured.connect(self._restructure)
        self.form.kind_chosen.connect(self._change_kind)
        self.form.folded.connect(self._build_form)
        self.form.explained.connect(self.help.setText)

    @property
    def text(self) -> str:
        return self._document().toRawText().replace("\u2029", "\n")

    @property
    def modified(self) -> bool:
        return self.text != self._saved

    def load(self, text: str, name: str, folder: Path, saved: bool = True) -> None:
        """`saved` is whether the text can be had again from elsewhere."""
        self.path, self.name, self.folder, self._typing = None, name, folder, None
        self.source.setPlainText(text)
        self._saved = self.text if saved else None
        self._update_form()
        self.changed.emit()

    def open(self, path: Path) -> None:
        try:
            self.load(read_text(path, MOST_TOML_BYTES), path.name, path.absolute().parent)
        except InputError as error:
            self._notices.complain(error)
        else:
            self.path = path.absolute()

    def unless_unsaved(self, then: Act) -> None:
        if self.modified:
            answers = {"Save": lambda: self.save(then), "Discard": then}
            ask(self, f"The plan {self.name} has edits that are not saved.", answers)
        else:
            then()

    def save(self, then: Act = lambda: None) -> None:
        if self.path:
            self._write(self.path, then)
        else:
            self.save_as(then)

    def save_as(self, then: Act = lambda: None) -> None:
        start = self.path or self.folder / f"{self.name.removesuffix('.toml')}.toml"
        pick(self, "Save the plan", start, lambda path: self._write(path, then), PLANS, "save")

    def judge(self, verdict: str, problems: Sequence[Problem] = ()) -> None:
        say(self.verdict, verdict, "bad" if problems else "heading")
        self.form.show_problems(problems)

    def _document(self) -> QTextDocument:
        text = self.source.document()
        assert text is not None
        return text

    def _write(self, path: Path, then: Act) -> None:
        try:
            text = document.moved(self.text, self.folder, path.parent)
        except InputError:  # a draft that is not yet TOML can still be saved
            text = self.text
        try:
            save_plan(text, path.resolve())
        except InputError as error:
            self._notices.complain(error)
            return
        self.path, self.name, self.folder = path.absolute(), path.name, path.absolute().parent
        self._saved = text
        if text != self.text:
            self._replace(text)
        self.changed.emit()
        then()

    def _replace(self, text: str, join: bool = False) -> None:
        """Replace the text in one step that can be undone."""
        cursor = QTextCursor(self._document())
        (cursor.joinPreviousEditBlock if join else cursor.beginEditBlock)()
        cursor.select(QTextCursor.SelectionType.Document)
        cursor.insertText(text)
        cursor.endEditBlock()

    def _edit(self, path: KeyPath, value: Any) -> None:
        # Each keystroke starts again from the text as it was, so that a key that is cleared and
        # typed anew keeps its place and its comment.
        join = self._typing is not None and self._typing[0] == path
        before = self._typing[1] if self._typing and join else self.text
        if (text := self._tried(lambda: document.with_value(before, path, value))) is not None:
            self._form_text = text
            self._replace(text, join)
            self._typing = (path, before)

    def _restructure(self, path: KeyPath, value: Any) -> None:
        if text := self._tried(lambda: document.with_value(self.text, path, value)):
            self._replace(text)

    def _change_kind(self, path: KeyPath, key: Key, kind: str) -> None:
        if text := self._tried(lambda: document.with_kind(self.text, path, key, kind)):
            self._replace(text)

    def _tried(self, edit: Callable[[], str]) -> str | None:
        try:
            parse_toml(text := edit(), self.name)
        except (ValueError, TypeError, LookupError, AttributeError, TOMLKitError):
            message = "The form cannot change that part as it is written. Use the TOML tab."
            self._notices.post("request", "warning", message)
            self._build_form()
            return None
        return text

    def _text_changed(self) -> None:
        self._typing = None
        self._update_form()
        self.changed.emit()

    def _update_form(self) -> None:
        if self.tabs.currentWidget() is self.form and self.text != self._form_text:
            self._build_form()

    def _build_form(self) -> None:
        self._form_text = self.text
        try:
            data = parse_toml(self.text, self.name)
        except InputError:
            data = None
        self.form.show_plan(data)

"""The field for one declared key, with its label, its help and its error."""

from collections.abc import Callable
from typing import Any

from PyQt6.QtWidgets import QCheckBox, QGridLayout, QLabel, QLineEdit, QWidget

from rigctl.errors import KeyPath, key_name
from rigctl.gui import words
from rigctl.gui.plans import spelling
from rigctl.gui.widgets import DropDown, label, literal, set_look
from rigctl.schema.keys import Key


def field_for(key: Key, value: Any, edited: Callable[[Any], object]) -> QWidget:
    """`edited` gets the value as TOML would hold it, or None if the key is to be left out."""
    given = key.default if value is None else value
    if key.type is bool:
        box = QCheckBox()
        box.setChecked(given is True)
        box.toggled.connect(edited)
        return box
    if key.choices and not key.many:
        unset = [""] if key.default is None else []
        names = [*unset, *key.choices]
        choice = choice_of(names, spelling.shown(given), lambda name: name or "default")
        choice.currentIndexChanged.connect(lambda: edited(choice.currentData() or None))
        return choice
    line = QLineEdit(spelling.shown(value))
    line.setPlaceholderText(spelling.hint(key))
    line.setCursorPosition(0)
    line.textEdited.connect(lambda text: edited(spelling.typed(text, key)))
    return line


def choice_of(items: list[str], given: str, word: Callable[[str], str]) -> DropDown:
    """A value that is none of the items shows as no choice, beside its error."""
    choice = DropDown(items, word)
    choice.setCurrentIndex(items.index(given) if given in items else -1)
    return choice


def describe(field: QWidget, path: KeyPath, help_: str) -> None:
    field.setAccessibleName(words.key(path))
    field.setAccessibleDescription(f"{key_name(path)}: {help_}")
    field.setToolTip(literal(field.accessibleDescription()))


def add_row(grid: QGridLayout, field: QWidget, error: QLabel) -> None:
    """A long list or range has a line of its own, so that all of it shows."""
    name, line = label(field.accessibleName()), grid.rowCount()
    name.setToolTip(field.toolTip())
    grid.addWidget(name, line, 0)
    if isinstance(field, QLineEdit) and len(field.text()) > 24:
        grid.addWidget(field, line := line + 1, 0, 1, 2)
    else:
        grid.addWidget(field, line, 1)
    grid.addWidget(error, line + 1, 0, 1, 2)


def show_error(field: QWidget | None, error: QLabel, text: str) -> None:
    error.setText(text)
    error.setVisible(bool(text))
    if isinstance(field, QLineEdit):
        set_look(field, "bad" if text else "")

"""The plan as a form. It is built from the declared keys, and knows none of them by name."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from PyQt6.QtCore import QEvent, QObject, Qt
from PyQt6.QtWidgets import (
    QBoxLayout,
    QCheckBox,
    QFrame,
    QGridLayout,
    QLabel,
    QLineEdit,
    QScrollArea,
    QWidget,
)

from rigctl.errors import KeyPath, Problem
from rigctl.gui.plans import spelling
from rigctl.gui.qt import Signal
from rigctl.gui.widgets import Choice, button, column, holding, label, literal, row, set_look
from rigctl.inputs.keys import FAMILIES, Key, keys_of
from rigctl.kinds import Plan

_UNFOLDED = 4  # of a list's tables, at first; a folded one costs nothing to build
_NAME_CHARACTERS = 21


class Form(QScrollArea):
    edited = Signal(tuple, object)  # a key's path, and its value or None
    restructured = Signal(tuple, object)  # likewise, for a whole table
    kind_chosen = Signal(tuple, Key, str)
    folded = Signal()
    explained = Signal(str)  # the help for the field that has the focus

    def __init__(self) -> None:
        super().__init__()
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.fields: dict[KeyPath, QWidget] = {}
        self.errors: dict[KeyPath, QLabel] = {}
        self._turned: set[KeyPath] = set()  # folded or unfolded by hand
        self._problems: Sequence[Problem] = ()
        self._page = column(None)
        self._content: QWidget | None = None
        self.setWidget(holding(self._page))

    def show_plan(self, data: Mapping[str, Any] | None) -> None:
        """`data` is None if the text is not TOML."""
        self.fields, self.errors = {}, {}
        layout = column(self._error_label(()))
        layout.setContentsMargins(0, 4, 4, 0)
        if data is None:
            layout.addWidget(label("Mend it in the TOML tab, and the form returns.", "muted", True))
        else:
            self._keys(layout, keys_of(Plan), data, ())
        if self._content:  # it may hold the very button that was clicked
            self._content.hide()
            self._content.deleteLater()
        self._content = holding(layout)
        self._page.insertWidget(0, self._content)
        self._content.show()
        self.show_problems(self._problems)

    def show_problems(self, problems: Sequence[Problem]) -> None:
        """Show each problem at its field, or else at the nearest table that holds it."""
        self._problems = problems
        texts: dict[KeyPath, list[str]] = {}
        for problem in problems:
            place = self._nearest(problem.path)
            within = Problem(problem.path[len(place) :], problem.message)
            texts.setdefault(place, []).append(str(within))
        for path, error in self.errors.items():
            error.setText("\n".join(texts.get(path, [])[:3]))
            error.setVisible(path in texts)
            if isinstance(field := self.fields.get(path), QLineEdit):
                set_look(field, "bad" if path in texts else "")

    def reveal(self, path: KeyPath) -> None:
        self.ensureWidgetVisible(self.errors[self._nearest(path)], 0, 80)

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        if event and event.type() == QEvent.Type.FocusIn and isinstance(watched, QWidget):
            self.explained.emit(watched.accessibleDescription())
        return super().eventFilter(watched, event)

    def _nearest(self, path: KeyPath) -> KeyPath:
        return next(path[:n] for n in range(len(path), -1, -1) if path[:n] in self.errors)

    def _error_label(self, path: KeyPath) -> QLabel:
        self.errors[path] = error = label(look="bad", wrap=True)
        error.hide()
        return error

    def _keys(
        self, layout: QBoxLayout, keys: Sequence[Key], data: Mapping[str, Any], path: KeyPath
    ) -> None:
        grid = QGridLayout()
        grid.setVerticalSpacing(3)
        grid.setColumnStretch(1, 1)
        if path:
            grid.setColumnMinimumWidth(0, self.fontMetrics().averageCharWidth() * _NAME_CHARACTERS)
        layout.addLayout(grid)
        for key in keys:
            own, value = (*path, key.name), data.get(key.name)
            if key.nested and key.many:
                self._list(layout, key, value if isinstance(value, list) else [], own)
            elif key.nested:
                self._section(layout, key, value, own)
            else:
                name = label(f"{key.name} ({key.unit})" if key.unit else key.name)
                self.fields[own] = field = self._field(key, value, own)
                self._explain(field, key.name, spelling.help_for(key))
                name.setToolTip(field.toolTip())
                line = grid.rowCount()
                grid.addWidget(name, line, 0)
                grid.addWidget(field, line, 1)
                grid.addWidget(self._error_label(own), line + 1, 0, 1, 2)

    def _explain(self, field: QWidget, name: str, help_: str) -> None:
        field.setAccessibleName(name)
        field.setAccessibleDescription(f"{name}: {help_}")
        field.setToolTip(literal(help_))
        field.installEventFilter(self)

    def _field(self, key: Key, value: Any, path: KeyPath) -> QWidget:
        edited = partial(self.edited.emit, path)
        given = key.default if value is None else value
        if key.type is bool:
            box = QCheckBox()
            box.setChecked(given is True)
            box.toggled.connect(edited)
            return box
        if key.choices and not key.many:
            unset = [""] if key.default is None else []
            choice = _choice([*unset, *key.choices], spelling.shown(given))
            choice.currentTextChanged.connect(lambda text: edited(text or None))
            return choice
        line = QLineEdit(spelling.shown(value))
        line.setPlaceholderText(spelling.hint(key))
        line.setCursorPosition(0)
        line.textEdited.connect(lambda text: edited(spelling.typed(text, key)))
        return line

    def _section(self, layout: QBoxLayout, key: Key, value: Any, path: KeyPath) -> None:
        keys = keys_of(key.type, key.noise)
        optional = key.default is None and not key.required
        if optional and value is None:
            self._adder(layout, key, path, {})
        elif all(own.nested for own in keys):  # it only groups other tables
            layout.addWidget(self._error_label(path))
            self._keys(layout, keys, value if isinstance(value, Mapping) else {}, path)
        else:
            self._card(layout, key, value, path, key.required or value is not None, optional)

    def _list(self, layout: QBoxLayout, key: Key, items: list[Any], path: KeyPath) -> None:
        for index, item in enumerate(items):
            self._card(layout, key, item, (*path, index), index < _UNFOLDED, True)
        # A new table starts as a copy of the last, which is most often nearly what is wanted.
        tag, kinds = FAMILIES[key.type]
        fresh = items[-1] if items else {tag: next(iter(kinds))}
        self._adder(layout, key, (*path, len(items)), fresh)
        layout.addWidget(self._error_label(path))

    def _adder(self, layout: QBoxLayout, key: Key, path: KeyPath, fresh: Any) -> None:
        name = " ".join(step for step in path if isinstance(step, str))
        add = partial(self.restructured.emit, path, fresh)
        self.fields[path] = adder = button(f"+ {name}", add, look="flat")
        self._explain(adder, f"Add {name}", spelling.help_for(key))
        layout.addLayout(row(adder, None))

    def _card(
        self, layout: QBoxLayout, key: Key, value: Any, path: KeyPath, open_: bool, removable: bool
    ) -> None:
        data = value if isinstance(value, Mapping) else {}
        open_ ^= path in self._turned
        title = " ".join(str(step + 1) if isinstance(step, int) else step for step in path)
        fold = partial(self._fold, path)
        head = row(button(f"{'▾' if open_ else '▸'} {title.capitalize()}", fold, look="fold"), None)
        cls: type | None = key.type
        if key.type in FAMILIES:
            tag, kinds = FAMILIES[key.type]
            cls = kinds.get(kind := spelling.shown(data.get(tag)))
            self.fields[*path, tag] = choice = _choice(list(kinds), kind)
            self._explain(choice, tag, " ".join((cls.__doc__ or "" if cls else "").split()))
            choice.currentTextChanged.connect(partial(self.kind_chosen.emit, path, key))
            head.addWidget(choice)
        if removable:
            remove = partial(self.restructured.emit, path, None)
            self.fields[path] = button("✕", remove, f"Remove {title}", "flat")
            head.addWidget(self.fields[path])
        body = column(head, self._error_label(path), margin=6)
        body.setSpacing(2)
        if open_ and cls:
            self._keys(body, keys_of(cls, key.noise), data, path)
        card = QFrame()
        card.setProperty("look", "card")
        card.setLayout(body)
        layout.addWidget(card)

    def _fold(self, path: KeyPath) -> None:
        self._turned ^= {path}
        self.folded.emit()


def _choice(items: list[str], given: str) -> Choice:
    """A value that is none of the items shows as no choice, beside its error."""
    choice = Choice(items)
    choice.setCurrentIndex(items.index(given) if given in items else -1)
    return choice

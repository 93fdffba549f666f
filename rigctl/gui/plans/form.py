"""The plan as a form. It is built from the declared keys, so a new one needs no work here."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from PyQt6.QtCore import QEvent, QObject, Qt
from PyQt6.QtWidgets import QBoxLayout, QFrame, QGridLayout, QLabel, QScrollArea, QWidget

from rigctl.errors import KeyPath, Problem, key_name
from rigctl.gui import words
from rigctl.gui.layouts import column, framed, holding, row
from rigctl.gui.plans import spelling
from rigctl.gui.plans.fields import add_row, choice_of, describe, field_for, show_error
from rigctl.gui.qt import Signal
from rigctl.gui.widgets import button, error_label, has_focus, label
from rigctl.kinds import Plan
from rigctl.schema.keys import FAMILIES, Key, keys_of

_UNFOLDED = 4  # of a list's tables, at first; a folded one costs nothing to build
_NAME_CHARACTERS = 27
_MORE = "more"  # stands in a path for the rare keys of its table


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
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.fields: dict[KeyPath, QWidget] = {}
        self.errors: dict[KeyPath, QLabel] = {}
        self.folds: dict[KeyPath, QWidget] = {}
        self._turned: set[KeyPath] = set()  # folded or unfolded by hand
        self._problems: Sequence[Problem] = ()
        self._page = column(None)
        self._content: QWidget | None = None
        self.setWidget(holding(self._page))

    def show_plan(self, data: Mapping[str, Any] | None) -> None:
        """`data` is None if the text is not TOML."""
        self.fields, self.errors, self.folds = {}, {}, {}
        layout = column(self._error_label(()))
        layout.setContentsMargins(0, 4, 4, 0)
        if data is None:
            layout.addWidget(label("Mend it in the TOML tab, and the form returns.", "muted", True))
        else:
            self._keys(layout, keys_of(Plan), data, ())
        if self._content:  # it may hold the very button that was clicked
            if has_focus(self._content):
                self.setFocus()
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
            show_error(self.fields.get(path), error, "\n".join(texts.get(path, [])[:3]))

    def reveal(self, path: KeyPath) -> None:
        self.ensureWidgetVisible(self.errors[self._nearest(path)], 0, 80)

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        if event and event.type() == QEvent.Type.FocusIn and isinstance(watched, QWidget):
            self.explained.emit(watched.accessibleDescription())
        return super().eventFilter(watched, event)

    def _nearest(self, path: KeyPath) -> KeyPath:
        return next(path[:n] for n in range(len(path), -1, -1) if path[:n] in self.errors)

    def _error_label(self, path: KeyPath) -> QLabel:
        self.errors[path] = error_label()
        return self.errors[path]

    def _keys(
        self, layout: QBoxLayout, keys: Sequence[Key], data: Mapping[str, Any], path: KeyPath
    ) -> None:
        grid = QGridLayout()
        grid.setVerticalSpacing(3)
        grid.setColumnStretch(1, 1)
        if path:
            grid.setColumnMinimumWidth(0, self.fontMetrics().averageCharWidth() * _NAME_CHARACTERS)
        layout.addLayout(grid)
        rare = [key for key in keys if _is_rare(key, data, path)]
        more = (*path, _MORE)
        for key in (key for key in keys if key not in rare or more in self._turned):
            key_path, value = (*path, key.name), data.get(key.name)
            if key.nested and key.many:
                self._list(layout, key, value if isinstance(value, list) else [], key_path)
            elif key.nested:
                self._section(layout, key, value, key_path)
            else:
                self.fields[key_path] = field_for(key, value, partial(self.edited.emit, key_path))
                self._explain(self.fields[key_path], key_path, spelling.help_for(key))
                add_row(grid, self.fields[key_path], self._error_label(key_path))
        if rare:
            what = "settings" if path else "kinds of run, and the analysis"
            text = f"▾ Fewer {what}" if more in self._turned else f"▸ More {what}"
            self.folds[more] = button(text, partial(self._fold, more), look="flat")
            layout.addLayout(row(self.folds[more], None))

    def _explain(self, field: QWidget, path: KeyPath, help_: str) -> None:
        describe(field, path, help_)
        field.installEventFilter(self)

    def _section(self, layout: QBoxLayout, key: Key, value: Any, path: KeyPath) -> None:
        keys = keys_of(key.type, key.noise)
        optional = key.default is None and not key.required
        if optional and value is None:
            self._adder(layout, key, path, {})
        elif all(inner.nested for inner in keys):  # it only groups other tables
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
        named = tuple(step for step in path if isinstance(step, str))
        add = partial(self.restructured.emit, path, fresh)
        self.fields[path] = adder = button(f"+ {words.key(named)}", add, look="flat")
        self._explain(adder, named, spelling.help_for(key))
        layout.addLayout(row(adder, None))

    def _card(
        self, layout: QBoxLayout, key: Key, value: Any, path: KeyPath, open_: bool, removable: bool
    ) -> None:
        data = value if isinstance(value, Mapping) else {}
        open_ ^= path in self._turned
        title, fold = words.key(path), partial(self._fold, path)
        self.folds[path] = button(f"{'▾' if open_ else '▸'} {title}", fold, key_name(path), "fold")
        head = row(self.folds[path], None)
        cls: type | None = key.type
        if key.type in FAMILIES:
            tag, kinds = FAMILIES[key.type]
            cls = kinds.get(kind := spelling.shown(data.get(tag)))
            self.fields[*path, tag] = choice = choice_of(list(kinds), kind, words.choice)
            description = cls.__doc__ or "" if cls else ""
            self._explain(choice, (*path, tag), " ".join(description.split()))
            choice.currentIndexChanged.connect(
                lambda: self.kind_chosen.emit(path, key, choice.currentData())
            )
            head.addWidget(choice)
        if removable:
            remove = partial(self.restructured.emit, path, None)
            self.fields[path] = button("✕", remove, f"Remove {title}", "flat")
            head.addWidget(self.fields[path])
        body = column(head, self._error_label(path), margin=6)
        body.setSpacing(2)
        if open_ and cls:
            self._keys(body, keys_of(cls, key.noise), data, path)
        layout.addWidget(framed(body))

    def _fold(self, path: KeyPath) -> None:
        self._turned ^= {path}
        self.folded.emit()
        self.folds[path].setFocus()  # the form was built anew, with another button


def _is_rare(key: Key, data: Mapping[str, Any], path: KeyPath) -> bool:
    rare = words.RARE | words.RARE_IN_A_STAGE if path[:1] == ("stage",) else words.RARE
    return key.name in rare and not key.required and key.name not in data

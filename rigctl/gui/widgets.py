"""Small widgets, in which text is never taken for markup."""

import html
from collections.abc import Callable, Iterable, Sequence

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QPainter, QPaintEvent, QWheelEvent
from PyQt6.QtWidgets import (
    QComboBox,
    QLabel,
    QPushButton,
    QSizePolicy,
    QTreeWidget,
    QTreeWidgetItem,
    QWidget,
)

from rigctl.text import printable

Act = Callable[[], object]


def literal(text: str) -> str:
    """Return markup that shows `text` as it is, for tooltips, which have no plain mode."""
    return f"<qt>{html.escape(text).replace(chr(10), '<br>')}</qt>"


def set_look(widget: QWidget, look: str) -> None:
    """Choose one of the theme's looks."""
    if (widget.property("look") or "") != look:
        widget.setProperty("look", look)
        if style := widget.style():
            style.unpolish(widget)
            style.polish(widget)


def label(text: str = "", look: str = "", wrap: bool = False) -> QLabel:
    widget = QLabel()
    widget.setTextFormat(Qt.TextFormat.PlainText)
    widget.setText(text)
    widget.setProperty("look", look)
    if wrap:  # and a word that is too long, such as a path, must not widen the window
        widget.setWordWrap(True)
        widget.setMinimumWidth(40)
    return widget


def error_label() -> QLabel:
    """It is hidden until there is an error to show."""
    widget = label(look="bad", wrap=True)
    widget.hide()
    return widget


def say(widget: QLabel, text: str, look: str = "") -> None:
    widget.setText(text)
    set_look(widget, look)


class OneLine(QLabel):
    """This label takes whatever width there is, and ends in an ellipsis if that is too little."""

    def __init__(self, look: str = "") -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setProperty("look", look)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)

    def setText(self, text: str | None) -> None:
        super().setText(printable(text or ""))
        self.setToolTip(literal(text) if text else "")

    def paintEvent(self, event: QPaintEvent | None) -> None:
        text = self.fontMetrics().elidedText(self.text(), Qt.TextElideMode.ElideRight, self.width())
        QPainter(self).drawText(self.rect(), Qt.AlignmentFlag.AlignVCenter, text)


class DropDown(QComboBox):
    """This is a list that the wheel cannot change in passing."""

    def __init__(self, items: Iterable[str] = (), word: Callable[[str], str] = str) -> None:
        """Each item shows as its `word`, and is its own data."""
        super().__init__()
        for place, item in enumerate(items):
            self.addItem(word(item), item)
            self.setItemData(place, literal(item), Qt.ItemDataRole.ToolTipRole)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)

    def wheelEvent(self, event: QWheelEvent | None) -> None:
        if event:
            event.ignore()


def button(text: str, act: Act | None = None, tip: str = "", look: str = "") -> QPushButton:
    widget = QPushButton(text)
    widget.setProperty("look", look)
    widget.setAutoDefault(False)
    if tip:
        widget.setToolTip(literal(tip))
    if act:
        widget.clicked.connect(lambda: act())
    return widget


def table(*headings: str) -> QTreeWidget:
    widget = QTreeWidget()
    widget.setHeaderLabels(headings)
    widget.setRootIsDecorated(False)
    widget.setUniformRowHeights(True)
    return widget


def mark_bad(item: QTreeWidgetItem, bad: bool = True) -> None:
    """Mark it by weight, which needs no colour and suits either theme."""
    font = item.font(0)
    font.setBold(bad)
    for cell in range(item.columnCount()):
        item.setFont(cell, font)


def fill(
    tree: QTreeWidget, header: Sequence[str], rows: Sequence[Sequence[str]]
) -> list[QTreeWidgetItem]:
    """Rewrite a table in place, which keeps its choice and its scroll."""
    tree.setColumnCount(len(header))
    tree.setHeaderLabels(header)
    while tree.topLevelItemCount() > len(rows):
        tree.takeTopLevelItem(tree.topLevelItemCount() - 1)
    items = [tree.topLevelItem(place) or QTreeWidgetItem(tree) for place in range(len(rows))]
    for item, cells in zip(items, rows, strict=True):
        for place, cell in enumerate(cells):
            item.setText(place, cell)
    for place in range(len(header) - 1):
        tree.resizeColumnToContents(place)
        tree.setColumnWidth(place, tree.columnWidth(place) + 8)
    return items


def has_focus(widget: QWidget) -> bool:
    """Say whether the keyboard is with one of its parts."""
    return any(part.hasFocus() for part in widget.findChildren(QWidget))

"""Small widgets that keep two rules: text is never taken for markup, and no dialog is modal.

A modal dialog would put the Outputs off button out of reach.
"""

import html
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Literal, TypeVar

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QPainter, QPaintEvent, QWheelEvent
from PyQt6.QtWidgets import (
    QBoxLayout,
    QComboBox,
    QDialog,
    QFileDialog,
    QFrame,
    QHBoxLayout,
    QLabel,
    QMessageBox,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QSplitter,
    QTreeWidget,
    QTreeWidgetItem,
    QVBoxLayout,
    QWidget,
)

from rigctl.text import printable

Act = Callable[[], object]
Box = TypeVar("Box", bound=QBoxLayout)
Part = QWidget | QBoxLayout | None  # None takes up the spare room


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


class Choice(QComboBox):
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


def row(*parts: Part, margin: int = 0) -> QHBoxLayout:
    return _filled(QHBoxLayout(), parts, margin)


def column(*parts: Part, margin: int = 0) -> QVBoxLayout:
    return _filled(QVBoxLayout(), parts, margin)


def _filled(box: Box, parts: Iterable[Part], margin: int) -> Box:
    box.setContentsMargins(margin, margin, margin, margin)
    box.setSpacing(6)
    for part in parts:
        if part is None:
            box.addStretch(1)
        elif isinstance(part, QWidget):
            box.addWidget(part, isinstance(part, OneLine) and isinstance(box, QHBoxLayout))
        else:
            box.addLayout(part)
    return box


def holding(layout: QBoxLayout) -> QWidget:
    widget = QWidget()
    widget.setLayout(layout)
    return widget


def card(title: str, *parts: Part) -> QFrame:
    frame = QFrame()
    frame.setProperty("look", "card")
    frame.setLayout(column(label(title, "heading"), *parts, margin=8))
    return frame


def scrolling(layout: QBoxLayout) -> QScrollArea:
    """On a small screen it scrolls, and does not push the window's edge out of sight."""
    area = QScrollArea()
    area.setWidget(holding(layout))
    area.setWidgetResizable(True)
    area.setFrameShape(QFrame.Shape.NoFrame)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    area.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    return area


def side_by_side(left: QWidget, right: QWidget, shares: tuple[int, int]) -> QSplitter:
    splitter = QSplitter()
    for part in (left, right):
        splitter.addWidget(part)
    splitter.setSizes([1000 * share for share in shares])
    splitter.setContentsMargins(0, 6, 0, 0)
    splitter.setHandleWidth(8)
    return splitter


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


def bring_up(dialog: QDialog) -> None:
    dialog.show()
    dialog.raise_()
    dialog.activateWindow()


def ask(parent: QWidget, question: str, answers: Mapping[str, Act]) -> None:
    """Cancel is always offered too, and is the default. With no answers, it only tells."""
    icon = QMessageBox.Icon.Question if answers else QMessageBox.Icon.NoIcon
    box = QMessageBox(icon, "rigctl", question, parent=parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setOption(QMessageBox.Option.DontUseNativeDialog)
    for text, act in answers.items():
        box.addButton(button(text, act), QMessageBox.ButtonRole.AcceptRole)
    buttons = QMessageBox.StandardButton
    box.setDefaultButton(box.addButton(buttons.Cancel if answers else buttons.Close))
    _show_alone(box, parent)


def pick(
    parent: QWidget,
    title: str,
    start: Path,
    then: Callable[[Path], object],
    kinds: str = "",
    mode: Literal["open", "save", "folder"] = "open",
) -> None:
    """Ask for a path. A name to save under takes the suffix of `start` if it has none."""
    dialog = QFileDialog(parent, title)
    dialog.setOptions(
        QFileDialog.Option.DontUseNativeDialog | QFileDialog.Option.DontConfirmOverwrite
    )
    dialog.setDirectory(str(start.parent if mode == "save" else start))
    if mode == "folder":
        dialog.setFileMode(QFileDialog.FileMode.Directory)
        dialog.setOption(QFileDialog.Option.ShowDirsOnly)
    else:
        dialog.setNameFilters([kinds, "All files (*)"])
    if mode == "save":
        dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        dialog.setDefaultSuffix(start.suffix)
        dialog.selectFile(start.name)

    def picked(name: str) -> None:
        path = Path(name)
        if mode == "save" and path.exists():
            ask(parent, f"{path.name} exists. Replace it?", {"Replace": lambda: then(path)})
        else:
            then(path)

    dialog.fileSelected.connect(picked)
    _show_alone(dialog, parent)


def _show_alone(dialog: QDialog, parent: QWidget) -> None:
    """It takes the place of any unanswered one of its kind."""
    for other in parent.findChildren(type(dialog)):
        if other is not dialog and other.isVisible():
            other.hide()
            other.deleteLater()
    dialog.setWindowModality(Qt.WindowModality.NonModal)
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    dialog.show()

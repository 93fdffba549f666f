"""Putting widgets side by side, one above another, and into frames."""

from collections.abc import Iterable
from typing import TypeVar

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import (
    QBoxLayout,
    QFrame,
    QHBoxLayout,
    QLayout,
    QScrollArea,
    QSplitter,
    QVBoxLayout,
    QWidget,
)

from rigctl.gui.widgets import OneLine, label

Box = TypeVar("Box", bound=QBoxLayout)
# None takes up the spare room. A part with a number takes so many shares of that room.
Part = QWidget | QLayout | tuple[QWidget | QLayout, int] | None


def row(*parts: Part, margin: int = 0) -> QHBoxLayout:
    return _filled(QHBoxLayout(), parts, margin)


def column(*parts: Part, margin: int = 0) -> QVBoxLayout:
    return _filled(QVBoxLayout(), parts, margin)


def _filled(box: Box, parts: Iterable[Part], margin: int) -> Box:
    box.setContentsMargins(margin, margin, margin, margin)
    box.setSpacing(6)
    for part, shares in (part if isinstance(part, tuple) else (part, 0) for part in parts):
        if part is None:
            box.addStretch(1)
        elif isinstance(part, QWidget):
            is_line_in_row = isinstance(part, OneLine) and isinstance(box, QHBoxLayout)
            box.addWidget(part, shares or is_line_in_row)
        else:
            box.addLayout(part, shares)
    return box


def holding(layout: QBoxLayout) -> QWidget:
    widget = QWidget()
    widget.setLayout(layout)
    return widget


def framed(layout: QBoxLayout, look: str = "card") -> QFrame:
    frame = QFrame()
    frame.setProperty("look", look)
    frame.setLayout(layout)
    return frame


def card(title: str, *parts: Part) -> QFrame:
    return framed(column(label(title, "heading"), *parts, margin=8))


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

"""Where PyQt's type stubs disagree with PyQt, and from one release to the next."""

from collections.abc import Callable
from typing import Any

from PyQt6.QtCore import QObject, Qt, pyqtSignal

Signal: Callable[..., pyqtSignal] = pyqtSignal


class Child(QObject):
    """A child is an object that lives as long as its parent."""

    def __init__(self, parent: Any) -> None:
        super().__init__(parent)


def connect_queued(signal: Any, slot: Callable[..., object]) -> None:
    """The slot waits for the event loop, even if the window's own thread emits."""
    signal.connect(slot, Qt.ConnectionType.QueuedConnection)

"""Messages across the top of the window. They stay until they are dealt with, and block nothing."""

from collections.abc import Mapping
from functools import partial
from typing import Literal

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QFrame, QWidget

from rigctl.gui.background import explain
from rigctl.gui.layouts import column, framed, row
from rigctl.gui.qt import Signal
from rigctl.gui.widgets import Act, button, has_focus, label, literal

Level = Literal["note", "warning", "fault", "alarm"]
_MOST_LINES, _MOST_CHARACTERS = 4, 500


class Notices(QWidget):
    """It shows one message for each topic. An alarm comes first, and cannot be dismissed."""

    cleared = Signal(str)  # a topic
    vacated = Signal()  # the focus needs another place

    def __init__(self) -> None:
        super().__init__()
        self.texts: dict[str, str] = {}
        self._frames: dict[str, QFrame] = {}
        self._column = column()
        self.setLayout(self._column)
        self.hide()

    def post(
        self,
        topic: str,
        level: Level,
        text: str,
        answers: Mapping[str, Act] | None = None,
        dismissible: bool = True,
    ) -> None:
        self._take_down(topic)
        short = "\n".join(text[:_MOST_CHARACTERS].split("\n")[:_MOST_LINES])
        message = label(short if short == text else f"{short} …", wrap=True)
        message.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        message.setToolTip("" if short == text else literal(text))
        line = row((message, 1), margin=4)
        for name, act in (answers or {}).items():
            line.addWidget(button(name, act if level == "alarm" else partial(self._do, topic, act)))
        if dismissible and level != "alarm":
            line.addWidget(button("Dismiss", partial(self.clear, topic), look="flat"))
        frame = framed(line, level)
        self._frames[topic], self.texts[topic] = frame, text
        self._column.insertWidget(0 if level == "alarm" else -1, frame)
        frame.show()
        self.show()

    def complain(self, error: BaseException) -> None:
        self.post("request", "fault", explain(error))

    def clear(self, topic: str) -> None:
        if topic in self.texts:
            self._take_down(topic)
            self.cleared.emit(topic)

    def _take_down(self, topic: str) -> None:
        if frame := self._frames.pop(topic, None):
            del self.texts[topic]
            if has_focus(frame):  # or it would fall on some field
                self.vacated.emit()
            frame.hide()
            frame.deleteLater()
        self.setVisible(bool(self._frames))

    def _do(self, topic: str, act: Act) -> None:
        self.clear(topic)
        act()

"""The axes of a plot: ticks that carry their unit, and a drag that picks a band."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np
import pyqtgraph as pg
from numpy.typing import ArrayLike
from PyQt6.QtCore import QRectF, Qt

from rigctl.gui.qt import Signal
from sequences.declare import Floats, si

FLOOR = -99.0  # where a log axis puts what is not above zero: far out of sight


def placed(values: ArrayLike, log: bool) -> Floats:
    """Return where values lie along an axis."""
    values = np.asarray(values, dtype=float)
    return np.log10(np.maximum(values, 10**FLOOR)) if log else values


class Axis(pg.AxisItem):  # type: ignore[misc]
    def __init__(self, side: str) -> None:
        super().__init__(side, maxTickLength=4)
        self.unit, self.log = "", False
        self.setStyle(maxTickLevel=0, hideOverlappingLabels=side == "bottom", tickTextOffset=3)

    def measure(self, unit: str, log: bool) -> None:
        if (unit, log) != (self.unit, self.log):
            self.unit, self.log, self.picture = unit, log, None
            self.update()

    def spelled(self, value: float) -> str:
        if self.unit == "clock":
            return f"{datetime.fromtimestamp(np.clip(value, 86400, 2**32)):%H:%M:%S}"
        return si(value, self.unit).replace("e-0", "e-").replace("e+0", "e") if value else "0"

    def boundingRect(self) -> QRectF:
        """Leave room for the labels at both ends, which would otherwise be left out."""
        return super().boundingRect().adjusted(0, -8, 10, 8)

    def tickValues(self, low: float, high: float, pixels: float) -> list[tuple[float, Any]]:
        most = max(4.0, pixels / (65 if self.orientation == "bottom" else 26))
        low, high = sorted((low, high))
        if not high > low:
            return []
        if not self.log:
            return [(1.0, _round_numbers(low, high, most, self.unit == "clock").tolist())]
        low, high = np.clip([low, high], FLOOR, -FLOOR)
        if high - low < 0.7:
            return [(1.0, np.log10(_round_numbers(10**low, 10**high, most)).tolist())]
        decades = np.arange(np.floor(low), high, np.ceil((high - low + 1e-9) / most))
        within = np.log10([1, 2, 5] if 3 * (high - low) <= most + 1 else [1])
        ticks = np.add.outer(decades, within).ravel()
        return [(1.0, ticks[(low <= ticks) & (ticks <= high)].tolist())]

    def tickStrings(self, values: Sequence[float], scale: float, spacing: float) -> list[str]:
        return [self.spelled(10**value if self.log else value) for value in values]


def _round_numbers(low: float, high: float, most: float, clock: bool = False) -> Floats:
    least = max((high - low) / most, 1e-300)
    steps = 10 ** np.floor(np.log10(least)) * np.array([1, 2, 5, 10])
    if clock and least < 86400:
        steps = np.outer([1, 60, 3600], [1, 2, 5, 10, 15, 30]).ravel()
    step = steps[steps >= least].min()
    return np.arange(np.ceil(low / step), np.floor(high / step) + 1) * step


class PlotArea(pg.ViewBox):  # type: ignore[misc]
    """The wheel zooms and a drag pans, unless dragging picks a band. A double click resets."""

    dragged = Signal(float, float, bool)  # both ends, and whether the button was let go
    reset = Signal()

    def __init__(self) -> None:
        super().__init__(enableMenu=False)
        self.picks_bands = False
        self.disableAutoRange()

    def wheelEvent(self, event: Any, axis: int | None = None) -> None:
        """It zooms the y axis only over that axis, or with Ctrl, so that peaks stay in sight."""
        with_ctrl = bool(event.modifiers() & Qt.KeyboardModifier.ControlModifier)
        super().wheelEvent(event, int(with_ctrl) if axis is None else axis)

    def mouseDragEvent(self, event: Any, axis: int | None = None) -> None:
        if not self.picks_bands or axis is not None or event.button() != Qt.MouseButton.LeftButton:
            super().mouseDragEvent(event, axis)
            return
        event.accept()
        ends = [self.mapToView(point).x() for point in (event.buttonDownPos(), event.pos())]
        low, high = np.clip(sorted(ends), *self.viewRange()[0])
        self.dragged.emit(low, high, event.isFinish())

    def mouseClickEvent(self, event: Any) -> None:
        if event.double():
            event.accept()
            self.reset.emit()

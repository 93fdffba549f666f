"""The one widget that draws a `Chart`."""

import html
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QPointF, QRect, Qt
from PyQt6.QtGui import QColor, QKeyEvent, QShowEvent
from PyQt6.QtWidgets import QFrame, QSizePolicy, QToolTip

from rigctl.gui import theme
from rigctl.gui.axes import FLOOR, Axis, PlotArea, placed
from rigctl.gui.background import once
from rigctl.gui.layouts import column
from rigctl.gui.qt import Signal
from rigctl.gui.widgets import label, literal
from rigctl.model.chart import Chart, Colour, Line, Mark, Points, Rule, Span, off_scale
from sequences.declare import Floats

_GLYPHS = {
    "o": "●",
    "s": "■",
    "d": "◆",
    "t1": "▲",
    "p": "⬟",
    "h": "⬢",
    "t": "▽",
    "x": "✕",
    "arrow_up": "↑",
    "arrow_down": "↓",
}
_HOVER_PIXELS = 14
_TIP_MS = 3_600_000  # it stays until the mouse leaves
# How far each key moves the two ends of the x axis, as a share of its length.
_KEYS: dict[int, tuple[float, float]] = {
    Qt.Key.Key_Plus: (0.15, -0.15),
    Qt.Key.Key_Minus: (-0.2, 0.2),
    Qt.Key.Key_Left: (-0.15, -0.15),
    Qt.Key.Key_Right: (0.15, 0.15),
}
_MOST_WIDE_POINTS = 900  # Qt is slow to draw a long line that is wider than one dot
_DASHED = Qt.PenStyle.DashLine


class Plot(QFrame):
    band_picked = Signal(float, float)
    moved = Signal(object)  # by hand, to this span of x, or None for all

    def __init__(self, title: str = "", empty: str = "") -> None:
        super().__init__()
        self.setProperty("look", "card")
        self.chart = Chart(title, empty=empty)
        self.view, self._x, self._y = PlotArea(), Axis("bottom"), Axis("left")
        self._y.setWidth(self.fontMetrics().horizontalAdvance("-2.5e-7") + 8)
        self.canvas = _canvas(self.view, self._x, self._y)
        self.canvas.setMinimumSize(120, 70)
        self.canvas.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.canvas.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.heading = label(wrap=True)
        self.heading.setTextFormat(Qt.TextFormat.RichText)
        self._empty, self._x_label = label(look="muted", wrap=True), label(look="muted")
        self._empty.setAlignment(Qt.AlignmentFlag.AlignCenter)
        layout = column(self.heading, (self.canvas, 1), (self._empty, 1), margin=5)
        layout.setSpacing(0)
        layout.addWidget(self._x_label, 0, Qt.AlignmentFlag.AlignHCenter)
        self.setLayout(layout)

        self._items: list[Any] = []
        self._zoomed, self._stale = [False, False], False  # along x and y
        self._arrows: list[Points] = []
        self._later = once(self, 0, self.redraw)
        self._theme: theme.Theme | None = None
        self._band = pg.LinearRegionItem(movable=False)
        self._band.hide()
        self.view.addItem(self._band, ignoreBounds=True)
        self.view.dragged.connect(self._dragged)
        self.view.reset.connect(self._reset)
        self.view.sigRangeChangedManually.connect(self._keep_zoom)
        self.canvas.scene().sigMouseMoved.connect(self._hover)
        self.redraw()

    def draw(self, chart: Chart, after_ms: int = 0) -> None:
        old, self.chart = self.chart, chart
        if (old.log_x, old.log_y, old.title) != (chart.log_x, chart.log_y, chart.title):
            self._zoomed = [self._zoomed[0] and old.log_x == chart.log_x, False]
            self.clear_band()
        if not after_ms:
            self.redraw()
        elif not self._later.isActive():
            self._later.start(after_ms)

    def unzoom(self) -> None:
        self._zoomed = [False, False]
        self.redraw()

    def zoom_x(self, span: Span | None) -> None:
        self._zoomed[0] = span is not None
        if span:
            self.view.setXRange(*placed(span, self.chart.log_x), padding=0)
        self.redraw()

    @property
    def spans(self) -> tuple[Span, Span]:
        """These are in sight, along x and y."""
        ranges = zip(self.view.viewRange(), (self.chart.log_x, self.chart.log_y), strict=True)
        x, y = (10 ** np.clip(ends, FLOOR, -FLOOR) if log else ends for ends, log in ranges)
        return (float(x[0]), float(x[1])), (float(y[0]), float(y[1]))

    @property
    def zoom(self) -> tuple[Span, Span] | None:
        return self.spans if any(self._zoomed) else None

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        """Plus and minus zoom, left and right pan, and Home resets."""
        key, (low, high) = event.key() if event else 0, self.view.viewRange()[0]
        if key == Qt.Key.Key_Home:
            self._reset()
        elif steps := _KEYS.get(key):
            ends = np.array([low, high]) + (high - low) * np.array(steps)
            self.view.setXRange(*ends, padding=0)
            self._keep_zoom([True, False])
        else:
            super().keyPressEvent(event)

    def clear_band(self) -> None:
        self._band.hide()

    def showEvent(self, event: QShowEvent | None) -> None:
        if self._stale:
            self.redraw()

    def redraw(self) -> None:
        """A hidden plot waits until it is shown."""
        self._stale = not self.isVisible()
        if self._stale:
            return
        chart = self.chart
        self._restyle()
        self._empty.setText(chart.empty)
        self._empty.setVisible(not chart.marks)
        self.canvas.setVisible(bool(chart.marks))
        self._x_label.setText(chart.x_label)
        self._x_label.setVisible(bool(chart.x_label))
        self._x.measure(chart.x_unit, chart.log_x)
        self._y.measure(chart.y_unit, chart.log_y)
        if chart.marks:
            x, y = _extents(chart)
            if not self._zoomed[0]:
                self.view.setXRange(*x, padding=0.03)
            if not self._zoomed[1]:
                self.view.setYRange(*y, padding=0.06)
        self._arrows = off_scale(chart, *self.spans)
        marks, pixel = [*chart.marks, *self._arrows], self.devicePixelRatioF()
        self.heading.setText(_heading(replace(chart, marks=marks)))
        self._fill([layer for mark in marks for layer in _layers(mark, chart, pixel)])
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus if chart.marks else Qt.FocusPolicy.NoFocus)

    def _restyle(self) -> None:
        if (now := theme.current()) is self._theme:
            return
        self._theme = now
        self.canvas.setBackground(now.base)
        for axis in (self._x, self._y):
            axis.setPen(now.border)
            axis.setTextPen(now.muted)
            axis.setGrid(90)
            axis.setZValue(-1000)
        self._band.setBrush(_colour(0, 45))
        for edge in self._band.lines:
            edge.setPen(_colour(0))

    def _fill(self, layers: list[tuple[type, dict[str, Any]]]) -> None:
        """Items are made only when their kinds change, which in a live run they seldom do."""
        if [type(item) for item in self._items] != [kind for kind, _ in layers]:
            for item in self._items:
                self.view.removeItem(item)
            self._items = [kind() for kind, _ in layers]
            for item in self._items:
                self.view.addItem(item, ignoreBounds=True)
        for item, (kind, data) in zip(self._items, layers, strict=True):
            if kind is pg.InfiniteLine:
                item.setPos(data["x"])
                item.setPen(data["pen"])
            else:
                item.setData(**data, antialias=data.get("connect") != "pairs")

    def _keep_zoom(self, axes: list[bool]) -> None:
        self._zoomed = [old or bool(new) for old, new in zip(self._zoomed, axes, strict=True)]
        self.draw(self.chart, after_ms=50)
        if axes[0]:
            self.moved.emit(self.spans[0])

    def _reset(self) -> None:
        self.unzoom()
        self.moved.emit(None)

    def _dragged(self, low: float, high: float, finished: bool) -> None:
        self._band.setRegion((low, high))
        self._band.show()
        if finished:
            self.band_picked.emit(*((10**low, 10**high) if self.chart.log_x else (low, high)))

    def _hover(self, position: QPointF) -> None:
        at, chart = self.view.mapSceneToView(position), self.chart
        width, height = self.view.viewPixelSize()
        nearest, tip = float(_HOVER_PIXELS), ""
        for mark in (*chart.marks, *self._arrows):
            if isinstance(mark, Points) and mark.tips:
                x, y = placed(mark.x, chart.log_x), placed(mark.y, chart.log_y)
                pixels = np.hypot((x - at.x()) / width, (y - at.y()) / height)
                pixels = np.nan_to_num(pixels, nan=np.inf)
                if pixels.min() < nearest:
                    nearest, tip = pixels.min(), mark.tips[pixels.argmin()]
        if not tip and self.view.sceneBoundingRect().contains(position):
            places = ((self._x, at.x()), (self._y, at.y()))
            tip = ", ".join(axis.tickStrings([place], 1, 1)[0] for axis, place in places)
        where = self.canvas.mapToGlobal(self.canvas.mapFromScene(position))
        QToolTip.showText(where, literal(tip) if tip else "", self.canvas, QRect(), _TIP_MS)


def _canvas(view: PlotArea, x: Axis, y: Axis) -> Any:
    """Use bare parts: pyqtgraph's whole plot builds menus that take longer than all the rest."""
    canvas = pg.GraphicsLayoutWidget()
    canvas.ci.setContentsMargins(0, 6, 10, 0)
    canvas.ci.setSpacing(0)
    for item, place in ((y, (0, 0)), (view, (0, 1)), (x, (1, 1))):
        canvas.addItem(item, *place)
    for axis in (x, y):
        axis.linkToView(view)
    return canvas


def _colour(colour: Colour, alpha: int = 255) -> QColor:
    now = theme.current()
    name = now.series[colour % len(now.series)] if isinstance(colour, int) else getattr(now, colour)
    result = QColor(name)
    result.setAlpha(alpha)
    return result


def _heading(chart: Chart) -> str:
    """Return the title and the legend, above the plot so that they never cover a point."""
    legend: dict[str, str] = {}
    for mark in (mark for mark in chart.marks if mark.name):
        glyph = _GLYPHS[mark.shown_symbol] if isinstance(mark, Points) else "━"
        glyph = "┆" if isinstance(mark, Rule) else glyph
        name = html.escape(mark.name)
        key = f'<span style="color: {_colour(mark.colour).name()}">{glyph}</span>'
        legend.setdefault(name, f'&nbsp; <span style="white-space: pre">{key}&nbsp;{name}</span>')
    return f"<b>{html.escape(chart.title)}</b> {' '.join(legend.values())}"


def _layers(mark: Mark, chart: Chart, pixel: float) -> Iterator[tuple[type, dict[str, Any]]]:
    """Yield the items that draw a mark, and the data of each. `pixel` is the width of a line."""
    x, colour = placed(mark.x, chart.log_x), _colour(mark.colour)
    if isinstance(mark, Rule):
        yield pg.InfiniteLine, {"x": float(x), "pen": pg.mkPen(colour, width=pixel, style=_DASHED)}
        return
    y = placed(mark.y, chart.log_y)

    def curve(x: Floats, y: Floats, pen: Any, **more: Any) -> tuple[type, dict[str, Any]]:
        plain = {"connect": "finite", "fillLevel": None}
        return pg.PlotCurveItem, {"x": x.ravel(), "y": y.ravel(), "pen": pen} | plain | more

    if isinstance(mark, Line):
        level = (FLOOR if chart.log_y else 0.0) if mark.filled else None
        width = pixel if len(x) <= _MOST_WIDE_POINTS else 1
        pen = pg.mkPen(_colour(mark.colour, 80 if mark.faint else 255), width=width)
        yield curve(x, y, pen, fillLevel=level, brush=_colour(mark.colour, 45))
        return
    if mark.bands is not None:
        pen = pg.mkPen(_colour(mark.colour, 50), width=3 * pixel)
        yield curve(placed(mark.bands, chart.log_x), y.repeat(2), pen, connect="pairs")
    if mark.error is not None:
        ends = placed(mark.ends, chart.log_y)
        yield curve(x.repeat(2), ends, pg.mkPen(colour, width=pixel), connect="pairs")
    size = (7 if len(x) < 20 else 5) + (5 if mark.symbol == "x" else 2 if mark.hollow else 0)
    size *= 3 if mark.symbol.startswith("arrow") else 1
    brush = QColor(theme.current().base) if mark.hollow else colour
    pen = pg.mkPen(colour if mark.hollow else None, width=pixel)
    look = {"symbol": mark.shown_symbol, "size": size, "pen": pen, "brush": brush}
    yield pg.ScatterPlotItem, {"x": x, "y": y} | look


def _extents(chart: Chart) -> tuple[Span, Span]:
    xs, ys = [np.zeros(0)], [np.zeros(0)]
    for mark in chart.marks:
        xs.append(np.atleast_1d(mark.x))
        if isinstance(mark, Points) and mark.error is not None:
            ys.append(mark.ends.ravel())
        elif not isinstance(mark, Rule):
            ys.append(mark.y)
    x, y = chart.x_span or np.concatenate(xs), chart.y_span or np.concatenate(ys)
    return _extent(np.array(x), chart.log_x), _extent(np.array(y), chart.log_y)


def _extent(values: Floats, log: bool) -> Span:
    places = placed(values, log)
    places = places[np.isfinite(places) & (values > 0 if log else True)]
    low, high = (float(places.min()), float(places.max())) if len(places) else (0.0, 1.0)
    if low == high:
        room = min(abs(low) / 10, 1e3) or 1.0
        return low - room, high + room
    return low, high

"""What a plot shows, as plain data in SI units. The window and Matplotlib both draw these."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Literal

import numpy as np

from sequences.declare import Floats, Quantity

Colour = int | Literal["muted", "text"]  # a number is one of the theme's series
Span = tuple[float, float]
CURVE_POINTS = 700  # about one for each pixel of a plot
_SYMBOLS = ("o", "s", "d", "t1", "p", "h")  # beside colour, so that no series relies on it alone


@dataclass(frozen=True, eq=False)
class Line:
    """A line is a curve through points. NaN leaves a gap."""

    x: Floats
    y: Floats
    colour: Colour
    name: str = ""  # for the legend
    _: KW_ONLY
    filled: bool = False
    faint: bool = False


@dataclass(frozen=True, eq=False)
class Points:
    x: Floats
    y: Floats
    colour: Colour
    name: str = ""
    _: KW_ONLY
    error: Floats | None = None
    bands: Floats | None = None  # shape (points, 2)
    symbol: str = ""  # in pyqtgraph's names, where "t" is a triangle that points down
    hollow: bool = False
    tips: Sequence[str] = ()  # what hovering shows
    lowest: float = -np.inf  # where the error bars stop, as those of a probability do at zero

    @property
    def ends(self) -> Floats:
        """Return the two ends of each error bar, as (points, 2)."""
        error = np.zeros(len(self.y)) if self.error is None else self.error
        return (self.y[:, None] + np.outer(error, [-1, 1])).clip(self.lowest)

    @property
    def shown_symbol(self) -> str:
        """By default, each colour has a symbol of its own."""
        series = self.colour if isinstance(self.colour, int) else 0
        return self.symbol or _SYMBOLS[series % len(_SYMBOLS)]


@dataclass(frozen=True)
class Rule:
    """A rule is an upright dashed line."""

    x: float
    colour: Colour
    name: str = ""


Mark = Line | Points | Rule


@dataclass(frozen=True, eq=False)
class Chart:
    title: str  # of the y axis
    marks: Sequence[Mark] = ()
    _: KW_ONLY
    x_unit: str = ""  # or "clock", for Unix time
    y_unit: str = ""
    x_label: str = ""  # where the unit on the ticks does not say enough
    x_span: Span | None = None  # by default, all that is drawn
    y_span: Span | None = None
    log_x: bool = False
    log_y: bool = False
    psd_of: Quantity | None = None  # so that other spectra of it can be drawn over this one
    empty: str = ""  # shown in place of the plot if there are no marks


def off_scale(chart: Chart, x_span: Span | None, y_span: Span) -> list[Points]:
    """Return arrows, at the top and the bottom, for the points that these spans would hide."""
    points = [mark for mark in chart.marks if isinstance(mark, Points) and mark.symbol != "x"]
    x, y = (np.concatenate([[], *(getattr(mark, name) for mark in points)]) for name in "xy")
    tips = np.array([tip for mark in points for tip in mark.tips or [""] * len(mark.x)], object)
    beneath = np.ones(len(x), bool) if x_span is None else (x_span[0] <= x) & (x <= x_span[1])
    spaced = np.geomspace if chart.log_y and y_span[0] > 0 else np.linspace
    bottom, top = spaced(*y_span, 30)[[1, -2]]
    sides = [(y > y_span[1], top, "above", "up"), (y < y_span[0], bottom, "below", "down")]
    arrows = []
    for is_beyond, edge, side, way in sides:
        if count := (outside := beneath & is_beyond).sum():
            marks = Points(x[outside], np.full(count, edge), "text", f"{count} {side} the scale")
            arrows.append(replace(marks, symbol=f"arrow_{way}", tips=[*tips[outside]]))
    return arrows

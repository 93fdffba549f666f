"""What a plot shows, as plain data in SI units. The window and Matplotlib both draw these."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal

from sequences.declare import Floats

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
    empty: str = ""  # shown in place of the plot if there are no marks

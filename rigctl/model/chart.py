"""What a plot shows, as plain data in SI units, so that it can be worked out in any thread."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal

from sequences.declare import Floats

Colour = int | Literal["muted", "text"]  # a number is one of the theme's series
Span = tuple[float, float]
SYMBOLS = ("o", "s", "d", "t1", "p", "h")  # beside colour, so that no series relies on it alone


@dataclass(frozen=True, eq=False)
class Line:
    """NaN leaves a gap."""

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
    symbol: str = ""  # by default, the one that goes with the colour
    hollow: bool = False
    tips: Sequence[str] = ()  # what hovering shows


@dataclass(frozen=True)
class Rule:
    """An upright dashed line."""

    x: float
    colour: Colour
    name: str = ""


Mark = Line | Points | Rule


@dataclass(frozen=True, eq=False)
class Chart:
    title: str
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

"""Charts as Matplotlib figures, made without a screen and without touching its global state."""

import re
import textwrap
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text
from matplotlib.ticker import LogFormatterSciNotation

from rigctl.errors import InputError
from rigctl.model.chart import Chart, Line, Mark, Points, Rule, off_scale
from rigctl.store.files import refuse_overwriting, refuse_unwritable, replacing
from rigctl.text import printable
from sequences.declare import si

# Okabe and Ito's colours, which the colour-blind can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_STAMP, _FONT = "#6B4FBB", "DejaVu Sans"
_GREYS = {"muted": "0.45", "text": "black"}
_MARKERS = {
    "d": "D",
    "t": "v",
    "t1": "^",
    "arrow_up": r"$\uparrow$",
    "arrow_down": r"$\downarrow$",
}  # where Matplotlib's names differ from a chart's
_X_LABELS = {"Hz": "Frequency", "s": "Time", "rad": "Angle"}


def figure_of(charts: Sequence[Chart], title: str, remarks: Iterable[str] = ()) -> Figure:
    """Stack the charts, with the remarks beneath. Those with like x axes share one."""
    shared = len({(c.x_unit, c.x_label, c.x_span, c.log_x) for c in charts}) == 1
    figure, panels = new_figure(title, len(charts), sharex=shared)
    explained: set[str] = set()
    for panel, chart in zip(panels, charts, strict=True):
        draw(panel, chart)
        if (names := set(panel.get_legend_handles_labels()[1])) != explained or len(charts) < 3:
            legend(panel)
        explained = names
        if shared:
            panel.label_outer()
    if text := "\n".join(textwrap.fill(remark, 118) for remark in remarks):
        figure.set_figheight(figure.get_figheight() + 0.11 * max(text.count("\n") - 3, 0))
        figure.supxlabel(text, fontsize=7, x=0.01, ha="left", color="0.25", parse_math=False)
    return figure


def new_figure(title: str, rows: int, columns: int = 1, **grid: Any) -> tuple[Figure, list[Axes]]:
    size = 7.0 if columns == 1 else 4.6 * columns, max(0.9 + 2.3 * rows, 4)
    figure = Figure(size, layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False, **grid).ravel())
    for panel in panels:
        panel.tick_params(direction="in", which="both", top=True, right=True)
    if title:
        figure.suptitle(textwrap.fill(printable(title)[:200], 75 * columns), parse_math=False)
    return figure, panels


def stamped(figure: Figure, simulated: bool) -> Figure:
    """Mark each panel, so that the mark outlives cropping."""
    look: dict[str, Any] = {"color": _STAMP, "weight": "bold", "fontsize": 8}
    look |= {"ha": "right", "va": "bottom"}
    for panel in figure.axes if simulated else ():
        panel.annotate("SIMULATED", (1, 1), (0, 1), "axes fraction", "offset points", **look)
    return figure


@cache
def _family_with(character: str) -> str | None:
    for font in sorted(fontManager.ttflist, key=lambda font: font.name != _FONT):
        with suppress(OSError, RuntimeError):
            has_glyph = FT2Font(font.fname).get_char_index(ord(character))
            if has_glyph and "Last Resort" not in font.name:
                return font.name
    return None


def _make_legible(text: Text) -> None:
    """Take any installed font that has a character. If none has, give its code and not a box."""
    families = {c: _family_with(c) for c in text.get_text() if not c.isascii()}
    if set(families.values()) - {_FONT}:
        text.set_fontfamily([*dict.fromkeys([_FONT, *filter(None, families.values())])])
        missing = {ord(c): f"<U+{ord(c):04X}>" for c, family in families.items() if not family}
        text.set_text(text.get_text().translate(missing))


def _format_of(path: Path) -> str:
    kinds = ("png", "pdf", "svg", "eps", "jpg", "jpeg", "tif", "tiff")
    if (kind := path.suffix.lower().lstrip(".") or "png") not in kinds:
        raise InputError(f"{path}: a figure's name must end in one of {', '.join(kinds)}")
    return kind


def refuse_unsavable(path: Path) -> None:
    """Call it before measuring."""
    _format_of(path)
    refuse_unwritable(path, "Give the figure another place with --plot")
    refuse_overwriting(path)


def save(figure: Figure, path: Path) -> None:
    kind = _format_of(path)
    for text in figure.findobj(Text):
        _make_legible(text)
    with replacing(path) as draft:
        figure.savefig(draft, format=kind, dpi=150)


def draw(panel: Axes, chart: Chart) -> None:
    title = textwrap.fill(_labelled(chart.title, chart.y_unit), 30).replace("$", r"\$")
    panel.set_ylabel(re.sub(r"\b\w_\w\b", r"$\g<0>$", title))  # s_y gets its subscript
    if not chart.marks:
        panel.text(0.5, 0.5, chart.empty, ha="center", transform=panel.transAxes, parse_math=False)
        panel.set(xticks=[], yticks=[])
        return
    top = max(chart.x_span or [np.nanmax(mark.x, initial=0) for mark in chart.marks])
    scale, unit = 1.0, chart.x_unit
    if unit in ("Hz", "s") and not chart.log_x and top > 0:
        number, unit = si(top / 2, unit).split()
        scale = 10 ** round(np.log10(top / 2 / float(number)))
    name = chart.x_label or _X_LABELS.get(chart.x_unit, "")
    panel.set_xlabel(_labelled(name, unit), parse_math=False)
    panel.ticklabel_format(axis="y" if chart.log_x else "both", scilimits=(-3, 4), useMathText=True)
    arrows = off_scale(chart, chart.x_span, chart.y_span) if chart.y_span else []
    draw_marks(panel, [*chart.marks, *arrows], scale)
    if chart.log_x:
        panel.set_xscale("log")
        panel.xaxis.set_minor_formatter(LogFormatterSciNotation(minor_thresholds=(0.7, 0.2)))
    if chart.log_y:
        panel.set_yscale("log")
    if chart.x_span:
        panel.set_xlim(chart.x_span[0] / scale, chart.x_span[1] / scale)
    if chart.y_span:
        panel.set_ylim(chart.y_span)


def _labelled(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def draw_marks(panel: Axes, marks: Iterable[Mark], x_scale: float) -> None:
    for mark in marks:
        colour = COLOURS[mark.colour % 6] if isinstance(mark.colour, int) else _GREYS[mark.colour]
        look: dict[str, Any] = {"color": colour, "label": mark.name.replace("$", r"\$"), "lw": 1}
        if isinstance(mark, Rule):
            panel.axvline(mark.x / x_scale, ls=":", ymax=0.86, **look)
        elif isinstance(mark, Line):
            panel.plot(mark.x / x_scale, mark.y, alpha=0.3 if mark.faint else 1, zorder=1, **look)
            if mark.filled:
                panel.fill_between(mark.x / x_scale, mark.y, color=colour, alpha=0.12, lw=0)
        else:
            _draw_points(panel, mark, x_scale, look)


def _draw_points(panel: Axes, points: Points, x_scale: float, look: dict[str, Any]) -> None:
    if points.bands is not None:
        low, high = points.bands.T / x_scale
        panel.hlines(points.y, low, high, color=look["color"], alpha=0.22, lw=2.5)
    symbol = points.shown_symbol
    size = 8.5 if symbol[0] in "xa" else 4.5 if len(points.x) < 40 else 2.5
    marker, face = _MARKERS.get(symbol, symbol), "white" if points.hollow else None
    bars = None if points.error is None else np.abs(points.ends.T - points.y)
    panel.errorbar(
        points.x / x_scale, points.y, bars, ls="none", marker=marker, ms=size, mfc=face, **look
    )


def legend(panel: Axes, **where: Any) -> None:
    if handles := {name: h for h, name in zip(*panel.get_legend_handles_labels(), strict=True)}:
        where.setdefault("ncols", 1 + len(handles) // 7)
        panel.legend(
            handles.values(), handles.keys(), framealpha=0.8, edgecolor="none", fontsize=8, **where
        )

"""Small pieces of text that every layer writes: durations, tables and suggestions."""

import json
import unicodedata
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import Any

from sequences.declare import si

Row = dict[str, Any]


def printable(text: str) -> str:
    """Return a user's text on one line, with nothing that a terminal would obey."""
    return "".join(" " if unicodedata.category(c)[0] == "C" else c for c in text)


def span(seconds: float) -> str:
    if seconds >= 4 * 86400:
        return f"{seconds / 86400:.0f} days"
    if seconds >= 5400:
        return f"{seconds / 3600:.1f} h"
    return f"{seconds / 60:.1f} min" if seconds >= 90 else rounded(seconds, "s")


def rounded(value: float, unit: str, digits: int = 3) -> str:
    return si(float(f"{value:.{digits}g}"), unit)


def json_data(data: Any) -> Any:
    """Return what strict JSON can hold. What is not a finite number becomes None."""
    text = json.dumps(data, default=lambda v: v.tolist() if hasattr(v, "tolist") else str(v))
    return json.loads(text, parse_constant=lambda _: None)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Align the columns right, and leave out any that is empty throughout."""
    cells = [["" if cell is None else str(cell) for cell in row] for row in rows]
    columns = zip(header, *cells, strict=True)
    kept = [[cell.rjust(max(map(len, c))) for cell in c] for c in columns if any(c[1:])]
    return "\n".join("  " + "  ".join(line).rstrip() for line in zip(*kept, strict=True))


def rows_text(rows: Sequence[Row]) -> str:
    """Lay rows out as a table under their keys. A fraction keeps four digits or more."""

    def cell(value: object) -> object:
        if isinstance(value, float) and not value.is_integer():
            return f"{value:.4g}" if abs(value) < 100 else f"{value:.1f}"
        return "0" if value == 0 else value

    return table(list(rows[0]), ([*map(cell, row.values())] for row in rows)) if rows else ""


def frequency_unit(top_hz: float) -> tuple[float, str]:
    return (1e6, "MHz") if top_hz >= 2e6 else (1e3, "kHz") if top_hz >= 2e3 else (1.0, "Hz")


def suggestion(word: object, known: Iterable[str]) -> str:
    known = list(known)
    close = get_close_matches(str(word).lower()[:100], known, n=1)
    return f"Did you mean {close[0]}?" if close else f"Choose from {', '.join(known)}"

"""Finding the table in delimited text, however a spreadsheet or an instrument saved it."""

import csv
import re
from collections.abc import Iterator
from itertools import zip_longest
from pathlib import Path
from statistics import median

from rigctl.errors import InputError
from rigctl.inputs.sheet import Heading, Sheet, looks_numeric
from rigctl.inputs.text import read_text

MOST_BYTES = 64 << 20
MOST_ROWS = 1_000_000
MOST_LINE = 10_000

_DELIMITERS = "\t;,| "
# A spreadsheet's #DIV/0! or #N/A is a bad cell, not a comment.
_COMMENT = re.compile(r"\s*\"?(?!#[A-Z/0]+[!?]|#N/A)(?:#|%|!|//)+\s*")
_UNIT = re.compile(
    r"[(\[]?(-?|[kmg]?hz\S*|dbc\S*|1?/k?hz|[mun\u00b5\u03bc]?s|rad\S*|deg)[)\]]?", re.I
)


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.strip().replace("\t", " ")
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    return [cell.strip() for cell in cells]


def _numeric_share(cells: list[str]) -> float:
    """The share is zero unless the cells could be a row of data."""
    filled = [cell for cell in cells if cell]
    numeric = sum(looks_numeric(cell) for cell in filled)
    return numeric / len(filled) if numeric >= 2 else 0.0


def _lines(path: Path) -> Iterator[tuple[int, str]]:
    text = read_text(path, MOST_BYTES)
    if text.count("\n") > MOST_ROWS:
        raise InputError(f"{path}: more lines than the limit of {MOST_ROWS:,}")
    for number, line in enumerate(text.split("\n"), 1):
        if len(line) > MOST_LINE:
            raise InputError(f"{path}, line {number}: longer than {MOST_LINE:,} characters")
        if line.strip(_DELIMITERS + '"\u00a0'):
            yield number, line


def _header(above: list[str], delimiter: str, width: int) -> list[str]:
    """Return the nearest line above the data that has its width, commented out or not."""
    units = [""] * width
    for line in reversed(above):
        bare = _COMMENT.sub("", line, count=1) if _COMMENT.match(line) else line
        cells = _split(re.sub(r"(?<=\w) +(?=[(\[])", "", bare), delimiter)
        if len(cells) == width - 1 and delimiter == " ":
            cells = ["", *cells]  # a printed index has no heading
        if len(cells) < width or any(cells[width + 1 :]):
            continue
        if not any(units) and all(map(_UNIT.fullmatch, cells)):  # a row of units under the names
            units = [f"({unit})" if (unit := cell.strip("()[]-")) else "" for cell in cells]
        elif sum(map(bool, cells)) >= 2:
            return [name + unit for name, unit in zip_longest(cells, units, fillvalue="")]
    return units


def _first_row(rows: list[list[str]]) -> int | None:
    shares = [_numeric_share(row) for row in rows[:200]]
    if not any(shares):
        return None
    # A title may hold numbers too, but fewer than a row of data does.
    usual = median(share for share in shares if share)
    first = next(i for i, share in enumerate(shares) if share >= 0.7 * usual)
    # A damaged row must be reported, and not taken for a header.
    while (
        first
        and len(rows[first - 1]) == len(rows[first])
        and any(map(looks_numeric, rows[first - 1]))
    ):
        first -= 1
    return first


def read_sheet(path: Path) -> Sheet:
    """Find the delimiter, the header and the rows. Titles, comments and blank rows are skipped."""
    lines = list(_lines(path))
    body = [(number, line) for number, line in lines if not _COMMENT.match(line)]
    sample = [line for _, line in body[-50:]]
    delimiter = max(_DELIMITERS, key=lambda d: sum(_numeric_share(_split(s, d)) for s in sample))
    rows = [_split(line, delimiter) for _, line in body]
    if (first := _first_row(rows)) is None:
        last = f"; line {body[-1][0]} reads {body[-1][1][:60]!r}" if body else ""
        raise InputError(f"{path}: holds no rows of two or more plain numbers{last}")
    width = max(i for i, cell in enumerate(rows[first]) if cell) + 1
    header = _header([line for number, line in lines if number < body[first][0]], delimiter, width)
    width = max(width, len(header))
    kept = [
        (n, row) for (n, _), row in zip(body[first:], rows[first:], strict=True) if row != header
    ]
    for number, row in kept:
        if any(row[width:]):
            raise InputError(
                f"{path}, line {number}: has {len(row)} cells where the table has {width}. "
                "With decimal commas, separate the columns by semicolons"
            )
    return Sheet(
        path,
        tuple(map(Heading.of, header)),
        [number for number, _ in kept],
        [row[:width] + [""] * (width - len(row)) for _, row in kept],
        delimiter,
    )

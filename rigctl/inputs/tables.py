"""The one reader of delimited text, however a spreadsheet or an instrument saved it."""

import csv
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from rigctl.errors import InputError
from rigctl.inputs import units
from rigctl.inputs.text import read_text

MOST_BYTES = 64 << 20
MOST_ROWS = 1_000_000
MOST_LINE = 10_000

_DELIMITERS = "\t;,| "
_COMMENT = re.compile(r"\s*\"?(?:#|%|!|//)+\s*")
_PLAIN = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)
_NUMBERLIKE = re.compile(r"[-+]?(?:[.,]?\d(?:[\d.,]*\d)?\.?(?:[eE][-+]?\d+)?|nan|inf\w*)", re.I)
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"),
}
_SPACED = re.compile(r"[-+]?\d{1,3}(?:[ '\u2019\u00a0\u202f]\d{3})+(?:[.,]\d*)?")
_UNIT_IN_NAME = re.compile(
    r"(.*?)\s*(?:[(\[]([^()\[\]]*)[)\]]|(?:[\s_/,]+|\sin\s+)([kKmMgG]?[hH][zZ]|[mun\u00b5\u03bc]?s))"
)


@dataclass(frozen=True)
class Heading:
    text: str
    name: str  # lower case, words joined by "_", without the unit
    unit: str

    @classmethod
    def of(cls, text: str) -> "Heading":
        match = _UNIT_IN_NAME.fullmatch(text)
        name, unit = (match[1], match[2] or match[3] or "") if match else (text, "")
        return cls(text, "_".join(re.findall(r"[^\W_]+", name.lower())), unit.strip())


@dataclass(frozen=True)
class Sheet:
    """The cells of a table as text. A table with no header has empty headings."""

    path: Path
    headings: tuple[Heading, ...]
    lines: list[int]
    rows: list[list[str]]
    delimiter: str

    def error(self, row: int, column: int, message: str) -> InputError:
        name = self.headings[column].text or f"column {column + 1}"
        cell = self.rows[row][column][:40]
        return InputError(f"{self.path}, line {self.lines[row]}: {name} = {cell!r}: {message}")

    def find(self, *names: str) -> int | None:
        """The column with one of these names."""
        found = [i for i, heading in enumerate(self.headings) if heading.name in names]
        if len(found) > 1:
            raise InputError(f"{self.path}: {len(found)} columns are named {names[0]}. Keep one")
        return found[0] if found else None

    def require(self, *names: str) -> int:
        if (column := self.find(*names)) is None:
            has = ", ".join(h.text for h in self.headings if h.text)[:200] or "no header"
            raise InputError(f"{self.path}: needs a column named {names[0]}, and has {has}")
        return column

    def scale(self, column: int, unit: str) -> float:
        """From the unit in a column's heading, if it has one, to `unit`."""
        heading = self.headings[column]
        try:
            return units.factor(heading.unit, unit) if heading.unit else 1.0
        except ValueError as error:
            raise InputError(f"{self.path}: column {heading.text!r}: {error}") from error

    def numbers(self, *columns: int, empty: float | None = None) -> list[list[float]]:
        """These columns as finite numbers. They share one decimal mark."""
        mark = self._decimal_mark(columns)
        return [[self._number(r, c, mark, empty) for r in range(len(self.rows))] for c in columns]

    def _number(self, row: int, column: int, mark: str, empty: float | None) -> float:
        cell = _tidy(self.rows[row][column])
        if not cell and empty is not None:
            return empty
        if _GROUPED[mark].fullmatch(cell):
            cell = cell.replace("," if mark == "." else ".", "")
        cell = cell.replace(mark, ".")
        if not _PLAIN.fullmatch(cell) or not math.isfinite(value := float(cell)):
            raise self.error(row, column, "must be a finite number")
        return value

    def _decimal_mark(self, columns: Sequence[int]) -> str:
        proof: dict[str, tuple[int, int]] = {}
        unsure = None
        for row, cells in enumerate(self.rows):
            for column in columns:
                cell = _tidy(cells[column])
                if ("." in cell or "," in cell) and _NUMBERLIKE.fullmatch(cell):
                    fits = [
                        mark
                        for mark, other in (".,", ",.")
                        if _GROUPED[mark].fullmatch(cell)
                        or (other not in cell and cell.count(mark) == 1)
                    ]
                    if len(fits) == 1:
                        proof.setdefault(fits[0], (row, column))
                    elif fits and ("," in cell or self.delimiter == ";"):
                        unsure = unsure or (row, column)
        if len(proof) == 2:
            first, second = sorted(proof.values())
            line = self.lines[first[0]]
            raise self.error(*second, f"line {line} has the other decimal mark. Use one throughout")
        if not proof and unsure:
            raise self.error(
                *unsure, "this mark could be decimal or for thousands. Save it without grouping"
            )
        return next(iter(proof), ".")


def _tidy(cell: str) -> str:
    cell = cell.replace("\u2212", "-")
    return re.sub(r"[^-+\d.,]", "", cell) if _SPACED.fullmatch(cell) else cell


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.strip().replace("\t", " ")
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    return [cell.strip() for cell in cells]


def _numeric_share(cells: list[str]) -> float:
    """Zero unless the cells could be a row of data."""
    filled = [cell for cell in cells if cell]
    numeric = sum(bool(_NUMBERLIKE.fullmatch(_tidy(cell))) for cell in filled)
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
    """The nearest line above the data that has its width, commented out or not."""
    for line in reversed(above):
        bare = _COMMENT.sub("", line, count=1) if _COMMENT.match(line) else line
        if delimiter == " ":
            bare = re.sub(r"\s+(?=[(\[])", "", bare)
        cells = _split(bare, delimiter)
        if len(cells) == width - 1 and delimiter == " ":
            cells = ["", *cells]  # a printed index has no heading
        if len(cells) >= width and sum(map(bool, cells)) >= 2 and not any(cells[width + 1 :]):
            return cells
    return [""] * width


def read_sheet(path: Path) -> Sheet:
    """Find the delimiter, the header and the rows. Titles, comments and blank rows are skipped."""
    lines = list(_lines(path))
    body = [(number, line) for number, line in lines if not _COMMENT.match(line)]
    sample = [line for _, line in body[-50:]]
    delimiter = max(_DELIMITERS, key=lambda d: sum(_numeric_share(_split(s, d)) for s in sample))
    cells = [(number, _split(line, delimiter)) for number, line in body]
    shares = [_numeric_share(row) for _, row in cells[:200]]
    if not any(shares):
        raise InputError(f"{path}: holds no rows of two or more numbers")
    # A title may hold numbers too, but fewer than a row of data does.
    usual = sorted(share for share in shares if share)[sum(map(bool, shares)) // 2]
    start = next(i for i, share in enumerate(shares) if share >= 0.7 * usual)
    if start and any(_NUMBERLIKE.fullmatch(_tidy(cell)) for cell in cells[start - 1][1][:1]):
        start -= 1  # a damaged first row, which must be reported and not taken for a header
    rows = [row for _, row in cells[start:]]
    width = max(i for i, cell in enumerate(rows[0]) if cell) + 1
    above = [line for number, line in lines if number < cells[start][0]]
    header = _header(above, delimiter, width)
    width = max(width, len(header))
    kept = [(n, row) for n, row in cells[start:] if row != header]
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

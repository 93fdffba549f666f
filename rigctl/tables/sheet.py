"""The cells of a table: finding columns by name, their units, and their numbers in any locale."""

import csv
import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from rigctl import units
from rigctl.errors import InputError
from rigctl.tables.modifiers import changed_numbers
from rigctl.tables.preamble import Preamble
from rigctl.tables.spelling import spelled
from rigctl.tables.unit_text import Heading, is_unit
from sequences.declare import Floats

_PLAIN = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)
_NUMBERLIKE = re.compile(
    r"[-+]?(?:[.,]?\d(?:[\d.,]*\d)?\.?(?:[eE][-+]?\d+)?|nan|inf(inity)?)", re.I
)
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"),
}
_SPACED = re.compile(r"[-+]?\d{1,3}(?:[ '\u2019\u00a0\u202f]\d{3})+(?:[.,]\d*)?")
_MONTH = r"[^\W\d_]{3,10}\.?"  # in any language, and a day of the week looks the same
_DATE = (
    rf"(?:{_MONTH},? )?(?:\d[\d./-]{{5,10}}"
    rf"|\d{{1,4}}(?:st|nd|rd|th|\.)?[ /-]?{_MONTH}(?:,?[ /-]?\d{{1,4}})?"
    rf"|{_MONTH}[ /-]+\d\d?(?:st|nd|rd|th)?(?:,?[ /-]\d{{2,4}})?|\d{{4}}\D\d\d?\D\d\d?[^\W\d])"
)
# Without a date, 12:30 could be hours or minutes, so the seconds must be there.
CLOCK = re.compile(
    rf"(?:({_DATE})(?:,? at |, |[ T_-] *))?(\d\d?):(\d\d)"
    r"(?::(\d\d(?:[.,]\d+|:\d{3})?)|(?(1)|(?!)))"
    r" ?(?:([APap])\.?[Mm]\.?)?(?: ?(?:Z|[A-Z]{3,4}))?(?: ?[-+]\d\d(?::?\d\d)?)?(?(1)(?: \d{4})?)"
)
WITH_UNIT = re.compile(r"[-+]?[\d.,]*\d(?:[eE][-+]?\d+)? ?(?P<unit>[^\d.,].*)")
UNIT_IN_CELL = (
    "has a unit in its cell. Keep only numbers in the cells, all in one unit, and put that in the "
    "heading, in brackets"
)
_MANY_ROWS = 2000  # from which NumPy is tried first
_SETTINGS = re.compile(
    r"[rv]bw|bandwidth|carrier|span|start|stop"
    r"|(?<![a-z])((sample)?rate|cent(er|re)|gate|ref(?!err)|pi\b)"
)


@dataclass(frozen=True)
class StatedUnit:
    unit: str
    where: str  # for a message
    firm: bool  # it plainly belongs to the column, and is no guess from a passing remark


@dataclass(frozen=True)
class Sheet:
    """A sheet holds the rows of a table as text. A table with no header has empty headings."""

    path: Path
    headings: tuple[Heading, ...]
    lines: Sequence[int]
    texts: Sequence[str]
    delimiter: str
    preamble: Preamble

    def cells(self, row: int) -> list[str]:
        cells, width = split(self.texts[row], self.delimiter), len(self.headings)
        return cells[:width] + [""] * (width - len(cells))

    def column(self, column: int) -> list[str]:
        return [self.cells(row)[column] for row in range(len(self.texts))]

    def cells_under(self, name: str) -> list[str]:
        """Return none if no column has this name."""
        return [] if (column := self.find(name)) is None else self.column(column)

    def part(self, rows: Sequence[int]) -> "Sheet":
        return replace(
            self, lines=[self.lines[r] for r in rows], texts=[self.texts[r] for r in rows]
        )

    @cached_property
    def sample(self) -> "Sheet":
        """These are at most 200 rows, from all over the table."""
        return self.part(range(0, len(self.texts), -(-len(self.texts) // 200)))

    def label(self, column: int) -> str:
        return self.headings[column].text[:60] or f"column {column + 1}"

    def error(self, row: int, column: int, message: str) -> InputError:
        cell, name = self.cells(row)[column][:40], self.label(column)
        return InputError(f"{self.path}, line {self.lines[row]}: {name} = {cell!r}: {message}")

    def refuse_unless(self, good: np.ndarray, column: int, message: str) -> None:
        if not good.all():
            raise self.error(int(good.argmin()), column, message)

    def find(self, *names: str) -> int | None:
        """Return the column with one of these names."""
        found = [i for i, heading in enumerate(self.headings) if heading.name in names]
        if len(found) > 1:
            raise InputError(f"{self.path}: {len(found)} columns are named {names[0]}. Keep one")
        return found[0] if found else None

    def require(self, *names: str) -> int:
        if (column := self.find(*names)) is None:
            has = ", ".join(h.text for h in self.headings if h.text)[:200] or "no header"
            raise InputError(f"{self.path}: needs a column named {names[0]}, and has {has}")
        return column

    def unit_of(
        self, column: int, suits: Callable[[str], bool], axis: str = "", words: str = ""
    ) -> StatedUnit | None:
        """Return all that the file says of a column's unit, and refuse it if that disagrees.

        A unit in a comment counts if it `suits` the column. It is firm if the comment names the
        column: by its heading, its number, its `axis`, or one of the `words` of a pattern.
        """
        heading = self.headings[column]
        if fault := changed_numbers(heading, self.preamble):
            raise InputError(f"{self.path}, {fault}")
        stated = []
        if heading.unit:
            stated.append(StatedUnit(heading.unit, f"column {self.label(column)!r}", True))
        stated += self._units_in_cells(column, axis == "y")
        stems = [re.escape(word[:4]) for word in heading.name.split("_") if len(word) > 1]
        named = re.compile(rf"(?<![a-z])({'|'.join([*stems, words or '(?!)'])})")
        preamble: Preamble | None = self.preamble
        while preamble:
            for remark in preamble.statements:
                placed = remark.place in (axis or None, str(column + 1))
                of_a_setting = _SETTINGS.search(remark.about) and not _SETTINGS.search(heading.name)
                # No setting is a density, unless it has a number.
                of_a_setting = None if re.search("/.*Hz", spelled(remark.unit)) else of_a_setting
                if placed or (not remark.place and suits(remark.unit) and not of_a_setting):
                    firm = placed or bool(named.search(remark.about))
                    stated.append(StatedUnit(remark.unit, f"line {remark.line}", firm))
            preamble = None if stated else preamble.outer
        stated = [claim for claim in stated if claim.firm] or stated
        # Plain "dB" agrees with any unit that says what its decibels are of.
        stated.sort(key=lambda claim: spelled(claim.unit) == "dB")
        for other in stated[1:]:
            first, second = spelled(stated[0].unit), spelled(other.unit)
            if first != second and not (second == "dB" and first.startswith("dB")):
                raise InputError(
                    f"{self.path}: {stated[0].where} gives {self.label(column)} in "
                    f"{stated[0].unit!r}, and {other.where} in {other.unit!r}. Remove the wrong one"
                )
        return stated[0] if stated else None

    def _units_in_cells(self, column: int, is_value: bool) -> list[StatedUnit]:
        """They stand in the next column, or for the values in one that is named unit."""
        named = [i for i, heading in enumerate(self.headings) if heading.name in ("unit", "units")]
        place = next((i for i in named if i > column), column + 1) if is_value else column + 1
        if place >= len(self.headings) or not is_unit(self.cells(0)[place]):
            return []
        rows = {cell: row for row, cell in reversed(list(enumerate(self.column(place)))) if cell}
        return [
            StatedUnit(cell, f"line {self.lines[r]}", True) for cell, r in reversed(rows.items())
        ]

    def scale(self, column: int, unit: str, words: str = "") -> float:
        """Return the factor from a column's unit, if the file gives it one, to `unit`."""
        return self.stated_scale(column, unit, words) or 1.0

    def stated_scale(self, column: int, unit: str, words: str = "") -> float | None:
        def suits(given: str) -> bool:
            with suppress(ValueError):
                return bool(_factor(given, unit))
            return bool(re.fullmatch(r"(?i)mhz" if "z" in unit else "MS", given))

        if not (stated := self.unit_of(column, suits, words=words)):
            return None
        try:
            return _factor(stated.unit, unit)
        except ValueError as error:
            raise InputError(f"{self.path}, {stated.where}: {error}") from error

    def numbers(self, *columns: int, empty: float | None = None) -> list[Floats]:
        """Return these columns as finite numbers. They share one decimal mark."""
        if len(self.texts) > _MANY_ROWS and (quick := self._quick_numbers(columns)) is not None:
            return list(quick)
        cells = [[_tidy(cell) for cell in self.column(column)] for column in columns]
        mark = self._decimal_mark(columns, cells)
        return [
            np.array(
                [self._number(cell, row, column, mark, empty) for row, cell in enumerate(texts)]
            )
            for column, texts in zip(columns, cells, strict=True)
        ]

    def whole_numbers(self, column: int, most: float, empty: float | None = None) -> Floats:
        if unit := self.headings[column].unit:
            raise InputError(
                f"{self.path}: {self.label(column)} must be a count, and is in {unit!r}"
            )
        (values,) = self.numbers(column, empty=empty)
        good = (values == empty) | ((values >= 0) & (values <= most) & (values % 1 == 0))
        self.refuse_unless(good, column, f"must be a whole number from 0 to {most:,.0f}")
        return values

    def _quick_numbers(self, columns: Sequence[int]) -> Floats | None:
        """Return None unless every cell is a plain number. The slow way then says what is wrong."""
        few = [[_tidy(cell) for cell in self.sample.column(column)] for column in columns]
        with suppress(ValueError):
            texts = iter(self.texts)
            if self.sample._decimal_mark(columns, few) == ",":
                texts = (text.replace(".", "?").replace(",", ".") for text in self.texts)
            delimiter = self.delimiter.strip(" ") or None
            values = np.loadtxt(
                texts, float, None, delimiter, usecols=columns, ndmin=2, quotechar='"'
            )
            if np.isfinite(values).all() and len(values) == len(self.texts):
                return values.T
        return None

    def _number(self, cell: str, row: int, column: int, mark: str, empty: float | None) -> float:
        if not cell and empty is not None:
            return empty
        if _GROUPED[mark].fullmatch(cell):
            cell = cell.replace("," if mark == "." else ".", "")
        cell = cell.replace(mark, ".")
        if not _PLAIN.fullmatch(cell) or not math.isfinite(value := float(cell)):
            if (found := WITH_UNIT.fullmatch(cell)) and is_unit(found["unit"]):
                raise self.error(row, column, UNIT_IN_CELL)
            if re.search(r"\d:\d\d", cell):
                raise self.error(row, column, "write it as 2025-03-04 14:05:33.25, or in seconds")
            raise self.error(row, column, "must be a finite number. Mend or remove that line")
        return value

    def _decimal_mark(self, columns: Sequence[int], cells: Sequence[Sequence[str]]) -> str:
        proof: dict[str, tuple[int, int]] = {}
        unsure = None
        for row, texts in enumerate(zip(*cells, strict=True)):
            for column, cell in zip(columns, texts, strict=True):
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


def _factor(given: str, unit: str) -> float:
    """In a table, a frequency in rad/s and one in Hz stand for each other."""
    text = spelled(given) if is_unit(given) else given
    for base, wanted, turn in (("rad/s", "Hz", 1 / (2 * math.pi)), ("Hz", "rad/s", 2 * math.pi)):
        if unit == wanted:
            with suppress(ValueError):
                return turn * units.factor(text, base)
    return units.factor(text, unit)


def split(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return line.split() if delimiter == " " else [c.strip() for c in line.split(delimiter)]
    if delimiter == " ":
        line = line.strip().replace("\t", " ")
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    return [cell.strip() for cell in cells]


def _tidy(cell: str) -> str:
    cell = cell.replace("\u2212", "-")
    return re.sub(r"[^-+\d.,]", "", cell) if _SPACED.fullmatch(cell) else cell


def looks_numeric(cell: str) -> bool:
    """A time of day counts too."""
    return bool(_NUMBERLIKE.fullmatch(_tidy(cell)) or CLOCK.fullmatch(cell))

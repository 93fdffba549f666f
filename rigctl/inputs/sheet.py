"""The cells of a table: finding columns by name, and reading numbers in any locale."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from rigctl.errors import InputError
from rigctl.inputs import units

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
        if re.search(r"(?i)(?<![a-z])per$", name):  # as in "psd_per_hz"
            unit = "" if unit.lower() == "hz" else f"per {unit}"
        return cls(text, "_".join(re.findall(r"[^\W_]+", name.lower())), unit.strip())


@dataclass(frozen=True)
class Sheet:
    """A sheet holds the cells of a table as text. A table with no header has empty headings."""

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

    def scale(self, column: int, unit: str) -> float:
        """Return the factor from the unit in a column's heading, if it has one, to `unit`."""
        heading = self.headings[column]
        try:
            return units.factor(heading.unit, unit) if heading.unit else 1.0
        except ValueError as error:
            raise InputError(f"{self.path}: column {heading.text!r}: {error}") from error

    def numbers(self, *columns: int, empty: float | None = None) -> list[list[float]]:
        """Return these columns as finite numbers. They share one decimal mark."""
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


def looks_numeric(cell: str) -> bool:
    return bool(_NUMBERLIKE.fullmatch(_tidy(cell)))

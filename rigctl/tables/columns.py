"""Choosing the trace and the two columns of a file that hold a spectrum or a time trace."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rigctl.errors import InputError
from rigctl.tables.noise_units import known_unit
from rigctl.tables.sheet import CLOCK, Sheet, looks_numeric
from rigctl.tables.unit_text import Heading
from sequences.declare import Quantity

_FREQUENCY = re.compile(r"[fw\u03c9\u03bd]|nu|f_?(hz|off\w*)|.*(freq|offset|omega|fourier).*")
_TIME = re.compile(r"t|t_.*|.*(time|elapsed|seconds|date|stamp).*|mjd|unix|epoch")
_VALUE = re.compile(
    r"s|l|y|value|[sl]_?([defy]|phi|\u03c6)|.*(psd|asd|dbc|noise|density|spectrum).*"
)
ERROR = re.compile(r".*(err|sigma|std|uncert).*")
_INDEX = re.compile(r"index|unnamed.*|n|no|nr|i|point|sample|row")
_SWEEPS_DIFFER = 2.0  # by this factor, sweeps of one grid are several traces and no repeats


@dataclass(frozen=True)
class Choices:
    """This is what a user has said of a file, through the keys of a shape or through flags."""

    columns: tuple[str, ...] = ()  # by heading, or by number from 1
    trace: int | None = None
    unit: str | None = None  # of the values, or of both columns with a comma between
    carrier_hz: float | None = None
    sensitivity: str | None = None
    rate_hz: float | None = None
    quantity: Quantity | None = None  # where only one will do
    phase_noise: bool = False  # values with no unit are in dBc/Hz
    as_keys: bool = False

    def way(self, name: str, example: str = "") -> str:
        """Say how the user gives one of these."""
        if self.as_keys:
            return f"{name} = {example}" if example else f"the key {name}"
        return f"--{name} {'1 2' if name == 'columns' and example else example}".rstrip()


@dataclass(frozen=True)
class Chosen:
    sheet: Sheet
    x: int | None  # None where a trace has no column of times
    y: int
    trace: str  # which of how many, if there were several
    choices: Choices

    @property
    def heading(self) -> Heading:
        """This is the heading of the values."""
        return self.sheet.headings[self.y]


def is_frequency(sheet: Sheet, column: int) -> bool:
    heading, unit = sheet.headings[column], known_unit(sheet.headings[column].unit)
    if unit and (unit.is_density or unit.measures != "frequency"):
        return False
    named = _FREQUENCY.fullmatch(heading.name) and not _VALUE.fullmatch(heading.name)
    return bool(named or (unit and not heading.name))


def is_time(sheet: Sheet, column: int) -> bool:
    heading, unit = sheet.headings[column], known_unit(sheet.headings[column].unit)
    if CLOCK.fullmatch(sheet.cells(0)[column]):
        return True
    if unit:
        return unit.measures == "time" and not unit.is_density
    return bool(_TIME.fullmatch(heading.name))


def choose_columns(sheets: Sequence[Sheet], choices: Choices) -> Chosen:
    """Several traces may follow one another, lie side by side, or be numbered in a column."""
    if len(sheets) > 1:
        names = [f"from line {sheet.lines[0]}" for sheet in sheets]
        place, which = _pick(sheets[0], names, choices)
        return Chosen(sheets[place], *_pairs(sheets[place], choices, alone=True)[0], which, choices)
    sheet, pairs = sheets[0], _pairs(sheets[0], choices, alone=choices.trace is None)
    traces = {sheet.label(y): (sheet, x, y) for x, y in pairs}
    if len(pairs) == 1 and (parts := _parts(sheet, *pairs[0])):
        traces = {f"from line {part.lines[0]}": (part, *pairs[0]) for part in parts}
    elif len(traces) < len(pairs):
        traces = {f"column {y + 1}": (sheet, x, y) for x, y in pairs}
    place, which = _pick(sheet, list(traces), choices)
    return Chosen(*list(traces.values())[place], which, choices)


def _pick(sheet: Sheet, names: Sequence[str], choices: Choices) -> tuple[int, str]:
    number = choices.trace or int(len(names) == 1)
    if not 1 <= number <= len(names):
        listed = "; ".join(f"{n}, {name}" for n, name in enumerate(names[:8], 1))
        count = "only one trace" if len(names) == 1 else f"{len(names)} traces"
        raise InputError(
            f"{sheet.path}: holds {count} ({listed}). Choose one, with {choices.way('trace', '1')}"
        )
    return number - 1, f"trace {number} of {len(names)}" if len(names) > 1 else ""


def _parts(sheet: Sheet, x: int | None, y: int) -> list[Sheet]:
    """Split a table whose rows belong to several traces."""
    if (named := sheet.find("trace", "channel", "sweep")) not in (None, x, y):
        rows: dict[str, list[int]] = {}
        for row, cell in enumerate(sheet.column(named or 0)):
            rows.setdefault(cell, []).append(row)
        return [sheet.part(part) for part in rows.values()] if len(rows) < 1000 else []
    if x is None or is_time(sheet, x) or sheet.find("quantity") is not None:
        return []
    f, values = sheet.numbers(x, y)
    size = len(np.unique(f))
    if size < 2 or len(f) % size or np.ptp(f.reshape(-1, size), axis=0).any():
        return []
    levels = np.median(values.reshape(-1, size), axis=1)
    apart = np.ptp(levels) > 3 if levels.min() < 0 else levels.max() > _SWEEPS_DIFFER * levels.min()
    return [sheet.part(range(s, s + size)) for s in range(0, len(f), size)][:1000] if apart else []


def _pairs(sheet: Sheet, choices: Choices, alone: bool) -> list[tuple[int | None, int]]:
    """Choose by name where the names tell, and else by position if there are only two."""
    if choices.columns:
        *x, y = (_column(sheet, name, choices) for name in choices.columns)
        if len(x) != 1 or x == [y]:
            raise InputError(
                f"{sheet.path}: {choices.way('columns')} takes two different columns: that of the "
                "frequency or the time, and then that of the values"
            )
        return [(x[0], y)]
    rows = [sheet.sample.cells(row) for row in range(len(sheet.sample.texts))]
    names = {
        column: heading.name
        for column, heading in enumerate(sheet.headings)
        if any(looks_numeric(cells[column]) for cells in rows)
    }
    if len(names) > 2 and any(heading.text for heading in sheet.headings):
        named = {c: n for c, n in names.items() if sheet.headings[c].text}
        names = {c: n for c, n in named.items() if not (_INDEX.fullmatch(n) or ERROR.fullmatch(n))}
    frequencies = [c for c in names if is_frequency(sheet, c) or names[c] == "x"]
    times = [c for c in names if is_time(sheet, c)]
    values = [c for c in names if c not in (*frequencies, *times) and _holds_noise(sheet, c)]
    pairs: list[tuple[int | None, int]] = []
    if frequencies and values:
        pairs = [(max([f for f in frequencies if f < y] or frequencies[:1]), y) for y in values]
    elif times and len(names) > 1:
        pairs = [(times[0], y) for y in names if y not in times] or [(times[0], times[-1])]
    elif len(names) == 2:
        first, second = names
        pairs = [(first, second)]
    elif len(names) == 1:
        pairs = [(None, next(iter(names)))]
    elif frequencies and not alone:
        pairs = [(frequencies[0], y) for y in names if y not in frequencies]
    if len(pairs) == 1 or (pairs and not alone):
        return pairs
    listed = _numbered(sheet, list(names)[:12])
    raise InputError(
        f"{sheet.path}, line {sheet.lines[0]}: cannot tell which of its {len(names)} columns to "
        f"read ({listed}). Choose two, with {choices.way('columns', '[1, 2]')}"
        + (". With decimal commas, separate the columns by semicolons" * (sheet.delimiter == ","))
    )


def _numbered(sheet: Sheet, columns: Sequence[int]) -> str:
    return ", ".join(f"{c + 1} {sheet.headings[c].text[:40]}".rstrip() for c in columns)


def _holds_noise(sheet: Sheet, column: int) -> bool:
    heading, unit = sheet.headings[column], known_unit(sheet.headings[column].unit)
    return bool(_VALUE.fullmatch(heading.name) or (unit and (unit.is_density or unit.decibels)))


def _column(sheet: Sheet, name: str, choices: Choices) -> int:
    def words(text: str) -> list[str]:
        return re.findall(r"[^\W_]+", text.lower())

    if name.strip().isdecimal() and 1 <= int(name[:9]) <= len(sheet.headings):
        return int(name) - 1
    found = [
        column
        for column, heading in enumerate(sheet.headings)
        if words(name) and words(name) in (words(heading.text), words(heading.name))
    ]
    if len(found) != 1:
        raise InputError(
            f"{sheet.path}: {choices.way('columns')} names {name!r}, which is not one of its "
            f"columns. They are {_numbered(sheet, range(len(sheet.headings)))[:300]}"
        )
    return found[0]

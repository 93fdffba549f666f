"""Finding the names and the units of a table's columns among the lines above it."""

import re
from collections.abc import Iterator, Sequence
from itertools import zip_longest

from rigctl.tables.preamble import UNIT_LINE
from rigctl.tables.sheet import looks_numeric, split
from rigctl.tables.unit_text import Heading, is_unit

# A spreadsheet's #DIV/0! or #N/A is a bad cell, not a comment.
COMMENT = re.compile(r"\s*\"?(?!#[A-Z/0]+[!?]|#N/A)(?:#|%|!|//)+\s*")
_FAMILIAR = re.compile(
    r"[ft]|dark|bright|photons|.*(freq|offset|time|psd|duration|spacing|pulses|shots|omega).*"
)
_PROSE = re.compile(r"(?i)in|of|the|at|is|are|and|for|from|with|by|vs\.?|.*[:=]")
_NEAREST = 60  # lines above the table


def uncommented(line: str) -> str:
    return line[found.end() :] if (found := COMMENT.match(line)) else line


def with_settings_apart(
    above: Sequence[tuple[int, str]], delimiter: str, width: int
) -> list[tuple[int, str]]:
    """An oscilloscope puts settings beside its headings, with their values beside the units."""
    if len(above) < 2 or delimiter == " ":
        return list(above)
    (first, names), (second, units) = ((n, split(text, delimiter)) for n, text in above[-2:])
    settings = [pair for pair in zip(names[width:], units[width:], strict=False) if any(pair)]
    is_header = not any(map(looks_numeric, [*names, *units[:width]]))
    have_values = all(key and looks_numeric(value) for key, value in settings)
    if not (settings and is_header and have_values):
        return list(above)
    return [
        *above[:-2],
        *((second, f"{key} = {value}") for key, value in settings),
        (first, delimiter.join(names[:width])),
        (second, delimiter.join(units[:width])),
    ]


def header_among(
    above: Sequence[tuple[int, str]], delimiter: str, width: int
) -> tuple[list[str], set[int]]:
    """Return the headings, with any row of units joined on, and the lines that they came from.

    The nearest line that names a familiar column or a unit wins, commented out or not.
    """
    found, is_adjacent = [], True
    for number, line in reversed(above[-_NEAREST:]):
        bare = re.sub(r"(?i)^\s*(units?|columns?|fields)\s*[:=]\s*", "", uncommented(line))
        cells = next(_splits(bare, delimiter, width, bare != line), None)
        values = [*(cells or ()), *(split(bare, ";") if cells else ())]
        if UNIT_LINE.match(bare) or any(map(looks_numeric, values)):
            is_adjacent = False
        elif cells and (is_adjacent or _is_telling(cells)):
            found.append((number, cells))
    nearest = next((row for row in found if _is_telling(row[1]) or _is_unit_row(row[1])), None)
    units = nearest if nearest and _is_unit_row(nearest[1]) else None
    rows = [row for row in found if row is not units]
    names = next((row for row in rows if _is_telling(row[1])), rows[0] if rows else None)
    if units and not names and not all(is_unit(cell) or not cell for cell in units[1]):
        names, units = units, None
    bracketed = [c if not c or c[0] == "[" else f"[{c}]" for c in (units[1] if units else ())]
    pairs = zip_longest(names[1] if names else [""] * width, bracketed, fillvalue="")
    lines = {row[0] for row in (names, units) if row}
    return [_joined(name, unit) for name, unit in pairs], lines


def _joined(name: str, unit: str) -> str:
    """A name may have a unit already. If the two differ, neither passes for a known one."""
    heading = Heading.of(name)
    if not (heading.unit and unit):
        return f"{name} {unit}".strip()
    agrees = heading.unit == Heading.of(unit).unit
    return name if agrees else f"{heading.name} [{heading.unit} or {unit[1:]}"


def _splits(line: str, delimiter: str, width: int, commented: bool) -> Iterator[list[str]]:
    """A comment need not use the table's own delimiter, and names may hold spaces."""
    # What stands in brackets stays with the word before it.
    glued = re.sub(
        r" *(?:\[[^\[\]]*\]|\((?:[^()]|\([^()]*\))*\))",
        lambda found: found[0].replace(" ", "\1").replace(",", "\2"),
        line if re.search(r"\w", re.sub(r"\[.*?\]|\(.*?\)", "", line)) else line.replace(" ", "\t"),
    ).replace("\1\1", "  ")
    ways = [split(glued, mark) for mark in dict.fromkeys([delimiter, *"\t;,|"]) if mark != " "]
    ways.append(re.split(r"\s{2,}|\t+", glued.strip()))
    ways.append(re.split(r"(?<=[)\]])\s+", glued.strip()))
    words = split(glued, " ")
    if (delimiter == " " or commented) and not any(map(_PROSE.fullmatch, words)):
        ways += [words, ["", *words]][: 1 if commented else 2]  # a printed index has no heading
    for way, cells in enumerate(ways):
        # A header may name a few last columns that the rows leave empty.
        spare = 8 if way == 0 and delimiter != " " and not commented else 1
        is_filled = sum(map(bool, cells)) >= min(2, width) or any(map(is_unit, cells))
        if len(cells) >= width and not any(cells[width + spare :]) and is_filled:
            if any(cells[width:]) and (way or delimiter == " "):
                continue
            yield [cell.replace("\1", " ").replace("\2", ",").strip() for cell in cells]


def _is_telling(cells: Sequence[str]) -> bool:
    headings = map(Heading.of, cells)
    return any(heading.unit or _FAMILIAR.fullmatch(heading.name) for heading in headings)


def _is_unit_row(cells: Sequence[str]) -> bool:
    units = sum(is_unit(cell) and cell not in ("A", "S", "T") for cell in cells)
    return units > 0 and 2 * (units + sum(not cell.strip("-[]()1") for cell in cells)) >= len(cells)

"""Finding the tables in delimited text, however a spreadsheet or an instrument saved it."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, groupby
from pathlib import Path
from statistics import median

import numpy as np

from rigctl.errors import InputError
from rigctl.tables.headers import COMMENT, header_among, uncommented, with_settings_apart
from rigctl.tables.preamble import UNIT_LINE, Preamble
from rigctl.tables.sheet import UNIT_IN_CELL, WITH_UNIT, Sheet, looks_numeric, split
from rigctl.tables.spelling import spelled
from rigctl.tables.unit_text import Heading, is_unit
from rigctl.text_files import read_text

MOST_BYTES = 128 << 20
MOST_LINES = 2_000_000
MOST_LINE = 10_000
_MOST_TABLES = 1000  # with more breaks than this, they are taken for the layout of one table
_LONGEST_PREAMBLE = 5000  # lines

_DELIMITERS = "\t;,| "
_BLANK = _DELIMITERS + '"\u00a0'
_DIGITS = frozenset("0123456789+-.")
_NOT_A_NUMBER = re.compile(r"(?i)\W*(n/?a|nan|none|null|inf\w*|err\w*|overl\w*|#.*)?\W*")
_KEY = re.compile(
    r"(?i)\W*(trace|sweep|scan|channel|data|values|points|end|carrier|rate|rbw|gate|n(?=\s*[=:])|pulses"
    r"|[xy]?scale|date|saved|created)\b.*"
)
_NEW_TABLE = re.compile(r"(?i)\W*(trace\W*\d|(n|pulses)\W+\d)")
_ROW_COUNT = r"^\W*(?:values|(?:number of |sweep )?points)[\s:=;,\"]+(\d{1,9})[\s;,\"]*$"


def read_sheet(path: Path, fewest_numbers: int = 2) -> Sheet:
    """Read a file that holds one table, which may be in several parts."""
    first, *others = read_sheets(path, fewest_numbers)
    for other in others:
        if _says_other_things(first, other):
            raise InputError(
                f"{path}, line {other.lines[0]}: a second table begins, with other columns or "
                "units. Keep one table in a file"
            )
    return _joined([first, *others])


def read_sheets(path: Path, fewest_numbers: int = 2) -> list[Sheet]:
    """Find the delimiter, and each table with its header and with what is said around it.

    A row has at least `fewest_numbers`, unless the table has only one column.
    """
    lines = read_text(path, MOST_BYTES).split("\n", MOST_LINES)
    if len(lines) > MOST_LINES:
        raise InputError(f"{path}: more lines than the limit of {MOST_LINES:,}. Split the file")
    if len(longest := max(lines, key=len)) > MOST_LINE:
        number = lines.index(longest) + 1
        raise InputError(f"{path}, line {number}: longer than {MOST_LINE:,} characters")
    delimiter, first = _layout(path, lines, fewest_numbers)
    tables: list[list[Sheet]] = []
    for above, rows in _blocks(lines, first, delimiter, fewest_numbers):
        if not rows:  # a footer
            last = tables[-1][0]
            said = [*last.preamble.lines, *((n, uncommented(text)) for n, text in above)]
            tables[-1][0] = replace(last, preamble=replace(last.preamble, lines=said))
            continue
        sheet = _sheet(path, lines, above, rows, delimiter, tables[-1][0] if tables else None)
        if tables and not _begins_a_table(tables[-1], sheet):
            tables[-1].append(sheet)
        else:
            tables.append([sheet])
    sheets = [_joined(parts) for parts in tables]
    found = sheets[0].preamble.search(_ROW_COUNT) if len(sheets) == 1 else None
    if found and int(found[1][1]) > len(sheets[0].texts):
        raise InputError(
            f"{path}, line {found[0]}: announces {found[1][1]} rows, and the file has "
            f"{len(sheets[0].texts)}. Export it again, or remove that line"
        )
    return sheets


def _numeric_share(cells: list[str], least: int = 2) -> float:
    """The share is zero unless the cells could be a row of data."""
    filled = [cell for cell in cells if cell]
    numeric = sum(looks_numeric(cell) for cell in filled)
    return numeric / len(filled) if numeric >= least else 0.0


def _layout(path: Path, lines: Sequence[str], fewest: int) -> tuple[str, int]:
    """Return the delimiter, and the index of the first row."""
    body = [line for line in lines if line[:1] in _DIGITS]
    if len(body) < 50:
        body = [line for line in lines if line.strip(_BLANK) and not COMMENT.match(line)]
    sample = body[:: len(body) // 100 + 1]
    shares = {d: [_numeric_share(split(line, d)) for line in sample] for d in _DELIMITERS}
    delimiter, least = max(_DELIMITERS, key=lambda d: sum(shares[d])), 2
    if (alone := sum(looks_numeric(line.strip()) for line in sample)) > 2 * sum(shares[delimiter]):
        delimiter, least, shares = "\t", 1, {"\t": [1.0] * alone}
    elif fewest == 1 and not any(shares[delimiter]):
        shares = {d: [_numeric_share(split(line, d), 1) for line in sample] for d in _DELIMITERS}
        delimiter, least = max(_DELIMITERS, key=lambda d: sum(shares[d])), 1
    if delimiter == " " and (other := _hidden_delimiter(sample)):
        delimiter, least = other, 1
        shares = {other: [_numeric_share(split(line, other), 1) for line in sample]}
    # A title may hold numbers too, but fewer than a row of data does.
    usual = median([share for share in shares[delimiter] if share] or [2])
    for first, line in enumerate(lines):
        if not COMMENT.match(line) and _numeric_share(split(line, delimiter), least) >= 0.7 * usual:
            below = [split(text, delimiter) for text in lines[first : first + 20]]
            return delimiter, first - _damaged_above(lines[:first], below, delimiter)
        if first > _LONGEST_PREAMBLE and not COMMENT.match(line):
            break
    for cell in re.split(r"[\t;,|]", body[-1]) if body else ():
        if (found := WITH_UNIT.fullmatch(cell.strip(_BLANK))) and is_unit(found["unit"]):
            raise InputError(f"{path}, line {lines.index(body[-1]) + 1}: {cell!r} {UNIT_IN_CELL}")
    way = ". Each row needs two numbers, or a time such as 2025-03-04 14:05:33 and a number"
    last = f"; line {lines.index(body[-1]) + 1} reads {body[-1][:60]!r}" if body else ""
    raise InputError(f"{path}: holds no rows of plain numbers{last}{way if body else ''}")


def _hidden_delimiter(sample: Sequence[str]) -> str | None:
    """The numbers in a date that we cannot read must not pass for columns between spaces."""

    def hides(line: str, mark: str) -> bool:
        glued = any(mark in word and not looks_numeric(word) for word in line.split(" "))
        return glued and any(map(looks_numeric, split(line, mark)))

    return next((d for d in "\t;,|" if sum(hides(s, d) for s in sample) > len(sample) / 2), None)


def _damaged_above(above: Sequence[str], below: Sequence[list[str]], delimiter: str) -> int:
    """A damaged first row must be reported, and not taken for a header or for a key and value."""
    count = 0
    for line in reversed(above[-_LONGEST_PREAMBLE:]):
        cells = split(line, delimiter)
        # A label that the rows below have too, such as "dark", is no heading.
        rows = (row for row in below if any(map(looks_numeric, row)))
        pairs = (pair for row in rows for pair in zip(cells, row, strict=False))
        labelled = any(a == b != "" and not is_unit(a) for a, b in pairs)
        is_row = labelled or any(map(looks_numeric, cells))
        if len(cells) != len(below[0]) or not is_row or COMMENT.match(line):
            break
        is_key = _KEY.fullmatch(line) or re.search(r"[^\W\d]{2}[ _(\[-]+[^\W\d]", cells[0])
        if is_key or sum(_is_key_and_value(text, delimiter) for text in above) > 1:
            break
        count += 1
    return count


def _is_key_and_value(line: str, delimiter: str) -> bool:
    key, *values = split(line, delimiter) or [""]
    is_word = not looks_numeric(key) and not _NOT_A_NUMBER.fullmatch(key)
    return bool(UNIT_LINE.match(line)) or (is_word and sum(map(looks_numeric, values)) == 1)


def _blocks(
    lines: Sequence[str], first: int, delimiter: str, fewest: int
) -> Iterator[tuple[list[tuple[int, str]], Sequence[int]]]:
    """Yield the numbered lines of text above each run of rows, and the indices of those rows."""

    def is_row(line: str) -> bool:
        if not line.strip(_BLANK) or COMMENT.match(line):
            return False
        cells = split(line, delimiter)
        if _NOT_A_NUMBER.fullmatch(cells[0]) and any(map(looks_numeric, cells)):
            return True
        return looks_numeric(cells[0]) or bool(_numeric_share(cells, fewest))

    def numbered(indices: Sequence[int]) -> list[tuple[int, str]]:
        return [(index + 1, lines[index]) for index in indices if lines[index].strip(_BLANK)]

    rows = np.array([line[:1].isdigit() or is_row(line) for line in lines])
    rows[:first], rows[first] = False, True
    preamble = numbered(range(first))
    has_keys = sum(_is_key_and_value(line, delimiter) for _, line in preamble) > 1
    titles = {line for _, line in preamble}
    edges = [*np.flatnonzero(np.diff(rows[first:], prepend=False)) + first, len(lines)]
    for start, stop in zip(edges[1::2], edges[2::2], strict=False):
        text = [(n, line) for n, line in numbered(range(start, stop)) if not COMMENT.match(line)]
        announced = any(_KEY.fullmatch(line) or line in titles for _, line in text)
        is_footer = stop == len(lines) and not any(re.search(r"\d", line) for _, line in text)
        are_settings = has_keys and len(text) > 1
        if not (announced or is_footer or are_settings or _is_header(text, delimiter)):
            rows[[number - 1 for number, _ in text]] = True  # damaged, and so to be reported
    runs = [
        (are_rows, list(indices))
        for are_rows, indices in groupby(range(len(lines)), rows.tolist().__getitem__)
    ]
    if len(runs) > 2 * _MOST_TABLES:
        yield preamble, np.flatnonzero(rows).tolist()
        runs = [(False, (np.flatnonzero(~rows[first:]) + first).tolist())]
    above: list[tuple[int, str]] = []
    for are_rows, indices in runs:
        if are_rows:
            yield above, indices
        above = [] if are_rows else numbered(indices)
    yield above, []


def _is_header(text: Sequence[tuple[int, str]], delimiter: str) -> bool:
    cells = split(text[-1][1], delimiter) if text else []
    has_unit = any(Heading.of(cell).unit for cell in cells)
    return len(cells) > 1 and has_unit and not any(cell[:1] in _DIGITS for cell in cells)


def _sheet(
    path: Path,
    lines: Sequence[str],
    above: list[tuple[int, str]],
    rows: Sequence[int],
    delimiter: str,
    earlier: Sheet | None,
) -> Sheet:
    texts = [lines[index] for index in rows]
    cells = split(texts[0], delimiter)
    width = max((i for i, cell in enumerate(cells) if cell), default=0) + 1
    lifted = with_settings_apart(above, delimiter, width)
    header, used = header_among(lifted, delimiter, width)
    headings = tuple(map(Heading.of, header))
    said = [(number, uncommented(text)) for number, text in above if number not in used]
    said += lifted[len(above) - 2 : -2] if len(lifted) > len(above) else []
    if earlier:
        announced = any(_NEW_TABLE.match(text) for _, text in said)
        is_comment = all(COMMENT.match(lines[n - 1]) for n in used)
        has_header = any(heading.unit for heading in headings) or not is_comment
        if not has_header and not (announced and width != len(earlier.headings)):
            headings = earlier.headings
    width = len(headings)
    for index, text in zip(rows, texts, strict=True):
        roomy = len(text.split()) > width if delimiter == " " else text.count(delimiter) >= width
        if roomy and any((cells := split(text, delimiter))[width:]):
            raise InputError(
                f"{path}, line {index + 1}: has {len(cells)} cells where the table has {width}. "
                "With decimal commas, separate the columns by semicolons"
            )
    outer = earlier and (earlier.preamble.outer or earlier.preamble)
    return Sheet(path, headings, np.add(rows, 1), texts, delimiter, Preamble(said, outer))  # type: ignore[arg-type]


def _says_other_things(first: Sheet, other: Sheet) -> bool:
    def units(sheet: Sheet) -> set[tuple[str, str]]:
        return {(stated.place, spelled(stated.unit)) for stated in sheet.preamble.statements}

    return other.headings != first.headings or not units(other) <= units(first)


def _begins_a_table(parts: Sequence[Sheet], sheet: Sheet) -> bool:
    """It does if it is announced, or if its first column starts over."""
    if _says_other_things(parts[0], sheet):
        return True
    if any(_NEW_TABLE.match(text) for _, text in sheet.preamble.lines):
        return True
    try:
        (before,), (after,) = parts[-1].sample.numbers(0), sheet.sample.numbers(0)
    except InputError:
        return False
    steps = np.sign(np.concatenate([np.diff(before), np.diff(after)]))
    if min(len(before), len(after)) < 2 or abs(steps.sum()) < 0.9 * len(steps):
        return False
    return bool(np.mean((before.min() <= after) & (after <= before.max())) > 0.5)


def _joined(parts: Sequence[Sheet]) -> Sheet:
    if len(parts) == 1:
        return parts[0]
    said = [line for part in parts for line in part.preamble.lines]
    return replace(
        parts[0],
        lines=list(chain.from_iterable(part.lines for part in parts)),
        texts=list(chain.from_iterable(part.texts for part in parts)),
        preamble=replace(parts[0].preamble, lines=said),
    )

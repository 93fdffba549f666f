"""Tables of a PSD, or of phase noise, against frequency."""

import re
from pathlib import Path

from rigctl.errors import InputError
from rigctl.inputs.sheet import Sheet
from rigctl.inputs.tables import read_sheet

Rows = tuple[tuple[float, ...], ...]

_FREQUENCY = re.compile(r"f|x|hz|.*(freq|offset).*")
_VALUE = re.compile(r"s|l|y|[sl]_?[def]|.*(psd|dbc|noise|density|spectrum).*")
_NOT_VALUE = re.compile(r".*(err|sigma|std|uncert).*")


def read_psd(path: Path, unit: str) -> Rows:
    sheet, column, f, psd = _read(path)
    scale = sheet.scale(column, unit)
    for row, value in enumerate(psd):
        if not 0 <= value <= 1e30:
            raise sheet.error(row, column, "a PSD must be from 0 to 1e30; dBc/Hz is phase-noise")
    return tuple(zip(f, (value * scale for value in psd), strict=True))


def read_phase_noise(path: Path) -> Rows:
    sheet, column, f, levels = _read(path)
    for row, level in enumerate(levels):
        if not -400 <= level <= 40:
            raise sheet.error(row, column, "phase noise must be from -400 to 40 dBc/Hz")
    return tuple(zip(f, levels, strict=True))


def _read(path: Path) -> tuple[Sheet, int, list[float], list[float]]:
    sheet = read_sheet(path)
    frequency, value = _columns(sheet)
    f, values = sheet.numbers(frequency, value)
    scale = sheet.scale(frequency, "Hz")
    for row, hz in enumerate(f):
        if not 0 <= hz * scale <= 1e15:
            raise sheet.error(row, frequency, "a frequency must be from 0 to 1e15 Hz")
    return sheet, value, [hz * scale for hz in f], values


def _columns(sheet: Sheet) -> tuple[int, int]:
    """Choose by name where the names tell, and else by position if there are only two."""
    names = dict(enumerate(heading.name for heading in sheet.headings))
    names = {i: name for i, name in names.items() if any(row[i] for row in sheet.rows)}
    if len(names) > 2 and any(names.values()):
        names = {i: n for i, n in names.items() if n and not re.fullmatch(r"index|unnamed.*", n)}
    values = [
        i
        for i, name in names.items()
        if (_VALUE.fullmatch(name) or "/" in sheet.headings[i].unit)
        and not _NOT_VALUE.fullmatch(name)
    ]
    frequencies = [i for i, name in names.items() if _FREQUENCY.fullmatch(name) and i not in values]
    if len(frequencies) == len(values) == 1:
        return frequencies[0], values[0]
    if len(names) == 2:
        first, second = names
        return (second, first) if frequencies == [second] or values == [first] else (first, second)
    raise InputError(
        f"{sheet.path}: cannot tell which of its {len(names)} columns to read. Keep two, or head "
        "one 'frequency' and one 'psd'. With decimal commas, separate the columns by semicolons"
    )

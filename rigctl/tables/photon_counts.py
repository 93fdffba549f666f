"""Photon counts that were recorded elsewhere, as the histograms of a dark and a bright ion."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from rigctl import units
from rigctl.errors import InputError
from rigctl.tables.delimited import read_sheet
from rigctl.tables.sheet import Sheet
from rigctl.tables.spelling import spelled
from rigctl.tables.wording import NO_SETTING, asserts, plain
from sequences.declare import Floats, si

MOST_PHOTONS = 65_535
_PHOTONS = ("photons", "counts", "count", "photon_counts", "photon_number", "n")
_STATES = {"dark": 0, "0": 0, "false": 0, "bright": 1, "1": 1, "true": 1}
_NO_SHOT = -1.0  # an empty cell, where one column is shorter than the other
_FEWEST_IN_HISTOGRAM = 50
_NO_COUNTS = (
    r"(counts?|photons?|cts) ?(per|/) ?(milli|micro|[mu\u03bc])?s(ec(ond)?)?|[km]?cps|c/s"
    r"|(counts?|photon|fluorescence)[ -]?rates?|rates? in [km]?hz|^[km]?hz$"
    r"|(counts|values|units?)\W+(in )?[km]?hz"
    r"|(sum(med)?|mean|averaged?|accumulated) (of|over) \d+ \w+"
    r"|background[ -](subtracted|corrected)"
)
_GATE = (
    r"(?:(?<!pi )(?<!qubit )gate|detection|exposure|integration|counting|read-?out|collection"
    r"|acquisition|window|bins?)"
)
_GATES = (
    rf"(?<![a-z]){_GATE}(?: ?(?:time|window|duration|length|width|period|pulse))*"
    r"(?: ?[(\[]?(?P<before>[mun\u03bc]?s)[)\]]?)?[ :=;,|\"]+(?:(?:is|was|of|for) )?{number}",
    rf"{{number}} (?:long )?(?:{_GATE}|each|per shot)",
    r"(?:counts|photons|counted) (?:per|in|for|during|over) (?:an? |each )?{number}",
    r"(?<![a-z])t ?(?:det|gate|exp|int) ?[:=,] ?{number}",
)
_TIME = (
    r"(?P<number>\d+(?:[.,]\d+)?(?:e-?\d+)?)[ ,;]?"
    r"(?P<unit>(?:[mun\u03bc]|milli|micro)?s(?:ec\w*)?\b)?"
)


def read_histograms(path: Path, gate_s: float | None = None) -> list[Floats]:
    """Return how many shots gave each count: dark and bright, or unlabelled as one.

    The file must not say that they were counted for longer or shorter than `gate_s`.
    """
    sheet = read_sheet(path, fewest_numbers=1)
    _refuse_other_numbers(sheet)
    for line, stated_s in _gates_s(sheet) if gate_s else ():
        refuse_other_gate(f"{path}, line {line}", stated_s, gate_s or 0)
    photons, state = sheet.find(*_PHOTONS), sheet.find("state", "prepared", "label")
    pair = [sheet.find(name, f"{name}_counts", f"{name}_photons") for name in ("dark", "bright")]
    if len(columns := [column for column in pair if column is not None]) == 2:
        if photons is None or sheet.headings[photons].name == "n":
            photons = _bins(sheet, columns)
        if photons is None:
            shots_of = [sheet.whole_numbers(column, MOST_PHOTONS, _NO_SHOT) for column in columns]
            return [_histogram(counts) for counts in shots_of]
        counts = sheet.whole_numbers(photons, MOST_PHOTONS)
        return [_histogram(counts, sheet.whole_numbers(column, 1e9, 0)) for column in columns]
    if photons is None and len(sheet.headings) > 1:
        raise InputError(
            f"{path}: photon counts need the columns dark and bright, or a column named photons"
        )
    counts = sheet.whole_numbers(photons or 0, MOST_PHOTONS)
    shots = sheet.find("shots", "occurrences", "events", "frequency")
    weights = np.ones(len(counts)) if shots is None else sheet.whole_numbers(shots, 1e9)
    if state is None:
        return [_histogram(counts, weights)]
    states = _states(sheet, state)
    return [_histogram(counts, weights * (states == prepared)) for prepared in (0, 1)]


def refuse_other_gate(where: str, stated_s: float, gate_s: float) -> None:
    if not math.isclose(stated_s, gate_s, rel_tol=0.02):
        raise InputError(
            f"{where}: its photons were counted for {si(stated_s, 's')}, and the rig counts for "
            f"{si(gate_s, 's')}, which takes another threshold. Record them with the rig's gate, "
            "or set gate under [readout] in the rig file"
        )


def _refuse_other_numbers(sheet: Sheet) -> None:
    for number, line in sheet.preamble.all_lines():
        # "dark rate: 300 counts per second" is a remark, and not the unit of the table.
        if asserts(rf"(?<!\d)(?<!\d )({_NO_COUNTS}){NO_SETTING}", line):
            raise InputError(
                f"{sheet.path}, line {number}: says that these are rates, sums or the like, and a "
                "threshold takes the photons of single shots. Save those, as they were counted"
            )


def _gates_s(sheet: Sheet) -> Iterator[tuple[int, float]]:
    """Yield each line that says how long photons were counted, with that time."""
    for number, line in sheet.preamble.all_lines():
        for pattern in _GATES:
            for found in re.finditer(pattern.replace("{number}", _TIME), plain(line)):
                unit = found["unit"] or found.groupdict().get("before")
                if unit:
                    size = units.factor(spelled(unit), "s")
                    yield number, float(found["number"].replace(",", ".")) * size
                elif re.match(r"\D*(time|gate)", found[0]):
                    raise InputError(
                        f"{sheet.path}, line {number}: gives a gate with no unit. Add that"
                    )
    for column, heading in enumerate(sheet.headings):
        if re.fullmatch(rf"{_GATE}(_time)?", heading.name) and heading.unit:
            times_s = sheet.numbers(column)[0] * sheet.scale(column, "s")
            for row in (int(times_s.argmin()), int(times_s.argmax())):
                yield sheet.lines[row], times_s[row]


def _bins(sheet: Sheet, pair: list[int]) -> int | None:
    """Return the column of a histogram's photons. "n" or "bin" may as well number the shots."""
    others = [c for c in range(len(sheet.headings)) if c not in pair and c < min(pair)]
    others += [c for c, heading in enumerate(sheet.headings) if heading.name in ("n", "bin")]
    if not others or not all(cell.isdecimal() for cell in sheet.column(others[-1])):
        return None
    (numbers,) = sheet.numbers(column := others[-1])
    order = np.argsort(numbers, kind="stable")
    dark, bright = (np.cumsum(sheet.whole_numbers(state, 1e9, 0)[order]) for state in pair)
    # Shots spread their photons evenly over the rows, and a histogram has each state apart.
    is_full = min(dark[-1], bright[-1]) >= _FEWEST_IN_HISTOGRAM
    if not is_full or np.abs(dark / dark[-1] - bright / bright[-1]).max() < 0.5:
        return None
    if numbers.min() > 0 and sheet.headings[column].name != "n":
        fault = "this is a histogram, whose bins may be numbered from 1"
        way = "Give the number of photons in each, in a column named photons"
        raise sheet.error(0, column, f"{fault}. {way}")
    return column


def _states(sheet: Sheet, column: int) -> Floats:
    states = np.array([_STATES.get(cell.lower(), -1) for cell in sheet.column(column)])
    sheet.refuse_unless(states >= 0, column, "must be dark or bright")
    return states


def _histogram(counts: Floats, weights: Floats | None = None) -> Floats:
    shots = (counts >= 0) * (1.0 if weights is None else weights)
    return np.bincount(counts.clip(0).astype(int), shots).astype(float)

"""The errors beside a spectrum's values, in whatever unit they are given."""

import math
import re
from dataclasses import replace

import numpy as np

from rigctl.tables.columns import ERROR, Chosen
from rigctl.tables.noise_units import NoiseUnit, known_unit
from rigctl.tables.unit_text import Heading
from sequences.declare import Floats

_RELATIVE = r"(?P<relative>(rel|relative|frac|fractional)_?)?"
_NAME = r"(1_?)?(err|errors?|sigma|std|stdev|std_?(dev|err)|standard_error|uncertainty)"


def errors_of(chosen: Chosen, unit: NoiseUnit, values: Floats) -> tuple[Floats | None, list[str]]:
    """Return them in the unit of the values, and a remark on any that are converted or left out."""
    sheet, of_values = chosen.sheet, chosen.heading
    columns = [
        column
        for column, heading in enumerate(sheet.headings)
        if ERROR.fullmatch(heading.name) and column not in (chosen.x, chosen.y)
    ]
    pattern = re.compile(rf"({re.escape(of_values.name)}_)?{_RELATIVE}{_NAME}")
    found = [(c, name) for c in columns if (name := pattern.fullmatch(sheet.headings[c].name))]

    def left_out(why: str) -> tuple[None, list[str]]:
        return None, [f"{sheet.label(c)} is not used, since {why}." for c in columns[:4]]

    if len(found) != 1 or ERROR.fullmatch(of_values.name):
        return left_out("it is not plainly the one error of the values. Head that one 'error'")
    ((column, name),) = found
    if any(cell.lower() in ("", "nan") for cell in sheet.column(column)):
        return left_out("some of its cells are empty") if any(sheet.column(column)) else (None, [])
    heading = sheet.headings[column]
    scale = _scale(heading, bool(name["relative"]), of_values, unit, values)
    if scale is None:
        return left_out(f"it does not convert to {unit.text}. Give it in that unit, or in %")
    (errors,) = sheet.numbers(column)
    errors, most = errors.clip(-1e60, 1e60) * scale, 100 if unit.decibels else 1e30
    message = f"must come to between 0 and {most:g} {unit.text}"
    sheet.refuse_unless((errors >= 0) & (errors <= most), column, message)
    is_same = heading.unit in ("", of_values.unit) and not name["relative"]
    return errors, [] if is_same else [f"The errors are converted from {sheet.label(column)}."]


def _scale(
    heading: Heading, is_relative: bool, of_values: Heading, unit: NoiseUnit, values: Floats
) -> Floats | float | None:
    if not is_relative and heading.unit in ("", of_values.unit):
        return 1.0
    given, sizes = known_unit(heading.unit), np.abs(values).clip(0, 1e30)
    per_decibel = math.log(10) / 10
    if not heading.unit or (given and given.measures == "fraction" and not given.is_density):
        # A per cent of a level in decibels could be of the number or of the power.
        return None if unit.decibels else sizes * (given.size if given else 1)
    if not given:
        return None
    if given.measures == "decibels":
        return 1.0 if unit.decibels else sizes * per_decibel / (2 if unit.form == "asd" else 1)
    if replace(given, text=unit.text, size=unit.size, per_hz=unit.per_hz) != unit:
        return None
    ratio = given.size**2 / given.per_hz / (unit.size**2 / unit.per_hz)
    return 1.0 if unit.decibels else math.sqrt(ratio) if unit.form == "asd" else ratio

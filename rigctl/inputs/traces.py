"""A signal against time, such as a field probe's or a counter's log."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rigctl.errors import InputError
from rigctl.inputs.columns import Choices, Chosen, is_frequency
from rigctl.inputs.meaning import Meaning, meaning_of
from rigctl.inputs.noise_units import NoiseUnit, noise_unit
from rigctl.inputs.sheet import CLOCK, Sheet
from sequences.declare import Floats, si

FEWEST_SAMPLES = 4
_RATE = r"sampl\w*[\s_]*(?:rate|freq\w*)|rate|f_?s"
_INTERVAL = r"(?:sampl\w*|time)[\s_]*(?:interval|step|period)|x?[\s_]*increment|interval|dt|tau0"
_DAY_S = 86400.0


@dataclass(frozen=True, eq=False)
class Trace:
    path: Path
    times_s: Floats
    values: Floats  # in SI units
    meaning: Meaning
    account: tuple[str, ...]  # how the file was understood, in sentences


def looks_like_a_trace(x: Floats, y: Floats, in_decibels: bool) -> bool:
    """Bare numbers do if they step evenly, and either hardly change or go below zero."""
    steps = np.diff(x)
    if len(x) < FEWEST_SAMPLES or np.ptp(steps) > 0.02 * abs(steps.mean()):
        return False
    if 0 < np.ptp(y) < 0.005 * np.abs(y).max():
        return True
    return bool(y.min() < 0 and (y.max() > -20 or (not in_decibels and x[0] == 0)))


def trace_of(own: Chosen, x: NoiseUnit | None, y: NoiseUnit | None, choices: Choices) -> Trace:
    sheet, assumed = own.sheet, ""
    if y is None and is_frequency(sheet, own.y):
        y, assumed = noise_unit("Hz"), " (assumed)"
    if y is None or y.is_density or y.decibels:
        way, has = choices.way("unit", '"mG"'), f"is in {y.text!r}" if y else "has no unit"
        raise InputError(
            f"{sheet.path}, line {sheet.lines[0]}: this is a time series, and {sheet.label(own.y)} "
            f"{has}. Give the unit of its signal, as in {way}. If it is a spectrum after all, head "
            "its first column 'frequency (Hz)'"
        )
    meaning, (values,) = meaning_of(own, y, choices), sheet.numbers(own.y)
    sheet.refuse_unless(np.abs(values) <= 1e30, own.y, "must be at most 1e30 in size")
    if len(values) < FEWEST_SAMPLES:
        raise InputError(
            f"{sheet.path}: is a time series of {len(values)} rows, and a spectrum takes at least "
            f"{FEWEST_SAMPLES}"
        )
    times_s, source = _times_s(own, x, choices)
    account = (
        f"It is a time series of {len(values):,} samples over {si(np.ptp(times_s), 's')}"
        + (f", {own.trace}." if own.trace else "."),
        f"Time: {source}. Signal: {sheet.label(own.y)}, in {y.text}{assumed}.",
        *meaning.remarks,
    )
    return Trace(sheet.path, times_s, values * y.size, meaning, account)


def _stated_step_s(sheet: Sheet, choices: Choices) -> tuple[str, float] | None:
    if choices.rate_hz:
        return choices.way("rate"), 1 / choices.rate_hz
    for key, unit, power in ((_RATE, "Hz", -1), (_INTERVAL, "s", 1)):
        if (found := sheet.preamble.quantity(key, unit)) and found[1] > 0:
            return f"line {found[0]}", found[1] ** power
    return None


def _times_s(own: Chosen, unit: NoiseUnit | None, choices: Choices) -> tuple[Floats, str]:
    sheet, column, stated = own.sheet, own.x, _stated_step_s(own.sheet, choices)
    if column is None:
        if not stated:
            way = choices.way("rate", '"100 Hz"')
            raise InputError(f"{sheet.path}: has one column, and no times. Give {way}")
        return np.arange(len(sheet.texts), dtype=float) * stated[1], f"the rate in {stated[0]}"
    name, source = sheet.headings[column].name, f"{sheet.label(column)}, "
    if is_clock := bool(CLOCK.fullmatch(sheet.cells(0)[column])):
        times_s, source = _clock_s(sheet, column), source + "as times of day"
    else:
        (times,) = sheet.numbers(column)
        sheet.refuse_unless(np.abs(times) <= 1e30, column, "must be at most 1e30 in size")
        unit = unit or (noise_unit("day") if name == "mjd" else None)
        times_s = (times - times[0]) * (unit.size if unit else 1)
        source += f"in {unit.text}" if unit else "in s (assumed)"
    rising = np.diff(times_s, prepend=0) >= 0
    sheet.refuse_unless(rising, column, "the time goes backwards. Sort the rows, or split the file")
    steps_s = np.diff(times_s)
    step_s = np.median(steps_s) if steps_s.all() else steps_s.mean()
    if not 1e-15 <= step_s <= 1e9:
        raise sheet.error(1, column, "the times must rise, by 1e-15 s to 1e9 s in each row")
    is_bare = not unit and not is_clock
    if stated and not math.isclose(step_s, stated[1], rel_tol=0.05):
        # Bare times are then sample numbers, or milliseconds or the like.
        if is_bare and (step_s == 1 or abs(math.log10(step_s / stated[1]) % 3 - 1.5) > 1.49):
            return times_s * stated[
                1
            ] / step_s, f"{sheet.label(column)}, at the rate in {stated[0]}"
        raise InputError(
            f"{sheet.path}: {stated[0]} gives {si(stated[1], 's')} between samples, and "
            f"{sheet.label(column)} steps by {si(step_s, 's')}. Remove the wrong one"
        )
    if (
        is_bare
        and not stated
        and (name in ("n", "i", "index", "sample", "point") or times[0] > 1e11)
    ):
        way = choices.way("rate", '"100 Hz"')
        raise InputError(f"{sheet.path}: {sheet.label(column)} is no time in seconds. Give {way}")
    return times_s, source


def _clock_s(sheet: Sheet, column: int) -> Floats:
    """Dates are only told apart, and never read, since 01/02 may be either of two days."""
    seconds, last_date, days = np.zeros(len(sheet.texts)), None, 0
    for row, cell in enumerate(sheet.column(column)):
        if not (found := CLOCK.fullmatch(cell)):
            raise sheet.error(row, column, "must be a time of day, such as 14:05:33.25")
        date, hours, minutes, rest, half = found.groups()
        hour = int(hours) % 12 + 12 * (half == "P") if half else int(hours)
        of_day = 3600 * hour + 60 * int(minutes) + float(rest.replace(",", "."))
        past_midnight = of_day + days * _DAY_S < seconds[row - 1] - _DAY_S / 2
        days += row > 0 and (date != last_date or (not date and past_midnight))
        seconds[row], last_date = of_day + days * _DAY_S, date
    return seconds - seconds[0]

"""The times of a trace's samples: from a column, from a clock, or from a stated rate."""

import datetime
import math
import re
from contextlib import suppress

import numpy as np

from rigctl.errors import InputError
from rigctl.tables.columns import Choices, Chosen, is_time
from rigctl.tables.noise_units import NoiseUnit, noise_unit
from rigctl.tables.sheet import CLOCK, Sheet
from sequences.declare import Floats, si

_RATE = r"sampl\w*[\s_]*(?:rate|freq\w*)|rate|f_?s"
_INTERVAL = (
    r"(?:sampl\w*|time)[\s_]*(?:interval|step|period)|x?[\s_]*increment|interval|dt|tau0|t_?inc"
)
_DAY_S = 86400.0
# Today's date as a spreadsheet or a modified Julian date counts it, as MATLAB does, and as Julian.
_DAY_NUMBERS = ((3e4, 7e4), (7.2e5, 7.6e5), (2.44e6, 2.48e6))
_LONGEST_IN_DAYS = 0.05  # a step of over an hour, which is far likelier to be in seconds
_ROUND, _ROUND_ON_A_CLOCK = (1, 1.25, 2, 2.5, 4, 5, 8), (1, 1.2, 1.5, 1.8, 2, 2.5, 3, 3.6, 5, 6, 9)


def times_of(chosen: Chosen, unit: NoiseUnit | None) -> tuple[Floats, str]:
    """Return the times in seconds, and where they came from."""
    sheet, column, stated = chosen.sheet, chosen.x, _stated_step_s(chosen.sheet, chosen.choices)
    if column is None:
        if not stated:
            for other in range(len(sheet.headings)):
                if other != chosen.y and is_time(sheet, other):
                    raise sheet.error(0, other, "write it as 2025-03-04 14:05:33.25, or in seconds")
            raise _no_rate(chosen, "has one column, and no times")
        return np.arange(len(sheet.texts), dtype=float) * stated[1], _at_the_rate(*stated)
    name, source = sheet.headings[column].name, f"{sheet.label(column)}, "
    if is_clock := bool(CLOCK.fullmatch(sheet.cells(0)[column])):
        times_s, source = _clock_s(sheet, column), source + "as times of day"
    else:
        (times,) = sheet.numbers(column)
        sheet.refuse_unless(np.abs(times) <= 1e30, column, "must be at most 1e30 in size")
        assumed = "" if unit or name == "mjd" else " (assumed)"
        if not unit and (name == "mjd" or _counts_days(sheet, column, times, stated)):
            unit = noise_unit("day")
        times_s = (times - times[0]) * (unit.size if unit else 1)
        source += f"in {unit.text if unit else 's'}{assumed}"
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
            source = f"{sheet.label(column)}, at {_at_the_rate(*stated)}"
            return times_s * stated[1] / step_s, source
        raise InputError(
            f"{sheet.path}: {stated[0]} gives {si(stated[1], 's')} between samples, and "
            f"{sheet.label(column)} steps by {si(step_s, 's')}. Remove the wrong one"
        )
    if is_bare and not stated:
        counts = step_s == 1 and not is_time(sheet, column)
        if counts or name in ("n", "i", "index", "sample", "point") or times[0] > 1e11:
            raise _no_rate(chosen, f"{sheet.label(column)} may be no time in seconds")
    return times_s, source


def _at_the_rate(where: str, step_s: float) -> str:
    return f"the rate of {si(1 / step_s, 'Hz')} in {where}"


def _no_rate(chosen: Chosen, fault: str) -> InputError:
    """The message holds no number, which would be copied."""
    sheet, choices = chosen.sheet, chosen.choices
    found = sheet.preamble.search(rf"(?<![a-z])({_RATE}|{_INTERVAL})(?![a-z]).*\d")
    unread = f" The rate in line {found[0]} is in no form that rigctl knows." if found else ""
    return InputError(
        f"{sheet.path}, line {sheet.lines[0]}: {fault}.{unread} Give the rate at which it was "
        f"sampled with {choices.way('rate')}, as a number and Hz, kHz or MHz"
    )


def _stated_step_s(sheet: Sheet, choices: Choices) -> tuple[str, float] | None:
    given = (choices.way("rate"), 1 / choices.rate_hz) if choices.rate_hz else None
    for key, unit, power in ((_RATE, "Hz", -1), (_INTERVAL, "s", 1)):
        if (found := sheet.preamble.quantity(key, unit)) and found[1] > 0:
            step_s = found[1] ** power
            if given and not math.isclose(given[1], step_s, rel_tol=0.05):
                raise InputError(
                    f"{sheet.path}, line {found[0]}: gives a rate of {si(1 / step_s, 'Hz')}, and "
                    f"{given[0]} says {si(1 / given[1], 'Hz')}. Remove the wrong one"
                )
            return given or (f"line {found[0]}", step_s)
    return given


def _counts_days(sheet: Sheet, column: int, times: Floats, rate: tuple[str, float] | None) -> bool:
    """Such numbers may be seconds too. A logger's step is a round number in only one of the two."""
    steps = np.diff(times)
    if not any(low < times[0] < high for low, high in _DAY_NUMBERS) or not (steps > 0).any():
        return False
    usual = np.quantile(steps[steps > 0], 0.5, method="lower")
    step = float(steps[(steps >= 0) & (steps < 2.5 * usual)].mean())
    if rate:
        return math.isclose(step * _DAY_S, rate[1], rel_tol=0.05)
    name = sheet.headings[column].name
    if re.search(r"(^|_)(date|days?|m?jd|serial|datenum)(_|$)", name) and "time" not in name:
        return True
    if step > _LONGEST_IN_DAYS or "sec" in name or (usual > 9e-4 and _is_among(usual, _ROUND)):
        return False
    if _is_among(step * _DAY_S, _ROUND_ON_A_CLOCK):
        return True
    fault = "could be a date, in days as a spreadsheet counts them, or a time in seconds"
    raise sheet.error(0, column, f"{fault}. Head the column 'time (days)' or 'time (s)'")


def _is_among(number: float, leading: tuple[float, ...]) -> bool:
    digits = 10 ** (math.log10(number) % 1)
    return any(math.isclose(digits, usual, rel_tol=0.01) for usual in (*leading, 10))


def _clock_s(sheet: Sheet, column: int) -> Floats:
    seconds, last_date, days = np.zeros(len(sheet.texts)), None, 0
    for row, cell in enumerate(sheet.column(column)):
        if not (found := CLOCK.fullmatch(cell)):
            raise sheet.error(row, column, "must be a time of day, such as 14:05:33.25")
        date, hours, minutes, rest, half = found.groups()
        hour = int(hours) % 12 + 12 * (half in "Pp") if half else int(hours)
        of_day = 3600 * hour + 60 * int(minutes) + float(re.sub("[,:]", ".", rest or "0"))
        past_midnight = row > 0 and of_day + days * _DAY_S < seconds[row - 1] - _DAY_S / 2
        if not (date and last_date):
            days += past_midnight
        elif date != last_date:
            if not (more := _days_between(last_date, date, past_midnight)):
                advice = "Write the dates as 2025-03-04, or the times in seconds"
                raise sheet.error(row, column, f"is no clear time after {last_date}. {advice}")
            days += more
        seconds[row], last_date = of_day + days * _DAY_S, date
    return seconds - seconds[0]


def _days_between(before: str, after: str, past_midnight: bool) -> int | None:
    """Since 01/02 may be either of two days, only a date that starts with its year is read."""
    old, new = ([int(part) for part in re.findall(r"\d+", date)] for date in (before, after))
    if len(old) != len(new):
        return None
    if len(old) == 3 and old[0] > 1900:
        with suppress(ValueError):
            return (datetime.date(*new) - datetime.date(*old)).days
    changes = [(a, b) for a, b in zip(old, new, strict=True) if a != b]
    months = [re.findall(r"[^\W\d_]{3,}", date)[-1:] for date in (before, after)]
    if len(changes) == 1 and months[0] == months[1]:
        return changes[0][1] - changes[0][0]
    return 1 if past_midnight and any(a >= 28 and b == 1 for a, b in changes) else None

"""Tables of coherence against time, measured on any qubit."""

import re
from pathlib import Path

import numpy as np

from rigctl.errors import InputError
from rigctl.tables.decay_times import time_column, time_meaning
from rigctl.tables.delimited import read_sheets
from rigctl.tables.pulse_counts import pulses_of
from rigctl.tables.sheet import Sheet
from rigctl.tables.spectra import Rows
from sequences.declare import Floats, si

MOST_POINTS, MOST_PULSES = 20_000, 10_000
# What each time is multiplied by, for n pulses, to give the whole sequence.
TIMES = {"duration": (1, 0), "spacing": (0, 1), "half-spacing": (0, 2)}
_OUTCOME = r"(0|1|g|e|up|down|dark|bright|flip|excited|ground|\u2191|\u2193)"
_PROBABILITY = re.compile(
    rf"({_OUTCOME}_(state_)?|survival_)?(probability|prob|p|population|pop)(_?{_OUTCOME})?|survival"
)
_PI = r"(?:pi|\u03c0)"
_LENGTH = r"[\s_-]*(?:time|(?:pulse[\s_-]*)?(?:length|width|duration)|pulse(?!s)(?: time)?)"
_ERRORS = ("error", "err", "sigma", "std", "stderr", "uncertainty")
_FEWEST_FOR_SCATTER = 12


def read_curves(
    path: Path, tau: str | None = None, pi_time_s: float | None = None
) -> tuple[Rows, list[str]]:
    """Return rows of duration (s), pulses, coherence, error and pi time (s), and an account."""
    account: list[str] = []
    parts = [_points(sheet, tau, pi_time_s, account) for sheet in read_sheets(path)]
    # A point at no time at all says nothing of the noise.
    rows = (rows := np.vstack(parts))[rows[:, 0] > 0]
    if not 3 <= len(rows) <= MOST_POINTS:
        raise InputError(
            f"{path}: has {len(rows):,} points, and must have from 3 to {MOST_POINTS:,}"
        )
    return tuple(map(tuple, rows.tolist())), list(dict.fromkeys(account))


def _points(sheet: Sheet, tau: str | None, pi_time_s: float | None, account: list[str]) -> Floats:
    if sheet.find("stage") is not None and sheet.find("survived") is not None:
        raise InputError(
            f"{sheet.path}: holds counts, which need their plan: rigctl import PLAN COUNTS"
        )
    sheet = _without_spin_locks(sheet, account)
    column, pulses = time_column(sheet)[0], pulses_of(sheet, MOST_PULSES, account)
    meaning, source = time_meaning(sheet, pulses, tau)
    times_s = _seconds(sheet, column)
    whole, each = TIMES[meaning]
    durations_s = times_s * (whole + each * pulses.clip(1))
    good = (times_s == 0) | ((durations_s >= 1e-12) & (durations_s <= 1e4))
    sheet.refuse_unless(good, column, "a sequence must last from 1e-12 s to 10,000 s")
    account.append(f"{sheet.label(column)} is taken as the {meaning}{source}.")

    pi_times_s = _pi_times_s(sheet, pi_time_s)
    if pi_times_s.any():
        at_most = " at most" if np.ptp(pi_times_s) else ""
        account.append(f"The pi time is {si(pi_times_s.max(), 's')}{at_most}.")
    else:
        account.append("The pulses are taken as instant, since no pi_time is given.")
    fit = (pulses * pi_times_s <= durations_s * (1 + 1e-9)) | (times_s == 0)
    message = "is too short for its pulses. A duration or a spacing includes the pulses' own length"
    sheet.refuse_unless(fit, column, message)
    coherence, errors = _coherence(sheet, durations_s, pulses, account)
    return np.column_stack([durations_s, pulses, coherence, errors, pi_times_s])


def _without_spin_locks(sheet: Sheet, account: list[str]) -> Sheet:
    """rigctl's own table lists them too, and an imported curve is always one of pulses."""
    if (column := sheet.find("curve")) is None:
        return sheet
    names = sheet.column(column)
    kept = [row for row, name in enumerate(names) if not re.match(r"(?i)spin[ _-]?lock", name)]
    if not kept:
        raise InputError(
            f"{sheet.path}, line {sheet.lines[0]}: holds only spin locks, and import takes curves "
            "of pulses. Use the run itself, or import its counts with their plan"
        )
    if count := len(names) - len(kept):
        account.append(f"Its {count} points of spin locks are left out, since they have no pulses.")
    return sheet.part(kept)


def _seconds(sheet: Sheet, column: int, empty: float | None = None) -> Floats:
    if (scale := sheet.stated_scale(column, "s", "time|tau")) is None:
        name = sheet.headings[column].name
        raise InputError(f"{sheet.path}: {sheet.label(column)} needs a unit, as in '{name} (us)'")
    (values,) = sheet.numbers(column, empty=empty)
    sheet.refuse_unless((values >= 0) & (values < 1e30), column, "a time must be from 0 to 1e30")
    return values * scale


def _pi_times_s(sheet: Sheet, given_s: float | None) -> Floats:
    stated = None
    if (column := sheet.find("pi_time", "t_pi", "pulse_length", "pulse_width")) is not None:
        stated = _seconds(sheet, column, 0.0)
    elif found := sheet.preamble.quantity(rf"{_PI}{_LENGTH}|t_?{_PI}", "s"):
        stated = np.full(len(sheet.texts), max(found[1], 0))
    elif not given_s and (found := sheet.preamble.quantity(rf"{_PI}/2{_LENGTH}", "s")):
        stated = np.full(len(sheet.texts), 2 * max(found[1], 0))
    if stated is None:
        return np.full(len(sheet.texts), given_s or 0.0)
    if given_s and not np.allclose(stated, given_s, rtol=1e-3, atol=0):
        raise InputError(
            f"{sheet.path}: gives a pi time of {si(stated[0], 's')}, "
            "and --pi-time another. Leave it out"
        )
    return stated


def _coherence(
    sheet: Sheet, durations_s: Floats, pulses: Floats, account: list[str]
) -> tuple[Floats, Floats]:
    column = sheet.find("coherence", "contrast", "visibility")
    if is_probability := column is None:
        # Two that add up to 1 say the same, so the first will do.
        names = [heading.name for heading in sheet.headings if _PROBABILITY.fullmatch(heading.name)]
        column = sheet.find(*names[: 1 if sorted(names) == ["p0", "p1"] else None])
    column = sheet.require("coherence") if column is None else column
    scale, name = sheet.scale(column, ""), sheet.headings[column].name
    values = sheet.numbers(column)[0].clip(-1e30, 1e30) * scale
    spellings = [form for word in _ERRORS for form in (word, f"{name}_{word}", f"{word}_{name}")]
    if (place := sheet.find(*spellings)) is None:
        errors = np.full(len(values), _scatter(sheet, values, durations_s, pulses))
        account.append(
            "It has no errors, so they are taken from the scatter of neighbouring points."
        )
    else:
        (errors,) = sheet.numbers(place)
        errors = errors.clip(-1e30, 1e30) * (sheet.stated_scale(place, "") or scale)
        good = (errors >= 0) & (errors <= 10) & (errors > 1e-9).any()
        sheet.refuse_unless(good, place, "an error must be above 0, and at most 10")
        # A binomial error is zero where every shot agreed, which is no certainty.
        errors = np.where(errors > 1e-9, errors, errors[errors > 1e-9].min())
    least, room = 0 if is_probability else -1, 0.2 + 6 * errors
    message = f"must be from about {least} to 1. If it is in per cent, head it '{name} (%)'"
    sheet.refuse_unless((values > least - room) & (values < 1 + room), column, message)
    if not is_probability:
        return values, errors
    coherence, errors = 2 * values - 1, 2 * errors
    for rows in _curves(durations_s, pulses):
        first = rows[: max(len(rows) // 4, 1)]
        if np.mean(coherence[first]) < -max(0.3, 3 * np.mean(errors[first]) / np.sqrt(len(first))):
            coherence[rows] *= -1
            account.append("A probability that starts near 0 is taken as that of a flip.")
    if np.mean((coherence + 3 * errors < -0.6) & (pulses > 0)) > 0.1:
        raise InputError(
            f"{sheet.path}: {sheet.label(column)} runs from one end of 0 to 1 to the other, and a "
            "qubit that dephases stops at 1/2. If it is the coherence, name it so"
        )
    account.append("The coherence is twice the probability's distance from 1/2.")
    return coherence, errors


def _curves(durations_s: Floats, pulses: Floats) -> list[np.ndarray]:
    """Return the rows of each number of pulses by their length, or all as one if those are few."""
    order = np.argsort(durations_s, kind="stable")
    counts = np.unique(pulses)
    if len(counts) > len(pulses) / 3:
        return [order]
    return [order[pulses[order] == count] for count in counts]


def _scatter(sheet: Sheet, values: Floats, durations_s: Floats, pulses: Floats) -> float:
    """A second difference of independent points has six times their variance."""
    bends = np.concatenate([np.diff(values[rows], 2) for rows in _curves(durations_s, pulses)])
    if len(bends) < _FEWEST_FOR_SCATTER:
        sheet.require("error")
    return max(float(np.median(np.abs(bends)) / 0.6745 / np.sqrt(6)), 1e-3)

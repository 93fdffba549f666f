"""The units of a file's two chosen columns, from the file, the user or a stated assumption."""

import math
import re
from dataclasses import replace

from rigctl.errors import InputError
from rigctl.tables.columns import Choices, Chosen, is_frequency, is_time
from rigctl.tables.named_noise import ANY_NOISE, OF_AMPLITUDE, RIN, named_noise
from rigctl.tables.noise_units import NoiseUnit, known_unit, noise_unit
from rigctl.tables.preamble import CARRIER
from rigctl.tables.sheet import Sheet, StatedUnit
from rigctl.tables.unit_text import mentions
from sequences.declare import PSD, UNITS

_X_WORDS, _Y_WORDS = "freq|offset|omega|time", "noise|[pa]sd|density|level|value|spectr|field|volt"


def units_of(chosen: Chosen) -> tuple[NoiseUnit | None, NoiseUnit | None]:
    """Return the units of both columns, as far as the file or the user gives them."""
    sheet, choices = chosen.sheet, chosen.choices
    *x_given, y_given = re.split("[,;]", choices.unit or "", maxsplit=1)
    y_given = re.sub(rf"(?<![a-z])({RIN})(?![a-z])", "", y_given, flags=re.I)
    timed = chosen.x is None or is_time(sheet, chosen.x)

    def is_value(text: str) -> bool:
        unit = known_unit(text)
        axes = ("time",) if timed else ("time", "frequency")
        return bool(unit.is_density or unit.measures not in axes) if unit else "/" in text

    y = _unit(sheet, sheet.unit_of(chosen.y, is_value, "y", _Y_WORDS), y_given, choices)
    if chosen.x is None:
        return None, y
    axes = {"time"} if timed else {"frequency"}
    if not timed and not is_frequency(sheet, chosen.x) and not (y and (y.is_density or y.decibels)):
        axes = {"time"} if _mentions_time(sheet) else axes

    def is_axis(text: str) -> bool:
        unit = known_unit(text)
        return unit.measures in axes and not unit.is_density if unit else text.lower() == "mhz"

    stated = sheet.unit_of(chosen.x, is_axis, "x", _X_WORDS)
    x = _unit(sheet, stated, "".join(x_given), choices, is_axis=True)
    if x and (x.is_density or x.measures not in ("time", "frequency")):
        raise InputError(
            f"{sheet.path}: {sheet.label(chosen.x)} is in {x.text!r}, which is neither a frequency "
            f"nor a time. Choose the columns, with {choices.way('columns', '[1, 2]')}"
        )
    if x and x.measures == "time" and not timed:
        timed = True  # `is_value` reads this, and now takes a frequency for the signal
        y = _unit(sheet, sheet.unit_of(chosen.y, is_value, "y", _Y_WORDS), y_given, choices)
    return x, y


def _mentions_time(sheet: Sheet) -> bool:
    found = (known_unit(stated.unit) for stated in sheet.preamble.statements)
    return any(unit and unit.measures == "time" and not unit.is_density for unit in found)


def _unit(
    sheet: Sheet, stated: StatedUnit | None, given: str, choices: Choices, is_axis: bool = False
) -> NoiseUnit | None:
    """The user's unit serves where the file has none, or a vague one. It never overrules it."""
    in_file = None
    if stated:
        try:
            in_file = noise_unit(stated.unit)
        except ValueError as error:
            if not given.strip():
                way = choices.way("unit") + is_axis * ", before a comma and that of the values"
                raise InputError(
                    f"{sheet.path}, {stated.where}: {error}. "
                    f"Write the unit anew, or give it with {way}"
                ) from error
    if not given.strip():
        return in_file
    try:
        unit = noise_unit(given.strip())
    except ValueError as error:
        raise InputError(f"{sheet.path}: {choices.way('unit')}: {error}") from error
    if stated and in_file and stated.firm and replace(in_file, text="") != replace(unit, text=""):
        is_bare = in_file.measures == "fraction" and in_file.per_hz == unit.per_hz
        is_vague = in_file.measures == "decibels" or (is_bare and in_file.decibels)
        if not (is_vague and unit.decibels):
            raise InputError(
                f"{sheet.path}, {stated.where}: says {stated.unit!r}, "
                f"and {choices.way('unit')} says {given.strip()!r}. "
                "Leave that out, or mend the file"
            )
    return unit


def assumed_density(chosen: Chosen, unit: NoiseUnit | None, is_db: bool) -> NoiseUnit:
    """Settle the unit of a spectrum whose values have none, or one that is no density."""
    sheet, choices, name = chosen.sheet, chosen.choices, chosen.heading.name
    where, way = f"{sheet.path}: {sheet.label(chosen.y)}", choices.way("unit")
    named = "phase" if choices.phase_noise and not name else named_noise(chosen, ANY_NOISE)
    of_phase = choices.phase_noise or named == "phase"
    if is_db and named not in OF_AMPLITUDE:
        of_phase |= bool(choices.carrier_hz or sheet.preamble.quantity(CARRIER, "Hz"))
    if unit and unit.measures == "frequency" and re.search(r"psd|^s(_|$)", name):
        return replace(unit, form="psd", size=math.sqrt(unit.size))  # Hz is Hz^2/Hz
    bandwidth = sheet.preamble.quantity("rbw", "Hz")
    in_one_hertz = not (unit and unit.decibels == "dBc" and bandwidth and bandwidth[1] != 1)
    if (unit and unit.measures != "decibels") or not in_one_hertz:
        raise InputError(
            f"{where} is in {unit and unit.text!r}, which is a level in each bin and no density. "
            "Export the spectrum per hertz, or per root hertz"
        )
    if named == "S_phi":
        return noise_unit("dB rad^2/Hz" if is_db or unit else "rad^2/Hz")
    if of_phase and (is_db or unit or choices.phase_noise):
        return noise_unit("dBc/Hz")
    if unit:
        raise InputError(
            f"{where} is in decibels, and does not say of what. Give {way}: "
            '"dBc/Hz" for phase noise, "dB/Hz" for amplitude noise, '
            'or "RIN dB/Hz" for intensity noise'
        )
    if choices.sensitivity or of_phase or named in ("field", "rabi"):
        raise InputError(
            f"{where} has no unit. Give the one that it was measured in with {way}, such as "
            + ('"rad^2/Hz"' if of_phase else '"nT/sqrt(Hz)" or "V^2/Hz"')
        )
    fractions = (*OF_AMPLITUDE, "fractional frequency")
    is_fraction = choices.quantity == "amplitude" or named in fractions
    text = UNITS["amplitude" if is_fraction else "dephasing"][PSD]
    if re.search(r"asd|sqrt|amplitude_spectral", name):
        text = "1/sqrt(Hz)" if is_fraction else "Hz/sqrt(Hz)"
    _refuse_other_density(chosen, assumed := noise_unit(text))
    return assumed


def _refuse_other_density(chosen: Chosen, assumed: NoiseUnit) -> None:
    """No unit is assumed against one that the file mentions, even in passing."""
    sheet, way = chosen.sheet, chosen.choices.way("unit")
    is_named = re.search("[pa]sd", chosen.heading.name)
    for number, line in sheet.preamble.all_lines():
        for unit in (known_unit(found.unit) for found in mentions(line)):
            if not unit or not unit.is_density or replace(unit, text=assumed.text) == assumed:
                continue
            if unit.measures != assumed.measures or not is_named:
                raise InputError(
                    f"{sheet.path}, line {number}: mentions {unit.text!r}, and "
                    f"{sheet.label(chosen.y)} has no unit. Give it with {way}"
                )

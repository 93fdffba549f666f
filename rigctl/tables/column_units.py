"""What the two chosen columns of a file mean, from their units and from what the user has said."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import get_args

from rigctl.errors import InputError
from rigctl.tables.columns import Choices, Chosen, is_frequency, is_time
from rigctl.tables.named_noise import RIN, Named, named_noise, said_of
from rigctl.tables.noise_units import (
    EXAMPLE_SENSITIVITIES,
    NoiseUnit,
    known_unit,
    noise_unit,
    sensed,
)
from rigctl.tables.sheet import Sheet, StatedUnit
from rigctl.tables.unit_text import mentions
from rigctl.tables.wording import asserts, is_two_sided
from sequences.declare import PSD, UNITS, Floats, Quantity, si

_X_WORDS, _Y_WORDS = "freq|offset|omega|time", "noise|[pa]sd|density|level|value|spectr|field|volt"
_CARRIER = r"(?:carrier|signal|dut|input)[\s_]*freq(?:uency)?|carrier|f_?c|f_?0"
_OF_AMPLITUDE: tuple[Named, ...] = ("intensity", "rabi", "amplitude")
_ANY: tuple[Named, ...] = get_args(Named)


@dataclass(frozen=True)
class Meaning:
    """rigctl's own PSD is `gain` f^`power` times that of the file's signal, in SI units."""

    quantity: Quantity
    gain: float
    power: int
    carrier_hz: float | None  # of an oscillator, whose noise grows when it is multiplied up
    remarks: tuple[str, ...]

    def psd(self, f_hz: Floats, signal_psd: Floats) -> Floats:
        return self.gain * f_hz**self.power * signal_psd


def units_of(own: Chosen, choices: Choices) -> tuple[NoiseUnit | None, NoiseUnit | None]:
    """Return the units of both columns, as far as the file or the user gives them."""
    sheet, (*x_given, y_given) = own.sheet, re.split("[,;]", choices.unit or "", maxsplit=1)
    y_given = re.sub(rf"(?<![a-z])({RIN})(?![a-z])", "", y_given, flags=re.I)
    timed = own.x is None or is_time(sheet, own.x)

    def is_value(text: str) -> bool:
        unit = known_unit(text)
        axes = ("time",) if timed else ("time", "frequency")
        return bool(unit.is_density or unit.measures not in axes) if unit else "/" in text

    y = _unit(sheet, sheet.unit_of(own.y, is_value, "y", _Y_WORDS), y_given, choices)
    if own.x is None:
        return None, y
    axes = {"time"} if timed else {"frequency"}
    if not timed and not is_frequency(sheet, own.x) and not (y and (y.is_density or y.decibels)):
        axes = {"time"} if _mentions_time(sheet) else axes

    def is_axis(text: str) -> bool:
        unit = known_unit(text)
        return unit.measures in axes and not unit.is_density if unit else text.lower() == "mhz"

    stated = sheet.unit_of(own.x, is_axis, "x", _X_WORDS)
    x = _unit(sheet, stated, "".join(x_given), choices, is_axis=True)
    if x and (x.is_density or x.measures not in ("time", "frequency")):
        raise InputError(
            f"{sheet.path}: {sheet.label(own.x)} is in {x.text!r}, which is neither a frequency "
            f"nor a time. Choose the columns, with {choices.way('columns', '[1, 2]')}"
        )
    if x and x.measures == "time" and not timed:
        timed = True  # `is_value` reads this, and now takes a frequency for the signal
        y = _unit(sheet, sheet.unit_of(own.y, is_value, "y", _Y_WORDS), y_given, choices)
    return x, y


def _mentions_time(sheet: Sheet) -> bool:
    found = (known_unit(own.unit) for own in sheet.preamble.statements)
    return any(unit and unit.measures == "time" and not unit.is_density for unit in found)


def _unit(
    sheet: Sheet, stated: StatedUnit | None, given: str, choices: Choices, is_axis: bool = False
) -> NoiseUnit | None:
    """The user's unit serves where the file has none, or a vague one. It never overrules it."""
    own = None
    if stated:
        try:
            own = noise_unit(stated.unit)
        except ValueError as error:
            if not given.strip():
                way = choices.way("unit") + is_axis * ", before a comma and that of the values"
                raise InputError(
                    f"{sheet.path}, {stated.where}: {error}. "
                    f"Write the unit anew, or give it with {way}"
                ) from error
    if not given.strip():
        return own
    try:
        unit = noise_unit(given.strip())
    except ValueError as error:
        raise InputError(f"{sheet.path}: {choices.way('unit')}: {error}") from error
    if stated and own and stated.firm and replace(own, text="") != replace(unit, text=""):
        is_bare = own.measures == "fraction" and own.decibels and own.per_hz == unit.per_hz
        if not ((own.measures == "decibels" or is_bare) and unit.decibels):
            raise InputError(
                f"{sheet.path}, {stated.where}: says {stated.unit!r}, "
                f"and {choices.way('unit')} says {given.strip()!r}. "
                "Leave that out, or mend the file"
            )
    return unit


def assumed_density(
    own: Chosen, unit: NoiseUnit | None, choices: Choices, is_db: bool
) -> NoiseUnit:
    """Settle the unit of a spectrum whose values have none, or one that is no density."""
    sheet, name = own.sheet, own.sheet.headings[own.y].name
    where, way = f"{sheet.path}: {sheet.label(own.y)}", choices.way("unit")
    named = "phase" if choices.phase_noise and not name else named_noise(own, choices, _ANY)
    of_phase = choices.phase_noise or named == "phase"
    if is_db and named not in _OF_AMPLITUDE:
        of_phase |= bool(choices.carrier_hz or sheet.preamble.quantity(_CARRIER, "Hz"))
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
    is_fraction = choices.quantity == "amplitude" or named in (
        *_OF_AMPLITUDE,
        "fractional frequency",
    )
    text = UNITS["amplitude" if is_fraction else "dephasing"][PSD]
    if re.search(r"asd|sqrt|amplitude_spectral", name):
        text = "1/sqrt(Hz)" if is_fraction else "Hz/sqrt(Hz)"
    _refuse_other_density(own, assumed := noise_unit(text), choices)
    return assumed


def _refuse_other_density(own: Chosen, assumed: NoiseUnit, choices: Choices) -> None:
    """No unit is assumed against one that the file mentions, even in passing."""
    is_named = re.search("[pa]sd", own.sheet.headings[own.y].name)
    for number, line in own.sheet.preamble.all_lines():
        for unit in (known_unit(found.unit) for found in mentions(line)):
            if not unit or not unit.is_density or replace(unit, text=assumed.text) == assumed:
                continue
            if unit.measures != assumed.measures or not is_named:
                raise InputError(
                    f"{own.sheet.path}, line {number}: mentions {unit.text!r}, and "
                    f"{own.sheet.label(own.y)} has no unit. Give it with {choices.way('unit')}"
                )


def _settled(own: Chosen, unit: NoiseUnit, choices: Choices, where: str) -> Named | None:
    """Return which noise the file names, of those that this unit leaves open."""
    heading = own.sheet.headings[own.y]
    if unit.form == "psd" and not unit.decibels and re.search("sqrt|\u221a", heading.name):
        raise InputError(f"{where}, and is a square root. Give it a unit per root hertz")
    if unit.decibels == "dBc":
        named = named_noise(own, choices, (*_OF_AMPLITUDE, "phase", "S_phi"))
        return named or ("amplitude" if choices.quantity == "amplitude" else None)
    if unit.measures == "frequency":
        is_rabi = named_noise(own, choices, ("rabi", "frequency")) == "rabi"
        if is_rabi or asserts(f"{RIN}|(am|amplitude)[ -]noise(?! spectr| dens)", heading.text):
            raise InputError(
                f"{where}, and the file names it as noise of the drive, which is taken as a "
                "fraction. Divide it by the Rabi frequency, and save it in 1/sqrt(Hz) or 1/Hz. If "
                "it is dephasing noise, head it 'detuning noise'"
            )
    if unit.measures != "fraction":
        return None
    named = named_noise(own, choices, _ANY)
    if choices.quantity == "amplitude" and named in (None, "field", "frequency"):
        return "amplitude"
    if named == "frequency" and not unit.decibels:
        return "fractional frequency"
    is_phase = (named == "S_phi" and unit.is_density) or (named == "phase" and unit.decibels)
    if named in ("field", "frequency", "phase", "S_phi") and not is_phase:
        raise InputError(
            f"{where}, and the file names it as {named} noise, without saying of what it is a "
            "fraction. Save it in a unit of its own, such as Hz, rad, T or V. If it is the "
            "drive's, head it 'amplitude noise'"
        )
    if not named and choices.carrier_hz:
        raise InputError(
            f"{where}, and does not say of what. Head it 'fractional frequency' or 'phase noise', "
            f"or leave out {choices.way('carrier')} if it is amplitude noise"
        )
    return named


def meaning_of(
    own: Chosen, unit: NoiseUnit, choices: Choices, named: Named | None = None
) -> Meaning:
    sheet, measures, gain, remarks = own.sheet, unit.measures, 1.0, []
    where = f"{sheet.path}: {sheet.label(own.y)} is in {unit.text!r}"
    named, is_sideband = named or _settled(own, unit, choices, where), unit.decibels == "dBc"
    if measures == "fraction" and named in ("phase", "S_phi"):
        is_sideband = named == "phase"
        measures, gain = "phase", 2.0 if is_sideband else 1.0
        taken = "L(f), in dBc/Hz" if is_sideband else "S_phi, relative to 1 rad^2/Hz"
        remarks.append(f"The file names it as phase noise, so it is taken as {taken}.")
    if measures in ("power", "decibels") or (unit.decibels and not unit.is_density):
        raise InputError(
            f"{where}. That is a power, as an analyser shows it at absolute frequencies, and no "
            "noise of the qubit. Export phase noise, in dBc/Hz against the offset"
        )
    if measures in EXAMPLE_SENSITIVITIES:
        if not choices.sensitivity:
            way = choices.way("sensitivity", f'"{EXAMPLE_SENSITIVITIES[measures]}"')
            raise InputError(f"{where}. Say how far that moves the qubit, as in {way}")
        try:
            measures, size = sensed(choices.sensitivity, measures)
        except ValueError as error:
            raise InputError(f"{where}: {error}") from error
        gain, remarks = size**2, [f"It is converted with a sensitivity of {choices.sensitivity}."]
        if any(asserts(RIN, text) for _, text in said_of(own, choices)):
            named = "intensity" if measures == "fraction" else None
    if unit.is_density and is_two_sided(sheet.path, said_of(own, choices)):
        if is_sideband:
            gain, remark = gain / 2, "The file gives both sidebands together."
        else:
            gain, remark = gain * 2, "The file's spectrum is two-sided, and is doubled."
        remarks.append(remark)
    if named in _OF_AMPLITUDE or (measures == "fraction" and named != "fractional frequency"):
        if named == "intensity":
            gain /= 8 if unit.decibels == "dBc" else 4  # RIN is quoted whole, even in "dBc"
            remarks.append(
                "It is intensity noise, which is four times the field's amplitude noise."
            )
        elif unit.decibels == "dB":
            remarks.append(
                'If it is intensity noise, give the unit "RIN dB/Hz", which is 4 times less.'
            )
        return _wanted(Meaning("amplitude", gain, 0, None, tuple(remarks)), where, choices)
    carrier_hz = _carrier_hz(sheet, choices)
    if measures in ("fraction", "time"):  # of an oscillator: y = dx / dt, and d = carrier y
        if not carrier_hz:
            way = choices.way("carrier", '"10 MHz"')
            raise InputError(f"{where}. Give the oscillator's frequency, as in {way}")
        gain *= (carrier_hz * (2 * math.pi if measures == "time" else 1)) ** 2
    power = 2 if measures in ("phase", "time") else 0
    return _wanted(Meaning("dephasing", gain, power, carrier_hz, tuple(remarks)), where, choices)


def _wanted(meaning: Meaning, where: str, choices: Choices) -> Meaning:
    if choices.quantity not in (None, meaning.quantity):
        raise InputError(
            f"{where}, which is {meaning.quantity} noise and does not convert to "
            f"{choices.quantity} noise. Move it to the other list"
        )
    return meaning


def _carrier_hz(sheet: Sheet, choices: Choices) -> float | None:
    found = sheet.preamble.quantity(_CARRIER, "Hz")
    if (column := sheet.find("carrier")) is not None:
        with suppress(InputError):  # an empty cell gives none
            value = sheet.part([0]).numbers(column)[0][0] * sheet.scale(column, "Hz")
            found = sheet.lines[0], float(value)
    if not found or found[1] < 1e4:  # a smaller number has lost its unit
        return choices.carrier_hz
    if choices.carrier_hz and not math.isclose(found[1], choices.carrier_hz, rel_tol=1e-3):
        raise InputError(
            f"{sheet.path}, line {found[0]}: gives a carrier of {si(found[1], 'Hz')}, and "
            f"{choices.way('carrier')} says {si(choices.carrier_hz, 'Hz')}. Leave that out"
        )
    return choices.carrier_hz or found[1]

"""What the two chosen columns of a file mean, from their units and from what the user has said."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass, replace

from rigctl.errors import InputError
from rigctl.inputs.columns import Choices, Chosen, is_frequency, is_time
from rigctl.inputs.noise_units import (
    EXAMPLE_SENSITIVITIES,
    NoiseUnit,
    known_unit,
    noise_unit,
    sensed,
)
from rigctl.inputs.sheet import Sheet, StatedUnit
from sequences.declare import PSD, UNITS, Floats, Quantity, si

_X_WORDS, _Y_WORDS = "freq|offset|omega|time", "noise|[pa]sd|density|level|value|spectr|field|volt"
_CARRIER = r"(?:carrier|signal|dut|input)[\s_]*freq(?:uency)?|carrier|f_?c|f_?0"
_INTENSITY = r"(?<![a-z])(rin|intensity[ _]noise)(?![a-z])"
_OF_AMPLITUDE = r"(?<![a-z])(am|amplitude)[ _-]noise|^am(_|$)"
_OF_FREQUENCY = r"^s_?y$|(frac|rel)\w*[ _]freq"
_TWO_SIDED = r"(?<![a-z])((two|double|2)[ _-]?sided|dsb)"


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
    y_given = re.sub(_INTENSITY, "", y_given, flags=re.I)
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
    x = _unit(sheet, stated, "".join(x_given), choices, '"kHz, Hz^2/Hz"')
    if x and (x.is_density or x.measures not in ("time", "frequency")):
        raise InputError(
            f"{sheet.path}: {sheet.label(own.x)} is in {x.text!r}, "
            "which is neither a frequency nor "
            f"a time. Choose the columns, with {choices.way('columns', '[1, 2]')}"
        )
    if x and x.measures == "time" and not timed:
        timed = True
        y = _unit(sheet, sheet.unit_of(own.y, is_value, "y", _Y_WORDS), y_given, choices)
    return x, y


def _mentions_time(sheet: Sheet) -> bool:
    found = (known_unit(own.unit) for own in sheet.preamble.statements)
    return any(unit and unit.measures == "time" and not unit.is_density for unit in found)


def _unit(
    sheet: Sheet, stated: StatedUnit | None, given: str, choices: Choices, example: str = ""
) -> NoiseUnit | None:
    """The user's unit serves where the file has none, or a vague one. It never overrules it."""
    own = None
    if stated:
        try:
            own = noise_unit(stated.unit)
        except ValueError as error:
            if not given.strip():
                way = choices.way("unit", example)
                raise InputError(
                    f"{sheet.path}, {stated.where}: {error}. Write the "
                    f"unit anew, or give it with {way}"
                ) from error
    if not given.strip():
        return own
    try:
        unit = noise_unit(given.strip())
    except ValueError as error:
        raise InputError(f"{sheet.path}: {choices.way('unit')}: {error}") from error
    if stated and own and stated.firm and replace(own, text="") != replace(unit, text=""):
        is_vague = own.measures == "decibels" and unit.decibels
        if not is_vague:
            raise InputError(
                f"{sheet.path}, {stated.where}: says {stated.unit!r}, "
                f"and {choices.way('unit')} says "
                f"{given.strip()!r}. Leave that out, or mend the file"
            )
    return unit


def assumed_density(
    own: Chosen, unit: NoiseUnit | None, choices: Choices, is_db: bool
) -> NoiseUnit:
    """Settle the unit of a spectrum whose values have none, or one that is no density."""
    sheet, name = own.sheet, own.sheet.headings[own.y].name
    where, way = f"{sheet.path}: {sheet.label(own.y)}", choices.way("unit")
    of_phase = choices.phase_noise or bool(re.search(r"phase_?noise|^l(_f)?$|ssb", name))
    of_phase |= is_db and bool(choices.carrier_hz or sheet.preamble.quantity(_CARRIER, "Hz"))
    if re.search(r"(^|_)(log|lg|ln)(10)?(_|$)", name):
        raise InputError(f"{where} is a logarithm. Save the spectrum itself, or its decibels")
    if unit and unit.measures == "frequency" and re.search(r"psd|^s(_|$)", name):
        return replace(unit, form="psd", size=math.sqrt(unit.size))  # Hz is Hz^2/Hz
    bandwidth = sheet.preamble.quantity("rbw", "Hz")
    in_one_hertz = not (unit and unit.decibels == "dBc" and bandwidth and bandwidth[1] != 1)
    if (unit and unit.measures != "decibels") or not in_one_hertz:
        raise InputError(
            f"{where} is in {unit and unit.text!r}, which is a level in each bin and no density. "
            "Export the spectrum per hertz, or per root hertz"
        )
    if re.search(r"^s_?(phi|\u03c6)", name):
        return noise_unit("dB rad^2/Hz" if is_db or unit else "rad^2/Hz")
    if of_phase and (is_db or unit or choices.phase_noise):
        return noise_unit("dBc/Hz")
    if unit:
        raise InputError(
            f"{where} is in decibels, and does not say of what. Give {way}: "
            '"dBc/Hz" for phase noise, "dB/Hz" for amplitude noise, '
            'or "RIN dB/Hz" for intensity noise'
        )
    if choices.sensitivity or of_phase or re.search(r"field|volt|current|^s_?[bv]$", name):
        raise InputError(f"{where} has no unit. Give it with {choices.way('unit', _example(name))}")
    of_amplitude = re.search(f"{_INTENSITY}|{_OF_AMPLITUDE}|{_OF_FREQUENCY}|^s_?e$", name)
    is_fraction = choices.quantity == "amplitude" or of_amplitude
    if re.search(r"asd|sqrt|amplitude_spectral", name):
        return noise_unit("1/sqrt(Hz)" if is_fraction else "Hz/sqrt(Hz)")
    return noise_unit(UNITS["amplitude" if is_fraction else "dephasing"][PSD])


def _example(name: str) -> str:
    return '"rad^2/Hz"' if "phase" in name else '"nT/sqrt(Hz)"'


def meaning_of(own: Chosen, unit: NoiseUnit, choices: Choices) -> Meaning:
    sheet, measures, gain, remarks = own.sheet, unit.measures, 1.0, []
    where = f"{sheet.path}: {sheet.label(own.y)} is in {unit.text!r}"

    def is_said(pattern: str) -> bool:
        in_words = re.search(pattern, f"{sheet.headings[own.y].name}", re.I)
        return bool(
            in_words
            or re.search(pattern, choices.unit or "", re.I)
            or sheet.preamble.search(pattern)
        )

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
    if unit.is_density and is_said(_TWO_SIDED):
        if unit.decibels == "dBc":
            gain, remark = gain / 2, "The file gives both sidebands together."
        else:
            gain, remark = gain * 2, "The file's spectrum is two-sided, and is doubled."
        remarks.append(remark)
    is_am = unit.decibels == "dBc" and (choices.quantity == "amplitude" or is_said(_OF_AMPLITUDE))
    if (is_am and not choices.phase_noise) or (
        measures == "fraction" and not is_said(_OF_FREQUENCY)
    ):
        if is_said(_INTENSITY):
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
            f"{where}, which is {meaning.quantity} noise and does "
            f"not convert to {choices.quantity} "
            "noise. Move it to the other list"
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

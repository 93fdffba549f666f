"""How the noise in a file's column scales to the qubit's dephasing or amplitude noise."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass

from rigctl.errors import InputError
from rigctl.tables.columns import Choices, Chosen
from rigctl.tables.named_noise import ANY_NOISE, OF_AMPLITUDE, RIN, Named, named_noise, said_of
from rigctl.tables.noise_units import EXAMPLE_SENSITIVITIES, NoiseUnit, sensed
from rigctl.tables.preamble import CARRIER
from rigctl.tables.sheet import Sheet
from rigctl.tables.wording import asserts, is_two_sided
from sequences.declare import Floats, Quantity, si


@dataclass(frozen=True)
class Scaling:
    """rigctl's own PSD is `gain` f^`power` times that of the file's signal, in SI units."""

    quantity: Quantity
    gain: float
    power: int
    carrier_hz: float | None  # of an oscillator, whose noise grows when it is multiplied up
    remarks: tuple[str, ...]

    def psd(self, f_hz: Floats, signal_psd: Floats) -> Floats:
        return self.gain * f_hz**self.power * signal_psd


def _settled(chosen: Chosen, unit: NoiseUnit, where: str) -> Named | None:
    """Return which noise the file names, of those that this unit leaves open."""
    heading = chosen.heading
    if unit.form == "psd" and not unit.decibels and re.search("sqrt|\u221a", heading.name):
        raise InputError(f"{where}, and is a square root. Give it a unit per root hertz")
    if unit.decibels == "dBc":
        named = named_noise(chosen, (*OF_AMPLITUDE, "phase", "S_phi"))
        return named or ("amplitude" if chosen.choices.quantity == "amplitude" else None)
    if unit.measures == "frequency":
        is_rabi = named_noise(chosen, ("rabi", "frequency")) == "rabi"
        if is_rabi or asserts(f"{RIN}|(am|amplitude)[ -]noise(?! spectr| dens)", heading.text):
            raise InputError(
                f"{where}, and the file names it as noise of the drive, which is taken as a "
                "fraction. Divide it by the Rabi frequency, and save it in 1/sqrt(Hz) or 1/Hz. If "
                "it is dephasing noise, head it 'detuning noise'"
            )
    if unit.measures != "fraction":
        return None
    named = named_noise(chosen, ANY_NOISE)
    if chosen.choices.quantity == "amplitude" and named in (None, "field", "frequency"):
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
    if not named and chosen.choices.carrier_hz:
        raise InputError(
            f"{where}, and does not say of what. Head it 'fractional frequency' or 'phase noise', "
            f"or leave out {chosen.choices.way('carrier')} if it is amplitude noise"
        )
    return named


def scaling_of(chosen: Chosen, unit: NoiseUnit, named: Named | None = None) -> Scaling:
    sheet, choices = chosen.sheet, chosen.choices
    measures, gain, remarks = unit.measures, 1.0, []
    where = f"{sheet.path}: {sheet.label(chosen.y)} is in {unit.text!r}"
    named, is_sideband = named or _settled(chosen, unit, where), unit.decibels == "dBc"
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
        if any(asserts(RIN, text) for _, text in said_of(chosen)):
            named = "intensity" if measures == "fraction" else None
    if unit.is_density and is_two_sided(sheet.path, said_of(chosen)):
        if is_sideband:
            gain, remark = gain / 2, "The file gives both sidebands together."
        else:
            gain, remark = gain * 2, "The file's spectrum is two-sided, and is doubled."
        remarks.append(remark)
    if named in OF_AMPLITUDE or (measures == "fraction" and named != "fractional frequency"):
        if named == "intensity":
            gain /= 8 if unit.decibels == "dBc" else 4  # RIN is quoted whole, even in "dBc"
            remarks.append(
                "It is intensity noise, which is four times the field's amplitude noise."
            )
        elif unit.decibels == "dB":
            remarks.append(
                'If it is intensity noise, give the unit "RIN dB/Hz", which is 4 times less.'
            )
        return _wanted(Scaling("amplitude", gain, 0, None, tuple(remarks)), where, choices)
    carrier_hz = _carrier_hz(sheet, choices)
    if measures in ("fraction", "time"):  # of an oscillator: y = dx / dt, and d = carrier y
        if not carrier_hz:
            way = choices.way("carrier", '"10 MHz"')
            raise InputError(f"{where}. Give the oscillator's frequency, as in {way}")
        gain *= (carrier_hz * (2 * math.pi if measures == "time" else 1)) ** 2
    power = 2 if measures in ("phase", "time") else 0
    return _wanted(Scaling("dephasing", gain, power, carrier_hz, tuple(remarks)), where, choices)


def _wanted(scaling: Scaling, where: str, choices: Choices) -> Scaling:
    if choices.quantity not in (None, scaling.quantity):
        raise InputError(
            f"{where}, which is {scaling.quantity} noise and does not convert to "
            f"{choices.quantity} noise. Move it to the other list"
        )
    return scaling


def _carrier_hz(sheet: Sheet, choices: Choices) -> float | None:
    found = sheet.preamble.quantity(CARRIER, "Hz")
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

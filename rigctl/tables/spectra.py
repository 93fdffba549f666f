"""A spectrum that was measured elsewhere, in rigctl's own units."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rigctl.errors import InputError
from rigctl.tables.column_units import assumed_density, units_of
from rigctl.tables.columns import Choices, Chosen, choose_columns, is_frequency, is_time
from rigctl.tables.delimited import read_sheets
from rigctl.tables.error_columns import errors_of
from rigctl.tables.named_noise import refuse_other_tables
from rigctl.tables.noise_units import NoiseUnit, noise_unit
from rigctl.tables.scaling import scaling_of
from rigctl.tables.sheet import Sheet
from rigctl.tables.spelling import spelled
from rigctl.tables.traces import Trace, looks_like_a_trace, trace_of
from sequences.declare import QUANTITIES, Floats, Quantity, si

Rows = tuple[tuple[float, ...], ...]
_STEP = 10.0  # between bands that touch. A curve through their middles would lose a line's power


@dataclass(frozen=True, eq=False)
class Outside:
    """These are the rows of one quantity, in the order of the file."""

    path: Path
    quantity: Quantity
    f_hz: Floats
    psd: Floats
    account: tuple[str, ...]  # how the file was understood, in sentences
    carrier_hz: float | None = None  # of the oscillator whose frequency noise this is
    is_phase_noise: bool = False
    error: Floats | None = None
    bands_hz: Floats | None = None  # shape (rows, 2)
    flags: tuple[tuple[str, ...], ...] = ()
    stages: tuple[int | None, ...] = ()

    def require_carrier(self, choices: Choices) -> None:
        """Refuse phase noise that has no carrier, since it cannot be multiplied up to a qubit."""
        if self.is_phase_noise and not self.carrier_hz:
            way = choices.way("carrier", '"100 MHz"')
            raise InputError(
                f"{self.path}: is phase noise. Say at which carrier it was measured, as in {way}"
            )

    def for_qubit(self, qubit_hz: float) -> "Outside":
        """An oscillator's frequency noise grows as the square of the factor that multiplies it."""
        if not self.carrier_hz:
            return self
        gain = (qubit_hz / self.carrier_hz) ** 2
        remark = f"It is multiplied up from there to the qubit's {si(qubit_hz, 'Hz')}."
        return replace(
            self,
            psd=gain * self.psd,
            error=None if self.error is None else gain * self.error,
            carrier_hz=qubit_hz,
            account=(*self.account, remark),
        )

    def rows(self) -> Rows:
        """Return frequency and PSD, as the knots of a curve that keeps the power of every band."""
        f_hz, psd = self.f_hz, self.psd.clip(0)
        if self.bands_hz is not None:
            edges_hz, pair = self.bands_hz[1:, 0], np.array([psd[:-1], psd[1:]])
            touch = np.isclose(edges_hz, self.bands_hz[:-1, 1])
            steps = touch & (pair.max(axis=0) > _STEP * pair.min(axis=0))
            beside_hz = np.outer([1 - 1e-9, 1 + 1e-9], edges_hz[steps])
            f_hz, psd = np.append(f_hz, beside_hz), np.append(psd, pair[:, steps])
        return tuple(zip(f_hz.tolist(), psd.tolist(), strict=True))


def read_noise(path: Path, choices: Choices) -> list[Outside] | Trace:
    """Read a time trace, or one spectrum for each quantity that the file holds."""
    sheets = read_sheets(path)
    if not choices.columns:
        refuse_other_tables(sheets[0])
    chosen = choose_columns(sheets, choices)
    if (column := chosen.sheet.find("quantity")) is None:
        found = _read(chosen)
        return found if isinstance(found, Trace) else [found]
    names = np.array([cell.lower() for cell in chosen.sheet.column(column)])
    chosen.sheet.refuse_unless(np.isin(names, QUANTITIES), column, "must be dephasing or amplitude")
    wanted = [q for q in QUANTITIES if q in names and choices.quantity in (None, q)]
    if not wanted:
        raise InputError(f"{path}: has no rows of {choices.quantity} noise")
    spectra = []
    for quantity in wanted:
        part = chosen.sheet.part(np.flatnonzero(names == quantity).tolist())
        found = _read(replace(chosen, sheet=part, choices=replace(choices, quantity=quantity)))
        if isinstance(found, Trace):
            return found
        spectra.append(found)
    return spectra


def _read(chosen: Chosen) -> Outside | Trace:
    sheet, choices, (x, y) = chosen.sheet, chosen.choices, units_of(chosen)
    if chosen.x is None or (x.measures == "time" if x else is_time(sheet, chosen.x)):
        return trace_of(chosen, x, y)
    f, values = sheet.numbers(chosen.x, chosen.y)
    if not x and not is_frequency(sheet, chosen.x):
        is_signal = y and not y.is_density and not y.decibels and y.measures != "power"
        expects_db = bool(y.decibels if y else choices.phase_noise or choices.carrier_hz)
        is_told = y and y.is_density and not y.decibels and values.min() >= 0
        is_series = is_signal or is_frequency(sheet, chosen.y) or choices.rate_hz
        if is_series or (not is_told and looks_like_a_trace(f, values, expects_db)):
            return trace_of(chosen, x, y)
    return _spectrum(chosen, x, y, f, values)


def _spectrum(
    chosen: Chosen, x: NoiseUnit | None, y: NoiseUnit | None, f: Floats, values: Floats
) -> Outside:
    sheet = chosen.sheet
    assert chosen.x is not None
    angular = re.fullmatch(r"(omega|w|\u03c9|angular\w*)", sheet.headings[chosen.x].name)
    x_unit = x or noise_unit("rad/s" if angular else "Hz")
    if "rad" in x_unit.text.lower() and not y and not chosen.choices.phase_noise:
        way = chosen.choices.way("unit", '"(rad/s)^2/Hz"')
        raise InputError(
            f"{sheet.path}: {sheet.label(chosen.x)} is an angular frequency, and such spectra "
            f"differ by factors of 2 pi. Give the unit of {sheet.label(chosen.y)}, as in {way}"
        )
    is_known = y and (y.is_density or y.decibels == "dBm")
    unit = y if y and is_known else assumed_density(chosen, y, bool(np.median(values) < 0))
    scaling, f_hz = scaling_of(chosen, unit), f.clip(-1e30, 1e30) * x_unit.size
    possible = (f_hz >= 0) & (f_hz <= 1e15)
    sheet.refuse_unless(possible, chosen.x, "a frequency must be from 0 to 1e15 Hz")
    errors, of_errors = errors_of(chosen, unit, values)
    _refuse_impossible(chosen, unit, values, errors, y is None)
    if scaling.power and scaling.carrier_hz and f_hz.min() > scaling.carrier_hz / 2:
        raise sheet.error(
            0, chosen.x, "phase noise must be given against the offset from the carrier"
        )
    account = [
        f"It is a spectrum of {len(f):,} rows" + (f", {chosen.trace}." if chosen.trace else "."),
        f"Frequency: {sheet.label(chosen.x)}, in {spelled(x_unit.text)}"
        f"{'' if x else ' (assumed)'}. "
        f"Noise: {sheet.label(chosen.y)}, in {unit.text}{'' if is_known else ' (assumed)'}.",
        *scaling.remarks,
        *carrier_remarks(scaling.carrier_hz, bool(scaling.power)),
        *of_errors,
        *_what_is_missing(sheet),
    ]
    return Outside(
        sheet.path,
        scaling.quantity,
        f_hz,
        scaling.psd(f_hz, unit.psd(values)),
        tuple(account),
        scaling.carrier_hz,
        bool(scaling.power),
        None if errors is None else scaling.psd(f_hz, unit.psd_error(values, errors)),
        *_exported_columns(sheet, f_hz),
    )


def carrier_remarks(carrier_hz: float | None, is_phase_noise: bool) -> list[str]:
    if carrier_hz:
        return [f"It is the frequency noise of an oscillator at {si(carrier_hz, 'Hz')}."]
    if is_phase_noise:
        return ["It is the frequency noise of an oscillator, whose carrier is not given."]
    return []


def _what_is_missing(sheet: Sheet) -> Iterator[str]:
    """rigctl's own tables have no room for all that a run knows."""
    stages, lows, limits = map(sheet.cells_under, ("stage", "band_low", "upper_limit"))
    if lows and lows[0] and not all(stages):
        yield (
            "Warning: the table of a survey or of decay curves holds only the continuum. Any lines "
            "that the run lists apart are missing from it, and from all that follows. If this is "
            "such a table, use the run itself."
        )
    if count := [cell.lower() for cell in limits].count("true"):
        yield f"Warning: {count} row(s) are upper limits, and are taken as values."


def _refuse_impossible(
    chosen: Chosen, unit: NoiseUnit, values: Floats, errors: Floats | None, bare: bool
) -> None:
    if unit.decibels:
        top = 40 if unit.decibels == "dBc" else 300
        message = f"must be from -400 to {top} {unit.text}"
        chosen.sheet.refuse_unless((values >= -400) & (values <= top), chosen.y, message)
        return
    # An estimate that its noise made negative is no mistake.
    least = 0 if errors is None or unit.form == "asd" else -10 * errors
    message = "a PSD must be from 0 to 1e30"
    if bare and np.median(values) < 0:
        example = '"dB/Hz"' if chosen.choices.quantity == "amplitude" else '"dBc/Hz"'
        message += (
            f". If these are decibels against frequency, say of what, as in "
            f"{chosen.choices.way('unit', example)}"
        )
    chosen.sheet.refuse_unless((values >= least) & (values <= 1e30), chosen.y, message)


def _exported_columns(
    sheet: Sheet, f_hz: Floats
) -> tuple[Floats | None, tuple[tuple[str, ...], ...], tuple[int | None, ...]]:
    """Return the bands, the flags and the stages, which rigctl's own tables have."""
    low, high = sheet.find("band_low"), sheet.find("band_high")
    flags, stages = sheet.cells_under("flags"), sheet.cells_under("stage")
    bands_hz = None
    if low is not None and high is not None and all(sheet.column(low)):
        scales = [sheet.scale(column, "Hz") for column in (low, high)]
        bands_hz = np.column_stack(sheet.numbers(low, high)).clip(-1e30, 1e30) * scales
        inside = (bands_hz[:, 0] <= f_hz) & (f_hz < bands_hz[:, 1]) & (bands_hz[:, 0] >= 0)
        sheet.refuse_unless(inside, low, "a band must hold its frequency")
    words = tuple(tuple(re.findall("[a-z-]+", cell.lower())) for cell in flags)
    numbers = (re.match(r"[0-9]{1,4}", cell) for cell in stages)
    return bands_hz, words, tuple(int(number[0]) if number else None for number in numbers)


def read_table(path: Path, choices: Choices) -> Outside:
    """Read the one spectrum of a `table` or `phase-noise` shape."""
    if isinstance(found := read_noise(path, choices), Trace):
        raise InputError(
            f"{path}: is a time series, and a shape takes a spectrum. Make one of it, with "
            "rigctl psd FILE --csv OUT"
        )
    found[0].require_carrier(choices)
    return found[0]

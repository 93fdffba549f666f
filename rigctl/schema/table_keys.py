"""The keys of a plan or a rig that name a file, or that need another key to be understood."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pydantic

from rigctl import units
from rigctl.errors import InputError
from rigctl.schema.keys import Key
from rigctl.tables.columns import Choices
from rigctl.tables.decay_curves import read_curves
from rigctl.tables.noise_units import noise_level
from rigctl.tables.open_controls import read_waveform
from rigctl.tables.spectra import read_table
from rigctl.text_files import resolve
from sequences.declare import PSD, RMS, Invalid, Table

_WIDTHS = {"waveform": 3, "curves": 5}
_ROWS = pydantic.TypeAdapter(list[list[pydantic.FiniteFloat]])


@dataclass(frozen=True)
class Unread:
    """A file of noise is read last, since the keys beside it say how."""

    name: str
    path: Path


def table_of(key: Key, value: Any, folder: Path) -> Table | Unread:
    if isinstance(value, Mapping):  # as a run file holds it
        width = _WIDTHS.get(key.param.reads, 2)
        rows = _ROWS.validate_python(value.get("rows"))
        if not rows or any(len(row) != width for row in rows):
            raise ValueError(f"rows must hold lists of {width} numbers")
        if key.param.reads == "psd" and min(map(min, rows)) < 0:
            raise ValueError("neither a frequency nor a PSD can be negative")
        return Table(str(value.get("name", "")), tuple(map(tuple, rows)))
    if not isinstance(value, str | Path):
        raise ValueError("must be the name of a file")
    path = resolve(str(value), folder)
    if key.param.reads == "waveform":
        return Table(str(value), read_waveform(path))
    if key.param.reads == "curves":
        return Table(str(value), read_curves(path)[0])
    if key.param.reads == "phase-noise" and key.noise != "dephasing":
        raise ValueError("phase noise is dephasing noise: move it to that list")
    return Unread(str(value), path)


def with_table(key: Key, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return a shape's keys with its file read, and with any carrier that the file names."""
    unread, as_phase = given[key.name], key.param.reads == "phase-noise"
    choices = Choices(
        given.get("columns", ()),
        given.get("trace"),
        given.get("unit"),
        given.get("carrier"),
        given.get("sensitivity"),
        quantity=key.noise or "dephasing",
        phase_noise=as_phase,
        as_keys=True,
    )
    try:
        found = read_table(unread.path, choices)
    except InputError as error:
        raise Invalid(key.name, str(error)) from error
    rows = found.rows()
    if as_phase:  # that shape holds L = S / (2 f^2), in decibels
        f_hz, psd = np.array([row for row in rows if row[0] > 0]).reshape(-1, 2).T
        levels = 10 * np.log10((psd / (2 * f_hz**2)).clip(1e-300))
        rows = tuple(zip(f_hz.tolist(), levels.round(11).tolist(), strict=True))
    if not rows:
        raise Invalid(key.name, "needs rows at two or more frequencies above zero")
    carrier = {"carrier": found.carrier_hz} if found.carrier_hz else {}
    return {**given, **carrier, key.name: Table(unread.name, rows)}


def converted(key: Key, given: Mapping[str, Any]) -> Any:
    """Return a key's value. A shape's height or rms in a lab's units comes back in rigctl's."""
    value, sensitivity = given[key.name], given.get("sensitivity")
    if not (key.noise and key.param.unit in (PSD, RMS) and isinstance(value, str)):
        return value
    with suppress(ValueError):
        units.parse(value, key.unit)
        return value
    sensitivity = sensitivity if isinstance(sensitivity, str) else None
    try:
        level = noise_level(value[:100], key.noise, key.param.unit == PSD, sensitivity)
        return units.spell(level, key.unit)
    except LookupError:  # the key's own check then says what it takes
        return value
    except ValueError as error:
        raise Invalid(key.name, str(error)) from error

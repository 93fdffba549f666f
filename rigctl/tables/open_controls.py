"""Waveforms in the CSV and JSON formats of Open Controls."""

import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from rigctl.errors import InputError
from rigctl.tables.delimited import MOST_BYTES, read_sheet
from rigctl.tables.spectra import Rows
from rigctl.text_files import read_text
from sequences.declare import Floats

# Releases of Open Controls differ on the plurals.
_NAMES = ("duration", "maximum_rabi_rate", "detuning")
_NAMES_OF_FORM = (("amplitude_x", "amplitude_y"), ("rabi_rate", "azimuthal_angle"))
_ALL = (*_NAMES, *_NAMES_OF_FORM[0], *_NAMES_OF_FORM[1])
_UNITS = {"duration": "s", "azimuthal_angle": "rad"} | dict.fromkeys(_NAMES[1:], "rad/s")
_RAMP_STEP_RAD, _MOST_PIECES = 0.02, 500_000


def read_waveform(path: Path) -> Rows:
    """Return rows of duration (s) and the Rabi rates about x and y (rad/s)."""
    columns = _json_columns(path) if path.suffix.lower() == ".json" else _csv_columns(path)
    form = next((names for names in _NAMES_OF_FORM if set(names) <= set(columns)), None)
    if form is None or not {"duration", "maximum_rabi_rate"} <= set(columns):
        raise InputError(
            f"{path}: needs duration, maximum_rabi_rate, and either amplitude_x and amplitude_y "
            f"or rabi_rate and azimuthal_angle; it has {', '.join(columns) or 'none of them'}"
        )
    first, second = (columns[name] for name in form)
    drive = first + 1j * second if form[0] == "amplitude_x" else first * np.exp(1j * second)
    rabi = drive * columns["maximum_rabi_rate"]
    durations_s = columns["duration"]
    if (detuning := columns.get("detuning", np.zeros(1))).any() and durations_s.min() >= 0:
        durations_s, rabi = _as_phase_ramp(path, durations_s, rabi, detuning)
    return tuple(map(tuple, np.column_stack([durations_s, rabi.real, rabi.imag]).tolist()))


def _as_phase_ramp(
    path: Path, durations_s: Floats, rabi_rad_s: Any, detuning_rad_s: Floats
) -> tuple[Floats, Any]:
    """A term (detuning / 2) sigma_z is the same as a drive whose phase falls at that rate.

    The two differ by a last turn about z, which changes neither a filter nor a gate's error.
    """
    turns_rad = detuning_rad_s * durations_s
    angles_rad = np.hypot(turns_rad, np.abs(rabi_rad_s) * durations_s / 3)
    pieces = np.where(rabi_rad_s * turns_rad != 0, np.ceil(angles_rad / _RAMP_STEP_RAD), 1)
    if pieces.sum() > _MOST_PIECES:
        raise InputError(
            f"{path}: its detuning turns the phase by {angles_rad.sum():.3g} rad, and the "
            f"limit is {_MOST_PIECES * _RAMP_STEP_RAD:g}. A detuning is in rad/s"
        )
    durations_s, steps_rad, rabi_rad_s = (
        np.repeat(values, pieces.astype(int))
        for values in (durations_s / pieces, turns_rad / pieces, rabi_rad_s)
    )
    return durations_s, rabi_rad_s * np.exp(-1j * (np.cumsum(steps_rad) - steps_rad / 2))


def _csv_columns(path: Path) -> dict[str, Floats]:
    sheet = read_sheet(path)
    found = {name: i for name in _ALL if (i := sheet.find(name, name + "s")) is not None}
    _refuse_unknown(path, [h.name for i, h in enumerate(sheet.headings) if i not in found.values()])
    columns = dict(zip(found, sheet.numbers(*found.values()), strict=True))
    for name, column in found.items():
        sheet.refuse_unless(np.abs(columns[name]) < 1e30, column, "must be under 1e30 in size")
        words = "time" if name == "duration" else ""
        columns[name] = columns[name] * sheet.scale(column, _UNITS.get(name, ""), words)
    return columns


def _refuse_unknown(path: Path, names: Iterable[str]) -> None:
    for name in names:
        if re.search(r"detun|delta|unit", name):
            raise InputError(
                f"{path}: has {name!r}, which would change the waveform and is not understood. "
                "Name a detuning 'detuning', and give times in s and rates in rad/s"
            )


def _json_columns(path: Path) -> dict[str, Floats]:
    text = read_text(path, MOST_BYTES // 8)
    try:
        given = {key.lower().removesuffix("s"): value for key, value in json.loads(text).items()}
    except (ValueError, RecursionError, AttributeError) as error:
        raise InputError(f"{path}: not a JSON object of lists: {error}") from error
    _refuse_unknown(path, given.keys() - _ALL)
    columns = {}
    segments = np.size(given["duration"]) if _is_numbers(given.get("duration")) else 0
    for name in (name for name in _ALL if name in given):
        value = given[name]
        if not _is_numbers(value) or (isinstance(value, list) and len(value) != segments):
            raise InputError(f"{path}: {name} must hold one finite number for each duration")
        columns[name] = np.broadcast_to(np.array(value, dtype=float), segments)
    return columns


def _is_numbers(value: Any) -> bool:
    items = value if isinstance(value, list) else [value]
    return bool(items) and all(type(item) in (int, float) and abs(item) < 1e30 for item in items)

"""Waveforms in the CSV and JSON formats of Open Controls."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from rigctl.errors import InputError
from rigctl.inputs.spectra import Rows
from rigctl.inputs.tables import MOST_BYTES, read_sheet
from rigctl.inputs.text import read_text
from sequences.declare import Floats

# Releases of Open Controls differ on the plurals.
_NAMES = ("duration", "maximum_rabi_rate", "detuning")
_NAMES_OF_FORM = (("amplitude_x", "amplitude_y"), ("rabi_rate", "azimuthal_angle"))
_ALL = (*_NAMES, *_NAMES_OF_FORM[0], *_NAMES_OF_FORM[1])


def read_waveform(path: Path) -> Rows:
    """Return rows of duration (s) and the Rabi rates about x and y (rad/s)."""
    columns = _json_columns(path) if path.suffix.lower() == ".json" else _csv_columns(path)
    form = next((names for names in _NAMES_OF_FORM if set(names) <= set(columns)), None)
    if form is None or not {"duration", "maximum_rabi_rate"} <= set(columns):
        raise InputError(
            f"{path}: needs duration, maximum_rabi_rate, and either amplitude_x and amplitude_y "
            f"or rabi_rate and azimuthal_angle; it has {', '.join(columns) or 'none of them'}"
        )
    if (detuning := columns.get("detuning", np.zeros(1))).any():
        raise InputError(
            f"{path}: segment {np.flatnonzero(detuning)[0] + 1} has a detuning, which must be 0. "
            "Write it as a ramp of the phase"
        )
    first, second = (columns[name] for name in form)
    drive = first + 1j * second if form[0] == "amplitude_x" else first * np.exp(1j * second)
    rabi = drive * columns["maximum_rabi_rate"]
    rows = np.column_stack([columns["duration"], rabi.real, rabi.imag])
    return tuple(map(tuple, rows.tolist()))


def _csv_columns(path: Path) -> dict[str, Floats]:
    sheet = read_sheet(path)
    found = {name: i for name in _ALL if (i := sheet.find(name, name + "s")) is not None}
    columns = dict(zip(found, map(np.array, sheet.numbers(*found.values())), strict=True))
    for name, unit in (("duration", "s"), ("azimuthal_angle", "rad"), (_NAMES[1], "rad/s")):
        if name in found:
            columns[name] = columns[name] * sheet.scale(found[name], unit)
    return columns


def _json_columns(path: Path) -> dict[str, Floats]:
    text = read_text(path, MOST_BYTES // 4)
    try:
        given = {key.lower().removesuffix("s"): value for key, value in json.loads(text).items()}
    except (ValueError, RecursionError, AttributeError) as error:
        raise InputError(f"{path}: not a JSON object of lists: {error}") from error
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

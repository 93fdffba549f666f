"""A rig's calibration history: one JSON object on each line, only ever added to."""

import json
import os
import time
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import pydantic

from rigctl.errors import InputError, Problem
from rigctl.model.rig import Rig
from rigctl.schema.keys import to_document
from rigctl.schema.parsing import from_document
from rigctl.text_files import home, read_text


class NeverCalibrated(str):
    """This warning has a type, since the window asks about it before a run and not again."""


FORMAT = 1
NEVER_CALIBRATED = NeverCalibrated(
    "this rig's frequency or pi time has never been calibrated: run rigctl calibrate first"
)
_MOST_BYTES = 64 << 20
# Beside the keys that it sets, a calibration holds only while these stay as they were.
_DEPENDS_ON = {
    "threshold": ("readout.gate", "counter.level", "counter.impedance"),
    "pi-time": ("source.level",),
    "leakage": ("source.level",),
    "distortion": ("source.level",),
    "compression": ("source.level",),
    "fm-offset": ("noise.deviation", "noise.impedance"),
    "trigger-delay": ("source.marker_lag",),
    "fm-gain": ("noise.deviation", "noise.impedance"),
}


@dataclass(frozen=True)
class Calibration:
    """A history and a run file both store it under the names of these fields."""

    name: str
    time: Annotated[float, pydantic.Field(ge=0, le=1e11)]  # Unix time
    values: dict[str, int | float]  # by key of the rig, such as "qubit.pi_time", in SI units
    errors: dict[str, float]  # one standard error
    basis: dict[str, Any]  # what the rig file said. Editing one of these retires the calibration

    def record(self) -> dict[str, Any]:
        return asdict(self)


class _Header(pydantic.BaseModel):
    format: int


_HISTORY_LINE = pydantic.TypeAdapter(Calibration)


def value_of(rig: Rig, key: str) -> Any:
    section, _, name = key.partition(".")
    return getattr(getattr(rig, section, None), name, None)


def basis_of(rig: Rig, name: str, keys: Iterable[str]) -> dict[str, Any]:
    every = *keys, *_DEPENDS_ON.get(name, ()), "simulation.rough"
    return {key: value_of(rig, key) for key in every}


def with_values(rig: Rig, values: Mapping[str, float]) -> Rig:
    """Return the rig as calibrated. A simulated ion keeps its own frequency and pi time."""
    if ion := rig.simulation:
        frequency, pi_time = ion.frequency or rig.qubit.frequency, ion.pi_time or rig.qubit.pi_time
        rig = replace(rig, simulation=replace(ion, frequency=frequency, pi_time=pi_time))
    for key, value in values.items():
        section, name = key.split(".")
        rig = replace(rig, **{section: replace(getattr(rig, section), **{name: value})})
    return rig


def history_path(rig: Rig) -> Path:
    if rig.calibrations:
        return Path(rig.calibrations)
    name = "".join(c if c.isalnum() else "-" for c in rig.name) or "rig"
    return home() / f"{name}.calibrations.jsonl"


def history(rig: Rig) -> list[Calibration]:
    path = history_path(rig)
    if not path.exists():
        return []
    entries = []
    for number, line in enumerate(read_text(path, _MOST_BYTES).split("\n"), 1):
        try:
            if line.strip():
                entries.append(_entry(line))
        except ValueError as error:
            message = f"{path}, line {number}: {error}. Mend or remove that line"
            raise InputError(message) from error
    return entries


def _entry(line: str) -> Calibration:
    try:
        if (version := _Header.model_validate_json(line).format) > FORMAT:
            raise ValueError(f"written in format {version}, and this rigctl reads up to {FORMAT}")
        entry = _HISTORY_LINE.validate_json(line)
    except pydantic.ValidationError as error:
        first = error.errors()[0]
        raise ValueError(str(Problem(first["loc"], first["msg"]))) from None
    if not entry.values.keys() <= entry.basis.keys():
        raise ValueError("each of its values needs a basis")
    return entry


def add_to_history(rig: Rig, calibration: Calibration) -> None:
    path = history_path(rig)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("a", encoding="utf-8") as file:
            file.write(json.dumps({"format": FORMAT, **calibration.record()}) + "\n")
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error


def lineages(rig: Rig) -> dict[str, list[Calibration]]:
    """Return, by name and oldest first, the calibrations that still hold and were not undone.

    A line that repeats an earlier one goes back to it, and one with no values goes back to none.
    """
    found: dict[str, list[Calibration]] = {}
    for entry in history(rig):
        if all(value_of(rig, key) == value for key, value in entry.basis.items()):
            lineage = found.setdefault(entry.name, [])
            if not entry.values:
                lineage.clear()
            elif entry in lineage:
                del lineage[lineage.index(entry) + 1 :]
            else:
                lineage.append(entry)
    return {name: lineage for name, lineage in found.items() if lineage}


def calibrated(rig: Rig) -> tuple[Rig, list[Calibration]]:
    """Apply the newest of each calibration that still holds. Return the rig, and those."""
    if not (applying := [lineage[-1] for lineage in lineages(rig).values()]):
        return rig, []
    values = {key: value for entry in applying for key, value in entry.values.items()}
    source = str(history_path(rig))
    try:
        document = to_document(with_values(rig, values))
    except (ValueError, TypeError, AttributeError) as error:
        raise InputError(f"{source}: holds a value that a rig cannot have: {error}") from error
    return from_document(Rig, document, source, Path()), applying


def staleness(rig: Rig, used: Iterable[Calibration]) -> list[str]:
    """Return a warning for each calibration that is older than the rig allows."""
    return [
        f"the {entry.name} calibration is {age / 3600:.1f} h old: run rigctl calibrate"
        for entry in used
        if (age := time.time() - entry.time) > rig.calibrations_last
    ]


def never_calibrated(rig: Rig, used: Iterable[Calibration]) -> bool:
    """A simulated ion that is just what its rig says needs no calibration."""
    ion = rig.simulation if rig.in_process else None
    if ion and ion.rough is None:
        true_values = ion.frequency or rig.qubit.frequency, ion.pi_time or rig.qubit.pi_time
        if true_values == (rig.qubit.frequency, rig.qubit.pi_time):
            return False
    return not {"frequency", "pi-time"} <= {entry.name for entry in used}

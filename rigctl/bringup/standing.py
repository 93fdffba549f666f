"""A rig's calibrations as they stand: reading them, setting one by hand, and undoing one."""

import time
from dataclasses import dataclass
from pathlib import Path

from rigctl.bringup.calibrate import keep, steps_for
from rigctl.bringup.scan_fits import fit_in
from rigctl.bringup.scans import Result
from rigctl.errors import InputError, Problem
from rigctl.model import calibrations
from rigctl.model.calibrations import Calibration, basis_of, calibrated, lineages, value_of
from rigctl.model.kind import Options
from rigctl.model.rig import Rig
from rigctl.schema.keys import key_at, to_document
from rigctl.schema.parsing import from_document
from rigctl.store.reader import RunFile
from rigctl.text import suggestion
from sequences.declare import si

# What each calibration sets.
KEYS = {
    "threshold": ("readout.threshold",),
    "frequency": ("qubit.frequency",),
    "leakage": ("source.leak_i", "source.leak_q"),
    "distortion": ("source.distortion_i", "source.distortion_q"),
    "pi-time": ("qubit.pi_time",),
    "compression": ("source.compression",),
    "fm-offset": ("noise.offset",),
    "fm-gain": ("noise.gain",),
    "trigger-delay": ("noise.delay",),
}

# The factor by which a value may differ from the rig file's. Beyond it, a unit has likely slipped.
_PLAUSIBLE = {"qubit.frequency": 1.01, "qubit.pi_time": 5.0}


@dataclass(frozen=True)
class Standing:
    """This is one calibrated key of a rig, in SI units."""

    name: str  # of the calibration
    key: str
    value: float  # the rig file's, if it was never calibrated
    unit: str
    error: float | None  # None unless it was measured
    age_s: float | None  # None if it was never calibrated
    change: float | None  # since the calibration before it, which gives the drift
    interval_s: float | None  # between the two


def standing(rig: Rig) -> list[Standing]:
    now, known, rows = calibrated(rig)[0], lineages(rig), []
    for name in steps_for(rig):
        for key in KEYS[name]:
            latest = [entry for entry in known.get(name, []) if key in entry.values][-2:]
            error = latest[-1].errors.get(key) if latest else None
            age_s = max(time.time() - latest[-1].time, 0) if latest else None
            change = interval_s = None
            if len(latest) == 2:
                change = latest[1].values[key] - latest[0].values[key]
                interval_s = latest[1].time - latest[0].time
            value, unit = value_of(now, key) or 0, key_at(Rig, key.split(".")).unit
            rows.append(Standing(name, key, value, unit, error, age_s, change, interval_s))
    return rows


def _name_of(name_or_key: str) -> str:
    names = {key: name for name, keys in KEYS.items() for key in (name, *keys)}
    if name_or_key not in names:
        raise InputError(
            f"there is no calibration {name_or_key!r}. {suggestion(name_or_key, names)}"
        )
    return names[name_or_key]


def set_by_hand(rig: Rig, name_or_key: str, value: object) -> None:
    """The value is written as in a rig file, and must be within that key's limits."""
    keys = KEYS[name := _name_of(name_or_key)]
    if name_or_key not in keys and len(keys) > 1:
        raise InputError(f"{name} has two values. Name one: {' or '.join(keys)}")
    section, field = (name_or_key if name_or_key in keys else keys[0]).split(".")
    document = to_document(calibrated(rig)[0])
    document[section][field] = value
    changed = from_document(Rig, document, rig.name, Path())
    if factor := _PLAUSIBLE.get(key := f"{section}.{field}"):
        unit, nominal = key_at(Rig, (section, field)).unit, value_of(rig, key)
        if not nominal / factor <= value_of(changed, key) <= nominal * factor:
            limits = f"must be from {si(nominal / factor, unit)} to {si(nominal * factor, unit)}"
            advice = f"{limits}. For a value further off, edit the rig file"
            raise InputError.of(rig.name, Problem((section, field), advice, str(value)))
    values = {key: value_of(changed, key) or 0.0 for key in keys}
    keep(rig, Result(name, values | ({"qubit.pi_time_error": 0.0} if name == "pi-time" else {})))


def undo(rig: Rig, name_or_key: str) -> None:
    """Go back to the calibration before, or to the rig file. The history loses nothing."""
    if not (lineage := lineages(rig).get(name := _name_of(name_or_key))):
        raise InputError(f"{rig.name}: has no {name} calibration to undo")
    nothing = Calibration(name, time.time(), {}, {}, lineage[-1].basis)
    calibrations.add_to_history(rig, lineage[-2] if len(lineage) > 1 else nothing)


def keep_fit(rig: Rig, run: RunFile) -> Result:
    """Take a scan's fit as the calibration of the rig that it was measured on, as of its time."""
    then = run.experiment.rig
    fit = fit_in(run.kind.analyse(run, Options())) if run.kind.tunes else None
    if fit is None:
        raise InputError(f"{run.path}: is no Rabi, Ramsey or frequency scan")
    if fit.failure:
        raise InputError(f"{run.path}: its fit failed, and cannot be a calibration: {fit.failure}")
    if not run.blocks or (then.name, then.simulated) != (rig.name, rig.simulated):
        where = f"on {then.label}" if run.blocks else "elsewhere"
        raise InputError(f"{run.path}: was measured {where}, and cannot calibrate {rig.label}")
    for key, value in basis_of(then, fit.name, ()).items():
        if value != value_of(rig, key):
            raise InputError(
                f"{run.path}: had {key} = {value}, and the rig has {value_of(rig, key)}"
            )
    measured_at = max(block.time for block in run.blocks.values())
    entry = fit.name, measured_at, fit.values, fit.errors, basis_of(rig, fit.name, fit.values)
    calibrations.add_to_history(rig, Calibration(*entry))
    return fit

"""Making a run from a table of counts that were measured elsewhere."""

import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rigctl.errors import InputError
from rigctl.model.experiment import Experiment
from rigctl.model.kind import kind_of
from rigctl.model.measurements import MeasuredAxis
from rigctl.model.plan import Plan
from rigctl.model.rig import Rig
from rigctl.store.writer import create_run
from rigctl.tables.delimited import read_sheet
from rigctl.tables.sheet import Sheet
from sequences.declare import si

_MOST_CELLS = 50_000_000  # realizations times settings
_RowKey = tuple[str, float, float, int, str, str]  # stage, centre, tone, order, variant and axis


def import_counts(plan: Plan, rig: Rig, counts: Path, path: Path) -> list[str]:
    """Make the run, and return warnings. The rig gives the pulse lengths, but no limits."""
    experiment = kind_of(plan).design(plan, rig)
    sheet = read_sheet(counts)
    numbers = _setting_numbers(sheet, experiment.settings)
    realizations, shots, survived = _whole_numbers(sheet, "realization", "shots", "survived")

    rows: dict[tuple[int, int], tuple[int, ...]] = {}
    first_lines: dict[tuple[int, int], int] = {}
    for row, number in enumerate(numbers):
        if survived[row] > shots[row]:
            raise sheet.error(row, sheet.require("survived"), f"more than its {shots[row]} shots")
        if number is None:
            continue
        key = (number, realizations[row])
        if (line := first_lines.setdefault(key, sheet.lines[row])) != sheet.lines[row]:
            message = f"line {line} has the same control, axis and realization"
            raise sheet.error(row, sheet.require("realization"), message)
        rows[key] = (shots[row], survived[row])
    if len(set(realizations)) * len(experiment.settings) > _MOST_CELLS:
        raise InputError(f"{counts}: its realizations times settings exceed {_MOST_CELLS:,}")

    measured = {number for (number, _), (taken, _) in rows.items() if taken}
    wanted = {
        number
        for number, setting in enumerate(experiment.settings)
        if setting.measurement.role == "control" and setting.axis not in setting.measurement.checks
    }
    if not wanted & measured:
        raise InputError(f"{counts}: holds no shots of the controls of {plan.source}")
    _refuse_swapped(experiment.settings, rows, counts)
    warnings = []
    taken, dark = np.sum([row for (number, _), row in rows.items() if number in wanted], axis=0)
    if dark < taken / 2 - 2 * np.sqrt(taken):  # four errors below the half that noise can reach
        warnings.append(
            f"only {dark / taken:.0%} of the controls' shots survived, and noise leaves at least "
            "half. Are dark and bright swapped? A shot survives if it reads dark"
        )
    if missing := len(wanted - measured):
        warnings.append(f"{counts} lacks {missing} of the plan's {len(wanted)} controls and axes")
    if skipped := numbers.count(None):
        warnings.append(f"{skipped} rows are references that the plan does not have: skipped")
    create_imported(path, experiment, counts, [(*k, *v) for k, v in rows.items()])
    return warnings


def create_imported(
    path: Path, experiment: Experiment, table: Path, counts: Sequence[tuple[int, ...]] = ()
) -> None:
    meta = {"state": "imported", "imported_from": table.name, "instruments": {}, "calibrations": []}
    create_run(path, experiment, meta, counts)


def _refuse_swapped(
    settings: Sequence[MeasuredAxis], rows: Mapping[tuple[int, int], tuple[int, ...]], counts: Path
) -> None:
    """A table that counts bright shots as survivors would give large negative spectra."""
    totals = {"dark": np.zeros(2), "bright": np.zeros(2)}
    for (number, _), row in rows.items():
        if (role := settings[number].measurement.role) in totals:
            totals[role] += row
    (dark_shots, dark), (bright_shots, bright) = totals.values()
    if dark < dark_shots / 2 or (not dark_shots and bright > bright_shots / 2):
        role = "dark" if dark_shots else "bright"
        shots, survived = totals[role]
        raise InputError(
            f"{counts}: {survived:.0f} of the {shots:.0f} shots of its {role} references survived, "
            "so dark and bright look swapped. A shot survives if it reads dark: put shots minus "
            "survived in that column"
        )


def _whole_numbers(sheet: Sheet, *names: str) -> list[list[int]]:
    columns = [sheet.require(name, name + "s", name.replace("z", "s")) for name in names]
    return [sheet.whole_numbers(column, 1e12).astype(int).tolist() for column in columns]


def _hertz(sheet: Sheet, column: int | None, empty: float | None) -> list[float]:
    if column is None:
        return [0.0] * len(sheet.lines)
    return (sheet.numbers(column, empty=empty)[0] * sheet.scale(column, "Hz", "freq")).tolist()


def _setting_numbers(sheet: Sheet, settings: Sequence[MeasuredAxis]) -> list[int | None]:
    """Find each row's setting. None stands for a reference that the plan lacks."""
    stage, axis = sheet.require("stage"), sheet.require("axis")
    centre, variant = sheet.require("centre", "center", "centre_hz"), sheet.find("variant")
    centres, tones = _hertz(sheet, centre, None), _hertz(sheet, sheet.find("tone"), 0.0)
    (orders,) = _whole_numbers(sheet, "order")

    known: dict[_RowKey, int | None] = {}
    numbers = []
    for row in range(len(sheet.lines)):
        cells = sheet.cells(row)
        label = cells[stage].lower().replace(",", ".")
        if re.fullmatch(r"\+?\d+\.?\d*(e[-+]?\d\d?)?", label):
            label = f"{float(label):g}"
        elif not re.fullmatch(r"(?!nan$|inf)[a-z][\w-]*", label):
            raise sheet.error(row, stage, "must be a stage's number, or the name of a reference")
        named = "" if variant is None else cells[variant].lower()
        key = (label, centres[row], tones[row], orders[row], named, cells[axis].lower())
        if key not in known:
            known[key] = _match(sheet, row, settings, key)
        numbers.append(known[key])
    return numbers


def _match(sheet: Sheet, row: int, settings: Sequence[MeasuredAxis], key: _RowKey) -> int | None:
    label, centre_hz, tone_hz, order, variant, axis = key

    def near(given: float, planned: float) -> bool:
        return abs(given - planned) <= max(0.5, 1e-5 * planned)  # tables are often rounded

    tests: tuple[tuple[str, Callable[[MeasuredAxis], Any], Callable[[Any], bool]], ...] = (
        ("stage", lambda s: s.measurement.label, lambda v: v == label),
        ("centre", lambda s: s.measurement.control.centre_hz, lambda v: near(centre_hz, v)),
        ("tone", lambda s: s.measurement.tone_hz, lambda v: near(tone_hz, v)),
        ("order", lambda s: s.measurement.control.order, lambda v: v == order),
        ("variant", lambda s: s.measurement.control.variant, lambda v: v == variant),
        ("axis", lambda s: s.axis, lambda v: v == axis),
    )
    left = dict(enumerate(settings))
    for name, value_of, fits in tests:
        offered = {number: value_of(setting) for number, setting in left.items()}
        if not (left := {n: left[n] for n, value in offered.items() if fits(value)}):
            if not label[0].isdigit():
                return None
            choices = [si(v, "Hz") if isinstance(v, float) else str(v) for v in offered.values()]
            listed = ", ".join(c for c in dict.fromkeys(choices) if name != "stage" or c.isdigit())
            column = sheet.require(name, "center") if name == "centre" else sheet.require(name)
            raise sheet.error(row, column, f"the plan has no such {name}. It has {listed[:200]}")
    return min(left, key=lambda n: abs(left[n].measurement.control.centre_hz - centre_hz))

"""Every kind of run, and the reading of plans and runs that may be of any of them."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

import tomlkit

from rigctl.errors import InputError
from rigctl.model.experiment import Experiment
from rigctl.model.kind import Kind, plan_class_for
from rigctl.model.rig import Rig
from rigctl.schema.parsing import from_document
from rigctl.store.importing import create_imported
from rigctl.store.reader import RunFile
from rigctl.tables.decay_curves import TIMES, read_curves
from rigctl.text import suggestion
from rigctl.text_files import MOST_TOML_BYTES, parse_toml, read_text
from rigctl.units import plain

# By the name of its table in a plan. A plan with none of these tables is of the first kind.
RUN_KINDS: dict[str, type[Kind[Any]]] = {
    "spectra": resolve_name("rigctl.kinds.spectra:Spectra"),
    "map": resolve_name("rigctl.kinds.tone_map:ToneMap"),
    "series": resolve_name("rigctl.kinds.series:Series"),
    "survey": resolve_name("rigctl.kinds.survey:Survey"),
    "decay": resolve_name("rigctl.kinds.decay:Decays"),
    "curves": resolve_name("rigctl.kinds.decay:ImportedCurves"),
    "rabi": resolve_name("rigctl.kinds.scans:RabiScan"),
    "ramsey": resolve_name("rigctl.kinds.scans:RamseyScan"),
    "frequency": resolve_name("rigctl.kinds.scans:FrequencyScan"),
}

if TYPE_CHECKING:  # a type checker cannot follow a class that is made at run time
    from rigctl.model.plan import Plan as Plan
else:
    Plan = plan_class_for(RUN_KINDS)

PlanLike = Plan | Mapping[str, Any] | str | os.PathLike[str]


def parse_plan(text: str, source: str = "plan", folder: Path = Path()) -> Plan:
    plan = from_document(Plan, parse_toml(text, source), source, folder)
    return replace(plan, source=source, text=text)


def load_plan(plan: PlanLike) -> Plan:
    """Load a plan from a TOML file, or build one from a mapping with the same keys."""
    if isinstance(plan, Plan):
        return plan
    if isinstance(plan, Mapping):
        return from_document(Plan, plain(plan), "plan", Path())
    path = Path(plan).expanduser()
    return parse_plan(read_text(path, MOST_TOML_BYTES), str(path), path.parent)


def survey_plan(time: object, band: Sequence[object], amplitude: bool) -> Plan:
    table = plain({"time": time, "band": band, "amplitude": amplitude})
    return parse_plan(tomlkit.dumps({"title": "Survey", "survey": table}), "the survey")


def import_curves(
    table: Path, rig: Rig, out: Path, tau: str | None = None, pi_time_s: float | None = None
) -> list[str]:
    """Make a run of decay curves, and return how the table was understood."""
    if tau not in (None, *TIMES):
        raise InputError(f"--tau {tau!r}: {suggestion(tau, TIMES)}")
    rows, account = read_curves(table, tau, pi_time_s)
    plan = load_plan({"title": table.name, "curves": {"file": {"name": table.name, "rows": rows}}})
    create_imported(out, Experiment(plan, rig, (), ()), table)
    return account


def read_run(path: Path) -> RunFile:
    return RunFile(path, Plan)

"""Preparing a plan. Nothing here touches an instrument."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from rigctl import examples
from rigctl.analysis.estimate import Estimate
from rigctl.api.arguments import Amount, PathLike, amount, any_amount, path_of
from rigctl.api.results import Run, RunLike
from rigctl.api.tables import NoiseTable, log_account
from rigctl.errors import InputError
from rigctl.kinds import Plan, PlanLike, load_plan, parse_plan
from rigctl.model.calibrations import NeverCalibrated, calibrated
from rigctl.model.experiment import Experiment
from rigctl.model.plan import NoiseLists
from rigctl.model.rig import Rig, RigLike, load_rig
from rigctl.planning.budget import Budget, budget
from rigctl.planning.check import calibration_warnings, compile_plan, tables_that_miss
from rigctl.planning.design import CONTROLS as CONTROLS
from rigctl.planning.design import design as best_design
from rigctl.planning.request import Request
from rigctl.planning.rough import flat, rough_spectrum
from rigctl.report.check import check_plan, check_text
from rigctl.report.tables import spectrum_rows
from rigctl.report.waveforms import write_waveforms
from rigctl.store.files import replacing
from rigctl.tables.columns import Choices
from rigctl.text import Row, suggestion
from rigctl.text_files import parse_toml


@dataclass(frozen=True)
class Check:
    """What a plan would take. Where a run decides as it goes, this is the most."""

    shots: int
    blocks: int
    ion_time_s: float
    rig_time_s: float  # with uploads
    warnings: list[str]
    expected_spectra: list[Row]  # of the injected noise, in the columns of `analyse --csv`
    text: str  # all that `rigctl check` prints
    details: Row = field(repr=False)  # and all that it prints with --json
    experiment: Experiment = field(repr=False, compare=False)


@dataclass(frozen=True)
class Design:
    """A plan that `design` has found."""

    plan: Plan  # whose `text` is its TOML
    rig_time_s: float
    remarks: list[str]  # why it chose each control
    expected_spectra: list[Row]
    choices: list[Row]  # the control for each stretch of the band, and the reason for it
    expected: Estimate = field(repr=False, compare=False)
    rough: NoiseLists = field(repr=False, compare=False)


@dataclass(frozen=True)
class Playable:
    """This is a plan that a rig can play."""

    plan: Plan
    cost: Budget
    uncalibrated: bool  # it is long, and the rig should be calibrated first


def example(name: str) -> dict[str, Any]:
    """Return an example plan or rig as plain data, to change and pass to `run`."""
    if name not in (known := list_examples()):
        raise InputError(f"there is no example {name!r}. {suggestion(name, known)}")
    return parse_toml(examples.text(name), name)


def list_examples() -> dict[str, str]:
    """Say in a line what each example is, by its name. The plans come first, and then the rigs."""
    return {name: examples.summary(name) for name in examples.paths()}


def check(plan: PlanLike, *, rig: RigLike = "sim") -> Check:
    """Raise `InputError` unless the rig can play the plan.

    Return its `shots`, `blocks`, `ion_time_s`, `rig_time_s`, `warnings` and `expected_spectra`,
    and in `details` all that `rigctl check --json` prints.
    """
    experiment, data = check_plan(load_plan(plan), load_rig(rig))
    names = ("shots", "blocks", "ion_time_s", "rig_time_s", "warnings", "expected_spectra")
    headline = {name: data[name] for name in names}
    return Check(**headline, text=check_text(data), details=data, experiment=experiment)


def playable(plan: Plan, rig: Rig) -> Playable:
    """Refuse a plan that the rig cannot play. With no forecast, it is quicker than `check`."""
    rig, used = calibrated(rig)
    experiment = compile_plan(plan, rig)
    warnings = calibration_warnings(experiment, used)
    uncalibrated = any(isinstance(warning, NeverCalibrated) for warning in warnings)
    return Playable(plan, budget(experiment), uncalibrated)


def export_waveforms(
    plan: PlanLike, *, out: PathLike, rig: RigLike = "sim", json: bool = False
) -> list[Path]:
    """Write each control and its filters into a folder, as Open Controls CSV or JSON."""
    return write_waveforms(compile_plan(load_plan(plan), load_rig(rig)), path_of(out), json)


def save_plan(text: str, path: Path) -> None:
    with replacing(path, toml=True) as draft:
        draft.write_text(text, encoding="utf-8")


def design(
    band: Sequence[Amount],
    time: Amount,
    *,
    level: Amount = None,
    spectrum: RunLike | NoiseTable | None = None,
    resolution: Amount = None,
    control: str | None = None,
    amplitude: bool = False,
    inject: bool = False,
    rig: RigLike = "sim",
    out: PathLike | None = None,
) -> Design:
    """Find the plan that measures a band best, given a flat `level` or a rough `spectrum`.

    That is a run, a file or a `NoiseTable`. Return the `plan`, with `rig_time_s`, `remarks`,
    `choices` and `expected_spectra`. `out` names a new file for the plan.
    """
    if out and path_of(out).exists():
        raise InputError(f"{out}: exists. Choose another name")
    if isinstance(band, str) or len(band) != 2:
        raise InputError(f"band {band!r}: must be two frequencies")
    low_hz, high_hz = amount("band", band[0], "Hz", zero=True), amount("band", band[1], "Hz")
    sizes = low_hz, high_hz, any_amount("resolution", resolution, "Hz"), amount("time", time, "s")
    now = calibrated(load_rig(rig))[0]
    if (level is None) == (spectrum is None):
        raise InputError("give a rough spectrum: either spectrum or level")
    if spectrum is None:
        rough = flat(amount("level", level, "Hz^2/Hz"), high_hz)
    else:
        file = spectrum.path if isinstance(spectrum, Run | NoiseTable) else path_of(spectrum)
        choices = spectrum.choices if isinstance(spectrum, NoiseTable) else Choices()
        rough = rough_spectrum(file, Plan, choices, now.qubit.frequency, log_account)
    for warning in tables_that_miss(rough, [(low_hz, high_hz)]):
        logging.getLogger("rigctl").warning("warning: %s", warning)
    found = best_design(Request(Plan, *sizes, rough, amplitude, inject, control), now)
    if out:
        save_plan(found.text, path_of(out))
    return Design(
        parse_plan(found.text, "the design"),
        found.rig_time_s,
        list(found.remarks),
        spectrum_rows(found.expected),
        [asdict(choice) for choice in found.choices],
        found.expected,
        rough,
    )

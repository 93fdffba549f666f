"""Preparing a plan from a script. Nothing here touches an instrument."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from rigctl import examples
from rigctl.api.results import Amount, Run, RunLike, path_of
from rigctl.errors import InputError
from rigctl.kinds import Plan, PlanLike, load_plan, parse_plan
from rigctl.model.calibrations import calibrated
from rigctl.model.rig import RigLike, load_rig
from rigctl.planning.design import design as best_design
from rigctl.planning.request import Request
from rigctl.planning.rough import flat, rough_spectrum
from rigctl.report.check import check_plan, check_text
from rigctl.report.tables import spectrum_rows
from rigctl.text import Row, suggestion
from rigctl.text_files import parse_toml
from rigctl.units import positive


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


@dataclass(frozen=True)
class Design:
    """A plan that `design` has found."""

    plan: Plan  # whose `text` is its TOML
    rig_time_s: float
    remarks: list[str]  # why it chose each control
    expected_spectra: list[Row]


def example(name: str) -> dict[str, Any]:
    """Return an example plan as plain data, to change and pass to `run`."""
    plans = [known for known in examples.paths() if examples.is_plan(known)]
    if name not in plans:
        raise InputError(f"there is no example plan {name!r}. {suggestion(name, plans)}")
    return parse_toml(examples.text(name), name)


def check(plan: PlanLike, *, rig: RigLike = "sim") -> Check:
    """Raise `InputError` unless the rig can play the plan.

    Return its `shots`, `blocks`, `ion_time_s`, `rig_time_s`, `warnings` and `expected_spectra`.
    """
    data = check_plan(load_plan(plan), load_rig(rig))[1]
    names = ("shots", "blocks", "ion_time_s", "rig_time_s", "warnings", "expected_spectra")
    return Check(**{name: data[name] for name in names}, text=check_text(data))


def design(
    band: Sequence[Amount],
    time: Amount,
    *,
    level: Amount = None,
    spectrum: RunLike | None = None,
    resolution: Amount = None,
    control: str | None = None,
    amplitude: bool = False,
    inject: bool = False,
    rig: RigLike = "sim",
) -> Design:
    """Find the plan that measures a band best, given a flat `level` or a rough `spectrum`.

    Return its `plan`, `rig_time_s`, `remarks` and `expected_spectra`.
    """
    if isinstance(band, str) or len(band) != 2:
        raise InputError(f"band {band!r}: must be two frequencies")
    low_hz, high_hz = positive("band", band[0], "Hz", zero=True), positive("band", band[1], "Hz")
    now = calibrated(load_rig(rig))[0]
    if (level is None) == (spectrum is None):
        raise InputError("give a rough spectrum: either spectrum or level")
    if spectrum is None:
        rough = flat(positive("level", level, "Hz^2/Hz"), high_hz)
    else:
        file = spectrum.path if isinstance(spectrum, Run) else path_of(spectrum)
        rough = rough_spectrum(file, Plan, qubit_hz=now.qubit.frequency)
    half_hz = None if resolution is None else positive("resolution", resolution, "Hz")
    sizes = low_hz, high_hz, half_hz, positive("time", time, "s")
    found = best_design(Request(Plan, *sizes, rough, amplitude, inject, control), now)
    plan = parse_plan(found.text, "the design")
    return Design(plan, found.rig_time_s, list(found.remarks), spectrum_rows(found.expected))

"""Making runs."""

import logging
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from rigctl import examples, kinds
from rigctl.analysis.meaning import comparison
from rigctl.api.arguments import Amount, PathLike, any_amount, path_of
from rigctl.api.results import Run, RunLike, file_of
from rigctl.api.turn import Turn
from rigctl.engine.runs import fresh_path
from rigctl.errors import InputError
from rigctl.kinds import Plan, PlanLike, load_plan, parse_plan, survey_plan
from rigctl.model.rig import RigLike, load_rig
from rigctl.report.tables import spectrum_rows
from rigctl.store import importing
from rigctl.store.format import is_database
from rigctl.text import Row

OnBlock = Callable[[Run], object] | None
_log = logging.getLogger("rigctl")


@dataclass(frozen=True)
class Comparison:
    run: Run
    methods: list[Row]
    text: str  # the table that `rigctl compare` prints


def run(
    plan: PlanLike,
    *,
    rig: RigLike = "sim",
    out: PathLike | None = None,
    seed: int | None = None,
    on_block: OnBlock = None,
) -> Run:
    """Run a plan into a new file, `out`. The rig is a built-in name, a file or a dict.

    `on_block` gets the `Run` after each block is on disk, and may raise `StopRun`.
    """
    loaded = load_plan(plan)
    path = path_for(loaded, out).absolute()
    return Run(_announcing(path, on_block).start_run(loaded, rig, path, seed))


def path_for(plan: Plan, out: PathLike | None) -> Path:
    return fresh_path(plan) if out is None else path_of(out)


def survey(
    time: Amount,
    *,
    band: Sequence[Amount] = ("10 mHz", "100 kHz"),
    amplitude: bool = False,
    rig: RigLike = "sim",
    out: PathLike | None = None,
    seed: int | None = None,
    on_block: OnBlock = None,
) -> Run:
    """Measure the whole spectrum in this much time on the rig."""
    return run(survey_plan(time, band, amplitude), rig=rig, out=out, seed=seed, on_block=on_block)


def resume(
    path: RunLike,
    *,
    rig: RigLike | None = None,
    on_block: OnBlock = None,
    new_calibrations: bool = False,
) -> Run:
    """Finish an interrupted run. `rig` is needed only if its addresses have changed.

    With `new_calibrations`, it goes on with any that were made since it began.
    """
    file = file_of(path, absolute=True)
    _announcing(file.path, on_block).resume_run(file, rig, new_calibrations)
    return Run(file.path)


def extend(
    path: RunLike, times: int = 1, *, rig: RigLike | None = None, on_block: OnBlock = None
) -> Run:
    """Play a run's plan so many times more, with fresh noise and today's calibrations."""
    file = file_of(path, absolute=True)
    _announcing(file.path, on_block).extend_run(file, rig, times)
    return Run(file.path)


def _announcing(path: Path, on_block: OnBlock) -> Turn:
    opened = cache(lambda: Run(path))  # the file does not exist until the run has begun
    return Turn(lambda progress: on_block and on_block(opened()))


def compare(
    plan_or_run: PlanLike | Run | None = None,
    *,
    rig: RigLike = "sim",
    out: PathLike | None = None,
    seed: int | None = None,
    corrections: bool = True,
    plot: PathLike | None = None,
) -> Comparison:
    """Judge each stage as a rival method. A plan is run first: by default, the paper's comparison.

    Return the `run`, the `methods` as from `rigctl compare --json`, and their table as `text`.
    """
    if plan := plan_to_compare(plan_or_run, rig, plot):
        plan_or_run = run(plan, rig=rig, out=out, seed=seed)
    assert isinstance(plan_or_run, Run | str | os.PathLike)
    return compare_stages(plan_or_run, corrections, plot)


def plan_to_compare(
    plan_or_run: PlanLike | Run | None, rig: RigLike, plot: PathLike | None
) -> Plan | None:
    """Return the plan that must be run first, or None if a run was given."""
    from rigctl.report.figures import refuse_unsavable

    if isinstance(plan_or_run, Run):
        return None
    if isinstance(plan_or_run, str | os.PathLike) and is_database(path_of(plan_or_run)):
        return None
    name = "compare-transmon" if load_rig(rig).qubit.pi_time < 1e-6 else "compare-ion"
    plan = parse_plan(examples.text(name), name) if plan_or_run is None else load_plan(plan_or_run)
    if len(plan.stage) < 2:
        raise InputError(
            f"{plan.source}: a comparison takes one stage for each of two or more methods"
        )
    if plot:
        refuse_unsavable(path_of(plot))
    return plan


def compare_stages(run: RunLike, corrections: bool, plot: PathLike | None) -> Comparison:
    from rigctl.report.figures import save, stamped
    from rigctl.report.interpretation import comparison_figure, comparison_text

    file = file_of(run)
    methods = comparison.compare(file, corrections, str(file.path))
    if plot:
        save(stamped(comparison_figure(methods, file.plan.title), file.simulated), path_of(plot))
    rows = [vars(method) | {"estimate": spectrum_rows(method.estimate)} for method in methods]
    return Comparison(Run(file.path), rows, comparison_text(methods))


def import_counts(plan: PlanLike, counts: PathLike, *, out: PathLike, rig: RigLike = "sim") -> Run:
    """Make a run from a plan and a table of counts that were measured elsewhere."""
    files = path_of(counts), path_of(out)
    for warning in importing.import_counts(load_plan(plan), load_rig(rig), *files):
        _log.warning("warning: %s", warning)
    return Run(out)


def import_curves(
    table: PathLike,
    *,
    out: PathLike,
    tau: str | None = None,
    pi_time: Amount = None,
    rig: RigLike = "sim",
) -> Run:
    """Make a run from a table of decay curves. `tau` says which time a column of that name is."""
    pi_time_s = any_amount("pi_time", pi_time, "s", 0.1)
    account = kinds.import_curves(path_of(table), load_rig(rig), path_of(out), tau, pi_time_s)
    for sentence in account:
        _log.warning("%s", sentence)
    return Run(out)

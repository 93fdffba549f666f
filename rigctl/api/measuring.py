"""Making runs from a script."""

import logging
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path

from rigctl import kinds
from rigctl.api.results import Amount, PathLike, Run, RunLike, file_of, path_of
from rigctl.engine.acquisition import Listener
from rigctl.engine.runs import checked_passes, fresh_path, newer_calibrations, resume_run, start_run
from rigctl.kinds import PlanLike, load_plan, survey_plan
from rigctl.model.plan import seeded
from rigctl.model.rig import RigLike, load_rig
from rigctl.store import importing
from rigctl.units import positive

OnBlock = Callable[[Run], object] | None
_log = logging.getLogger("rigctl")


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
    loaded = seeded(load_plan(plan), seed)
    path = path_of(fresh_path(loaded) if out is None else out)
    start_run(loaded, load_rig(rig), path, listener=_listener(path, on_block))
    return Run(path)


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
    return _go_on(path, rig, on_block, new_calibrations, 0)


def extend(
    path: RunLike, times: int = 1, *, rig: RigLike | None = None, on_block: OnBlock = None
) -> Run:
    """Play a run's plan so many times more, with fresh noise and today's calibrations."""
    return _go_on(path, rig, on_block, True, checked_passes(times))


def import_counts(plan: PlanLike, counts: PathLike, *, out: PathLike, rig: RigLike = "sim") -> Run:
    """Make a run from a plan and a table of counts that were measured elsewhere."""
    for warning in importing.import_counts(
        load_plan(plan), load_rig(rig), path_of(counts), path_of(out)
    ):
        _log.warning("warning: %s", warning)
    return Run(out)


def import_curves(
    table: PathLike, *, out: PathLike, tau: str | None = None, pi_time: Amount = None
) -> Run:
    """Make a run from a table of decay curves. `tau` says which time a column of that name is."""
    pi_time_s = None if pi_time is None else positive("pi_time", pi_time, "s", 0.1)
    for sentence in kinds.import_curves(
        path_of(table), load_rig("sim"), path_of(out), tau, pi_time_s
    ):
        _log.warning("%s", sentence)
    return Run(out)


def _go_on(
    path: RunLike, rig: RigLike | None, on_block: OnBlock, newer: bool, more_passes: int
) -> Run:
    file, given = file_of(path), None if rig is None else load_rig(rig)
    resume_run(
        file,
        given,
        listener=_listener(file.path, on_block),
        calibrations=newer_calibrations(file, given) if newer else (),
        more_passes=more_passes,
    )
    return Run(file.path)


def _listener(path: Path, on_block: OnBlock) -> Listener:
    opened = cache(lambda: Run(path))  # the file does not exist until the run has begun

    def announce(_: object) -> None:
        if on_block:
            on_block(opened())

    return Listener(announce, lambda kind, message: _log.warning("%s: %s", kind, message))

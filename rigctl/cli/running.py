"""Commands that take data."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rigctl.cli.results import show_run
from rigctl.cli.shared import Json, PlanPath, RigName, RunPath, Seed, progress_bar, warn
from rigctl.errors import InputError, RigError

if TYPE_CHECKING:
    from rigctl.engine.acquisition import Listener

app = typer.Typer()
Out = Annotated[
    Path | None,
    typer.Option(metavar="RUN", help="The new run file. By default, named for the time and title."),
]


@contextmanager
def _taking(path: Path) -> Iterator[Listener]:
    """Shows progress, and on the way out says where the data are."""
    try:
        with progress_bar("Measuring") as listener:
            yield listener
    except (KeyboardInterrupt, RigError) as error:
        if path.exists():
            warn(f'Every finished block is kept. To go on: rigctl resume "{path}"')
        if isinstance(error, RigError):
            raise
        warn("Interrupted. The outputs are off.")
        raise typer.Exit(130) from None


def _show_taken(path: Path, as_json: bool, plot: Path | None = None) -> None:
    try:
        show_run(path, as_json=as_json, plot=plot)
    except InputError as error:  # the plan's estimator may not suit; the run is still good
        warn(str(error))
        show_run(path, estimator="eigen", as_json=as_json)


@app.command()
def demo(out: Out = None, seed: Seed = None) -> None:
    """Run the two-axis example on the simulated rig, and write the run and a figure."""
    from rigctl import examples
    from rigctl.api import seeded
    from rigctl.engine.runs import fresh_path, start_run
    from rigctl.plan import parse_plan
    from rigctl.rig import load_rig

    plan = seeded(parse_plan(examples.text("two-axis")), seed)
    path = out or fresh_path(plan)
    with _taking(path) as listener:
        start_run(plan, load_rig("sim"), path, listener=listener)
    _show_taken(path, False, plot=path.with_suffix(".png"))


@app.command()
def run(
    plan: PlanPath, rig: RigName = "sim", out: Out = None, seed: Seed = None, as_json: Json = False
) -> None:
    """Run a plan. It never overwrites a run."""
    from rigctl.api import seeded
    from rigctl.engine.runs import fresh_path, start_run
    from rigctl.plan import load_plan
    from rigctl.rig import load_rig

    loaded = seeded(load_plan(plan), seed)
    path = out or fresh_path(loaded)
    with _taking(path) as listener:
        start_run(loaded, load_rig(rig), path, listener=listener)
    _show_taken(path, as_json)


@app.command()
def resume(
    run: RunPath,
    rig: Annotated[
        str | None,
        typer.Option(metavar="RIG", help="The run's rig, if its addresses have changed."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Finish an interrupted run."""
    from rigctl.engine.runs import resume_run
    from rigctl.rig import load_rig

    with _taking(run) as listener:
        resume_run(run, load_rig(rig) if rig else None, listener=listener)
    _show_taken(run, as_json)


@app.command()
def gui(
    file: Annotated[Path | None, typer.Argument(metavar="[PLAN or RUN]")] = None,
    rig: Annotated[str | None, typer.Option(metavar="RIG", help="The rig to start with.")] = None,
) -> None:
    """Open the window."""
    from rigctl.gui import launch

    raise typer.Exit(launch(file, rig))

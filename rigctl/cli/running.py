"""Commands that take data."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rigctl.cli.options import (
    Json,
    NoCorrections,
    PlanPath,
    PlotPath,
    RigName,
    RunPath,
    Seed,
    flag,
    option,
)
from rigctl.cli.printing import print_json, progress_bar, warn
from rigctl.cli.results import show_run
from rigctl.errors import InputError, RigError, RigUnfit, StopRun

if TYPE_CHECKING:
    from rigctl.api.turn import Turn
    from rigctl.model.plan import Plan

app = typer.Typer()
_COMPARED = "With one stage for each method. By default, the paper's comparison for the rig."
_OUT = option("RUN", "The new run file. By default, named for the time and title.")
_RIG_AGAIN = option("RIG", "The run's rig file, for new addresses and calibrations.", "--rig")


@contextmanager
def _taking(path: Path) -> Iterator[Turn]:
    """Show progress, and on the way out say where the data are."""
    try:
        with progress_bar("Measuring") as turn:
            yield turn
        turn.sleep(0)  # which raises if `rigctl off` stopped the run
    except (KeyboardInterrupt, RigError, StopRun) as error:
        if path.exists() and not isinstance(error, RigUnfit):
            warn(f'Every finished block is kept. To go on: rigctl resume "{path}"')
        if not isinstance(error, KeyboardInterrupt):
            raise
        warn("Interrupted. The outputs are off.")
        raise typer.Exit(130) from None


def _take(plan: Plan, rig: str, out: Path | None, seed: int | None) -> Path:
    from rigctl.api.measuring import path_for

    with _taking(path := path_for(plan, out)) as turn:
        return turn.start_run(plan, rig, path, seed)


def _show_taken(path: Path, as_json: bool, plot: Path | None = None) -> None:
    from rigctl.model.kind import Options

    try:
        show_run(path, Options(), as_json, plot)
    except InputError as error:  # the plan's estimator may not suit; the run is still good
        warn(str(error))
        show_run(path, Options("eigen"), as_json)


@app.command()
def demo(out: Path | None = _OUT, seed: Seed = None) -> None:
    """Run the two-axis example on the simulated rig, and write the run and a figure."""
    from rigctl import examples
    from rigctl.kinds import parse_plan

    path = _take(parse_plan(examples.text("two-axis")), "sim", out, seed)
    _show_taken(path, False, plot=path.with_suffix(".png"))


@app.command()
def run(
    plan: PlanPath,
    rig: RigName = "sim",
    out: Path | None = _OUT,
    seed: Seed = None,
    as_json: Json = False,
) -> None:
    """Run a plan. It never overwrites a run."""
    from rigctl.kinds import load_plan

    _show_taken(_take(load_plan(plan), rig, out, seed), as_json)


@app.command()
def survey(
    time: str = option("T", 'Time on the rig, such as "1 h".', default=...),
    band: tuple[str, str] = option(
        "LOW HIGH", "The frequencies to cover.", default=("10 mHz", "100 kHz")
    ),
    amplitude: bool = flag("--amplitude", "Measure amplitude noise too."),
    rig: RigName = "sim",
    out: Path | None = _OUT,
    seed: Seed = None,
    plot: PlotPath = None,
    as_json: Json = False,
) -> None:
    """Measure the whole spectrum, with its lines, and say what limits the qubit."""
    from rigctl.api.measuring import path_for
    from rigctl.kinds import survey_plan
    from rigctl.report.figures import refuse_unsavable

    plan = survey_plan(time, band, amplitude)
    out = path_for(plan, out)
    figure = plot or out.with_name(f"{out.name}.png" if out.suffix == ".png" else f"{out.stem}.png")
    refuse_unsavable(figure)
    _show_taken(_take(plan, rig, out, seed), as_json, figure)


@app.command()
def resume(
    run: RunPath,
    rig: str | None = _RIG_AGAIN,
    new_calibrations: bool = flag("--new-calibrations", "Go on with any made since it began."),
    as_json: Json = False,
) -> None:
    """Finish an interrupted run."""
    from rigctl.api.results import file_of

    with _taking(run) as turn:
        turn.resume_run(file_of(run), rig or None, new_calibrations)
    _show_taken(run, as_json)


@app.command()
def extend(
    run: RunPath,
    times: int = option("N", "How many times more.", default=1),
    rig: str | None = _RIG_AGAIN,
    as_json: Json = False,
) -> None:
    """Play a run's plan again into the same file, with fresh noise and today's calibrations."""
    from rigctl.api.results import file_of

    with _taking(run) as turn:
        turn.extend_run(file_of(run), rig or None, times)
    _show_taken(run, as_json)


@app.command()
def compare(
    file: Annotated[Path | None, typer.Argument(metavar="[PLAN or RUN]", help=_COMPARED)] = None,
    rig: RigName = "sim",
    out: Path | None = _OUT,
    seed: Seed = None,
    no_corrections: NoCorrections = False,
    plot: PlotPath = None,
    as_json: Json = False,
) -> None:
    """Put DPSS, CPMG, Alvarez-Suter and the swept lock side by side on one spectrum."""
    from rigctl.api.measuring import compare_stages, plan_to_compare

    if plan := plan_to_compare(file, rig, plot):
        file = _take(plan, rig, out, seed)
    assert file
    figure = plot or file.with_suffix(".png")
    comparison = compare_stages(file, not no_corrections, figure)
    if as_json:
        print_json({"methods": comparison.methods, "run": file, "figure": figure})
    else:
        print(f"{comparison.text}\n\nRun: {file}\nFigure: {figure}")


@app.command()
def gui(
    file: Annotated[Path | None, typer.Argument(metavar="[PLAN or RUN]")] = None,
    rig: str | None = option("RIG", "The rig to start with."),
) -> None:
    """Open the window."""
    from rigctl.gui import launch

    raise typer.Exit(launch(file, rig))

"""Commands that take data."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rigctl.cli.results import show_run
from rigctl.cli.shared import (
    Json,
    NoCorrections,
    PlanPath,
    Plot,
    RigName,
    RunPath,
    Seed,
    print_json,
    progress_bar,
    warn,
)
from rigctl.errors import InputError, RigError, RigUnfit, StopRun
from rigctl.station.requests import Requests

if TYPE_CHECKING:
    from rigctl.engine.acquisition import Listener
    from rigctl.model.plan import Plan

app = typer.Typer()
Out = Annotated[
    Path | None,
    typer.Option(metavar="RUN", help="The new run file. By default, named for the time and title."),
]
OwnRig = Annotated[
    str | None,
    typer.Option(
        "--rig", metavar="RIG", help="The run's rig file, for new addresses and calibrations."
    ),
]


@contextmanager
def _taking(path: Path) -> Iterator[tuple[Listener, Requests]]:
    """Show progress, and on the way out say where the data are."""
    requests = Requests()
    try:
        with progress_bar("Measuring") as listener:
            yield listener, requests
        requests.sleep(0)  # which raises if `rigctl off` stopped the run
    except (KeyboardInterrupt, RigError, StopRun) as error:
        if path.exists() and not isinstance(error, RigUnfit):
            warn(f'Every finished block is kept. To go on: rigctl resume "{path}"')
        if not isinstance(error, KeyboardInterrupt):
            raise
        warn("Interrupted. The outputs are off.")
        raise typer.Exit(130) from None


def _take(plan: Plan, rig: str, out: Path | None, seed: int | None) -> Path:
    from rigctl.engine.runs import fresh_path, start_run
    from rigctl.model.plan import seeded
    from rigctl.model.rig import load_rig

    path = out or fresh_path(plan)
    with _taking(path) as (listener, requests):
        start_run(seeded(plan, seed), load_rig(rig), path, listener=listener, requests=requests)
    return path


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
    from rigctl.kinds import parse_plan

    path = _take(parse_plan(examples.text("two-axis")), "sim", out, seed)
    _show_taken(path, False, plot=path.with_suffix(".png"))


@app.command()
def run(
    plan: PlanPath, rig: RigName = "sim", out: Out = None, seed: Seed = None, as_json: Json = False
) -> None:
    """Run a plan. It never overwrites a run."""
    from rigctl.kinds import load_plan

    path = _take(load_plan(plan), rig, out, seed)
    _show_taken(path, as_json)


@app.command()
def survey(
    time: Annotated[str, typer.Option(metavar="T", help='Time on the rig, such as "1 h".')],
    band: Annotated[
        tuple[str, str], typer.Option(metavar="LOW HIGH", help="The frequencies to cover.")
    ] = ("10 mHz", "100 kHz"),
    amplitude: Annotated[
        bool, typer.Option("--amplitude", help="Measure amplitude noise too.")
    ] = False,
    rig: RigName = "sim",
    out: Out = None,
    seed: Seed = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Measure the whole spectrum, with its lines, and say what limits the qubit."""
    from rigctl.engine.runs import fresh_path
    from rigctl.kinds import survey_plan
    from rigctl.report.figures import refuse_unsavable

    plan = survey_plan(time, band, amplitude)
    out = out or fresh_path(plan)
    figure = plot or out.with_name(f"{out.name}.png" if out.suffix == ".png" else f"{out.stem}.png")
    refuse_unsavable(figure)
    _show_taken(_take(plan, rig, out, seed), as_json, figure)


def _go_on(path: Path, rig: str | None, as_json: bool, newer: bool, more_passes: int = 0) -> None:
    from rigctl.engine.runs import newer_calibrations, resume_run
    from rigctl.kinds import read_run
    from rigctl.model.rig import load_rig

    run, given = read_run(path), load_rig(rig) if rig else None
    with _taking(path) as (listener, requests):
        resume_run(
            run,
            given,
            listener=listener,
            requests=requests,
            calibrations=newer_calibrations(run, given) if newer else (),
            more_passes=more_passes,
        )
    _show_taken(path, as_json)


@app.command()
def resume(
    run: RunPath,
    rig: OwnRig = None,
    new_calibrations: Annotated[
        bool, typer.Option("--new-calibrations", help="Go on with any made since it began.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Finish an interrupted run."""
    _go_on(run, rig, as_json, new_calibrations)


@app.command()
def extend(
    run: RunPath,
    times: Annotated[int, typer.Option(metavar="N", help="How many times more.")] = 1,
    rig: OwnRig = None,
    as_json: Json = False,
) -> None:
    """Play a run's plan again into the same file, with fresh noise and today's calibrations."""
    from rigctl.engine.runs import checked_passes

    _go_on(run, rig, as_json, True, checked_passes(times))


@app.command()
def compare(
    file: Annotated[
        Path | None,
        typer.Argument(
            metavar="[PLAN or RUN]",
            help="With one stage for each method. By default, the paper's comparison for the rig.",
        ),
    ] = None,
    rig: RigName = "sim",
    out: Out = None,
    seed: Seed = None,
    no_corrections: NoCorrections = False,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Put DPSS, CPMG, Alvarez-Suter and the swept lock side by side on one spectrum."""
    from rigctl import examples
    from rigctl.analysis.meaning.comparison import compare as judge
    from rigctl.kinds import load_plan, parse_plan, read_run
    from rigctl.model.rig import load_rig
    from rigctl.report.figures import refuse_unsavable, save, stamped
    from rigctl.report.interpretation import comparison_figure, comparison_text
    from rigctl.report.tables import spectrum_rows
    from rigctl.store.format import is_database

    if not (file and is_database(file)):
        name = "compare-transmon" if load_rig(rig).qubit.pi_time < 1e-6 else "compare-ion"
        plan = load_plan(file) if file else parse_plan(examples.text(name), name)
        if len(plan.stage) < 2:
            raise InputError(
                f"{file}: a comparison takes one stage for each of two or more methods"
            )
        if plot:
            refuse_unsavable(plot)
        file = _take(plan, rig, out, seed)
    taken, figure = read_run(file), plot or file.with_suffix(".png")
    methods = judge(taken, not no_corrections, str(file))
    save(stamped(comparison_figure(methods, taken.plan.title), taken.simulated), figure)
    if as_json:
        rows = [vars(m) | {"estimate": spectrum_rows(m.estimate)} for m in methods]
        print_json({"methods": rows, "run": file, "figure": figure})
    else:
        print(f"{comparison_text(methods)}\n\nRun: {file}\nFigure: {figure}")


@app.command()
def gui(
    file: Annotated[Path | None, typer.Argument(metavar="[PLAN or RUN]")] = None,
    rig: Annotated[str | None, typer.Option(metavar="RIG", help="The rig to start with.")] = None,
) -> None:
    """Open the window."""
    from rigctl.gui import launch

    raise typer.Exit(launch(file, rig))

"""Commands that read runs, and the one that makes a run from a table."""

from pathlib import Path
from typing import Annotated, Any

import typer

from rigctl.cli.shared import (
    EstimatorName,
    Json,
    Listing,
    NoCorrections,
    PlanPath,
    Plot,
    RigName,
    RunPath,
    print_json,
    warn,
)
from rigctl.errors import InputError

app = typer.Typer()


def _file(help_: str) -> Any:
    return typer.Option(metavar="FILE", help=help_)


def show_run(
    path: Path,
    *,
    estimator: str | None = None,
    corrections: bool = True,
    csv: Path | None = None,
    covariance: Path | None = None,
    lines: Path | None = None,
    plot: Path | None = None,
    log: bool = False,
    as_json: bool = False,
) -> None:
    from rigctl.analysis.spectra import spectra_of
    from rigctl.kinds import read_run
    from rigctl.model.kind import Options
    from rigctl.report import tables, text, views
    from rigctl.report.wide import write_lines

    run, options = read_run(path), Options(estimator, corrections, log_y=log)
    # Only a spectrum has an estimator to choose, or a covariance or lines to write.
    result = (spectra_of if estimator or covariance or lines else run.kind.analyse)(run, options)
    if csv:
        tables.write_result(run, result, csv)
    if covariance:
        tables.write_covariance(result, covariance)
    if lines:
        write_lines(result, lines)
    if plot:
        from rigctl.report.figures import save

        save(views.view_of(run, options, result).figure(run.plan.title), plot)

    if run.progress < 1:
        warn(f"{path} is not finished: {int(100 * run.progress + 1e-9)}% of its blocks are stored")
    if as_json:
        data: dict[str, Any] = {"run": str(path), "title": run.plan.title, "state": run.state}
        data |= {"progress": run.progress, "simulated": run.simulated, "warnings": run.warnings}
        decided = {name: made for name, made in run.decisions.items() if name not in data}
        print_json({**data, **run.kind.document(result), "refinement": None, **decided})
        return
    print(text.heading(run), run.kind.text(result).rstrip(), sep="\n\n")
    print(*views.decision_remarks(run), f"\nRun: {path}", sep="\n")
    if plot:
        print(f"Figure: {plot}")


@app.command("analyze", hidden=True, cls=Listing)
@app.command(cls=Listing)
def analyse(
    run: RunPath,
    estimator: EstimatorName = None,
    no_corrections: NoCorrections = False,
    csv: Annotated[Path | None, _file("Write the result as a table.")] = None,
    covariance: Annotated[Path | None, _file("Write the covariance of that table's rows.")] = None,
    lines: Annotated[Path | None, _file("Write the narrow lines as a table.")] = None,
    plot: Plot = None,
    log: Annotated[bool, typer.Option("--log", help="Plot the PSD on a log axis.")] = False,
    as_json: Json = False,
) -> None:
    """Print the result of a run, finished or not. Also spelled analyze."""
    show_run(
        run,
        estimator=estimator,
        corrections=not no_corrections,
        csv=csv,
        covariance=covariance,
        lines=lines,
        plot=plot,
        log=log,
        as_json=as_json,
    )


@app.command(cls=Listing)
def export(
    run: RunPath,
    counts: Annotated[Path | None, _file("Write the table of counts.")] = None,
    netcdf: Annotated[
        Path | None, _file("Write spectra, covariance, every shot and the plan.")
    ] = None,
    estimator: EstimatorName = None,
    no_corrections: NoCorrections = False,
) -> None:
    """Write a run's data for other programs."""
    from rigctl.kinds import read_run
    from rigctl.model.kind import Options
    from rigctl.report.tables import write_counts

    if not counts and not netcdf:
        raise InputError("export needs --counts FILE, --netcdf FILE or both")
    file = read_run(run)
    if counts:
        write_counts(file, counts)
        print(counts)
    if netcdf:
        from rigctl.report.datasets import write_netcdf

        write_netcdf(file, Options(estimator, not no_corrections), netcdf)
        print(netcdf)


@app.command("import")
def import_(
    plan: PlanPath,
    counts: Annotated[Path, typer.Argument(metavar="COUNTS", help="A table of counts.")],
    out: Annotated[Path, typer.Option(metavar="RUN", help="The new run file.")],
    rig: RigName = "sim",
) -> None:
    """Make a run from counts that were measured elsewhere."""
    from rigctl.kinds import load_plan
    from rigctl.model.rig import load_rig
    from rigctl.store.importing import import_counts

    for warning in import_counts(load_plan(plan), load_rig(rig), counts, out):
        warn(f"warning: {warning}")
    print(out)

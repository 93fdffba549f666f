"""Commands that read runs, and the one that makes a run from a table."""

from pathlib import Path
from typing import Annotated, Any

import typer

from rigctl.cli.shared import (
    EstimatorName,
    Json,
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
    plot: Path | None = None,
    log: bool = False,
    as_json: bool = False,
) -> None:
    from rigctl.analysis import truth
    from rigctl.analysis.filter_map import filter_map
    from rigctl.analysis.spectra import estimate
    from rigctl.report import tables, text
    from rigctl.store.reader import RunFile

    run = RunFile(path)
    experiment, title = run.experiment, run.plan.title
    data: dict[str, Any] = {"run": str(path), "title": title, "state": run.state}
    data |= {"progress": run.progress, "simulated": run.simulated}
    if run.plan.map and not estimator and not covariance:
        traces = filter_map(experiment, run.tally, corrections)
        data["map"], body = tables.map_rows(traces), text.map_text(traces)
        if csv:
            tables.write_map(traces, csv)
    else:
        result = estimate(experiment, run.tally, estimator, corrections)
        expected = truth.expected(result, truth.injected(experiment)) if result.points else None
        data |= {"estimator": result.estimator, "corrections": corrections, "notes": result.notes}
        data |= {"spectra": tables.spectrum_rows(result), "covariance": result.covariance}
        body = text.spectra_text(result, expected)
        if csv:
            tables.write_spectra(result, csv)
        if covariance:
            tables.write_covariance(result, covariance)
    if plot:
        from rigctl.report import figures

        if "map" in data:
            figures.save(figures.map_figure(traces, title), plot)
        else:
            figures.save(figures.spectra_figure(result, title, log), plot)

    if run.progress < 1:
        warn(f"{path} is not finished: {run.progress:.0%} of its blocks are stored")
    if as_json:
        print_json(data | {"refinement": run.meta.get("refinement")})
        return
    print(text.heading(run), body.rstrip(), sep="\n\n")
    if choice := run.meta.get("refinement"):
        print(f"Refinement: {choice['reason']}.")
    print(f"\nRun: {path}" + f"\nFigure: {plot}" * bool(plot))


@app.command("analyze", hidden=True)
@app.command()
def analyse(
    run: RunPath,
    estimator: EstimatorName = None,
    no_corrections: NoCorrections = False,
    csv: Annotated[Path | None, _file("Write the spectra as a table.")] = None,
    covariance: Annotated[Path | None, _file("Write the covariance of that table's rows.")] = None,
    plot: Plot = None,
    log: Annotated[bool, typer.Option("--log", help="Plot the PSD on a log axis.")] = False,
    as_json: Json = False,
) -> None:
    """Print the spectra of a run, finished or not. Also spelled analyze."""
    show_run(
        run,
        estimator=estimator,
        corrections=not no_corrections,
        csv=csv,
        covariance=covariance,
        plot=plot,
        log=log,
        as_json=as_json,
    )


@app.command()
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
    from rigctl.analysis.spectra import estimate
    from rigctl.report.tables import write_counts
    from rigctl.store.reader import RunFile

    if not counts and not netcdf:
        raise InputError("export needs --counts FILE, --netcdf FILE or both")
    file = RunFile(run)
    if counts:
        write_counts(file, counts)
        print(counts)
    if netcdf:
        from rigctl.report.datasets import write_netcdf

        result = None
        if not file.plan.map:
            result = estimate(file.experiment, file.tally, estimator, not no_corrections)
        write_netcdf(file, result, netcdf)
        print(netcdf)


@app.command("import")
def import_(
    plan: PlanPath,
    counts: Annotated[Path, typer.Argument(metavar="COUNTS", help="A table of counts.")],
    out: Annotated[Path, typer.Option(metavar="RUN", help="The new run file.")],
    rig: RigName = "sim",
) -> None:
    """Make a run from counts that were measured elsewhere."""
    from rigctl.model.plan import load_plan
    from rigctl.model.rig import load_rig
    from rigctl.store.importing import import_counts

    for warning in import_counts(load_plan(plan), load_rig(rig), counts, out):
        warn(f"warning: {warning}")
    print(out)

"""Commands that read runs, and the one that makes a run from a table."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rigctl.cli.outside import (
    Carrier,
    Columns,
    Rate,
    Sensitivity,
    TraceNumber,
    Unit,
    choices_of,
    tell_how_it_was_read,
)
from rigctl.cli.shared import (
    EstimatorName,
    Json,
    Listing,
    NoCorrections,
    Plot,
    RigName,
    RunPath,
    print_json,
    quantity,
    warn,
)
from rigctl.errors import InputError

if TYPE_CHECKING:
    from rigctl.tables.columns import Choices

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
    curves: Path | None = None,
    outside: tuple[Path, Choices] | None = None,
    plot: Path | None = None,
    log: bool = False,
    as_json: bool = False,
) -> None:
    from rigctl.analysis.estimators.spectra import spectra_of
    from rigctl.kinds import read_run
    from rigctl.model.kind import Options
    from rigctl.report import tables, text, views
    from rigctl.report.decays import write_curves
    from rigctl.report.wide import write_lines

    run, options = read_run(path), Options(estimator, corrections, log_y=log or bool(outside))
    # Only a spectrum has an estimator to choose, or a covariance or lines to write.
    result = (spectra_of if estimator or covariance or lines else run.kind.analyse)(run, options)
    if csv:
        tables.write_result(run, result, csv)
    if covariance:
        tables.write_covariance(result, covariance)
    if lines:
        write_lines(result, lines)
    if curves:
        write_curves(result, curves)
    if plot:
        from rigctl.analysis.meaning.outside import read_outside
        from rigctl.report.figures import save

        view = views.view_of(run, options, result)
        if outside:
            tell_how_it_was_read(
                spectra := read_outside(*outside, run.experiment.rig.qubit.frequency)
            )
            own, view = view.remarks, view.with_outside(spectra)
            for warning in (remark for remark in view.remarks if remark not in own):
                warn(f"warning: {warning}")
        save(view.figure(run.plan.title), plot)

    for remark in views.calibration_remarks(run, result):
        warn(f"warning: {remark}")
    if run.progress < 1:
        warn(f"{path} is not finished: {int(100 * run.progress + 1e-9)}% of its blocks are stored")
    if as_json:
        data: dict[str, Any] = {"run": str(path), "title": run.plan.title, "state": run.state}
        data |= {"progress": run.progress, "simulated": run.simulated, "warnings": run.warnings}
        data |= {"number": run.meta.get("number"), "note": run.meta.get("note", "")}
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
    curves: Annotated[Path | None, _file("Write the points of decay curves as a table.")] = None,
    plot: Plot = None,
    with_: Annotated[
        Path | None,
        typer.Option(
            "--with", metavar="FILE", help="Draw a table that `rigctl psd` reads on the plot."
        ),
    ] = None,
    unit: Unit = None,
    carrier: Carrier = None,
    sensitivity: Sensitivity = None,
    columns: Columns = None,
    trace: TraceNumber = None,
    rate: Rate = None,
    log: Annotated[bool, typer.Option("--log", help="Plot the PSD on a log axis.")] = False,
    as_json: Json = False,
) -> None:
    """Print the result of a run, finished or not. Also spelled analyze."""
    if with_ and not plot:
        raise InputError("--with draws on a figure: add --plot FILE")
    show_run(
        run,
        estimator=estimator,
        corrections=not no_corrections,
        csv=csv,
        covariance=covariance,
        lines=lines,
        curves=curves,
        outside=(with_, choices_of(unit, carrier, sensitivity, columns, trace, rate))
        if with_
        else None,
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
    file: Annotated[
        Path,
        typer.Argument(metavar="TABLE or PLAN", help="Decay curves, or the plan of the counts."),
    ],
    out: Annotated[Path, typer.Option(metavar="RUN", help="The new run file.")],
    counts: Annotated[
        Path | None, typer.Argument(metavar="[COUNTS]", help="A table of counts.")
    ] = None,
    rig: RigName = "sim",
    tau: Annotated[
        str | None,
        typer.Option(
            metavar="WHAT", help="What a column tau is: duration, spacing or half-spacing."
        ),
    ] = None,
    pi_time: Annotated[
        str | None,
        typer.Option(metavar="T", help="The length of a pulse, if the curves give none."),
    ] = None,
) -> None:
    """Make a run from decay curves, or from counts, that were measured elsewhere."""
    from rigctl.kinds import import_curves, load_plan
    from rigctl.model.rig import load_rig
    from rigctl.store.importing import import_counts

    if counts and (tau or pi_time):
        raise InputError("--tau and --pi-time are for decay curves, which take no plan")
    if counts:
        warnings = import_counts(load_plan(file), load_rig(rig), counts, out)
        remarks = [f"warning: {warning}" for warning in warnings]
    elif file.suffix.lower() == ".toml":
        raise InputError(f"{file}: a plan needs its table of counts: rigctl import PLAN COUNTS")
    else:
        pi_time_s = quantity("--pi-time", pi_time, "s", 0.1) if pi_time else None
        remarks = import_curves(file, load_rig(rig), out, tau, pi_time_s)
    for remark in remarks:
        warn(remark)
    print(out)

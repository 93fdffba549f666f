"""Commands that read runs, and the one that makes a run from a table."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rigctl.cli.options import (
    EstimatorName,
    Json,
    Listing,
    NoCorrections,
    PlotPath,
    RigName,
    RunPath,
    flag,
    option,
)
from rigctl.cli.outside import reads_a_table
from rigctl.cli.printing import print_json, warn
from rigctl.errors import InputError

if TYPE_CHECKING:
    from rigctl.api.tables import NoiseTable
    from rigctl.model.kind import Options

app = typer.Typer()


def show_run(
    path: Path,
    options: Options,
    as_json: bool,
    plot: Path | None = None,
    outside: NoiseTable | None = None,
    **tables: Path | None,
) -> None:
    from rigctl.api.results import Analysed, file_of
    from rigctl.report import text, views

    run = file_of(path)
    # Only a spectrum has an estimator to choose, or a covariance or lines to write.
    needs_spectrum = bool(options.estimator or tables.get("covariance") or tables.get("lines"))
    analysed = Analysed.of(run, options, needs_spectrum)
    analysed.write(**tables)
    if plot:
        from rigctl.report.figures import save

        save(analysed.figure(outside), plot)

    for remark in views.calibration_remarks(run, analysed.result):
        warn(f"warning: {remark}")
    if run.progress < 1:
        warn(f"{path} is not finished: {int(100 * run.progress + 1e-9)}% of its blocks are stored")
    if as_json:
        print_json(analysed.document())
        return
    print(text.heading(run), run.kind.text(analysed.result).rstrip(), sep="\n\n")
    print(*views.decision_remarks(run), f"\nRun: {path}", sep="\n")
    if plot:
        print(f"Figure: {plot}")


@app.command("analyze", hidden=True, cls=Listing)
@app.command(cls=Listing)
@reads_a_table
def analyse(
    run: RunPath,
    estimator: EstimatorName = None,
    no_corrections: NoCorrections = False,
    csv: Path | None = option("FILE", "Write the result as a table."),
    covariance: Path | None = option("FILE", "Write the covariance of that table's rows."),
    lines: Path | None = option("FILE", "Write the narrow lines as a table."),
    curves: Path | None = option("FILE", "Write the points of decay curves as a table."),
    plot: PlotPath = None,
    with_: Path | None = option(
        "FILE", "Draw a table that `rigctl psd` reads on the plot.", "--with"
    ),
    *,
    choices: Any,
    log: bool = flag("--log", "Plot the PSD on a log axis."),
    as_json: Json = False,
) -> None:
    """Print the result of a run, finished or not. Also spelled analyze."""
    from rigctl.api.tables import NoiseTable
    from rigctl.model.kind import Options

    if with_ and not plot:
        raise InputError("--with draws on a figure: add --plot FILE")
    options = Options(estimator, not no_corrections, log_y=log or bool(with_))
    tables = {"csv": csv, "covariance": covariance, "lines": lines, "curves": curves}
    show_run(run, options, as_json, plot, NoiseTable(with_, choices) if with_ else None, **tables)


@app.command(cls=Listing)
def export(
    run: RunPath,
    counts: Path | None = option("FILE", "Write the table of counts."),
    netcdf: Path | None = option("FILE", "Write spectra, covariance, every shot and the plan."),
    estimator: EstimatorName = None,
    no_corrections: NoCorrections = False,
) -> None:
    """Write a run's data for other programs."""
    from rigctl.api.results import Run

    if not counts and not netcdf:
        raise InputError("export needs --counts FILE, --netcdf FILE or both")
    corrections = not no_corrections
    Run(run).export(counts=counts, netcdf=netcdf, estimator=estimator, corrections=corrections)
    print(*filter(None, (counts, netcdf)), sep="\n")


@app.command("import")
def import_(
    file: Annotated[
        Path,
        typer.Argument(metavar="TABLE or PLAN", help="Decay curves, or the plan of the counts."),
    ],
    out: Path = option("RUN", "The new run file.", default=...),
    counts: Annotated[
        Path | None, typer.Argument(metavar="[COUNTS]", help="A table of counts.")
    ] = None,
    rig: RigName = "sim",
    tau: str | None = option("WHAT", "What a column tau is: duration, spacing or half-spacing."),
    pi_time: str | None = option("T", "The length of a pulse, if the curves give none."),
) -> None:
    """Make a run from decay curves, or from counts, that were measured elsewhere."""
    from rigctl.api.measuring import import_counts, import_curves

    if counts and (tau or pi_time):
        raise InputError("--tau and --pi-time are for decay curves, which take no plan")
    if counts:
        import_counts(file, counts, out=out, rig=rig)
    elif file.suffix.lower() == ".toml":
        raise InputError(f"{file}: a plan needs its table of counts: rigctl import PLAN COUNTS")
    else:
        import_curves(file, out=out, tau=tau, pi_time=pi_time or None, rig=rig)
    print(out)

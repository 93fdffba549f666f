"""Commands that keep runs in order: the list, notes, and combining."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from rigctl.cli.options import Json, RunPath, flag, option
from rigctl.cli.printing import print_json, warn
from rigctl.cli.results import show_run

app = typer.Typer()


@app.command()
def runs(
    folder: Annotated[Path, typer.Argument(metavar="[FOLDER]", show_default=False)] = Path(),
    search: str = option("WORDS", "In titles, notes, rigs, dates and numbers.", default=""),
    as_json: Json = False,
) -> None:
    """List the runs in a folder, newest first."""
    from rigctl.api.results import list_runs
    from rigctl.report.text import listing_text

    found = list_runs(folder, search=search)
    if as_json:
        print_json([asdict(run) | {"path": folder / run.path.name} for run in found])
    elif found:
        print(listing_text(found))
    else:
        warn(f"No run in {folder.absolute()}{' matches' if search else ''}.")


@app.command()
def note(
    run: RunPath,
    text: Annotated[str | None, typer.Argument(metavar="[TEXT]", help="Added as a line.")] = None,
    replace: bool = flag("--replace", "Drop the earlier lines."),
    as_json: Json = False,
) -> None:
    """Print a run's note, or add to it."""
    from rigctl.api import results
    from rigctl.text import printable

    whole = results.note(run, text, append=not replace)
    if as_json:
        print_json({"run": run, "note": whole})
    else:
        print("\n".join(map(printable, whole.splitlines())))


@app.command()
def combine(
    runs: Annotated[list[Path], typer.Argument(metavar="RUN RUN...", help="Runs of one plan.")],
    out: Path = option("RUN", "The new run file.", default=...),
    as_json: Json = False,
) -> None:
    """Make one run of several that have the same plan and different seeds."""
    from rigctl.api import results
    from rigctl.model.kind import Options

    results.combine(runs, out=out)
    show_run(out, Options(), as_json)

"""The command that reads other people's files, and the options that say how."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from rigctl.cli.shared import Json, Plot, print_json

app = typer.Typer()


def _option(kind: Any, metavar: str, help_: str, **more: Any) -> Any:
    return Annotated[kind | None, typer.Option(metavar=metavar, help=help_, **more)]


_HOW_TO_READ = {
    "unit": _option(str, "U", 'For a table that gives none, such as "dBc/Hz".'),
    "carrier": _option(str, "F", "At which a table's phase noise was measured."),
    "sensitivity": _option(str, "S", 'For a table of field or voltage, such as "1.4 MHz/G".'),
    "columns": _option(tuple[str, str], "A B", "A table's two columns, by heading or number."),
    "trace": _option(int, "N", "Which of a table's traces.", min=1),
    "rate": _option(str, "F", "The sample rate of a trace that has no times."),
}


def reads_a_table(command: Callable[..., None]) -> Callable[..., None]:
    """Offer the options that say how to read a table, and pass them to the command as `choices`.

    An option that the command declares itself keeps the meaning that it has there.
    """
    declared = inspect.signature(command, eval_str=True).parameters
    options = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=option)
        for name, option in _HOW_TO_READ.items()
        if name not in declared
    ]

    @wraps(command)
    def with_choices(**given: Any) -> None:
        from rigctl.api.tables import choices_of

        how = {option.name: given.pop(option.name) or None for option in options}
        command(**given, choices=choices_of(**how))

    parameters = list(declared.values())
    place = list(declared).index("choices")
    parameters[place : place + 1] = options
    vars(with_choices)["__signature__"] = inspect.Signature(parameters)
    return with_choices


@app.command()
@reads_a_table
def psd(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A spectrum or a time trace.")],
    *,
    choices: Any,
    rig: Annotated[
        str | None,
        typer.Option(
            "--rig", metavar="RIG", help="Multiply an oscillator's noise up to this rig's qubit."
        ),
    ] = None,
    csv: Annotated[
        Path | None, typer.Option(metavar="OUT", help="Write the spectrum as a table.")
    ] = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Show how a file of noise is understood, and its spectrum in rigctl's own units."""
    from rigctl.api.tables import NoiseTable
    from rigctl.model.rig import load_rig
    from rigctl.report.outside import outside_rows, outside_text

    table = NoiseTable(file, choices, load_rig(rig) if rig else None)
    table.export(csv=csv, plot=plot)
    if as_json:
        data: dict[str, Any] = {"file": file, "understood": table.understood}
        data["carrier_hz"] = table.spectra[0].carrier_hz
        print_json(data | {"spectra": outside_rows(table.spectra), "peaks": table.peaks()})
    else:
        print("\n\n".join(map(outside_text, table.spectra)))

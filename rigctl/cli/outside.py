"""The command that reads other people's files, and the options that say how."""

from collections.abc import Callable
from functools import wraps
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any

import typer

from rigctl.cli.options import Json, PlotPath, option
from rigctl.cli.printing import print_json

app = typer.Typer()
_HOW_TO_READ = {
    "unit": (str, option("U", 'For a table that gives none, such as "dBc/Hz".')),
    "carrier": (str, option("F", "At which a table's phase noise was measured.")),
    "sensitivity": (str, option("S", 'For a table of field or voltage, such as "1.4 MHz/G".')),
    "columns": (tuple[str, str], option("A B", "A table's two columns, by heading or number.")),
    "trace": (int, option("N", "Which of a table's traces.", min=1)),
    "rate": (str, option("F", "The sample rate of a trace that has no times.")),
}


def reads_a_table(command: Callable[..., None]) -> Callable[..., None]:
    """Offer the options that say how to read a table, and pass them to the command as `choices`.

    An option that the command declares itself keeps the meaning that it has there.
    """
    declared = signature(command, eval_str=True).parameters
    options = [
        Parameter(name, Parameter.KEYWORD_ONLY, default=declaration, annotation=kind | None)
        for name, (kind, declaration) in _HOW_TO_READ.items()
        if name not in declared
    ]

    @wraps(command)
    def with_choices(**given: Any) -> None:
        from rigctl.api.tables import choices_of

        how = {added.name: given.pop(added.name) or None for added in options}
        command(**given, choices=choices_of(**how))

    parameters = list(declared.values())
    place = list(declared).index("choices")
    parameters[place : place + 1] = options
    vars(with_choices)["__signature__"] = Signature(parameters)
    return with_choices


@app.command()
@reads_a_table
def psd(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A spectrum or a time trace.")],
    *,
    choices: Any,
    rig: str | None = option(
        "RIG", "Multiply an oscillator's noise up to this rig's qubit.", "--rig"
    ),
    csv: Path | None = option("OUT", "Write the spectrum as a table."),
    plot: PlotPath = None,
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
        print_json(data | {"spectra": list(outside_rows(table.spectra)), "peaks": table.peaks()})
    else:
        print("\n\n".join(map(outside_text, table.spectra)))

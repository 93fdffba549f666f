"""The command that reads other people's files, and the options that say how."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rigctl.cli.shared import Json, Plot, print_json, quantity, warn

if TYPE_CHECKING:
    from rigctl.tables.columns import Choices
    from rigctl.tables.spectra import Outside

app = typer.Typer()


def _option(name: str, metavar: str, help_: str, **more: Any) -> Any:
    return typer.Option(f"--{name}", metavar=metavar, help=help_, **more)


Unit = Annotated[str | None, _option("unit", "U", 'For a table that gives none, such as "dBc/Hz".')]
Carrier = Annotated[
    str | None, _option("carrier", "F", "At which a table's phase noise was measured.")
]
Sensitivity = Annotated[
    str | None, _option("sensitivity", "S", 'For a table of field or voltage, such as "1.4 MHz/G".')
]
Columns = Annotated[
    tuple[str, str] | None,
    _option("columns", "A B", "A table's two columns, by heading or number."),
]
TraceNumber = Annotated[int | None, _option("trace", "N", "Which of a table's traces.", min=1)]
Rate = Annotated[str | None, _option("rate", "F", "The sample rate of a trace that has no times.")]


def choices_of(
    unit: str | None,
    carrier: str | None,
    sensitivity: str | None,
    columns: tuple[str, str] | None,
    trace: int | None,
    rate: str | None,
) -> Choices:
    from rigctl.tables.columns import Choices

    carrier_hz = quantity("--carrier", carrier, "Hz") if carrier else None
    rate_hz = quantity("--rate", rate, "Hz") if rate else None
    return Choices(columns or (), trace, unit, carrier_hz, sensitivity, rate_hz)


def tell_how_it_was_read(spectra: list[Outside]) -> None:
    for sentence in dict.fromkeys(sentence for own in spectra for sentence in own.account):
        warn(f"{spectra[0].path.name}: {sentence}")


@app.command()
def psd(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A spectrum or a time trace.")],
    unit: Unit = None,
    carrier: Carrier = None,
    sensitivity: Sensitivity = None,
    columns: Columns = None,
    trace: TraceNumber = None,
    rate: Rate = None,
    rig: Annotated[
        str | None, _option("rig", "RIG", "Multiply an oscillator's noise up to this rig's qubit.")
    ] = None,
    csv: Annotated[Path | None, _option("csv", "OUT", "Write the spectrum as a table.")] = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Show how a file of noise is understood, and its spectrum in rigctl's own units."""
    from rigctl.analysis.meaning.outside import peaks_of, read_outside
    from rigctl.errors import InputError
    from rigctl.model.rig import load_rig
    from rigctl.report import outside

    if any(out and out.exists() and file.exists() and out.samefile(file) for out in (csv, plot)):
        raise InputError(f"{file}: would be overwritten by its own spectrum. Choose another name")
    choices = choices_of(unit, carrier, sensitivity, columns, trace, rate)
    spectra = read_outside(file, choices, load_rig(rig).qubit.frequency if rig else None)
    account = list(dict.fromkeys(sentence for own in spectra for sentence in own.account))
    if csv:
        outside.write_outside(spectra, csv)
    if plot:
        from rigctl.report.figures import figure_of, save

        save(figure_of([*map(outside.outside_chart, spectra)], file.name, account), plot)
    if not as_json:
        print("\n\n".join(map(outside.outside_text, spectra)))
        return
    peaks = [{"frequency_hz": f, "rms": rms} for own in spectra for f, rms in peaks_of(own)]
    data = {"file": file, "understood": account, "carrier_hz": spectra[0].carrier_hz}
    print_json(data | {"spectra": outside.outside_rows(spectra), "peaks": peaks})

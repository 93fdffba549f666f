"""Commands that interpret a run, or a table of noise."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rigctl.cli.outside import reads_a_table
from rigctl.cli.shared import EstimatorName, Json, Listing, Plot, print_json, warn

if TYPE_CHECKING:
    from rigctl.api.interpreting import Interpreter

app = typer.Typer()
RunOrTable = Annotated[
    Path, typer.Argument(metavar="RUN", help="A run file, or a table that `rigctl psd` reads.")
]
TableRig = Annotated[
    str | None,
    typer.Option("--rig", metavar="RIG", help="For a table: the rig whose qubit feels it."),
]


def _opened(*arguments: Any, **options: Any) -> Interpreter:
    from rigctl.api.results import interpreter_for

    interpreter = interpreter_for(*arguments, **options)
    for remark in interpreter.remarks:
        warn(remark)
    return interpreter


@app.command(cls=Listing)
@reads_a_table
def predict(
    run: RunOrTable,
    cpmg: Annotated[
        list[int] | None,
        typer.Option(min=1, max=10_000, metavar="N", help="CPMG with N pulses. May be repeated."),
    ] = None,
    time: Annotated[
        list[str] | None,
        typer.Option(metavar="T", help='Also the coherence after this time, such as "3 ms".'),
    ] = None,
    gate: Annotated[
        str, typer.Option(metavar="ANGLE", help="A square pulse at the rig's full Rabi rate.")
    ] = "180 deg",
    waveform: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A gate in the Open Controls format.")
    ] = None,
    estimator: EstimatorName = None,
    rig: TableRig = None,
    *,
    choices: Any,
    as_json: Json = False,
) -> None:
    """Predict T2*, echo and CPMG decay, and gate errors, from a run's spectra."""
    from rigctl.analysis.meaning.decay_curves import DecayResult
    from rigctl.report.decays import curve_sentences
    from rigctl.report.interpretation import predictions_text

    interpreter = _opened(run, choices, rig, estimator, on_qubit=True)
    answers = interpreter.predict(cpmg or (), time or (), gate, waveform)
    if as_json:
        print_json([answer.row() for answer in answers])
    else:
        print(predictions_text(answers))
        if isinstance(result := interpreter.estimate, DecayResult):
            print(f"\n{curve_sentences(result)[-1]} rigctl analyse --curves lists them.")


@app.command()
@reads_a_table
def fit(
    run: RunOrTable,
    amplitude: Annotated[
        bool, typer.Option("--amplitude", help="Fit the amplitude spectrum, not the dephasing.")
    ] = False,
    rig: TableRig = None,
    *,
    choices: Any,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Fit a power law with lines to a run's spectrum."""
    from rigctl.report.interpretation import model_text
    from sequences.declare import QUANTITIES

    quantity = QUANTITIES[1 if amplitude else 0]
    model = _opened(run, choices, rig, "eigen").fit(quantity, plot)
    if as_json:
        print_json(model.document())
    else:
        print(model_text(model, quantity))


@app.command(cls=Listing)
@reads_a_table
def convert(
    run: RunOrTable,
    carrier: Annotated[
        str | None,
        typer.Option(metavar="F", help="Phase noise at this carrier, in place of the qubit's."),
    ] = None,
    sensitivity: Annotated[
        str | None,
        typer.Option(metavar="S", help='Magnetic-field noise, for a qubit of, say, "1.4 MHz/G".'),
    ] = None,
    estimator: EstimatorName = None,
    rig: TableRig = None,
    *,
    choices: Any,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write it as a table.")] = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Show the dephasing spectrum as oscillator phase noise, or as magnetic-field noise."""
    from rigctl.api.interpreting import conversion_to
    from rigctl.report.interpretation import converted_text

    conversion = conversion_to(carrier or None, sensitivity or None)
    label, rows = _opened(run, choices, rig, estimator, conversion).convert(conversion, csv, plot)
    if as_json:
        print_json(rows)
    else:
        print(f"{label}, if it is all the dephasing that the ion sees\n{converted_text(rows)}")

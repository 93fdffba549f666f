"""Commands that interpret a run, or a table of noise."""

from pathlib import Path
from typing import Annotated, Any

import typer

from rigctl.cli.options import EstimatorName, Json, Listing, PlotPath, flag, option
from rigctl.cli.outside import reads_a_table
from rigctl.cli.printing import print_json

app = typer.Typer()
RunOrTable = Annotated[
    Path, typer.Argument(metavar="RUN", help="A run file, or a table that `rigctl psd` reads.")
]
_TABLES_RIG = option("RIG", "For a table: the rig whose qubit feels it.", "--rig")


@app.command(cls=Listing)
@reads_a_table
def predict(
    run: RunOrTable,
    cpmg: list[int] | None = option("N", "CPMG with N pulses. May be repeated.", min=1, max=10_000),
    time: list[str] | None = option("T", 'Also the coherence after this time, such as "3 ms".'),
    gate: str = option("ANGLE", "A square pulse at the rig's full Rabi rate.", default="180 deg"),
    waveform: Path | None = option("FILE", "A gate in the Open Controls format."),
    estimator: EstimatorName = None,
    rig: str | None = _TABLES_RIG,
    *,
    choices: Any,
    as_json: Json = False,
) -> None:
    """Predict T2*, echo and CPMG decay, and gate errors, from a run's spectra."""
    from rigctl.analysis.meaning.decay_curves import DecayResult
    from rigctl.api.results import interpreter_for
    from rigctl.report.decays import curve_sentences
    from rigctl.report.interpretation import predictions_text

    interpreter = interpreter_for(run, choices, rig, estimator, on_qubit=True)
    answers = interpreter.predict(cpmg or (), time or (), gate, waveform)
    if as_json:
        print_json([vars(answer) for answer in answers])
    else:
        print(predictions_text(answers))
        if isinstance(result := interpreter.estimate, DecayResult):
            print(f"\n{curve_sentences(result)[-1]} rigctl analyse --curves lists them.")


@app.command()
@reads_a_table
def fit(
    run: RunOrTable,
    amplitude: bool = flag("--amplitude", "Fit the amplitude spectrum, not the dephasing."),
    rig: str | None = _TABLES_RIG,
    *,
    choices: Any,
    plot: PlotPath = None,
    as_json: Json = False,
) -> None:
    """Fit a power law with lines to the spectrum of a run or a table."""
    from rigctl.api.results import interpreter_for
    from rigctl.report.interpretation import model_text
    from sequences.declare import QUANTITIES

    quantity = QUANTITIES[1 if amplitude else 0]
    model = interpreter_for(run, choices, rig, "eigen").fit(quantity, plot)
    if as_json:
        print_json(model.document())
    else:
        print(model_text(model, quantity))


@app.command(cls=Listing)
@reads_a_table
def convert(
    run: RunOrTable,
    carrier: str | None = option("F", "Phase noise at this carrier, in place of the qubit's."),
    sensitivity: str | None = option(
        "S", 'Magnetic-field noise, for a qubit of, say, "1.4 MHz/G".'
    ),
    estimator: EstimatorName = None,
    rig: str | None = _TABLES_RIG,
    *,
    choices: Any,
    csv: Path | None = option("FILE", "Write it as a table."),
    plot: PlotPath = None,
    as_json: Json = False,
) -> None:
    """Show the dephasing spectrum as oscillator phase noise, or as magnetic-field noise."""
    from rigctl.api.interpreting import conversion_to
    from rigctl.api.results import interpreter_for
    from rigctl.report.interpretation import converted_text

    conversion = conversion_to(carrier or None, sensitivity or None)
    interpreter = interpreter_for(run, choices, rig, estimator, conversion)
    label, rows = interpreter.convert(conversion, csv, plot)
    if as_json:
        print_json(rows)
    else:
        print(f"{label}, if it is all the dephasing that the ion sees\n{converted_text(rows)}")

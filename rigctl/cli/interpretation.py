"""Commands that interpret a run."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rigctl.cli.shared import (
    EstimatorName,
    Json,
    Listing,
    Plot,
    RunPath,
    print_json,
    quantity,
    warn,
)
from rigctl.errors import InputError

if TYPE_CHECKING:
    from rigctl.analysis.estimate import Estimate

app = typer.Typer()


def _estimate(path: Path, estimator: str | None) -> Estimate:
    from rigctl.analysis.flags import ADVICE
    from rigctl.analysis.spectra import spectra_of
    from rigctl.kinds import read_run
    from rigctl.model.kind import Options

    result = spectra_of(read_run(path), Options(estimator))
    if not result.points:
        raise InputError(f"{path}: holds no spectrum yet")
    for flag, count in result.flag_counts.items():
        warn(f"warning: {count} point(s) flagged {flag}: {ADVICE[flag]}")
    return result


@app.command(cls=Listing)
def predict(
    run: RunPath,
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
    as_json: Json = False,
) -> None:
    """Predict T2*, echo and CPMG decay, and gate errors, from a run's spectra."""
    from rigctl.analysis.interpretation.predictions import predictions, square_gate
    from rigctl.inputs.open_controls import read_waveform
    from rigctl.report.interpretation import predictions_text
    from sequences.control import LONGEST_S
    from sequences.controls.custom import Custom
    from sequences.declare import Invalid, Table

    times_s = [quantity("--time", text, "s", LONGEST_S) for text in time or ()]
    angle_rad, result = quantity("--gate", gate, "rad", 1000), _estimate(run, estimator)
    gates = {f"a {gate} pulse": square_gate(angle_rad, result.signals.experiment.rig.qubit.pi_time)}
    try:
        if waveform:
            gates[waveform.name] = Custom(file=Table("", read_waveform(waveform))).waveform
        answers = list(predictions(result, cpmg or (8,), times_s, gates))
    except Invalid as error:
        raise InputError(f"{waveform if error.key == 'file' else error.key}: {error}") from error
    if as_json:
        print_json([answer.row() for answer in answers])
    else:
        print(predictions_text(answers))


@app.command()
def fit(
    run: RunPath,
    amplitude: Annotated[
        bool, typer.Option("--amplitude", help="Fit the amplitude spectrum, not the dephasing.")
    ] = False,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Fit a power law with lines to a run's spectrum."""
    from rigctl.analysis.interpretation.power_law import fit_model
    from rigctl.report.figures import save
    from rigctl.report.interpretation import model_figure, model_text
    from sequences.declare import QUANTITIES

    which, result = QUANTITIES[1 if amplitude else 0], _estimate(run, "eigen")
    model = fit_model(result.signals, which)
    if plot:
        save(model_figure(model, result, which, result.signals.experiment.plan.title), plot)
    if as_json:
        print_json(model.document())
    else:
        print(model_text(model, which))


@app.command(cls=Listing)
def convert(
    run: RunPath,
    carrier: Annotated[
        str | None,
        typer.Option(metavar="F", help="Phase noise at this carrier, in place of the qubit's."),
    ] = None,
    sensitivity: Annotated[
        str | None,
        typer.Option(metavar="S", help='Magnetic-field noise, for a qubit of, say, "1.4 MHz/G".'),
    ] = None,
    estimator: EstimatorName = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write it as a table.")] = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Show the dephasing spectrum as oscillator phase noise, or as magnetic-field noise."""
    from rigctl.analysis.interpretation.units import as_field_noise, as_phase_noise
    from rigctl.report.figures import save
    from rigctl.report.interpretation import converted_figure, converted_text
    from rigctl.store.files import write_csv
    from sequences.declare import si

    if carrier and sensitivity:
        raise InputError("give --carrier or --sensitivity, not both")
    result = _estimate(run, estimator)
    experiment = result.signals.experiment
    if sensitivity:
        label = "Magnetic-field noise"
        rows = as_field_noise(result, quantity("--sensitivity", sensitivity, "Hz/T"))
    else:
        qubit_hz = experiment.rig.qubit.frequency
        carrier_hz = quantity("--carrier", carrier, "Hz") if carrier else qubit_hz
        label = f"Phase noise at {si(carrier_hz, 'Hz')}"
        rows = as_phase_noise(result, qubit_hz, carrier_hz)
    if not rows:
        raise InputError(f"{run}: has no dephasing estimate to convert")
    if csv:
        write_csv(csv, ("frequency_hz", "value", "error", "upper_limit", "unit", "flags"), rows)
    if plot:
        save(converted_figure(rows, label, experiment.plan.title), plot)
    if as_json:
        print_json(rows)
    else:
        print(f"{label}, if it is all the dephasing that the ion sees\n{converted_text(rows)}")

"""Commands that interpret a run, or a table of noise."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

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
    Plot,
    print_json,
    quantity,
    warn,
)
from rigctl.errors import InputError

if TYPE_CHECKING:
    from rigctl.analysis.estimate import Estimate
    from rigctl.tables.columns import Choices

app = typer.Typer()
Source = Annotated[
    Path, typer.Argument(metavar="RUN", help="A run file, or a table that `rigctl psd` reads.")
]
TableRig = Annotated[
    str | None,
    typer.Option("--rig", metavar="RIG", help="For a table: the rig whose qubit feels it."),
]


def _estimate(
    path: Path,
    estimator: str | None,
    choices: Choices,
    rig: str | None,
    needs_carrier: bool = False,
) -> Estimate:
    """With a rig, an oscillator's noise in a table is multiplied up to that rig's qubit."""
    from rigctl.analysis.checks.flags import advice_for
    from rigctl.analysis.estimators.spectra import spectra_of
    from rigctl.analysis.meaning.outside import as_estimate, read_outside
    from rigctl.kinds import read_run
    from rigctl.model.calibrations import with_values
    from rigctl.model.kind import Options
    from rigctl.model.rig import load_rig
    from rigctl.store.format import is_run

    if is_run(path):
        result = spectra_of(read_run(path), Options(estimator))
    else:
        loaded = load_rig(rig or "sim")
        spectra = read_outside(path, choices, loaded.qubit.frequency if rig else None)
        if needs_carrier and spectra[0].is_phase_noise and not spectra[0].carrier_hz:
            raise InputError(
                f"{path}: is phase noise. Say at which carrier it was measured, with --carrier"
            )
        tell_how_it_was_read(spectra)
        qubit_hz = spectra[0].carrier_hz or loaded.qubit.frequency
        result = as_estimate(spectra, with_values(loaded, {"qubit.frequency": qubit_hz}))
    if not result.points:
        raise InputError(f"{path}: holds no spectrum yet")
    for flag, count in result.flag_counts.items():
        warn(f"warning: {count} point(s) flagged {flag}: {advice_for(flag, result.estimator)}")
    return result


def _is_simulated(path: Path) -> bool:
    from rigctl.kinds import read_run
    from rigctl.store.format import is_run

    return is_run(path) and read_run(path).simulated


@app.command(cls=Listing)
def predict(
    run: Source,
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
    unit: Unit = None,
    carrier: Carrier = None,
    sensitivity: Sensitivity = None,
    columns: Columns = None,
    trace: TraceNumber = None,
    rate: Rate = None,
    as_json: Json = False,
) -> None:
    """Predict T2*, echo and CPMG decay, and gate errors, from a run's spectra."""
    from rigctl.analysis.meaning.decay_curves import DecayResult
    from rigctl.analysis.meaning.predictions import predict as answer
    from rigctl.report.decays import curve_sentences
    from rigctl.report.interpretation import predictions_text
    from rigctl.store.format import is_run
    from sequences.control import LONGEST_S

    times_s = [quantity("--time", text, "s", LONGEST_S) for text in time or ()]
    angle_rad = quantity("--gate", gate, "rad", 1000)
    result = _estimate(
        run, estimator, choices_of(unit, carrier, sensitivity, columns, trace, rate), rig or "sim"
    )
    try:
        answers = answer(result, cpmg or (), times_s, (gate, angle_rad), waveform)
    except InputError as error:
        if is_run(run) or "do not fit" not in str(error):
            raise
        raise InputError(
            f"{error}. A table does not say how long the pulses are, so these are those of the "
            f"rig {rig or 'sim'}. For another qubit's, give its rig file with --rig"
        ) from error
    if as_json:
        print_json([own.row() for own in answers])
    else:
        print(predictions_text(answers))
        if isinstance(result, DecayResult):
            print(f"\n{curve_sentences(result)[-1]} rigctl analyse --curves lists them.")


@app.command()
def fit(
    run: Source,
    amplitude: Annotated[
        bool, typer.Option("--amplitude", help="Fit the amplitude spectrum, not the dephasing.")
    ] = False,
    rig: TableRig = None,
    unit: Unit = None,
    carrier: Carrier = None,
    sensitivity: Sensitivity = None,
    columns: Columns = None,
    trace: TraceNumber = None,
    rate: Rate = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Fit a power law with lines to a run's spectrum."""
    from rigctl.analysis.meaning.band_fit import fit_spectrum
    from rigctl.report.figures import save, stamped
    from rigctl.report.interpretation import model_figure, model_text
    from sequences.declare import QUANTITIES

    which = QUANTITIES[1 if amplitude else 0]
    result = _estimate(
        run, "eigen", choices_of(unit, carrier, sensitivity, columns, trace, rate), rig
    )
    model = fit_spectrum(result, which)
    if plot:
        figure = model_figure(model, result, which, result.experiment.plan.title)
        save(stamped(figure, _is_simulated(run)), plot)
    if as_json:
        print_json(model.document())
    else:
        print(model_text(model, which))


@app.command(cls=Listing)
def convert(
    run: Source,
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
    unit: Unit = None,
    columns: Columns = None,
    trace: TraceNumber = None,
    rate: Rate = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write it as a table.")] = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Show the dephasing spectrum as oscillator phase noise, or as magnetic-field noise."""
    from rigctl.report.conversions import Conversion
    from rigctl.report.figures import save, stamped
    from rigctl.report.interpretation import converted_figure, converted_text
    from rigctl.store.files import write_csv

    if carrier and sensitivity:
        raise InputError("give --carrier or --sensitivity, not both")
    try:
        choices = choices_of(unit, None, None, columns, trace, rate)
        result = _estimate(run, estimator, choices, rig, needs_carrier=not sensitivity)
    except InputError as error:  # a table that is in those units already needs them to be read too
        if not re.search("--carrier" if carrier else "--sensitivity", str(error)):
            raise
        result = _estimate(
            run, estimator, choices_of(unit, carrier, sensitivity, columns, trace, rate), rig
        )
    experiment = result.experiment
    conversion = Conversion(
        quantity("--carrier", carrier, "Hz") if carrier else None,
        quantity("--sensitivity", sensitivity, "Hz/T") if sensitivity else None,
    )
    label, rows = conversion.label(experiment.rig.qubit.frequency), conversion.rows(result)
    if not rows:
        raise InputError(f"{run}: has no dephasing estimate to convert")
    if result.lines:
        warn(f"warning: this is the continuum alone, without the run's {len(result.lines)} line(s)")
    if csv:
        names = ["frequency_hz", "value", "error", "upper_limit", "unit", "flags"]
        at = (
            {}
            if sensitivity
            else {"carrier_hz": conversion.carrier_hz or experiment.rig.qubit.frequency}
        )
        write_csv(csv, [*names, *at], (row | at for row in rows))
    if plot:
        save(
            stamped(converted_figure(rows, label, experiment.plan.title), _is_simulated(run)), plot
        )
    if as_json:
        print_json(rows)
    else:
        print(f"{label}, if it is all the dephasing that the ion sees\n{converted_text(rows)}")

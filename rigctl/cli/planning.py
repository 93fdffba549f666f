"""Commands that prepare a run, and touch no instrument."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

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
from rigctl.cli.shared import Json, PlanPath, RigName, print_json, quantity, warn
from rigctl.errors import InputError

app = typer.Typer()


@app.command()
def new(example: Annotated[str | None, typer.Argument(metavar="[EXAMPLE]")] = None) -> None:
    """List the example plans and rigs, or print one to start from."""
    from difflib import get_close_matches

    from rigctl import examples

    names = list(examples.paths())
    if example in names:
        print(examples.text(example), end="")
    elif example:
        close = get_close_matches(example, names, n=1)
        hint = f"Did you mean {close[0]}?" if close else "`rigctl new` lists them"
        raise InputError(f"there is no example {example!r}. {hint}")
    else:
        for heading, plans in (("Plans", True), ("\nRigs", False)):
            print(heading)
            for name in (name for name in names if examples.is_plan(name) == plans):
                print(f"  {name:<22}{examples.summary(name)}")
        print("\nStart from one with: rigctl new two-axis > plan.toml")


@app.command()
def check(plan: PlanPath, rig: RigName = "sim", as_json: Json = False) -> None:
    """Report a plan's limits, memory, time and expected signals. It touches no instrument."""
    from rigctl.kinds import load_plan
    from rigctl.model.rig import load_rig
    from rigctl.report.check import check_plan, check_text

    loaded = load_rig(rig)
    data = check_plan(load_plan(plan), loaded)[1]
    for warning in data["warnings"]:
        warn(f"warning: {warning}")
    if as_json:
        print_json(data)
    else:
        print(check_text(data))


@app.command()
def waveform(
    plan: PlanPath,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write into.")],
    rig: RigName = "sim",
    as_json: Annotated[
        bool, typer.Option("--json", help="Write Open Controls JSON in place of CSV.")
    ] = False,
) -> None:
    """Write a plan's controls in the Open Controls format, with their filters."""
    from rigctl.kinds import load_plan
    from rigctl.model.rig import load_rig
    from rigctl.planning.check import compile_plan
    from rigctl.report.waveforms import write_waveforms

    print(*write_waveforms(compile_plan(load_plan(plan), load_rig(rig)), out, as_json), sep="\n")


@app.command()
def design(
    band: Annotated[
        tuple[str, str], typer.Option(metavar="LOW HIGH", help='Such as "2 kHz" "20 kHz".')
    ],
    time: Annotated[str, typer.Option(metavar="T", help='Time on the rig, such as "2 h".')],
    out: Annotated[Path, typer.Option(metavar="PLAN", help="The plan to write. It must be new.")],
    resolution: Annotated[
        str | None,
        typer.Option(metavar="F", help="The most half-width of a band. By default, octaves."),
    ] = None,
    control: Annotated[
        str,
        typer.Option(
            metavar="KIND",
            help="swept-lock, fd-dpss, cpmg or spin-lock. By default, the best in each band.",
        ),
    ] = "any",
    rig: RigName = "sim",
    spectrum: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="An earlier run, a PSD table, or a file of noise shapes."
        ),
    ] = None,
    level: Annotated[
        str | None, typer.Option(metavar="PSD", help='Or flat dephasing, such as "5 Hz^2/Hz".')
    ] = None,
    amplitude: Annotated[
        bool, typer.Option("--amplitude", help="Measure amplitude noise too.")
    ] = False,
    inject: Annotated[
        bool, typer.Option("--inject", help="Inject the rough spectrum, as for a rehearsal.")
    ] = False,
    unit: Unit = None,
    carrier: Carrier = None,
    sensitivity: Sensitivity = None,
    columns: Columns = None,
    trace: TraceNumber = None,
    rate: Rate = None,
    as_json: Json = False,
) -> None:
    """Write the plan that measures a band best in the time given, with the errors to expect."""
    from rigctl.kinds import Plan
    from rigctl.model.calibrations import calibrated
    from rigctl.model.rig import load_rig
    from rigctl.planning import design as designing
    from rigctl.planning.check import tables_that_miss
    from rigctl.planning.request import Request
    from rigctl.planning.rough import flat, rough_spectrum
    from rigctl.report.tables import spectrum_rows
    from rigctl.report.text import spectra_text
    from rigctl.store.files import replacing
    from rigctl.text import span

    if out.exists():
        raise InputError(f"{out}: exists. Choose another name")
    low_hz, high_hz = (
        quantity("--band", band[0], "Hz", zero=True),
        quantity("--band", band[1], "Hz"),
    )
    if spectrum and not level:
        choices, qubit_hz = (
            choices_of(unit, carrier, sensitivity, columns, trace, rate),
            load_rig(rig).qubit.frequency,
        )
        rough = rough_spectrum(spectrum, Plan, choices, qubit_hz, tell_how_it_was_read)
        for warning in tables_that_miss(rough, [(low_hz, high_hz)]):
            warn(f"warning: {warning}")
    elif level and not spectrum:
        rough = flat(quantity("--level", level, "Hz^2/Hz"), high_hz)
    else:
        raise InputError("give a rough spectrum: either --spectrum FILE or --level PSD")
    resolution_hz = None if resolution is None else quantity("--resolution", resolution, "Hz")
    sizes = low_hz, high_hz, resolution_hz, quantity("--time", time, "s")
    request = Request(Plan, *sizes, rough, amplitude, inject, None if control == "any" else control)
    result = designing.design(request, calibrated(load_rig(rig))[0])
    with replacing(out) as draft:
        draft.write_text(result.text, encoding="utf-8")
    if as_json:
        data = {"plan": out, "rig_time_s": result.rig_time_s, "remarks": result.remarks}
        data["choices"] = [asdict(choice) for choice in result.choices]
        print_json(data | {"expected_spectra": spectrum_rows(result.expected)})
    else:
        print("To expect:", spectra_text(result.expected), *result.remarks, sep="\n")
        print(f"\nPlan: {out}, {span(result.rig_time_s)} on the rig")

"""Commands that prepare a run, and touch no instrument."""

from pathlib import Path
from typing import Annotated, Any

import typer

from rigctl.cli.options import Json, PlanPath, RigName, flag, option
from rigctl.cli.outside import reads_a_table
from rigctl.cli.printing import print_json, warn
from rigctl.errors import InputError

app = typer.Typer()


@app.command()
def new(example: Annotated[str | None, typer.Argument(metavar="[EXAMPLE]")] = None) -> None:
    """List the example plans and rigs, or print one to start from."""
    from rigctl import examples
    from rigctl.text import suggestion

    names = list(examples.paths())
    if example in names:
        print(examples.text(example), end="")
    elif example:
        raise InputError(f"there is no example {example!r}. {suggestion(example, names)}")
    else:
        for heading, plans in (("Plans", True), ("\nRigs", False)):
            print(heading)
            for name in (name for name in names if examples.is_plan(name) == plans):
                print(f"  {name:<22}{examples.summary(name)}")
        print("\nStart from one with: rigctl new two-axis > plan.toml")


@app.command()
def check(plan: PlanPath, rig: RigName = "sim", as_json: Json = False) -> None:
    """Report a plan's limits, memory, time and expected signals. It touches no instrument."""
    from rigctl.api import planning

    checked = planning.check(plan, rig=rig)
    for warning in checked.warnings:
        warn(f"warning: {warning}")
    if as_json:
        print_json(checked.details)
    else:
        print(checked.text)


@app.command()
def waveform(
    plan: PlanPath,
    out: Path = option("DIR", "The folder to write into.", default=...),
    rig: RigName = "sim",
    as_json: bool = flag("--json", "Write Open Controls JSON in place of CSV."),
) -> None:
    """Write a plan's controls in the Open Controls format, with their filters."""
    from rigctl.api.planning import export_waveforms

    print(*export_waveforms(plan, out=out, rig=rig, json=as_json), sep="\n")


@app.command()
@reads_a_table
def design(
    band: tuple[str, str] = option("LOW HIGH", 'Such as "2 kHz" "20 kHz".', default=...),
    time: str = option("T", 'Time on the rig, such as "2 h".', default=...),
    out: Path = option("PLAN", "The plan to write. It must be new.", default=...),
    resolution: str | None = option("F", "The most half-width of a band. By default, octaves."),
    control: str = option(
        "KIND",
        "swept-lock, fd-dpss, cpmg or spin-lock. By default, the best in each band.",
        default="any",
    ),
    rig: RigName = "sim",
    spectrum: Path | None = option(
        "FILE", "An earlier run, a PSD table, or a file of noise shapes."
    ),
    level: str | None = option("PSD", 'Or flat dephasing, such as "5 Hz^2/Hz".'),
    amplitude: bool = flag("--amplitude", "Measure amplitude noise too."),
    inject: bool = flag("--inject", "Inject the rough spectrum, as for a rehearsal."),
    *,
    choices: Any,
    as_json: Json = False,
) -> None:
    """Write the plan that measures a band best in the time given, with the errors to expect."""
    from rigctl.api import planning
    from rigctl.api.tables import NoiseTable
    from rigctl.report.text import spectra_text
    from rigctl.text import span

    if bool(spectrum) == bool(level):
        raise InputError("give a rough spectrum: either --spectrum FILE or --level PSD")
    found = planning.design(
        band,
        time,
        level=level or None,
        spectrum=spectrum and NoiseTable(spectrum, choices),
        resolution=resolution,
        control=None if control == "any" else control,
        amplitude=amplitude,
        inject=inject,
        rig=rig,
        out=out,
    )
    if as_json:
        names = ("rig_time_s", "remarks", "choices", "expected_spectra")
        print_json({"plan": out} | {name: getattr(found, name) for name in names})
    else:
        print("To expect:", spectra_text(found.expected), *found.remarks, sep="\n")
        print(f"\nPlan: {out}, {span(found.rig_time_s)} on the rig")

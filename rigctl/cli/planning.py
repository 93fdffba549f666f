"""Commands that touch no instrument and read no run."""

from pathlib import Path
from typing import Annotated

import typer

from rigctl.cli.shared import Json, PlanPath, RigName, print_json, warn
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
    """Report a plan's limits, memory, time and expected signals. Touches no instrument."""
    from rigctl.calibrations import calibrated, staleness
    from rigctl.compile.limits import compile_plan
    from rigctl.plan import load_plan
    from rigctl.report.check import check_data, check_text
    from rigctl.rig import load_rig

    current, used = calibrated(load_rig(rig))
    data = check_data(compile_plan(load_plan(plan), current))
    for warning in (*staleness(current, used), *data["warnings"]):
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
    from rigctl.compile.limits import compile_plan
    from rigctl.plan import load_plan
    from rigctl.report.waveforms import write_waveforms
    from rigctl.rig import load_rig

    print(*write_waveforms(compile_plan(load_plan(plan), load_rig(rig)), out, as_json), sep="\n")

"""Commands that talk to a rig without running a plan."""

from __future__ import annotations

from dataclasses import asdict, replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rigctl.cli.options import Json, Listing, PlotPath, RigName, flag, option
from rigctl.cli.printing import print_json, warn
from rigctl.errors import InputError, RigError

if TYPE_CHECKING:
    from drivers.roles import Finding
    from rigctl.api.rigs import Result

app = typer.Typer()
SimSeed = Annotated[int, typer.Option(min=0, help="Seeds a simulated rig.")]


def _stamped(name: str) -> Path:
    return Path(f"{datetime.now():%Y%m%d-%H%M%S}-{name}")


@app.command()
def doctor(
    rig: RigName = "sim",
    outputs: bool = flag(
        "--outputs", "Also turn the outputs on, to check the cables with the ion."
    ),
    transcript: Path | None = option("FILE", "Where to save the SCPI transcript."),
    seed: SimSeed = 0,
    as_json: Json = False,
) -> None:
    """Check a rig step by step. It turns no output on without --outputs."""
    from rigctl.api import rigs

    def show(result: Finding) -> None:
        if not as_json:
            print(rigs.finding_text(result), flush=True)

    path = transcript or _stamped("doctor.txt")
    examination = rigs.doctor(rig, outputs=outputs, seed=seed, transcript=path, on_finding=show)
    for warning in examination.warnings:
        warn(f"warning: {warning}")
    if as_json:
        findings = [asdict(result) for result in examination.findings]
        print_json({"ok": examination.ok, "findings": findings, "transcript": path})
    else:
        if not outputs:
            print("Triggers, gate and FM path were not checked: that takes --outputs and an ion.")
        print(f"Transcript: {path}")
    if failed := [result.name for result in examination.findings if not result.ok]:
        raise RigError(f"failed: {', '.join(failed)}")


@app.command(cls=Listing)
def calibrate(
    steps: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[STEP]...", help="Any of {rigctl.api.rigs:STEPS}. By default, all."
        ),
    ] = None,
    rig: RigName = "sim",
    plot: PlotPath = None,
    counts: Path | None = option(
        "FILE", "Set the threshold from recorded photon counts, or a run's."
    ),
    history: bool = flag("--history", "List past calibrations, and measure nothing."),
    seed: SimSeed = 0,
    as_json: Json = False,
) -> None:
    """Calibrate a rig through the ion. Later runs on that rig use the results."""
    from rigctl.api import rigs
    from rigctl.model.calibrations import calibrated, history_path
    from rigctl.model.rig import load_rig
    from rigctl.report.calibration import history_text
    from rigctl.text import span

    loaded = load_rig(rig)
    if history:
        entries = rigs.calibration_history(loaded)
        if as_json:
            print_json([entry.record() for entry in entries])
        else:
            print(history_text(entries, calibrated(loaded)[1]))
        return

    def show(result: Result) -> None:
        text = f"FAILED, and not stored: {result.failure}" if result.failure else result.summary
        (warn if as_json else print)(f"{result.name:<14}{text}")

    path, kept = plot or _stamped("calibration.png"), history_path(loaded)
    results = rigs.calibrate(
        loaded, steps or (), seed=seed, counts=counts, plot=path, on_result=show
    )
    if as_json:
        rows = [asdict(replace(result, curve=None)) for result in results]
        print_json({"results": rows, "figure": path, "history": kept})
    else:
        print(f"\nIon time: {span(sum(result.ion_time_s for result in results))}")
        print(f"Figure: {path}\nHistory: {kept}")
    if failed := [result.name for result in results if result.failure]:
        raise RigError(f"failed: {', '.join(failed)}")


@app.command()
def calibrations(
    rig: RigName = "sim",
    take: Path | None = option("RUN", "Take the fit of a Rabi, Ramsey or frequency scan."),
    set_: tuple[str, str] | None = option(
        "NAME VALUE", 'By hand, such as pi-time "35.2 us".', "--set"
    ),
    undo: str | None = option("NAME", "Go back to the one before."),
    as_json: Json = False,
) -> None:
    """Show each calibration's value, error, age and drift, or change one. It measures nothing."""
    from rigctl.api import rigs
    from rigctl.report.calibration import STANDING_HEADER, standing_cells
    from rigctl.text import table

    if take:
        warn(f"Taken: {rigs.take_calibration(rig, take).summary}")
    if set_:
        rigs.set_calibration(rig, *set_)
    if undo:
        rigs.undo_calibration(rig, undo)
    if as_json:
        print_json([asdict(row) for row in rigs.calibrations(rig)])
    else:
        print(table(STANDING_HEADER, map(standing_cells, rigs.calibrations(rig))))


@app.command()
def off(rig: RigName, as_json: Json = False) -> None:
    """Switch the RF and the noise output off, and confirm it. A live run on the rig stops."""
    from rigctl.api import outputs
    from rigctl.model.rig import load_addresses
    from rigctl.model.roles import OUTPUTS, outputs_of
    from rigctl.text import printable

    try:
        loaded = load_addresses(rig)
    except InputError as error:
        raise InputError(f"{error}\nTHE OUTPUTS MAY STILL BE ON: use the front panels.") from error
    outcome = outputs.off(loaded)
    names = [OUTPUTS[role] for role in outputs_of(loaded)]
    if outcome.still_held:
        warn("warning: another rigctl holds this rig and does not answer. It will stop if it wakes")
    if loaded.in_process:
        warn(f"warning: {loaded.name} is a simulation. For instruments, give their file with --rig")
    if as_json:
        data = {"rig": loaded.name, "simulated": loaded.simulated}
        print_json(data | {"outputs": dict.fromkeys(names, "off")} | asdict(outcome))
        return
    for name in names:
        print(f"{printable(loaded.label)}: the {name} output is off, and has confirmed it.")
    if outcome.stopped_another:
        print("The rigctl that was driving the rig has stopped. Any run of its can be resumed.")


@app.command()
def emulate(
    write_rig: Path = option("FILE", "The rig file to write, once it listens.", default=...),
    rig: RigName = "sim",
    seed: SimSeed = 0,
    faults: float = option(
        "RATE", "Chance that a message meets a fault.", default=0.0, min=0, max=1
    ),
    keep_ports: bool = flag("--keep-ports", "Keep FILE and its ports, so that its runs resume."),
    last_user: bool = flag("--last-user", "Start from a random state that a user might leave."),
) -> None:
    """Serve a simulated rig's instruments over SCPI on loopback, until interrupted."""
    import time

    from rigctl.api import rigs
    from rigctl.interrupts import interruptible
    from rigctl.text import span

    serving = rigs.emulate(
        write_rig, rig=rig, seed=seed, faults=faults, keep_ports=keep_ports, last_user=last_user
    )
    with interruptible(), serving as (wired, bench):
        try:
            for role in ("source", "noise", "counter"):
                print(f"{role:<9}{getattr(wired, role).address}", flush=True)
            warn(f"Listening. In another terminal: rigctl run PLAN --rig {write_rig}")
            while True:
                time.sleep(1)
        except KeyboardInterrupt:
            clock = bench.clock
            warn(f"Played {span(clock.playing_s)} in {span(clock.elapsed_s)} of modelled rig time.")
            warn(
                f"The source's flash had {bench.source.flash_writes} non-volatile writes, and the "
                f"noise output's relay switched {bench.noise.relay_switches} times."
            )
            raise typer.Exit(130) from None

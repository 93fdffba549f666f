"""Looking after a rig."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from drivers.roles import Finding
from rigctl.api.arguments import Amount, PathLike, path_of
from rigctl.api.results import RunLike, file_of
from rigctl.api.turn import Turn
from rigctl.bringup import standing
from rigctl.bringup.calibrate import STEPS as STEPS
from rigctl.bringup.calibrate import steps_for as steps_for
from rigctl.bringup.calibrate import threshold_from_file
from rigctl.bringup.doctor import Examination as Examination
from rigctl.bringup.doctor import finding_text as finding_text
from rigctl.bringup.manual import Output as Output
from rigctl.bringup.manual import Photons as Photons
from rigctl.bringup.manual import Watch as Watch
from rigctl.bringup.manual import output_for as output_for
from rigctl.bringup.scans import Result as Result
from rigctl.bringup.standing import Standing as Standing
from rigctl.errors import InputError
from rigctl.kinds import Plan
from rigctl.model.calibrations import Calibration, history
from rigctl.model.rig import Rig, RigLike, load_rig
from rigctl.schema.parsing import from_document
from rigctl.store.files import refuse_overwriting, refuse_unwritable, replacing
from rigctl.units import plain

if TYPE_CHECKING:
    import xarray as xr

    from sim_backend import Bench


def doctor(
    rig: RigLike = "sim",
    *,
    outputs: bool = False,
    seed: int = 0,
    transcript: PathLike | None = None,
    on_finding: Callable[[Finding], object] | None = None,
) -> Examination:
    """Check a rig, and return `ok`, `findings`, `warnings` and the SCPI `transcript`.

    Only with `outputs` does it turn anything on, to check the cables through the ion.
    `transcript` names a file for all that, and `on_finding` gets each finding as it is made.
    """
    loaded = load_rig(rig)
    if path := path_of(transcript) if transcript else None:
        refuse_unwritable(path, "Give the transcript another place with --transcript")
        refuse_overwriting(path)
    examination = Turn().examine(loaded, outputs, _checked(seed), on_finding or (lambda _: None))
    if path:
        save_transcript(examination, path)
    return examination


def save_transcript(examination: Examination, path: Path) -> None:
    with replacing(path) as draft:
        draft.write_text(examination.report(), encoding="utf-8")


def _checked(seed: int) -> int:
    if seed < 0:
        raise InputError(f"seed = {seed}: must be 0 or more")
    return seed


def calibrate(
    rig: RigLike = "sim",
    steps: Sequence[str] = (),
    *,
    seed: int = 0,
    counts: PathLike | None = None,
    plot: PathLike | None = None,
    on_result: Callable[[Result], object] | None = None,
) -> list[Result]:
    """Run all calibrations, or those named. Each that succeeds is stored, and later runs use it.

    Each result has a `name`, `values` and `errors` by rig key, a `summary`, and any `failure`.
    `on_result` gets each as it is made, and `plot` names a file for their figure. With `counts`,
    nothing is measured: the threshold is set from recorded photon counts, or from a run's.
    """
    from rigctl.report.calibration import calibration_figure
    from rigctl.report.figures import refuse_unsavable, save, stamped

    loaded, show = load_rig(rig), on_result or (lambda _: None)
    names = [steps] if isinstance(steps, str) else list(steps)
    if plot:
        refuse_unsavable(path_of(plot))
    if not counts:
        results = Turn().calibrate(loaded, names, _checked(seed), show)
    elif names in ([], ["threshold"]):
        results = [threshold_from_file(loaded, path_of(counts), Plan)]
        show(results[0])
    else:
        raise InputError(
            "--counts sets only the threshold: rigctl calibrate threshold --counts FILE"
        )
    if plot:
        figure = calibration_figure(results, f"Calibration of {loaded.name}")
        save(stamped(figure, loaded.simulated and not counts), path_of(plot))
    return results


def calibration_history(rig: RigLike) -> list[Calibration]:
    """Return every past calibration, oldest first, with `name`, `time`, `values` and `errors`."""
    return history(load_rig(rig))


def calibrations(rig: RigLike) -> list[Standing]:
    """Return each calibration's `value`, `error`, `age_s`, and its `change` over `interval_s`."""
    return standing.standing(load_rig(rig))


def take_calibration(rig: RigLike, scan: RunLike) -> Result:
    """Take the fit of a Rabi, Ramsey or frequency scan. A failed fit raises `InputError`."""
    return standing.keep_fit(load_rig(rig), file_of(scan))


def set_calibration(rig: RigLike, name: str, value: Amount) -> None:
    """Set a calibration by hand, such as `"pi-time"` to `"35.2 us"`."""
    standing.set_by_hand(load_rig(rig), name, plain(value))


def undo_calibration(rig: RigLike, name: str) -> None:
    """Go back to the calibration before, or to the rig file's value."""
    standing.undo(load_rig(rig), name)


def count_photons(rig: RigLike, time: Amount, *, light: str = "detection") -> xr.Dataset:
    """Return the photons of shots `without_pulse` and `after_pi_pulse`, over this much time.

    With `light="cooling"`, the gate spans the cooling, and the microwaves play nothing.
    """
    import xarray as xr

    keys = plain({"time": time, "light": light})
    watch, blocks = from_document(Watch, keys, "count_photons", Path()), list[Photons]()
    Turn().watch_photons(load_rig(rig), watch, 0, blocks.append)
    shots = {"without_pulse": ("shot", np.concatenate([block.without_pulse for block in blocks]))}
    if watch.light == "detection":
        shots["after_pi_pulse"] = "shot", np.concatenate([block.after_pi_pulse for block in blocks])
    return xr.Dataset(shots, attrs={"threshold": blocks[0].threshold})


def play(rig: RigLike, time: Amount, *, pulse: Amount = None, amplitude: Amount = 1) -> None:
    """Play a tone, or a `pulse` of this length again and again, and switch off after `time`."""
    keys = {"time": time, "amplitude": amplitude} | ({} if pulse is None else {"pulse": pulse})
    loaded = load_rig(rig)
    Turn().play(loaded, output_for(plain(keys), loaded))


@contextmanager
def emulate(
    write_rig: PathLike,
    *,
    rig: RigLike = "sim",
    seed: int = 0,
    faults: float = 0.0,
    keep_ports: bool = False,
    last_user: bool = False,
) -> Iterator[tuple[Rig, Bench]]:
    """Serve a simulated rig over SCPI on loopback, within a `with` block, as `rigctl emulate` does.

    It writes the rig file `write_rig`, which other programs can use too, and yields the served
    rig with the `sim_backend.Bench` behind it.
    """
    from rigctl.station import emulation
    from sim_backend import Faults, leave_as_last_used

    if not 0 <= faults <= 1:
        raise InputError(f"faults {faults!r}: must be a chance from 0 to 1")
    loaded, path, seed = load_rig(rig), path_of(write_rig), _checked(seed)
    ports = emulation.ports_in(path, loaded) if keep_ports else {}
    with emulation.emulating(loaded, seed, Faults(seed, faults), ports) as (wired, bench):
        if last_user:
            commands = "  ".join(leave_as_last_used(bench, seed))
            logging.getLogger("rigctl").warning("Left as after: %s", commands)
        if not ports:
            emulation.write_rig(wired, loaded, path)
        yield wired, bench

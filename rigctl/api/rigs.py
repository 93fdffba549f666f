"""Looking after a rig from a script."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from rigctl.api.results import Amount, RunLike, file_of
from rigctl.bringup import manual, standing
from rigctl.bringup.calibrate import calibrate as run_steps
from rigctl.bringup.doctor import Examination, examine
from rigctl.bringup.scans import Result
from rigctl.model.rig import RigLike, load_addresses, load_rig
from rigctl.schema.parsing import from_document
from rigctl.station.connect import opener_for
from rigctl.station.switching_off import SwitchedOff, switch_off
from rigctl.units import plain

if TYPE_CHECKING:
    import xarray as xr


def doctor(rig: RigLike = "sim", *, outputs: bool = False, seed: int = 0) -> Examination:
    """Check a rig, and return `ok`, `findings`, `warnings` and the SCPI `transcript`.

    Only with `outputs` does it turn anything on, to check the cables through the ion.
    """
    loaded = load_rig(rig)
    return examine(loaded, opener_for(loaded, seed, scpi=True), outputs=outputs)


def off(rig: RigLike) -> SwitchedOff:
    """Switch both outputs off, and stop any run on the rig. Raise `RigError` if that fails."""
    loaded = load_addresses(rig)
    return switch_off(loaded, opener_for(loaded, 0))


def calibrate(rig: RigLike = "sim", steps: Sequence[str] = (), *, seed: int = 0) -> list[Result]:
    """Run all calibrations, or those named. Each that succeeds is stored, and later runs use it.

    Each result has a `name`, `values` and `errors` by rig key, a `summary`, and any `failure`.
    """
    loaded = load_rig(rig)
    return run_steps(loaded, opener_for(loaded, seed), [steps] if isinstance(steps, str) else steps)


def calibrations(rig: RigLike) -> list[standing.Standing]:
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

    watch = from_document(
        manual.Watch, plain({"time": time, "light": light}), "count_photons", Path()
    )
    loaded, blocks = load_rig(rig), list[manual.Photons]()
    manual.watch_photons(loaded, opener_for(loaded, 0), watch, blocks.append)
    names = (
        ("without_pulse", "after_pi_pulse") if watch.light == "detection" else ("without_pulse",)
    )
    shots = {
        name: ("shot", np.concatenate([getattr(own, name) for own in blocks])) for name in names
    }
    return xr.Dataset(shots, attrs={"threshold": blocks[0].threshold})


def play(rig: RigLike, time: Amount, *, pulse: Amount = None, amplitude: Amount = 1) -> None:
    """Play a tone, or a `pulse` of this length again and again, and switch off after `time`."""
    keys = {"time": time, "amplitude": amplitude} | ({} if pulse is None else {"pulse": pulse})
    loaded = load_rig(rig)
    manual.play_output(loaded, opener_for(loaded, 0), manual.output_for(plain(keys), loaded))

"""Calibrating again, between two blocks, what drifts within a night."""

from collections.abc import Callable, Sequence
from functools import partial

from rigctl.bringup import ramsey, rotations
from rigctl.bringup.calibrate import run_steps
from rigctl.bringup.scans import Result
from rigctl.compile.shots import MOST_WEAKNESS, drive_of
from rigctl.errors import RigError
from rigctl.model.calibrations import Calibration, with_values
from rigctl.model.experiment import Experiment
from rigctl.model.rig import Rig
from rigctl.station.station import Station
from rigctl.store.reader import RunFile
from sequences.declare import si

_STEPS: dict[str, Callable[[Station, Result], None]] = {
    "frequency": ramsey.frequency,
    "leakage": partial(rotations.leakage, last_shots=60),  # good to about -85 dBc, in half the time
    "pi-time": rotations.pi_time,
}


def can_play(experiment: Experiment, rig: Rig) -> bool:
    """Say whether this rig's drive is still strong enough for the run's stored pulses."""
    needed_s = min(drive.pi_time_s for drive in experiment.drives)
    return drive_of(rig, rig.source.clock).pi_time_s <= MOST_WEAKNESS * needed_s


def recalibrate(station: Station, experiment: Experiment, report: Callable[..., None]) -> None:
    """The station's rig takes the new values, and `report` logs them for a resumed run."""
    for result in run_steps(station, _STEPS):
        if result.failure:
            report("warning", f"{result.name} was not recalibrated: {result.failure}")
        elif can_play(experiment, station.rig):
            report("calibration", result.summary, values=result.values, errors=result.errors)
        else:  # it is not logged, so the run can resume once the rig is mended
            limit_s = min(drive.pi_time_s for drive in experiment.drives)
            raise RigError(
                f"the drive has drifted too far for this run's pulses, which need a pi time of "
                f"{si(limit_s, 's')} or less: {result.summary}. Check the amplifier, then resume"
            )


def take_up(station: Station, run: RunFile, calibrations: Sequence[Calibration]) -> None:
    """Go on with calibrations that were made while the run was interrupted, where that is sound."""
    report: Callable[..., object] = station.report
    for entry in calibrations:
        later = with_values(station.rig, entry.values)
        if later == station.rig or any(key.startswith("noise.") for key in entry.values):
            continue  # the injected noise was checked against the FM range that the run began with
        kept = f"the run keeps its own {entry.name} calibration"
        if run.kind.follows_drift and entry.name != "threshold":
            report("warning", f"{kept}, since its kind of run would take a change for a signal")
        elif not can_play(run.experiment, later):
            report("warning", f"{kept}, since by the new one the drive is too weak for its pulses")
        else:
            station.rig = later
            message = f"it goes on with the new {entry.name} calibration"
            report("calibration", message, values=entry.values, errors=entry.errors)

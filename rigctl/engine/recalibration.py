"""Calibrating again, between two blocks, what drifts within a night."""

from collections.abc import Callable

from rigctl.bringup.calibrate import run_steps
from rigctl.compile.shots import drive_of
from rigctl.errors import RigError
from rigctl.model.experiment import Experiment
from rigctl.station.station import Station
from sequences.declare import si


def recalibrate(station: Station, experiment: Experiment, report: Callable[..., None]) -> None:
    """The station's rig takes the new values, and `report` logs them for a resumed run."""
    for result in run_steps(station, ("frequency", "pi-time")):
        if result.failure:
            report("warning", f"{result.name} was not recalibrated: {result.failure}")
        else:
            report("calibration", result.summary, values=result.values, errors=result.errors)
    limit_s = min(drive.pi_time_s for drive in experiment.drives)
    if drive_of(station.rig, station.rig.source.clock).pi_time_s > limit_s:
        raise RigError(
            f"the pi time has drifted to {si(station.rig.qubit.pi_time, 's')}, past the "
            f"{si(limit_s, 's')} that this run's pulses allow. Check the amplifier"
        )

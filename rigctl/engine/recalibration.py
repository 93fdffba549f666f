"""Calibrating again, between two blocks, what drifts within a night."""

from collections.abc import Callable
from functools import partial

from rigctl.bringup import ramsey, rotations
from rigctl.bringup.calibrate import run_steps
from rigctl.bringup.scans import Result
from rigctl.compile.shots import drive_of
from rigctl.errors import RigError
from rigctl.model.experiment import Experiment
from rigctl.station.station import Station
from sequences.declare import si

_STEPS: dict[str, Callable[[Station, Result], None]] = {
    "frequency": ramsey.frequency,
    "leakage": partial(rotations.leakage, last_shots=60),  # good to about -85 dBc, in half the time
    "pi-time": rotations.pi_time,
}


def recalibrate(station: Station, experiment: Experiment, report: Callable[..., None]) -> None:
    """The station's rig takes the new values, and `report` logs them for a resumed run."""
    for result in run_steps(station, _STEPS):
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

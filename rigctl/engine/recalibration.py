"""Calibrating again, between two blocks, what drifts within a night."""

from collections.abc import Callable
from functools import partial

from rigctl.bringup import ramsey, rotations
from rigctl.bringup.calibrate import run_steps
from rigctl.bringup.scans import Result
from rigctl.compile.shots import drive_of
from rigctl.errors import RigError
from rigctl.model.experiment import Experiment
from rigctl.model.rig import Rig
from rigctl.station.station import Station
from sequences.declare import si

_STEPS: dict[str, Callable[[Station, Result], None]] = {
    "frequency": ramsey.frequency,
    "leakage": partial(rotations.leakage, last_shots=60),  # good to about -85 dBc, in half the time
    "pi-time": rotations.pi_time,
}


def can_play(experiment: Experiment, rig: Rig) -> bool:
    """Say whether this rig's drive is still strong enough for the run's stored pulses."""
    return drive_of(rig, rig.source.clock).pi_time_s <= min(d.pi_time_s for d in experiment.drives)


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

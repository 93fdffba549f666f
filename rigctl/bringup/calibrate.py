"""Running the calibrations, each on top of those before it."""

import time
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path

import numpy as np

from rigctl.bringup import linearity, ramsey, rotations
from rigctl.bringup.scans import FitFailed, Result
from rigctl.bringup.threshold import threshold, threshold_from
from rigctl.errors import InputError
from rigctl.model import calibrations
from rigctl.model.plan import Plan
from rigctl.model.rig import Rig
from rigctl.model.roles import roles_of
from rigctl.station.connect import Opener
from rigctl.station.requests import Requests
from rigctl.station.station import Station, open_station
from rigctl.store.files import refuse_unwritable
from rigctl.store.format import is_run
from rigctl.store.reader import RunFile
from rigctl.tables.photon_counts import MOST_PHOTONS, read_histograms, refuse_other_gate
from rigctl.text import suggestion
from sequences.declare import Floats

STEPS: dict[str, Callable[[Station, Result], None]] = {
    "threshold": threshold,
    "frequency": ramsey.frequency,
    "leakage": rotations.leakage,
    "distortion": linearity.distortion,
    "pi-time": rotations.pi_time,
    "compression": linearity.compression,
    "fm-offset": ramsey.fm_offset,
    "fm-gain": ramsey.fm_gain,
    "trigger-delay": rotations.trigger_delay,
}
_NEED_NOISE = ("fm-offset", "fm-gain", "trigger-delay")


def steps_for(rig: Rig) -> list[str]:
    return [name for name in STEPS if "noise" in roles_of(rig) or name not in _NEED_NOISE]


def calibrate(
    rig: Rig,
    opener: Opener,
    names: Collection[str] = (),
    *,
    requests: Requests | None = None,
    on_result: Callable[[Result], object] = lambda result: None,
) -> list[Result]:
    """Run all steps, or those named. Each that succeeds goes into the rig's history at once."""
    offered = steps_for(rig)
    for name in set(names) - set(offered):
        raise InputError(f"this rig has no calibration {name!r}. {suggestion(name, offered)}")
    way_out = "Set calibrations in the rig file to a file in a folder that you can write"
    refuse_unwritable(calibrations.history_path(rig), way_out)
    results = []
    with open_station(calibrations.calibrated(rig)[0], opener, requests) as station:
        station.prepare()
        for result in run_steps(station, {n: STEPS[n] for n in offered if n in (names or offered)}):
            keep(rig, result)
            results.append(result)
            on_result(result)
    return results


def keep(rig: Rig, result: Result) -> None:
    """Add a result to the rig's history, unless it failed."""
    if not result.failure:
        basis = calibrations.basis_of(rig, result.name, result.values)
        entry = (result.name, time.time(), result.values, result.errors, basis)
        calibrations.add_to_history(rig, calibrations.Calibration(*entry))


def threshold_from_file(rig: Rig, path: Path, plan_class: type[Plan]) -> Result:
    """Set the threshold from a table of photon counts, or from a run's references."""
    result = Result("threshold")
    try:
        if is_run(path):
            run = RunFile(path, plan_class)
            refuse_other_gate(str(path), run.experiment.rig.readout.gate, rig.readout.gate)
            found = _references_of(run)
        else:
            found = read_histograms(path, rig.readout.gate)
        threshold_from(found, result)
    except FitFailed as failure:
        raise InputError(f"{path}: {failure}") from failure
    keep(rig, result)
    return result


def _references_of(run: RunFile) -> list[Floats]:
    histograms = np.zeros((2, MOST_PHOTONS + 1))
    roles = np.array([setting.measurement.role for setting in run.settings])
    for block in run.shots():
        for histogram, role in zip(histograms, ("dark", "bright"), strict=True):
            np.add.at(histogram, block.photons[roles[block.settings] == role], 1)
    return [np.trim_zeros(histogram, "b") for histogram in histograms]


def run_steps(
    station: Station, steps: Mapping[str, Callable[[Station, Result], None]]
) -> Iterator[Result]:
    """The station's rig takes the values of each step that succeeds."""
    for name, step in steps.items():
        result, began_s = Result(name), station.played_s
        try:
            step(station, result)
            station.rig = calibrations.with_values(station.rig, result.values)
        except FitFailed as failure:
            result.failure = str(failure)
        result.ion_time_s = station.played_s - began_s
        yield result

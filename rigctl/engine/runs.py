"""Starting a run, and taking up one that was interrupted."""

import re
from collections.abc import Sequence
from contextlib import closing
from dataclasses import asdict, replace
from datetime import datetime
from itertools import chain, count
from pathlib import Path
from typing import Any

from rigctl.engine.acquisition import Acquisition, Listener
from rigctl.engine.ion_watch import ion_is_there
from rigctl.engine.recalibration import can_play, take_up
from rigctl.errors import InputError, RigError
from rigctl.locks import run_lock
from rigctl.model.calibrations import Calibration, calibrated, with_values
from rigctl.model.kind import kind_of
from rigctl.model.plan import Plan
from rigctl.model.rig import Rig
from rigctl.planning.check import (
    calibration_warnings,
    compile_plan,
    refuse_unsuited_analysis,
    table_warnings,
)
from rigctl.schema.keys import differences, to_document
from rigctl.schema.parsing import require_available
from rigctl.station.connect import Opener, opener_for
from rigctl.station.requests import Requests
from rigctl.station.station import Station, open_station
from rigctl.store.files import refuse_unwritable
from rigctl.store.reader import RunFile
from rigctl.store.writer import RunWriter, create_run, refuse_existing

SUFFIX = ".sqlite"
_MOST_PASSES = 1000
_SILENT = Listener()
# These may differ between the rig that began a run and the one that resumes it.
_FREE_KEYS = re.compile(
    r"name|calibrations.*|link\..*|simulation.*|readout\.ion_wait|.*\.(address|options.*)"
)


def fresh_path(plan: Plan, folder: Path = Path()) -> Path:
    """Return a name for a run, from the time and the title, that is not taken."""
    words = re.findall(r"[a-z0-9]+", plan.title.lower())[:5]
    stem = "-".join([f"{datetime.now():%Y%m%d-%H%M%S}", *words])[:80]
    stems = chain([stem], (f"{stem}-{n}" for n in count(2)))
    paths = (folder / f"{name}{SUFFIX}" for name in stems)
    return next(path for path in paths if not path.exists())


def start_run(
    plan: Plan,
    rig: Rig,
    path: Path,
    *,
    listener: Listener = _SILENT,
    requests: Requests | None = None,
    opener: Opener | None = None,
) -> None:
    """Run a plan into a new file. All that can be refused is refused before an output is on."""
    rig, calibrations = calibrated(rig)
    experiment = compile_plan(plan, rig)
    refuse_unsuited_analysis(experiment)
    warnings = [*calibration_warnings(experiment, calibrations), *table_warnings(experiment)]
    refuse_existing(path)
    refuse_unwritable(path)
    opener = opener or opener_for(rig, plan.seed)
    with run_lock(path), open_station(rig, opener, requests) as station:
        station.fm, station.report = experiment.uses_fm, listener.on_event
        station.prepare()
        if not (kind_of(plan).tunes or ion_is_there(station)):
            raise RigError(
                "the ion reads dark after a pi pulse: there is no ion, or the microwaves or its "
                "light do not arrive. Run rigctl doctor --outputs"
            )
        station.off()
        meta = {
            "state": "stopped",
            "instruments": _identities(station),
            "settings": {role: asdict(settings) for role, settings in station.settings().items()},
            "calibrations": [calibration.record() for calibration in calibrations],
            "history": rig.calibrations,
        }
        create_run(path, experiment, meta)
        with closing(RunWriter(path)) as writer:
            acquisition = Acquisition(RunFile(path, type(plan)), writer, station, listener)
            for warning in warnings:
                station.report("warning", warning)
            acquisition.take_all()


def resume_run(
    run: RunFile,
    rig: Rig | None = None,
    *,
    listener: Listener = _SILENT,
    requests: Requests | None = None,
    opener: Opener | None = None,
    calibrations: Sequence[Calibration] = (),
    more_passes: int = 0,
) -> None:
    """Take the blocks that a run lacks. `rig` may give new addresses.

    It keeps its own calibrations, but for any newer among `calibrations`. With `more_passes`, it
    then plays all that it has played so many times more.
    """
    path = run.path
    with run_lock(path):
        run.refresh()  # another process may have added to it before the lock was ours
        if run.state == "imported":
            raise InputError(f"{path}: was imported, and has nothing to resume")
        if more_passes and "combined_from" in run.meta:
            raise InputError(f"{path}: was combined from other runs. Extend one, and combine again")
        if run.state == "finished" and not more_passes:
            RunWriter(path).close()  # folds in a log that a kill left behind
            return
        refuse_unwritable(path)
        rig = _resuming_rig(run, rig)
        # Its waveforms are stored, but its noise must be made again.
        for part in (run.plan.inject, rig):
            require_available(part, run.plan.source)
        opener = opener or opener_for(rig, resume_seed(run))
        with open_station(rig, opener, requests) as station, closing(RunWriter(path)) as writer:
            station.fm, station.report = run.experiment.uses_fm, listener.on_event
            station.force_outputs_off()
            station.prepare()
            for role, now in _identities(station).items():
                then = run.meta["instruments"][role]
                if (now["model"], now["serial"]) != (then["model"], then["serial"]):
                    raise InputError(
                        f"{path}: was begun with the {role} {then['model']} {then['serial']}, "
                        f"and the rig now has {now['model']} {now['serial']}"
                    )
            writer.log("resumed", f"resumed after {len(run.blocks)} blocks")
            if more_passes:
                writer.update(passes=run.passes + more_passes, state="stopped")
                writer.log("extended", f"extended to {run.passes + more_passes} times its length")
                run.refresh()
            acquisition = Acquisition(run, writer, station, listener)
            take_up(station, run, calibrations)
            acquisition.take_all()


def newer_calibrations(run: RunFile, rig: Rig | None) -> list[Calibration]:
    """Return those that the run's own rig has had since it began."""
    stored_rig = run.experiment.rig
    if rig is None or rig.name != stored_rig.name:
        # Apply its history to the rig as the run began it.
        before = {key: entry.basis[key] for entry in run.calibrations for key in entry.values}
        rig = replace(with_values(stored_rig, before), calibrations=run.meta.get("history"))
    begun = datetime.fromisoformat(run.meta["created"]).timestamp()
    known = [entry.time for entry in run.calibrations]
    return [entry for entry in calibrated(rig)[1] if entry.time > begun and entry.time not in known]


def checked_passes(times: int) -> int:
    if not 1 <= times <= _MOST_PASSES or times != int(times):
        raise InputError(f"times = {times}: must be a whole number from 1 to {_MOST_PASSES}")
    return int(times)


def resume_seed(run: RunFile) -> int:
    """A simulated ion must not replay the luck of the blocks that are already stored."""
    return run.plan.seed + (len(run.blocks) << 64)


def _identities(station: Station) -> dict[str, dict[str, Any]]:
    return {role: asdict(identity) for role, identity in station.identities.items()}


def _resuming_rig(run: RunFile, given: Rig | None) -> Rig:
    rig = run.experiment.rig
    if given is not None:
        used = {key: value for entry in run.calibrations for key, value in entry.values.items()}
        given = with_values(given, used)
        for key, then, now in differences(to_document(rig), to_document(given)):
            if not _FREE_KEYS.fullmatch(key):
                raise InputError(
                    f"{run.path}: was begun with {key} = {then}, and the rig {given.name} has "
                    f"{now}. Put it back, or start a new run"
                )
        if given.in_process != rig.in_process:
            raise InputError(f"{run.path}: a run cannot move between a simulation and instruments")
        rig = given
    for entry in run.log:
        if entry.kind == "calibration":
            # A run of format 1 may have logged the very calibration that stopped it.
            later = with_values(rig, entry.data["values"])
            rig = later if can_play(run.experiment, later) else rig
    return rig

"""What the queue holds, and what a job has to work with when its turn comes."""

import json
import re
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from rigctl.engine.acquisition import Listener, Progress
from rigctl.engine.runs import fresh_path, newer_calibrations, resume_run, resume_seed, start_run
from rigctl.kinds import load_plan, read_run
from rigctl.model.experiment import Experiment
from rigctl.model.plan import seeded
from rigctl.model.rig import Rig
from rigctl.model.roles import outputs_of
from rigctl.planning.budget import budget
from rigctl.station.connect import Opener, bench_opener, opener_for
from rigctl.station.requests import Requests
from rigctl.station.simulation import build_bench
from rigctl.station.station import EventReporter, Station
from rigctl.store.listing import Lister, fresh_seed, plan_digest
from sim_backend import Bench

_PACE_BLOCKS = 200  # the time left goes by so many of the latest blocks


class JobContext(Requests):
    """This is one job's time on the rig.

    The engine's thread writes the attributes, all but `speed`.
    """

    def __init__(self, rig: Rig, speed: float | None, report: EventReporter) -> None:
        super().__init__()
        self.rig, self.speed, self._report = rig, speed, report
        self.listener = Listener(self._on_block, self._on_event, self._on_station)
        self.path: Path | None = None  # of its run
        self.bench: Bench | None = None
        self.station: Station | None = None
        self.progress: Progress | None = None
        self.seconds_left: float | None = None
        self.pace: float | None = None  # seconds here for each second of ion time
        self.waiting = False  # for the ion
        self.heard_at = time.monotonic()  # when the engine last came back from an instrument
        self._fault = ("", 0.0)  # its message, and how much had been played by then
        self.at_rest = threading.Event()  # paused or ended, after the engine has switched off
        self._history: deque[tuple[float, float]] = deque(maxlen=_PACE_BLOCKS)

    @property
    def confirms_off(self) -> bool:
        on = self.station.on if self.station else {}
        return all(on.get(role) is False for role in outputs_of(self.rig))

    @property
    def fault(self) -> str:
        """This is the last fault, until another block has been played."""
        message, played_s = self._fault
        return message if self.station and self.station.played_s == played_s else ""

    def opener(self, rig: Rig, seed: int, scpi: bool = False) -> Opener:
        if not rig.in_process:
            return opener_for(rig, seed)
        self.bench = build_bench(rig, seed)
        self.bench.speed = self.speed
        return bench_opener(self.bench, scpi=scpi)

    def sleep(self, seconds: float) -> None:
        # The bench is not thread-safe, so a new pace is handed to it here, in the engine's thread.
        if self.bench and self.bench.speed != self.speed:
            self.bench.speed = self.speed
            self._forget_pace()
        super().sleep(seconds)
        self.heard_at = time.monotonic()

    def _on_station(self, station: Station) -> None:
        self.station, station.report = station, self._on_event

    def _on_block(self, now: Progress) -> None:
        self._history.append(last := (time.monotonic(), now.ion_time_s))
        wall_s, ion_s = (b - a for a, b in zip(self._history[0], last, strict=True))
        if ion_s > 0:
            self.pace = wall_s / ion_s
            self.seconds_left = max(now.total_ion_time_s - now.ion_time_s, 0) * self.pace
        self.progress = now

    def _on_event(self, kind: str, message: str) -> None:
        if kind == "fault" and self.station:
            self._fault = message, self.station.played_s
            self._forget_pace()
        elif kind == "paused":
            self.at_rest.set()
        elif kind in ("running", "waiting"):
            self.at_rest.clear()
            self.waiting = kind == "waiting"
            self._forget_pace()
        self._report(kind, message)

    def _forget_pace(self) -> None:
        self._history.clear()
        self.seconds_left = None


@dataclass(frozen=True, eq=False)
class Job:
    title: str
    work: Callable[[JobContext], Any]  # called in the engine's thread
    ion_time_s: float | None = None
    rig_time_s: float | None = None
    saved: str = ""  # from which `restored` makes it again. Only runs have this
    holds_queue: bool = False  # afterwards, so that the operator can act on its result
    gives_way: bool = False  # it stores nothing, so it just ends when another job is asked for


@dataclass(frozen=True)
class Outcome:
    job: Job
    path: Path | None  # of its run, if it got as far as making one
    stopped: bool
    result: Any = None
    error: BaseException | None = None


def run_job(experiment: Experiment, folder: Path) -> Job:
    """Call it away from the window's thread, since it works out how long the run takes."""
    plan, cost = experiment.plan, budget(experiment)
    record = {"title": plan.title or "Untitled plan", "plan": plan.to_dict(), "text": plan.text}
    times = {"ion_time_s": cost.ion_time_s, "rig_time_s": cost.rig_time_s}
    return _job_of(record | times | {"folder": str(folder)})


def resume_job(
    path: Path, title: str, more_passes: int = 0, ion_time_s: float | None = None
) -> Job:
    verb, title = "Extend" if more_passes else "Resume", re.sub("^(Resume|Extend): ", "", title)
    record = {"title": f"{verb}: {title or path.stem}", "path": str(path), "passes": more_passes}
    return _job_of(record | {"ion_time_s": ion_time_s, "rig_time_s": ion_time_s})


def restored(saved: str) -> Job:
    return _job_of(json.loads(saved))


def _job_of(record: dict[str, Any]) -> Job:
    """The keys of a record are a stored format."""
    work = partial(_resume if "path" in record else _run, record)
    return Job(
        record["title"], work, record["ion_time_s"], record["rig_time_s"], json.dumps(record)
    )


def _run(record: dict[str, Any], turn: JobContext) -> None:
    """A repeat of a run in the folder takes a fresh seed, or it would hear the same noise."""
    folder, digest = Path(record["folder"]), plan_digest(record["plan"])
    plan = replace(load_plan(record["plan"]), text=record["text"])
    earlier = Lister().entries(folder) if folder.is_dir() else []
    plan = seeded(plan, fresh_seed(plan.seed, (r.seed for r in earlier if r.plan_digest == digest)))
    turn.path = fresh_path(plan, folder)
    opener = turn.opener(turn.rig, plan.seed)
    start_run(plan, turn.rig, turn.path, listener=turn.listener, requests=turn, opener=opener)


def _resume(record: dict[str, Any], turn: JobContext) -> None:
    """Resume on the window's rig, so that the lamps and Outputs off belong to what plays."""
    turn.path = Path(record["path"])
    run = read_run(turn.path)
    own = run.experiment.rig
    # A simulated run goes on with the ion that it began with.
    given = None if own.in_process and turn.rig.in_process else turn.rig
    resume_run(
        run,
        given,
        listener=turn.listener,
        requests=turn,
        opener=turn.opener(given or own, resume_seed(run)),
        calibrations=newer_calibrations(run, given),
        more_passes=record["passes"],
    )

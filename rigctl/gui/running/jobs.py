"""What the queue holds, and what a job has to work with when its turn comes."""

import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rigctl.engine.acquisition import Listener, Progress
from rigctl.engine.runs import fresh_path, resume_run, resume_seed, start_run
from rigctl.kinds import read_run
from rigctl.model.plan import Plan
from rigctl.model.rig import Rig
from rigctl.station.connect import Opener, bench_opener, opener_for
from rigctl.station.requests import Requests
from rigctl.station.simulation import build_bench
from rigctl.station.station import Report, Station, outputs_of
from sim_backend import Bench

_PACE_BLOCKS = 200  # the time left goes by so many of the latest blocks


class JobContext(Requests):
    """This is one job's time on the rig.

    The engine's thread writes the attributes, all but `speed`.
    """

    def __init__(self, rig: Rig, speed: float | None, report: Report) -> None:
        super().__init__()
        self.rig, self.speed, self._report = rig, speed, report
        self.listener = Listener(self._on_block, self._on_event, self._on_station)
        self.path: Path | None = None  # of its run
        self.bench: Bench | None = None
        self.station: Station | None = None
        self.progress: Progress | None = None
        self.seconds_left: float | None = None
        self.waiting = False  # for the ion
        self.at_rest = threading.Event()  # paused or ended, after the engine has switched off
        self._history: deque[tuple[float, float]] = deque(maxlen=_PACE_BLOCKS)

    @property
    def confirms_off(self) -> bool:
        on = self.station.on if self.station else {}
        return all(on.get(role) is False for role in outputs_of(self.rig))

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

    def _on_station(self, station: Station) -> None:
        self.station, station.report = station, self._on_event

    def _on_block(self, now: Progress) -> None:
        self._history.append(last := (time.monotonic(), now.ion_time_s))
        wall_s, ion_s = (b - a for a, b in zip(self._history[0], last, strict=True))
        if ion_s > 0:
            self.seconds_left = max(now.total_ion_time_s - now.ion_time_s, 0) * wall_s / ion_s
        self.progress = now

    def _on_event(self, kind: str, message: str) -> None:
        if kind == "paused":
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


@dataclass(frozen=True)
class Outcome:
    job: Job
    path: Path | None  # of its run, if it got as far as making one
    stopped: bool
    result: Any = None
    error: BaseException | None = None


def run_job(plan: Plan, folder: Path, ion_time_s: float) -> Job:
    def work(turn: JobContext) -> None:
        turn.path = fresh_path(plan, folder)
        opener = turn.opener(turn.rig, plan.seed)
        start_run(plan, turn.rig, turn.path, listener=turn.listener, requests=turn, opener=opener)

    return Job(plan.title or "Untitled plan", work, ion_time_s)


def resume_job(path: Path, title: str) -> Job:
    """Resume on the window's rig, so that the lamps and Outputs off belong to what plays."""

    def work(turn: JobContext) -> None:
        turn.path = path
        run = read_run(path)
        own = run.experiment.rig
        # A simulated run goes on with the ion that it began with.
        rig = own if own.in_process and turn.rig.in_process else turn.rig
        given, opener = None if rig is own else rig, turn.opener(rig, resume_seed(run))
        resume_run(run, given, listener=turn.listener, requests=turn, opener=opener)

    return Job(f"Resume: {title.removeprefix('Resume: ') or path.stem}", work)

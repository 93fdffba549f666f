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

from rigctl.api import outputs
from rigctl.api.planning import Playable
from rigctl.api.results import file_of
from rigctl.api.turn import Progress, Turn
from rigctl.kinds import load_plan
from rigctl.model.rig import Rig
from rigctl.model.roles import outputs_of
from sim_backend import Bench

_ENGINE_MOMENT_S = 0.4  # for the engine to switch off, before a second link does
_PACE_BLOCKS = 200  # the time left goes by so many of the latest blocks


class JobContext(Turn):
    """This is a turn on the window's rig, with all that the window shows of it.

    The engine's thread writes the attributes, all but `speed`.
    """

    def __init__(self, rig: Rig, speed: float | None, report: Callable[[str, str], object]) -> None:
        super().__init__(self._on_block, self._on_bench)
        self.rig, self.speed, self._report = rig, speed, report
        self.bench: Bench | None = None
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

    def sleep(self, seconds: float) -> None:
        # The bench is not thread-safe, so a new pace is handed to it here, in the engine's thread.
        if self.bench and self.bench.speed != self.speed:
            self.bench.speed = self.speed
            self._forget_pace()
        super().sleep(seconds)
        self.heard_at = time.monotonic()

    def on_station(self, station: Any) -> None:
        self.station, station.report = station, self.on_event

    def _on_bench(self, bench: Bench) -> None:
        self.bench, bench.speed = bench, self.speed

    def _on_block(self, now: Progress) -> None:
        self._history.append(last := (time.monotonic(), now.ion_time_s))
        wall_s, ion_s = (b - a for a, b in zip(self._history[0], last, strict=True))
        if ion_s > 0:
            self.pace = wall_s / ion_s
            self.seconds_left = max(now.total_ion_time_s - now.ion_time_s, 0) * self.pace
        self.progress = now

    def on_event(self, kind: str, message: str) -> None:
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


def force_off(rig: Rig, turn: JobContext | None, was_resting: bool) -> bool:
    """See the outputs off, after asking any job. Say whether another process holds the rig."""
    if turn and rig.in_process:  # there is no link to die, and only the engine may touch the bench
        turn.at_rest.wait()
        return False
    # During a pause, someone may have used the front panels, so the engine's word is not enough.
    if turn and not was_resting and turn.at_rest.wait(_ENGINE_MOMENT_S) and turn.confirms_off:
        return False
    outputs.force_off(rig)
    return not turn and outputs.is_held(rig)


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


def run_job(playable: Playable, folder: Path) -> Job:
    plan, cost = playable.plan, playable.cost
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
    times_s = record["ion_time_s"], record["rig_time_s"]
    return Job(record["title"], work, *times_s, json.dumps(record))


def _run(record: dict[str, Any], turn: JobContext) -> None:
    plan = replace(load_plan(record["plan"]), text=record["text"])
    turn.start_in(Path(record["folder"]), plan, turn.rig)


def _resume(record: dict[str, Any], turn: JobContext) -> None:
    """Resume on the window's rig, so that the lamps and Outputs off belong to what plays."""
    turn.path = Path(record["path"])
    run = file_of(turn.path)
    # A simulated run goes on with the ion that it began with.
    rig = None if run.experiment.rig.in_process and turn.rig.in_process else turn.rig
    turn.resume_run(run, rig, new_calibrations=True, more_passes=record["passes"])

"""The queue, and the one job that has the rig. Every method returns at once."""

import threading
import time
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, Literal

from PyQt6.QtCore import QObject

from rigctl.api import outputs
from rigctl.api.outputs import InstrumentStatus
from rigctl.errors import OutputsUnconfirmed, StopRun
from rigctl.gui.background import Worker, every, explain, once
from rigctl.gui.qt import Child, Signal
from rigctl.gui.running.jobs import Job, JobContext, Outcome, force_off, resume_job
from rigctl.model.rig import Rig
from rigctl.model.roles import OUTPUTS, RoleName, outputs_of, roles_of
from rigctl.text import span

State = Literal["idle", "running", "waiting", "pausing", "paused", "stopping"]
_TICK_MS = 100
_ALARM_MS = 2500
_SILENCE_S = 5.0
_NOT_YET = "THE OUTPUTS ARE NOT YET CONFIRMED OFF: the rig does not answer. Use the front panels."


class Runner(Child):
    changed = Signal()
    started = Signal(Job)
    began = Signal(Path)  # a run's file exists
    reported = Signal(str, object)  # an event's kind, and its message, which keeps its type
    ended = Signal(Outcome)

    def __init__(self, parent: QObject, rig: Rig) -> None:
        super().__init__(parent)
        self.rig = rig
        self.queue: list[Job] = []
        self.held = False  # nothing starts from the queue
        self.job: Job | None = None
        self.turn: JobContext | None = None
        self.speed: float | None = None
        self.alarm = ""  # why an output may be on when it should be off
        self.seen_at: datetime | None = None
        self.halts = 0  # how often Stop or Outputs off was pressed
        self._pace: float | None = None  # of the last run on this rig
        self._cutting_in: Job | None = None  # it starts when the job under way has stopped
        self._seen: dict[RoleName, InstrumentStatus] = {}
        self._announced = False
        self._forced_off = False  # since the engine last spoke, which may be stuck
        self._looking = threading.Lock()  # a job waits for a look, which holds the rig's locks
        self._engine, self._looks = Worker(self), Worker(self)
        self._switches: list[Worker] = []
        self._ticks = every(self, _TICK_MS, self._tick)
        self._patience = once(self, _ALARM_MS, lambda: self._set_alarm(self.alarm or _NOT_YET))

    @property
    def state(self) -> State:
        if not (turn := self.turn):
            return "idle"
        if turn.stopped:
            return "stopping"
        if turn.paused:
            return "paused" if turn.at_rest.is_set() else "pausing"
        return "waiting" if turn.waiting else "running"

    @property
    def switching_off(self) -> bool:
        return any(worker.busy for worker in self._switches)

    @property
    def occupied(self) -> bool:
        return bool(self.turn) or self.switching_off

    @property
    def resumable(self) -> bool:
        return self.turn.paused if self.turn else self.held and bool(self.queue)

    @property
    def trouble(self) -> str:
        """Say why a job that should be playing is not, if the rig is the cause."""
        if not (turn := self.turn) or self.state in ("paused", "waiting"):
            return ""
        silent_s = time.monotonic() - turn.heard_at
        if turn.fault:
            return "The rig has a fault: trying again"
        if silent_s > _SILENCE_S and not self.rig.in_process:
            return f"Nothing heard from the rig for {span(round(silent_s))}"
        return ""

    @property
    def seconds_left(self) -> float | None:
        """This is for the job under way and the queue. A simulation's is unknown at first."""
        turn = self.turn
        pace = (turn.pace if turn else None) or self._pace
        current_s = turn.seconds_left if turn else 0.0
        if current_s is None:
            unknown = pace is None and self.rig.simulated
            current_s = 0.0 if unknown else self._unplayed_s() * (pace or 1)
        if not self.rig.simulated:
            return current_s + sum(job.rig_time_s or 0 for job in self.queue)
        return pace and current_s + pace * sum(job.ion_time_s or 0 for job in self.queue)

    def _unplayed_s(self) -> float:
        if self.turn and (done := self.turn.progress):
            return max(done.total_ion_time_s - done.ion_time_s, 0)
        return (self.job and self.job.ion_time_s) or 0.0

    @property
    def left_on(self) -> list[str]:
        """These outputs were seen on, while no job of this window has the rig."""
        seen = {} if self.occupied else self._seen
        return [name for role, name in OUTPUTS.items() if role in seen and seen[role].on]

    def statuses(self) -> dict[RoleName, InstrumentStatus]:
        """Take the engine's word while it has the rig, and else the last that was seen."""
        seen = {role: self._seen.get(role, InstrumentStatus()) for role in roles_of(self.rig)}
        if self.turn and (station := self.turn.station):
            identities, on = station.identities.copy(), station.on.copy()
            if self._forced_off:
                on = dict.fromkeys(on, False)
            for role in seen.keys() & (identities.keys() | on.keys()):
                fault = self.turn.fault
                if fault and role != station.at_fault:
                    fault = "Not asked since the fault"
                identity = identities.get(role, seen[role].identity)
                seen[role] = InstrumentStatus(identity, on.get(role), fault)
        return seen

    def use(self, rig: Rig) -> None:
        """What was queued for another rig does not start by itself."""
        assert not self.occupied
        self.rig, self.held, self._seen, self.seen_at = rig, True, {}, None
        self.speed, self._pace = rig.simulation.speed if rig.simulation else None, None
        self.look()

    def look(self) -> None:
        def work(rig: Rig) -> dict[RoleName, InstrumentStatus]:
            with self._looking:
                return outputs.look(rig)

        def failed(error: BaseException) -> None:
            self._saw(dict.fromkeys(roles_of(self.rig), InstrumentStatus(fault=explain(error))))

        if not self.occupied:
            self._looks.forget()
            self._looks.call(partial(work, self.rig), self._saw, failed)
        self.changed.emit()

    def set_speed(self, speed: float | None) -> None:
        self.speed = speed
        if self.turn:
            self.turn.speed = speed

    def release_if_empty(self) -> None:
        """Call it at the click that asks for a job. An Outputs off after that holds the job."""
        if not self.queue and not self.occupied:
            self.held = False

    def submit(self, job: Job) -> None:
        self.queue.append(job)
        if self.turn and self.job and self.job.gives_way and not self.held:
            self.turn.stop()
        self._advance()

    def start(self, job: Job) -> None:
        """Start it now if the rig is free, even past a held queue, and else put it next."""
        self.release_if_empty()
        self.queue.insert(0, job)
        if not self.occupied:
            self._begin()
        self.changed.emit()

    def cut_in(self, job: Job) -> None:
        """Stop what is under way, and start this. A run that was stopped comes next."""
        if (turn := self.turn) and self.job and not turn.stopped:
            if self.job.saved:
                rest = turn.path and resume_job(turn.path, self.job.title, 0, self._unplayed_s())
                begun = turn.path and turn.path.exists()
                self.queue.insert(0, rest if rest and begun else self.job)
            turn.stop()
        self._cutting_in = job if self.turn else None
        self.start(job)

    def carry_on(self, job: Job) -> None:
        """Start a job that was cut short, and let the queue follow it."""
        self.held &= self.occupied
        self.start(job)

    def arrange(self, order: list[Job]) -> None:
        self.queue.sort(key=lambda job: order.index(job) if job in order else len(order))
        self.changed.emit()

    def withdraw(self, job: Job | None) -> None:
        self.queue = [other for other in self.queue if other is not job]
        self.changed.emit()

    def pause(self) -> None:
        self.held = True
        if self.turn:
            self.turn.pause()
        self.changed.emit()

    def resume(self) -> None:
        if not self.switching_off:
            self.held = self._forced_off = False
            if self.turn:
                self.turn.resume()
            self._advance()

    def stop(self) -> None:
        self._halt()
        if self.turn:
            self.turn.stop()
        self.changed.emit()

    def outputs_off(self) -> None:
        self._halt()
        was_resting = bool(self.turn and self.turn.at_rest.is_set())
        if self.turn:
            self.turn.outputs_off()
            if self.job and self.job.gives_way:
                self.turn.stop()
        self._looks.forget()
        # An earlier press may still be waiting on a dead link, and this one must not wait for it.
        if not (worker := next((w for w in self._switches if not w.busy), None)):
            self._switches.append(worker := Worker(self))
        work = partial(force_off, self.rig, self.turn, was_resting)
        worker.call(work, self._switched_off, self._not_switched_off)
        if not self._patience.isActive():
            self._patience.start()
        self.changed.emit()

    def silence_alarm(self) -> None:
        """The operator has seen to the outputs by hand."""
        self._set_alarm("")

    def close(self) -> None:
        """This is the last resort of a process that is ending. Unlike the rest, it waits."""
        self._ticks.stop()
        self._patience.stop()
        self.stop()
        for worker in (self._engine, self._looks, *self._switches):
            worker.close()
        station = self.turn.station if self.turn else None
        if station and any(on is not False for on in station.on.values()):
            self.alarm = self.alarm or _NOT_YET

    def _halt(self) -> None:
        self.held, self._cutting_in = True, None
        self.halts += 1

    def _tick(self) -> None:
        if self.turn:
            self._announce()
            self.changed.emit()

    def _announce(self) -> None:
        if not self._announced and self.turn and self.turn.path and self.turn.path.exists():
            self._announced = True
            self.began.emit(self.turn.path)

    def _advance(self) -> None:
        due = self.queue and (not self.held or self.queue[0] is self._cutting_in)
        if due and not self.occupied:
            self._begin()
        self.changed.emit()

    def _begin(self) -> None:
        self.job, self._announced, self._forced_off = self.queue.pop(0), False, False
        self.held |= self.job.holds_queue and bool(self.queue)
        self.turn, self._cutting_in = JobContext(self.rig, self.speed, self.reported.emit), None
        self.started.emit(self.job)
        work = partial(self._work, self.job.work, self.turn)
        self._engine.call(work, self._end, partial(self._end, None))

    def _work(self, work: Callable[[JobContext], Any], turn: JobContext) -> Any:
        try:
            with self._looking:
                return work(turn)
        finally:
            turn.at_rest.set()

    def _end(self, result: Any, error: BaseException | None = None) -> None:
        assert self.job and self.turn
        self._announce()
        path = self.turn.path if self._announced else None
        error = None if isinstance(error, StopRun) else error
        outcome = Outcome(self.job, path, self.turn.stopped, result, error)
        self._forced_off &= not isinstance(error, OutputsUnconfirmed)
        if self.turn.station:
            self._looks.forget()
            self._seen, self.seen_at = self.statuses(), datetime.now()
        if isinstance(error, OutputsUnconfirmed):
            self.alarm = str(error)
        elif self.turn.confirms_off:
            self.alarm = ""
        if error or self.turn.stop_reason:
            self.held, self._cutting_in = True, None
        self._pace = self.turn.pace or self._pace
        self.job = self.turn = None
        self.ended.emit(outcome)
        if error:
            self.look()
        self._advance()

    def _saw(self, seen: dict[RoleName, InstrumentStatus]) -> None:
        self._seen, self.seen_at = seen, datetime.now()
        self.changed.emit()

    def _mark_outputs(self, on: bool | None) -> None:
        for role in outputs_of(self.rig):
            self._seen[role] = replace(self._seen.get(role, InstrumentStatus()), on=on)

    def _switched_off(self, held_elsewhere: bool) -> None:
        self._patience.stop()
        self._forced_off = True
        self._mark_outputs(None if held_elsewhere else False)
        self._set_alarm("")
        self.reported.emit("off", "the outputs are off")
        if held_elsewhere:
            message = "another rigctl is driving this rig, and may switch them on again: stop it"
            self.reported.emit("warning", f"the outputs were switched off, but {message}")

    def _not_switched_off(self, error: BaseException) -> None:
        self._patience.stop()
        self._forced_off = False
        self._mark_outputs(None)
        self._set_alarm(explain(error))

    def _set_alarm(self, text: str) -> None:
        self.alarm = text
        self.changed.emit()

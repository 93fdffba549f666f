"""The loop: play a block, store it, announce it."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from rigctl.analysis.peaks import choose_centres
from rigctl.bringup.calibrate import recalibrate
from rigctl.compile.blocks import Block, Schedule, fine_schedule, main_schedule
from rigctl.compile.shots import drive_of
from rigctl.engine.ion_watch import IonWatch, ion_is_there, wait_for_ion
from rigctl.errors import RigError
from rigctl.station.interrupts import uninterrupted
from rigctl.station.requests import StopRun
from rigctl.station.station import Station
from rigctl.store.reader import RunFile
from rigctl.store.writer import RunWriter
from sequences.declare import si

LIVE_STATES = ("running", "paused", "waiting")


@dataclass(frozen=True)
class Progress:
    """How far a run is. The totals grow when refinement adds its stage."""

    blocks: int
    total_blocks: int
    ion_time_s: float
    total_ion_time_s: float


@dataclass(frozen=True)
class Listener:
    """Called in the engine's thread, after the run file has been written."""

    on_block: Callable[[Progress], object] = lambda progress: None
    on_event: Callable[[str, str], object] = lambda kind, message: None
    on_station: Callable[[Station], object] = lambda station: None


class Acquisition:
    """Takes the blocks that a run file still lacks."""

    def __init__(
        self, run: RunFile, writer: RunWriter, station: Station, listener: Listener
    ) -> None:
        self._run, self._writer, self._station, self._listener = run, writer, station, listener
        self._experiment = replace(run.experiment, rig=station.rig)
        self._done = {block.number: block.duration_s for block in run.blocks.values()}
        self._done_s = sum(self._done.values())
        self._watch = IonWatch(list(self._done)[-1:])
        self._is_bright = np.array([s.measurement.role == "bright" for s in run.settings])
        self._calibrated_at_s = station.played_s
        station.report = self._report

    def take_all(self) -> None:
        """Returns when the run has finished or was asked to stop, with the outputs off."""
        state, reason = "failed", ""
        try:
            self._writer.update(state="running")
            self._take(main_schedule)
            if self._experiment.plan.refine:
                centres, first = self._refined_centres(), main_schedule(self._experiment).blocks
                self._take(lambda experiment: fine_schedule(experiment, centres, first))
            state = "finished"
        except StopRun:
            state = "stopped"
        except KeyboardInterrupt:
            state, reason = "stopped", "interrupted"
            raise
        except Exception as error:
            reason = str(error)
            raise
        finally:
            with uninterrupted():
                self._end(state, reason)

    def _end(self, state: str, reason: str) -> None:
        try:
            self._station.off()
        except RigError as error:
            reason = f"{reason}\n{error}".strip()
            raise
        finally:
            with suppress(RigError):  # a full disk must not hide why the run ended
                self._writer.log(state, reason or state)
                self._writer.update(state=state)

    def _take(self, schedule_of: Callable[..., Schedule]) -> None:
        """Starts over, skipping what is stored, after a lost ion or a calibration."""
        while True:
            schedule = schedule_of(self._experiment)
            left_s = schedule.duration_s - sum(
                seconds for number, seconds in self._done.items() if number >= schedule.first_block
            )
            total = Progress(0, schedule.first_block + schedule.blocks, 0, self._done_s + left_s)
            self._writer.update(total_blocks=total.total_blocks, total_s=total.total_ion_time_s)
            # The last shots of a run, or of an interrupted one, come after its last reference.
            if self._ion_confirmed() and self._take_from(schedule.remaining(self._done), total):
                return

    def _take_from(self, blocks: Iterator[Block], total: Progress) -> bool:
        """Says whether it reached the end."""
        ahead = [next(blocks, None)]

        def look_ahead() -> None:
            if not ahead:
                ahead.append(next(blocks, None))

        while block := ahead.pop():
            threshold = self._station.rig.readout.threshold
            photons = self._station.play(block.playlist, block.order, block.record, look_ahead)
            lost = self._watch.lost_in(
                block.number, photons[self._is_bright[block.settings]] >= threshold
            )
            doubted = self._watch.in_doubt if lost else []
            self._writer.add_block(block, photons, threshold, set_aside=doubted)
            self._done[block.number] = block.duration_s
            self._done_s += block.duration_s
            if lost:
                self._recover_ion()
                return False
            self._listener.on_block(replace(total, blocks=len(self._done), ion_time_s=self._done_s))
            every_s = self._experiment.plan.measure.recalibrate_every
            if every_s and ahead[0] and self._station.played_s - self._calibrated_at_s >= every_s:
                self._recalibrate()
                return False
        return self._ion_confirmed()

    def _ion_confirmed(self) -> bool:
        if not self._watch.in_doubt or ion_is_there(self._station):
            self._watch = IonWatch([])
            return True
        self._writer.set_aside(self._watch.in_doubt)
        self._recover_ion()
        return False

    def _recover_ion(self) -> None:
        doubted, self._watch = self._watch.in_doubt, IonWatch([])
        self._done_s -= sum(self._done.pop(number) for number in doubted)
        self._report("ion-lost", f"the ion was lost: {len(doubted)} block(s) set aside to retake")
        wait_for_ion(self._station)

    def _refined_centres(self) -> list[float]:
        if "refinement" not in self._run.meta:
            self._run.refresh()
            choice = choose_centres(self._run.experiment, self._run.tally)
            self._run.meta["refinement"] = choice.record()
            self._writer.update(refinement=choice.record())
            self._report("refinement", choice.reason)
        return self._run.meta["refinement"]["centres_hz"]

    def _recalibrate(self) -> None:
        if not self._ion_confirmed():
            return
        for result in recalibrate(self._station):
            if result.failure:
                self._report("warning", f"{result.name} was not recalibrated: {result.failure}")
                continue
            self._writer.log(
                "calibration", result.summary, values=result.values, errors=result.errors
            )
            self._listener.on_event("calibration", result.summary)
        rig = self._station.rig
        if drive_of(rig, 1.0).pi_time_s > (
            limit_s := min(d.pi_time_s for d in self._experiment.drives)
        ):
            raise RigError(
                f"the pi time has drifted to {si(rig.qubit.pi_time, 's')}, past the "
                f"{si(limit_s, 's')} that this run's pulses allow. Check the amplifier"
            )
        self._experiment = replace(self._experiment, rig=rig)
        self._calibrated_at_s = self._station.played_s

    def _report(self, kind: str, message: str) -> None:
        self._writer.log(kind, message)
        if kind in LIVE_STATES:
            self._writer.update(state=kind)
        self._listener.on_event(kind, message)

"""The loop: play a block, store it, announce it."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from rigctl.compile.blocks import Block, Schedule, schedule_of
from rigctl.compile.interleaving import LONGEST_BLOCK_S
from rigctl.engine.ion_watch import IonWatch, ion_is_there, wait_for_ion
from rigctl.engine.recalibration import recalibrate
from rigctl.errors import RigError, StopRun
from rigctl.interrupts import uninterrupted
from rigctl.model.kind import Round
from rigctl.station.station import Station
from rigctl.store.reader import LIVE_STATES, RunFile
from rigctl.store.records import decision_key
from rigctl.store.writer import RunWriter


@dataclass(frozen=True)
class Progress:
    """This says how far a run is. The totals grow with each round that the run adds."""

    blocks: int
    total_blocks: int
    ion_time_s: float
    total_ion_time_s: float


@dataclass(frozen=True)
class Listener:
    """These are called in the engine's thread, after the run file has been written."""

    on_block: Callable[[Progress], object] = lambda progress: None
    on_event: Callable[[str, str], object] = lambda kind, message: None


class _Prefetch:
    """It lets the next block be compiled while the instruments play this one."""

    def __init__(self, blocks: Iterator[Block]) -> None:
        self._blocks = blocks
        self._next: Block | None = None

    def peek(self) -> Block | None:
        self._next = self._next or next(self._blocks, None)
        return self._next

    def pop(self) -> Block | None:
        block, self._next = self.peek(), None
        return block


class Acquisition:
    """It takes the blocks that a run file still lacks."""

    def __init__(
        self, run: RunFile, writer: RunWriter, station: Station, listener: Listener
    ) -> None:
        self._run, self._writer, self._station, self._listener = run, writer, station, listener
        self._done = {block.number: block.duration_s for block in run.blocks.values()}
        self._done_s = sum(self._done.values())
        self._watch = IonWatch(list(self._done)[-1:])
        # The rig may have drifted, or been mended, since a resumed run was last calibrated.
        self._calibrated_at_s = -np.inf if self._done else station.played_s
        station.report = self._report

    def take_all(self) -> None:
        """Return when the run has finished or was asked to stop, with the outputs off."""
        state, reason = "failed", ""
        try:
            self._writer.update(state="running")
            self._take_passes()
            state = "finished"
        except StopRun as stop:
            state, reason = "stopped", str(stop)
        except KeyboardInterrupt:
            state, reason = "stopped", "interrupted"
            raise
        except Exception as error:
            reason = str(error)
            raise
        finally:
            with uninterrupted():
                self._end(state, reason)

    def _take_passes(self) -> None:
        """An extended run plays all its rounds again, as further realizations."""
        run, played, first_block = self._run, [], 0
        for round_ in run.kind.rounds(run.experiment, run):
            played.append(round_)
            first_block += self._take(round_, first_block)
            run.refresh()
        if run.passes == 1:
            return
        pass_s = sum(s for number, s in self._done.items() if number < first_block)
        total = Progress(0, run.passes * first_block, 0, run.passes * pass_s)
        whole = range(run.plan.measure.realizations)
        span = max((round_.realizations or whole).stop for round_ in played if round_.settings)
        for again in range(1, run.passes):
            for round_ in played:
                first_block += self._take(round_, first_block, again * span, total)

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

    def _take(
        self, round_: Round, first_block: int, shift: int = 0, known: Progress | None = None
    ) -> int:
        """Play until every block of a round is stored. Return how many it has.

        Its realizations are numbered higher by `shift`. The run's totals may be `known`.
        """
        if new := {n: made for n, made in round_.decisions.items() if n not in self._run.decisions}:
            stored = {decision_key(name): made for name, made in new.items()}
            self._writer.grow(round_.grown or self._run.experiment, **stored)
            for name, made in new.items():
                self._report(name, made.get("reason", "decided"))
            self._run.refresh()
        rig = None
        while True:
            if rig is not self._station.rig:  # a calibration changes the codes of every later block
                experiment = replace(self._run.experiment, rig=(rig := self._station.rig))
                is_old, played = self._run.format == 1, round_.realizations
                schedule = schedule_of(experiment, round_.settings, first_block, is_old, played)
                total = known or self._totals(schedule, round_.later_s)
                self._writer.update(total_blocks=total.total_blocks, total_s=total.total_ion_time_s)
                unshifted = schedule.realizations
                schedule = replace(
                    schedule, realizations=range(unshifted.start + shift, unshifted.stop + shift)
                )
            self._confirm_ion()
            blocks = _Prefetch(schedule.remaining(self._done))
            if not blocks.peek():
                return schedule.blocks
            self._play(blocks, total)

    def _totals(self, schedule: Schedule, later_s: float) -> Progress:
        """A round that ends early counts as if it went on, since later ones may take the rest."""
        last = max(schedule.realizations.stop, self._run.plan.measure.realizations)
        schedule = replace(schedule, realizations=range(schedule.realizations.start, last))
        earlier_s = sum(s for number, s in self._done.items() if number < schedule.first_block)
        blocks = schedule.first_block + schedule.blocks + ceil(later_s / LONGEST_BLOCK_S)
        return Progress(0, blocks, 0, earlier_s + schedule.duration_s + later_s)

    def _play(self, blocks: _Prefetch, total: Progress) -> None:
        """Return at the end, or early once a lost ion or a calibration has outdated `blocks`."""
        is_bright = np.array([s.measurement.role == "bright" for s in self._run.settings])
        while block := blocks.pop():
            if self._calibration_is_due():
                self._confirm_ion()
                recalibrate(self._station, self._run.experiment, self._report)
                self._calibrated_at_s = self._station.played_s
                return
            threshold = self._station.rig.readout.threshold
            self._station.carrier_offset_hz = block.carrier_offset_hz
            photons = self._station.play(block.playlist, block.order, block.record, blocks.peek)
            references = photons[is_bright[block.settings]]
            lost = self._watch.lost_in(block.number, references >= threshold)
            set_aside = self._watch.unconfirmed if lost else ()
            self._writer.add_block(block, photons, threshold, set_aside)
            self._done[block.number] = block.duration_s
            self._done_s += block.duration_s
            if lost:
                self._recover_ion()
                return
            self._listener.on_block(replace(total, blocks=len(self._done), ion_time_s=self._done_s))

    def _calibration_is_due(self) -> bool:
        every_s = self._run.plan.measure.recalibrate_every
        return every_s is not None and self._station.played_s - self._calibrated_at_s >= every_s

    def _confirm_ion(self) -> None:
        """The last shots before any break come after the last reference, so look for the ion."""
        if self._watch.unconfirmed and not (self._run.kind.tunes or ion_is_there(self._station)):
            self._writer.set_aside(self._watch.unconfirmed)
            self._recover_ion()
        self._watch = IonWatch([])

    def _recover_ion(self) -> None:
        set_aside, self._watch = self._watch.unconfirmed, IonWatch([])
        self._done_s -= sum(self._done.pop(number) for number in set_aside)
        self._report("ion-lost", f"the ion was lost: {len(set_aside)} block(s) set aside to retake")
        wait_for_ion(self._station)

    def _report(self, kind: str, message: str, **data: object) -> None:
        self._writer.log(kind, message, **data)
        if kind in LIVE_STATES:
            self._writer.update(state=kind)
        self._listener.on_event(kind, message)

"""Reading a run: finished, interrupted, imported, or still being written."""

import json
import logging
import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rigctl.compile.blocks import whole_batch
from rigctl.locks import is_being_written
from rigctl.model.burst_evidence import log_ratios
from rigctl.model.calibrations import Calibration
from rigctl.model.experiment import Experiment
from rigctl.model.kind import Decisions, Kind, TimedBlock, kind_of
from rigctl.model.plan import Plan
from rigctl.model.rig import Rig
from rigctl.model.tally import Tally
from rigctl.schema.parsing import from_document
from rigctl.store.format import PHOTONS, SETTING, checksum, log_bytes, reading
from rigctl.store.records import decision_key, drive_from, measurement_from
from sequences.declare import Floats

HISTOGRAM_BINS = 256
LIVE_STATES = ("running", "paused", "waiting")
_LONGEST_UPLOAD_S = 60.0  # a longer gap between two blocks was a pause, or a fault
_COLUMNS = "id, number, realization, time, duration_s, threshold, settings, counts"


@dataclass(frozen=True, eq=False)
class StoredBlock:
    id: int
    number: int
    realization: int
    time: float  # Unix time at which it was stored
    duration_s: float
    threshold: int
    settings: NDArray[np.uint16]  # for each shot
    photons: NDArray[np.uint16]

    @property
    def header(self) -> tuple[int, int, float, float, int]:
        return self.number, self.realization, self.time, self.duration_s, self.threshold

    @classmethod
    def of(cls, row: tuple[Any, ...]) -> "StoredBlock":
        settings, photons = np.frombuffer(row[6], SETTING), np.frombuffer(row[7], PHOTONS)
        if len(settings) != len(photons):
            raise ValueError(f"block {row[1]} has {len(photons)} counts for {len(settings)} shots")
        if row[8] not in (None, checksum(row[6], row[7])):
            raise ValueError(f"block {row[1]} does not match its checksum, as if cut short")
        return cls(row[0], row[1], row[2], row[3], row[4], row[5], settings, photons)


@dataclass(frozen=True)
class BlockSummary:
    """This is what stays in memory of a block."""

    number: int
    realization: int
    time: float
    duration_s: float
    threshold: int
    references: dict[str, tuple[int, int]]  # shots and flips along z: bright, dark and zero


@dataclass(frozen=True)
class LogEntry:
    time: float
    kind: str
    message: str
    data: dict[str, Any]


def read_meta(path: Path) -> dict[str, Any]:
    """Return a run's header alone, which is quick."""
    with reading(path) as db:
        return {key: json.loads(text) for key, text in db.execute("SELECT key, json FROM meta")}


def true_state(path: Path, written: str) -> str:
    """A run that was killed still says that it is running, but nobody holds its lock."""
    if written not in LIVE_STATES or is_being_written(path):
        return written
    state = read_meta(path)["state"]  # it may have ended just now
    return "interrupted" if state in LIVE_STATES else state


class RunFile:
    """This is a run as of the last `refresh`.

    It holds no connection, so any one thread may use it.
    """

    def __init__(self, path: Path, plan_class: type[Plan]) -> None:
        self.path = path
        self.meta = read_meta(path)
        self.log: list[LogEntry] = []
        self._last_block = 0
        self.state: str = self.meta["state"]
        self.experiment = self._without_measurements(plan_class)
        with reading(path) as db:
            self.format: int = db.execute("PRAGMA user_version").fetchone()[0]
            crc32 = "crc32" if self.format > 1 else "NULL"
            self._select = f"SELECT {_COLUMNS}, {crc32} FROM blocks"
        self._count_afresh()
        self.refresh()
        self.warnings: list[str] = []
        if self.state == "interrupted" and not log_bytes(path):
            self.warnings.append(
                f"{path.name} was not closed, and its log {path.name}-wal is missing, so its last "
                "blocks may be too. Copy the two files together, or the run once it has ended."
            )
            logging.getLogger("rigctl").warning("warning: %s", self.warnings[-1])

    @property
    def plan(self) -> Plan:
        return self.experiment.plan

    @property
    def kind(self) -> Kind[Any]:
        return kind_of(self.plan)

    @property
    def decisions(self) -> Decisions:
        names = {key: key.removeprefix("decision:") for key in self.meta}
        return {name: self.meta[key] for key, name in names.items() if key == decision_key(name)}

    @property
    def calibrations(self) -> list[Calibration]:
        return [Calibration(**entry) for entry in self.meta["calibrations"]]

    @property
    def passes(self) -> int:
        """A run that was extended plays its plan this many times."""
        return self.meta.get("passes", 1)

    @property
    def progress(self) -> float:
        if self.state in ("finished", "imported"):
            return 1.0
        return min(len(self.blocks) / self.meta.get("total_blocks", np.inf), 0.999)

    @property
    def rig_time_s(self) -> float:
        gaps_s = self._gaps_s()
        return self.ion_time_s + float(gaps_s[gaps_s < _LONGEST_UPLOAD_S].sum())

    @property
    def simulated(self) -> bool:
        return self.state != "imported" and self.experiment.rig.simulated

    def refresh(self) -> None:
        """Take in what has been written since."""
        with reading(self.path) as db:
            changing = "SELECT key, json FROM meta WHERE key NOT IN ('plan', 'plan_text', 'rig')"
            self.meta |= {key: json.loads(text) for key, text in db.execute(changing)}
            self._read_measurements(db)
            for (number,) in db.execute("SELECT id FROM blocks WHERE set_aside = 1").fetchall():
                if number in self.blocks:
                    row = db.execute(f"{self._select} WHERE id = ?", (number,)).fetchone()
                    self._count(StoredBlock.of(row), -1)
            new = f"{self._select} WHERE id > ? AND +set_aside = 0 ORDER BY id"
            for row in db.execute(new, (self._last_block,)):
                self._count(StoredBlock.of(row), +1)
                self._last_block = row[0]
            entries = "SELECT time, kind, message, json FROM log WHERE id > ? ORDER BY id"
            for time, kind, message, data in db.execute(entries, (len(self.log),)).fetchall():
                self.log.append(LogEntry(time, kind, message, json.loads(data)))
        # If it ended after this reading, the next one brings its last blocks and its state.
        abandoned = true_state(self.path, self.meta["state"]) == "interrupted"
        self.state = "interrupted" if abandoned else self.meta["state"]

    def shots(self) -> Iterator[StoredBlock]:
        """Yield every block that counts, in the order in which they were taken."""
        with reading(self.path) as db:
            for row in db.execute(f"{self._select} ORDER BY id"):
                if row[0] in self.blocks:
                    yield StoredBlock.of(row)

    def timed_blocks(self, stage: int) -> Iterator[TimedBlock]:
        """The sequence's own clock gives the times within a block, and the host's the rest."""
        batch, durations_s = whole_batch(self.experiment, stage), np.zeros(len(self.settings))
        durations_s[batch.numbers] = batch.playlist.durations_s
        ends_s = np.cumsum([block.duration_s for block in self.blocks.values()] + self._gaps_s())
        for block, end_s in zip(self.shots(), ends_s, strict=True):
            if (shots_s := durations_s[block.settings]).all():
                start_s, flipped = end_s - block.duration_s, block.photons >= block.threshold
                times_s = np.cumsum(shots_s) - shots_s
                yield TimedBlock(start_s, block.duration_s, times_s, block.settings, flipped)

    def _gaps_s(self) -> Floats:
        """Return the time for which the rig played nothing before each block."""
        times_s = np.array([block.time for block in self.blocks.values()])
        durations_s = np.array([block.duration_s for block in self.blocks.values()])
        return (np.diff(times_s, prepend=times_s[:1]) - durations_s).clip(0)

    def _without_measurements(self, plan_class: type[Plan]) -> Experiment:
        source = f"{self.path} (its plan and rig)"
        with reading(self.path):  # which reports a missing key as damage
            plan = from_document(plan_class, self.meta["plan"], source, Path(), stored=True)
            plan = replace(plan, source=source, text=self.meta["plan_text"])
            rig = from_document(Rig, self.meta["rig"], source, Path(), stored=True)
        return Experiment(plan, rig, (), (), kind_of(plan).tone_rms_hz)

    def _read_measurements(self, db: sqlite3.Connection) -> None:
        """A run that designs itself gains some as it goes."""
        known = self.experiment.measurements
        query = "SELECT json, durations_s, rabi_rad_s FROM probes ORDER BY id LIMIT -1 OFFSET ?"
        if new := tuple(measurement_from(*row) for row in db.execute(query, (len(known),))):
            drives = tuple(map(drive_from, self.meta["drives"]))
            self.experiment = replace(self.experiment, measurements=known + new, drives=drives)
            self._count_afresh()
            self._read_imported(db)

    def _count_afresh(self) -> None:
        self.settings = settings = self.experiment.settings
        self.blocks: dict[int, BlockSummary] = {}  # by id, without those set aside
        self.histogram = np.zeros(HISTOGRAM_BINS, dtype=int)  # the last bin takes all above
        self.tally = Tally(len(settings))
        self.ion_time_s = 0.0
        self._last_block = 0
        self._centres_hz = np.array([setting.watched_centre_hz for setting in settings])
        self._exposures_s = np.array([setting.lock_exposure_s for setting in settings])
        self._references = {
            role: np.array([s.measurement.role == role and s.axis == "z" for s in settings])
            for role in ("bright", "dark", "zero")
        }

    def _count(self, block: StoredBlock, sign: int) -> None:
        size = len(self.settings)
        shots = np.bincount(block.settings, minlength=size)
        flipped = block.photons >= block.threshold
        flips = np.bincount(block.settings[flipped], minlength=size)
        self.tally.add(block.realization, sign * shots, sign * flips)
        self.tally.add_pairs(block.settings, flipped, self._centres_hz, sign)
        self.tally.burst_evidence += sign * log_ratios(block.settings, flipped, self._exposures_s)
        bins = np.minimum(block.photons, HISTOGRAM_BINS - 1)
        self.histogram += sign * np.bincount(bins, minlength=HISTOGRAM_BINS)
        self.ion_time_s += sign * block.duration_s
        if sign < 0:
            del self.blocks[block.id]
            return
        references = {r: (int(shots @ m), int(flips @ m)) for r, m in self._references.items()}
        self.blocks[block.id] = BlockSummary(*block.header, references)

    def _read_imported(self, db: sqlite3.Connection) -> None:
        query = "SELECT setting, realization, shots, survived FROM imported ORDER BY realization"
        rows = np.array(db.execute(query).fetchall(), np.intp).reshape(-1, 4)
        for part in np.split(rows, np.flatnonzero(np.diff(rows[:, 1])) + 1) if len(rows) else ():
            setting, realization, shots, survived = part.T
            totals = np.zeros((2, len(self.settings)), np.intp)
            np.add.at(totals.T, setting, np.column_stack([shots, shots - survived]))
            self.tally.add(int(realization[0]), *totals)

"""Writing a run. Each call is one transaction, on disk before a rig plays the next block."""

import json
import os
import sqlite3
import time
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager, nullcontext, suppress
from dataclasses import replace
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock
from numpy.typing import NDArray

from rigctl.compile.blocks import Block
from rigctl.errors import InputError, RigError
from rigctl.model.experiment import Experiment
from rigctl.schema.keys import to_document
from rigctl.store.format import (
    APPLICATION_ID,
    PHOTONS,
    SCHEMA,
    SETTING,
    VERSION,
    checksum,
    log_bytes,
    reading,
)
from rigctl.store.reader import LogEntry, StoredBlock, read_meta
from rigctl.store.records import drive_record, measurement_row
from rigctl.text_files import home

_CHECKPOINT_S = 20.0  # of ion time: about the most that a copy without the log lacks
_HURRIED = 1e-3  # of a block's own length, since the block before it
_HURRIED_CHECKPOINT_S = 0.5
_ADD_PROBE = "INSERT INTO probes VALUES (NULL, ?, ?, ?)"
_COPY_BLOCK = "INSERT INTO blocks VALUES (NULL, ?, ?, ?, ?, ?, 0, ?, ?, ?)"
_ADD_LOG = "INSERT INTO log VALUES (NULL, ?, ?, ?, ?)"
_MOST_NOTE_CHARACTERS = 100_000
_SET_ASIDE = "UPDATE blocks SET set_aside = 1 WHERE number = ? AND set_aside = 0"


def refuse_existing(path: Path) -> None:
    # A log left without its run would be replayed into the new file.
    for taken in (path, Path(f"{path}-wal")):
        if os.path.lexists(taken):
            raise InputError(
                f"{taken}: exists, and a run is never overwritten. Choose another name"
            )


def create_run(
    path: Path,
    experiment: Experiment,
    meta: Mapping[str, Any],
    imported: Iterable[tuple[int, ...]] = (),
    blocks: Iterable[StoredBlock] = (),
    log: Iterable[LogEntry] = (),
) -> None:
    """Make a run file. It appears whole or not at all."""
    plan = experiment.plan
    meta = {
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "software": version("rigctl"),
        "seed": plan.seed,
        "plan": to_document(plan),
        "plan_text": plan.text,
        "rig": to_document(replace(experiment.rig, calibrations=None)),
        "drives": [drive_record(drive) for drive in experiment.drives],
        **meta,
    }
    refuse_existing(path)
    meta["number"] = _next_number()
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with closing(sqlite3.connect(draft)) as db, db:
            db.execute(f"PRAGMA application_id = {APPLICATION_ID}")
            db.execute(f"PRAGMA user_version = {VERSION}")
            db.execute("BEGIN")
            for statement in SCHEMA:
                db.execute(statement)
            _put_meta(db, meta)
            db.executemany(_ADD_PROBE, map(measurement_row, experiment.measurements))
            db.executemany("INSERT INTO imported VALUES (?, ?, ?, ?)", imported)
            db.executemany(_COPY_BLOCK, map(_block_row, blocks))
            db.executemany(_ADD_LOG, ((e.time, e.kind, e.message, json.dumps(e.data)) for e in log))
        refuse_existing(path)
        draft.rename(path)
    except (OSError, sqlite3.Error) as error:
        raise InputError(f"{path}: cannot be written: {error}") from error
    finally:
        with suppress(OSError):
            draft.unlink()


def _next_number() -> int | None:
    """Each user's runs are numbered in turn, in whatever folder. A run can do without one."""
    counter = home() / "last-run-number"
    try:
        counter.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(counter.with_suffix(".lock"), timeout=5):
            number = int(counter.read_text()) + 1 if counter.exists() else 1
            (draft := counter.with_suffix(".part")).write_text(f"{number}\n")
            draft.replace(counter)
    except (OSError, ValueError):
        return None
    return number


def _block_row(block: StoredBlock) -> tuple[Any, ...]:
    shots = block.settings.tobytes(), block.photons.tobytes()
    return *block.header, checksum(*shots), *shots


def write_note(path: Path, note: str) -> None:
    """A note is all that can change in a finished run. A live run takes one too."""
    if len(note) > _MOST_NOTE_CHARACTERS:
        limit = f"the limit is {_MOST_NOTE_CHARACTERS:,}"
        raise InputError(f"{path}: the note has {len(note):,} characters, and {limit}")
    read_meta(path)  # which refuses all but a sound run
    try:
        # While a reader is there, a killed run's log stays, for `resume` to fold in.
        reader = reading(path) if log_bytes(path) else nullcontext()
        with reader, closing(sqlite3.connect(path, timeout=30)) as db, db:
            _put_meta(db, {"note": note})
    except (sqlite3.Error, InputError) as error:
        raise InputError(f"{path}: cannot take the note: {error}") from error


def _put_meta(db: sqlite3.Connection, meta: Mapping[str, Any]) -> None:
    """NumPy's numbers and arrays are stored as plain ones."""
    rows = [(key, json.dumps(value, default=lambda v: v.tolist())) for key, value in meta.items()]
    db.executemany("INSERT OR REPLACE INTO meta VALUES (?, ?)", rows)


class RunWriter:
    """It adds to a run file. The caller holds the run's lock."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._only_in_log_s, self._hurried = 0.0, False
        self._stored_at_s = self._copied_at_s = -np.inf
        with self._failing():
            self._db = sqlite3.connect(path, timeout=30)
            self._db.execute("PRAGMA journal_mode = WAL")
            self._db.execute("PRAGMA synchronous = FULL")
            (self._format,) = self._db.execute("PRAGMA user_version").fetchone()

    def add_block(
        self,
        block: Block,
        photons: NDArray[np.uint32],
        threshold: int,
        set_aside: Iterable[int] = (),
    ) -> None:
        """If it shows a lost ion, it and the unconfirmed blocks are set aside in the same step."""
        settings = block.settings.astype(SETTING).tobytes()
        stored = photons.clip(max=np.iinfo(PHOTONS).max).astype(PHOTONS).tobytes()
        row = {
            "number": block.number,
            "realization": block.realization,
            "time": time.time(),
            "duration_s": block.duration_s,
            "threshold": threshold,
            "settings": settings,
            "counts": stored,
        }
        if self._format > 1:
            row["crc32"] = checksum(settings, stored)
        insert = f"INSERT INTO blocks ({', '.join(row)}) VALUES ({', '.join('?' * len(row))})"
        # Only a simulation is this quick. Its blocks outlive a kill, and reach the disk together.
        hurried = time.monotonic() - self._stored_at_s < _HURRIED * block.duration_s
        with self._failing():
            if hurried != self._hurried:
                self._db.execute(f"PRAGMA synchronous = {'NORMAL' if hurried else 'FULL'}")
            with self._db:
                self._db.execute(insert, tuple(row.values()))
                self._db.executemany(_SET_ASIDE, zip(set_aside))
        self._hurried, self._stored_at_s = hurried, time.monotonic()
        self._only_in_log_s += block.duration_s
        may_wait = hurried and time.monotonic() - self._copied_at_s < _HURRIED_CHECKPOINT_S
        if set_aside or (self._only_in_log_s >= _CHECKPOINT_S and not may_wait):
            self._checkpoint()

    def set_aside(self, numbers: Iterable[int]) -> None:
        """Keep these blocks in the file, but out of every result."""
        with self._failing(), self._db:
            self._db.executemany(_SET_ASIDE, zip(numbers))
        self._checkpoint()

    def update(self, **meta: Any) -> None:
        with self._failing(), self._db:
            _put_meta(self._db, meta)
        self._checkpoint()

    def grow(self, experiment: Experiment, **meta: Any) -> None:
        """Store the measurements that the file lacks, in one step with the reason for them."""
        with self._failing(), self._db:
            (known,) = self._db.execute("SELECT count(*) FROM probes").fetchone()
            self._db.executemany(_ADD_PROBE, map(measurement_row, experiment.measurements[known:]))
            _put_meta(self._db, meta | {"drives": [drive_record(d) for d in experiment.drives]})
        self._checkpoint()

    def log(self, kind: str, message: str, **data: Any) -> None:
        row = (time.time(), kind, message, json.dumps(data))
        with self._failing(), self._db:
            self._db.execute(_ADD_LOG, row)

    def close(self) -> None:
        """Fold the write-ahead log back in. If a reader or a full disk prevents it, it stays."""
        for _ in range(50):
            try:
                self._db.execute("PRAGMA journal_mode = DELETE")
                break
            except sqlite3.Error as error:
                if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                    break
                time.sleep(0.02)
        self._db.close()

    def _checkpoint(self) -> None:
        """Copy the log into the run itself, as far as readers allow. It never waits for them."""
        self._only_in_log_s, self._copied_at_s = 0.0, time.monotonic()
        with self._failing():
            self._db.execute("PRAGMA wal_checkpoint(PASSIVE)")

    @contextmanager
    def _failing(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise RigError(
                f"{self.path}: cannot be written ({error}). The blocks stored so far are safe: "
                "free some space, then resume the run"
            ) from error

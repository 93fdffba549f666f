"""The layout of a run file, and the checks that a file is one."""

import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np

from rigctl.errors import InputError

VERSION = 2  # format 1 has fewer references, other blocks, and no checksums
APPLICATION_ID = int.from_bytes(b"RIGC")
_HEADER_BYTES = 100
SETTING, PHOTONS = np.dtype("<u2"), np.dtype("<u2")

SCHEMA = (
    "CREATE TABLE meta (key TEXT PRIMARY KEY, json TEXT NOT NULL)",
    """CREATE TABLE probes (
        id INTEGER PRIMARY KEY, json TEXT NOT NULL,
        durations_s BLOB NOT NULL, rabi_rad_s BLOB NOT NULL)""",
    """CREATE TABLE blocks (
        id INTEGER PRIMARY KEY, number INTEGER NOT NULL, realization INTEGER NOT NULL,
        time REAL NOT NULL, duration_s REAL NOT NULL, threshold INTEGER NOT NULL,
        set_aside INTEGER NOT NULL DEFAULT 0, crc32 INTEGER NOT NULL,
        settings BLOB NOT NULL, counts BLOB NOT NULL)""",
    "CREATE UNIQUE INDEX stored_once ON blocks (number) WHERE set_aside = 0",
    "CREATE INDEX doubted ON blocks (id) WHERE set_aside = 1",
    """CREATE TABLE imported (
        setting INTEGER NOT NULL, realization INTEGER NOT NULL,
        shots INTEGER NOT NULL, survived INTEGER NOT NULL)""",
    """CREATE TABLE log (
        id INTEGER PRIMARY KEY, time REAL NOT NULL, kind TEXT NOT NULL,
        message TEXT NOT NULL, json TEXT NOT NULL)""",
)


def checksum(settings: bytes, counts: bytes) -> int:
    """SQLite has none, and a copy that ends in zeros would pass for dark shots."""
    return zlib.crc32(counts, zlib.crc32(settings))


def _connect(path: Path) -> sqlite3.Connection:
    """Only SQLite may open a run: closing any other handle drops this process's locks on it."""
    uri = path.absolute().as_uri()
    if not uri.startswith("file:///"):  # a Windows share
        uri = uri.replace("file://", "file:////", 1)
    return sqlite3.connect(f"{uri}?mode=ro", uri=True, timeout=30)


def is_database(path: Path) -> bool:
    """A damaged database counts too."""
    if not path.is_file() or path.stat().st_size < _HEADER_BYTES:
        return False
    try:
        with closing(_connect(path)) as db:
            db.execute("PRAGMA schema_version")
    except sqlite3.Error as error:
        return error.sqlite_errorcode != sqlite3.SQLITE_NOTADB
    return True


def is_run(path: Path) -> bool:
    """Tell a run from a table. What is named like a run is judged as one, even if it is damaged."""
    return path.suffix.lower() == ".sqlite" or is_database(path)


@contextmanager
def reading(path: Path) -> Iterator[sqlite3.Connection]:
    """Yield one consistent view of a run, even while it is written. The file is never changed."""
    try:
        path.stat()
        with closing(_connect(path)) as db:
            db.execute("BEGIN")
            if db.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
                raise InputError(f"{path}: not a rigctl run")
            if (version := db.execute("PRAGMA user_version").fetchone()[0]) > VERSION:
                raise InputError(
                    f"{path}: written in run format {version}, and this rigctl reads up to "
                    f"{VERSION}. Upgrade rigctl"
                )
            _refuse_cut_short(path, db)
            yield db
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    except (sqlite3.Error, ValueError, LookupError, TypeError) as error:
        raise InputError(f"{path}: {_trouble(path, error)}") from error


def log_bytes(path: Path) -> int:
    """Return the size of a run's write-ahead log, which is zero if it has none."""
    try:
        return Path(f"{path.resolve()}-wal").stat().st_size
    except FileNotFoundError:
        return 0


def _refuse_cut_short(path: Path, db: sqlite3.Connection) -> None:
    """SQLite reads the missing end of a page as zeros, which would pass for dark shots."""
    pages, page_bytes = (db.execute(f"PRAGMA page_{n}").fetchone()[0] for n in ("count", "size"))
    in_log, size = log_bytes(path), path.stat().st_size  # in this order, against a checkpoint
    if size % page_bytes or size + in_log < pages * page_bytes:
        raise InputError(
            f"{path}: is cut short: it has {size:,} of its {pages * page_bytes:,} bytes. "
            "Copy it again. It was left as it is"
        )


def _trouble(path: Path, error: Exception) -> str:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    if code == sqlite3.SQLITE_NOTADB or path.is_dir():
        return "not a rigctl run"
    if code in (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY, sqlite3.SQLITE_BUSY):
        return f"cannot be opened ({error}). A run that was killed needs a writable folder"
    return f"the run is damaged ({error}), and was left as it is"

"""The layout of a run file, and the checks that a file is one."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from rigctl.errors import InputError
from rigctl.probes import Probe
from sequences.control import Control
from sequences.waveform import Waveform

VERSION = 1
APPLICATION_ID = int.from_bytes(b"RIGC")
_MAGIC = b"SQLite format 3\0"
SETTING, COUNT = np.dtype("<u2"), np.dtype("<u2")

SCHEMA = (
    "CREATE TABLE meta (key TEXT PRIMARY KEY, json TEXT NOT NULL)",
    """CREATE TABLE probes (
        id INTEGER PRIMARY KEY, json TEXT NOT NULL,
        durations_s BLOB NOT NULL, rabi_rad_s BLOB NOT NULL)""",
    """CREATE TABLE blocks (
        id INTEGER PRIMARY KEY, number INTEGER NOT NULL, realization INTEGER NOT NULL,
        time REAL NOT NULL, duration_s REAL NOT NULL, threshold INTEGER NOT NULL,
        set_aside INTEGER NOT NULL DEFAULT 0, settings BLOB NOT NULL, counts BLOB NOT NULL)""",
    "CREATE UNIQUE INDEX stored_once ON blocks (number) WHERE set_aside = 0",
    "CREATE INDEX doubted ON blocks (id) WHERE set_aside = 1",
    """CREATE TABLE imported (
        setting INTEGER NOT NULL, realization INTEGER NOT NULL,
        shots INTEGER NOT NULL, survived INTEGER NOT NULL)""",
    """CREATE TABLE log (
        id INTEGER PRIMARY KEY, time REAL NOT NULL, kind TEXT NOT NULL,
        message TEXT NOT NULL, json TEXT NOT NULL)""",
)


def probe_row(probe: Probe) -> tuple[str, bytes, bytes]:
    def plain(value: Any, nested: str) -> dict[str, Any]:
        return {f.name: getattr(value, f.name) for f in fields(value) if f.name != nested}

    header = plain(probe, "control") | {"control": plain(probe.control, "waveform")}
    waveform = probe.control.waveform
    return (
        json.dumps(header),
        waveform.durations_s.astype("<f8").tobytes(),
        waveform.rabi_rad_s.astype("<c16").tobytes(),
    )


def probe_from(header: str, durations: bytes, rabi: bytes) -> Probe:
    values = json.loads(header)
    control = values["control"] | {"band_hz": tuple(values["control"]["band_hz"])}
    waveform = Waveform(np.frombuffer(durations, "<f8"), np.frombuffer(rabi, "<c16"))
    return Probe(**values | {"control": Control(waveform, **control)})


def is_database(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(len(_MAGIC)) == _MAGIC
    except OSError:
        return False


@contextmanager
def reading(path: Path) -> Iterator[sqlite3.Connection]:
    """One consistent view of a run, even while it is written. The file is never changed."""
    try:
        with path.open("rb") as file:
            header = file.read(100)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    if not header.startswith(_MAGIC) or header[68:72] != b"RIGC":
        raise InputError(f"{path}: not a rigctl run")
    if (version := int.from_bytes(header[60:64])) > VERSION:
        raise InputError(
            f"{path}: written in run format {version}, and this rigctl reads up to {VERSION}. "
            "Upgrade rigctl"
        )
    db = sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True, timeout=30)
    try:
        db.execute("BEGIN")
        yield db
    except InputError:
        raise
    except (sqlite3.Error, ValueError, LookupError, TypeError) as error:
        raise InputError(f"{path}: the run is damaged ({error}), and was left as it is") from error
    finally:
        db.close()

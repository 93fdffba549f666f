"""One process for each instrument and each run. The system frees a dead process's locks."""

import hashlib
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from rigctl.errors import InputError, RigError


def _folder() -> Path:
    """It is the same for every user and whatever TMPDIR says, and open to all.

    The temporary folder itself will not do: it is sticky, so a file left there is its owner's.
    """
    shared = os.environ.get("PROGRAMDATA", "C:/ProgramData") if os.name == "nt" else "/tmp"
    folder = Path(shared, "rigctl-locks")
    try:
        with suppress(FileExistsError):
            folder.mkdir()
            folder.chmod(0o777)
    except OSError as error:
        raise RigError(f"{folder}: cannot hold rigctl's locks: {error.strerror}") from error
    return folder


def _file(name: str, suffix: str) -> Path:
    return _folder() / f"{hashlib.sha256(os.fsencode(name)).hexdigest()[:20]}{suffix}"


def _lock(name: str) -> FileLock:
    return FileLock(_file(name, ".lock"), mode=0o666)


@contextmanager
def _holding(name: str, busy: Exception) -> Iterator[None]:
    try:
        held = _lock(name).acquire(timeout=0.5)
    except (Timeout, PermissionError):
        raise busy from None
    with held:
        yield


class Busy(RigError):
    """Another rigctl holds an instrument."""


def _instrument_name(address: str) -> str:
    name = re.sub(r"^(TCPIP|USB|GPIB)::", r"\g<1>0::", address.upper())
    name = name.replace("LOCALHOST", "127.0.0.1")
    # A socket and VXI-11 lead to the same instrument. On loopback, each port is another one.
    match = re.match(r"TCPIP\d*::(?!127\.)([^:]+)(::(\d+|INST|HISLIP).*)?$", name)
    return match[1] if match else name


@contextmanager
def instrument_lock(address: str) -> Iterator[None]:
    busy = Busy(f"{address}: another rigctl is driving it. Stop that one first, or run rigctl off")
    with _holding(_instrument_name(address), busy):
        stop_request(address).unlink(missing_ok=True)  # it was meant for an earlier holder
        yield


def stop_request(address: str) -> Path:
    """Whoever holds an instrument's lock stops when this file appears."""
    return _file(_instrument_name(address), ".stop")


def _run_name(path: Path) -> str:
    return os.path.normcase(path.resolve())


@contextmanager
def run_lock(path: Path) -> Iterator[None]:
    name = _run_name(path)
    with _holding(name, InputError(f"{path}: another rigctl is writing this run")):
        try:
            yield
        finally:
            with suppress(OSError):  # or every run would leave a file behind
                Path(_lock(name).lock_file).unlink()


def is_being_written(path: Path) -> bool:
    return _is_locked(_run_name(path))


def is_held(address: str) -> bool:
    return _is_locked(_instrument_name(address))


def _is_locked(name: str) -> bool:
    lock = _lock(name)
    if not Path(lock.lock_file).exists():
        return False
    try:
        with lock.acquire(timeout=0):
            return False
    except (Timeout, PermissionError):
        return True

"""One process for each instrument and each run. The system frees a dead process's locks."""

import hashlib
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from rigctl.errors import InputError, RigError


def _lock(name: str) -> FileLock:
    digest = hashlib.sha256(os.fsencode(name)).hexdigest()[:20]
    # Open to all, since the next operator may be another user of this computer. The temporary
    # folder itself will not do: it is sticky, so a file left there is its owner's alone.
    folder = Path(tempfile.gettempdir(), "rigctl-locks")
    with suppress(FileExistsError):
        folder.mkdir()
        folder.chmod(0o777)
    return FileLock(folder / f"{digest}.lock", mode=0o666)


@contextmanager
def _holding(name: str, busy: Exception) -> Iterator[None]:
    try:
        held = _lock(name).acquire(timeout=0.5)
    except (Timeout, PermissionError):
        raise busy from None
    with held:
        yield


def instrument_lock(address: str) -> AbstractContextManager[None]:
    name = address.upper()
    # A socket and VXI-11 lead to the same instrument. On loopback, each port is another one.
    if match := re.match(r"TCPIP\d*::(?!127\.|LOCALHOST)([^:]+)(::(\d+|INST|HISLIP).*)?$", name):
        name = match[1]
    return _holding(name, RigError(f"{address}: another rigctl is driving it. Stop that one first"))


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
    lock = _lock(_run_name(path))
    if not Path(lock.lock_file).exists():
        return False
    try:
        with lock.acquire(timeout=0):
            return False
    except (Timeout, PermissionError):
        return True

"""Writing a result file."""

import csv
import errno
import os
import re
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rigctl.errors import InputError
from rigctl.store.format import is_database
from rigctl.text_files import MOST_TOML_BYTES, parse_toml, read_text


def refuse_unwritable(path: Path, way_out: str = "") -> None:
    """Find out before measuring, and without making anything, that a file cannot be written."""
    try:
        if path.is_dir():
            raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR))
        if path.exists() and not os.access(path, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        if path.is_file() or not path.exists():  # a device or a pipe needs no draft beside it
            folder = next(parent for parent in path.absolute().parents if parent.exists())
            tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written: {error.strerror}. {way_out}".rstrip(". ")
        ) from error


def refuse_overwriting(path: Path, *, toml: bool = False) -> None:
    """Refuse to replace what rigctl cannot make again. With `toml`, a plan or a rig may go."""
    if not path.is_file():
        return
    if is_database(path) or is_database(Path(re.sub("-(wal|shm)$", "", str(path)))):
        raise InputError(f"{path}: is a run, which is never overwritten")
    try:
        text = read_text(path, MOST_TOML_BYTES)
    except InputError:  # too long, or no text
        text = ""
    if text.startswith('{"format"') or path.name.endswith(".calibrations.jsonl"):
        raise InputError(f"{path}: is a calibration history, which is never overwritten")
    if text and not toml and (path.suffix.lower() == ".toml" or _is_toml(text)):
        raise InputError(f"{path}: is a plan or a rig file, which is never overwritten")


def _is_toml(text: str) -> bool:
    try:
        return bool(parse_toml(text, ""))
    except InputError:
        return False


@contextmanager
def replacing(path: Path, *, toml: bool = False) -> Iterator[Path]:
    """Yield a draft that takes the place of `path` once it is whole, unless that is refused."""
    draft = path.parent / f".{path.stem}.part{path.suffix}"
    try:
        if path.exists() and not path.is_file():  # a device or a pipe is written to, not replaced
            yield path
            return
        refuse_overwriting(path, toml=toml)
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield draft
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from error


def write_csv(path: Path, columns: Iterable[str], rows: Iterable[Mapping[str, Any]]) -> None:
    """No cell ever holds a user's text, so none can become a formula."""
    with replacing(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(columns), extrasaction="ignore", lineterminator="\n")
        writer.writeheader()
        for row in rows:
            writer.writerow({k: f"{v:.12g}" if isinstance(v, float) else v for k, v in row.items()})

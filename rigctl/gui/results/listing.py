"""The runs in a folder, from their headers alone."""

from dataclasses import dataclass
from pathlib import Path

from rigctl.engine.runs import SUFFIX
from rigctl.errors import InputError
from rigctl.gui.results.snapshot import when
from rigctl.store.format import is_database
from rigctl.store.reader import read_meta, true_state


@dataclass(frozen=True)
class ListedRun:
    path: Path
    title: str
    date: str
    state: str


def is_run(path: Path) -> bool:
    """Judge by the content too, since a run may have any name. A damaged one is still a run."""
    return path.suffix == SUFFIX or is_database(path)


class Lister:
    """It reads a file again only if it has changed, or may be changing."""

    def __init__(self) -> None:
        self._known: dict[tuple[Path, int], ListedRun | None] = {}

    def entries(self, folder: Path) -> list[ListedRun]:
        """List the folder's runs, newest first."""
        try:
            paths = [p for p in folder.iterdir() if p.is_file() and not p.name.startswith(".")]
        except OSError as error:
            raise InputError(f"{folder}: {error.strerror}") from error
        before, self._known = self._known, {}
        for path in paths:
            try:
                key = (path, path.stat().st_mtime_ns)
            except OSError:  # gone since it was listed
                continue
            entry = before.get(key)
            if key not in before or (entry and entry.state not in ("finished", "imported")):
                entry = _entry(path) if is_run(path) else None
            self._known[key] = entry
        entries = filter(None, self._known.values())
        return sorted(entries, key=lambda entry: (entry.date, entry.path), reverse=True)


def _entry(path: Path) -> ListedRun:
    try:
        meta = read_meta(path)
        title = str(meta["plan"]["title"]) or path.stem
        return ListedRun(path, title, when(meta["created"]), true_state(path, meta["state"]))
    except (ValueError, LookupError, TypeError):
        return ListedRun(path, path.name, "", "unreadable")

"""The runs in a folder, from their headers alone."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from rigctl.errors import InputError
from rigctl.store.format import is_run
from rigctl.store.reader import read_meta, true_state


@dataclass(frozen=True)
class ListedRun:
    """This is what a run's header says of it."""

    path: Path
    title: str
    state: str  # "unreadable" if the file is damaged
    number: int | None = None  # a run from before runs were numbered has none
    created: datetime | None = None
    rig: str = ""
    simulated: bool = False
    seed: int | None = None
    note: str = ""
    plan_digest: str = ""  # the same for runs that differ only in their title, seed and analysis

    @property
    def date(self) -> str:
        return f"{self.created:%Y-%m-%d %H:%M}" if self.created else ""

    def matches(self, search: str) -> bool:
        """Each word must be its number, or stand in its title, note, rig, state, date or name."""
        parts = self.title, self.note, self.rig, self.state, self.date, self.path.name
        text = " ".join([*parts, "simulated" * self.simulated]).casefold()
        words = search.casefold().split()
        return all(word.lstrip("#") == str(self.number) or word in text for word in words)


def measurement_keys(plan: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keys of a stored plan that say what is played."""
    return {key: value for key, value in plan.items() if key not in ("title", "seed", "analysis")}


def plan_digest(plan: Mapping[str, Any]) -> str:
    text = json.dumps(measurement_keys(plan), sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def fresh_seed(seed: int, used: Iterable[int | None]) -> int:
    """Return the first seed from this one on that has not been used."""
    taken = set(used)
    while seed in taken:
        seed = (seed + 1) % 2**63
    return seed


class Lister:
    """It reads a file again only if it has changed, or may be changing."""

    def __init__(self) -> None:
        self._known: dict[tuple[Path, int], ListedRun | None] = {}

    def entries(self, folder: Path, search: str = "") -> list[ListedRun]:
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
        entries = (entry for entry in self._known.values() if entry and entry.matches(search))
        return sorted(entries, key=_age, reverse=True)


def _age(entry: ListedRun) -> tuple[float, int, Path]:
    return entry.created.timestamp() if entry.created else 0, entry.number or 0, entry.path


def _entry(path: Path) -> ListedRun:
    try:
        meta = read_meta(path)
        rig, measured = meta["rig"], meta["state"] != "imported"
        return ListedRun(
            path,
            str(meta["plan"]["title"]) or path.stem,
            true_state(path, meta["state"]),
            meta.get("number"),
            datetime.fromisoformat(meta["created"]).astimezone(),
            rig["name"] if measured else "",
            measured and bool(rig["emulated"] or not rig["source"].get("address")),
            meta["seed"],
            str(meta.get("note", "")),
            plan_digest(meta["plan"]),
        )
    except (ValueError, LookupError, TypeError):
        return ListedRun(path, path.name, "unreadable")

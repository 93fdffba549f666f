"""All that the window shows of a run at one moment, worked out away from the window's thread."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from rigctl.errors import InputError
from rigctl.gui.results import health
from rigctl.kinds import read_run
from rigctl.model.chart import Chart
from rigctl.model.kind import Options
from rigctl.model.plan import Plan
from rigctl.report.text import heading
from rigctl.report.views import View, overlay
from rigctl.store.reader import LogEntry, RunFile
from rigctl.text import printable

RESUMABLE = ("stopped", "failed", "interrupted")
MOST_LOG_LINES = 500
_NAME_CHARACTERS = 20


@dataclass(frozen=True, eq=False)
class Snapshot:
    path: Path
    plan: Plan
    state: str
    progress: float
    simulated: bool
    caption: str
    estimator: str
    result: object  # as the run's kind gives it, or None if the analysis was refused
    charts: Sequence[Chart]
    health: Sequence[Chart]  # survival, photons and references
    remarks: Sequence[str]
    log: Sequence[LogEntry]  # the latest
    log_length: int


class Reader:
    """It keeps the runs that it was last asked for, and reads only what they have gained."""

    def __init__(self) -> None:
        self._runs: dict[Path, RunFile] = {}
        self._last: object = None

    def read(self, paths: Sequence[Path], options: Options, anyway: bool) -> Snapshot | None:
        """Read the first run, with the others laid over it. Return None if nothing has changed."""
        known, self._runs, unread = self._runs, {}, []
        for path in paths:
            try:
                self._runs[path] = _current(path, known.get(path))
            except InputError as error:
                if path == paths[0]:
                    raise
                unread.append(str(error))
        runs = list(self._runs.values())
        state = runs[0].state
        marks = [(r.meta["created"], r.state, len(r.blocks), len(r.log)) for r in runs]
        last, self._last = self._last, (state, marks)
        return _snapshot(runs, state, options, unread) if anyway or last != self._last else None


def _current(path: Path, run: RunFile | None) -> RunFile:
    """A script may have put another run under the same name."""
    if run:
        created = run.meta["created"]
        run.refresh()
        if run.meta["created"] == created:
            return run
    return read_run(path)


def name_of(run: RunFile) -> str:
    """Give a short name that differs between two runs of one plan."""
    title = printable(run.plan.title or run.path.stem)
    short = title if len(title) <= _NAME_CHARACTERS else f"{title[: _NAME_CHARACTERS - 1]}…"
    return f"{short} {when(run.meta['created'])[5:]}".strip()


def when(created: str) -> str:
    return f"{datetime.fromisoformat(created).astimezone():%Y-%m-%d %H:%M}"


def by_name(runs: Sequence[RunFile]) -> dict[str, RunFile]:
    return {f"{number}. {name_of(run)}": run for number, run in enumerate(runs, 1)}


def _snapshot(runs: Sequence[RunFile], state: str, options: Options, unread: list[str]) -> Snapshot:
    run = runs[0]
    try:
        view = overlay(by_name(runs), options)
    except InputError as error:  # another estimator may suit
        reason = str(error)
        view = View(None, [Chart("No result", empty=f"{reason[:1].upper()}{reason[1:]}.")], [])
    share = f" at {run.progress:.0%}" if run.progress < 1 else ""
    return Snapshot(
        run.path,
        run.plan,
        state,
        run.progress,
        run.simulated,
        f"{state.capitalize()}{share} · {heading(run).splitlines()[-1]} · {run.path.name}",
        options.estimator or run.plan.analysis.estimator,
        view.result,
        view.charts,
        (health.survival_chart(run), health.photon_chart(run), health.reference_chart(run)),
        unread + view.remarks,
        run.log[-MOST_LOG_LINES:],
        len(run.log),
    )

"""All that the window shows of a run at one moment, worked out away from the window's thread."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from rigctl.analysis.estimate import Estimate
from rigctl.analysis.filter_map import filter_map
from rigctl.analysis.flags import ADVICE
from rigctl.analysis.spectra import estimate
from rigctl.engine.acquisition import LIVE_STATES
from rigctl.errors import InputError
from rigctl.gui.results import health
from rigctl.gui.results.charts import Options, map_charts, spectrum_chart
from rigctl.model.chart import Chart
from rigctl.model.plan import Plan
from rigctl.report.text import heading
from rigctl.station.locks import is_being_written
from rigctl.store.reader import LogEntry, RunFile, read_meta
from rigctl.text import printable
from sequences.declare import QUANTITIES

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
    estimate: Estimate | None
    spectra: Sequence[Chart]
    health: Sequence[Chart]  # survival, photons and references
    remarks: Sequence[str]
    log: Sequence[LogEntry]  # the latest
    log_length: int


def true_state(path: Path, written: str) -> str:
    """A run that was killed still says that it is running, but nobody holds its lock."""
    if written not in LIVE_STATES or is_being_written(path):
        return written
    state = read_meta(path)["state"]  # it may have ended just now
    return "interrupted" if state in LIVE_STATES else state


class Reader:
    """Keeps the runs that it was last asked for, and reads only what they have gained."""

    def __init__(self) -> None:
        self._runs: dict[Path, RunFile] = {}
        self._last: object = None

    def read(self, paths: Sequence[Path], options: Options, anyway: bool) -> Snapshot | None:
        """Of the first run, with the others laid over it. None if nothing has changed."""
        known, self._runs, unread = self._runs, {}, []
        for path in paths:
            try:
                self._runs[path] = _current(path, known.get(path))
            except InputError as error:
                if path == paths[0]:
                    raise
                unread.append(str(error))
        runs = list(self._runs.values())
        state = true_state(runs[0].path, runs[0].state)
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
    return RunFile(path)


def name_of(run: RunFile) -> str:
    """Short, and different for two runs of one plan."""
    title = printable(run.plan.title)
    short = title if len(title) <= _NAME_CHARACTERS else f"{title[: _NAME_CHARACTERS - 1]}…"
    return f"{short} {when(run.meta['created'])[5:]}".strip()


def when(created: str) -> str:
    return f"{datetime.fromisoformat(created).astimezone():%Y-%m-%d %H:%M}"


def estimates_of(runs: Sequence[RunFile], options: Options) -> Iterator[tuple[str, Estimate | str]]:
    """Each run's estimate, or why it has none, by the estimator of the first."""
    estimator = options.estimator or runs[0].plan.analysis.estimator
    for number, run in enumerate(runs, 1):
        name = f"{number}. {name_of(run)}" if runs[1:] else "Measured"
        try:
            yield name, estimate(run.experiment, run.tally, estimator, options.corrections)
        except InputError as error:
            yield name, str(error)


def _snapshot(
    runs: Sequence[RunFile], state: str, options: Options, remarks: list[str]
) -> Snapshot:
    run = runs[0]
    own: Estimate | None = None
    if run.plan.map:
        spectra = map_charts(filter_map(run.experiment, run.tally, options.corrections), options)
    else:
        results = list(estimates_of(runs, options))
        good = [(name, result) for name, result in results if isinstance(result, Estimate)]
        remarks += [f"{name}: {why}." for name, why in results[1:] if isinstance(why, str)]
        if isinstance(first := results[0][1], str):
            good, empty = [], f"{first[0].upper()}{first[1:]}."
        else:
            own, empty = first, "No control has been measured on all its axes yet."
            remarks += [
                f"✕ {count} flagged {flag}: {ADVICE[flag]}."
                for flag, count in own.flag_counts.items()
            ]
            remarks += own.notes
        spectra = [spectrum_chart(quantity, good, options, empty) for quantity in QUANTITIES]
        spectra = [chart for chart in spectra if chart.marks] or spectra[:1]
    if choice := run.meta.get("refinement"):
        remarks.append(f"Refinement: {choice['reason']}.")
    share = f" at {run.progress:.0%}" * (run.progress < 1)
    return Snapshot(
        run.path,
        run.plan,
        state,
        run.progress,
        run.simulated,
        f"{state.capitalize()}{share} · {heading(run).splitlines()[-1]} · {run.path.name}",
        options.estimator or run.plan.analysis.estimator,
        own,
        spectra,
        (health.survival_chart(run), health.photon_chart(run), health.reference_chart(run)),
        remarks,
        run.log[-MOST_LOG_LINES:],
        len(run.log),
    )

"""All that the window shows of some runs at one moment, and writing that to files."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import chain, repeat
from pathlib import Path

from rigctl.api.interpreting import PowerLawFit
from rigctl.bringup.scan_fits import fit_in
from rigctl.bringup.scans import Result
from rigctl.errors import InputError
from rigctl.kinds import read_run
from rigctl.model.chart import Chart, Span
from rigctl.model.kind import Options, kind_name
from rigctl.model.plan import Plan
from rigctl.report import health, tables
from rigctl.report.conversions import Conversion
from rigctl.report.text import local_time, origin, provenance
from rigctl.report.values import Values, values_of
from rigctl.report.views import View, overlay
from rigctl.store.files import write_csv
from rigctl.store.reader import LogEntry, RunFile
from rigctl.tables.spectra import Outside
from rigctl.text import printable

RESUMABLE = ("stopped", "failed", "interrupted")
MOST_LOG_LINES = 500
_NAME_CHARACTERS = 30


@dataclass(frozen=True, eq=False)
class Extras:
    """This is what the operator has asked to see beyond the run itself."""

    outside: tuple[Outside, ...] = ()
    model: PowerLawFit | None = None
    conversion: Conversion | None = None


@dataclass(frozen=True)
class Shown:
    """This is how the window shows its runs."""

    options: Options
    extras: Extras
    zooms: Sequence[tuple[Span, Span] | None]  # of each chart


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
    log: Sequence[str]  # the latest lines
    log_length: int
    number: int | None
    note: str
    about: str  # its rig, its instruments and its calibrations
    values: Values
    qubit_hz: float
    ion_time_s: float
    passes: int

    @property
    def scan_fit(self) -> Result | None:
        return fit_in(self.result)

    @property
    def name(self) -> str:
        title = printable(self.plan.title or self.path.stem)
        return f"#{self.number} {title}" if self.number else title


class Reader:
    """It keeps the runs that it was last asked for, and reads only what they have gained."""

    def __init__(self) -> None:
        self._runs: dict[Path, RunFile] = {}
        self._last: object = None

    def read(
        self, paths: Sequence[Path], options: Options, extras: Extras, anyway: bool
    ) -> Snapshot | None:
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
        marks = [
            (_identity(r), r.state, len(r.blocks), len(r.log), r.meta.get("note")) for r in runs
        ]
        last, self._last = self._last, marks
        return _snapshot(runs, options, extras, unread) if anyway or last != marks else None


def _identity(run: RunFile) -> tuple[str, int | None]:
    return run.meta["created"], run.meta.get("number")


def _current(path: Path, run: RunFile | None) -> RunFile:
    """A script may have put another run under the same name."""
    if run:
        identity = _identity(run)
        run.refresh()
        if _identity(run) == identity:
            return run
    return read_run(path)


def _name_of(run: RunFile) -> str:
    """Give a short name that differs between two runs of one plan."""
    title = printable(run.plan.title or run.path.stem)
    half = _NAME_CHARACTERS // 2  # a sweep has its value at the end
    short = title if len(title) <= _NAME_CHARACTERS else f"{title[:half]}…{title[-half:]}"
    if number := run.meta.get("number"):
        return f"#{number} {short}"
    return f"{short} {local_time(run.meta['created'])[5:]}".strip()


def _presented(runs: Sequence[RunFile], options: Options, extras: Extras) -> View:
    """The window and its exported figures both draw this."""
    view = overlay({f"{place}. {_name_of(run)}": run for place, run in enumerate(runs, 1)}, options)
    if extras.model:
        view = view.with_model(extras.model)
    if extras.outside:
        view = view.with_outside(extras.outside)
    if extras.conversion:
        view = view.converted(extras.conversion, runs[0].experiment.rig.qubit.frequency)
    return view


def _log_line(entry: LogEntry) -> str:
    kind = "" if entry.message.startswith(entry.kind) else f"{entry.kind}: "
    return f"{datetime.fromtimestamp(entry.time):%a %H:%M:%S}  {kind}{printable(entry.message)}"


def _snapshot(
    runs: Sequence[RunFile], options: Options, extras: Extras, unread: list[str]
) -> Snapshot:
    run, state = runs[0], runs[0].state
    try:
        view = _presented(runs, options, extras)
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
        f"{state.capitalize()}{share} · {origin(run)} · {run.path.name}",
        options.estimator or run.plan.analysis.estimator,
        view.result,
        view.charts,
        (health.survival_chart(run), health.photon_chart(run), health.reference_chart(run)),
        unread + view.remarks,
        [_log_line(entry) for entry in run.log[-MOST_LOG_LINES:]],
        len(run.log),
        run.meta.get("number"),
        run.meta.get("note", ""),
        provenance(run),
        values_of(run, view.result, extras.conversion),
        run.experiment.rig.qubit.frequency,
        run.ion_time_s,
        run.passes,
    )


def write_figure(paths: Sequence[Path], shown: Shown, path: Path) -> None:
    from rigctl.report.figures import save

    runs = [read_run(source) for source in paths]
    view = _presented(runs, shown.options, shown.extras)
    charts = [
        replace(chart, x_span=zoom[0], y_span=zoom[1]) if zoom else chart
        for chart, zoom in zip(view.charts, chain(shown.zooms, repeat(None)), strict=False)
    ]
    save(replace(view, charts=charts).figure(runs[0].plan.title), path)


def write_result(paths: Sequence[Path], shown: Shown, path: Path) -> None:
    """With others laid over it, the last columns give each row's run as the legend does."""
    runs = [read_run(source) for source in paths]
    first = runs[0]
    estimator = shown.options.estimator or first.plan.analysis.estimator
    options = replace(shown.options, estimator=estimator)
    if len(runs) == 1:
        tables.write_result(first, first.kind.analyse(first, options), path)
        return
    columns, rows = dict[str, None](), []
    for place, run in enumerate(runs, 1):
        if kind_name(run.plan) == kind_name(first.plan):
            columns |= dict.fromkeys(run.kind.columns(result := run.kind.analyse(run, options)))
            origin = {"run": place, "run_number": run.meta.get("number")}
            rows += [row | origin for row in run.kind.rows(result)]
    write_csv(path, [*columns, "run", "run_number"], rows)

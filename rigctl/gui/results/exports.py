"""Writing what is shown to a file, by the code that `rigctl analyse` and `rigctl export` use."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import chain, repeat
from pathlib import Path

from rigctl.gui.results.snapshot import Extras, presented
from rigctl.kinds import read_run
from rigctl.model.chart import Span
from rigctl.model.kind import Options, kind_name
from rigctl.report import tables
from rigctl.store.files import write_csv
from rigctl.store.reader import RunFile

Runs = Sequence[RunFile]  # the one that is shown, then those laid over it


@dataclass(frozen=True)
class Shown:
    """This is how the window shows them."""

    options: Options
    extras: Extras
    zooms: Sequence[tuple[Span, Span] | None]  # of each chart


@dataclass(frozen=True)
class Export:
    name: str
    ending: str
    kinds: str  # for the file dialog
    write: Callable[[Runs, Shown, Path], None]


def _figure(runs: Runs, shown: Shown, path: Path) -> None:
    from rigctl.report.figures import save

    view = presented(runs, shown.options, shown.extras)
    charts = [
        replace(chart, x_span=zoom[0], y_span=zoom[1]) if zoom else chart
        for chart, zoom in zip(view.charts, chain(shown.zooms, repeat(None)), strict=False)
    ]
    save(replace(view, charts=charts).figure(runs[0].plan.title), path)


def _result(runs: Runs, shown: Shown, path: Path) -> None:
    """With others laid over it, the last columns give each row's run as the legend does."""
    first = runs[0]
    options = replace(
        shown.options, estimator=shown.options.estimator or first.plan.analysis.estimator
    )
    if len(runs) == 1:
        tables.write_result(first, first.kind.analyse(first, options), path)
        return
    columns, rows = dict[str, None](), []
    for place, run in enumerate(runs, 1):
        if kind_name(run.plan) == kind_name(first.plan):
            columns |= dict.fromkeys(run.kind.columns(result := run.kind.analyse(run, options)))
            own = {"run": place, "run_number": run.meta.get("number")}
            rows += [row | own for row in run.kind.rows(result)]
    write_csv(path, [*columns, "run", "run_number"], rows)


def _counts(runs: Runs, shown: Shown, path: Path) -> None:
    tables.write_counts(runs[0], path)


def _netcdf(runs: Runs, shown: Shown, path: Path) -> None:
    from rigctl.report.datasets import write_netcdf

    write_netcdf(runs[0], shown.options, path)


EXPORTS = {
    "figure": Export("the figure", ".png", "Figures (*.png *.pdf *.svg)", _figure),
    "spectra": Export("the result as CSV", "-spectra.csv", "Tables (*.csv)", _result),
    "counts": Export("counts as CSV", "-counts.csv", "Tables (*.csv)", _counts),
    "netcdf": Export("everything as NetCDF", ".nc", "NetCDF (*.nc)", _netcdf),
}


def write(export: Export, paths: Sequence[Path], shown: Shown, target: Path) -> Path:
    export.write([read_run(path) for path in paths], shown, target)
    return target

"""Writing what is shown to a file, by the code that `rigctl analyse` and `rigctl export` use."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from rigctl.analysis.estimate import Estimate
from rigctl.analysis.filter_map import filter_map
from rigctl.analysis.spectra import estimate
from rigctl.gui.results.charts import Options
from rigctl.gui.results.snapshot import estimates_of
from rigctl.report import tables
from rigctl.store.reader import RunFile

Runs = Sequence[RunFile]  # the one that is shown, then those laid over it


@dataclass(frozen=True)
class Export:
    name: str
    ending: str
    kinds: str  # for the file dialog
    write: Callable[[Runs, Options, Path], None]


def _estimate(run: RunFile, options: Options) -> Estimate:
    return estimate(run.experiment, run.tally, options.estimator, options.corrections)


def _figure(runs: Runs, options: Options, path: Path) -> None:
    from rigctl.report import figures

    run = runs[0]
    if run.plan.map:
        traces = filter_map(run.experiment, run.tally, options.corrections)
        figure = figures.map_figure(traces, run.plan.title)
    elif runs[1:]:
        named = {n: e for n, e in estimates_of(runs, options) if isinstance(e, Estimate)}
        figure = figures.overlay_figure(named, run.plan.title, options.log_y)
    else:
        figure = figures.spectra_figure(_estimate(run, options), run.plan.title, options.log_y)
    if options.log_x:
        top = figure.axes[-1].get_xlim()[1]
        figure.axes[-1].set_xlim(max(figure.axes[-1].get_xlim()[0], top / 100), top)
        figure.axes[-1].set_xscale("log")
    figures.save(figure, path)


def _spectra(runs: Runs, options: Options, path: Path) -> None:
    run = runs[0]
    if run.plan.map:
        tables.write_map(filter_map(run.experiment, run.tally, options.corrections), path)
    else:
        tables.write_spectra(_estimate(run, options), path)


def _counts(runs: Runs, options: Options, path: Path) -> None:
    tables.write_counts(runs[0], path)


def _netcdf(runs: Runs, options: Options, path: Path) -> None:
    from rigctl.report.datasets import write_netcdf

    write_netcdf(runs[0], None if runs[0].plan.map else _estimate(runs[0], options), path)


EXPORTS = {
    "figure": Export("the figure", ".png", "Figures (*.png *.pdf *.svg)", _figure),
    "spectra": Export("spectra as CSV", "-spectra.csv", "Tables (*.csv)", _spectra),
    "counts": Export("counts as CSV", "-counts.csv", "Tables (*.csv)", _counts),
    "netcdf": Export("everything as NetCDF", ".nc", "NetCDF (*.nc)", _netcdf),
}


def write(export: Export, paths: Sequence[Path], options: Options, target: Path) -> Path:
    export.write([RunFile(path) for path in paths], options, target)
    return target

"""Writing what is shown to a file, by the code that `rigctl analyse` and `rigctl export` use."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from rigctl.gui.results.snapshot import by_name
from rigctl.kinds import read_run
from rigctl.model.kind import Options
from rigctl.report import tables
from rigctl.report.views import overlay
from rigctl.store.reader import RunFile

Runs = Sequence[RunFile]  # the one that is shown, then those laid over it


@dataclass(frozen=True)
class Export:
    name: str
    ending: str
    kinds: str  # for the file dialog
    write: Callable[[Runs, Options, Path], None]


def _figure(runs: Runs, options: Options, path: Path) -> None:
    from rigctl.report.figures import save

    save(overlay(by_name(runs), options).figure(runs[0].plan.title), path)


def _result(runs: Runs, options: Options, path: Path) -> None:
    tables.write_result(runs[0], runs[0].kind.analyse(runs[0], options), path)


def _counts(runs: Runs, options: Options, path: Path) -> None:
    tables.write_counts(runs[0], path)


def _netcdf(runs: Runs, options: Options, path: Path) -> None:
    from rigctl.report.datasets import write_netcdf

    write_netcdf(runs[0], options, path)


EXPORTS = {
    "figure": Export("the figure", ".png", "Figures (*.png *.pdf *.svg)", _figure),
    "spectra": Export("spectra as CSV", "-spectra.csv", "Tables (*.csv)", _result),
    "counts": Export("counts as CSV", "-counts.csv", "Tables (*.csv)", _counts),
    "netcdf": Export("everything as NetCDF", ".nc", "NetCDF (*.nc)", _netcdf),
}


def write(export: Export, paths: Sequence[Path], options: Options, target: Path) -> Path:
    export.write([read_run(path) for path in paths], options, target)
    return target

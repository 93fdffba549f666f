"""The files that the window can write of what it shows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from rigctl.api.results import Run
from rigctl.api.snapshot import Shown, write_figure, write_result


@dataclass(frozen=True)
class Export:
    name: str
    ending: str
    kinds: str  # for the file dialog
    write: Callable[[Sequence[Path], Shown, Path], None]  # the shown run, then those over it


def _counts(paths: Sequence[Path], shown: Shown, path: Path) -> None:
    Run(paths[0]).export(counts=path)


def _netcdf(paths: Sequence[Path], shown: Shown, path: Path) -> None:
    options = shown.options
    Run(paths[0]).export(netcdf=path, estimator=options.estimator, corrections=options.corrections)


EXPORTS = {
    "figure": Export("the figure", ".png", "Figures (*.png *.pdf *.svg)", write_figure),
    "spectra": Export("the result as CSV", "-spectra.csv", "Tables (*.csv)", write_result),
    "counts": Export("counts as CSV", "-counts.csv", "Tables (*.csv)", _counts),
    "netcdf": Export("everything as NetCDF", ".nc", "NetCDF (*.nc)", _netcdf),
}

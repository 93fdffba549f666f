"""What scripts and notebooks use. `rigctl` itself offers these names."""

from __future__ import annotations

import html
import logging
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rigctl import examples
from rigctl.analysis.spectra import spectra_of
from rigctl.engine.acquisition import Listener
from rigctl.engine.runs import fresh_path, resume_run, start_run
from rigctl.errors import InputError, RigError
from rigctl.inputs.text import parse_toml
from rigctl.kinds import Plan, PlanLike, load_plan, read_run
from rigctl.model.kind import Options
from rigctl.model.plan import seeded
from rigctl.model.rig import RigLike, load_rig
from rigctl.report.text import rig_label
from rigctl.report.views import view_of
from rigctl.station.requests import StopRun
from rigctl.store.reader import RunFile
from rigctl.text import span, suggestion
from sequences.declare import QUANTITIES, Quantity

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

__all__ = ["InputError", "Plan", "RigError", "StopRun", "load_plan"]

PathLike = str | os.PathLike[str]
_log = logging.getLogger("rigctl")


class Run:
    """A `Run` reads a run file.

    Each use reads what has been stored since the last, so it follows a live run.
    """

    def __init__(self, path: PathLike) -> None:
        self._file = read_run(Path(path).absolute())

    @property
    def path(self) -> Path:
        return self._file.path

    @property
    def plan(self) -> Plan:
        return self._file.plan

    @property
    def state(self) -> str:
        """It is running, paused, waiting, stopped, failed, interrupted, finished or imported."""
        return self._fresh().state

    @property
    def progress(self) -> float:
        """This is the share of its blocks that are stored, from 0 to 1."""
        return self._fresh().progress

    def counts(self) -> xr.Dataset:
        """Return `shots` and `survived`, by realization and setting."""
        from rigctl.report.datasets import counts_dataset

        return counts_dataset(self._fresh())

    def spectrum(
        self,
        quantity: Quantity = "dephasing",
        *,
        estimator: str | None = None,
        corrections: bool = True,
    ) -> xr.Dataset:
        """Return `psd`, `psd_error`, `covariance` and `flags` against `frequency`, with units."""
        from rigctl.report.datasets import spectrum_dataset

        if quantity not in QUANTITIES:
            raise InputError(
                f"there is no quantity {quantity!r}. {suggestion(quantity, QUANTITIES)}"
            )
        result = spectra_of(self._fresh(), Options(estimator, corrections))
        return spectrum_dataset(result, quantity)

    def plot(
        self, *, estimator: str | None = None, corrections: bool = True, log: bool = False
    ) -> Figure:
        """Draw the result: both spectra over any injected truth, or a filter map's filters."""
        options = Options(estimator, corrections, log_y=log)
        return view_of(self._fresh(), options).figure(self.plan.title)

    def __repr__(self) -> str:
        return f"<Run {self.plan.title!r}, {self.state}, {self.progress:.0%}: {self.path}>"

    def _repr_html_(self) -> str:
        rows = {
            "State": f"{self.state}, {self.progress:.0%}",
            "Ion time": span(self._file.ion_time_s),
            "Rig": rig_label(self._file),
            "Begun": self._file.meta["created"],
            "File": self.path,
        }
        cells = "".join(
            f"<tr><th>{k}</th><td>{html.escape(str(v))}</td></tr>" for k, v in rows.items()
        )
        return f"<b>{html.escape(self.plan.title)}</b><table>{cells}</table>"

    def _fresh(self) -> RunFile:
        self._file.refresh()
        return self._file


def example(name: str) -> dict[str, Any]:
    """Return an example plan as plain data, to change and pass to `run`."""
    plans = [known for known in examples.paths() if examples.is_plan(known)]
    if name not in plans:
        raise InputError(f"there is no example plan {name!r}. {suggestion(name, plans)}")
    return parse_toml(examples.text(name), name)


def run(
    plan: PlanLike,
    *,
    rig: RigLike = "sim",
    out: PathLike | None = None,
    seed: int | None = None,
    on_block: Callable[[Run], object] | None = None,
) -> Run:
    """Run a plan into a new file, `out`. `on_block` may raise `StopRun` to end it early."""
    loaded = seeded(load_plan(plan), seed)
    path = Path(fresh_path(loaded) if out is None else out).absolute()
    start_run(loaded, load_rig(rig), path, listener=_listener(path, on_block))
    return Run(path)


def resume(
    path: PathLike, *, rig: RigLike | None = None, on_block: Callable[[Run], object] | None = None
) -> Run:
    """Finish an interrupted run. `rig` is needed only if its addresses have changed."""
    file = Path(path).absolute()
    given = None if rig is None else load_rig(rig)
    resume_run(read_run(file), given, listener=_listener(file, on_block))
    return Run(file)


def open_run(path: PathLike) -> Run:
    """Open a run, even one that is still being written."""
    return Run(path)


def _listener(path: Path, on_block: Callable[[Run], object] | None) -> Listener:
    opened = cache(lambda: Run(path))  # the file does not exist until the run has begun

    def announce(_: object) -> None:
        if on_block:
            on_block(opened())

    return Listener(announce, lambda kind, message: _log.warning("%s: %s", kind, message))

"""A run, as scripts read it."""

from __future__ import annotations

import html
import logging
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rigctl.analysis.estimate import Estimate
from rigctl.analysis.estimators.spectra import spectra_of
from rigctl.analysis.lines import SpectralLine
from rigctl.api.arguments import PathLike, path_of
from rigctl.api.interpreting import Interpreter, PowerLawFit, SpectrumSource, known_quantity
from rigctl.api.tables import NoiseTable, log_account
from rigctl.bringup.scan_fits import fit_in
from rigctl.bringup.scans import Result
from rigctl.engine.runs import fresh_path
from rigctl.errors import InputError
from rigctl.kinds import Plan, read_run
from rigctl.model.calibrations import Calibration
from rigctl.model.kind import Options
from rigctl.model.rig import load_rig
from rigctl.report import tables
from rigctl.report.conversions import Conversion
from rigctl.report.decays import write_curves
from rigctl.report.text import rig_label
from rigctl.report.views import view_of
from rigctl.report.wide import write_lines
from rigctl.store import combining
from rigctl.store.format import is_run as is_run
from rigctl.store.listing import ListedRun as ListedRun
from rigctl.store.listing import Lister as Lister
from rigctl.store.reader import LogEntry, RunFile, read_meta, true_state
from rigctl.store.writer import write_note
from rigctl.tables.columns import Choices
from rigctl.text import Row, json_data, span
from sequences.declare import Quantity

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Analysed:
    """This is a run's result, worked out once for all that is written or drawn of it."""

    run: RunFile
    options: Options
    result: Any

    @classmethod
    def of(cls, run: RunFile, options: Options, needs_spectrum: bool = False) -> Analysed:
        return cls(run, options, (spectra_of if needs_spectrum else run.kind.analyse)(run, options))

    def document(self) -> Row:
        run = self.run
        data: Row = {"run": str(run.path), "title": run.plan.title, "state": run.state}
        data |= {"progress": run.progress, "simulated": run.simulated, "warnings": run.warnings}
        data |= {"number": run.meta.get("number"), "note": run.meta.get("note", "")}
        decided = {name: made for name, made in run.decisions.items() if name not in data}
        return json_data({**data, **run.kind.document(self.result), "refinement": None, **decided})

    def write(self, **paths: PathLike | None) -> None:
        """Write the tables that are given a path."""
        writers = {
            "csv": lambda result, path: tables.write_result(self.run, result, path),
            "covariance": tables.write_covariance,
            "lines": write_lines,
            "curves": write_curves,
        }
        for name, path in paths.items():
            if path:
                writers[name](self.result, path_of(path))

    def figure(self, table: NoiseTable | None = None) -> Figure:
        view = view_of(self.run, self.options, self.result)
        if table:
            log_account(spectra := table.for_qubit(self.run.experiment.rig.qubit.frequency))
            known, view = view.remarks, view.with_outside(spectra)
            for warning in (remark for remark in view.remarks if remark not in known):
                logging.getLogger("rigctl").warning("warning: %s", warning)
        return view.figure(self.run.plan.title)


class Run(SpectrumSource):
    """A run file. Each use reads what has been stored since the last, so it follows a live run."""

    def __init__(self, path: PathLike) -> None:
        self._file = read_run(path_of(path).absolute())

    @property
    def path(self) -> Path:
        """Where the file is."""
        return self._file.path

    @property
    def plan(self) -> Plan:
        """The plan, with the seed that was used."""
        return self._file.plan

    @property
    def number(self) -> int | None:
        """Its number among the user's runs. An old run has none."""
        return self._file.meta.get("number")

    @property
    def note(self) -> str:
        """The operator's note. Assign to it to store another."""
        return self._fresh().meta.get("note", "")

    @note.setter
    def note(self, text: str) -> None:
        note(self.path, str(text))

    @property
    def rig(self) -> str:
        """The name of its rig, which says if that was simulated."""
        return rig_label(self._file)

    @property
    def log(self) -> list[LogEntry]:
        """Its faults, pauses and decisions, each with `time`, `kind`, `message` and `data`."""
        return list(self._fresh().log)

    @property
    def calibrations(self) -> list[Calibration]:
        """Those that it began with, each with `name`, `time`, `values` and `errors`.

        Any that it took later are in the log, under the kind `calibration`.
        """
        return self._file.calibrations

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

    def photons(self) -> xr.Dataset:
        """Return the `photons` of every shot, with its setting and its block."""
        from rigctl.report.datasets import photons_dataset

        return photons_dataset(self._fresh())

    def analyse(self, *, estimator: str | None = None, corrections: bool = True) -> Row:
        """Return the result of any kind of run as plain data, as from `rigctl analyse --json`."""
        options = Options(estimator, corrections)
        return Analysed.of(self._fresh(), options, bool(estimator)).document()

    def spectrum(
        self,
        quantity: Quantity = "dephasing",
        *,
        estimator: str | None = None,
        corrections: bool = True,
    ) -> xr.Dataset:
        """Return `psd`, `psd_error`, `covariance` and `flags`, sorted by `frequency`, with units.

        It is empty if the run has not measured that quantity.
        Where stages or orders share a frequency, `sel(method="nearest")` gives the first of them.
        """
        from rigctl.report.datasets import by_frequency, spectrum_dataset

        known_quantity(quantity)
        return by_frequency(spectrum_dataset(self._estimate(estimator, corrections), quantity))

    def lines(self) -> list[SpectralLine]:
        """Return the narrow lines that a survey, a series or decay curves list apart."""
        return list(self._estimate().lines)

    def fit(
        self, quantity: Quantity = "dephasing", *, plot: PathLike | None = None
    ) -> PowerLawFit | Result:
        """Fit a spectrum with a power law and lines: `height`, `at_hz`, `exponent` and `lines`.

        It also has any `floor`, `chi_squared`, `freedom` and `notes`. A parameter has a `value` and
        an `error`. These are NaN where the data do not fix it, and it may then have a `limit`.
        A Rabi, Ramsey or frequency scan gives its own fit, in the form that `calibrate` returns.
        `plot` names a file for the figure.
        """
        kind = self._file.kind
        if kind.tunes and (fit := fit_in(kind.analyse(self._fresh(), Options()))):
            if plot:
                self.export(plot)
            return fit
        return self._interpreter("eigen").fit(quantity, plot)

    def plot(
        self,
        *,
        estimator: str | None = None,
        corrections: bool = True,
        log: bool = False,
        with_file: PathLike | NoiseTable | None = None,
    ) -> Figure:
        """Draw the result with Matplotlib. `with_file` lays an analyser's spectrum over it.

        For a file that needs a unit or a carrier, give `psd(file, unit=...)`.
        """
        if with_file is not None and not isinstance(with_file, NoiseTable):
            with_file = NoiseTable(path_of(with_file), Choices()) if with_file else None
        options = Options(estimator, corrections, log_y=log or bool(with_file))
        return Analysed.of(self._fresh(), options).figure(with_file)

    def export(
        self,
        path: PathLike | None = None,
        *,
        counts: PathLike | None = None,
        covariance: PathLike | None = None,
        lines: PathLike | None = None,
        curves: PathLike | None = None,
        netcdf: PathLike | None = None,
        estimator: str | None = None,
        corrections: bool = True,
    ) -> None:
        """Write the result as `.csv`, everything as `.nc`, or else the figure, by the ending.

        `counts` writes the table that `import_counts` reads. `covariance`, `lines` and `curves`
        write those tables of `rigctl analyse`, and `netcdf` takes a name with any ending.
        """
        run, options = self._fresh(), Options(estimator, corrections)
        if not any((path, counts, covariance, lines, curves, netcdf)):
            raise InputError("export needs a path, counts=PATH or both")
        ending = path_of(path).suffix.lower() if path else None
        csv = path if ending == ".csv" else None
        if counts:
            tables.write_counts(run, path_of(counts))
        if csv or covariance or lines or curves:
            analysed = Analysed.of(run, options, bool(covariance or lines))
            analysed.write(csv=csv, covariance=covariance, lines=lines, curves=curves)
        for target in filter(None, (netcdf, path if ending == ".nc" else None)):
            from rigctl.report.datasets import write_netcdf

            write_netcdf(run, options, path_of(target))
        if path and ending not in (".csv", ".nc"):
            from rigctl.report.figures import save

            save(Analysed.of(run, options).figure(), path_of(path))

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

    def _estimate(self, estimator: str | None = None, corrections: bool = True) -> Estimate:
        return spectra_of(self._fresh(), Options(estimator, corrections))

    def _interpreter(
        self, estimator: str | None, conversion: Conversion | None = None, on_qubit: bool = False
    ) -> Interpreter:
        return Interpreter(self._estimate(estimator), self.path, self._file.simulated)

    def _fresh(self) -> RunFile:
        self._file.refresh()
        return self._file


RunLike = Run | PathLike


def file_of(run: RunLike, absolute: bool = False) -> RunFile:
    path = run.path if isinstance(run, Run) else path_of(run)
    return read_run(path.absolute() if absolute else path)


def interpreter_for(
    path: Path,
    choices: Choices,
    rig: str | None,
    estimator: str | None,
    conversion: Conversion | None = None,
    on_qubit: bool = False,
) -> Interpreter:
    """Open a run or a table, and log what to know of it. The choices and the rig are a table's."""
    if is_run(path):
        interpreter = Run(path)._interpreter(estimator)
    else:
        table = NoiseTable(path, choices, load_rig(rig) if rig else None)
        interpreter = table._interpreter(estimator, conversion, on_qubit)
    for remark in interpreter.remarks:
        logging.getLogger("rigctl").warning("%s", remark)
    return interpreter


def open_run(path: PathLike) -> Run:
    """Open a run, even one that is still being written."""
    return Run(path)


def list_runs(folder: PathLike = ".", *, search: str = "") -> list[ListedRun]:
    """List runs, newest first, with their `number`, `path`, `title`, `state`, `rig` and `note`."""
    return Lister().entries(path_of(folder).absolute(), search)


def title_and_state(path: Path) -> tuple[str, str]:
    """It reads the header alone, which is quick however long the run is."""
    meta = read_meta(path)
    return meta["plan"]["title"] or path.name, true_state(path, meta["state"])


def note(path: Path, text: str | None = None, append: bool = False) -> str:
    """Return a run's note, after storing any new text. It too reads the header alone."""
    earlier = read_meta(path).get("note", "")
    if text is None:
        return earlier
    write_note(path, whole := f"{earlier}\n{text}".strip("\n") if append else text)
    return whole


def combine(runs: Sequence[RunLike], *, out: PathLike) -> Run:
    """Make one run of several that have the same plan and different seeds."""
    listed = [runs] if isinstance(runs, str | os.PathLike | Run) else runs
    combining.combine([file_of(run) for run in listed], path_of(out))
    return Run(out)


def combine_in(folder: Path, paths: Sequence[Path]) -> Path:
    plan = Run(paths[0]).plan
    out = fresh_path(replace(plan, title=f"combined {plan.title}"), folder)
    return combine(paths, out=out).path

"""A run, as scripts read it."""

from __future__ import annotations

import html
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rigctl.analysis.estimate import Estimate, NarrowLine
from rigctl.analysis.estimators.spectra import spectra_of
from rigctl.analysis.meaning.band_fit import fit_spectrum
from rigctl.analysis.meaning.outside import read_outside
from rigctl.analysis.meaning.power_law import Model
from rigctl.analysis.meaning.predictions import predict
from rigctl.bringup.scan_fits import fit_in
from rigctl.bringup.scans import Result
from rigctl.errors import InputError
from rigctl.kinds import Plan, read_run
from rigctl.model.calibrations import Calibration
from rigctl.model.kind import Options
from rigctl.report import tables
from rigctl.report.conversions import Conversion
from rigctl.report.text import rig_label
from rigctl.report.views import view_of
from rigctl.store.combining import combine as combine_files
from rigctl.store.listing import ListedRun, Lister
from rigctl.store.reader import LogEntry, RunFile
from rigctl.store.writer import write_note
from rigctl.tables.columns import Choices
from rigctl.text import span, suggestion
from rigctl.units import plain, positive
from sequences.control import LONGEST_S
from sequences.declare import QUANTITIES, Quantity

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

PathLike = str | os.PathLike[str]
Amount = Any  # text such as "2.5 ms", or a pint quantity


def path_of(path: PathLike) -> Path:
    return Path(path).expanduser().absolute()


def _listed(one_or_several: object) -> list[Any]:
    return own if isinstance(own := plain(one_or_several), list) else [own]


@dataclass(frozen=True)
class Prediction:
    """One time, coherence or infidelity, in SI units."""

    name: str
    unit: str
    value: float
    error: float
    unmeasured: float  # the share of the noise behind it that lies outside the run's bands
    extrapolated: bool  # that share is over a half
    flagged: float  # the share in flagged bands
    bound: str | None  # "upper" or "lower", if the value is only that


class Run:
    """A run file. Each use reads what has been stored since the last, so it follows a live run."""

    def __init__(self, path: PathLike) -> None:
        self._file = read_run(path_of(path))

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
        write_note(self.path, str(text))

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
        return [Calibration(**entry) for entry in self._file.meta["calibrations"]]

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

        result = self._estimate(quantity, estimator, corrections)
        return by_frequency(spectrum_dataset(result, quantity))

    def lines(self) -> list[NarrowLine]:
        """Return the narrow lines that a survey, a series or decay curves list apart."""
        return list(self._estimate().lines)

    def fit(self, quantity: Quantity = "dephasing") -> Model | Result:
        """Fit a spectrum with a power law and lines: `height`, `at_hz`, `exponent` and `lines`.

        A Rabi, Ramsey or frequency scan gives its own fit, in the form that `calibrate` returns.
        """
        if self._file.kind.tunes and (
            fit := fit_in(self._file.kind.analyse(self._fresh(), Options()))
        ):
            return fit
        return fit_spectrum(self._estimate(quantity, "eigen"), quantity)

    def predict(
        self,
        *,
        cpmg: Sequence[int] = (),
        times: Sequence[Amount] = (),
        gate: Amount = "180 deg",
        waveform: PathLike | None = None,
        estimator: str | None = None,
    ) -> list[Prediction]:
        """Predict T2*, the T2 of an echo and of CPMG, the coherence at `times`, and gate errors.

        Each answer has a `name`, `value`, `error` and `unit`, as from `rigctl predict --json`.
        """
        counts = [int(positive("cpmg", own, "", 10_000)) for own in _listed(cpmg)]
        times_s = [positive("times", own, "s", LONGEST_S) for own in _listed(times)]
        angle = str(plain(gate)), positive("gate", gate, "rad", 1000)
        file = path_of(waveform) if waveform else None
        answers = predict(self._estimate(estimator=estimator), counts, times_s, angle, file)
        return [Prediction(**answer.row()) for answer in answers]

    def convert(self, *, carrier: Amount = None, sensitivity: Amount = None) -> xr.Dataset:
        """Return the dephasing as phase noise, or as field noise for a `sensitivity` in Hz/T."""
        from rigctl.report.datasets import converted_dataset

        if carrier is not None and sensitivity is not None:
            raise InputError("give a carrier or a sensitivity, not both")
        conversion = Conversion(
            None if carrier is None else positive("carrier", carrier, "Hz"),
            None if sensitivity is None else positive("sensitivity", sensitivity, "Hz/T"),
        )
        if not (rows := conversion.rows(self._estimate())):
            raise InputError(f"{self.path}: has no dephasing estimate to convert")
        return converted_dataset(rows)

    def plot(
        self,
        *,
        estimator: str | None = None,
        corrections: bool = True,
        log: bool = False,
        with_file: PathLike | None = None,
    ) -> Figure:
        """Draw the result with Matplotlib. `with_file` lays an analyser's spectrum over it."""
        view = view_of(self._fresh(), Options(estimator, corrections, log_y=log or bool(with_file)))
        if with_file:
            qubit_hz = self._file.experiment.rig.qubit.frequency
            view = view.with_outside(read_outside(path_of(with_file), Choices(), qubit_hz))
        return view.figure(self.plan.title)

    def export(
        self,
        path: PathLike | None = None,
        *,
        counts: PathLike | None = None,
        estimator: str | None = None,
        corrections: bool = True,
    ) -> None:
        """Write the result as `.csv`, everything as `.nc`, or else the figure, by the ending.

        `counts` writes the table that `import_counts` reads.
        """
        from rigctl.report.datasets import write_netcdf
        from rigctl.report.figures import save

        run, options = self._fresh(), Options(estimator, corrections)
        if path is None and counts is None:
            raise InputError("export needs a path, counts=PATH or both")
        if counts is not None:
            tables.write_counts(run, path_of(counts))
        if path is None:
            return
        if (target := path_of(path)).suffix.lower() == ".csv":
            tables.write_result(run, run.kind.analyse(run, options), target)
        elif target.suffix.lower() == ".nc":
            write_netcdf(run, options, target)
        else:
            save(view_of(run, options).figure(self.plan.title), target)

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

    def _estimate(
        self,
        quantity: Quantity = "dephasing",
        estimator: str | None = None,
        corrections: bool = True,
    ) -> Estimate:
        if quantity not in QUANTITIES:
            raise InputError(
                f"there is no quantity {quantity!r}. {suggestion(quantity, QUANTITIES)}"
            )
        return spectra_of(self._fresh(), Options(estimator, corrections))

    def _fresh(self) -> RunFile:
        self._file.refresh()
        return self._file


RunLike = Run | PathLike


def file_of(run: RunLike) -> RunFile:
    return read_run(run.path if isinstance(run, Run) else path_of(run))


def open_run(path: PathLike) -> Run:
    """Open a run, even one that is still being written."""
    return Run(path)


def list_runs(folder: PathLike = ".", *, search: str = "") -> list[ListedRun]:
    """List runs, newest first, with their `number`, `path`, `title`, `state`, `rig` and `note`."""
    return Lister().entries(path_of(folder), search)


def combine(runs: Sequence[RunLike], *, out: PathLike) -> Run:
    """Make one run of several that have the same plan and different seeds."""
    combine_files([file_of(own) for own in runs], path_of(out))
    return Run(out)

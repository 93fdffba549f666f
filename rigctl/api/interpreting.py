"""Fitting a spectrum, predicting from it and converting it, be it a run's or a table's."""

from __future__ import annotations

import logging
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rigctl.analysis.checks.flags import advice_for
from rigctl.analysis.estimate import Estimate
from rigctl.analysis.meaning.power_law import PowerLawFit as PowerLawFit
from rigctl.analysis.meaning.power_law import fit_power_law
from rigctl.analysis.meaning.predictions import Prediction, predict
from rigctl.api.arguments import Amount, PathLike, amount, any_amount, path_of
from rigctl.errors import InputError
from rigctl.report.conversions import Conversion
from rigctl.store.files import write_csv
from rigctl.text import Row, suggestion
from rigctl.units import plain
from sequences.control import LONGEST_S
from sequences.declare import QUANTITIES, Invalid, Quantity

if TYPE_CHECKING:
    import xarray as xr

_CONVERTED_COLUMNS = ("frequency_hz", "value", "error", "upper_limit", "unit", "flags")


def known_quantity(quantity: Quantity) -> Quantity:
    if quantity not in QUANTITIES:
        raise InputError(f"there is no quantity {quantity!r}. {suggestion(quantity, QUANTITIES)}")
    return quantity


def conversion_to(carrier: Amount, sensitivity: Amount) -> Conversion:
    if carrier is not None and sensitivity is not None:
        raise InputError("give a carrier or a sensitivity, not both")
    carrier_hz = any_amount("carrier", carrier, "Hz")
    return Conversion(carrier_hz, any_amount("sensitivity", sensitivity, "Hz/T"))


def _listed(one_or_several: object) -> list[Any]:
    return values if isinstance(values := plain(one_or_several), list) else [values]


@dataclass(frozen=True, eq=False)
class Interpreter:
    """It answers questions about the spectra of one file, in the types that `report` takes."""

    estimate: Estimate
    path: Path
    simulated: bool = False
    account: Sequence[str] = ()  # how the file was understood, if it is a table

    def __post_init__(self) -> None:
        if not self.estimate.points:
            raise InputError(f"{self.path}: holds no spectrum yet")

    @property
    def remarks(self) -> list[str]:
        return [f"{self.path.name}: {sentence}" for sentence in self.account] + [
            f"warning: {count} point(s) flagged {flag}: {advice_for(flag, self.estimate.estimator)}"
            for flag, count in self.estimate.flag_counts.items()
        ]

    def fit(self, quantity: Quantity, plot: PathLike | None = None) -> PowerLawFit:
        model = fit_power_law(self.estimate, known_quantity(quantity))
        if plot:
            from rigctl.report.figures import save, stamped
            from rigctl.report.interpretation import model_figure

            title = self.estimate.experiment.plan.title
            figure = model_figure(model, self.estimate, quantity, title)
            save(stamped(figure, self.simulated), path_of(plot))
        return model

    def predict(
        self,
        cpmg: Sequence[int] = (),
        times: Sequence[Amount] = (),
        gate: Amount = "180 deg",
        waveform: PathLike | None = None,
        with_ramsey_and_echo: bool = True,
    ) -> list[Prediction]:
        counts = [int(amount("cpmg", pulses, "", 10_000)) for pulses in _listed(cpmg)]
        times_s = [amount("times", time, "s", LONGEST_S) for time in _listed(times)]
        angle = str(plain(gate)), amount("gate", gate, "rad", 1000)
        file = path_of(waveform) if waveform else None
        try:
            return predict(self.estimate, counts, times_s, angle, file, with_ramsey_and_echo)
        except InputError as error:
            cause = error.__cause__
            if not (self.account and isinstance(cause, Invalid) and cause.key == "--cpmg"):
                raise
            raise InputError(
                f"{error}. A table does not say how long the pulses are, so these are those of the "
                f"rig {self.estimate.experiment.rig.name}. For another qubit's, give its rig file "
                "with --rig"
            ) from error

    def convert(
        self, conversion: Conversion, csv: PathLike | None = None, plot: PathLike | None = None
    ) -> tuple[str, list[Row]]:
        """Return what the noise is now called, and its rows."""
        experiment = self.estimate.experiment
        qubit_hz = experiment.rig.qubit.frequency
        label, rows = conversion.label(qubit_hz), conversion.rows(self.estimate)
        if not rows:
            raise InputError(f"{self.path}: has no dephasing estimate to convert")
        if count := len(self.estimate.lines):
            message = "warning: this is the continuum alone, without the run's %d line(s)"
            logging.getLogger("rigctl").warning(message, count)
        if csv:
            carrier_hz = conversion.carrier_hz or qubit_hz
            at = {} if conversion.hz_per_tesla else {"carrier_hz": carrier_hz}
            write_csv(path_of(csv), [*_CONVERTED_COLUMNS, *at], (row | at for row in rows))
        if plot:
            from rigctl.report.figures import save, stamped
            from rigctl.report.interpretation import converted_figure

            figure = converted_figure(rows, label, experiment.plan.title)
            save(stamped(figure, self.simulated), path_of(plot))
        return label, rows


class SpectrumSource(ABC):
    """These are the questions that a script can ask of a run and of a table alike."""

    @abstractmethod
    def _interpreter(
        self, estimator: str | None, conversion: Conversion | None = None, on_qubit: bool = False
    ) -> Interpreter:
        """With `on_qubit`, an oscillator's noise is multiplied up even if no rig was named."""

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
        return self._interpreter(estimator, on_qubit=True).predict(cpmg, times, gate, waveform)

    def convert(
        self,
        *,
        carrier: Amount = None,
        sensitivity: Amount = None,
        estimator: str | None = None,
        csv: PathLike | None = None,
        plot: PathLike | None = None,
    ) -> xr.Dataset:
        """Return the dephasing as phase noise, or as field noise for a `sensitivity`.

        That has its unit, as in `"1.4 MHz/G"`. `csv` and `plot` name files to write the result to.
        """
        from rigctl.report.datasets import converted_dataset

        conversion = conversion_to(carrier, sensitivity)
        _, rows = self._interpreter(estimator, conversion).convert(conversion, csv, plot)
        return converted_dataset(rows)

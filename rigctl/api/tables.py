"""A spectrum or a time trace that was measured elsewhere."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from rigctl.analysis.meaning.outside import as_estimate, peaks_of, read_outside
from rigctl.api.arguments import Amount, PathLike, any_amount, path_of
from rigctl.api.interpreting import Interpreter, PowerLawFit, SpectrumSource, known_quantity
from rigctl.errors import InputError
from rigctl.model.calibrations import with_values
from rigctl.model.rig import Rig, RigLike, load_rig
from rigctl.report.conversions import Conversion
from rigctl.report.outside import outside_chart, outside_rows, write_outside
from rigctl.tables.columns import Choices
from rigctl.tables.spectra import Outside
from rigctl.text import Row
from rigctl.units import plain
from sequences.declare import PSD, UNITS, Quantity

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure


def psd(
    path: PathLike,
    *,
    unit: str | None = None,
    carrier: Amount = None,
    sensitivity: Amount = None,
    columns: Sequence[str | int] = (),
    trace: int | None = None,
    rate: Amount = None,
    rig: RigLike | None = None,
) -> NoiseTable:
    """Return a spectrum or a time trace from elsewhere, as a `NoiseTable`.

    The arguments are the flags of `rigctl psd`, and are needed only where the file does not say.
    With a `rig`, an oscillator's noise is multiplied up to that rig's qubit.
    """
    choices = choices_of(unit, carrier, sensitivity, columns, trace, rate)
    table = NoiseTable(path_of(path), choices, None if rig is None else load_rig(rig))
    _ = table.spectra  # so that a file that cannot be read is refused here
    return table


def choices_of(
    unit: str | None = None,
    carrier: Amount = None,
    sensitivity: Amount = None,
    columns: Sequence[str | int] | None = (),
    trace: Amount = None,
    rate: Amount = None,
) -> Choices:
    if isinstance(columns, str):
        raise InputError(f"columns {columns!r}: must be two headings or numbers")
    return Choices(
        tuple(map(str, columns or ())),
        int(any_amount("trace", trace, "") or 0) or None,
        unit,
        any_amount("carrier", carrier, "Hz"),
        None if sensitivity is None else str(plain(sensitivity)),
        any_amount("rate", rate, "Hz"),
    )


def account_of(spectra: Sequence[Outside]) -> list[str]:
    return list(dict.fromkeys(sentence for spectrum in spectra for sentence in spectrum.account))


def log_account(spectra: Sequence[Outside]) -> None:
    for sentence in account_of(spectra):
        logging.getLogger("rigctl").warning("%s: %s", spectra[0].path.name, sentence)


@dataclass(frozen=True, eq=False)
class NoiseTable(SpectrumSource):
    """A file of noise from elsewhere. It has `predict` and `convert`, as a run has.

    `Run.plot(with_file=)` and `design(spectrum=)` take one too.
    """

    path: Path
    choices: Choices
    rig: Rig | None = None

    @cached_property
    def spectra(self) -> list[Outside]:
        return self.for_qubit(self.rig.qubit.frequency if self.rig else None)

    def for_qubit(self, qubit_hz: float | None) -> list[Outside]:
        return read_outside(self.path, self.choices, qubit_hz)

    @property
    def understood(self) -> list[str]:
        """These sentences say how the file was read."""
        return account_of(self.spectra)

    def spectrum(self, quantity: Quantity = "dephasing") -> xr.Dataset:
        """Return every row's `psd`, `psd_error` and `flags`, sorted by `frequency`, with units."""
        import xarray as xr

        unit = {"units": UNITS[known_quantity(quantity)][PSD]}
        rows = [row for row in outside_rows(self.spectra) if row["quantity"] == quantity]
        columns = {
            name: ("frequency", np.array([row[name] for row in rows], float), unit)
            for name in ("psd", "psd_error")
        }
        return xr.Dataset(
            columns | {"flags": ("frequency", [row["flags"] for row in rows])},
            {"frequency": ("frequency", [row["frequency_hz"] for row in rows], {"units": "Hz"})},
        )

    def peaks(self) -> list[Row]:
        """Return the `frequency_hz` and the `rms` of its narrow peaks, up to the 16 strongest."""
        peaks = (peak for spectrum in self.spectra for peak in peaks_of(spectrum))
        return [{"frequency_hz": f_hz, "rms": rms} for f_hz, rms in peaks]

    def fit(self, quantity: Quantity = "dephasing", *, plot: PathLike | None = None) -> PowerLawFit:
        """Fit a power law and lines, as `Run.fit` does."""
        return self._interpreter(None).fit(quantity, plot)

    def plot(self) -> Figure:
        """Draw it with Matplotlib."""
        from rigctl.report.figures import figure_of

        return figure_of([*map(outside_chart, self.spectra)], self.path.name, self.understood)

    def export(self, *, csv: PathLike | None = None, plot: PathLike | None = None) -> None:
        """Write it in rigctl's own units, as a table or as a figure."""
        for out in map(path_of, filter(None, (csv, plot))):
            if out.exists() and self.path.exists() and out.samefile(self.path):
                raise InputError(
                    f"{self.path}: would be overwritten by its own spectrum. Choose another name"
                )
        if csv:
            write_outside(self.spectra, path_of(csv))
        if plot:
            from rigctl.report.figures import save

            save(self.plot(), path_of(plot))

    def _interpreter(
        self, estimator: str | None, conversion: Conversion | None = None, on_qubit: bool = False
    ) -> Interpreter:
        rig = self.rig or load_rig("sim")
        table = replace(self, rig=rig) if on_qubit and not self.rig else self
        spectra = table._to_convert(conversion) if conversion else table.spectra
        rig = with_values(rig, {"qubit.frequency": spectra[0].carrier_hz or rig.qubit.frequency})
        return Interpreter(as_estimate(spectra, rig), self.path, account=account_of(spectra))

    def _to_convert(self, conversion: Conversion) -> list[Outside]:
        """A table that is in the wanted units already may need their scale in order to be read."""
        try:
            if not conversion.hz_per_tesla:
                self.spectra[0].require_carrier(self.choices)
            return self.spectra
        except InputError:
            if conversion == Conversion():
                raise
        sensitivity = f"{conversion.hz_per_tesla} Hz/T" if conversion.hz_per_tesla else None
        carrier_hz = self.choices.carrier_hz or conversion.carrier_hz
        sensitivity = self.choices.sensitivity or sensitivity
        choices = replace(self.choices, carrier_hz=carrier_hz, sensitivity=sensitivity)
        return replace(self, choices=choices).spectra

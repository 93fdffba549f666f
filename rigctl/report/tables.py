"""Counts and spectra as rows, and as CSV."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from rigctl.analysis.estimate import Estimate
from rigctl.store.files import write_csv
from rigctl.store.reader import RunFile
from rigctl.text import Row
from sequences.declare import PSD, UNITS

SPECTRUM_COLUMNS = (
    "quantity", "stage", "frequency_hz", "band_low_hz", "band_high_hz",
    "psd", "psd_error", "unit", "flags",
)  # fmt: skip
_COUNTS = ("stage", "centre_hz", "order", "axis", "realization", "shots", "survived")


def setting_rows(run: RunFile) -> list[Row]:
    return [
        {
            "stage": setting.measurement.label,
            "centre_hz": setting.measurement.control.centre_hz,
            "order": setting.measurement.control.order,
            "axis": setting.axis,
            "variant": setting.measurement.control.variant,
            "tone_hz": setting.measurement.tone_hz,
        }
        for setting in run.settings
    ]


def count_rows(run: RunFile) -> Iterator[Row]:
    """A shot survived if it read dark, so a bright reference should have few survivors."""
    realizations, shots, flips = run.tally.by_realization()
    for number, setting in enumerate(setting_rows(run)):
        for row in np.flatnonzero(shots[:, number]):
            taken = int(shots[row, number])
            survived = taken - int(flips[row, number])
            yield setting | {"realization": realizations[row], "shots": taken, "survived": survived}


def write_counts(run: RunFile, path: Path) -> None:
    tone = ["tone_hz"] if run.experiment.tone_rms_hz else []
    write_csv(path, [*_COUNTS, "variant", *tone], count_rows(run))


def spectrum_rows(estimate: Estimate) -> list[Row]:
    columns = estimate.tabled_bands_hz, estimate.psd, estimate.error, estimate.flags
    return [
        {
            "quantity": point.quantity,
            "stage": point.stage,
            "frequency_hz": float(point.frequency_hz),
            "band_low_hz": float(band[0]),
            "band_high_hz": float(band[1]),
            "psd": float(psd),
            "psd_error": float(error),
            "unit": UNITS[point.quantity][PSD],
            "flags": " ".join(flags),
            "order": point.order,
        }
        for point, band, psd, error, flags in zip(estimate.points, *columns, strict=True)
    ]


def write_result(run: RunFile, result: object, path: Path) -> None:
    write_csv(path, run.kind.columns(result), run.kind.rows(result))


def write_covariance(estimate: Estimate, path: Path) -> None:
    """Rows and columns follow the rows of the spectra."""
    names = [f"point_{i + 1}" for i in range(len(estimate.points))]
    write_csv(path, names, (dict(zip(names, row, strict=True)) for row in estimate.covariance))

"""Counts, spectra and filter maps as rows."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rigctl.analysis.estimate import Estimate
from rigctl.analysis.filter_map import Trace
from rigctl.store.files import write_csv
from rigctl.store.reader import RunFile
from sequences.declare import PSD, UNITS

Row = dict[str, Any]
_COUNTS = ("stage", "centre_hz", "order", "axis", "realization", "shots", "survived")
_SPECTRA = "quantity stage frequency_hz band_low_hz band_high_hz psd psd_error unit flags".split()  # noqa: SIM905
_MAP = ("stage", "centre_hz", "order", "component", "tone_hz", "signal", "error", "computed")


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
    write_csv(path, (*_COUNTS, "variant", *["tone_hz"] * bool(run.plan.map)), count_rows(run))


def spectrum_rows(estimate: Estimate) -> list[Row]:
    return [
        {
            "quantity": point.quantity,
            "stage": point.stage,
            "frequency_hz": float(point.frequency_hz),
            "band_low_hz": float(point.band_hz[0]),
            "band_high_hz": float(point.band_hz[1]),
            "psd": float(psd),
            "psd_error": float(error),
            "unit": UNITS[point.quantity][PSD],
            "flags": " ".join(flags),
            "order": point.order,
        }
        for point, psd, error, flags in zip(
            estimate.points, estimate.psd, estimate.error, estimate.flags, strict=True
        )
    ]


def write_spectra(estimate: Estimate, path: Path) -> None:
    """The order is added as a last column only where one centre has several estimates."""
    orders = any(point.order is not None for point in estimate.points)
    write_csv(path, (*_SPECTRA, *["order"] * orders), spectrum_rows(estimate))


def write_covariance(estimate: Estimate, path: Path) -> None:
    """Rows and columns follow the rows of the spectra."""
    names = [f"point_{i + 1}" for i in range(len(estimate.points))]
    write_csv(path, names, (dict(zip(names, row, strict=True)) for row in estimate.covariance))


def map_rows(traces: Sequence[Trace]) -> list[Row]:
    return [
        dict(
            zip(
                _MAP,
                (t.measurement.stage, c.centre_hz, c.order, t.components, *values),
                strict=True,
            )
        )
        for t in traces
        for c in [t.measurement.control]
        for values in np.array([t.tones_hz, t.measured, t.error, t.computed(t.tones_hz)]).T.tolist()
    ]


def write_map(traces: Sequence[Trace], path: Path) -> None:
    write_csv(path, _MAP, map_rows(traces))

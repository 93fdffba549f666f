"""A run's result as a table of text, to stand beside its plot."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rigctl.analysis.checks.flags import advice_for
from rigctl.analysis.estimate import Estimate
from rigctl.report.conversions import Conversion
from rigctl.store.reader import RunFile
from rigctl.text import rounded
from sequences.declare import PSD, QUANTITIES, UNITS, Quantity, si

MOST_ROWS = 300  # more would hold up the window. The CSV has them all


@dataclass(frozen=True)
class Values:
    header: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    tips: Sequence[str] = ()  # for each row, what its flags mean
    headings: Sequence[int] = ()  # the rows that name a quantity and its unit


def values_of(run: RunFile, result: Any, conversion: Conversion | None) -> Values:
    if result is None:
        return Values()
    rows: list[Sequence[str]] = []
    headings = []
    if isinstance(result, Estimate):
        header: Sequence[str] = ("Frequency", "Value", "Error", "Flags")
        for quantity in filter(result.of, QUANTITIES):
            headings.append(len(rows))
            rows += _spectrum(result, quantity, conversion)
        tips = [
            "\n".join(f"{flag}: {advice_for(flag, result.estimator)}." for flag in row[-1].split())
            for row in rows
        ]
    else:
        names = run.kind.columns(result)
        header = [name.replace("_", " ").capitalize() for name in names]
        rows = [[_cell(row[name]) for name in names] for row in run.kind.rows(result)]
        tips = [""] * len(rows)
    if (more := len(rows) - MOST_ROWS) > 0:
        rows[MOST_ROWS:] = [[f"{more:,} more", "in the CSV", *[""] * (len(header) - 2)]]
        tips[MOST_ROWS:] = [""]
    return Values(header, rows, tips, headings)


def _cell(value: object) -> str:
    return f"{value:.5g}" if isinstance(value, float) else str(value)


def _spectrum(
    estimate: Estimate, quantity: Quantity, conversion: Conversion | None
) -> Iterator[Sequence[str]]:
    """A row names the quantity and its unit, and then its points follow by frequency."""
    unit = UNITS[quantity][PSD].replace("^2", "²")
    psd, errors, limits = estimate.psd, estimate.error, estimate.upper_limit
    points = [
        (estimate.points[i].frequency_hz, psd[i], errors[i], limits[i], " ".join(estimate.flags[i]))
        for i in estimate.of(quantity)
    ]
    if conversion and quantity == "dephasing" and (converted := conversion.rows(estimate)):
        unit, points = converted[0]["unit"], []
        for row in converted:
            limit = row["value"] if row["upper_limit"] else np.nan
            points.append((row["frequency_hz"], row["value"], row["error"], limit, row["flags"]))
    yield quantity.capitalize(), unit, "", ""
    for f_hz, value, error, limit, flags in sorted(points):
        if np.isnan(limit):
            yield si(f_hz, "Hz"), rounded(value, ""), rounded(error, "", 2), flags
        else:
            yield si(f_hz, "Hz"), f"< {rounded(limit, '')}", "", flags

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
from sequences.declare import PSD, QUANTITIES, UNITS, si

MOST_ROWS = 300  # more would hold up the window. The CSV has them all


@dataclass(frozen=True)
class Values:
    header: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    tips: Sequence[str] = ()  # for each row, what its flags mean


def values_of(run: RunFile, result: Any, conversion: Conversion | None) -> Values:
    if result is None:
        return Values()
    if isinstance(result, Estimate):
        header: Sequence[str] = ("Frequency", "Value", "Error", "Flags")
        rows: list[Sequence[str]] = list(_spectra(result, conversion))
        flags = (row[-1].split() for row in rows)
        tips = ["\n".join(f"{f}: {advice_for(f, result.estimator)}." for f in own) for own in flags]
    else:
        names = run.kind.columns(result)
        header = [name.replace("_", " ").capitalize() for name in names]
        rows = [[_cell(row[name]) for name in names] for row in run.kind.rows(result)]
        tips = [""] * len(rows)
    if (more := len(rows) - MOST_ROWS) > 0:
        rows[MOST_ROWS:], tips[MOST_ROWS:] = (
            [[f"{more:,} more", "in the CSV", *[""] * (len(header) - 2)]],
            [""],
        )
    return Values(header, rows, tips)


def _cell(value: object) -> str:
    return f"{value:.5g}" if isinstance(value, float) else str(value)


def _spectra(estimate: Estimate, conversion: Conversion | None) -> Iterator[Sequence[str]]:
    """Each quantity has a row that names it and its unit, and then its points by frequency."""
    errors, limits = estimate.error, estimate.upper_limit
    for quantity in (q for q in QUANTITIES if estimate.of(q)):
        unit, points = (
            UNITS[quantity][PSD].replace("^2", "²"),
            [
                (
                    estimate.points[i].frequency_hz,
                    estimate.psd[i],
                    errors[i],
                    limits[i],
                    " ".join(estimate.flags[i]),
                )
                for i in estimate.of(quantity)
            ],
        )
        if conversion and quantity == "dephasing" and (converted := conversion.rows(estimate)):
            unit, points = (
                converted[0]["unit"],
                [
                    (
                        r["frequency_hz"],
                        r["value"],
                        r["error"],
                        r["value"] if r["upper_limit"] else np.nan,
                        r["flags"],
                    )
                    for r in converted
                ],
            )
        yield quantity.capitalize(), unit, "", ""
        for f_hz, value, error, limit, flags in sorted(points):
            seen = np.isnan(limit)
            yield (
                si(f_hz, "Hz"),
                rounded(value, "") if seen else f"< {rounded(limit, '')}",
                rounded(error, "", 2) if seen else "",
                flags,
            )

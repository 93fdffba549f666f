"""Spectra over many decades, with their lines, as text, rows and charts."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from rigctl.analysis.checks.flags import advice_for
from rigctl.analysis.estimate import Estimate
from rigctl.analysis.lines import SpectralLine
from rigctl.errors import InputError
from rigctl.model.chart import Chart, Mark, Rule
from rigctl.report.charts import point_marks, psd_chart
from rigctl.store.files import write_csv
from rigctl.text import Row, rounded, table
from sequences.declare import PSD, QUANTITIES, UNITS, Quantity, si

NOTHING = "No band has been measured yet."
_COLUMNS = ("quantity", "frequency_hz", "frequency_error_hz", "rms", "rms_error", "unit", "name")


def line_rows(estimate: Estimate) -> list[Row]:
    def cells(line: SpectralLine) -> tuple[object, ...]:
        numbers = line.frequency_hz, line.frequency_error_hz, line.rms_hz, line.rms_error_hz
        return "dephasing", *map(float, numbers), "Hz", line.name

    return [dict(zip(_COLUMNS, cells(line), strict=True)) for line in estimate.lines]


def write_lines(estimate: Estimate, path: Path) -> None:
    if estimate.detail is None:
        raise InputError(
            "only a survey, a Ramsey series or decay curves list their lines apart. For this run, "
            "rigctl fit finds them"
        )
    write_csv(path, _COLUMNS, line_rows(estimate))


def with_error(value: float, error: float, unit: str) -> str:
    """Give both in the value's unit, to the error's second digit, as in "13.30 +- 0.48 ms"."""
    number, prefixed = si(value, unit).split()
    scale = 10.0 ** round(np.log10(value / float(number)))
    decimals = int(np.clip(1 - np.floor(np.log10(max(error / scale, 1e-9))), 0, 4))
    return f"{value / scale:.{decimals}f} +- {error / scale:.{decimals}f} {prefixed}"


def line_sentences(estimate: Estimate) -> list[str]:
    return [
        f"Line at {with_error(line.frequency_hz, line.frequency_error_hz, 'Hz')}: "
        f"{with_error(line.rms_hz, line.rms_error_hz, 'Hz')} rms"
        + (f" ({line.name})." if line.name else ".")
        for line in estimate.lines
    ]


def chi_squared_sentence(chi_squared: float, freedom: float) -> str:
    return f"Chi-squared {chi_squared:.1f} for {freedom:.0f} degrees of freedom."


def wide_text(estimate: Estimate) -> str:
    return "\n".join(_lines(estimate)) if estimate.points else NOTHING


def _lines(estimate: Estimate) -> Iterator[str]:
    errors, limits = estimate.error, estimate.upper_limit
    for quantity in filter(estimate.of, QUANTITIES):
        rows = [
            (
                *(rounded(edge, "Hz") for edge in estimate.points[i].band_hz),
                f"{estimate.psd[i]:.3g}",
                f"{errors[i]:.2g}",
                None if np.isnan(limits[i]) else f"< {limits[i]:.2g}",
                " ".join(estimate.flags[i]),
            )
            for i in estimate.of(quantity)
        ]
        apart = ", without its lines" if estimate.lines and quantity == "dephasing" else ""
        yield f"{quantity.capitalize()} noise, one-sided, in {UNITS[quantity][PSD]}{apart}"
        yield table(("from", "to", "PSD", "error", "limit", "flags"), rows)
        yield ""
    blind = " where the bands are not saturated" if "saturated" in estimate.flag_counts else ""
    nothing = "Every band is flagged, so lines could not be sought."
    yield from line_sentences(estimate) or [
        nothing if all(estimate.flags) else f"No narrow line was found{blind}."
    ]
    if estimate.freedom >= 1:  # a series has a band for each reading
        yield chi_squared_sentence(estimate.chi_squared, estimate.freedom)
    yield from (f"{flag}: {advice_for(flag, estimate.estimator)}." for flag in estimate.flag_counts)
    yield from estimate.notes


def wide_chart(estimate: Estimate, quantity: Quantity = "dephasing") -> Chart:
    """Both axes are logarithmic. A band that nothing has measured is left out."""
    resolved = [i for i in estimate.of(quantity) if "unresolved" not in estimate.flags[i]]
    if not resolved:
        return psd_chart(quantity, empty=NOTHING)
    points = list(point_marks(estimate, resolved, QUANTITIES.index(quantity), "Measured"))
    heights = np.concatenate([mark.y[mark.y > 0] for mark in points])
    if not heights.size:
        return psd_chart(quantity, empty=NOTHING)
    marks: list[Mark] = [replace(mark, y=np.where(mark.y > 0, mark.y, np.nan)) for mark in points]
    for place, line in enumerate(estimate.lines if quantity == "dephasing" else ()):
        name = f"{rounded(line.rms_hz, 'Hz', 2)} rms at {rounded(line.frequency_hz, 'Hz')}"
        marks.append(Rule(line.frequency_hz, 2 + place % 4, name if place < 6 else ""))
    x_span = estimate.bands_hz.min() / 1.2, 1.2 * estimate.bands_hz.max()
    y_span = heights.min() / 4, 4 * heights.max()
    return psd_chart(quantity, marks, x_span=x_span, y_span=y_span, log_x=True, log_y=True)

"""A spectrum from elsewhere as text and rows, and drawn alone or over a run's."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from rigctl.analysis.meaning.outside import peaks_of
from rigctl.model.chart import Chart, Line, Points
from rigctl.report.charts import psd_chart
from rigctl.report.tables import SPECTRUM_COLUMNS
from rigctl.store.files import write_csv
from rigctl.tables.spectra import Outside
from rigctl.text import Row, printable, rounded, table
from sequences.declare import PSD, RMS, UNITS, Floats, si

_MOST_PRINTED, _MOST_DRAWN = 40, 3000


def outside_rows(spectra: Sequence[Outside]) -> Iterator[Row]:
    for spectrum in spectra:
        for i in np.argsort(spectrum.f_hz, kind="stable"):
            band_hz = (None, None) if spectrum.bands_hz is None else spectrum.bands_hz[i].tolist()
            yield {
                "quantity": spectrum.quantity,
                "stage": spectrum.stages[i] if spectrum.stages else None,
                "frequency_hz": float(spectrum.f_hz[i]),
                "band_low_hz": band_hz[0],
                "band_high_hz": band_hz[1],
                "psd": float(spectrum.psd[i]),
                "psd_error": None if spectrum.error is None else float(spectrum.error[i]),
                "unit": UNITS[spectrum.quantity][PSD],
                "flags": " ".join(spectrum.flags[i]).strip("- ") if spectrum.flags else "",
                "carrier_hz": spectrum.carrier_hz,
            }


def write_outside(spectra: Sequence[Outside], path: Path) -> None:
    """An oscillator's carrier is a last column, so that its noise can still be multiplied up."""
    carrier = ["carrier_hz"] if any(spectrum.carrier_hz for spectrum in spectra) else []
    write_csv(path, [*SPECTRUM_COLUMNS, *carrier], outside_rows(spectra))


def outside_text(spectrum: Outside) -> str:
    order, units = np.argsort(spectrum.f_hz, kind="stable"), UNITS[spectrum.quantity]
    shown = order[np.unique(np.linspace(0, len(order) - 1, _MOST_PRINTED).round().astype(int))]
    rows = [
        (
            si(spectrum.f_hz[i], "Hz"),
            f"{spectrum.psd[i]:.4g}",
            None if spectrum.error is None else f"{spectrum.error[i]:.2g}",
        )
        for i in shown
    ]
    some = f" ({len(shown)} of its {len(order):,} rows)" if len(shown) < len(order) else ""
    lines = [*map(printable, spectrum.account), ""]
    lines.append(f"{spectrum.quantity.capitalize()} noise, one-sided, in {units[PSD]}{some}")
    lines.append(table(("frequency", "PSD", "error"), rows))
    lines += [
        f"A peak at {rounded(f, 'Hz')} holds {rounded(rms, units[RMS], 2)} rms."
        for f, rms in peaks_of(spectrum)
    ]
    return "\n".join(lines)


def _curve(spectrum: Outside) -> tuple[Floats, Floats]:
    """A long table keeps its highest and its lowest row in each of many narrow bands."""
    order = np.argsort(spectrum.f_hz, kind="stable")
    order = order[spectrum.f_hz[order] > 0]
    f_hz, psd = spectrum.f_hz[order], spectrum.psd[order]
    if len(f_hz) > _MOST_DRAWN:
        edges_hz = np.geomspace(f_hz[0], f_hz[-1], _MOST_DRAWN // 2)
        starts = np.unique(np.searchsorted(f_hz, edges_hz[:-1]))
        extremes = np.minimum.reduceat(psd, starts), np.maximum.reduceat(psd, starts)
        f_hz, psd = np.repeat(f_hz[starts], 2), np.column_stack(extremes).ravel()
    return f_hz, np.where(psd > 0, psd, np.nan)


def outside_chart(spectrum: Outside) -> Chart:
    f_hz, psd = _curve(spectrum)
    marks: list[Line | Points] = [Line(f_hz, psd, 0)]
    if len(f_hz) < _MOST_PRINTED:
        marks.append(Points(f_hz, psd, 0))
    return psd_chart(spectrum.quantity, marks, log_x=True, log_y=bool((psd > 0).any()))


def drawn_over(
    charts: Sequence[Chart], spectra: Sequence[Outside]
) -> tuple[list[Chart], list[str]]:
    """Return the charts with these spectra on them, and warnings for those that do not show."""
    charts, warnings = list(charts), []
    for spectrum in spectra:
        name, (f_hz, psd) = printable(spectrum.path.name), _curve(spectrum)
        suits = [bool(chart.marks) and chart.psd_of == spectrum.quantity for chart in charts]
        if not any(suits):
            warnings.append(
                f"{name} is {spectrum.quantity} noise, of which this run has no spectrum."
            )
            continue
        chart = charts[place := suits.index(True)]
        low_hz, high_hz = chart.x_span or (0, np.inf)
        inside = (f_hz >= low_hz) & (f_hz <= high_hz)
        ends_hz = np.clip([low_hz, high_hz], f_hz[0], f_hz[-1])
        ends = np.interp(np.log(ends_hz), np.log(f_hz), np.log(psd))
        levels = np.append(psd[inside], np.exp(ends))
        if high_hz < f_hz[0] or f_hz[-1] < low_hz or not (levels > 0).any():
            span = f"{si(f_hz[0], 'Hz')} to {si(f_hz[-1], 'Hz')}"
            warnings.append(f"{name} runs from {span}, and misses the run's bands altogether.")
            continue
        y_span = chart.y_span and (
            min(chart.y_span[0], max(np.nanmin(levels) / 2, 1e-6 * chart.y_span[0])),
            max(chart.y_span[1], 2 * np.nanmax(levels)),
        )
        marks = [*chart.marks, Line(f_hz, psd, "text", name)]
        charts[place] = replace(chart, marks=marks, y_span=y_span)
    return charts, warnings

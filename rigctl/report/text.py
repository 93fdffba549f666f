"""Results as plain text for a terminal."""

import unicodedata
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from rigctl.analysis.estimate import Estimate
from rigctl.analysis.filter_map import Trace
from rigctl.analysis.flags import ADVICE
from rigctl.report.tables import map_rows
from rigctl.store.reader import RunFile
from sequences.declare import PSD, QUANTITIES, UNITS, Floats, si


def printable(text: str) -> str:
    """A user's text on one line, with nothing that a terminal would obey."""
    return "".join(" " if unicodedata.category(c)[0] == "C" else c for c in text)


def span(seconds: float) -> str:
    if seconds >= 5400:
        return f"{seconds / 3600:.1f} h"
    return f"{seconds / 60:.1f} min" if seconds >= 90 else si(float(f"{seconds:.3g}"), "s")


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Columns aligned right. One that is empty throughout is left out."""
    columns = zip(
        header, *([("" if c is None else str(c)) for c in row] for row in rows), strict=True
    )
    kept = [[cell.rjust(max(map(len, c))) for cell in c] for c in columns if any(c[1:])]
    return "\n".join("  " + "  ".join(line).rstrip() for line in zip(*kept, strict=True))


def frequency_unit(top_hz: float) -> tuple[float, str]:
    return (1e6, "MHz") if top_hz >= 2e6 else (1e3, "kHz") if top_hz >= 2e3 else (1.0, "Hz")


def heading(run: RunFile) -> str:
    rig = run.experiment.rig.name + " (simulated)" * run.simulated
    origin = f"Rig {rig}, {span(run.ion_time_s)} of ion time"
    if run.state == "imported":
        origin = f"Imported from {run.meta['imported_from']}"
    lines = (run.plan.title, f"{origin}, {int(run.tally.shots.sum()):,} shots")
    return "\n".join(printable(line) for line in lines if line)


def spectra_text(estimate: Estimate, truth: Floats | None = None) -> str:
    return "\n".join(_spectra_lines(estimate, truth))


def _spectra_lines(estimate: Estimate, truth: Floats | None) -> Iterator[str]:
    if not estimate.points:
        yield "No control has been measured on all its axes yet."
        return
    scale, unit = frequency_unit(max(point.band_hz[1] for point in estimate.points))
    errors, limits = estimate.error, estimate.upper_limit
    header = ("stage", "order", f"f ({unit})", "band", "PSD", "error", "limit", "injected", "flags")
    for quantity in QUANTITIES:
        if not (own := estimate.of(quantity)):
            continue
        shown = truth if truth is not None and truth[own].any() else None
        rows = [
            (
                (point := estimate.points[i]).stage,
                point.order,
                f"{point.frequency_hz / scale:.3f}",
                f"{point.band_hz[0] / scale:.2f}-{point.band_hz[1] / scale:.2f}",
                f"{estimate.psd[i]:.3g}",
                f"{errors[i]:.2g}",
                None if np.isnan(limits[i]) else f"< {limits[i]:.2g}",
                None if shown is None else f"{shown[i]:.3g}",
                " ".join(estimate.flags[i]),
            )
            for i in own
        ]
        name = f"{quantity.capitalize()} noise"
        yield f"{name}, one-sided, in {UNITS[quantity][PSD]} ({estimate.estimator})"
        yield table(header, rows)
        yield ""
    yield from (f"{flag}: {ADVICE[flag]}." for flag in estimate.flag_counts)
    yield from estimate.notes


def map_text(traces: Sequence[Trace]) -> str:
    rows = map_rows(traces)
    if not rows:
        return "No tone has been measured yet."
    cells = (
        [f"{v:.4g}" if isinstance(v, float) and abs(v) < 1 else v for v in r.values()] for r in rows
    )
    return "Signals under the swept tone\n" + table(list(rows[0]), cells)

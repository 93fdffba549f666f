"""Results as plain text for a terminal."""

from collections.abc import Iterator, Sequence

import numpy as np

from rigctl.analysis.estimate import Estimate
from rigctl.analysis.filter_map import Trace
from rigctl.analysis.flags import ADVICE
from rigctl.report.tables import map_rows
from rigctl.store.reader import RunFile
from rigctl.text import frequency_unit, printable, span, table
from sequences.declare import PSD, QUANTITIES, UNITS, Floats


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

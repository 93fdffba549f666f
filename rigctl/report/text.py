"""Results as plain text for a terminal."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np

from rigctl.analysis.checks.flags import ADVICE
from rigctl.analysis.estimate import Estimate
from rigctl.analysis.estimators import truth
from rigctl.model.calibrations import Calibration
from rigctl.store.listing import ListedRun
from rigctl.store.reader import RunFile
from rigctl.text import frequency_unit, printable, span, table
from sequences.declare import PSD, QUANTITIES, UNITS, si

NO_POINTS = "No control has been measured on all its axes yet."


def rig_label(run: RunFile) -> str:
    name = run.experiment.rig.name
    return f"{name} (simulated)" if run.simulated else name


def origin(run: RunFile) -> str:
    """Say in a line where a run's counts come from."""
    where = f"Rig {rig_label(run)}, {span(run.ion_time_s)} of ion time"
    if run.state == "imported":
        where = f"Imported from {run.meta['imported_from']}"
    return where + (f", {int(run.tally.shots.sum()):,} shots" if run.settings else "")


def heading(run: RunFile) -> str:
    notes = [f"Note: {line}" for line in run.meta.get("note", "").splitlines() if line]
    lines = (run.plan.title, origin(run), *notes)
    return "\n".join(printable(line) for line in lines if line)


def spectra_text(estimate: Estimate, with_injected: bool = False) -> str:
    if not estimate.points:
        return NO_POINTS
    expected = np.zeros(len(estimate.points))
    if with_injected:
        expected = truth.expected(estimate, truth.injected(estimate.experiment))
    scale, unit = frequency_unit(max(point.band_hz[1] for point in estimate.points))
    errors, limits = estimate.error, estimate.upper_limit
    header = ("stage", "order", f"f ({unit})", "band", "PSD", "error", "limit", "injected", "flags")
    lines = []
    for quantity in filter(estimate.of, QUANTITIES):
        indices = estimate.of(quantity)
        rows = [
            (
                (point := estimate.points[i]).stage,
                point.order,
                f"{point.frequency_hz / scale:.3f}",
                "-".join(f"{edge / scale:.2f}" for edge in estimate.half_height_hz[i]),
                f"{estimate.psd[i]:.3g}",
                f"{errors[i]:.2g}",
                None if np.isnan(limits[i]) else f"< {limits[i]:.2g}",
                f"{expected[i]:.3g}" if expected[indices].any() else None,
                " ".join(estimate.flags[i]),
            )
            for i in indices
        ]
        title = f"{quantity.capitalize()} noise, one-sided, in {UNITS[quantity][PSD]}"
        lines += [f"{title} ({estimate.estimator})", table(header, rows), ""]
    lines += [f"{flag}: {ADVICE[flag]}." for flag in estimate.flag_counts]
    return "\n".join([*lines, *estimate.notes])


def listing_text(runs: Sequence[ListedRun]) -> str:
    def line(run: ListedRun) -> str:
        rig = run.rig + " (simulated)" * run.simulated
        parts = filter(None, [run.date, run.state, run.title, rig, run.path.name])
        note = f"\n{'':8}{printable(run.note)}" if run.note else ""
        return f"{f'#{run.number}' if run.number else '':>6}  {printable('  '.join(parts))}{note}"

    return "\n".join(map(line, runs))


def local_time(created: str) -> str:
    return f"{datetime.fromisoformat(created).astimezone():%Y-%m-%d %H:%M}"


def provenance(run: RunFile) -> str:
    """Say when a run was taken, with what, and on which calibrations."""
    meta, qubit = run.meta, run.experiment.rig.qubit
    start = f"Begun {local_time(meta['created'])}, with the seed {meta['seed']}"
    lines = [start, origin(run), str(run.path)]
    lines += [f"Combined from {part['file']}" for part in meta.get("combined_from", ())]
    lines += [
        f"{role.capitalize()}: {instrument['model']}, serial {instrument['serial']}"
        for role, instrument in meta["instruments"].items()
    ]
    if run.state != "imported":
        lines += ["", f"Qubit at {qubit.frequency:.1f} Hz, pi time {si(qubit.pi_time, 's')}"]
        begun = datetime.fromisoformat(meta["created"]).timestamp()
        lines += [_calibration_line(entry, begun) for entry in run.calibrations]
        if not run.calibrations:
            lines.append("It began with no calibration, on the rig file's values.")
        if later := sum(entry.kind == "calibration" for entry in run.log):
            lines.append(f"The log has {later} later calibration(s).")
    return "\n".join(map(printable, lines))


def _calibration_line(entry: Calibration, begun: float) -> str:
    values = [value for key, value in entry.values.items() if not key.endswith("error")]
    text = ", ".join(f"{value:.1f}" if value > 1e6 else f"{value:.4g}" for value in values)
    age = span(max(round(abs(begun - entry.time)), 1))
    return f"Calibration {entry.name}: {text}, from {age} before"

"""Results as plain text for a terminal."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any

import numpy as np

from rigctl.analysis.checks.flags import ADVICE
from rigctl.analysis.estimate import Estimate
from rigctl.analysis.estimators import truth
from rigctl.store.listing import ListedRun
from rigctl.store.reader import RunFile
from rigctl.text import frequency_unit, printable, span, table
from sequences.declare import PSD, QUANTITIES, UNITS, Floats, si

NO_POINTS = "No control has been measured on all its axes yet."


def rig_label(run: RunFile) -> str:
    name = run.experiment.rig.name
    return f"{name} (simulated)" if run.simulated else name


def note_lines(run: RunFile) -> list[str]:
    return [f"Note: {line}" for line in run.meta.get("note", "").splitlines() if line]


def origin(run: RunFile) -> str:
    """Say in a line where a run's counts come from."""
    where = f"Rig {rig_label(run)}, {span(run.ion_time_s)} of ion time"
    if run.state == "imported":
        where = f"Imported from {run.meta['imported_from']}"
    return where + (f", {int(run.tally.shots.sum()):,} shots" if run.settings else "")


def heading(run: RunFile) -> str:
    lines = (run.plan.title, origin(run), *note_lines(run))
    return "\n".join(printable(line) for line in lines if line)


def spectra_text(estimate: Estimate, with_injected: bool = False) -> str:
    if not estimate.points:
        return NO_POINTS
    expected = np.zeros(len(estimate.points))
    if with_injected:
        expected = truth.expected(estimate, truth.injected(estimate.experiment))
    return "\n".join(_spectra_lines(estimate, expected))


def _spectra_lines(estimate: Estimate, expected: Floats) -> Iterator[str]:
    scale, unit = frequency_unit(max(point.band_hz[1] for point in estimate.points))
    errors, limits = estimate.error, estimate.upper_limit
    header = ("stage", "order", f"f ({unit})", "band", "PSD", "error", "limit", "injected", "flags")
    for quantity in QUANTITIES:
        if not (indices := estimate.of(quantity)):
            continue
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
        name = f"{quantity.capitalize()} noise"
        yield f"{name}, one-sided, in {UNITS[quantity][PSD]} ({estimate.estimator})"
        yield table(header, rows)
        yield ""
    yield from (f"{flag}: {ADVICE[flag]}." for flag in estimate.flag_counts)
    yield from estimate.notes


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
    meta, rig = run.meta, run.experiment.rig
    lines = [
        f"Begun {local_time(meta['created'])}, with the seed {meta['seed']}",
        origin(run),
        str(run.path),
    ]
    lines += [f"Combined from {part['file']}" for part in meta.get("combined_from", ())]
    lines += [
        f"{role.capitalize()}: {instrument['model']}, serial {instrument['serial']}"
        for role, instrument in meta["instruments"].items()
    ]
    if run.state != "imported":
        lines += [
            "",
            f"Qubit at {rig.qubit.frequency:.1f} Hz, pi time {si(rig.qubit.pi_time, 's')}",
        ]
        begun = datetime.fromisoformat(meta["created"]).timestamp()
        lines += [_calibration_line(record, begun) for record in meta["calibrations"]]
        lines += (
            []
            if meta["calibrations"]
            else ["It began with no calibration, on the rig file's values."]
        )
        later = sum(entry.kind == "calibration" for entry in run.log)
        lines += [f"The log has {later} later calibration(s)."] if later else []
    return "\n".join(map(printable, lines))


def _calibration_line(record: Mapping[str, Any], begun: float) -> str:
    values = [value for key, value in record["values"].items() if not key.endswith("error")]
    text = ", ".join(f"{value:.1f}" if value > 1e6 else f"{value:.4g}" for value in values)
    age = span(max(round(abs(begun - record["time"])), 1))
    return f"Calibration {record['name']}: {text}, from {age} before"

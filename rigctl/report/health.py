"""The charts of a run's raw counts, which show whether the rig is well."""

import numpy as np
from numpy.typing import NDArray

from rigctl.bringup.scans import share_of
from rigctl.model.chart import Chart, Line, Mark, Points, Rule
from rigctl.store.reader import HISTOGRAM_BINS, RunFile
from sequences.declare import si

SURVIVAL, PHOTONS, REFERENCES = (
    "Share of shots that stayed dark",
    "Shots by photon count",
    "Reference shots that read wrongly",
)
MOST_BINS = 24  # in time, so that a long run is no dearer to draw than a short one
_ROLES = {"bright": "Bright ion", "dark": "Dark ion", "zero": "No drive"}
_NO_SHOTS = "This run holds no single shots yet."


def survival_chart(run: RunFile) -> Chart:
    """Each control stands at its tone, or else at its frequency, or else at its number."""
    shots, flips = run.tally.shots, run.tally.flips
    every = [setting.measurement for setting in run.settings]
    places, unit = np.array([m.tone_hz for m in every]), "Hz"
    shown = (shots > 0) & ((places > 0) | ~places.any())
    if not places.any():
        places = np.array([m.control.frequency_hz for m in every])
    if not any(m.control.senses for m in every):
        places, unit = np.array([float(m.control.order) for m in every]), ""
    marks: list[Mark] = []
    for colour, axis in enumerate("xyz"):
        along = [s.axis == axis and s.measurement.role == "control" for s in run.settings]
        if len(numbers := np.flatnonzero(shown & along)):
            p, error = share_of(shots[numbers] - flips[numbers], shots[numbers])
            tips = [
                f"Stage {every[n].stage}, {si(places[n], unit)}\nP{axis} = {v:.4f} ± {e:.4f}"
                for n, v, e in zip(numbers, p, error, strict=True)
            ]
            marks.append(Points(places[numbers], p, colour, f"Axis {axis}", error=error, tips=tips))
    return Chart(SURVIVAL, marks, x_unit=unit, empty="No control has been measured yet.")


def photon_chart(run: RunFile) -> Chart:
    if not run.blocks:
        return Chart(PHOTONS, empty=_NO_SHOTS)
    threshold = next(reversed(run.blocks.values())).threshold
    size = min(max(int(np.flatnonzero(run.histogram).max()), threshold) + 2, HISTOGRAM_BINS)
    parts = (run.histogram[:size][:threshold], 0), (run.histogram[threshold:size], threshold)
    marks: list[Mark] = [
        histogram_line(shots, first, colour)
        for colour, (shots, first) in enumerate(parts)
        if len(shots)
    ]
    marks.append(Rule(threshold - 0.5, "text", f"Threshold: {threshold} or more is bright"))
    return Chart(PHOTONS, marks, y_span=(0.7, 2.0 * run.histogram.max()), log_y=True)


def histogram_line(shots: NDArray[np.intp], first: int, colour: int) -> Line:
    """Draw the shots at each count, from `first` on, as steps."""
    edges = first - 0.5 + np.arange(len(shots) + 1).repeat(2)[1:-1]
    return Line(edges.astype(float), shots.repeat(2).astype(float), colour, filled=True)


def reference_chart(run: RunFile) -> Chart:
    """Chart how often each reference read the other state, in bins of equally many blocks."""
    blocks = list(run.blocks.values())
    if not blocks:
        return Chart(REFERENCES, empty=_NO_SHOTS)
    # Bins double in size, and so do not shift with every block.
    size = 1 << ((len(blocks) - 1) // MOST_BINS).bit_length()
    starts = np.arange(0, len(blocks), size)
    times = np.array([blocks[start].time for start in starts])
    marks: list[Mark] = []
    for colour, (role, name) in enumerate(_ROLES.items()):
        sums = np.add.reduceat(np.array([block.references[role] for block in blocks]), starts)
        shots, flips = sums[taken := sums[:, 0] > 0].T
        p, error = share_of(shots - flips if role == "bright" else flips, shots)
        tips = [f"{name}: {value:.2%} of {n:,} shots" for value, n in zip(p, shots, strict=True)]
        if len(p):
            marks.append(
                Points(times[taken], 100 * p, colour, name, error=100 * error, tips=tips, lowest=0)
            )
    return Chart(REFERENCES, marks, x_unit="clock", y_unit="%", empty="It has no references.")

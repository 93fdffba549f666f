"""The charts of a run's raw counts, which show whether the rig is well."""

import numpy as np

from rigctl.model.chart import Chart, Line, Mark, Points, Rule
from rigctl.store.reader import HISTOGRAM_BINS, RunFile
from sequences.declare import Floats, si

SURVIVAL, PHOTONS, REFERENCES = "Survival probability", "Shots by photon count", "Wrong readings"
MOST_BINS = 24  # in time, so that a long run is no dearer to draw than a short one
_ROLES = {"bright": "Bright", "dark": "Dark", "zero": "No drive"}
_NO_SHOTS = "This run holds no single shots yet."


def _rate(hits: Floats, shots: Floats) -> tuple[Floats, Floats]:
    """Return the rate and its projection noise, which is not zero even if nothing has hit."""
    smoothed = (hits + 0.5) / (shots + 1)
    return hits / shots, np.sqrt(smoothed * (1 - smoothed) / shots)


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
        if len(own := np.flatnonzero(shown & along)):
            p, error = _rate(shots[own] - flips[own], shots[own])
            tips = [
                f"Stage {every[n].stage}, {si(places[n], unit)}\nP{axis} = {v:.4f} ± {e:.4f}"
                for n, v, e in zip(own, p, error, strict=True)
            ]
            marks.append(Points(places[own], p, colour, axis, error=error, tips=tips))
    return Chart(SURVIVAL, marks, x_unit=unit, empty="No control has been measured yet.")


def photon_chart(run: RunFile) -> Chart:
    if not run.blocks:
        return Chart(PHOTONS, empty=_NO_SHOTS)
    threshold = next(reversed(run.blocks.values())).threshold
    size = min(max(int(np.flatnonzero(run.histogram).max()), threshold) + 2, HISTOGRAM_BINS)
    edges, shots = (np.arange(size + 1) - 0.5).repeat(2)[1:-1], run.histogram[:size].repeat(2)
    dark, bright = slice(2 * threshold), slice(2 * threshold, None)
    marks: list[Mark] = [
        Line(edges[part].astype(float), shots[part].astype(float), colour, filled=True)
        for colour, part in ((0, dark), (1, bright))
        if len(edges[part])
    ]
    marks.append(Rule(threshold - 0.5, "text", f"Bright from {threshold}"))
    return Chart(PHOTONS, marks, y_span=(0.7, 2.0 * shots.max()), log_y=True)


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
        p, error = _rate(shots - flips if role == "bright" else flips, shots)
        tips = [f"{name}: {value:.2%} of {n:,} shots" for value, n in zip(p, shots, strict=True)]
        if len(p):
            marks.append(Points(times[taken], 100 * p, colour, name, error=100 * error, tips=tips))
    return Chart(REFERENCES, marks, x_unit="clock", y_unit="%", empty="It has no references.")

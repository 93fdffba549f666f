"""Photon counts that were recorded elsewhere, as the histograms of a dark and a bright ion."""

from pathlib import Path

import numpy as np

from rigctl.errors import InputError
from rigctl.inputs.sheet import Sheet
from rigctl.inputs.tables import read_sheet
from sequences.declare import Floats

MOST_PHOTONS = 65_535
_PHOTONS = ("photons", "counts", "count", "photon_counts", "photon_number", "n")
_STATES = {"dark": 0, "0": 0, "false": 0, "bright": 1, "1": 1, "true": 1}
_NO_SHOT = -1.0  # an empty cell, where one column is shorter than the other


def read_histograms(path: Path) -> list[Floats]:
    """Return how many shots gave each count: dark and bright, or unlabelled as one."""
    sheet = read_sheet(path, fewest_numbers=1)
    photons, state = sheet.find(*_PHOTONS), sheet.find("state", "prepared", "label")
    pair = [sheet.find(name, f"{name}_counts", f"{name}_photons") for name in ("dark", "bright")]
    if columns := [column for column in pair if column is not None][: 2 * (None not in pair)]:
        if photons is None:
            return [_histogram(sheet.whole_numbers(own, MOST_PHOTONS, _NO_SHOT)) for own in columns]
        counts = sheet.whole_numbers(photons, MOST_PHOTONS)
        return [_histogram(counts, sheet.whole_numbers(own, 1e9, 0)) for own in columns]
    if photons is None and len(sheet.headings) > 1:
        raise InputError(
            f"{path}: photon counts need the columns dark and bright, or a column named photons"
        )
    counts = sheet.whole_numbers(photons or 0, MOST_PHOTONS)
    times = sheet.find("shots", "occurrences", "events", "frequency")
    weights = np.ones(len(counts)) if times is None else sheet.whole_numbers(times, 1e9)
    if state is None:
        return [_histogram(counts, weights)]
    states = _states(sheet, state)
    return [_histogram(counts, weights * (states == own)) for own in (0, 1)]


def _states(sheet: Sheet, column: int) -> Floats:
    states = np.array([_STATES.get(cell.lower(), -1) for cell in sheet.column(column)])
    sheet.refuse_unless(states >= 0, column, "must be dark or bright")
    return states


def _histogram(counts: Floats, weights: Floats | None = None) -> Floats:
    shots = (counts >= 0) * (1.0 if weights is None else weights)
    return np.bincount(counts.clip(0).astype(int), shots).astype(float)

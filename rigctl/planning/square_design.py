"""The CPMG or plain spin-lock stage that covers some bands. Both have a filter like sinc^2."""

from collections.abc import Sequence
from math import ceil, floor

import numpy as np

from rigctl.model.rig import Rig
from rigctl.planning.request import BandHz, Cause, Request, StageKeys, Unsuitable
from rigctl.planning.trials import Trial, score

_WIDTH = 0.8  # of a band, times the duration. The filter is above half its height over 0.89


def square_stages(
    request: Request, rig: Rig, control: str, bands: Sequence[BandHz], time_s: float
) -> tuple[float, list[StageKeys]]:
    """Return the score and the stage, or raise `Unsuitable`. The bands are equally wide."""
    (low_hz, next_hz), high_hz = bands[0], bands[-1][1]
    duration_s = float(f"{_WIDTH / (next_hz - low_hz):.3g}")
    stage: StageKeys = {"control": control, "axes": "x", "duration": f"{1e3 * duration_s:.9g} ms"}
    if control == "cpmg":  # n pulses peak near n / 2T, and reach 0.4 / T to each side
        fewest = max(floor(2 * duration_s * low_hz + _WIDTH), 1)
        most = max(ceil(2 * duration_s * high_hz - _WIDTH), fewest)
        stage["pulses"] = {"start": fewest, "stop": most, "count": most - fewest + 1}
    else:
        stage["centres"] = [f"{sum(band) / 2:.9g} Hz" for band in bands]
    cost, trial = score(request, rig, stage, time_s)
    if not request.control and np.any(-trial.leaks > trial.expected.error / 2):
        raise Unsuitable(Cause.READS_LOW)
    if _has_a_hole(trial, (low_hz, high_hz)):
        raise Unsuitable(Cause.HOLE)
    return cost, [stage]


def _has_a_hole(trial: Trial, band: BandHz) -> bool:
    """A sliver of a twentieth of a band is let pass, as the filters' edges are not that sharp."""
    low, high = np.sort(trial.expected.half_height_hz, axis=0).T
    gaps = np.append(low, band[1]) - np.append(band[0], high)
    return bool(gaps.max() > np.min(high - low) / 20)

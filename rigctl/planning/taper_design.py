"""The finite-difference DPSS stages that suit a row of centres best."""

from collections.abc import Iterator
from itertools import pairwise
from math import ceil

import numpy as np

from rigctl.compile.shots import drive_of
from rigctl.model.rig import Rig
from rigctl.planning.request import BandHz, Cause, Request, StageKeys, Unsuitable
from rigctl.planning.trials import score
from sequences.declare import Floats

# NW, and how many orders are summed. Each sum is above half its peak over more than half of its
# band, so centres one half-width apart leave no hole. Fewer orders leak less, and a smaller NW
# makes a shorter shot.
_TAPERS = ((5, 7), (3, 4), (3, 3), (2, 2))
_ANGLES = (1.3, 0.9, 0.6, 0.4, 0.2, 0.08)  # in rad, down from the most that arcsine shaping allows
_DIVISORS = (1, 2, 4, 5, 10, 20, 50)  # of the rig's clock, for round sample rates
_TRIAL_CENTRES = 2
_MOST_LINEAR_ANGLE = 0.6  # without arcsine shaping, which amplitude noise rules out
_SAMPLES_PER_CYCLE = 12
_FEWEST_CENTRES = 5  # that are worth a stage, with its references


def taper_stages(
    request: Request, rig: Rig, centres_hz: BandHz, half_width_hz: float, time_s: float
) -> tuple[float, list[StageKeys]]:
    """Return the score and the stages for centres from the first to the last of `centres_hz`.

    If a part has none, raise `Unsuitable` with the reason against the shortest controls.
    """
    stages, scores, parts = [], [], _parts(centres_hz, half_width_hz)
    each_s = time_s / sum(map(len, parts))
    for centres in parts:
        # A few centres rank the tapers. Only the whole stage shows whether it fits the memory, and
        # has no flag anywhere.
        ranked, reason = [], Unsuitable(Cause.UNPLAYABLE)
        for taper in _TAPERS:
            candidates = list(_candidates(request, rig, centres, half_width_hz, *taper))
            try:
                cost, place = _first_suitable(request, rig, candidates, _TRIAL_CENTRES, each_s)
                ranked.append((cost, candidates[place:]))
            except Unsuitable as error:
                reason = error
        for cost, candidates in sorted(ranked, key=lambda entry: entry[0]):
            try:
                place = 0
                if len(centres) > _TRIAL_CENTRES:
                    cost, place = _first_suitable(request, rig, candidates, len(centres), each_s)
            except Unsuitable as error:
                reason = error
                continue
            stages.append(candidates[place])
            scores.append(cost)
            break
        else:
            raise reason
    return float(np.mean(scores)), stages


def _parts(centres_hz: BandHz, half_width_hz: float) -> list[Floats]:
    """Split the centres in up to three stages: the Rabi limit allows lower ones a larger angle."""
    first, last = centres_hz
    centres = np.linspace(first, last, ceil((last - first) / half_width_hz - 1e-6) + 1)
    cuts = [0]
    for cut in np.searchsorted(centres, [last / 4, last / 2]):
        if cut - cuts[-1] >= _FEWEST_CENTRES and len(centres) - cut >= _FEWEST_CENTRES:
            cuts.append(int(cut))
    return [centres[start:stop] for start, stop in pairwise([*cuts, len(centres)])]


def _candidates(
    request: Request, rig: Rig, centres: Floats, half_width_hz: float, nw: int, orders: int
) -> Iterator[StageKeys]:
    """Yield stages of one taper, from the largest angle down."""
    fast = not request.both_spectra
    duration_s, top_hz = nw / half_width_hz, centres[-1] + half_width_hz
    # The rate divides the rig's clock where it can.
    rate_hz = _SAMPLES_PER_CYCLE * top_hz
    if rate_hz < rig.source.clock:
        rate_hz = rig.source.clock / max(n for n in _DIVISORS if n * rate_hz <= rig.source.clock)
    rate_hz = min(rate_hz, rig.source.max_clock)
    samples = max(ceil(duration_s * rate_hz - 1e-6), 4)
    pi_time_s = drive_of(rig, rate_hz).pi_time_s
    # A peak angle a at the frequency f takes a Rabi frequency of a f. That keeps 3 % in hand.
    largest = 0.97 / (2 * pi_time_s * request.crest * np.hypot(centres[-1], half_width_hz))
    largest = largest if fast else min(largest, _MOST_LINEAR_ANGLE)
    for angle in dict.fromkeys(min(a, largest) for a in _ANGLES):
        yield {
            "control": "fd-dpss",
            "duration": f"{1e3 * samples / rate_hz:.12g} ms",
            "samples": samples,
            "nw": nw,
            "orders": list(range(orders)),
            "peak_angle": f"{angle:.3g} rad",
            "shaping": "arcsine" if fast else "linear",
            "centres": {
                "start": f"{centres[0]:.9g} Hz",
                "stop": f"{centres[-1]:.9g} Hz",
                "count": len(centres),
            },
        }


def _first_suitable(
    request: Request, rig: Rig, candidates: list[StageKeys], most_centres: int, each_s: float
) -> tuple[float, int]:
    """Return the score and the place of the largest angle that suits, which is the most precise."""
    for place, stage in enumerate(candidates):
        count = min(stage["centres"]["count"], most_centres)
        fewer = stage | {"centres": stage["centres"] | {"count": count}}
        try:
            return score(request, rig, fewer, count * each_s)[0], place
        except Unsuitable as reason:
            if not reason.angle_may_help or place == len(candidates) - 1:
                raise
    raise AssertionError("there is always a candidate")

"""How long a swept lock should be and may be, and how high it reaches, for `design` and the survey.

Held for a time T at the tilt theta, under a flat spectrum S, a lock has the signal

    s = (pi^2 / 2) S T sin^2(theta).

Above the Rabi limit, sin(theta) is at most that limit over the frequency.
"""

from collections.abc import Iterator
from math import floor, log10

import numpy as np

from rigctl.model.rig import Rig
from sequences.controls.swept_lock import sample_rate_for

SIGNAL_RATE = np.pi**2 / 2  # s over S T, for an upright lock or a pulse train
_LONGEST_S = 0.2  # few ions stay cold and bright through a longer shot
_MOST_SAMPLES = 250_000  # of one lock. The run file keeps 24 bytes for each
_FAINTEST = 0.1  # of the readout's error: the least signal that its drift would not swamp


def longest_lock_s(rig: Rig, rate_hz: float, band_count: int) -> float:
    """The locks of so many bands must fit the source's memory together."""
    # Each band has up to two locks and a short copy, and each stage five long references.
    room_s = rig.source.memory / max(rate_hz, rig.source.clock) / (3 * band_count + 5)
    return min(_LONGEST_S, _MOST_SAMPLES / rate_hz, room_s)


def reaches(
    rig: Rig, top_hz: float, level: float, band_count: int = 1, for_amplitude: bool = False
) -> bool:
    """Say whether a lock up to this frequency can be played, and would show noise of this level.

    Only a lock that the Rabi limit tilts by under 45 degrees counts as too faint. Elsewhere, and
    where no noise is expected at all, an upper limit is worth having.
    """
    if (rate_hz := sample_rate_for(top_hz, for_amplitude)) > rig.source.max_clock:
        return False
    sine_squared = 1 / (2 * rig.qubit.pi_time * top_hz) ** 2
    signal = SIGNAL_RATE * level * longest_lock_s(rig, rate_hz, band_count) * sine_squared
    return sine_squared >= 0.5 or not 0 < signal < _FAINTEST * rig.readout.error


def round_frequencies_below(top_hz: float) -> Iterator[float]:
    """Yield those of two digits, from the highest down to 1 Hz."""
    for power in range(floor(log10(top_hz)) - 1, -2, -1):
        yield from (f_hz for n in range(99, 9, -1) if (f_hz := n * 10.0**power) < top_hz)

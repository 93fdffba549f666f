"""The errors that the corrections leave, which no count shows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rigctl.analysis.signals.channels import Channel
from rigctl.model.rig import Qubit
from sequences.declare import QUANTITIES, Floats, Quantity

# These three are tuned, not derived. They size the error for the bias that unmixing leaves, and
# the accuracy benchmark checks its coverage. `_unmixing_errors` has the formula.
_UNMIXING_ERROR = 0.25  # the error of unmixing, as a share of the signal that it moves
_NEIGHBOUR_SHARE = 0.25  # how much of a strong neighbour's signal is taken to spread to a point
_NEIGHBOUR_REACH = 5.0  # how far it spreads, in units of 1 / duration
# Saturation is undone as for one Gaussian. A pure tone then reads high by s^2 / 2, and noise that
# is spread over two components by s^2 / 3.
_SATURATION_ERROR = 0.25
_TONE_ERROR = 0.2  # times s^2, which keeps a pure tone under a swept lock within 2.5 errors


@dataclass(frozen=True, eq=False)
class Row:
    """This is one channel's signal, with what the references say of it."""

    channel: Channel
    perturbed: Floats  # its signal, as from `Moments.with_perturbations`
    total: float  # on the axis that carries it, corrected
    mixing: float
    detuning: float  # the slow detuning over the most that it can bear
    blur: float  # the slow detuning over its filter's rms width
    false_signal: float  # from the other kind of noise, or from a coherent error
    flags: set[str]


def systematic_errors(
    rows: Sequence[Row], qubit: Qubit, variances: Floats, of_tones: bool = True
) -> Floats:
    """Return the covariance that they add to signals of these statistical variances."""
    own, total, false = np.array([(r.perturbed[0], r.total, r.false_signal) for r in rows]).T
    errors = [
        _unmixing_errors(rows),
        _blur_errors(rows),
        _SATURATION_ERROR * own * total,
        false,
        np.sqrt((of_tones * _tone_errors(rows) ** 2 - variances).clip(0)),
    ]
    # The signal goes as the square of the drive, unless it rests on pi pulses or a lock. So a
    # relative error e in the pi time moves all of those together, by 2 e.
    shaped = [
        r.channel.components in ("x", "y", "xy") and r.channel.control.needs.follows_pi_time
        for r in rows
    ]
    shift = np.where(shaped, 2 * qubit.pi_time_error / qubit.pi_time * own, 0)
    return np.diag(np.sum(np.square(errors), axis=0)) + np.outer(shift, shift)


def _tone_errors(rows: Sequence[Row]) -> Floats:
    """Return the least error of each swept lock, whose signal s from a pure tone is s^2 / 2 high.

    What a band has above the geometric mean of its neighbours may be a tone. A band with no
    neighbours may be nothing else.
    """
    lines: dict[tuple[int, float, Quantity], tuple[int, float]] = {}
    for quantity in QUANTITIES:
        own = [
            (row.channel.control.centre_hz, index, row.channel)
            for index, row in enumerate(rows)
            if row.channel.control.needs.law == "swept-lock" and row.channel.quantity == quantity
        ]
        levels = [max(rows[index].perturbed[0], 0) / c.whole for _, index, c in sorted(own)]
        for place, (centre_hz, index, c) in enumerate(sorted(own)):
            beside = levels[max(place - 1, 0) : place] + levels[place + 1 : place + 2]
            smooth = np.prod(beside) ** (1 / len(beside)) if beside else 0.0
            line = max(levels[place] - smooth, 0) * c.whole
            lines[c.measurement.stage, centre_hz, quantity] = index, line
    errors = np.zeros(len(rows))
    for (stage, centre_hz, quantity), (index, line) in lines.items():
        errors[index] = line**2
        if quantity == "amplitude":  # a share of the dephasing line is taken off, less saturated
            first, dephasing = lines[stage, centre_hz, "dephasing"]
            sines = np.sin([rows[i].channel.control.tilt_rad for i in (index, first)])
            share = (sines[0] / sines[1]) ** 2
            errors[index] = abs((line + share * dephasing) ** 2 - share * dephasing**2)
    return _TONE_ERROR * errors


def _blur_errors(rows: Sequence[Row]) -> Floats:
    """Slow detuning widens a filter of rms width w, and so mixes in (sigma / w)^2 / 2 of the PSD
    on its two sides. The error is one side's share of the largest step to a neighbouring point."""
    blur = np.array([row.blur for row in rows])
    if not blur.any():
        return blur
    channels = [row.channel for row in rows]
    area = np.array([channel.whole for channel in channels])
    level = np.array([row.perturbed[0] for row in rows]) / area
    f, (low, high) = (
        np.array([c.control.frequency_hz for c in channels]),
        np.array([c.control.band_hz for c in channels]).T,
    )
    kinds = np.unique(
        [f"{c.measurement.stage}{c.quantity}" for c in channels], return_inverse=True
    )[1]
    near = (kinds[:, None] == kinds) & (low[:, None] * 0.999 <= f) & (f <= high[:, None] * 1.001)
    return blur**2 / 4 * area * np.where(near, np.abs(level - level[:, None]), 0).max(axis=1)


def _unmixing_errors(rows: Sequence[Row]) -> Floats:
    """The part of a signal that is mixed is also spread in frequency, and no echo measures how.

    Unmixing moves m / (1 - 2 m) of the other signal on the same axis, so it leaves an error of

        _UNMIXING_ERROR m / (1 - 2 m) (1 - s / total) max(total, _NEIGHBOUR_SHARE strongest),

    where total is s_x + s_y, and strongest is the largest total within reach in the same stage.
    """
    stage = np.array([row.channel.measurement.stage for row in rows])
    centre = np.array([row.channel.control.centre_hz for row in rows])
    reach = _NEIGHBOUR_REACH / np.array([row.channel.control.waveform.duration_s for row in rows])
    own, total, mixing = np.array([(r.perturbed[0], max(r.total, 0), r.mixing) for r in rows]).T
    near = (stage[:, None] == stage) & (np.abs(centre[:, None] - centre) <= reach[:, None])
    other_share = 1 - np.clip(own / total.clip(1e-12), 0, 1)
    source = np.maximum(total, _NEIGHBOUR_SHARE * np.where(near, total, 0).max(axis=1))
    return _UNMIXING_ERROR * mixing / (1 - 2 * mixing).clip(0.1) * other_share * source

"""The errors that the corrections leave, which no count shows."""

from collections.abc import Sequence

import numpy as np

from rigctl.analysis.signals.channels import ChannelSignal
from rigctl.model.rig import Qubit
from sequences.declare import QUANTITIES, Floats, Quantity

# These three are tuned, not derived. They size the error for the bias that unmixing leaves, and
# the accuracy benchmark checks its coverage. `_unmixing_errors` has the formula.
_UNMIXING_ERROR = 0.25  # the error of unmixing, as a share of the signal that it moves
_NEIGHBOUR_SHARE = 0.25  # how much of a strong neighbour's signal is taken to spread to a point
_NEIGHBOUR_REACH = 5.0  # how far it spreads, in units of 1 / duration
_LEAST_UNMIXED = 0.1  # of 1 - 2 m, which keeps the error finite. Anything near it is flagged
# Saturation is undone as for one Gaussian. A pure tone then reads high by s^2 / 2, and noise that
# is spread over two components by s^2 / 3.
_SATURATION_ERROR = 0.25
_TONE_ERROR = 0.2  # times s^2, which keeps a pure tone under a swept lock within 2.5 errors


def systematic_errors(
    signals: Sequence[ChannelSignal], qubit: Qubit, variances: Floats, of_tones: bool = True
) -> Floats:
    """Return the covariance that they add to signals of these statistical variances."""
    values, total, false = np.array([(s.value, s.total, s.false_signal) for s in signals]).T
    errors = [
        _unmixing_errors(signals),
        _blur_errors(signals),
        _SATURATION_ERROR * values * total,
        false,
        np.sqrt((of_tones * _tone_errors(signals) ** 2 - variances).clip(0)),
    ]
    # The signal goes as the square of the drive, unless it rests on pi pulses or a lock. So a
    # relative error e in the pi time moves all of those together, by 2 e.
    shaped = [
        s.channel.components in ("x", "y", "xy") and s.channel.control.needs.follows_pi_time
        for s in signals
    ]
    shift = np.where(shaped, 2 * qubit.pi_time_error / qubit.pi_time * values, 0)
    return np.diag(np.sum(np.square(errors), axis=0)) + np.outer(shift, shift)


def _tone_errors(signals: Sequence[ChannelSignal]) -> Floats:
    """Return the least error of each swept lock, whose signal s from a pure tone is s^2 / 2 high.

    What a band has above the geometric mean of its neighbours may be a tone. A band with no
    neighbours may be nothing else.
    """
    lines: dict[tuple[int, float, Quantity], tuple[int, float]] = {}
    for quantity in QUANTITIES:
        locks = sorted(
            (c.control.centre_hz, index, c)
            for index, c in enumerate(signal.channel for signal in signals)
            if c.control.needs.law == "swept-lock" and c.quantity == quantity
        )
        levels = [max(signals[index].value, 0) / c.whole for _, index, c in locks]
        for place, (centre_hz, index, c) in enumerate(locks):
            beside = levels[max(place - 1, 0) : place] + levels[place + 1 : place + 2]
            smooth = np.prod(beside) ** (1 / len(beside)) if beside else 0.0
            line = max(levels[place] - smooth, 0) * c.whole
            lines[c.measurement.stage, centre_hz, quantity] = index, line
    errors = np.zeros(len(signals))
    for (stage, centre_hz, quantity), (index, line) in lines.items():
        errors[index] = line**2
        if quantity == "amplitude":  # a share of the dephasing line is taken off, less saturated
            first, dephasing = lines[stage, centre_hz, "dephasing"]
            sines = np.sin([signals[i].channel.control.tilt_rad for i in (index, first)])
            share = (sines[0] / sines[1]) ** 2
            errors[index] = abs((line + share * dephasing) ** 2 - share * dephasing**2)
    return _TONE_ERROR * errors


def _blur_errors(signals: Sequence[ChannelSignal]) -> Floats:
    """Slow detuning widens a filter of rms width w, and so mixes in (sigma / w)^2 / 2 of the PSD
    on its two sides. The error is one side's share of the largest step to a neighbouring point."""
    blur = np.array([signal.blur for signal in signals])
    if not blur.any():
        return blur
    channels = [signal.channel for signal in signals]
    area = np.array([channel.whole for channel in channels])
    level = np.array([signal.value for signal in signals]) / area
    f, low, high = np.array([(c.control.frequency_hz, *c.control.band_hz) for c in channels]).T
    kinds = np.array([f"{c.measurement.stage}{c.quantity}" for c in channels])
    # A neighbour may be centred on the very edge of a band, to within rounding.
    near = (kinds[:, None] == kinds) & (low[:, None] * 0.999 <= f) & (f <= high[:, None] * 1.001)
    return blur**2 / 4 * area * np.where(near, np.abs(level - level[:, None]), 0).max(axis=1)


def _unmixing_errors(signals: Sequence[ChannelSignal]) -> Floats:
    """The part of a signal that is mixed is also spread in frequency, and no echo measures how.

    Unmixing moves m / (1 - 2 m) of the other signal on the same axis, so it leaves an error of

        _UNMIXING_ERROR m / (1 - 2 m) (1 - s / total) max(total, _NEIGHBOUR_SHARE strongest),

    where total is s_x + s_y, and strongest is the largest total within reach in the same stage.
    """
    stage = np.array([s.channel.measurement.stage for s in signals])
    centre = np.array([s.channel.control.centre_hz for s in signals])
    reach = _NEIGHBOUR_REACH / np.array([s.channel.control.waveform.duration_s for s in signals])
    values, total, mixing = np.array([(s.value, max(s.total, 0), s.mixing) for s in signals]).T
    near = (stage[:, None] == stage) & (np.abs(centre[:, None] - centre) <= reach[:, None])
    other_share = 1 - np.clip(values / total.clip(1e-12), 0, 1)
    source = np.maximum(total, _NEIGHBOUR_SHARE * np.where(near, total, 0).max(axis=1))
    return _UNMIXING_ERROR * mixing / (1 - 2 * mixing).clip(_LEAST_UNMIXED) * other_share * source

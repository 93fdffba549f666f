"""The signals of a stage of any control but the swept lock, with their corrections and flags.

`corrections.corrected` undoes the readout, saturation and mixing, which leaves a signal s. Then

    signal = (s - false s_x from distortion) / gain^n / (1 + k (sigma / f)^2),

where sigma is the rms of slow detuning. A fault that cannot be undone is bounded instead. Its bound
widens the error, and raises the fault's flag once it is notable.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rigctl.analysis.checks import flags
from rigctl.analysis.checks.coherent_errors import false_signals
from rigctl.analysis.checks.flags import SIGMAS
from rigctl.analysis.checks.stage_checks import StageChecks
from rigctl.analysis.counts import corrections
from rigctl.analysis.counts.corrections import ErrorVector
from rigctl.analysis.signals.channels import Channel, ChannelSignal, channels_of
from rigctl.model.measurements import Measurement
from sequences.checks import detuning_limit_hz
from sequences.control import Control
from sequences.declare import Floats

_DEAD_ECHO = 0.45  # m, from which a run with no Ramsey references cannot rule detuning out
# Slower noise of rms sigma multiplies a spectrum f^-a by 1 + (a + 2) (a + 3) (sigma / f)^2 / 2.
# That factor k is 3 for white noise and 10 for a = 2.
_SLOPE_FACTOR, _SLOPE_FACTOR_ERROR = 5.5, 3.0
_MOST_MOVING = 0.2  # sigma / f, beyond which that first term of a series is not enough


class _Detuned(NamedTuple):
    """This is what slow detuning, of rms sigma, does to one control."""

    too_far: bool
    over_limit: float = 0.0  # sigma over the most that the control can bear
    over_width: float = 0.0  # sigma over the rms width of the stage's widest filter
    over_frequency: float = 0.0  # sigma / f, and zero for a band that reaches 0 Hz


def stage_signals(checks: StageChecks) -> Iterator[ChannelSignal]:
    widest = max((m.control for m in checks.controls), key=lambda c: c.rms_width_hz)
    for measurement in checks.controls:
        vector = corrections.corrected(measurement, checks.vectors[measurement], checks.refs)
        detuned = _detuned(checks, measurement, widest)
        for channel in channels_of(checks.experiment, measurement):
            if channel.components in vector:  # early in a run, an axis may have no shots yet
                yield _assessed(checks, channel, vector, detuned)


def _signal(checks: StageChecks, channel: Channel, vector: ErrorVector, spread: float) -> Floats:
    """Apply the formula at the top, for sigma / f = `spread`, or else take the paper's."""
    control, components = channel.control, channel.components
    if not checks.corrected:
        return corrections.first_order(checks.vectors[channel.measurement])[components]
    signal = checks.drive.undone(control, channel.quantity, components, vector[components])
    if channel.quantity != "dephasing":
        return signal
    factor = _SLOPE_FACTOR + _SLOPE_FACTOR_ERROR * checks.group.unknown("slope")
    return signal / (1 + factor * spread**2)


def _assessed(
    checks: StageChecks, channel: Channel, vector: ErrorVector, detuned: _Detuned
) -> ChannelSignal:
    """Return a channel's signal, with the bounds on what is false in it and with its flags."""
    control, is_fast = channel.control, bool(channel.measurement.checks)
    signal = _signal(checks, channel, vector, detuned.over_frequency)
    total = float(vector["xy" if channel.components in "xy" else channel.components][0])
    # The fast mode reads s_x + s_y, which mixing does not change.
    echoes = None if is_fast else checks.refs.mixing.get(control.order)
    mixing = 0.0 if echoes is None else max(float(echoes[0]), 0)

    shows, of_amplitude = _amplitude_noise(checks, control, vector) if is_fast else (False, 0.0)
    of_gain, of_detuning = _coherent_errors(checks, channel)
    of_mixing = _moved_by_mixing(checks, channel, vector)
    notable = flags.notable_false_signal(signal[0], checks.group.error_of(signal))
    raised = {
        "drive": of_gain > notable,
        "saturated": flags.saturates(control, total),
        "mixing": mixing > flags.MIXING or of_mixing > notable,
        "detuning": detuned.too_far or of_detuning > notable,
        "amplitude-noise": shows,
        "contrast": checks.is_faint,
    }
    return ChannelSignal(
        channel,
        signal,
        false_signal=of_amplitude + of_gain + of_detuning + of_mixing,
        flags={name for name, is_up in raised.items() if is_up} | checks.drive.flags(control),
        detuning=detuned.over_limit,
        total=total,
        mixing=mixing,
        blur=detuned.over_width,
    )


def _detuned(checks: StageChecks, measurement: Measurement, widest: Control) -> _Detuned:
    """Slow detuning moves the filter of a smooth control alone. It is undone up to the limit."""
    control, slow = measurement.control, checks.detuning
    if not (slow and control.is_smooth):
        return _Detuned(_echoes_show_detuning(checks, measurement))
    limit_hz = detuning_limit_hz(control, [widest])
    sigma_hz = min(slow.rms_hz, limit_hz)
    f_hz = control.frequency_hz if control.band_hz[0] > 0 else np.inf
    # On three axes, unmixing already allows for the noise that is not slow.
    moving_hz = slow.rms_below(control.frequency_hz) if measurement.checks else 0.0
    return _Detuned(
        too_far=slow.exceeds(limit_hz) or moving_hz > _MOST_MOVING * f_hz,
        over_limit=slow.rms_hz / limit_hz,
        over_width=sigma_hz / widest.rms_width_hz,
        over_frequency=max(sigma_hz, moving_hz) / f_hz,
    )


def _echoes_show_detuning(checks: StageChecks, measurement: Measurement) -> bool:
    """Without Ramsey references, the outer echoes tell, unless all three are dead."""
    refs, order, error_of = checks.refs, measurement.control.order, checks.group.error_of
    if order not in refs.mixing:
        return False
    ratio, mixing = refs.outer_echo_ratio[order], refs.mixing[order]
    dead = measurement.checks and mixing[0] > _DEAD_ECHO - error_of(mixing) > flags.MIXING
    return bool(dead or ratio[0] < min(flags.OUTER_ECHO_RATIO, 1 - SIGMAS * error_of(ratio)))


def _coherent_errors(checks: StageChecks, channel: Channel) -> tuple[float, float]:
    """Return the false signals from a wrong gain and from a detuning."""
    if channel.control.is_smooth:
        return 0.0, 0.0
    faults = checks.drive.sure_gain_error(channel.control), checks.detuning_hz
    return false_signals(channel.control, channel.components, checks.played, *faults)


def _moved_by_mixing(checks: StageChecks, channel: Channel, vector: ErrorVector) -> float:
    """Bound what mixing has moved between s_x and s_y, where no echo lets it be undone.

    It moves m / (1 - m) of the larger at most, and never more than the other one shows.
    """
    control, component = channel.control, channel.components
    if not checks.detuning or control.order in checks.refs.mixing or component not in ("x", "y"):
        return 0.0
    mixing = checks.detuning.most_mixing(control.waveform.duration_s)
    partner = vector["y" if component == "x" else "x"]
    other = max(partner[0] - checks.group.error_of(partner), 0)
    return float(min(other, mixing / (1 - mixing) * max(other, vector[component][0])))


def _amplitude_noise(
    checks: StageChecks, control: Control, vector: ErrorVector
) -> tuple[bool, float]:
    """Say whether amplitude noise plainly adds to a fast-mode signal, and how much may if not."""
    least, error_of = flags.AMPLITUDE_SHARE * vector["xy"][0], checks.group.error_of
    shows = "x" in vector and vector["x"][0] > max(least, SIGMAS * error_of(vector["x"]))
    for chirp in checks.chirps:
        if chirp.centres_hz[0] <= control.frequency_hz <= chirp.centres_hz[1]:
            # At worst, all that the chirp felt is one line in this control's band.
            crowding = 1 + np.ptp(chirp.centres_hz) / (np.ptp(control.band_hz) / 2)
            energy = control.waveform.energy_x
            plain = chirp.signal > SIGMAS * chirp.error and crowding * chirp.signal * energy > least
            return bool(shows or plain), max(chirp.signal - chirp.error, 0) * energy
    return bool(shows), 0.0

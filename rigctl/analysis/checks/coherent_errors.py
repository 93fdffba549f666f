"""The false signal that a wrong gain or a steady detuning gives a pulse train or a spin lock.

These controls leave the pole, so no zero drive shares the error. It is found by playing the whole
shot, with its pi/2 pulses, at the gain and the detuning that the references measured.
"""

from functools import lru_cache

import numpy as np

from sequences.control import Control, Drive
from sequences.tomography import tomography
from sequences.waveform import Waveform, joined, rotations

# A detuning's flips swing with the length of the shot, so several sizes round the rms are averaged.
_DETUNINGS = (0.7, 1.0, 1.3)
_ADIABATIC_SAMPLES = 10_000  # a longer swept lock has ramps of many periods, which nothing upsets


def false_signals(
    control: Control, components: str, drive: Drive, gain_error: float, detuning_hz: float
) -> tuple[float, float]:
    """Return the size of the false signal in these components from each of the two faults."""
    # Rounded, so that a live analysis seldom has to play the shots again.
    gain_error, detuning_hz = float(f"{gain_error:.2g}"), float(f"{detuning_hz:.2g}")
    of_gain = _signal(control, components, drive, gain_error, 0.0) if gain_error else 0.0
    sizes_hz = [share * detuning_hz for share in _DETUNINGS if detuning_hz]
    of_detuning = sum(_signal(control, components, drive, 0.0, size) for size in sizes_hz)
    return of_gain, of_detuning / len(_DETUNINGS)


@lru_cache(maxsize=4096)
def _signal(
    control: Control, components: str, drive: Drive, gain_error: float, detuning_hz: float
) -> float:
    pulses = tomography(control.waveform, drive)
    shots = {axis: joined(pulses[axis][0], control.waveform, pulses[axis][1]) for axis in "xyz"}
    flips = {axis: _flips(shot, gain_error, detuning_hz) for axis, shot in shots.items()}
    # Each axis flips by the sum of the other two components.
    return float(np.abs(sum(sum(flips.values()) / 2 - flips[name] for name in components)))


def lock_false_signals(lock: Control, gain_error: float, detuning_hz: float) -> tuple[float, float]:
    """Return the flips that each fault makes in a swept lock, whose ramps then cancel less well."""
    if len(lock.waveform.durations_s) > _ADIABATIC_SAMPLES:
        return 0.0, 0.0
    gain_error, detuning_hz = float(f"{gain_error:.2g}"), float(f"{detuning_hz:.2g}")
    # A detuning that all but cancels the field at the start does the most, so the far sizes count.
    nodes, weights = np.polynomial.hermite_e.hermegauss(4)
    flips = [_flips(lock.waveform, 0.0, node * detuning_hz) for node in nodes]
    return _flips(lock.waveform, gain_error, 0.0), float(np.average(flips, weights=weights))


@lru_cache(maxsize=4096)
def _flips(shot: Waveform, gain_error: float, detuning_hz: float) -> float:
    return float(1 - rotations(shot.scaled(1 + gain_error), detuning_hz)[-1, 2, 2]) / 2

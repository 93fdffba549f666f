"""The pulses before and after a control that measure survival along x, y or z.

The ion starts dark, at +z. The closing pulse also undoes any net rotation of the control, so an
ion that no noise has touched always ends dark.
"""

import numpy as np

from sequences.control import Drive
from sequences.waveform import Waveform, rotations

_OPENING = {"x": 1j * np.pi / 2, "y": -np.pi / 2 + 0j, "z": 0j}  # angle times exp(i phi)
# These open along x, and close about an axis that is turned by this much. An ion that has gathered
# a phase phi then reads dark with the probability (1 + cos(phi - turn)) / 2.
TURNS_RAD = {"x": 0.0, "x90": np.pi / 2, "x180": np.pi, "x270": -np.pi / 2}
_NEGLIGIBLE_RAD = 1e-3  # flips the ion with probability 2.5e-7


def pulse(turn: complex, drive: Drive) -> Waveform:
    """Return a square pulse by the angle |turn| about the axis arg(turn).

    It lasts no less than a pi/2 pulse, so that all three axes have the same timing.
    """
    duration = drive.ticks(max(abs(turn) / np.pi, 0.5) * drive.pi_time_s) / drive.clock_hz
    return Waveform.of(duration, turn / duration)


def tomography(control: Waveform, drive: Drive) -> dict[str, tuple[Waveform, Waveform]]:
    """Return the opening and the closing pulse for each axis."""
    net = rotations(control)[-1]
    pulses = {}
    for column, (axis, opening) in enumerate(_OPENING.items()):
        x, y, z = ended = net[:, column]
        if np.linalg.norm(ended - np.eye(3)[column]) < _NEGLIGIBLE_RAD:
            closing = -opening
        else:
            closing = np.arctan2(np.hypot(x, y), z) * np.exp(1j * np.arctan2(-x, y))
        pulses[axis] = pulse(opening, drive), pulse(closing, drive)
    first, last = pulses["x"]
    for axis, turn_rad in list(TURNS_RAD.items())[1:]:
        pulses[axis] = first, Waveform(last.durations_s, last.rabi_rad_s * np.exp(1j * turn_rad))
    return pulses

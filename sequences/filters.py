"""Exact first-order filter functions of any piecewise-constant drive.

A filter has one row for each component (x, y, z) of the error vector. The signal in a component
is `COUPLING[quantity]` times the integral of that row times the one-sided PSD. For a drive about
x, the amplitude filter's x row is |FT Omega|^2 / 4, and the dephasing filter's y and z rows are
|FT sin Theta|^2 and |FT cos Theta|^2.
"""

from collections.abc import Iterator
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import next_fast_len, rfft

from sequences.declare import Floats, Quantity
from sequences.fourier import fourier_sum
from sequences.waveform import Waveform, rotations

COUPLING: dict[Quantity, float] = {"dephasing": np.pi**2, "amplitude": 1.0}

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)
_POINTS_PER_LOBE = 6
_PHASE_PER_PIECE = 1.5  # rad; five nodes then integrate to 2e-11
_areas: WeakKeyDictionary[Waveform, dict[Quantity, Floats]] = WeakKeyDictionary()


def filters(waveform: Waveform, frequencies_hz: ArrayLike) -> dict[Quantity, Floats]:
    """Return both filters at any frequencies, each of shape (3, frequencies), in O(N log N)."""
    omega = 2 * np.pi * np.atleast_1d(np.asarray(frequencies_hz, dtype=float))
    times, weights, couplings = _quadrature(waveform, float(np.abs(omega).max()))
    transform, power = fourier_sum(times, omega), np.zeros((6, len(omega)))
    for row, coupling in couplings:
        spectrum = transform(coupling * weights)
        power[row] = spectrum.real**2 + spectrum.imag**2
    return {"dephasing": power[:3], "amplitude": power[3:]}


def rows_of(components: str) -> list[int]:
    """Return the rows of a filter for some components, such as "yz"."""
    return ["xyz".index(component) for component in components]


def signal_density(waveform: Waveform, quantity: Quantity, rows: list[int], f_hz: Floats) -> Floats:
    """Return the signal in the sum of some rows, from a unit of variance at each frequency."""
    return COUPLING[quantity] * filters(waveform, f_hz)[quantity][rows].sum(axis=0)


def lock_signal_density(waveform: Waveform, top_hz: float) -> tuple[float, Floats]:
    """Return a step in frequency, and at its multiples the dephasing `signal_density` of x and y.

    It is for a smooth drive on even samples, such as a swept lock, whose coupling to the noise is
    known from its values at their edges. That makes it one FFT, and good to about a per cent.
    """
    dt_s, coupling = waveform.durations_s[0], rotations(waveform)[:, 2, :2]
    size = next_fast_len(_POINTS_PER_LOBE * len(coupling), real=True)
    spectra = rfft(coupling.T.astype(np.float32), size)[:, : int(top_hz * size * dt_s) + 2]
    power = np.sum(np.abs(spectra) ** 2, axis=0, dtype=float) * dt_s**2
    return 1 / (size * dt_s), COUPLING["dephasing"] * power


def signal_area(waveform: Waveform, quantity: Quantity, rows: list[int]) -> float:
    """Return the integral of `signal_density` from 0 to infinity."""
    return COUPLING[quantity] * float(areas(waveform)[quantity][rows].sum())


def areas(waveform: Waveform) -> dict[Quantity, Floats]:
    """Return the integral of each row of each filter from 0 to infinity, by Parseval's theorem.

    Within a segment of angle A, dephasing couples to a cos + b sin, whose square has the mean
    (a^2 + b^2) / 2 + (a^2 - b^2) sin(2 A) / (4 A) + a b sin^2(A) / A.
    """
    if waveform not in _areas:
        durations = waveform.durations_s
        a, b, along = _in_frame(waveform)
        angle = np.abs(waveform.rabi_rad_s) * durations
        mean = (a**2 + b**2 + (a**2 - b**2) * np.sinc(2 * angle / np.pi)) / 2
        mean += a * b * np.sin(angle) * np.sinc(angle / np.pi)
        _areas[waveform] = {
            "dephasing": mean @ durations / 2,
            "amplitude": along**2 @ durations / 2,
        }
    return _areas[waveform]


def _in_frame(waveform: Waveform) -> tuple[Floats, Floats, Floats]:
    """Return z, the axis across it and the drive, and half the drive, as each segment begins.

    All three are seen from the frame of the control, and have the shape (3, segments).
    """
    rabi = waveform.rabi_rad_s
    if not rabi.imag.any():  # rotations about one axis only add their angles
        theta, none = np.concatenate([[0.0], waveform.angles_rad])[:-1], np.zeros(len(rabi))
        cosine, sine, sign = np.cos(theta), np.sin(theta), np.sign(rabi.real)
        return (
            np.array([none, sine, cosine]),
            np.array([none, sign * cosine, -sign * sine]),
            np.array([rabi.real / 2, none, none]),
        )
    # Row i of a rotation is the lab's axis i, seen from the frame of the control.
    x, y, z = rotations(waveform)[:-1].transpose(1, 2, 0)
    axis = np.divide(rabi, np.abs(rabi), out=np.zeros_like(rabi), where=rabi != 0)
    return z, axis.real * y - axis.imag * x, (rabi.real * x + rabi.imag * y) / 2


def _quadrature(
    waveform: Waveform, top_rad_s: float
) -> tuple[Floats, Floats, Iterator[tuple[int, Floats]]]:
    """Return times, weights, and what each noise couples to then, in the frame of the control.

    Rows 0 to 2 are for dephasing and 3 to 5 for amplitude noise. Those that are zero are left out.
    The arrays are shaped (nodes, pieces), since NumPy is quickest along a long last axis.
    """
    rabi, durations = waveform.rabi_rad_s, waveform.durations_s
    rate = np.abs(rabi)
    pieces = np.ceil((rate + top_rad_s) * durations / _PHASE_PER_PIECE).clip(1).astype(int)
    segment = np.repeat(np.arange(len(rabi)), pieces)
    piece = np.arange(len(segment)) - (np.cumsum(pieces) - pieces)[segment]
    width = (durations / pieces)[segment]
    offset = (piece + (_NODES[:, None] + 1) / 2) * width

    def couplings() -> Iterator[tuple[int, Floats]]:
        z, across, along = _in_frame(waveform)
        angle = rate[segment] * offset
        cosine, sine = np.cos(angle), np.sin(angle)
        for row in range(3):
            if z[row].any() or across[row].any():
                yield row, z[row][segment] * cosine + across[row][segment] * sine
            if along[row].any():
                yield 3 + row, along[row][segment]

    times = waveform.edges_s[segment] + offset
    return times, width * (_WEIGHTS[:, None] / 2), couplings()

"""Sums of value * exp(i omega t) over a table of times, in O(N log N)."""

from collections.abc import Callable
from typing import Any

import finufft
import numpy as np
from numpy.typing import NDArray
from scipy.fft import fft, ifft, next_fast_len

from sequences.declare import Floats

Transform = Callable[[Floats], NDArray[np.complexfloating[Any, Any]]]

_MOST_PHASE_PER_STEP = np.pi / 2  # half the Nyquist frequency
_REACH = 20  # steps to each side, with which interpolation is good to 1e-13 up to that phase
_BLOCK = 2 * _REACH


def fourier_sum(times: Floats, omega: Floats) -> Transform:
    """Make a function that sums values, shaped like `times`, at each omega, up to a phase.

    Each column of `times` holds the nodes of one piece of the time axis, in rising order.
    """
    pieces, top = times.shape[1], np.abs(omega).max()
    step = (times[0, -1] - times[0, 0]) / max(pieces - 1, 1)
    if pieces > _BLOCK and top * step <= _MOST_PHASE_PER_STEP and _is_even(times):
        gather = _onto_grid((times[:, 0] - times[:, 0].mean()) / step, pieces)
        transform = _grid_sum(pieces + _BLOCK, omega * step)
        return lambda values: transform(gather(values))
    plan = finufft.Plan(3, 1, eps=_tolerance(top * times.max()), nthreads=1, spread_sort=0)
    plan.setpts(times.ravel(), s=omega)
    return lambda values: plan.execute(values.astype(complex).ravel())


def _tolerance(largest_phase: float) -> float:
    """Rounding in the largest phase sets the accuracy that can be asked for."""
    return max(1e-12, 1e-14 * largest_phase)


def _is_even(grid: Floats) -> bool:
    """Say whether one step leads from each column to the next."""
    return grid.shape[-1] > 1 and np.ptp(np.diff(grid)) <= 1e-15 * np.abs(grid).max()


def _onto_grid(shifts: Floats, pieces: int) -> Callable[[Floats], Floats]:
    """Make a function that moves values from the nodes to one point a piece, and keeps their sums.

    Well below the Nyquist frequency, a windowed sinc gives exp(i omega t) at a node from the grid
    points around it. Sharing each value out with those weights leaves one transform in place of
    one for each node. The nodes lie `shifts` steps from the grid, which gains `_REACH` at each end.
    """
    distance = np.arange(-_REACH, _REACH + 1) - shifts[:, None]
    semicircle = np.sqrt((1 - (distance / (_REACH + 0.5)) ** 2).clip(0))
    taps = np.sinc(distance) * np.exp(_REACH * (np.pi - _MOST_PHASE_PER_STEP) * (semicircle - 1))
    # As a product with a banded matrix, block by block, this is far quicker than `np.convolve`.
    padded_taps = np.zeros((len(shifts), 3 * _BLOCK))
    padded_taps[:, _BLOCK : 2 * _BLOCK + 1] = taps
    windows = np.lib.stride_tricks.sliding_window_view(padded_taps, 2 * _BLOCK, axis=1)
    banded = windows[:, :0:-1].reshape(-1, 2 * _BLOCK)
    blocks = -(-pieces // _BLOCK)

    def gather(values: Floats) -> Floats:
        padded = np.zeros((len(shifts), blocks, _BLOCK))
        padded.reshape(len(shifts), -1)[:, :pieces] = values
        shares = padded.swapaxes(0, 1).reshape(blocks, -1) @ banded
        grid = np.zeros((blocks + 1, _BLOCK))
        grid[:-1] = shares[:, :_BLOCK]
        grid[1:] += shares[:, _BLOCK:]
        return grid.ravel()[: pieces + _BLOCK]

    return gather


def _grid_sum(points: int, phases: Floats) -> Transform:
    """Make a function that sums values at even times, given each omega's phase in one step."""
    # The chirp's phase grows with the square of the longer side, and so does its rounding error.
    if points / 8 <= len(phases) <= 2 * points and _is_even(phases):
        return _chirp_z(points, phases)
    eps = _tolerance(np.abs(phases).max() * points)
    plan = finufft.Plan(2, (points,), eps=eps, isign=1, nthreads=1, spread_sort=0)
    plan.setpts(phases)
    return lambda values: plan.execute(values.astype(complex))


def _chirp_z(points: int, phases: Floats) -> Transform:
    """Use Bluestein's convolution. SciPy's `CZT` is slow to import and to set up."""
    count = len(phases)
    spacing = (phases[-1] - phases[0]) / (count - 1)
    chirp = np.exp(-0.5j * spacing * np.arange(max(points, count)) ** 2)
    size = next_fast_len(points + count - 1)
    kernel = fft(np.concatenate([chirp[points - 1 : 0 : -1], chirp[:count]]), size)
    before = np.exp(1j * phases[0] * np.arange(points)) * chirp[:points].conj()

    def transform(values: Floats) -> NDArray[np.complexfloating[Any, Any]]:
        spectrum = fft(values * before, size)
        spectrum *= kernel
        return ifft(spectrum, overwrite_x=True)[points - 1 : points - 1 + count]

    return transform

"""Sums of value * exp(i omega t) over a table of times, in O(N log N)."""

from collections.abc import Callable
from typing import Any

import finufft
import numpy as np
from numpy.typing import NDArray
from scipy.fft import fft, ifft, next_fast_len

from sequences.declare import Floats

Transform = Callable[[Floats], NDArray[np.complexfloating[Any, Any]]]


def fourier_sum(times: Floats, omega: Floats) -> Transform:
    """Make a function that sums values, shaped like `times`, at each omega, up to a phase."""
    # With far more frequencies than rows, the general transform is the quicker one anyway.
    if 2 <= len(omega) <= 2 * len(times) and _is_even(times) and _is_even(omega):
        return _chirp_z(times, omega)
    # Rounding in the largest phase sets the accuracy that can be asked for.
    eps = max(1e-12, 1e-14 * np.abs(omega).max() * times.max())
    plan = finufft.Plan(3, 1, eps=eps, nthreads=1, spread_sort=0)
    plan.setpts(times.ravel(), s=omega)
    return lambda values: plan.execute(values.astype(complex).ravel())


def _is_even(grid: Floats) -> bool:
    """Say whether one step leads from each row to the next."""
    return len(grid) > 1 and np.ptp(np.diff(grid, axis=0)) <= 1e-15 * np.abs(grid).max()


def _chirp_z(times: Floats, omega: Floats) -> Transform:
    """Use Bluestein's convolution on each column. SciPy's `CZT` is slow to import and to set up."""
    rows, count = len(times), len(omega)
    dt, d_omega = (times[-1, 0] - times[0, 0]) / (rows - 1), (omega[-1] - omega[0]) / (count - 1)
    chirp = np.exp(-0.5j * dt * d_omega * np.arange(max(rows, count)) ** 2)
    size = next_fast_len(rows + count - 1)
    kernel = fft(np.concatenate([chirp[rows - 1 : 0 : -1], chirp[:count]]), size)
    before = np.exp(1j * omega[0] * dt * np.arange(rows)) * chirp[:rows].conj()
    after = np.exp(1j * np.outer(times[0], omega))

    def transform(values: Floats) -> NDArray[np.complexfloating[Any, Any]]:
        padded = np.zeros((times.shape[1], size), complex)
        np.multiply(values.T, before, out=padded[:, :rows])
        spectrum = fft(padded, overwrite_x=True)
        spectrum *= kernel
        columns = ifft(spectrum, overwrite_x=True)[:, rows - 1 : rows - 1 + count]
        return np.einsum("jk,jk->k", after, columns)

    return transform

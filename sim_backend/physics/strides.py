"""Propagating a shot under dephasing noise in strides of many samples.

A drive feels no noise far above its own frequencies, so the noise may be held for a whole stride.
The drive itself is not coarsened. With R(t) its rotation since the stride began, a detuning d turns
the ion about n(t) = R(t)^T z. To second order in d, the stride then takes r to R Rot(w) r, with

    w = 2 pi d int n dt + (2 pi d)^2 / 2 int int n(t) x n(t') dt' dt,   over t' < t.

R and the two integrals are the same for every shot.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.fft import next_fast_len, rfft

from sim_backend.physics.arrays import AnyFloats, Floats
from sim_backend.physics.jit import jit
from sim_backend.physics.propagator import DARK, applied, rotated, series, step_matrix

_FEWEST_SAMPLES = 256  # a shorter shot is quick anyway
# The noise ends at the strides' Nyquist frequency. Above that, the filter may have these shares of
# its area and of its height.
_LOST_AREA, _LOST_HEIGHT = 1e-3, 1e-4
_MAIN_AREA, _STRIDES_PER_PERIOD = 0.9, 6  # and this much of it has this many strides in a period
_LARGEST_TURN_RAD = 0.5  # by the noise in a stride. The third order then changes a signal by 1 %


@dataclass(frozen=True, eq=False)
class Strides:
    dt_s: float  # of each
    table: AnyFloats  # for each: R with its damping, row by row, and then the two integrals

    def can_bear(self, detuning_hz: AnyFloats) -> bool:
        peak_hz = max(detuning_hz.max(), -detuning_hz.min())
        return bool(2 * math.pi * peak_hz * self.dt_s <= _LARGEST_TURN_RAD)

    def final_z(self, detuning_hz: AnyFloats) -> Floats:
        """The noise has the shape (shots, strides), and each ion starts dark."""
        return _final_z(self.table, np.ascontiguousarray(detuning_hz.T, np.float32))


def strides_of(
    rabi_x: Floats, rabi_y: Floats, detuning_hz: Floats, dt_s: float, t2_s: float, longest_s: float
) -> Strides | None:
    """Return the longest strides that this drive allows, or None if it needs every sample."""
    if len(rabi_x) < _FEWEST_SAMPLES or longest_s < 2 * dt_s:
        return None
    size = next_fast_len(len(rabi_x), real=True)
    power = np.sum(np.abs(rfft(_couplings(rabi_x, rabi_y, detuning_hz, dt_s), size)) ** 2, axis=0)
    below = np.cumsum(power, dtype=float)
    main, most = np.searchsorted(below, np.array([_MAIN_AREA, 1 - _LOST_AREA]) * below[-1])
    last = np.flatnonzero(power >= _LOST_HEIGHT * power.max())[-1] if power.any() else 0
    samples = int(
        min(longest_s / dt_s, size / max(_STRIDES_PER_PERIOD * main, 2 * most, 2 * last, 1))
    )
    if samples < 2:
        return None
    half_decay = math.exp(-0.5 * dt_s / t2_s)
    return Strides(samples * dt_s, _table(rabi_x, rabi_y, detuning_hz, dt_s, half_decay, samples))


@jit
def _couplings(rabi_x: Floats, rabi_y: Floats, detuning: Floats, dt: float) -> AnyFloats:
    """Return x and y of n(t), from the start of the shot. Their power spectrum is its filter."""
    n = np.empty((2, len(rabi_x)), np.float32)
    x, y = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0)
    for k in range(len(rabi_x)):
        m = step_matrix((rabi_x[k] * dt, rabi_y[k] * dt, 2 * math.pi * detuning[k] * dt), 1.0)
        x, y = applied(m, x), applied(m, y)
        n[0, k], n[1, k] = x[2], y[2]
    return n


@jit
def _table(
    rabi_x: Floats, rabi_y: Floats, detuning: Floats, dt: float, half_decay: float, samples: int
) -> AnyFloats:
    table, turn = np.zeros((-(-len(rabi_x) // samples), 15), np.float32), 2 * math.pi * dt
    for stride in range(len(table)):
        x, y, z = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), DARK  # the columns of R
        ax = ay = az = bx = by = bz = 0.0
        for k in range(stride * samples, min((stride + 1) * samples, len(rabi_x))):
            px, py, pz = x[2], y[2], z[2]
            m = step_matrix((rabi_x[k] * dt, rabi_y[k] * dt, detuning[k] * turn), half_decay)
            x, y, z = applied(m, x), applied(m, y), applied(m, z)
            qx, qy, qz = x[2], y[2], z[2]
            # Within a sample, n moves along an arc from p to q.
            arc = turn / 2 * (1 + ((qx - px) ** 2 + (qy - py) ** 2 + (qz - pz) ** 2) / 12)
            nx, ny, nz = arc * (px + qx), arc * (py + qy), arc * (pz + qz)
            bx += (ny * az - nz * ay) / 2 + turn**2 * (qy * pz - qz * py) / 12
            by += (nz * ax - nx * az) / 2 + turn**2 * (qz * px - qx * pz) / 12
            bz += (nx * ay - ny * ax) / 2 + turn**2 * (qx * py - qy * px) / 12
            ax, ay, az = ax + nx, ay + ny, az + nz
        row = (x[0], y[0], z[0], x[1], y[1], z[1], x[2], y[2], z[2], ax, ay, az, bx, by, bz)
        for i in range(15):
            table[stride, i] = row[i]
    return table


@jit
def _final_z(table: AnyFloats, detuning: AnyFloats) -> Floats:
    shots = detuning.shape[1]
    xs, ys, zs = np.zeros(shots), np.zeros(shots), np.ones(shots)
    for k in range(len(table)):
        t, ds = table[k], detuning[k]
        m = (t[0], t[1], t[2], t[3], t[4], t[5], t[6], t[7], t[8])
        ax, ay, az, bx, by, bz = t[9], t[10], t[11], t[12], t[13], t[14]
        for shot in range(shots):
            d = ds[shot]
            w = (d * (ax + d * bx), d * (ay + d * by), d * (az + d * bz))
            s, c = series(w[0] * w[0] + w[1] * w[1] + w[2] * w[2])
            r = applied(m, rotated((xs[shot], ys[shot], zs[shot]), w, s, c))
            xs[shot], ys[shot], zs[shot] = r
    return zs

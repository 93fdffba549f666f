"""The Bloch vector under H = pi d sigma_z + (1 + e)(Omega_x sigma_x + Omega_y sigma_y) / 2.

Each step is an exact rotation, by Rodrigues' formula. White dephasing shrinks x and y between
steps, half a step's worth at either end.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim_backend.jit import inline, jit

Floats = NDArray[np.float64]
Noise = NDArray[np.floating[Any]]
Vector = tuple[float, float, float]

DARK: Vector = (0.0, 0.0, 1.0)

_LANES = 16  # shots that advance together in vector registers
_TILE = 64  # steps of their noise that are transposed at a time
_SERIES_LIMIT = 0.25  # of angle^2; below it, the first term left out is under 1e-16


def propagate(
    rabi_x: Floats,
    rabi_y: Floats,
    detuning_hz: Floats,
    dt_s: float,
    t2_s: float = math.inf,
    start: Vector = DARK,
) -> Vector:
    """The final Bloch vector of one shot. Rabi rates are in rad/s, one for each step."""
    if not len(rabi_x) == len(rabi_y) == len(detuning_hz):
        raise ValueError("the drive and the detuning differ in length")
    return _one_shot(rabi_x, rabi_y, detuning_hz, dt_s, math.exp(-0.5 * dt_s / t2_s), start)


def propagate_shots(
    rabi_x: Floats,
    rabi_y: Floats,
    detuning_hz: Floats,
    dt_s: float,
    t2_s: float = math.inf,
    start: Vector = DARK,
    *,
    dephasing_hz: Noise | None = None,
    amplitude: Noise | None = None,
) -> Floats:
    """Final Bloch vectors (shots, 3) of one waveform under noise of shape (shots, steps)."""
    given = [noise for noise in (dephasing_hz, amplitude) if noise is not None]
    if not given:
        raise ValueError("give dephasing_hz or amplitude, or both")
    shape = (len(given[0]), len(rabi_x))
    if any(noise.shape != shape for noise in given):
        raise ValueError(f"noise must have the shape (shots, steps) = {shape}")
    if not len(rabi_x) == len(rabi_y) == len(detuning_hz):
        raise ValueError("the drive and the detuning differ in length")
    # One dtype and one layout, so that there are only two kernels to compile.
    dtype = np.float32 if all(noise.dtype == np.float32 for noise in given) else np.float64
    d, e = (
        np.empty((0, 0), dtype) if noise is None else np.ascontiguousarray(noise, dtype)
        for noise in (dephasing_hz, amplitude)
    )
    half_decay = math.exp(-0.5 * dt_s / t2_s)
    return _many_shots(rabi_x, rabi_y, detuning_hz, dt_s, half_decay, start, d, e)


@inline
def _series(u: float) -> tuple[float, float]:
    """sin(a) / a and (1 - cos(a)) / a^2, for a small u = a^2."""
    s = 1 / 362880 + u * (-1 / 39916800 + u * (1 / 6227020800))
    c = 1 / 3628800 + u * (-1 / 479001600 + u * (1 / 87178291200))
    s = 1 + u * (-1 / 6 + u * (1 / 120 + u * (-1 / 5040 + u * s)))
    c = 1 / 2 + u * (-1 / 24 + u * (1 / 720 + u * (-1 / 40320 + u * c)))
    return s, c


@inline
def _coefficients(u: float) -> tuple[float, float]:
    if u <= _SERIES_LIMIT:
        return _series(u)
    angle = math.sqrt(u)
    return math.sin(angle) / angle, (1 - math.cos(angle)) / u


@inline
def _rotate(
    x: float, y: float, z: float, wx: float, wy: float, wz: float, s: float, c: float
) -> Vector:
    px, py, pz = wy * z - wz * y, wz * x - wx * z, wx * y - wy * x
    qx, qy, qz = wy * pz - wz * py, wz * px - wx * pz, wx * py - wy * px
    return x + s * px + c * qx, y + s * py + c * qy, z + s * pz + c * qz


@jit
def _one_shot(
    rabi_x: Floats, rabi_y: Floats, detuning: Floats, dt: float, half_decay: float, start: Vector
) -> Vector:
    x, y, z = start
    for k in range(len(rabi_x)):
        wx, wy, wz = rabi_x[k] * dt, rabi_y[k] * dt, detuning[k] * (2 * math.pi * dt)
        s, c = _coefficients(wx * wx + wy * wy + wz * wz)
        x, y, z = _rotate(x * half_decay, y * half_decay, z, wx, wy, wz, s, c)
        x, y = x * half_decay, y * half_decay
    return x, y, z


@jit
def _transpose(noise: Noise, shot: int, step: int, steps: int, tile: Floats) -> float:
    """Copy a tile of noise so that shots lie side by side. Returns its largest magnitude."""
    largest = 0.0
    for lane in range(min(_LANES, len(noise) - shot)):
        row = noise[shot + lane, step : step + steps]
        for k in range(steps):
            tile[k * _LANES + lane] = row[k]
    if len(noise):
        # Magnitudes sort as their bit patterns do, and an integer maximum vectorises.
        bits, top = tile.view(np.int64), np.zeros(1, np.int64)
        highest = 0
        for k in range(steps * _LANES):
            highest = max(highest, bits[k] & 0x7FFF_FFFF_FFFF_FFFF)
        top[0] = highest
        largest = top.view(np.float64)[0]
    return largest


@jit
def _many_shots(
    rabi_x: Floats,
    rabi_y: Floats,
    detuning: Floats,
    dt: float,
    half_decay: float,
    start: Vector,
    dephasing: Noise,
    amplitude: Noise,
) -> Floats:
    shots, steps = max(len(dephasing), len(amplitude)), len(rabi_x)
    turn = 2 * math.pi * dt
    result = np.empty((shots, 3))
    xs, ys, zs = np.empty(_LANES), np.empty(_LANES), np.empty(_LANES)
    ds, es = np.zeros(_TILE * _LANES), np.zeros(_TILE * _LANES)
    for shot in range(0, shots, _LANES):
        xs[:], ys[:], zs[:] = start
        for step in range(0, steps, _TILE):
            count = min(_TILE, steps - step)
            most_d = _transpose(dephasing, shot, step, count, ds) * turn
            most_gain = 1 + _transpose(amplitude, shot, step, count, es)
            for k in range(count):
                ax, ay, az = rabi_x[step + k] * dt, rabi_y[step + k] * dt, detuning[step + k] * turn
                at = np.uint64(k * _LANES)  # unsigned, or each index is checked for wrapping
                small = (ax**2 + ay**2) * most_gain**2 + (abs(az) + most_d) ** 2 <= _SERIES_LIMIT
                for lane in range(_LANES):
                    gain = 1 + es[at + np.uint64(lane)]
                    wx, wy, wz = ax * gain, ay * gain, az + ds[at + np.uint64(lane)] * turn
                    u = wx * wx + wy * wy + wz * wz
                    s, c = _series(u) if small else _coefficients(u)
                    x, y = xs[lane] * half_decay, ys[lane] * half_decay
                    x, y, z = _rotate(x, y, zs[lane], wx, wy, wz, s, c)
                    xs[lane], ys[lane], zs[lane] = x * half_decay, y * half_decay, z
        for lane in range(min(_LANES, shots - shot)):
            result[shot + lane, 0] = xs[lane]
            result[shot + lane, 1] = ys[lane]
            result[shot + lane, 2] = zs[lane]
    return result

"""The Bloch vector under H = pi d sigma_z + (1 + e)(Omega_x sigma_x + Omega_y sigma_y) / 2.

Each step is an exact rotation, by Rodrigues' formula. White dephasing shrinks x and y between
steps, half a step's worth at either end.
"""

import math
from typing import Any

import numpy as np

from sim_backend.physics.arrays import AnyFloats, Floats
from sim_backend.physics.jit import inline, jit

Vector = tuple[float, float, float]

DARK: Vector = (0.0, 0.0, 1.0)

_LANES = 16  # shots that advance together in vector registers
_TILE = 64  # steps of their noise that are transposed at a time
_SERIES_LIMIT = 0.25  # of angle^2; below it, the first term left out is under 1e-16
_GENTLE_LIMIT = 0.012  # likewise for the shorter series, to 1e-15


def propagate(
    rabi_x: Floats,
    rabi_y: Floats,
    detuning_hz: Floats,
    dt_s: float,
    t2_s: float = math.inf,
    start: Vector = DARK,
) -> Vector:
    """Return the final Bloch vector of one shot. Rabi rates are in rad/s, one for each step."""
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
    dephasing_hz: AnyFloats | None = None,
    amplitude: AnyFloats | None = None,
) -> Floats:
    """Return final Bloch vectors (shots, 3) of one waveform under noise of shape (shots, steps)."""
    given = [noise for noise in (dephasing_hz, amplitude) if noise is not None]
    if not given:
        raise ValueError("give dephasing_hz or amplitude, or both")
    shape = (len(given[0]), len(rabi_x))
    if any(noise.shape != shape for noise in given):
        raise ValueError(f"noise must have the shape (shots, steps) = {shape}")
    if not len(rabi_x) == len(rabi_y) == len(detuning_hz):
        raise ValueError("the drive and the detuning differ in length")
    # One dtype and one layout, so that there are only two kernels to compile.
    dtype: Any = np.float32 if all(noise.dtype == np.float32 for noise in given) else np.float64
    d, e = (
        np.empty((0, 0), dtype) if noise is None else np.ascontiguousarray(noise, dtype)
        for noise in (dephasing_hz, amplitude)
    )
    half_decay = max(math.exp(-0.5 * dt_s / t2_s), 1e-100)  # it is divided by
    return _many_shots(rabi_x, rabi_y, detuning_hz, dt_s, half_decay, start, d, e)


@inline
def series(u: float) -> tuple[float, float]:
    """Return sin(a) / a and (1 - cos(a)) / a^2, for a small u = a^2."""
    s = 1 / 362880 + u * (-1 / 39916800 + u * (1 / 6227020800))
    c = 1 / 3628800 + u * (-1 / 479001600 + u * (1 / 87178291200))
    s = 1 + u * (-1 / 6 + u * (1 / 120 + u * (-1 / 5040 + u * s)))
    c = 1 / 2 + u * (-1 / 24 + u * (1 / 720 + u * (-1 / 40320 + u * c)))
    return s, c


@inline
def _closed_form(u: float) -> tuple[float, float]:
    angle = math.sqrt(u)
    return math.sin(angle) / angle, (1 - math.cos(angle)) / u


@inline
def _matrix(w: Vector, sc: tuple[float, float], h: float) -> tuple[float, ...]:
    """Row by row: damp x and y by `h`, rotate by the vector `w`, and damp again."""
    (x, y, z), (s, c) = w, sc
    cosine = 1 - c * (x * x + y * y + z * z)
    xy, xz, yz, hh = c * x * y, c * x * z, c * y * z, h * h
    return (
        hh * (cosine + c * x * x), hh * (xy - s * z), h * (xz + s * y),
        hh * (xy + s * z), hh * (cosine + c * y * y), h * (yz - s * x),
        h * (xz - s * y), h * (yz + s * x), cosine + c * z * z,
    )  # fmt: skip


@inline
def step_matrix(w: Vector, half_decay: float) -> tuple[float, ...]:
    u = w[0] * w[0] + w[1] * w[1] + w[2] * w[2]
    return _matrix(w, _closed_form(u) if u > _SERIES_LIMIT else series(u), half_decay)


@inline
def applied(m: tuple[float, ...], r: Vector) -> Vector:
    x, y, z = r
    return (
        m[0] * x + m[1] * y + m[2] * z,
        m[3] * x + m[4] * y + m[5] * z,
        m[6] * x + m[7] * y + m[8] * z,
    )


@jit
def _one_shot(
    rabi_x: Floats, rabi_y: Floats, detuning: Floats, dt: float, half_decay: float, start: Vector
) -> Vector:
    """Each step waits for the last, so the matrices are built first, a tile at a time."""
    turn, r = 2 * math.pi * dt, start
    us, ss, cs, ms = np.empty(_TILE), np.empty(_TILE), np.empty(_TILE), np.empty(9 * _TILE)
    for step in range(0, len(rabi_x), _TILE):
        xs, ys, ds = rabi_x[step : step + _TILE], rabi_y[step:], detuning[step:]
        large = False
        for k in range(len(xs)):
            us[k] = (xs[k] * dt) ** 2 + (ys[k] * dt) ** 2 + (ds[k] * turn) ** 2
            ss[k], cs[k] = series(us[k])
            large |= us[k] > _SERIES_LIMIT
        if large:
            for k in range(len(xs)):
                if us[k] > _SERIES_LIMIT:
                    ss[k], cs[k] = _closed_form(us[k])
        for k in range(len(xs)):
            m = _matrix((xs[k] * dt, ys[k] * dt, ds[k] * turn), (ss[k], cs[k]), half_decay)
            for i in range(9):
                ms[i * _TILE + k] = m[i]
        for k in range(len(xs)):
            m = (
                ms[k], ms[k + _TILE], ms[k + 2 * _TILE],
                ms[k + 3 * _TILE], ms[k + 4 * _TILE], ms[k + 5 * _TILE],
                ms[k + 6 * _TILE], ms[k + 7 * _TILE], ms[k + 8 * _TILE],
            )  # fmt: skip
            r = applied(m, r)
    return r


@inline
def rotated(r: Vector, w: Vector, s: float, c: float) -> Vector:
    """Return r + s (w x r) + c w x (w x r): half the matrix's arithmetic, but all in series."""
    (x, y, z), (wx, wy, wz) = r, w
    px, py, pz = wy * z - wz * y, wz * x - wx * z, wx * y - wy * x
    qx, qy, qz = wy * pz - wz * py, wz * px - wx * pz, wx * py - wy * px
    return x + s * px + c * qx, y + s * py + c * qy, z + s * pz + c * qz


@jit
def _transpose(noise: AnyFloats, shot: int, step: int, steps: int, tile: AnyFloats) -> None:
    """Copy a tile of noise so that shots lie side by side."""
    for lane in range(min(_LANES, len(noise) - shot)):
        row = noise[shot + lane, step : step + steps]
        for k in range(steps):
            tile[np.uint64(k * _LANES + lane)] = row[k]


@inline
def _lane(state: Floats, lane: int, decay: float) -> Vector:
    return decay * state[lane], decay * state[lane + _LANES], state[lane + 2 * _LANES]


@jit
def _gentle_tile(
    kept: Floats, state: Floats, wx: Floats, wz: Floats, ds: AnyFloats, turn: float, decay: float
) -> bool:
    """Take the usual case, small steps driven about x alone, in two thirds of the arithmetic.

    It works in `state`, and moves `kept` on only if it can say that all steps were that small.
    """
    large = False
    for i in range(len(state)):
        state[i] = kept[i]
    for k in range(len(wx)):
        ax, az = wx[k], wz[k]
        for lane in range(_LANES):
            bz = az + ds[np.uint64(k * _LANES + lane)] * turn
            u = ax * ax + bz * bz
            large |= u > _GENTLE_LIMIT
            # tan(a / 2) / a and sin(a) / a make the rotation out of two shears.
            t = 1 / 2 + u * (1 / 24 + u * (1 / 240 + u * (17 / 40320 + u * (31 / 725760))))
            s = 1 + u * (-1 / 6 + u * (1 / 120 + u * (-1 / 5040 + u * (1 / 362880))))
            (x, y, z), tx, tz, sx, sz = _lane(state, lane, decay), t * ax, t * bz, s * ax, s * bz
            px, py, pz = x - tz * y, y + tz * x - tx * z, z + tx * y
            state[lane], state[lane + _LANES] = x - sz * py, y + sz * px - sx * pz
            state[lane + 2 * _LANES] = z + sx * py
    for i in range(0 if large else len(state)):
        kept[i] = state[i]
    return not large


@jit
def _any_tile(
    state: Floats,
    wx: Floats,
    wy: Floats,
    wz: Floats,
    ds: AnyFloats,
    es: AnyFloats,
    turn: float,
    decay: float,
) -> None:
    us, ss, cs = np.empty(_LANES), np.empty(_LANES), np.empty(_LANES)
    for k in range(len(wx)):
        ax, ay, az, large = wx[k], wy[k], wz[k], False
        for lane in range(_LANES):
            at = np.uint64(k * _LANES + lane)  # unsigned, or it is checked for wrapping
            us[lane] = (ax * ax + ay * ay) * (1.0 + es[at]) ** 2 + (az + ds[at] * turn) ** 2
            ss[lane], cs[lane] = series(us[lane])
            large |= us[lane] > _SERIES_LIMIT
        if large:
            for lane in range(_LANES):
                if us[lane] > _SERIES_LIMIT:
                    ss[lane], cs[lane] = _closed_form(us[lane])
        for lane in range(_LANES):
            at = np.uint64(k * _LANES + lane)
            w = (ax * (1.0 + es[at]), ay * (1.0 + es[at]), az + ds[at] * turn)
            r = _lane(state, lane, decay)
            turned = rotated(r, w, ss[lane], cs[lane])
            state[lane], state[lane + _LANES], state[lane + 2 * _LANES] = turned


@jit
def _many_shots(
    rabi_x: Floats,
    rabi_y: Floats,
    detuning: Floats,
    dt: float,
    half_decay: float,
    start: Vector,
    dephasing: AnyFloats,
    amplitude: AnyFloats,
) -> Floats:
    shots, steps = max(len(dephasing), len(amplitude)), len(rabi_x)
    turn, decay = 2 * math.pi * dt, half_decay**2  # between two steps, their halves act as one
    wx, wy, wz = rabi_x * dt, rabi_y * dt, detuning * turn
    planar = np.ones(steps // _TILE + 1, np.bool_)
    for step in range(steps):
        planar[step // _TILE] &= wy[step] == 0
    result, state, spare = np.empty((shots, 3)), np.empty(3 * _LANES), np.empty(3 * _LANES)
    ds, es = np.zeros(_TILE * _LANES, dephasing.dtype), np.zeros(_TILE * _LANES, amplitude.dtype)
    for shot in range(0, shots, _LANES):
        # The first step owes only half of the decay that each one applies.
        state[:_LANES], state[_LANES : 2 * _LANES] = start[0] / half_decay, start[1] / half_decay
        state[2 * _LANES :] = start[2]
        gentle = len(amplitude) == 0
        for step in range(0, steps, _TILE):
            end = min(step + _TILE, steps)
            _transpose(dephasing, shot, step, end - step, ds)
            _transpose(amplitude, shot, step, end - step, es)
            done = False
            if gentle and planar[step // _TILE]:
                gentle = done = _gentle_tile(
                    state, spare, wx[step:end], wz[step:end], ds, turn, decay
                )
            if not done:
                _any_tile(state, wx[step:end], wy[step:end], wz[step:end], ds, es, turn, decay)
        for lane in range(min(_LANES, shots - shot)):
            result[shot + lane] = _lane(state, lane, half_decay)
    return result

"""From the samples that are played to the probability that each detection finds the ion bright."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np

from drivers.roles import FULL_SCALE
from sim_backend.instruments.fm import Burst, deviation_hz
from sim_backend.instruments.sample_stream import (
    LayoutMemo,
    SampleStream,
    Times,
    accepted,
    excerpt,
    shot_keys,
    shot_windows,
    transitions,
)
from sim_backend.instruments.signal_path import Modulator
from sim_backend.physics.arrays import AnyFloats, Floats
from sim_backend.physics.ion import Ion, Process, Traces
from sim_backend.physics.jit import jit
from sim_backend.physics.propagator import propagate, propagate_shots
from sim_backend.physics.strides import Strides, strides_of

_CHUNK_VALUES = 2**19  # of ambient noise at a time, which stays in the processor's cache
_REMEMBERED_SHOTS = 4096
_REMEMBERED_STRIDES = 500_000  # of 60 bytes each
_LONGEST_STRIDE = 0.4  # of the pi time
_SHARED_DETUNING = 0.002  # of the Rabi frequency. Less drift than this is added to the noise
_LONGEST_BURST = 2**24  # steps
_RINGING_DECAY = -0.6  # from one sample to the next

Rendered = tuple[int, Floats, Floats, Floats]  # as `_render` returns it


@dataclass(frozen=True)
class Conditions:
    """The conditions are everything but the samples that decides what the ion feels."""

    clock_hz: float
    modulator: Modulator
    detuning_hz: float  # the ion's frequency less the carrier's, between bursts
    burst: Burst | None
    inverted: frozenset[int]  # markers of negative polarity


def edges(
    stream: SampleStream, conditions: Conditions, marker: int | None, rising: bool = True
) -> Times:
    """Say when the far end of a marker's cable sees an edge."""
    if marker is None:
        return np.empty(0, np.int64)
    first = 0 if rising != (marker in conditions.inverted) else 1
    return transitions(stream, marker)[first::2].copy()


class _Windows(NamedTuple):
    bursts: Times  # when each burst of noise is triggered
    begins: Times  # of the span in which RF can reach the ion, for each shot
    ends: Times
    firsts: Times  # the first of each group of equal shots
    groups: Times  # for each shot
    uncooled_s: Floats


@dataclass
class _Memo:
    deviation_hz: Floats
    z: dict[tuple[int, float], float] = field(default_factory=dict)


def _memo(conditions: Conditions) -> _Memo:
    if conditions.burst is None:
        return _Memo(np.empty(0))
    return _Memo(deviation_hz(conditions.burst, conditions.clock_hz, _LONGEST_BURST))


class ShotPropagator:
    """It propagates each distinct shot once, or each shot once if the ion has ambient noise."""

    def __init__(self, ion: Ion, cycle_s: float, rng: np.random.Generator) -> None:
        self._ion = ion
        # T1 shrinks z at the rate 1 / T1, and x and y at half that. Shrinking all three alike
        # commutes with every rotation and is done at the end, so x and y get the excess back here.
        rate = 1 / ion.t2_s - 0.5 / ion.t1_s
        self._t2_s = ion.t2_s if math.isinf(ion.t1_s) else 1 / rate if rate else math.inf
        self._cycle_s = cycle_s
        self._rng = rng
        self._memo = lru_cache(maxsize=8)(_memo)
        self._last: tuple[SampleStream, Times, Conditions, Floats] | None = None  # for a replay
        self._windows = LayoutMemo[_Windows]()
        self._strides: dict[tuple[Conditions, int], tuple[int, Strides | None]] = {}

    def bright_probabilities(
        self, stream: SampleStream, conditions: Conditions, detections: Times, began_s: float
    ) -> Floats:
        last = self._last
        if last and last[0] is stream and last[1] is detections and last[2] == conditions:
            return last[3]
        p_bright = self._probabilities(stream, conditions, detections, began_s)
        self._last = (
            None if self._ion.has_ambient_noise else (stream, detections, conditions, p_bright)
        )
        return p_bright

    def _probabilities(
        self, stream: SampleStream, conditions: Conditions, detections: Times, began_s: float
    ) -> Floats:
        memo, burst = self._memo(conditions), conditions.burst
        deviation, gating = memo.deviation_hz, conditions.modulator
        # Segments that are equal in one stream may differ in the next.
        alike = tuple(map(stream.names.tolist().index, stream.names.tolist()))
        settings = (conditions.clock_hz, conditions.inverted, gating.gate_mask, gating.gate_open)
        triggering = burst and (burst.marker, burst.on_rise, burst.duration_s, len(deviation))
        bursts, begins, ends, firsts, groups, uncooled_s = self._windows.of(
            stream,
            (settings, triggering, alike, detections.tobytes()),
            lambda: self._windows_of(stream, conditions, detections, len(deviation)),
        )
        static_hz = conditions.detuning_hz
        if burst is not None and burst.ac_coupled:
            static_hz += len(bursts) * deviation.sum() / stream.starts[-1]  # the mean is blocked
        distinct = shot_keys(stream, begins[firsts], ends[firsts], bursts, len(deviation))

        def render(shot: int, detuning_hz: float = static_hz) -> Rendered:
            window = begins[shot], ends[shot]
            return _render(stream, *window, conditions.modulator, detuning_hz, bursts, deviation)

        ion, dt_s = self._ion, 1 / conditions.clock_hz
        if not ion.has_ambient_noise:
            if len(memo.z) > _REMEMBERED_SHOTS:
                memo.z.clear()
            known = [(key, static_hz) for key in distinct.tolist()]
            for key, shot in zip(known, firsts.tolist(), strict=True):
                if key not in memo.z:
                    memo.z[key] = propagate(*render(shot)[1:], dt_s, self._t2_s)[2]
            z = np.array([memo.z[key] for key in known])[groups]
        else:
            z, starts_s = np.ones(len(groups)), began_s + begins * dt_s
            present = replace(conditions, detuning_hz=static_hz)
            for group in np.argsort(firsts):
                shots, drawn = np.flatnonzero(groups == group), partial(render, firsts[group])
                z[shots] = self._with_ambient_noise(
                    int(distinct[group]), drawn, present, starts_s[shots]
                )
        z[:1] = 0.0  # nothing is known of the ion until a laser cycle has pumped it
        z *= np.exp(-uncooled_s / ion.t1_s)
        return (1 - z) / 2 * np.exp(-uncooled_s / ion.bright_loss_s)

    def _windows_of(
        self, stream: SampleStream, conditions: Conditions, detections: Times, burst_length: int
    ) -> _Windows:
        bursts = _bursts(stream, conditions)
        cycle = math.ceil(self._cycle_s * conditions.clock_hz - 1e-6)
        begins, ends = shot_windows(stream, detections, cycle, _gate(stream, conditions.modulator))
        keys = shot_keys(stream, begins, ends, bursts, burst_length)
        _, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
        uncooled_s = np.maximum(np.diff(detections, prepend=0) - cycle, 0) / conditions.clock_hz
        return _Windows(bursts, begins, ends, firsts, groups, uncooled_s)

    def _with_ambient_noise(
        self, key: int, render: Callable[[float], Rendered], now: Conditions, starts_s: Floats
    ) -> Floats:
        """Take strides where the drive and the noise allow it, and otherwise every sample."""
        ion, dt_s, z = self._ion, 1 / now.clock_hz, np.ones(len(starts_s))
        grid_hz = _SHARED_DETUNING / (2 * ion.pi_time_s)
        shared = replace(now, detuning_hz=grid_hz * round(now.detuning_hz / grid_hz))
        lead, strides = self._strides_for(key, render, shared)
        exact = cache(lambda: render(now.detuning_hz)[1:])
        steps = len(strides.table if strides else exact()[0])
        chunks = min(math.ceil(len(z) * steps / _CHUNK_VALUES), len(z))
        for chunk in np.array_split(np.arange(len(z)), chunks) if steps else ():
            noise = partial(self._noise, starts_s[chunk] + lead * dt_s)
            if strides:
                d = noise(ion.dephasing, ion.dephasing_in_time, steps, strides.dt_s)
                assert d is not None
                d = d + np.float32(now.detuning_hz - shared.detuning_hz)
                if strides.can_bear(d):
                    z[chunk] = strides.final_z(d)
                    continue
            d = noise(ion.dephasing, ion.dephasing_in_time, len(exact()[0]), dt_s)
            e = noise(ion.amplitude, ion.amplitude_in_time, len(exact()[0]), dt_s)
            final = propagate_shots(*exact(), dt_s, self._t2_s, dephasing_hz=d, amplitude=e)
            z[chunk] = final[:, 2]
        return z

    def _strides_for(
        self, key: int, render: Callable[[float], Rendered], conditions: Conditions
    ) -> tuple[int, Strides | None]:
        """Return the shot's first driven sample too. Amplitude noise is felt at every step."""
        if (conditions, key) not in self._strides:
            kept = sum(
                len(strides.table) if strides else 100 for _, strides in self._strides.values()
            )
            if kept > _REMEMBERED_STRIDES:
                self._strides.clear()
            ion, (lead, x, y, detuning) = self._ion, render(conditions.detuning_hz)
            smooth = not (ion.amplitude or ion.amplitude_in_time)
            longest_s = _LONGEST_STRIDE * ion.pi_time_s if smooth else 0.0
            strides = strides_of(x, y, detuning, 1 / conditions.clock_hz, self._t2_s, longest_s)
            self._strides[conditions, key] = lead, strides
        return self._strides[conditions, key]

    def _noise(
        self,
        starts_s: Floats,
        traces: Traces | None,
        processes: tuple[Process, ...],
        steps: int,
        dt_s: float,
    ) -> AnyFloats | None:
        parts = [traces(self._rng, len(starts_s), steps, dt_s)] if traces else []
        parts += [process(self._rng, starts_s, steps, dt_s) for process in processes]
        return sum(parts[1:], parts[0]) if parts else None


def _bursts(stream: SampleStream, conditions: Conditions) -> Times:
    if (burst := conditions.burst) is None:
        return np.empty(0, np.int64)
    length = burst.duration_s * conditions.clock_hz
    if burst.marker is None:
        return np.arange(0, stream.starts[-1], max(length, 1)).astype(np.int64)
    return accepted(edges(stream, conditions, burst.marker, burst.on_rise), length - 1e-6)


def _gate(stream: SampleStream, modulator: Modulator) -> Times:
    """Return the times at which blanking opens and closes, in turn."""
    marker = modulator.gate_mask.bit_length()
    times = transitions(stream, marker) if marker else np.empty(0, np.int64)
    if modulator.gate_open == 0:
        times = np.insert(times, 0, 0)
    return np.append(times, stream.starts[-1] + stream.marker_lag) if len(times) % 2 else times


@jit
def _render(
    stream: SampleStream,
    begin: int,
    end: int,
    modulator: Modulator,
    static_hz: float,
    bursts: Times,
    deviation: Floats,
) -> Rendered:
    """Return the first driven step, and the Rabi rates and detuning from there to the last.

    Outside those the ion only precesses about z, which changes neither the state that it was
    pumped into nor the outcome.
    """
    m = modulator
    iq, markers = excerpt(stream, begin - stream.marker_lag, end)
    x, y = np.empty(len(iq)), np.empty(len(iq))
    for k in range(len(iq)):
        i, q = float(iq[k, 0]), float(iq[k, 1])
        if m.distortion or m.compression:
            i, q = (
                i + 2 * m.distortion * i * i / FULL_SCALE,
                q + 2 * m.distortion * q * q / FULL_SCALE,
            )
            gain = (1 - m.compression * (i * i + q * q) / FULL_SCALE**2) / (1 - m.compression)
            i, q = gain * i, gain * q
        x[k] = m.x_per_i * i + m.x_per_q * q + m.x_leak
        y[k] = m.y_per_q * q + m.y_leak
    if m.ringing:
        _ring(x, m.ringing)
        _ring(y, m.ringing)
    x, y = x[stream.marker_lag :], y[stream.marker_lag :]
    for k in range(len(x)):
        passes = 1.0 if markers[k] & m.gate_mask == m.gate_open else 0.0
        x[k] *= passes
        y[k] *= passes

    first, last = 0, len(x)
    while first < last and x[first] == 0 and y[first] == 0:
        first += 1
    while first < last and x[last - 1] == 0 and y[last - 1] == 0:
        last -= 1
    begin, end = begin + first, begin + last

    detuning = np.full(end - begin, static_hz)
    for trigger in bursts[np.searchsorted(bursts, begin - len(deviation)) :]:
        if trigger >= end:
            break
        since = max(begin, trigger)
        target, source = detuning[since - begin :], deviation[since - trigger :]
        for k in range(min(len(target), len(source))):
            target[k] -= source[k]  # a higher carrier is a lower detuning
    return first, x[first:last], y[first:last], detuning


@jit
def _ring(signal: Floats, overshoot: float) -> None:
    previous, ring = signal[0], 0.0
    for k in range(len(signal)):
        ring = _RINGING_DECAY * ring + overshoot * (signal[k] - previous)
        previous = signal[k]
        signal[k] += ring

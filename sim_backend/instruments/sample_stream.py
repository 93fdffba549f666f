"""A program as one stream of samples: its marker edges, and any stretch of it, without unrolling.

Times are in samples from the trigger.
"""

import hashlib
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from drivers.roles import Program
from sim_backend.physics.jit import jit

Times = NDArray[np.int64]
T = TypeVar("T")
_LAYOUTS = 16  # that are remembered


class SampleStream(NamedTuple):
    iq: NDArray[np.int16]  # every segment once, end to end
    markers: NDArray[np.uint8]
    offsets: Times  # where each segment begins in those, and where the last one ends
    names: NDArray[np.uint64]  # equal for segments of equal content
    steps: Times
    starts: Times  # when each step begins, and when the last one ends
    marker_lag: int
    layout: int  # equal for streams whose markers and timing are equal, whatever their I and Q


class LayoutMemo(Generic[T]):
    """A run plays a few layouts again and again, so what follows from them alone is kept."""

    def __init__(self) -> None:
        self._known: list[tuple[int, object, T]] = []

    def of(self, stream: SampleStream, settings: object, find: Callable[[], T]) -> T:
        for layout, then, found in self._known:
            if layout == stream.layout and then == settings:
                return found
        self._known = [(stream.layout, settings, find()), *self._known[: _LAYOUTS - 1]]
        return self._known[0][2]


def stream_of(program: Program, previous: SampleStream | None, marker_lag: int) -> SampleStream:
    """Lay a program out, sharing the samples of `previous` if the segments are the same."""
    segments = program.segments
    names = np.frombuffer(b"".join([segment.digest[:8] for segment in segments]), np.uint64).copy()
    if previous is not None and np.array_equal(names, previous.names):
        iq, markers, offsets = previous.iq, previous.markers, previous.offsets
    else:
        iq = np.ascontiguousarray(np.concatenate([segment.iq for segment in segments]))
        markers = np.concatenate([segment.markers for segment in segments])
        offsets = np.cumsum([0] + [len(segment.iq) for segment in segments], dtype=np.int64)
    steps = np.array(program.steps, np.int64)
    starts = np.zeros(len(steps) + 1, np.int64)
    np.cumsum(np.diff(offsets)[steps] * program.repeats, out=starts[1:])
    changes = np.flatnonzero(markers[1:] != markers[:-1])
    parts = (changes, markers[changes], markers[-1:], offsets, steps, starts, np.array(marker_lag))
    layout = hashlib.sha1(b"|".join(part.tobytes() for part in parts), usedforsecurity=False)
    number = int.from_bytes(layout.digest()[:7])
    return SampleStream(iq, markers, offsets, names, steps, starts, marker_lag, number)


def transitions(stream: SampleStream, marker: int) -> Times:
    """Say when a marker's output changes. It starts low, so rises and falls alternate."""
    level = stream.markers & np.uint8(1 << (marker - 1))
    changes = np.flatnonzero(level[1:] != level[:-1]) + 1
    stored = _transitions(stream.offsets, stream.steps, stream.starts, level, changes)
    return stored + stream.marker_lag


@jit
def _transitions(
    offsets: Times, steps: Times, starts: Times, level: NDArray[np.uint8], changes: Times
) -> Times:
    firsts = np.searchsorted(changes, offsets[:-1] + 1)
    lasts = np.searchsorted(changes, offsets[1:])
    # A constant marker cannot change after a segment's first repeat.
    passes, room = np.ones(len(steps), np.int64), 0
    for k, segment in enumerate(steps):
        inside = lasts[segment] - firsts[segment]
        if inside:
            length = offsets[segment + 1] - offsets[segment]
            passes[k] = (starts[k + 1] - starts[k]) // length
        room += (inside + 1) * passes[k]
    times, count, now = np.empty(room, np.int64), 0, 0
    for k, segment in enumerate(steps):
        begin, end = offsets[segment], offsets[segment + 1]
        for repeat in range(passes[k]):
            start = starts[k] + repeat * (end - begin)
            if level[begin] != now:
                times[count] = start
                count += 1
            for change in range(firsts[segment], lasts[segment]):
                times[count] = start + changes[change] - begin
                count += 1
            now = level[end - 1]
    return times[:count]


@jit
def accepted(triggers: Times, busy: float) -> Times:
    """Return the triggers that a device obeys, if each one keeps it deaf for `busy` samples."""
    kept, count, ready = np.empty(len(triggers), np.int64), 0, -np.inf
    for time in triggers:
        if time >= ready:
            kept[count] = time
            count += 1
            ready = time + busy
    return kept[:count]


@jit
def excerpt(
    stream: SampleStream, begin: int, end: int
) -> tuple[NDArray[np.int16], NDArray[np.uint8]]:
    """Return the stored samples from `begin` to `end`, which are zero before the trigger."""
    iq, markers = np.zeros((end - begin, 2), np.int16), np.zeros(end - begin, np.uint8)
    now = max(begin, 0)
    k = np.searchsorted(stream.starts, now, side="right") - 1
    while now < end:
        if now == stream.starts[k + 1]:
            k += 1
        first, last = stream.offsets[stream.steps[k]], stream.offsets[stream.steps[k] + 1]
        at = first + (now - stream.starts[k]) % (last - first)
        count = min(last - at, end - now)
        to_iq, from_iq = iq[now - begin :].reshape(-1), stream.iq[at:].reshape(-1)
        to_markers, from_markers = markers[now - begin :], stream.markers[at:]
        for i in range(2 * count):
            to_iq[i] = from_iq[i]
        for i in range(count):
            to_markers[i] = from_markers[i]
        now += count
    return iq, markers


@jit
def _mix(state: np.uint64, value: int) -> np.uint64:
    """Run one round of the SplitMix64 hash."""
    z = (state ^ np.uint64(value)) + np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@jit
def shot_windows(
    stream: SampleStream, detections: Times, cycle: int, gate: Times
) -> tuple[Times, Times]:
    """Return the span in which RF can reach the ion before each detection.

    `gate` holds the times at which the RF opens and closes, in turn.
    """
    begins, ends = np.zeros(len(detections), np.int64), np.zeros(len(detections), np.int64)
    pumped = opening = 0
    for shot, detection in enumerate(detections):
        earliest, latest = pumped, min(detection, stream.starts[-1])
        pumped = detection + cycle
        while opening < len(gate) and gate[opening + 1] <= earliest:
            opening += 2
        if opening == len(gate) or max(gate[opening], earliest) >= latest:
            continue
        begins[shot] = max(gate[opening], earliest)
        while opening + 2 < len(gate) and gate[opening + 2] < latest:
            opening += 2
        ends[shot] = min(gate[opening + 1], latest)
    return begins, ends


@jit
def shot_keys(
    stream: SampleStream, begins: Times, ends: Times, bursts: Times, burst_length: int
) -> NDArray[np.uint64]:
    """Shots have the same key if they play the same samples, and meet the noise bursts alike."""
    keys = np.zeros(len(begins), np.uint64)
    for shot in np.flatnonzero(ends > begins):
        begin, end = begins[shot], ends[shot]
        key = _mix(np.uint64(1), end - begin)
        k = max(np.searchsorted(stream.starts, begin - stream.marker_lag, side="right") - 1, 0)
        while stream.starts[k] < end:
            key = _mix(key ^ stream.names[stream.steps[k]], stream.starts[k] - begin)
            k += 1
        k = np.searchsorted(bursts, begin - burst_length, side="right")
        while k < len(bursts) and bursts[k] < end:
            key = _mix(key, bursts[k] - begin)
            k += 1
        keys[shot] = key
    return keys

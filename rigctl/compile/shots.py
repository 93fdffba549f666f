"""One shot as DAC codes and markers, and its noise as volts.

    | lead-in, opening pulse | control | closing pulse, detect | idle, repeated |

Each part is one segment of the source's sequence, so shots that share a part share its upload.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, hypot

import numpy as np
from numpy.typing import NDArray

from drivers.roles import (
    DETECT,
    FULL_SCALE,
    MAX_REPEATS,
    MIN_RECORD_SAMPLES,
    MIN_SEGMENT_SAMPLES,
    NOISE_TRIGGER,
    UNBLANK,
    Program,
    Record,
    Segment,
)
from rigctl.errors import RigError
from rigctl.model.measurements import Measurement
from rigctl.model.rig import Rig, SourceSection
from sequences.control import Control, Drive
from sequences.declare import Floats
from sequences.waveform import Waveform

STEPS_PER_SHOT = 4  # the parts in the diagram above
# A calibration in mid-run may find the drive weaker than the run's pulses were made for. Up to this
# factor, those at full scale stay there, as they would have without the calibration.
MOST_WEAKNESS = 1.005
_MARKER_TICKS = 4  # a trigger then lasts 40 ns even at the fastest clock
_LONGEST_MARKER_LAG = 8  # samples. The vendor promises "a minimum of two"
_RESTING_PEAK_V = 0.005  # within any voltage limit that a lab is likely to set
_GUARD_WAIT = 1.0  # pi times from the closing pulse to the guard samples, against a wrong delay


def drive_of(rig: Rig, clock_hz: float) -> Drive:
    """Cancelling the carrier leakage and the distortion takes a little of the DAC's range."""
    source = rig.source
    distortion = max(abs(source.distortion_i or 0), abs(source.distortion_q or 0))
    headroom = 1 - hypot(source.leak_i, source.leak_q) - 2 * distortion
    # A drive that expands has a slope of 1 + 2 |c| at full scale, and less would not get it there.
    headroom -= 2 * max(-(source.compression or 0), 0) * (1 - headroom)
    return Drive(clock_hz, rig.qubit.pi_time / headroom, source.pulse_gap)


def _predistorted(wanted: NDArray[np.complex128], source: SourceSection) -> NDArray[np.complex128]:
    """Return the x, as a share of full scale, that the drive's faults turn into `wanted`.

    The modulator makes I + 2 h I^2 of I, and likewise of Q. The amplifier then makes
    x (1 - c |x|^2) / (1 - c) of x, which leaves full scale, and so the pi time, where it is.
    """
    x = wanted
    if c := source.compression:
        target = size = np.abs(wanted)
        for _ in range(5):  # Newton's method, which by then is good to far less than a code
            loss = c * size**2
            size = size - (size * (1 - loss) - (1 - c) * target) / (1 - 3 * loss)
        x = wanted * (1 - c) / (1 - c * size**2)
    h_i, h_q = source.distortion_i or 0, source.distortion_q or 0
    return x - 2 * (h_i * x.real**2 + 1j * h_q * x.imag**2)


def _codes_per_rad_s(rig: Rig) -> float:
    return FULL_SCALE * rig.qubit.pi_time / np.pi


def as_played(name: str, control: Control, shots: Mapping[str, int], rig: Rig) -> Measurement:
    """Return a control's measurement in stage 1, with its waveform rounded to DAC codes."""
    scale, waveform = _codes_per_rad_s(rig), control.waveform
    rounded = Waveform.of(waveform.durations_s, np.rint(waveform.rabi_rad_s * scale) / scale)
    return Measurement(1, "control", name, replace(control, waveform=rounded), shots)


def _even(ticks: int) -> int:
    return ticks + ticks % 2


@dataclass(frozen=True, eq=False)
class Shot:
    rig: Rig
    clock_hz: float
    rabi_rad_s: NDArray[np.complex128]  # at each tick up to the idle
    unblanked: NDArray[np.bool_]
    markers: NDArray[np.uint8]
    control: slice
    idle_ticks: int

    @cached_property
    def parts(self) -> tuple[tuple[Segment, int], ...]:
        """Return each segment, and how often it repeats."""
        cuts = [slice(None, self.control.start), self.control, slice(self.control.stop, None)]
        if not self._split:
            cuts = [slice(None)]
        length = max(MIN_SEGMENT_SAMPLES, _even(ceil(self.idle_ticks / MAX_REPEATS)))
        idle = Segment(np.zeros((length, 2), np.int16), np.zeros(length, np.uint8))
        parts = [(self._segment(cut), 1) for cut in cuts]
        return (*parts, (idle, max(1, ceil(self.idle_ticks / length))))

    @cached_property
    def duration_s(self) -> float:
        return sum(len(segment.iq) * repeats for segment, repeats in self.parts) / self.clock_hz

    def parts_with_gain(self, gain: Floats) -> tuple[tuple[Segment, int], ...]:
        """Multiply each sample of the control by its gain, which is engineered amplitude noise."""
        cut = self.control if self._split else slice(None)
        whole = np.ones(len(self.rabi_rad_s))
        heard = gain[: self.control.stop - self.control.start]
        whole[self.control.start : self.control.start + len(heard)] = heard
        parts = list(self.parts)
        parts[1 if self._split else 0] = self._segment(cut, whole[cut]), 1
        return tuple(parts)

    @property
    def _split(self) -> bool:
        return bool(self.control.stop - self.control.start >= MIN_SEGMENT_SAMPLES)

    def _segment(self, cut: slice, gain: Floats | float = 1.0) -> Segment:
        source = self.rig.source
        drive = self.rabi_rad_s[cut] * (gain * _codes_per_rad_s(self.rig))
        if source.compression or source.distortion_i or source.distortion_q:
            drive = FULL_SCALE * _predistorted(drive / FULL_SCALE, source)
        if leak := complex(source.leak_i, source.leak_q) * FULL_SCALE:
            drive -= leak * self.unblanked[cut]
        return Segment(_codes(drive.view(float).reshape(-1, 2), "drive"), self.markers[cut])


def _codes(values: Floats, what: str) -> NDArray[np.int16]:
    codes = np.rint(values)
    if (peak := np.abs(codes).max()) > FULL_SCALE:
        raise RigError(
            f"the {what} reached {peak / FULL_SCALE:.1%} of its range and was not played"
        )
    return codes.astype(np.int16)


def build_shot(
    rig: Rig,
    drive: Drive,
    control: Waveform,
    pulses: tuple[Waveform, Waveform] | None = None,
    *,
    pulsed: bool = False,
    noisy: bool = False,
    early: bool = True,
) -> Shot:
    """`pulses` come before and after. A `noisy` shot triggers the noise at its control.

    With `early`, the RF opens in time even if the markers lag by more than the rig says.
    """
    clock, lag = drive.clock_hz, rig.source.marker_lag
    opening, closing = (p.sampled(clock) for p in pulses) if pulses else (np.zeros(0),) * 2
    body = control.sampled(clock)
    buffer = drive.ticks(drive.pulse_gap_s / 2)
    # The record's first sample is its resting zero, so the trigger comes one tick early.
    ahead = round(rig.noise.delay * clock) + 1
    before = buffer + (max(_LONGEST_MARKER_LAG - lag, 0) if early else 0)
    start = _even(max(MIN_SEGMENT_SAMPLES, max(len(opening) + before, ahead) + lag + 2))
    stop = start + _even(len(body))
    detect = stop + len(closing) + buffer + lag
    end = stop + _even(max(MIN_SEGMENT_SAMPLES, detect + _MARKER_TICKS + 2 - stop))

    rabi = np.zeros(end, complex)
    rabi[start - len(opening) : start] = opening
    rabi[start : start + len(body)] = body
    rabi[stop : stop + len(closing)] = closing

    if 1 < (weakness := drive_of(rig, clock).pi_time_s / drive.pi_time_s) <= MOST_WEAKNESS:
        rabi /= np.maximum(np.abs(rabi) * weakness * drive.pi_time_s / np.pi, 1)

    driven = np.zeros(end, bool)
    driven[start - len(opening) : stop + len(closing)] = True
    if pulsed:
        driven[start : start + len(body)] = body != 0
    passed = np.cumsum(np.pad(driven, (buffer + 1, before)))
    unblanked = passed[buffer + before + 1 :] > passed[: -buffer - before - 1]

    markers = (unblanked * UNBLANK).astype(np.uint8)
    markers[detect : detect + _MARKER_TICKS] |= DETECT
    if noisy:
        markers[start - ahead : min(start, start - ahead + _MARKER_TICKS)] |= NOISE_TRIGGER
    idle = drive.ticks(rig.readout.dead_time) - (end - detect)
    return Shot(rig, clock, rabi, unblanked, np.roll(markers, -lag), slice(start, stop), idle)


def record_ticks(samples: int, drive: Drive) -> int:
    """Return the length of the record that carries this many samples of noise."""
    rest = drive.ticks((1 + _GUARD_WAIT) * drive.pi_time_s + drive.pulse_gap_s)
    return max(MIN_RECORD_SAMPLES, samples + rest + 6)


def build_record(detuning_hz: Floats, peak_hz: float, rig: Rig, drive: Drive) -> Record:
    """Return the volts that detune the qubit by this much. `peak_hz` becomes full scale."""
    # Raising the carrier lowers the qubit's detuning from it.
    hz_per_v = -rig.noise.deviation * rig.noise.gain
    peak_v = max(ceil(1e3 * peak_hz / abs(hz_per_v)), 1) / 1e3
    codes = np.zeros(record_ticks(len(detuning_hz), drive), np.int16)
    scale = FULL_SCALE / (hz_per_v * peak_v)
    codes[1 : 1 + len(detuning_hz)] = _codes(detuning_hz * scale, "injected noise")
    codes[-3:-1] = FULL_SCALE, -FULL_SCALE
    return Record(drive.clock_hz, codes, peak_v)


def resting_record(rig: Rig) -> Record:
    """Return a record to hold the noise output on at 0 V. No shot is to trigger it."""
    peak_hz = _RESTING_PEAK_V * rig.noise.deviation * abs(rig.noise.gain)
    return build_record(np.zeros(1), peak_hz, rig, drive_of(rig, rig.source.clock))


@dataclass(frozen=True, eq=False)
class Playlist:
    """A playlist holds shots that can be played in any order."""

    clock_hz: float
    segments: tuple[Segment, ...]
    steps: NDArray[np.intp]  # shape (shots, STEPS_PER_SHOT)
    repeats: NDArray[np.intp]  # likewise; zero for a step that a shot lacks
    bank: int = 0  # as in a `Program`: the number of a run's stage, and zero for anything else

    @classmethod
    def of(
        cls, clock_hz: float, shots: Sequence[tuple[tuple[Segment, int], ...]], bank: int = 0
    ) -> "Playlist":
        segments = {segment.digest: segment for parts in shots for segment, _ in parts}
        numbers = {digest: number for number, digest in enumerate(segments)}
        rows = [
            [(numbers[s.digest], repeats) for s, repeats in parts]
            + [(0, 0)] * (STEPS_PER_SHOT - len(parts))
            for parts in shots
        ]
        steps, repeats = np.moveaxis(np.array(rows, dtype=np.intp), -1, 0).copy()
        return cls(clock_hz, tuple(segments.values()), steps, repeats, bank)

    @cached_property
    def durations_s(self) -> Floats:
        lengths = np.array([len(segment.iq) for segment in self.segments])
        return (lengths[self.steps] * self.repeats).sum(axis=1) / self.clock_hz

    def program(self, order: NDArray[np.intp], passes: Sequence[range] = ()) -> Program:
        """Play these shots. The ion's state is unknown until a laser cycle has run, so the
        shortest shot goes before them."""
        order = np.append(np.argmin(self.durations_s), order)
        steps, repeats = self.steps[order], self.repeats[order]
        ends = np.cumsum(np.count_nonzero(repeats, axis=1))
        in_steps = tuple(range(ends[shots.start], ends[shots.stop]) for shots in passes)
        used = repeats > 0
        steps, repeats = steps[used], repeats[used]
        return Program(self.clock_hz, self.segments, steps, repeats, in_steps, self.bank)

    def single(self, shot: int) -> Program:
        """Play one shot from its own segments alone, so that most shots have the same steps."""
        used = self.repeats[shot] > 0
        segments = tuple(self.segments[step] for step in self.steps[shot, used])
        return Program(self.clock_hz, segments, np.arange(len(segments)), self.repeats[shot, used])

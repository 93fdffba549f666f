"""Using the rig by hand: watching photons to load an ion, and a signal for an oscilloscope.

Each ends by itself after a stated time, with the outputs off.
"""

import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from math import ceil
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray

from drivers.roles import FULL_SCALE, MAX_REPEATS, MIN_SEGMENT_SAMPLES, UNBLANK, Program, Segment
from rigctl.bringup.scans import drive_at
from rigctl.compile.interleaving import Order
from rigctl.compile.shots import Playlist, build_shot
from rigctl.errors import InputError, Problem
from rigctl.model.calibrations import calibrated, with_values
from rigctl.model.rig import Rig
from rigctl.schema.parsing import from_document
from rigctl.station.connect import Opener
from rigctl.station.requests import Requests
from rigctl.station.station import Station, open_station
from sequences.declare import Param, si
from sequences.tomography import pulse
from sequences.waveform import Waveform

_BLOCK_S = 0.2  # so that a trace keeps up with a hand on a mirror
_MOST_PAIRS = 100
_LONGEST_TONE_S = 600.0


@dataclass(frozen=True, eq=False)
class Photons:
    """These are the photons of one short block, shot by shot."""

    time: float  # Unix time
    without_pulse: NDArray[np.uint32]
    after_pi_pulse: NDArray[np.uint32]  # none, when the cooling light is watched
    threshold: int


@dataclass(frozen=True, kw_only=True)
class Watch:
    """Count photons, as when loading an ion."""

    light: Annotated[
        Literal["detection", "cooling"],
        Param("detection: with and without a pi pulse; cooling: a long gate, and no microwaves"),
    ] = "detection"
    time: Annotated[float, Param("It stops after this long", "s", at_least=0.01, at_most=7200)] = (
        600.0
    )


@dataclass(frozen=True, kw_only=True)
class Output:
    """Play a tone at the qubit's frequency, or one pulse again and again."""

    pulse: Annotated[
        float | None,
        Param("Length of the pulse; with none, a steady tone", "s", above=0, at_most=0.1),
    ] = None
    amplitude: Annotated[float, Param("As a share of full scale", above=0, at_most=1)] = 1.0
    time: Annotated[
        float, Param("It switches off after this long", "s", at_least=0.01, at_most=_LONGEST_TONE_S)
    ]


def output_for(keys: Mapping[str, Any], rig: Rig) -> Output:
    """Read an `Output`, and refuse one that this rig cannot play."""
    output, tick_s = from_document(Output, keys, "the output", Path()), 1 / rig.source.clock
    held_s = rig.source.memory * tick_s / 2
    if output.pulse and not tick_s <= output.pulse <= held_s:
        limit = f"must be from {si(tick_s, 's')} to {si(min(held_s, 0.1), 's')} on this rig"
        raise InputError.of("the output", Problem(("pulse",), limit, si(output.pulse, "s")))
    if output.time > MAX_REPEATS * held_s:
        limit = f"must be at most {si(MAX_REPEATS * held_s, 's')} on this rig"
        raise InputError.of("the output", Problem(("time",), limit, si(output.time, "s")))
    return output


def _repeated(
    station: Station, waveforms: list[Waveform], time_s: float
) -> Iterator[NDArray[np.uint32]]:
    """Yield photons by waveform and shot. The source is armed once, and then only triggered."""
    drive = drive_at(station)
    shots = [build_shot(station.rig, drive, waveform).parts for waveform in waveforms]
    playlist = Playlist.of(drive.clock_hz, shots)
    count = int(np.clip(_BLOCK_S / playlist.durations_s.sum(), 1, _MOST_PAIRS))
    order = Order(np.repeat(np.arange(len(shots)), count))
    station.prepare()
    ends_at = time.monotonic() + time_s
    while (began := time.monotonic()) < ends_at and not station.requests.paused:
        yield station.play(playlist, order).reshape(len(shots), count)
        # Only a simulated rig has time left over here.
        station.requests.sleep(began + count * playlist.durations_s.sum() - time.monotonic())


def watch_photons(
    rig: Rig, opener: Opener, watch: Watch, show: Callable[[Photons], object], requests: Requests
) -> None:
    rig = calibrated(rig)[0]
    if watch.light == "cooling":
        rig = with_cooling_gate(rig)
    with open_station(rig, opener, requests) as station:
        flips = [pulse(np.pi, drive_at(station))] if watch.light == "detection" else []
        for dark, *bright in _repeated(station, [Waveform.of([], []), *flips], watch.time):
            after = bright[0] if bright else dark[:0]
            show(Photons(time.time(), dark, after, rig.readout.threshold))


def with_cooling_gate(rig: Rig) -> Rig:
    """A gate that spans the cooling sees the ion glow, whatever the microwaves do."""
    gate_s = round(0.9 * rig.readout.dead_time, 5) or rig.readout.gate
    return with_values(rig, {"readout.gate": gate_s})


def play_output(rig: Rig, opener: Opener, output: Output, requests: Requests) -> None:
    """A pulse comes once in each laser cycle, so that EVENT 2 can trigger the oscilloscope."""
    with open_station(calibrated(rig)[0], opener, requests) as station:
        drive = drive_at(station)
        if output.pulse is None:
            station.emit(_tone(output, drive.clock_hz))
            return
        length_s = round(output.pulse * drive.clock_hz) / drive.clock_hz
        waveform = Waveform.of(length_s, output.amplitude * np.pi / drive.pi_time_s)
        for _ in _repeated(station, [waveform], output.time):
            pass


def _tone(output: Output, clock_hz: float) -> Program:
    """The sequence itself ends blanked, so the tone stops even if this computer does."""
    ticks = output.time * clock_hz
    length = max(MIN_SEGMENT_SAMPLES, 2 * ceil(ticks / MAX_REPEATS / 2))
    codes = np.tile(np.array([round(output.amplitude * FULL_SCALE), 0], np.int16), (length, 1))
    tone = Segment(codes, np.full(length, UNBLANK, np.uint8))
    silence = np.zeros((MIN_SEGMENT_SAMPLES, 2), np.int16)
    rest = Segment(silence, np.zeros(len(silence), np.uint8))
    repeats = np.array([1, max(int(ticks / length), 1), 1])
    return Program(clock_hz, (rest, tone), np.array([0, 1, 0]), repeats)

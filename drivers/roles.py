"""What the engine needs from an instrument. Real drivers and virtual instruments both fill these.

Every method may raise `drivers.errors.InstrumentError`. None of them is thread-safe.
"""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

FULL_SCALE = 32767
"""The largest DAC code of either generator. Its negative is the smallest that we send."""

# Bits of a marker byte, as the rig is wired.
NOISE_TRIGGER = 0b001  # marker 1: a rising edge starts the noise record
DETECT = 0b010  # marker 2: a rising edge starts the counter's gate and the laser cycle
UNBLANK = 0b100  # marker 3: the RF is blanked while this is low

MIN_SEGMENT_SAMPLES = 60
MAX_STEPS = 32_768
MAX_REPEATS = 65_535
PASS_STEPS = 600  # of about 24 characters each, which keeps an E8267D's command under 16 kB
MIN_RECORD_SAMPLES = 32


def _digest(*parts: bytes) -> bytes:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part)
    return digest.digest()


@dataclass(frozen=True)
class Identity:
    """An instrument says this of itself."""

    maker: str
    model: str
    serial: str
    firmware: str
    options: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Segment:
    """A segment is a stretch of I/Q waveform, of even length.

    Its arrays must not change afterwards.
    """

    iq: NDArray[np.int16]  # shape (samples, 2)
    markers: NDArray[np.uint8]  # shape (samples,)

    @cached_property
    def digest(self) -> bytes:
        """Equal contents have equal digests, so that a source uploads only what changed."""
        return _digest(self.iq.tobytes(), self.markers.tobytes())


@dataclass(frozen=True, eq=False)
class Program:
    """A program is one hardware sequence.

    Step k plays `segments[steps[k]]`, `repeats[k]` times over. The last two fields change nothing
    that is played. They let a source store the program in little room.
    """

    clock_hz: float
    segments: tuple[Segment, ...]
    steps: NDArray[np.intp]
    repeats: NDArray[np.intp]
    passes: tuple[range, ...] = ()  # stretches of steps, in order, each worth a file of its own
    bank: int = 0  # programs of one bank tend to have the same segments in the same places

    @property
    def duration_s(self) -> float:
        lengths = np.array([len(segment.iq) for segment in self.segments])
        return float(lengths[self.steps] @ self.repeats) / self.clock_hz


@dataclass(frozen=True, eq=False)
class Record:
    """A record holds `codes * peak_v / FULL_SCALE` volts at the load, each until the next.

    It begins and ends at zero, and holds both +FULL_SCALE and -FULL_SCALE, which makes the two
    readings of a 33600A's `VOLT` agree. Its array must not change afterwards.
    """

    rate_hz: float
    codes: NDArray[np.int16]
    peak_v: float

    @cached_property
    def digest(self) -> bytes:
        """Equal records have equal digests, so that a source uploads only what changed."""
        return _digest(self.codes.tobytes(), np.array([self.rate_hz, self.peak_v]).tobytes())


@dataclass(frozen=True)
class SourceSettings:
    frequency_hz: float
    level_dbm: float
    fm_hz_per_v: float | None  # None leaves FM off
    fm_input_ohms: float = 50.0
    external_trigger: bool = False  # each trigger from the lab's sequencer plays the program once


@dataclass(frozen=True)
class NoiseSettings:
    load_ohms: float = 50.0
    channel: int = 1


@dataclass(frozen=True)
class CounterSettings:
    gate_s: float
    level_v: float = 1.0
    input_ohms: float = 50.0


@dataclass(frozen=True)
class Finding:
    """A finding is the outcome of one check of an instrument."""

    name: str
    ok: bool
    detail: str
    advice: str = ""  # if it failed: the cable or the setting to look at


@runtime_checkable
class Probeable(Protocol):
    """This instrument can check itself. A lab's own driver need not be one."""

    def probe(self) -> list[Finding]:
        """Check what the driver relies on, with the output off. `configure` must follow."""


@runtime_checkable
class Replayable(Protocol):
    """This source stays armed after a program has played. A lab's own driver need not be one."""

    def replay(self) -> None:
        """Start the program that has just ended once more, and return at once."""


@runtime_checkable
class Muting(Protocol):
    """This source's `off` also stops its waveform, which another process may still need."""

    def mute(self) -> None:
        """Switch the RF off and confirm it, and change nothing else."""


@runtime_checkable
class Restorable(Protocol):
    """`configure` changes a setting of this instrument that would outlast a reset."""

    def as_found(self) -> str:
        """Describe that setting, before `configure`."""

    def restore(self, found: str) -> None:
        """Put it back for the next user. `configure` must follow before any more use."""


class Instrument(Protocol):
    def identify(self) -> Identity: ...

    def close(self) -> None:
        """Release the link. This changes no output."""


class VectorSource(Instrument, Protocol):
    """This is the microwave generator that drives the qubit and times each shot."""

    def configure(self, settings: SourceSettings) -> None:
        """Go from any state to a known one, with the RF off."""

    def load(self, program: Program) -> None:
        """Turn the RF off, upload what the instrument lacks, and arm the sequence."""

    def start(self) -> None:
        """Turn the RF on, start the loaded program once, and return at once."""

    def off(self) -> None:
        """Turn the RF off, stop playing, and raise unless the instrument confirms it."""

    def is_on(self) -> bool: ...


class NoiseSource(Instrument, Protocol):
    """This is the generator that feeds the vector source's FM input."""

    def configure(self, settings: NoiseSettings) -> None:
        """Go from any state to a known one, with the output off."""

    def load(self, record: Record) -> None:
        """Turn the output on, to play `record` once at every trigger."""

    def off(self) -> None:
        """Turn the output off, and raise unless the instrument confirms it."""

    def is_on(self) -> bool: ...


class PhotonCounter(Instrument, Protocol):
    """It counts photons in one gate for each shot."""

    def configure(self, settings: CounterSettings) -> None:
        """Go from any state to a known one."""

    def arm(self, shots: int, longest_shot_s: float) -> None:
        """Drop old readings and wait for gates, with room for more than `shots` of them."""

    def available(self) -> int:
        """Say how many readings have arrived since `arm`."""

    def read(self) -> NDArray[np.uint32]:
        """Allow a surplus reading one shot's time to arrive, then stop and return them all."""

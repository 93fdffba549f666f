"""What the instruments can take. Drivers and virtual instruments refuse by these same checks."""

from collections.abc import Collection

import numpy as np

from drivers.errors import InstrumentError
from drivers.roles import (
    FULL_SCALE,
    MAX_REPEATS,
    MAX_STEPS,
    MIN_RECORD_SAMPLES,
    MIN_SEGMENT_SAMPLES,
    CounterSettings,
    Identity,
    NoiseSettings,
    Program,
    Record,
    Segment,
    SourceSettings,
)

SOURCE_MODELS = ("E8267D",)
NOISE_CHANNELS = {"33611A": 1, "33612A": 2, "33621A": 1, "33622A": 2}
SHORTEST_GATE_S = {"53220A": 100e-6, "53230A": 1e-6}

RUNTIME_SCALING = 70.0
"""Percent. It leaves room for the interpolator's overshoot at a 180 degree phase step."""

MEMORY_BLOCK_BYTES = 1024
_MOST_SEGMENTS = {"601": 1024, "602": 8192}  # files of waveform memory, by baseband option
_LOOPS = {
    0: "synthesizer",
    1: "10 MHz reference",
    2: "1 GHz reference",
    3: "baseband generator",
    5: "sampler loop",
    6: "YO loop",
}
MAX_READINGS = 1_000_000
SPARE_READINGS = 16
"""Room beyond the expected shots, so that a spurious gate shows as a surplus reading."""


def within(who: str, what: str, value: float, low: float, high: float, unit: str = "") -> None:
    if not low <= value <= high:
        limits = f"{low:.12g} to {high:.12g} {unit}".rstrip()
        raise InstrumentError(f"{who}: {what} is {value:.12g}, outside {limits}")


def one_of(who: str, what: str, value: object, allowed: Collection[object]) -> None:
    if value not in allowed:
        choices = " or ".join(map(str, allowed))
        raise InstrumentError(f"{who}: {what} is {value}, and must be {choices}")


def memory_blocks(samples: int) -> int:
    """An E8267D charges each sample of a segment 4 bytes of I/Q and 1 of markers."""
    return -(-5 * samples // MEMORY_BLOCK_BYTES)


def has_baseband(identity: Identity) -> bool:
    return not {"601", "602"}.isdisjoint(identity.options)


def max_segments(identity: Identity) -> int:
    return _MOST_SEGMENTS["602" if "602" in identity.options else "601"]


def segments_with(memory_samples: int) -> int:
    """Tell the same from the memory alone: option 601 has 8 million samples, and 602 has 64."""
    return _MOST_SEGMENTS["601" if memory_samples < 10_000_000 else "602"]


def top_frequency_hz(identity: Identity) -> float:
    tops = {"513": 13e9, "520": 20e9, "532": 31.8e9, "544": 44e9}
    return next((tops[option] for option in identity.options if option in tops), 20e9)


def unlocked_loops(bits: int) -> str:
    """Say what the bits of an E8267D's questionable frequency register mean."""
    names = [_LOOPS.get(n, f"loop {n}") for n in range(bits.bit_length()) if bits >> n & 1]
    return f"its {' and its '.join(names)} is unlocked (:STAT:QUES:FREQ:COND? is {bits})"


def fm_deviation(hz_per_v: float) -> float:
    """Return the nearest deviation that an E8267D can be set to."""
    return float(round(float(f"{hz_per_v:.4g}")))


def max_deviation_hz(frequency_hz: float) -> float:
    """It doubles with each band of the E8267D's multiplier chain."""
    bands = ((250e6, 2e6), (500e6, 1e6), (1e9, 2e6), (2e9, 4e6), (3.2e9, 8e6), (10e9, 16e6))
    return next((limit for top, limit in bands if frequency_hz <= top), 32e6)


def max_noise_peak_v(load_ohms: float) -> float:
    """A 33600A swings 10 V either way behind its 50 ohms."""
    return 10.0 / (1.0 + 50.0 / load_ohms)


def check_source(who: str, identity: Identity, settings: SourceSettings) -> None:
    one_of(who, "the model", identity.model, SOURCE_MODELS)
    if not has_baseband(identity):
        raise InstrumentError(f"{who}: it has no baseband generator (option 601 or 602)")
    within(who, "the frequency", settings.frequency_hz, 250e3, top_frequency_hz(identity), "Hz")
    within(who, "the level", settings.level_dbm, -130, 25, "dBm")
    if (deviation := settings.fm_hz_per_v) is None:
        return
    if "UNT" not in identity.options:
        raise InstrumentError(f"{who}: it has no FM input (option UNT)")
    one_of(who, "the FM input impedance", settings.fm_input_ohms, (50, 600))
    within(who, "the FM deviation", deviation, 1, max_deviation_hz(settings.frequency_hz), "Hz/V")
    if abs(fm_deviation(deviation) / deviation - 1) > 1e-3:
        raise InstrumentError(f"{who}: an FM deviation of {deviation} Hz/V must be whole hertz")


def check_segment(who: str, segment: Segment) -> None:
    iq, markers = segment.iq, segment.markers
    if iq.dtype != np.int16 or markers.dtype != np.uint8 or iq.shape != (len(markers), 2):
        raise InstrumentError(f"{who}: a segment needs int16 I/Q pairs, each with a marker byte")
    if len(iq) < MIN_SEGMENT_SAMPLES or len(iq) % 2:
        raise InstrumentError(
            f"{who}: a segment has {len(iq)} samples, "
            f"and needs an even number of at least {MIN_SEGMENT_SAMPLES}"
        )
    within(who, "a marker byte", int(markers.max()), 0, 15)


def check_sequence(who: str, program: Program, max_clock_hz: float, files: int) -> None:
    """Check all of a program but its segments, which need checking only when they are new."""
    steps, repeats = program.steps, program.repeats
    within(who, "the sample clock", program.clock_hz, 1, max_clock_hz, "Hz")
    within(who, "the number of segments", len(program.segments), 1, files)
    within(who, "the number of sequence steps", len(steps), 1, MAX_STEPS)
    if steps.shape != repeats.shape:
        raise InstrumentError(f"{who}: {len(steps)} steps have {len(repeats)} repeat counts")
    for index in (steps.min(), steps.max()):
        within(who, "a step's segment", int(index), 0, len(program.segments) - 1)
    for count in (repeats.min(), repeats.max()):
        within(who, "a step's repeat count", int(count), 1, MAX_REPEATS)


def check_memory(who: str, needed_blocks: int, free_blocks: int) -> None:
    if needed_blocks > free_blocks:
        raise InstrumentError(
            f"{who}: the program needs {needed_blocks} KiB of waveform memory, and {free_blocks} "
            "KiB are free. Shorten it, or delete other waveforms from WFM1"
        )


def check_noise(who: str, identity: Identity, settings: NoiseSettings) -> None:
    one_of(who, "the model", identity.model, NOISE_CHANNELS)
    one_of(who, "the channel", settings.channel, range(1, NOISE_CHANNELS[identity.model] + 1))
    if settings.load_ohms != np.inf:
        within(who, "the load", settings.load_ohms, 1, 10e3, "ohm")


def check_record(
    who: str, record: Record, load_ohms: float, max_rate_hz: float, max_samples: int
) -> None:
    codes = record.codes
    if codes.dtype != np.int16 or codes.ndim != 1:
        raise InstrumentError(f"{who}: a record needs one row of int16 codes")
    within(who, "the record's length", len(codes), MIN_RECORD_SAMPLES, max_samples, "samples")
    within(who, "the sample rate", record.rate_hz, 1e-6, max_rate_hz, "Hz")
    top_v = max_noise_peak_v(load_ohms)
    within(who, "the record's peak", record.peak_v, top_v / 1e4, top_v, "V")
    if codes[0] or codes[-1]:
        raise InstrumentError(f"{who}: a record must begin and end at zero, the level at rest")
    if (codes.min(), codes.max()) != (-FULL_SCALE, FULL_SCALE):
        raise InstrumentError(
            f"{who}: a record must span exactly -{FULL_SCALE} to {FULL_SCALE}, "
            "or its level depends on how the generator reads VOLT"
        )


def check_counter(who: str, settings: CounterSettings, shortest_gate_s: float) -> None:
    within(who, "the gate", settings.gate_s, shortest_gate_s, 1000, "s")
    within(who, "the threshold", settings.level_v, -5.125, 5.125, "V")
    one_of(who, "the input impedance", settings.input_ohms, (50, 1e6))


def check_shots(who: str, shots: int) -> None:
    within(who, "the number of shots", shots, 1, MAX_READINGS - SPARE_READINGS)

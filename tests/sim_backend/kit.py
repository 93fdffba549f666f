"""A small rig and hand-made shots, for the tests of the simulator and of the drivers."""

import math
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from drivers.registry import open_instrument
from drivers.roles import (
    DETECT,
    FULL_SCALE,
    NOISE_TRIGGER,
    UNBLANK,
    CounterSettings,
    NoiseSettings,
    Program,
    Record,
    Segment,
    SourceSettings,
)
from sim_backend import DRIVERS, Bench, Detection, Ion, connect, serve

ION = Ion(12_642_812_118.5, pi_time_s=40e-6, level_dbm=-3.0, t2_s=math.inf)
PERFECT = Detection(200.0, 0.0, 1e-3, 0.0, 0.0, cycle_s=2e-3)
LEAKY = Detection(20.0, 0.05, 1e-3, 0.03, 0.002, cycle_s=2e-3)
SOURCE = SourceSettings(ION.frequency_hz, ION.level_dbm, fm_hz_per_v=1000.0)
COUNTER = CounterSettings(gate_s=1e-3)
SETTINGS = {"source": SOURCE, "noise": NoiseSettings(), "counter": COUNTER}
WAIT = 500  # samples of 1 us between the pulses of a Ramsey shot
IDLE = Segment(np.zeros((100, 2), np.int16), np.zeros(100, np.uint8))


def make_bench(ion=ION, detection=PERFECT, seed=1, **options):
    return Bench(ion, detection, seed=seed, **options)


def configure(rig, **changes):
    rig.noise.configure(NoiseSettings())
    rig.source.configure(replace(SOURCE, **changes))
    rig.counter.configure(COUNTER)
    return rig


def driven(bench):
    """The real drivers on the bench's emulator, without sockets."""
    options = {"counter": {"arm_delay_s": "0"}}
    return SimpleNamespace(**{role: connect(bench, role, options.get(role)) for role in DRIVERS})


@contextmanager
def wired(bench, faults=None, timeout_s=5.0):
    """The real drivers, through PyVISA and sockets."""
    with serve(bench, faults) as emulator, ExitStack() as stack:
        rig = SimpleNamespace(emulator=emulator)
        for role, driver in DRIVERS.items():
            options = {"arm_delay_s": "0"} if role == "counter" else {}
            address = getattr(emulator, role)
            instrument = open_instrument(
                role, driver, address, timeout_s=timeout_s, options=options
            )
            setattr(rig, role, stack.enter_context(closing(instrument)))
        yield rig


def shot(drive, trigger_at=None):
    """A segment that plays `drive`, complex and in units of full scale, and then detects."""
    lead, end = 10, 10 + len(drive)
    length = max(60, end + 20 + end % 2)
    iq, markers = np.zeros((length, 2), np.int16), np.zeros(length, np.uint8)
    iq[lead:end] = np.rint(FULL_SCALE * np.c_[np.real(drive), np.imag(drive)])
    markers[lead - 2 : end - 2] = UNBLANK
    markers[end : end + 10] |= DETECT
    if trigger_at is not None:
        markers[lead + trigger_at - 2 : lead + trigger_at + 8] |= NOISE_TRIGGER
    return Segment(iq, markers)


def pulse(turns_of_pi):
    return shot(np.full(40, turns_of_pi))


def ramsey(closing_phase=-1):
    """Bright with probability sin^2(phase / 2), or (1 + sin(phase)) / 2 if it closes on Q."""
    return shot(np.r_[np.ones(20), np.zeros(WAIT), np.full(20, closing_phase)], trigger_at=20)


def step_record(volts, samples=WAIT - 1, rate_hz=1e6):
    """`volts` from the second sample on, with the guard samples well after the closing pulse."""
    codes = np.r_[0, [np.sign(volts) * FULL_SCALE] * samples, [0] * 60, FULL_SCALE, -FULL_SCALE, 0]
    return Record(rate_hz, codes.astype(np.int16), abs(volts))


def program_of(segments, order, idle_repeats=25):
    """A throw-away shot, and then `segments[k]` for each k in `order`."""
    shots = np.r_[0, order]
    steps = np.c_[shots, np.full(len(shots), len(segments))].ravel()
    return Program(1e6, (*segments, IDLE), steps, np.tile([1, idle_repeats], len(shots)))


def take(rig, program, record=None, meddle=lambda: None):
    """The counts of one block. `meddle` acts behind the drivers' backs, just before the trigger."""
    if record is not None:
        rig.noise.load(record)
    rig.source.load(program)
    rig.counter.arm(len(program.steps) // 2, 0.0)
    meddle()
    rig.source.start()
    return rig.counter.read()


def bright(rig, segment, record=None, shots=2000, **options):
    counts = take(rig, program_of([segment], np.zeros(shots, int)), record, **options)
    assert len(counts) == shots + 1
    return np.mean(counts[1:] >= 2)


def agrees(fraction, p, shots=2000):
    """Within 4.5 binomial standard errors, and one shot."""
    return abs(fraction - p) <= 4.5 * math.sqrt(p * (1 - p) / shots) + 1 / shots


def scpi(bench, role, message):
    message = message.encode() if isinstance(message, str) else message
    return bench.devices[role].execute(message).decode("latin-1").removesuffix("\n")


def errors(bench, role):
    """Empty the error queue, and return its codes."""
    codes = iter(lambda: int(scpi(bench, role, "SYST:ERR?").split(",")[0]), 0)
    return list(codes)

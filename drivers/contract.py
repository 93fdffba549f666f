"""What any instrument must do to fill a role. Run it on your own driver:

    @pytest.mark.parametrize("check", contract.COUNTER_CHECKS)
    def test_my_counter(check):
        check(MyCounter(...), CounterSettings(gate_s=1e-3))

The checks of a source and of a noise source switch its output on, and leave it off.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InstrumentError, TransientError
from drivers.roles import (
    DETECT,
    FULL_SCALE,
    CounterSettings,
    Instrument,
    NoiseSettings,
    NoiseSource,
    PhotonCounter,
    Program,
    Record,
    Segment,
    SourceSettings,
    VectorSource,
)


@contextmanager
def _refused(what: str) -> Iterator[None]:
    try:
        yield
    except TransientError as error:
        raise AssertionError(f"{what} must be refused for good, not as transient") from error
    except InstrumentError:
        return
    raise AssertionError(f"{what} must be refused")


@contextmanager
def _then_off(instrument: VectorSource | NoiseSource) -> Iterator[None]:
    try:
        yield
    finally:
        instrument.off()
    assert not instrument.is_on(), "off() must switch the output off"


def gates(shots: int, period_s: float = 5e-3) -> Program:
    """Build a program of detections alone: the RF stays blanked."""
    markers = np.zeros(100, np.uint8)
    idle = Segment(np.zeros((100, 2), np.int16), markers)
    detect = Segment(idle.iq, np.r_[[DETECT] * 10, markers[10:]].astype(np.uint8))
    repeats = [1, max(round(period_s * 1e4) - 1, 1)]
    return Program(1e6, (detect, idle), np.tile([0, 1], shots), np.tile(repeats, shots))


def _record(peak_v: float = 5e-3) -> Record:
    return Record(1e6, np.r_[[0] * 29, FULL_SCALE, -FULL_SCALE, 0].astype(np.int16), peak_v)


def says_who_it_is(instrument: Instrument, settings: object) -> None:
    identity = instrument.identify()
    assert identity.model, "an identity needs a model"
    assert identity == instrument.identify(), "an identity must not change"


def goes_off_unconfigured(instrument: VectorSource | NoiseSource, settings: object) -> None:
    instrument.off()
    assert not instrument.is_on(), "off() must work before configure()"


def source_is_on_only_after_start(source: VectorSource, settings: SourceSettings) -> None:
    with _then_off(source):
        source.configure(settings)
        for switch_off in (partial(source.load, gates(1)), partial(source.configure, settings)):
            source.load(gates(2))
            assert not source.is_on(), "the RF must stay off until start()"
            source.start()
            assert source.is_on(), "start() must switch the RF on"
            switch_off()
            assert not source.is_on(), "load() and configure() must switch the RF off"
        source.load(gates(1))
        source.start()


def source_will_not_start_unloaded(source: VectorSource, settings: SourceSettings) -> None:
    with _then_off(source):
        source.configure(settings)
        for _ in range(2):
            with _refused("start() with no program"):
                source.start()
            assert not source.is_on(), "a refused start() must leave the RF off"
            source.load(gates(1))
            source.off()


def source_refuses_and_recovers(source: VectorSource, settings: SourceSettings) -> None:
    with _then_off(source):
        with _refused("a level of 200 dBm"):
            source.configure(replace(settings, level_dbm=200.0))
        with _refused("a negative frequency"):
            source.configure(replace(settings, frequency_hz=-1.0))
        source.configure(settings)
        with _refused("a clock of 1 THz"):
            source.load(replace(gates(1), clock_hz=1e12))
        with _refused("a step that repeats 0 times"):
            source.load(replace(gates(1), repeats=np.array([1, 0])))
        source.load(gates(1))


def noise_is_on_only_after_load(noise: NoiseSource, settings: NoiseSettings) -> None:
    with _then_off(noise):
        noise.configure(settings)
        for record in (_record(), _record(), _record(6e-3)):
            assert not noise.is_on(), "the output must stay off until load()"
            noise.load(record)
            assert noise.is_on(), "load() must switch the output on, new record or not"
            noise.off()
        noise.load(_record())
        noise.configure(settings)
        assert not noise.is_on(), "configure() must switch the output off"


def noise_refuses_and_recovers(noise: NoiseSource, settings: NoiseSettings) -> None:
    with _then_off(noise):
        noise.configure(settings)
        noise.load(_record())
        with _refused("a peak of 1 kV"):
            noise.load(_record(1e3))
        assert not noise.is_on(), "after a refusal, the old record must not play"
        with _refused("a rate of 1 THz"):
            noise.load(replace(_record(), rate_hz=1e12))
        noise.load(_record())


def counter_reads_nothing_without_gates(counter: PhotonCounter, settings: CounterSettings) -> None:
    counter.configure(settings)
    counter.arm(5, 1e-3)
    assert counter.available() == 0, "there must be no reading before a gate"
    counts = counter.read()
    assert len(counts) == 0, "read() must not wait or pad"
    assert counts.dtype == np.uint32, "counts must be uint32"


def counter_refuses_and_recovers(counter: PhotonCounter, settings: CounterSettings) -> None:
    with _refused("a negative gate"):
        counter.configure(replace(settings, gate_s=-1.0))
    counter.configure(settings)
    with _refused("arming for no shots"):
        counter.arm(0, 1e-3)
    counter.arm(1, 1e-3)
    counter.arm(2, 1e-3)


def each_gate_gives_one_reading(
    source: VectorSource, counter: PhotonCounter, period_s: float = 5e-3
) -> None:
    """The source must be configured, with its marker 2 triggering a configured counter."""

    def take(expected: int, played: int) -> NDArray[np.uint32]:
        source.load(gates(played, period_s))
        counter.arm(expected, period_s)
        source.start()
        deadline = time.monotonic() + played * period_s + 5
        while counter.available() < played and time.monotonic() < deadline:
            time.sleep(period_s)
        return counter.read()

    with _then_off(source):
        assert len(take(20, 20)) == 20, "each gate must give a reading, even with no photon"
        assert len(take(20, 21)) == 21, "a surplus reading must be kept, or it goes unnoticed"
        assert len(take(20, 19)) == 19, "a missing reading must not be made up"


SOURCE_CHECKS = (
    says_who_it_is,
    goes_off_unconfigured,
    source_is_on_only_after_start,
    source_will_not_start_unloaded,
    source_refuses_and_recovers,
)
NOISE_CHECKS = (
    says_who_it_is,
    goes_off_unconfigured,
    noise_is_on_only_after_load,
    noise_refuses_and_recovers,
)
COUNTER_CHECKS = (
    says_who_it_is,
    counter_reads_nothing_without_gates,
    counter_refuses_and_recovers,
)

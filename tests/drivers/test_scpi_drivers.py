"""The three SCPI drivers against the emulator."""

from dataclasses import replace

import numpy as np
import pytest

from drivers.errors import InstrumentError, TransientError
from drivers.limits import SPARE_READINGS
from drivers.link import transcript_of
from drivers.roles import FULL_SCALE, NoiseSettings, Program, Record, Segment
from sim_backend import MISWIRINGS, Wiring, connect
from sim_backend.emulator.scpi.syntax import block
from tests.sim_backend import kit
from tests.sim_backend.kit import pulse, scpi, step_record


@pytest.fixture
def bench():
    return kit.make_bench()


@pytest.fixture
def rig(bench):
    return kit.configure(kit.driven(bench))


def sent(instrument):
    messages = [entry.text for entry in instrument.link.transcript if entry.mark == ">"]
    instrument.link.transcript.clear()
    return "\n".join(messages)


def test_the_carrier_is_set_to_the_millihertz(bench, rig):
    rig.source.configure(replace(kit.SOURCE, frequency_hz=12_642_812_118.501))
    assert bench.source.panel.frequency_hz == 12_642_812_118.501
    assert "> " in transcript_of(rig.source)
    assert ":FREQ 12642812118.501;" in transcript_of(rig.source)


def test_configure_recovers_from_a_mess_and_leaves_the_labs_settings(bench):
    scpi(bench, "source", b':MEM:DATA "WFM1:THEIRS",' + block(bytes(240)))
    scpi(bench, "source", b':MEM:DATA "WFM1:RCTL_7",' + block(bytes(240)))
    scpi(bench, "source", ':RAD:ARB:SEQ "SEQ:RCTL_RUN","WFM1:RCTL_7",1,ALL')
    scpi(bench, "source", ':RAD:ARB:WAV "SEQ:RCTL_RUN";STAT ON;RSC 30;MPOL:MARK2 NEG;:OUTP ON')
    scpi(bench, "source", ":PM:STAT ON;:PULM:STAT ON;:FM:EXT:COUP AC;:POW:OFFS 3;:NONSENSE")
    scpi(bench, "noise", ":VOLT:OFFS 4;:OUTP:LOAD INF;POL INV;:BURS:NCYC 3;:OUTP2 ON;:OUTP1 ON")
    scpi(bench, "counter", ":FORM REAL;:INP:FILT ON;:SYST:TIM 0.01;:TRIG:SOUR EXT;DEL 1;:INIT")
    rig = kit.driven(bench)
    with pytest.raises(InstrumentError, match=r":POW:OFFS is \+3.*source.options.offsets"):
        kit.configure(rig)
    rig.source = connect(bench, "source", {"offsets": "keep"})
    kit.configure(rig, level_dbm=kit.SOURCE.level_dbm + 3)
    assert kit.agrees(kit.bright(rig, kit.ramsey(1j), step_record(-0.501)), 1.0)
    assert set(bench.devices["source"].files.segments) == {
        "WFM1:THEIRS",
        "WFM1:RCTL_0_0",
        "WFM1:RCTL_0_1",
    }
    assert float(scpi(bench, "source", ":POW:OFFS?")) == 3
    assert bench.noise.channels[2].output
    assert bench.carrier_exposures == 0


def test_only_what_changed_is_uploaded(rig):
    kit.take(rig, kit.program_of([pulse(0.1), pulse(0.2)], [0, 1]), step_record(1))
    sent(rig.source), sent(rig.noise)
    kit.take(rig, kit.program_of([pulse(0.3), pulse(0.2)], [1, 0]), step_record(1))
    assert sent(rig.source).count(':MEM:DATA "WFM1') == 1
    assert "DATA:ARB" not in sent(rig.noise)


@pytest.mark.parametrize(("memory_samples", "files"), [(256 * 12, 12), (8_377_088, 330)])
def test_old_segments_make_way_and_the_right_ones_play(memory_samples, files):
    bench = kit.make_bench(memory_samples=memory_samples)
    rig, rng = kit.configure(kit.driven(bench)), np.random.default_rng(0)
    for first in range(0, 300, 10):
        # Distinct segments, each of which is a whole pi pulse or none.
        flips = rng.integers(2, size=10)
        segments = [kit.shot(np.r_[np.zeros(n % 97), np.full(40, flip), 1e-4 * (n // 97)])
                    for n, flip in enumerate(flips, first)]  # fmt: skip
        counts = kit.take(rig, replace(kit.program_of(segments, np.arange(10)), bank=first))
        np.testing.assert_array_equal(counts[1:] > 0, flips)
    assert len(bench.devices["source"].files.segments) == files


@pytest.mark.parametrize("through_drivers", [False, True])
@pytest.mark.parametrize(
    ("samples", "message"), [(58, "at least 60"), (61, "even"), (4000, "waveform memory")]
)
def test_unplayable_segments_are_refused(through_drivers, samples, message):
    bench = kit.make_bench(memory_samples=4096)
    rig = kit.configure(kit.driven(bench) if through_drivers else bench)
    segment = Segment(np.zeros((samples, 2), np.int16), np.zeros(samples, np.uint8))
    with pytest.raises(InstrumentError, match=message):
        rig.source.load(kit.program_of([segment], [0]))


def test_a_record_without_guard_samples_is_refused(rig):
    with pytest.raises(InstrumentError, match="VOLT"):
        rig.noise.load(Record(1e6, step_record(1).codes // 2, 1.0))


def test_a_scrambled_record_is_noticed(bench, rig, monkeypatch):
    upload = rig.noise.link.upload

    def swapped(command, payload):
        scpi(bench, "noise", ":FORM:BORD SWAP")
        upload(command, payload)

    monkeypatch.setattr(rig.noise.link, "upload", swapped)
    with pytest.raises(InstrumentError, match="arrived changed"):
        rig.noise.load(step_record(1))
    assert not rig.noise.is_on()


def test_a_refusal_names_the_instrument_the_command_and_the_error():
    rig = kit.configure(kit.driven(kit.make_bench(max_clock_hz=1e5)))
    expected = r'e8267d at the simulated bench refused :RAD:ARB:SCL:RATE 1000000.000: -222,"Data'
    with pytest.raises(InstrumentError, match=expected):
        rig.source.load(kit.program_of([pulse(1)], [0]))


def test_an_unknown_command_is_a_refusal_although_it_silences_the_instrument(rig):
    with pytest.raises(InstrumentError, match="Undefined header") as caught:
        rig.source.link.ask(":NONSENSE")
    assert not isinstance(caught.value, TransientError)


def test_the_rf_does_not_come_on_if_the_arb_has_been_switched_off(bench, rig):
    rig.source.load(kit.program_of([pulse(1)], [0]))
    scpi(bench, "source", ":RAD:ARB OFF")
    with pytest.raises(TransientError, match=":RAD:ARB is 0"):
        rig.source.start()
    assert bench.carrier_exposures == 0


@pytest.mark.parametrize("through_drivers", [False, True])
@pytest.mark.parametrize("role", ["source", "noise", "counter"])
def test_a_power_cycle_is_noticed_even_if_the_link_survives(bench, through_drivers, role):
    rig = kit.configure(kit.driven(bench) if through_drivers else bench)
    kit.bright(rig, kit.ramsey(), step_record(1.002), shots=10)
    getattr(bench, role).power_cycle()
    with pytest.raises(TransientError, match="lost its settings"):
        kit.bright(rig, kit.ramsey(), step_record(1.002), shots=10)
    assert kit.bright(kit.configure(rig), kit.ramsey(), step_record(1.002), shots=10) == 1


def test_a_reading_that_timed_out_is_missing_and_not_bright(bench, rig):
    rig.source.load(kit.program_of([pulse(0)], [0, 0], idle_repeats=200))
    rig.counter.arm(3, 0.0)
    scpi(bench, "counter", ":SYST:TIM 0.01")
    rig.source.start()
    scpi(bench, "counter", ":SYST:TIM INF")
    with pytest.raises(TransientError, match="2 of 3 readings are missing"):
        rig.counter.read()


def test_surplus_readings_stop_at_the_spare_room(rig):
    rig.source.load(kit.program_of([pulse(0)], np.zeros(99, int)))
    rig.counter.arm(10, 0.0)
    rig.source.start()
    assert len(rig.counter.read()) == 10 + SPARE_READINGS


def test_a_new_driver_finds_and_switches_off_the_channel_that_a_killed_run_left_on(bench, rig):
    rig.noise.configure(NoiseSettings(channel=2))
    rig.noise.load(step_record(1))
    scpi(bench, "noise", ":OUTP1 ON")
    connect(bench, "noise").off()
    assert [channel.output for channel in bench.noise.channels.values()] == [True, False]


def test_a_53220a_has_a_longer_shortest_gate():
    counter = connect(kit.make_bench(wiring=Wiring(counter_model="53220A")), "counter")
    counter.configure(replace(kit.COUNTER, gate_s=123e-6))
    with pytest.raises(InstrumentError, match=r"gate is 5e-05, outside 0\.0001"):
        counter.configure(replace(kit.COUNTER, gate_s=50e-6))


REFUSED = {
    "no-fm-option": ("source", "FM option", "UNT"),
    "no-baseband-option": ("source", "baseband option", "601"),
    "wrong-source-model": ("source", "model", "E8257D"),
    "reference-unlocked": ("source", "reference lock", "unlocked"),
    "memory-full": ("source", "memory", "memory"),
    "wrong-noise-model": ("noise", "model", "33522B"),
    "noise-limits-on": ("noise", "voltage limits", "VOLT"),
    "counter-overloaded": ("counter", "input protection", "overload"),
}


@pytest.mark.parametrize("through_drivers", [False, True])
@pytest.mark.parametrize("name", REFUSED)
def test_an_unfit_rig_is_refused_and_the_probe_says_why(through_drivers, name):
    role, check, message = REFUSED[name]
    bench = kit.make_bench(wiring=MISWIRINGS[name])
    rig = kit.driven(bench) if through_drivers else bench
    failed = [finding for finding in getattr(rig, role).probe() if not finding.ok]
    assert [finding.name for finding in failed] == [check]
    assert failed[0].advice
    with pytest.raises(InstrumentError, match=message):
        kit.bright(kit.configure(rig), pulse(1), step_record(1))
    assert bench.carrier_exposures == 0


@pytest.mark.parametrize(
    ("name", "role", "check"),
    [
        ("reference-cable-off", "source", "external reference"),
        ("addresses-swapped", "noise", "model"),
    ],
)
def test_the_probe_finds(name, role, check):
    findings = connect(kit.make_bench(wiring=MISWIRINGS[name]), role).probe()
    assert [finding.name for finding in findings if not finding.ok] == [check]


@pytest.mark.parametrize("role", ["source", "noise", "counter"])
def test_a_sound_rig_passes_the_probe_with_no_output_switched_on(bench, role):
    instrument = connect(bench, role)
    findings = instrument.probe()
    assert len(findings) >= 5
    assert [finding for finding in findings if not finding.ok] == []
    assert not any(f":OUTP{n} ON" in transcript_of(instrument) for n in ("", 1, 2))
    assert bench.devices["source"].files.segments == {}


def test_a_block_with_13_new_controls_loses_under_12_percent_of_the_rig_time(bench, rig):
    rng, shots = np.random.default_rng(0), 840
    ends = [kit.shot(np.full(20, phase)) for phase in (0, 1, 1j)]
    leads = [Segment(end.iq, end.markers & 0b100) for end in ends]

    def block_time_s():
        iq = rng.integers(-FULL_SCALE, FULL_SCALE, (13, 2500, 2), np.int16)
        controls = [Segment(samples, np.full(2500, 0b101, np.uint8)) for samples in iq]
        axes = rng.integers(3, size=shots)
        steps = np.c_[axes, 7 + rng.integers(13, size=shots), 3 + axes, np.full(shots, 6)].ravel()
        segments = (*leads, *ends, kit.IDLE, *controls)
        before_s = bench.clock.elapsed_s
        rig.noise.load(step_record(rng.uniform(0.5, 1), samples=2500))
        rig.source.load(Program(1e6, segments, steps, np.tile([1, 1, 1, 39], shots)))
        rig.counter.arm(shots, 0.0)
        rig.source.start()
        assert rig.counter.available() == len(rig.counter.read()) == shots
        assert rig.source.is_on() and rig.noise.is_on()
        return bench.clock.elapsed_s - before_s + 0.02 + 6.5e-3  # the counter's two pauses

    times_s = [block_time_s() for _ in range(22)]  # by the last, old files have to be deleted
    assert 0.88 < shots * 6520e-6 / times_s[-1] < 0.92, times_s

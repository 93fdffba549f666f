"""A mistake spoils the result as it would on the rig."""

import math
from dataclasses import replace

import numpy as np
import pytest

from drivers.roles import NoiseSettings, Segment
from sim_backend import MISWIRINGS
from sim_backend.emulator.scpi.syntax import block
from tests.sim_backend import kit
from tests.sim_backend.kit import agrees, pulse, ramsey, scpi, step_record

VOLTS = 0.5 / 0.998  # a quarter turn: half bright, dark with no noise, bright with twice as much


def turned(quarters):
    return math.sin(quarters * math.pi / 4) ** 2


def counts_after(role, message, segment, volts=None, **options):
    """Set a block up with the drivers, send `message` behind their backs, and trigger by hand."""
    bench = kit.make_bench(**options)
    rig = kit.configure(kit.driven(bench))
    kit.take(rig, kit.program_of([segment], np.zeros(2000, int)), volts and step_record(volts))
    scpi(bench, role, message)
    scpi(bench, "counter", ":INIT")
    scpi(bench, "source", "*TRG")
    assert kit.errors(bench, role) == []
    return bench.counter.readings[1:2001]


@pytest.mark.parametrize(
    ("role", "message", "expected"),
    [
        ("source", "*CLS", 0.5),
        ("source", ":FM:STAT OFF", 0.0),
        ("source", ":FM:SOUR EXT2", 0.0),
        ("source", ":FM:DEV 2 kHz;:CAL:DCFM", 1.0),
        ("source", ":FM:EXT:IMP 600", turned(1200 / 650)),
        # The duty cycle's share of the step is blocked, and it droops a little more.
        ("source", ":FM:EXT:COUP AC", turned(1 - 525 / 3070 - 0.008)),
        ("noise", ":OUTP OFF", 0.0),
        ("noise", ":OUTP:LOAD INF;:VOLT 1.002", turned(0.5)),
        ("noise", ":TRIG:SOUR BUS", 0.0),
        ("noise", ":TRIG:DEL 1 ms", 0.0),
        ("noise", ":FUNC:ARB:ADV TRIG", 0.0),
        ("noise", ":FUNC:ARB:SRAT 2E6", turned(0.5)),
    ],
)
def test_the_fm_path(role, message, expected):
    assert agrees(np.mean(counts_after(role, message, ramsey(), VOLTS) >= 2), expected)


@pytest.mark.parametrize(
    ("message", "turns"),
    [
        ("*CLS", 0.5),
        (":OUTP OFF", 0),
        (":RAD:ARB:MDES:PULS M4", 0),
        (":RAD:ARB:MPOL:MARK3 NEG", 0),
        (":PULM:STAT ON", 0),
        (":RAD:ARB:RSC 35", 0.25),
        (":RAD:ARB:SCL:RATE 0.5 MHz", 1),
        (":POW -9.02", 0.25 * 10 ** (-0.5 / 20)),  # and no power search since
        (":POW:ALC ON", 0.5 * 10**0.5),
        (":OUTP:MOD OFF", (2570 - 2000) / 40 / 0.7),  # the whole carrier, after each laser cycle
    ],
)
def test_the_drive(message, turns):
    assert agrees(np.mean(counts_after("source", message, pulse(0.5)) >= 2), turned(2 * turns))


@pytest.mark.parametrize(
    ("message", "turns", "mean"),
    [
        ("*CLS", 1, 200),
        (":INP:COUP AC", 1, 100),
        (":INP:LEV 3", 1, 0),
        (":INP:FILT ON", 1, 0),
        (":INP:IMP 1E6", 1, 400),
        (":INP:LEV:AUTO ON", 0, 50),
        (":TRIG:SLOP NEG", 0, 2),  # the late gate sees 10 us of cooling light
        (":TOT:GATE:TIME 1.5 ms", 0, 100),
    ],
)
def test_the_counter(message, turns, mean):
    counts = counts_after("counter", message, pulse(turns))
    assert abs(counts.mean() - mean) <= 4.5 * math.sqrt(2 * mean / len(counts))


def test_iq_in_the_wrong_byte_order():
    segment = pulse(0x4000 / 32767)  # a pi/2 pulse, and next to nothing as 0x0040
    bench = kit.make_bench()
    rig = kit.configure(kit.driven(bench))
    assert agrees(kit.bright(rig, segment), 0.5)
    rig.source.off()
    scpi(bench, "source", b':MEM:DATA "WFM1:RCTL_0_0",' + block(segment.iq.astype("<i2").tobytes()))
    scpi(bench, "source", b':MEM:DATA "MKR1:RCTL_0_0",' + block(segment.markers.tobytes()))
    assert agrees(kit.bright(rig, segment), 0.0)


def test_markers_sent_before_their_iq_are_lost():
    bench = kit.make_bench()
    rig = kit.configure(kit.driven(bench))
    program = kit.program_of([pulse(1)], [0])
    assert len(kit.take(rig, program)) == 2
    rig.source.off()
    scpi(
        bench, "source", b':MEM:DATA "WFM1:RCTL_0_0",' + block(pulse(1).iq.astype(">i2").tobytes())
    )
    assert len(kit.take(rig, program)) == 0


def upload_step(bench, codes, order):
    scpi(bench, "noise", b":DATA:ARB:DAC OTHER," + block(codes.astype(f"{order}i2").tobytes()))
    scpi(bench, "noise", ":FUNC:ARB OTHER")


def test_a_record_in_the_wrong_byte_order():
    bench, record = kit.make_bench(), step_record(VOLTS)
    rig = kit.configure(kit.driven(bench))
    found = kit.bright(rig, ramsey(), record, meddle=lambda: upload_step(bench, record.codes, "<"))
    assert agrees(found, 0.0)  # 0x7FFF has become -129


@pytest.mark.parametrize(("reading", "quarters"), [("full-scale", 0.5), ("data-span", 1.0)])
def test_guard_samples_make_the_two_readings_of_volt_agree(reading, quarters):
    bench, record = kit.make_bench(volt_reading=reading), step_record(VOLTS)
    rig = kit.configure(kit.driven(bench))
    assert agrees(kit.bright(rig, ramsey(), record), 0.5)
    upload_step(bench, np.rint(record.codes / 2), ">")
    assert agrees(kit.bright(rig, ramsey()), turned(quarters))


@pytest.mark.parametrize(
    ("load_ohms", "input_ohms", "quarters"),
    [(600, 600, 1), (50, 600, 1200 / 650), (600, 50, 650 / 1200), (math.inf, 50, 0.5)],
)
@pytest.mark.parametrize("through_drivers", [False, True])
def test_the_load_setting_must_match_the_input(through_drivers, load_ohms, input_ohms, quarters):
    rig = kit.driven(kit.make_bench()) if through_drivers else kit.make_bench()
    kit.configure(rig, fm_input_ohms=input_ohms)
    rig.noise.configure(NoiseSettings(load_ohms))
    assert agrees(kit.bright(rig, ramsey(), step_record(VOLTS)), turned(quarters))


def test_rf_left_blanked():
    blanked = Segment(pulse(1).iq, pulse(1).markers & 0b011)
    assert kit.bright(kit.configure(kit.make_bench()), blanked) == 0


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("microwave-cable-off", 0),
        ("noise-trigger-cable-off", 0),
        ("laser-trigger-cable-off", 0),
        ("fm-cable-off", 0),
        ("fm-cable-on-ext2", 0),
        ("fm-cable-from-channel-2", 0),
        ("fm-terminated-twice", turned(2 / 3)),
        ("pmt-cable-off", 0),
        ("pmt-on-channel-2", 0),
        ("pmt-pulses-too-small", 0),
        ("reference-cable-off", turned(1 + 4 * 379.3 * 525.5e-6)),
    ],
)
def test_miswirings(name, expected):
    rig = kit.configure(kit.make_bench(wiring=MISWIRINGS[name]))
    assert agrees(kit.bright(rig, ramsey(), step_record(VOLTS)), expected)


@pytest.mark.parametrize("name", ["counter-trigger-cable-off", "event-cables-swapped"])
def test_miswirings_that_give_no_readings(name):
    rig = kit.configure(kit.make_bench(wiring=MISWIRINGS[name]))
    assert len(kit.take(rig, kit.program_of([pulse(1)], [0, 0]))) == 0


def test_a_transmon_fits_the_same_bench():
    bench = kit.make_bench(
        replace(kit.ION, frequency_hz=5e9, pi_time_s=40e-9),
        replace(kit.PERFECT, window_s=5e-7, cycle_s=2e-6),
        max_clock_hz=1e9,
        max_noise_rate_hz=1e9,
        fm_bandwidth_hz=math.inf,
        shortest_gate_s=1e-9,
    )
    kit.configure(bench, frequency_hz=5e9, fm_hz_per_v=1e6)
    bench.counter.configure(replace(kit.COUNTER, gate_s=5e-7))
    program = replace(kit.program_of([ramsey()], np.zeros(2000, int)), clock_hz=1e9)
    counts = kit.take(bench, program, step_record(VOLTS, rate_hz=1e9))
    assert agrees(np.mean(counts[1:] >= 2), 0.5)

"""Closed forms, through the virtual instruments."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from drivers.roles import FULL_SCALE, NOISE_TRIGGER, UNBLANK, Program, Record, Segment
from sim_backend import Imperfections, Sequencer, fidelity, rough
from sim_backend.bench import cabling
from sim_backend.instruments.fm import Arb, Burst, deviation_hz
from sim_backend.instruments.sample_stream import excerpt, stream_of, transitions
from tests.sim_backend import kit
from tests.sim_backend.kit import ION, WAIT, agrees, bright, pulse, ramsey, step_record


def rig(source=None, **options):
    return kit.configure(kit.make_bench(**options), **(source or {}))


def fringe(cycles):
    return math.sin(math.pi * cycles) ** 2


@pytest.mark.parametrize("turns", [0.0, 0.3, 0.5, 1.0])
def test_rabi_flopping(turns):
    assert agrees(bright(rig(), pulse(turns)), fringe(turns / 2))


def test_rabi_rate_follows_the_level():
    quieter = rig({"level_dbm": ION.level_dbm - 6.02})
    assert agrees(bright(quieter, pulse(1)), 0.5)


def test_a_volt_gives_the_set_deviation():
    assert agrees(bright(rig(), ramsey(), step_record(0.6)), fringe(600 * (WAIT - 1) * 1e-6))


def test_positive_volts_raise_the_carrier():
    raised = bright(rig({"frequency_hz": ION.frequency_hz + 475}), ramsey(1j))
    assert agrees(raised, 0.0)  # a quarter turn, in 500 us and 2/pi of the two pulses
    assert agrees(bright(rig(), ramsey(1j), step_record(0.501)), 0.0)
    assert agrees(bright(rig(), ramsey(1j), step_record(-0.501)), 1.0)


def test_t2():
    found = bright(rig(ion=replace(ION, t2_s=1e-3)), ramsey(), shots=8000)
    assert agrees(found, (1 - math.exp(-(WAIT + 20) * 1e-3)) / 2, 8000)


def test_ambient_noise_is_fresh_for_each_shot_and_drawn_only_where_it_matters():
    asked = set()

    def static_offsets(rng, shots, samples, dt_s):
        asked.add((samples, dt_s))
        return np.repeat(rng.normal(0, 300, (shots, 1)), samples, axis=1).astype(np.float32)

    found = bright(rig(ion=replace(ION, dephasing=static_offsets)), ramsey())
    phase = 2 * np.pi * 300 * (WAIT + 80 / np.pi) * 1e-6
    assert agrees(found, (1 - math.exp(-(phase**2) / 2)) / 2)
    ((samples, dt_s),) = asked
    assert (samples - 1) * dt_s < (WAIT + 40) * 1e-6 <= 1.0001 * samples * dt_s


def test_ambient_amplitude_noise_scales_the_drive():
    halved = replace(ION, amplitude=lambda rng, shots, samples, _: np.full((shots, samples), -0.5))
    assert agrees(bright(rig(ion=halved), pulse(1)), 0.5)


def test_shuffled_shots_keep_their_own_outcomes_across_programs():
    bench, rng = rig(), np.random.default_rng(0)
    for _ in range(3):
        order = rng.integers(2, size=300)
        counts = kit.take(bench, kit.program_of([pulse(0), pulse(1)], order))
        np.testing.assert_array_equal(counts[1:] > 0, order)


def test_the_first_shot_finds_an_unpumped_ion():
    bench, program = rig(), kit.program_of([pulse(0)], np.zeros(0, int))
    assert agrees(np.mean([kit.take(bench, program)[0] > 0 for _ in range(200)]), 0.5, 200)


def test_markers_lag_two_samples():
    sharp = kit.shot(np.ones(2))
    late = Segment(sharp.iq, np.roll(sharp.markers, 2))
    fast = replace(ION, pi_time_s=2e-6)
    assert (bright(rig(ion=fast), sharp), bright(rig(ion=fast), late)) == (1, 0)


def test_blanking_may_toggle_inside_a_shot():
    whole = pulse(1)
    markers = whole.markers.copy()
    markers[8:48:2] &= ~np.uint8(UNBLANK)
    assert agrees(bright(rig(), Segment(whole.iq, markers)), 0.5)


def test_microwaves_during_the_laser_cycle_are_lost():
    slow_pulse = kit.shot(np.full(2000, 0.02))
    counts = kit.take(rig(), kit.program_of([slow_pulse], np.zeros(2000, int), idle_repeats=10))
    assert agrees(np.mean(counts[1:] > 0), fringe((1000 + 28) / 2000 / 2))


def test_a_trigger_during_a_burst_is_ignored():
    too_long = Record(1e6, np.r_[step_record(1).codes, np.zeros(3000, np.int16)], 1.0)
    counts = kit.take(rig(), kit.program_of([ramsey()], np.zeros(10, int)), too_long)
    np.testing.assert_array_equal(counts[1:] > 0, [0, 1] * 5)


def test_edges_and_excerpts_match_the_unrolled_sequence():
    rng = np.random.default_rng(3)
    segments = [
        Segment(rng.integers(-9, 9, (n, 2)).astype(np.int16), markers.astype(np.uint8))
        for n, markers in [(60, rng.integers(8, size=60)), (62, np.ones(62)), (64, np.zeros(64))]
    ]
    steps, repeats = rng.integers(3, size=40), rng.integers(1, 4, 40)
    played = [segments[k] for k in np.repeat(steps, repeats)]
    iq, markers = np.vstack([s.iq for s in played]), np.hstack([s.markers for s in played])
    stream = stream_of(Program(1e6, tuple(segments), steps, repeats), None, marker_lag=2)
    expected = np.flatnonzero(np.diff(markers & NOISE_TRIGGER, prepend=0)) + 2
    np.testing.assert_array_equal(transitions(stream, 1), expected)
    np.testing.assert_array_equal(excerpt(stream, 61, 3000)[0], iq[61:3000])
    np.testing.assert_array_equal(excerpt(stream, 61, 3000)[1], markers[61:3000])


def burst_of(codes, rate_hz, **changes):
    plain = Burst(Arb.of(codes.astype(np.int16)), rate_hz, 1, "OFF", 1, 0, math.inf, False, 1, True)
    return replace(plain, **changes)


def test_a_record_is_averaged_exactly_over_each_step_of_another_clock():
    codes = np.r_[0, 4 * np.random.default_rng(0).integers(-999, 999, 34), 0]
    expected = np.r_[0, np.repeat(codes, 7), 0, 0].reshape(-1, 3).mean(axis=1)
    found = deviation_hz(burst_of(codes, 3e6, delay_s=1 / 21e6), 7e6, 10**6)
    np.testing.assert_allclose(found, expected, atol=1e-8)


@pytest.mark.parametrize(
    ("changes", "frequency_hz"),
    [
        ({"filter": "STEP"}, 130e3),
        ({"filter": "NORM"}, 270e3),
        ({"bandwidth_hz": 20e3}, 20e3),
    ],
)
def test_filters_are_3_db_down_at_their_corners(changes, frequency_hz):
    codes = FULL_SCALE * np.sin(2 * np.pi * frequency_hz * np.arange(4000) * 1e-6)
    plain, filtered = (
        deviation_hz(burst_of(codes, 1e6, **options), 16e6, 10**6)[16_000:48_000]
        for options in ({}, changes)
    )
    tone = np.exp(2j * np.pi * frequency_hz * np.arange(32_000) / 16e6)
    assert abs(filtered @ tone) / abs(plain @ tone) == pytest.approx(0.5**0.5, rel=0.01)


def test_the_papers_readout_fidelity():
    assert fidelity(kit.LEAKY, 2) == pytest.approx((0.003, 0.003), abs=5e-5)
    assert fidelity(kit.PERFECT, 1) == pytest.approx((0, 0), abs=1e-12)


def test_counts_follow_the_fidelity():
    poor = replace(
        kit.LEAKY, bright_counts=8, dark_counts=0.3, bright_to_dark=0.4, dark_to_bright=0.1
    )
    dark_error, bright_error = fidelity(poor, 2)
    assert agrees(bright(rig(detection=poor), pulse(0), shots=16_000), dark_error, 16_000)
    assert agrees(bright(rig(detection=poor), pulse(1), shots=16_000), 1 - bright_error, 16_000)


@pytest.mark.parametrize(
    ("flaw", "segment", "volts", "expected"),
    [
        ({"pi_time_factor": 2.0}, pulse(1), None, 0.5),
        ({"q_gain": 0.5}, pulse(1j), None, 0.5),
        ({"q_skew_rad": 0.5}, ramsey(1j), None, (1 - math.sin(0.5)) / 2),
        ({"detuning_hz": 475.0}, ramsey(1j), None, 1.0),
        ({"fm_offset_hz": 475.0}, ramsey(1j), None, 0.0),
        ({"fm_gain": -0.5}, ramsey(1j), 1.0, 1.0),
        ({"leakage": 10**-2.5 * 1j}, kit.shot(np.zeros(2500)), None, fringe(10**-2.5 * 2500 / 80)),
        ({"ringing": 0.4}, kit.shot(np.ones(2)), None, fringe((2 + 0.4 - 0.24) / 80)),
        ({"trigger_delay_s": 1e-3}, ramsey(), 1.0, 0.0),
        ({"fluorescence_factor": 0.01}, pulse(1), None, 1 - 3 * math.exp(-2)),
    ],
)
def test_imperfections(flaw, segment, volts, expected):
    found = bright(rig(imperfections=Imperfections(**flaw)), segment, volts and step_record(volts))
    assert agrees(found, expected)


def test_the_ion_drifts_with_playing_time():
    bench = rig(imperfections=Imperfections(drift_hz_per_s=10.0))
    while bench.ion_time_s < 42:
        bright(bench, ramsey(1j))
    assert bench.ion_frequency_hz - ION.frequency_hz == pytest.approx(10 * bench.ion_time_s)
    assert bright(bench, ramsey(1j)) > 0.99


def test_rough_rigs_are_seeded():
    assert rough(1) == rough(1) != rough(2)
    assert {np.sign(rough(seed).fm_gain) for seed in range(20)} == {-1, 1}


def test_a_lost_ion_reads_dark_until_it_is_back():
    bench, program = rig(), kit.program_of([pulse(1)], np.zeros(99, int))
    bench.lose_ion(after_s=program.duration_s / 2)
    np.testing.assert_array_equal(kit.take(bench, program)[1:] > 0, np.arange(1, 100) < 50)
    assert bright(bench, pulse(1)) == 0
    bench.return_ion()
    assert bright(bench, pulse(1)) == 1


@pytest.fixture
def playing(monkeypatch):
    """A bench a quarter of the way through 100 noisy shots, on a wall clock that we turn."""
    wall = SimpleNamespace(now=0.0, monotonic=lambda: wall.now)
    monkeypatch.setattr(cabling, "time", wall)
    slow, program = rig(speed=2.0), kit.program_of([ramsey()], np.zeros(99, int))
    slow.noise.load(step_record(1.002))
    slow.source.load(program)
    slow.counter.arm(100, 0.0)
    slow.source.start()
    assert slow.counter.available() == 0
    wall.now = program.duration_s / 8
    assert slow.counter.available() == 25
    return slow


def test_off_stops_a_sequence_in_real_time(playing):
    playing.source.off()
    playing.speed = None
    assert len(playing.counter.read()) == 25
    assert playing.clock.playing_s == pytest.approx(playing.ion_time_s)


def test_a_change_in_mid_sequence_reaches_the_remaining_shots(playing):
    playing.noise.power_cycle()
    playing.speed = None
    np.testing.assert_array_equal(playing.counter.read()[1:] > 0, np.arange(1, 100) < 25)


@pytest.mark.parametrize("scpi", [False, True])
@pytest.mark.parametrize(
    ("sequencer", "readings"),
    [(None, 0), (Sequencer(5e-3, 30), 30), (Sequencer(2e-3, 30), 15), (Sequencer(5e-3), 46)],
)
def test_the_labs_sequencer_plays_the_program_at_each_trigger(scpi, sequencer, readings):
    bench = kit.make_bench(sequencer=sequencer)
    lab = kit.configure(kit.driven(bench) if scpi else bench, external_trigger=True)
    lab.source.load(kit.program_of([pulse(1)], np.zeros(0, int)))
    lab.counter.arm(30, 0.0)
    assert lab.counter.available() == 0
    lab.source.start()
    counts = lab.counter.read()
    assert len(counts) == readings
    assert counts[1:].all()

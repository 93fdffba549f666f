"""Gain, compression, distortion and leakage, from references that read exactly."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from rigctl.analysis.checks.coherent_errors import false_signals, lock_false_signals
from rigctl.analysis.checks.drive_checks import check_drive, gain_exponent
from sequences.control import Drive
from sequences.waveform import Waveform
from tests.synthetic_counts import checks_of, closings, designed, flips, turns, with_role

THREE = designed("three axes")
CONTROL = with_role(THREE)[0].control
LOW, HIGH, ROTARY = (m.control for m in with_role(THREE, "angle")[::3])


def steady(rabi_rad_s, duration_s=1e-3, **fields):
    return replace(CONTROL, waveform=Waveform.of(duration_s, rabi_rad_s), **fields)


def with_rotary(rad, errors=None, **reads):
    return checks_of(THREE, errors, angle=[None] * 6 + closings(rad), **reads)


def test_the_gain_is_linear_in_the_square_of_the_drive():
    drive = checks_of(THREE, angle=turns(0.04, -0.06)).drive
    low, high = (control.waveform.rabi_rad_s[0].real for control in (LOW, HIGH))
    between = np.sqrt(0.75 * low**2 + 0.25 * high**2)
    gains = [drive.sure_gain_error(steady(rabi)) for rabi in (low, between, high)]
    assert gains == approx([0.04, 0.015, -0.06])


def test_a_shaped_drive_has_the_gain_of_its_mean_level():
    drive = checks_of(THREE, angle=turns(0.04, -0.06)).drive
    level = np.sqrt((3 * 1e4**4 + 3e4**4) / (3 * 1e4**2 + 3e4**2))
    shaped = steady([1e4, 3e4], [3e-3, 1e-3])
    assert drive.log_gain(shaped)[0] == approx(drive.log_gain(steady(level))[0])


def test_a_noisy_gain_is_drawn_towards_none_and_is_less_sure():
    checks = checks_of(THREE, {"angle": 0.2}, angle=turns(0.125))
    gain = checks.drive.log_gain(LOW)
    noise = 2 * 0.2 / (4 * np.pi) / 1.125  # at a quarter turn, the angle is the cosine's
    variance = 1 / (noise**-2 + 0.05**-2)
    mean = np.log(1.125) * variance / noise**2
    assert (gain[0], checks.group.error_of(gain)) == approx((mean, np.sqrt(variance)), rel=1e-4)
    assert checks.drive.sure_gain_error(LOW) == approx(
        np.expm1(np.sqrt(mean**2 - variance)), rel=1e-4
    )


def test_one_level_or_two_closings_say_nothing_of_the_gain():
    assert checks_of(THREE, angle=turns(0.1)[:5]).drive.sure_gain_error(LOW) == 0


def test_an_arrow_that_is_lost_in_noise_may_point_anywhere():
    limit = 1.5 * np.sqrt(6) * 0.01
    for length, lost in [(0.9 * limit, True), (1.1 * limit, False)]:
        low = checks_of(THREE, {"angle": 0.01}, angle=closings(0, length)).drive.angles["low"]
        assert low.error == approx(np.hypot(np.sqrt(2) * 0.01 / length, lost * np.pi), rel=1e-4)


def test_a_turn_that_a_detuning_speeds_up_shows_no_gain_error():
    gain = np.hypot(1, 200 / LOW.waveform.peak_rabi_hz) - 1
    checks = checks_of(THREE, angle=turns(gain) + closings(0.3))
    angles = check_drive(checks.group, checks.vectors, checks.refs, 200).angles
    assert abs(angles["low"].rad[0]) < 0.01 * gain and angles["rotary"].rad[0] == approx(0.3)


@pytest.mark.parametrize(
    ("reads", "errors", "raised"),
    [
        ({"angle": turns(0, 0.17)}, {}, set()),
        ({"angle": turns(0, -0.19)}, {}, {"drive"}),
        ({"angle": turns(0.19)}, {"angle": 0.25}, {"drive"}),
        ({"angle": turns(0.19)}, {"angle": 0.5}, set()),
        ({"angle": turns(0) + closings(1.1)}, {}, set()),
        ({"angle": turns(0) + closings(-1.3)}, {}, {"distortion"}),
        ({"dark": 0, "zero": 0.09}, {}, set()),
        ({"dark": 0, "zero": 0.11}, {}, {"carrier-leakage"}),
    ],
)
def test_a_fault_of_the_drive_is_flagged_beyond_its_limit(reads, errors, raised):
    assert checks_of(THREE, errors, **reads).drive.flags(CONTROL) == raised


@pytest.mark.parametrize("signal", [0.29, 0.31])
def test_the_short_zero_drive_shows_a_leakage_that_turns_the_long_one_right_round(signal):
    ratio = 0.64 / 4.05
    read = flips(signal * ratio**2) + 3 * 0.001 + ratio * 0.02
    assert checks_of(THREE, {"leak": 0.001}, leak=read, idle=0.02, held=1).drive.leaks == (
        signal > 0.3
    )


@pytest.mark.parametrize(
    ("gain", "error", "raised"), [(0.02, 0, set()), (-0.03, 0, {"drive"}), (0.04, 0.15, set())]
)
def test_a_gain_that_moves_a_spin_lock_by_a_quarter_of_its_band_is_flagged(gain, error, raised):
    lock = with_role(designed("spin lock"))[0].control
    drive = checks_of(designed("spin lock"), {"angle": error}, angle=turns(gain)).drive
    assert drive.flags(lock) == raised
    assert not drive.flags(replace(lock, pulsed=True))


def test_a_signal_is_scaled_to_the_nominal_drive_unless_it_rests_on_pi_pulses():
    drive = checks_of(THREE, angle=turns(0.1)).drive
    assert drive.undone(CONTROL, "amplitude", "x", 0.121)[0] == approx(0.1)
    assert drive.undone(CONTROL, "dephasing", "yz", 0.121) == 0.121


@pytest.mark.parametrize("mixes", [True, False])
def test_the_exponent_of_the_gain_is_the_slope_of_the_sine_squared(mixes):
    # A quick turn and a long wait, whose s_y near 0 Hz goes as sin^2(Theta).
    control = steady([1e9] + [0] * 999, [1e-9] + [1e-6] * 999, mixes=mixes, band_hz=(0, 100))
    assert gain_exponent(control, "dephasing", 0) == approx(2 / np.tan(1), rel=0.015)
    if not mixes:
        chord = np.log(np.sin(np.exp(-0.2)) ** 2 / np.sin(1) ** 2) / -0.2
        assert gain_exponent(control, "dephasing", -0.2) == approx(chord, rel=1e-3)


def test_distortion_adds_a_quarter_of_its_angle_squared_to_s_x():
    ratio = CONTROL.waveform.energy_x / ROTARY.waveform.energy_x
    checks = with_rotary(0.8, dark=0, zero=0.02)
    left = checks.drive.undone(CONTROL, "amplitude", "x", 0.05)
    angle = 0.8 * ratio
    assert left[0] == approx(0.05 - angle**2 / 4)
    # A tenth of the angle is uncertain, and so is its cross term with the leakage's.
    expected = np.hypot(0.2 * angle**2 / 4, angle * np.sqrt(0.02 / 2))
    assert checks.group.error_of(left) == approx(expected, rel=1e-3)
    for components in ("y", "xz"):
        assert checks.drive.undone(CONTROL, "amplitude", components, 0.05)[0] == 0.05


def test_noise_in_the_rotary_angle_is_not_taken_for_distortion():
    variance = 2 * (0.1 * CONTROL.waveform.energy_x / ROTARY.waveform.energy_x) ** 2
    checks = with_rotary(0, {"angle": 0.1})
    left = checks.drive.undone(CONTROL, "amplitude", "x", 0.0)
    assert [left[0], checks.group.error_of(left)] == approx(
        variance / 4 * np.sqrt([1, 2]), rel=1e-4
    )
    assert with_rotary(0.8, {"angle": 0.4}).drive.undone(CONTROL, "amplitude", "x", 0.0)[0] == 0


def test_a_wait_gathers_a_false_signal_from_a_detuning_and_a_turn_from_the_gain():
    quick = Drive(1e9, 1e-8, 0)
    of_detuning = np.mean(np.sin(np.pi * 50e-3 * np.array([0.7, 1, 1.3])) ** 2)
    assert false_signals(steady(0), "yz", quick, 0, 50) == approx((0, of_detuning), rel=1e-3)
    assert false_signals(steady(0), "x", quick, 0, 50) == approx((0, 0), abs=1e-6)
    turn = steady(2e3 * np.pi)
    assert false_signals(turn, "xy", quick, 0.03, 0) == approx((np.sin(0.03 * np.pi) ** 2, 0))


def test_a_locks_false_signals_are_its_flips_unless_it_is_long_enough_to_be_adiabatic():
    turn = steady(2e3 * np.pi)
    of_gain, of_detuning = lock_false_signals(turn, 0.03, 20)
    # A detuning d turns it pi (d / Rabi frequency)^2 too far, and <d^4> is 3 sigma^4.
    assert of_gain == approx(np.sin(0.03 * np.pi) ** 2)
    assert of_detuning == approx(3 * (np.pi / 2) ** 2 * 0.02**4, rel=0.01)
    assert lock_false_signals(steady(np.full(10_001, 10.0), 1e-5), 0.03, 20) == (0, 0)


def test_a_gain_above_one_turns_further():
    assert lock_false_signals(steady(1e3), 0.2, 0)[0] == approx(np.sin(1.2 / 2) ** 2)


def test_the_errors_of_an_angle_go_with_those_of_its_closings():
    checks = checks_of(THREE, {"angle": 0.01}, angle=closings(0))
    ahead = checks.vectors[with_role(THREE, "angle")[1]]["xy"]
    both = np.array([checks.drive.angles["low"].rad, ahead])
    assert checks.group.covariance_of(both)[0, 1] == approx(0.01**2, rel=1e-4)

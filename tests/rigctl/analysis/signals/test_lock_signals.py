"""The corrections, errors and flags of swept locks, one fault at a time."""

import numpy as np
import pytest
from pytest import approx

from rigctl.analysis.checks.coherent_errors import lock_false_signals
from rigctl.analysis.signals.channels import channel
from rigctl.analysis.signals.lock_bursts import lock_linearities
from rigctl.analysis.signals.signals import signals_from
from rigctl.analysis.signals.swept_locks import LockChecks, band_signals, bands_of
from tests.synthetic_counts import (
    design,
    designed,
    errors_of,
    flips,
    fringes,
    moments_of,
    stage,
    turns,
    with_role,
)

LOCKS, TWO = designed("locks"), designed("two tilts")
TILTED = design(stage("locks", edges=["3 kHz", "5 kHz"], tilt="40 deg"))
COSINE, SINE = np.cos(np.radians(40)), np.sin(np.radians(40))


def area(experiment, lock, quantity="dephasing"):
    return channel(experiment, lock, quantity, "xy").whole


def under(experiment, dephasing, amplitude=0.0, role="control", stage=1):
    """What the locks of one role read under these white spectra, or one level for each."""
    locks = with_role(experiment, role, stage)
    areas = np.array([[area(experiment, m, q) for m in locks] for q in ("dephasing", "amplitude")])
    return list(flips(areas[0] * dephasing + areas[1] * amplitude))


def analysed(experiment, errors=None, corrected=True, **reads):
    return signals_from(
        experiment, [moments_of(experiment, errors, **reads)], corrected, None, False
    )


def psd(signals):
    return signals.values / [c.whole for c in signals.channels]


def test_two_tilts_give_both_spectra_once_the_first_has_shots():
    assert psd(analysed(TWO, control=under(TWO, 5, 3e-7))) == approx([5, 3e-7])
    assert not analysed(TWO, control=[None, 0.1]).channels


def test_with_no_corrections_a_locks_signal_is_its_flips():
    signals = analysed(LOCKS, corrected=False, control=0.2, dark=0.02, ramsey=fringes(LOCKS, 300))
    assert signals.values == approx([0.2] * 3)


@pytest.mark.parametrize(("experiment", "role"), [(TILTED, "control"), (LOCKS, "weak")])
def test_t1_and_lost_light_are_undone_in_a_lock_of_any_length(experiment, role):
    lock = with_role(experiment, role)[0]
    duration_s = lock.control.waveform.duration_s

    def read(p_flip, time_s):
        return 0.02 + 0.9 * np.exp(-time_s / 30e-3) * p_flip

    # T1 has the signal t / 2 T1 along z, and half of that across it.
    sine_mean_square = 2 * area(experiment, lock) / np.pi**2 / duration_s
    q, signal = flips(6e-3 / 0.1), 0.2 + duration_s / 0.1 * (1 - sine_mean_square / 2)
    reads = {"dark": 0.02, "bright": 0.92, "idle": read(q, 6e-3), "held": read(1 - q, 6e-3)}
    reads |= {"control": 0, role: read(flips(signal), duration_s)}
    checks = LockChecks(experiment, moments_of(experiment, **reads), True)
    assert checks.signal(lock)[0] == approx(0.2)


def test_the_open_wait_helps_the_blanked_one_for_as_long_as_they_agree():
    def checks(zero):
        reads = {"control": 0, "dark": 0.01, "idle": 0.05, "zero": zero}
        return LockChecks(LOCKS, moments_of(LOCKS, {"zero": 0.01}, **reads), True)

    assert checks(0.06).rf_open == 0 and checks(0.06).waited[0] == approx(0.055)
    sure = np.log(0.9 / 0.8) / 2 - 2 * 0.01 / 0.8
    assert checks(0.1).rf_open == approx(sure)
    assert checks(0.1).waited[0] == approx(0.05 + 0.05 / 2 / (1 + (sure / 0.01) ** 2))


def test_the_gain_scales_a_tilted_lock_and_what_it_moves_the_band_is_an_error():
    signals = analysed(TILTED, control=flips(0.2 * 1.05 ** (2 * COSINE**2)), angle=turns(0.05))
    assert signals.values == approx([0.2])
    of_gain = lock_false_signals(signals.channels[0].control, 0.05, 0)[0]
    assert errors_of(signals) == approx([np.hypot(of_gain, 0.05 * SINE**2 * 0.2 / 2)])


def test_a_band_that_the_gain_moves_takes_in_the_step_to_the_one_beside_it():
    signals = analysed(LOCKS, control=under(LOCKS, np.array([1, 1, 9])), angle=turns(0.02))
    shares = 0.02 * np.array([1, 6e3 / 2e3 * 8, 8e3 / 2e3 * 8]) / 2
    assert errors_of(signals) == approx(shares * [c.whole for c in signals.channels], rel=0.01)


def test_slow_detuning_is_undone_as_an_average_over_the_fields_that_it_makes():
    nodes, weights = np.polynomial.hermite_e.hermegauss(20)
    reads = []
    for lock in with_role(TWO):
        sine, cosine = np.sin(lock.control.tilt_rad), np.cos(lock.control.tilt_rad)
        field = np.hypot(sine, cosine + 200 / 4e3 * nodes)
        across = (sine / field) ** 2
        # Both spectra go as f^-0.75, and the amplitude noise acts through the drive, f sin(tilt).
        felt = (across * 5 + 4e3**2 * sine**2 * (1 - across) * 3e-7) * field**-0.75
        nominal = sine**2 * (5 + 4e3**2 * cosine**2 * 3e-7)
        added = area(TWO, lock) * (np.average(felt, weights=weights) - nominal) / sine**2
        reads.append(flips(area(TWO, lock) * 5 + area(TWO, lock, "amplitude") * 3e-7 + added))
    ignored, undone = (
        psd(analysed(TWO, control=reads, ramsey=ramsey)) / [5, 3e-7] - 1
        for ramsey in (None, fringes(TWO, 200))
    )
    assert np.all(np.abs(undone) < 0.05 * np.abs(ignored))


def test_slow_detuning_leaves_errors_from_the_slope_the_shift_and_the_ramps():
    signals = analysed(TILTED, control=flips(0.2), ramsey=fringes(TILTED, 200))
    control, spread = signals.channels[0].control, (200 / 4e3) ** 2
    # This is the slope of m(n) at n = 2.75, times the error in the spectrum's exponent.
    of_slope = 0.2 * spread / 2 * ((2 * 2.75 + 2) * COSINE**2 - 1) * 0.75
    shift = (200 * COSINE + (200 * SINE) ** 2 / 8e3) / 4e3
    parts = [of_slope, shift * signals.values[0] / 2, sum(lock_false_signals(control, 0, 200))]
    assert errors_of(signals) == approx([np.linalg.norm(parts)], rel=1e-3)
    assert signals.detuning == approx([200 / (500 / COSINE)], rel=1e-4)


def test_what_the_open_rf_flips_is_an_error():
    signals = analysed(TILTED, control=flips(0.2), zero=flips(0.02))
    assert errors_of(signals) == approx([0.02 * (1 + COSINE**2) / 4])


def test_the_errors_of_both_tilts_go_through_the_matrix_that_parts_the_spectra():
    signals = analysed(TWO, control=under(TWO, 5), zero=flips(0.02))
    areas = np.array(
        [[area(TWO, m, q) for q in ("dephasing", "amplitude")] for m in with_role(TWO)]
    )
    errors = 0.02 / 4 * np.array([1, 1 + COSINE**2])
    expected = np.sqrt(np.linalg.inv(areas) ** 2 @ errors**2) * np.diag(areas)
    assert errors_of(signals) == approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("reads", "raised"),
    [
        ({"control": flips(0.59)}, set()),
        ({"control": flips(0.61)}, {"saturated"}),
        ({"zero": flips(0.11)}, set()),
        ({"zero": flips(0.13)}, {"carrier-leakage"}),
        ({"held": 0.15, "control": 0.01}, {"contrast"}),
        ({"angle": turns(0.12)}, set()),
        ({"angle": turns(0.14)}, {"drive"}),
        ({"ramsey": fringes(LOCKS, 950)}, set()),
        ({"ramsey": fringes(LOCKS, 1050)}, {"detuning"}),
        ({"ramsey": fringes(LOCKS, 500), "control": 0}, {"detuning"}),
        ({"ramsey": fringes(LOCKS, 1050), "angle": turns(0.2)}, {"detuning"}),
    ],
)
def test_a_flag_is_raised_just_beyond_its_limit(reads, raised):
    assert analysed(LOCKS, **{"control": flips(0.2)} | reads).flags[0] == raised


def test_the_flips_that_a_wrong_gain_makes_in_the_ramps_are_flagged_once_they_are_notable():
    of_gain = lock_false_signals(with_role(LOCKS)[0].control, 0.1, 0)[0]
    for share, raised in [(0.29, set()), (0.31, {"drive"})]:
        assert analysed(LOCKS, control=of_gain / share, angle=turns(0.1)).flags[0] == raised


def test_one_tilted_lock_gives_an_upper_bound_unless_amplitude_noise_is_negligible():
    assert analysed(TILTED, control=0.1).flags == ({"upper-bound"},)
    assert not any(analysed(TWO, control=0.1).flags)
    table = stage("locks", edges=["3 kHz", "5 kHz"], tilt="40 deg")
    assert not any(
        analysed(design(table, analysis={"amplitude_noise": "negligible"}), control=0.1).flags
    )


@pytest.mark.parametrize(
    ("share", "error", "raised"),
    [(0.09, 0, set()), (0.11, 0, {"amplitude-noise"}), (0.11, 0.03, set())],
)
def test_a_tilted_reference_bounds_the_amplitude_noise_in_the_ramps(share, error, raised):
    lock = with_role(LOCKS)[1]
    signal = 0.1 * area(LOCKS, lock)
    tilted = under(LOCKS, 0.1, share * signal / area(LOCKS, lock, "amplitude"), "tilted")
    signals = analysed(
        LOCKS, {"tilted": error}, control=under(LOCKS, 0.1), tilted=[None, tilted[1]]
    )
    assert signals.flags == (set(), raised, set())
    assert errors_of(signals)[1] == approx(0 if error else share * signal, abs=1e-8)


@pytest.mark.parametrize(
    ("tilted", "error", "shows"), [(0.49, 0.2, True), (0.49, 0.25, False), (0.34, 0.1, False)]
)
def test_a_saturated_tilted_reference_shows_amplitude_noise_by_its_flips(tilted, error, shows):
    signals = analysed(LOCKS, {"tilted": error}, control=[0.05], tilted=[tilted])
    assert ("amplitude-noise" in signals.flags[0]) == shows


def linearities(experiment, *groups):
    return lock_linearities([b for g in groups for b in bands_of(LockChecks(experiment, g, True))])


def with_short_locks(levels, short_levels, error=0.0, **reads):
    weak = under(LOCKS, np.array(short_levels), role="weak")
    return moments_of(
        LOCKS, {"weak": error}, control=under(LOCKS, np.array(levels)), weak=weak, **reads
    )


def shares_of(short_lock, edges_hz):
    cells = channel(LOCKS, short_lock, "dephasing", "xy").between(np.array(edges_hz))
    return cells / cells.sum()


def test_the_short_locks_excess_is_pooled_by_their_errors():
    (found,) = linearities(LOCKS, with_short_locks(2, [2.5, 2.7], 0.001)).values()
    short, quiet = with_role(LOCKS, "weak"), area(LOCKS, with_role(LOCKS)[0])
    areas = np.array([area(LOCKS, lock) for lock in short])
    noise = 0.001 * np.exp(2 * areas * [2.5, 2.7]) / areas
    beyond = np.array([1 - shares_of(lock, [0, 3e3, 9e3, np.inf])[1] for lock in short])
    mismatch = 2 * np.hypot(0.03, 0.5 * beyond)
    weights = 1 / (noise**2 + mismatch**2)
    weights /= weights.sum()
    excess, error = (
        weights @ [0.5, 0.7],
        np.hypot(weights @ mismatch, np.linalg.norm(weights * noise)),
    )
    assert [found.excess, found.error] == approx(
        found.signal / 2 * np.array([excess, error]), rel=1e-3
    )
    assert found.signal == approx(2 * quiet, rel=0.1)
    assert found.bias_error == approx(2.5 * found.excess)


def test_a_short_lock_should_read_the_mean_of_the_bands_under_it():
    short, levels = with_role(LOCKS, "weak")[0], np.array([1.0, 6, 2])
    shares = shares_of(short, [0, 5e3, 7e3, np.inf])
    tails = shares_of(short, [0, 3e3, 9e3, np.inf])[::2]
    group = moments_of(
        LOCKS, control=under(LOCKS, levels), weak=[flips(area(LOCKS, short) * shares @ levels)]
    )
    (found,) = linearities(LOCKS, group).values()
    mean = shares @ levels
    parts = [0.03 * mean, 0.3 * shares @ np.abs(levels - mean), 0.5 * tails @ levels[::2]]
    assert (found.excess, found.bias_error) == approx((0, 0), abs=1e-9)
    assert found.error == approx(area(LOCKS, with_role(LOCKS)[0]) * np.linalg.norm(parts))


def test_one_short_lock_that_stands_out_has_felt_a_line_and_is_left_out():
    (found,) = linearities(LOCKS, with_short_locks(2, [2.05, 4], 0.001)).values()
    assert found.excess / found.signal == approx(0.025) and found.bias_error == 0
    assert not linearities(LOCKS, moments_of(LOCKS, control=0.1))


def test_the_short_locks_of_one_stage_check_all_and_allow_for_amplitude_noise():
    experiment = design(stage("two tilts"), stage("two tilts", edges=["5 kHz", "7 kHz"]))
    first = moments_of(
        experiment, control=under(experiment, 2, 1e-7), weak=under(experiment, 3, 1e-7, "weak")
    )
    second = moments_of(experiment, stage=2, control=under(experiment, 2, 1e-7, stage=2))
    found = linearities(experiment, first, second)
    assert {n: lin.excess / lin.signal for n, lin in found.items()} == approx({1: 0.5, 2: 0.5})


def test_short_locks_flag_bursts_unless_amplitude_noise_explains_them():
    def flags(**reads):
        return signals_from(LOCKS, [with_short_locks(0.1, [0.2, 0.2], **reads)]).flags

    assert flags() == ({"bursts"},) * 3
    assert flags(tilted=[0.3]) == ({"amplitude-noise"}, set(), set())


def test_a_gain_and_a_detuning_together_are_taken_to_add():
    group = moments_of(LOCKS, control=[flips(0.2)], angle=turns(0.1), ramsey=fringes(LOCKS, 500))
    checks = LockChecks(LOCKS, group, True)
    (band,) = bands_of(checks)
    (found,), control = band_signals(band, [band]), band.locks[0].control
    sure = checks.drive.sure_gain_error(control)
    shift = sure + (500 / 4e3) ** 2 / 2
    in_ramps = sum(lock_false_signals(control, sure, 500))
    assert found.false_signal == approx(np.hypot(in_ramps, shift * found.value / 2), rel=1e-6)


def test_a_short_lock_is_corrected_for_slow_detuning_as_the_long_ones_are():
    def read(role):
        """White noise reads low by (sigma / f)^2 / 2 times the exponent 2.75 that is assumed."""
        centres_hz = np.array([m.control.centre_hz for m in with_role(LOCKS, role)])
        return under(LOCKS, 2 * (1 - 2.75 / 2 * (300 / centres_hz) ** 2), role=role)

    group = moments_of(
        LOCKS, control=read("control"), weak=read("weak"), ramsey=fringes(LOCKS, 300)
    )
    (found,) = linearities(LOCKS, group).values()
    assert found.excess / found.signal == approx(0, abs=2e-4)


def test_two_stages_over_the_same_bands_share_a_short_locks_filter():
    twice = designed("locks", "locks")
    reads = {"control": under(LOCKS, 2), "weak": under(LOCKS, 2.5, role="weak")}
    groups = moments_of(twice, **reads), moments_of(twice, stage=2, control=reads["control"])
    found, alone = linearities(twice, *groups)[1], linearities(LOCKS, moments_of(LOCKS, **reads))[1]
    assert (found.excess, found.error) == approx((alone.excess, alone.error))


def test_short_locks_that_agree_are_all_kept_however_large_their_excess():
    (found,) = linearities(LOCKS, with_short_locks(2, [4, 4.1], 0.001)).values()
    assert 1.01 < found.excess / found.signal < 1.04

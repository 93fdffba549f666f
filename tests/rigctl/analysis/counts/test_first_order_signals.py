"""Readout, T1, leakage, saturation and mixing are put into exact means, and must come out again."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from rigctl.analysis.counts.corrections import corrected, exponent, without_readout
from sequences.waveform import Waveform
from tests.synthetic_counts import (
    checks_of,
    designed,
    errors_of,
    flips,
    on_axes,
    saturated,
    signals_with,
    with_role,
)

THREE = designed("three axes")
FIRST = with_role(THREE)[0]
WAIT = replace(FIRST.control, waveform=Waveform.of(1e-3, 0))
WHOLE_TURN = replace(FIRST.control, waveform=Waveform.of(1e-3, 2e3 * np.pi))


def values(vector, keys="xyz"):
    return [vector[key][0] for key in keys]


def test_the_exponent_undoes_gaussian_saturation_and_goes_on_in_a_straight_line():
    assert exponent(flips([-0.1, 0.01, 0.5, 1.4])) == approx([-0.1, 0.01, 0.5, 1.4])
    assert exponent(np.array([0.475, 0.5])) == approx(np.log(20) / 2 + np.array([0, 0.5]))


@pytest.mark.parametrize("references", [{"bright": 0.82}, {"bright": 0.97, "held": 0.82}])
def test_the_readout_and_saturation_are_undone(references):
    read = {axis: 0.02 + 0.8 * p for axis, p in saturated(0.05, 0.2).items()}
    checks = checks_of(THREE, control=read, dark=0.02, **references)
    signals = corrected(FIRST, checks.vectors[FIRST], checks.refs)
    assert values(signals, ["x", "y", "z", "xy"]) == approx([0.05, 0.2, 0, 0.25], abs=1e-9)
    assert checks.refs.short_flip(0.02 + 0.3 * (references["bright"] - 0.02))[0] == approx(0.3)


def test_a_dark_reference_alone_takes_the_contrast_to_be_whole():
    assert checks_of(THREE, dark=0.02).refs.short_flip(0.32)[0] == approx(0.3)


def test_noise_along_z_gives_s_z():
    checks = checks_of(THREE, control=on_axes(0, 0, flips(0.1)))
    assert values(corrected(FIRST, checks.vectors[FIRST], checks.refs)) == approx([0, 0, 0.1])


@pytest.mark.parametrize(
    ("control", "shares"), [(WAIT, (1 / 2, 1 / 2, 0)), (WHOLE_TURN, (1 / 2, 1 / 4, 1 / 4))]
)
def test_t1_is_taken_off_wherever_the_drive_has_turned_it(control, shares):
    false = 0.04 * np.array(shares) + 0.01 / 2
    contrast, true = 0.9 - 0.05, np.array([0.01, 0.03, 0.02])
    read = on_axes(*(false + contrast * true))
    checks = checks_of(THREE, control=read, dark=0.01, idle=0.05, held=0.9)
    assert values(without_readout(control, checks.vectors[FIRST], checks.refs)) == approx(true)


def test_t1_shrinks_a_state_along_x_at_half_the_rate():
    read = 0.01 + 0.04 / 2 + (0.9 - 0.01) * flips(0.2)
    signals = signals_with(designed("cpmg"), control=read, dark=0.01, idle=0.05, held=0.9)
    assert signals.values == approx([0.2, 0.2])


def test_one_axis_along_z_loses_all_that_the_zero_drive_shows():
    checks = checks_of(THREE, control={"z": 0.05 + 0.85 * 0.1}, dark=0.01, zero=0.05, held=0.9)
    assert without_readout(WAIT, checks.vectors[FIRST], checks.refs)["xy"][0] == approx(0.1)


@pytest.mark.parametrize("leak", [(0.04, 0), (0, 0.04)])
def test_leakage_is_taken_off_the_component_in_which_the_zero_drive_shows_it(leak):
    checks = checks_of(THREE, control=on_axes(*leak), dark=0, zero=on_axes(*leak))
    assert values(without_readout(WAIT, checks.vectors[FIRST], checks.refs)) == approx(
        [0] * 3, abs=1e-9
    )


def test_a_whole_turn_averages_away_half_of_a_leakage_whose_direction_is_unknown():
    checks = checks_of(THREE, control={"z": 0.04}, dark=0.01, idle=0.02, zero={"z": 0.06})
    left = without_readout(WHOLE_TURN, checks.vectors[FIRST], checks.refs)["xy"] * (1 - 0.05)
    assert left[0] == approx(0.04 - (0.06 - 0.04 / 2 - 0.01 / 4))
    assert checks.group.error_of(left) == approx(0.04 / 2, rel=1e-4)


def test_only_what_is_sure_counts_as_leakage():
    errors = {"idle": 0.005, "zero": 0.004}
    refs = checks_of(THREE, errors, dark=0.01, idle=0.03, zero={"z": 0.1}).refs
    assert refs.leak == approx(0.09 - (0.02 - 2 * 0.005) - 0.004)
    assert checks_of(THREE, errors, zero={"z": 0.1}).refs.leak == 0


def test_a_noisy_imbalance_is_weighed_against_a_random_direction():
    checks = checks_of(THREE, {"zero": 0.01}, dark=0, zero=on_axes(0, 0.04))
    prior, noise = 0.03**2 / 2, 2 * 0.01**2
    assert checks.refs.imbalance[0] == approx(0.04 * prior / (prior + noise))
    posterior = 1 / (1 / prior + 1 / noise)
    assert checks.group.error_of(checks.refs.imbalance) == approx(np.sqrt(posterior), rel=1e-4)


def test_the_echoes_give_the_mixing_by_simpsons_rule():
    echoes = [0.02 + 0.8 * p for p in (0.12, 0.06, 0.18)]
    refs = checks_of(THREE, dark=0.02, bright=0.82, echo=echoes).refs
    assert refs.mixing[0][0] == approx((0.12 + 4 * 0.06 + 0.18) / 6)
    assert refs.outer_echo_ratio[0][0] == approx((0.76 + 0.64) / 2 / 0.88)
    assert not checks_of(THREE, echo=echoes[:2]).refs.mixing


def test_mixing_is_undone():
    u, v = np.exp(-2 * np.array([0.03, 0.2]))
    gap = (u - v) / 2 * (1 - 2 * 0.2) ** FIRST.control.slow_coupling
    coherences = {"x": (u + v) / 2 - gap, "y": (u + v) / 2 + gap, "z": u * v}
    read = [{axis: (1 - coherence) / 2 for axis, coherence in coherences.items()}]
    assert signals_with(THREE, control=read, echo=0.2).values == approx([0.2, 0.03])


def test_a_run_with_no_contrast_left_gives_finite_signals_and_is_flagged():
    signals = signals_with(THREE, control=on_axes(0.3, 0.4), dark=0.01, held=0.01)
    assert np.isfinite([signals.values, errors_of(signals)]).all()
    assert all("contrast" in flags for flags in signals.flags)


@pytest.mark.parametrize(
    ("held", "error", "is_faint"),
    [(0.29, 0.001, True), (0.31, 0.001, False), (0.25, 0.17, True), (0.25, 0.18, False)],
)
def test_a_contrast_is_faint_below_a_fifth_unless_chance_explains_it(held, error, is_faint):
    assert checks_of(THREE, {"held": error}, dark=0.1, held=held).is_faint == is_faint

"""Slow detuning, bursts and amplitude noise, from references that read exactly."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from rigctl.analysis.checks.noise_checks import (
    AmplitudeNoise,
    Linearity,
    SlowDetuning,
    linearity,
    refutes,
)
from tests.synthetic_counts import (
    checks_of,
    designed,
    flips,
    fringes,
    on_axes,
    saturated,
    with_role,
)

THREE = designed("three axes")
LENGTHS_S = np.array([2310e-6, 700e-6, 200e-6]) + 2 / np.pi * 35e-6  # of its fringes


@pytest.mark.parametrize("sigma_hz", [20, 200, 800])
def test_the_fringes_give_a_slow_detuning_however_many_are_dead(sigma_hz):
    slow = checks_of(THREE, ramsey=fringes(THREE, sigma_hz)).detuning
    assert (slow.rms_hz, slow.least_hz) == approx((sigma_hz, sigma_hz), rel=1e-4)
    assert slow.rms_below(1e5) == approx(sigma_hz, rel=1e-4)
    assert len(slow.fringes) == (2 if sigma_hz == 800 else 3)


def test_noise_that_flips_the_echoes_too_is_no_slow_detuning():
    slow = checks_of(THREE, ramsey=flips(0.1)).detuning
    assert slow.rms_hz == approx(0, abs=0.01) and slow.most_flip == approx(flips(0.1))
    assert slow.rms_below(1 / LENGTHS_S[1]) == approx(np.sqrt(0.1) / np.pi / LENGTHS_S[1])
    assert slow.rms_below(0) == 0
    assert checks_of(THREE, ramsey=[0.1]).detuning is None


def test_a_noisy_fringe_gives_less_by_its_errors():
    slow = checks_of(THREE, {"ramsey": 0.01}, ramsey=[0.2, 0.05]).detuning
    margin = 3 / np.sqrt(2) * 0.01

    def rms_hz(fringe, echo=0, less=0):
        signal = np.log((1 - 2 * echo) / (1 - 2 * fringe)) / 2
        return np.sqrt(signal - less) / np.pi / LENGTHS_S[0]

    assert slow.rms_hz == approx(rms_hz(0.2, 0.05, np.hypot(0.01 / 0.6, 0.01 / 0.9)))
    assert slow.least_hz == approx(rms_hz(0.2 - margin, 0.05 + margin))
    assert slow.rms_below(100) == approx(rms_hz(0.2 - margin / 2))
    assert slow.most_flip == approx(0.19)


@pytest.mark.parametrize(
    ("rms_hz", "least_hz", "exceeds"),
    [(110, 60, True), (90, 60, False), (490, 40, False), (510, 0, True)],
)
def test_a_detuning_exceeds_a_limit_only_if_that_is_sure(rms_hz, least_hz, exceeds):
    assert SlowDetuning(rms_hz, least_hz, (), 0).exceeds(100) == exceeds


def test_mixing_is_bounded_by_a_fringe_as_long_as_the_control_or_by_twice_any_flips():
    slow = SlowDetuning(20, 20, ((1e-4, 900), (1e-3, 400)), 0.01)
    assert slow.most_mixing(4e-3) == approx(flips((np.pi * 20 * 4e-3) ** 2))
    assert slow.most_mixing(1e-4) == 0.02 and replace(slow, most_flip=0.4).most_mixing(1e-4) == 0.5


def weak_copies(**reads):
    checks = checks_of(THREE, {"weak": 0.001}, **reads)
    return linearity(checks.group, checks.vectors, checks.refs, checks.drive)


def test_a_weak_copy_reads_a_third_unless_there_are_bursts():
    controls = [saturated(0, 0.12), saturated(0, 0.24)]
    gaussian = weak_copies(control=controls, weak=list(flips([0.04, 0.08])))
    assert (gaussian.excess, gaussian.signal, gaussian.bias_error) == approx((0, 0.18, 0), abs=1e-9)
    bursts = weak_copies(control=controls, weak=[flips(0.05)])
    assert (bursts.excess, bursts.error) == approx((0.03, 0.003 * np.exp(0.1)), rel=1e-5)
    assert weak_copies(control=[None, saturated(0, 0.1)], weak=[0.1]) is None


@pytest.mark.parametrize(("excess", "bias"), [(0.01, 0), (0.035, 0.05), (1, 2.5 * 0.185)])
def test_a_hint_of_bursts_leaves_an_error_up_to_what_saturated_copies_would_show(excess, bias):
    assert Linearity.of_weak_copies(excess, 0.01, 0.1).bias_error == approx(bias)


def test_a_chirp_gives_its_s_x_without_the_wait_the_mixing_and_the_other_chirps():
    waveforms = [m.control.waveform for m in with_role(THREE, "chirp")]
    energies = 0.73 * np.array([waveform.energy_x for waveform in waveforms])
    reads = [saturated(0.1, 0.2), saturated(0.3, 0.1)]
    chirps = checks_of(THREE, {"chirp": 0.01}, chirp=reads, dark=0, idle=0.02, held=1).chirps
    waits = 0.01 * np.array([waveform.duration_s for waveform in waveforms]) / 4.05e-3
    alone = (np.array([0.1 - 0.2**2 / 4, 0.3 - 0.1**2 / 4]) - waits) / energies
    assert [chirp.signal for chirp in chirps] == approx(alone - 0.15 * alone[::-1])
    assert [chirp.saturated for chirp in chirps] == [False, True]
    slopes = np.exp([0.6, 0.2, 0.4]) * [1, 1, 1 + 0.2] / 2
    assert chirps[0].error * energies[0] == approx(0.01 * np.linalg.norm(slopes), rel=1e-4)
    assert not checks_of(THREE, chirp={"z": on_axes(0.1, 0)["z"]}).chirps


def test_a_chirp_loses_only_what_a_wait_reads_above_the_floor():
    (raised,), (plain,) = (
        checks_of(
            THREE, chirp=[{a: floor + p for a, p in saturated(0.1, 0).items()}], dark=floor
        ).chirps
        for floor in (0.02, 0)
    )
    assert raised.signal == approx(plain.signal)


@pytest.mark.parametrize(
    ("claimed", "error", "saturated", "refuted"),
    [
        (3.7, 0.1, False, True),
        (3.5, 0.1, False, False),
        (3.7, 1.3, False, False),
        (9, 0.1, True, False),
    ],
)
def test_a_chirp_refutes_three_times_the_amplitude_noise_it_allows(
    claimed, error, saturated, refuted
):
    controls = [m.control for m in with_role(THREE)]
    width_hz = np.sqrt(12) * controls[0].rms_width_hz
    per_claim = (
        np.array([c.waveform.energy_x for c in controls]) * (2e3 + width_hz) / (2 * width_hz)
    )
    chirp = AmplitudeNoise((5e3, 7e3), 1.0, 0.1, saturated)
    covariance = np.outer(error * per_claim, error * per_claim)
    assert refutes([chirp], controls, claimed * per_claim, covariance) == refuted
    assert not refutes([replace(chirp, centres_hz=(8e3, 9e3))], controls, 9 * per_claim, covariance)


def test_the_floor_that_a_weak_copy_shares_with_its_control_partly_cancels():
    checks = checks_of(THREE, {"dark": 0.01}, dark=0, bright=1, weak=0)
    found = linearity(checks.group, checks.vectors, checks.refs, checks.drive)
    assert found.error == approx((3 - 1) * 0.01, rel=1e-4)

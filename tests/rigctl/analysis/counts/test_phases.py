"""The phase of a series of Ramsey shots, and the spectrum of even samples, from exact values."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

from rigctl.analysis.counts import multitaper
from rigctl.analysis.counts.ramsey_series import phase_series
from rigctl.model.kind import TimedBlock
from rigctl.model.tally import Tally
from sequences.tomography import TURNS_RAD
from tests.synthetic_counts import designed, with_role

SHOTS, GATHERS_S = 4000, 2e-3 + 2 / np.pi * 35e-6


def series(phases_rad, wobble_rad=0.0, near_hz=0.0):
    """Each outcome is its own mean: the floor, and 0.8 of a fringe with a contrast of 0.7."""
    cpmg = designed("cpmg")
    ramsey = replace(with_role(cpmg)[0], shots=dict.fromkeys(TURNS_RAD, 1))
    experiment = replace(cpmg, measurements=(ramsey, *with_role(cpmg, "dark")))
    settings, tally, blocks = np.append(np.arange(SHOTS) % 4, 4), Tally(5), []
    theta = np.array(list(TURNS_RAD.values()))[settings[:-1]]
    for number, phase_rad in enumerate(phases_rad):
        phi = phase_rad + wobble_rad * np.repeat([1, -1], SHOTS // 2)
        bright = np.append(0.003 + 0.8 * (1 - 0.7 * np.cos(phi - theta)) / 2, 0.003)
        tally.add(number, np.bincount(settings), np.bincount(settings, bright))
        blocks.append(TimedBlock(10.0 * number, 8.0, 2e-3 * np.arange(SHOTS + 1), settings, bright))
    stored = SimpleNamespace(experiment=experiment, tally=tally, timed_blocks=lambda _: blocks)
    return phase_series(stored, 1, near_hz)


def test_a_series_with_no_blocks_has_no_phases():
    assert series([]) is None


def test_the_phase_is_followed_through_whole_turns_from_the_nearest_fringe():
    phases_rad = 13.0 + 2 * np.arange(5)
    found = series(phases_rad, near_hz=1000)
    assert [block.phase_rad for block in found.blocks] == approx(phases_rad)
    assert found.contrast == approx(np.sqrt(0.7**2 - 2 / SHOTS))
    assert found.contrast_error == approx(np.sqrt(2 / 5 / SHOTS) / 0.8)
    assert found.spacing_s == approx(2e-3)
    times_s, detunings_hz, errors_hz = found.frequency_hz(most_points=3)
    assert times_s == approx([9, 29, 44])
    assert 2 * np.pi * GATHERS_S * detunings_hz == approx([14, 18, 21])
    assert 2 * np.pi * GATHERS_S * errors_hz * found.contrast == approx(
        np.sqrt(2 / SHOTS / np.array([2, 2, 1]))
    )


def test_a_shots_excursion_is_its_weight_times_the_tangent_of_a_wobble():
    (block,) = series([0.9], wobble_rad=0.3).blocks
    assert block.weights.mean() == approx(1)
    expected = block.weights * np.tan(0.3) * np.repeat([1, -1], SHOTS // 2)
    assert block.excursions_rad == approx(expected, abs=2e-3)


@pytest.mark.parametrize("samples", [500, 10_000])
def test_a_periodogram_holds_a_tones_variance_within_the_tapers_band(samples):
    psd = multitaper.periodogram(3 * np.cos(2 * np.pi * 40 * np.arange(samples) / samples), 0.01)
    step_hz = 1 / (0.01 * samples)
    means = multitaper.band_means(psd, step_hz, step_hz * np.array([0, 37, 40, 43]))
    assert means * 3 * step_hz == approx([0, 9 / 4, 9 / 4], abs=0.02)


def test_the_independent_values_are_those_of_a_quadratic_form_in_white_noise():
    assert multitaper.independent_values(np.array([0.5, 1])) == approx([3, 3])
    waves = np.exp(2j * np.pi * np.outer(np.arange(60, 66), np.arange(256)) / 256)
    rows = (multitaper.tapers(256)[:, None] * waves).reshape(-1, 256)
    form = (rows.conj().T @ rows).real
    expected = np.trace(form) ** 2 / (2 * np.sum(form**2))
    assert multitaper.independent_values(np.array(6.0)) == approx(expected, rel=0.01)


def test_detrending_takes_off_a_straight_line_alone():
    bend = np.array([1.0, -1, -1, 1])
    assert multitaper.detrended(5 + 2 * np.arange(4) + bend) == approx(bend)

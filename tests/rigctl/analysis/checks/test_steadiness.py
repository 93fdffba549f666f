"""Drift, unsteady noise and clustered flips, in counts with no projection noise."""

import numpy as np
import pytest

from rigctl.analysis.checks.steadiness import unsteady
from tests.synthetic_counts import design, designed, stage, tally_of, with_role

DPSS = designed("dpss")
USUAL = {"control": 0.11, "dark": 0.01, "idle": 0.01, "zero": 0.01, "bright": 0.9}


def stepped(experiment=DPSS, shots=10**7, levels=(), **steps):
    """Each role's rate lies a step below its level in half of the run, and then a step above."""

    def rate(setting, realization):
        role = setting.measurement.role
        level, step = (USUAL | dict(levels)).get(role), steps.get(role, 0)
        if isinstance(step, list):
            step = step[with_role(experiment).index(setting.measurement)]
        return level and level + step * (1 if realization >= 4 else -1)

    return tally_of(experiment, rate, 8, shots)


def raised(tally, experiment=DPSS, **keys):
    flags = unsteady(experiment, tally, **keys)
    return [flags.get(m) for m in with_role(experiment)]


@pytest.mark.parametrize(
    ("steps", "flag"),
    [
        ({}, None),
        ({"bright": 0.0029}, None),
        ({"bright": 0.0031}, "drift"),
        ({"dark": 0.0031}, "drift"),
        ({"zero": 0.0031}, "drift"),
        ({"idle": 0.0095}, "drift"),  # pooled with the dark and the zero drive
        ({"control": 0.014}, None),
        ({"control": 0.016}, "unsteady"),
    ],
)
def test_a_change_is_flagged_once_it_is_large_enough_to_matter(steps, flag):
    assert raised(stepped(**steps)) == [flag] * 2


def test_only_the_centre_that_changed_and_only_the_stages_asked_for_are_flagged():
    assert raised(stepped(control=[0.02, 0])) == ["unsteady", None]
    assert raised(stepped(control=0.02), stages=[2]) == [None] * 2
    assert raised(stepped(control=0.02), stages=[1]) == ["unsteady"] * 2


@pytest.mark.parametrize(("chi_squared", "flag"), [(14.5, None), (16, "drift")])
def test_a_change_must_be_one_that_chance_makes_once_in_ten_thousand(chi_squared, flag):
    step = np.sqrt(chi_squared * 0.9 * 0.1 / 8000)  # which needs 15.1 for two halves
    assert raised(stepped(shots=1000, bright=step)) == [flag] * 2


def test_the_size_of_a_change_leaves_out_what_projection_noise_would_add():
    def flags(true):
        return raised(stepped(shots=20_000, bright=np.sqrt(true**2 + 0.09 / 80_000)))

    assert flags(0.00299) == [None] * 2 and flags(0.00301) == ["drift"] * 2


def test_one_wild_realization_shows_although_the_halves_agree():
    def rate(setting, realization):
        role = setting.measurement.role
        return 0.8 if role == "bright" and realization in (1, 6) else USUAL.get(role)

    assert raised(tally_of(DPSS, rate, 8)) == ["drift"] * 2


def test_a_hint_of_drift_in_the_references_names_the_cause_of_a_change():
    assert raised(stepped(shots=1000, control=0.05, bright=0.011)) == ["drift"] * 2


@pytest.mark.parametrize(
    ("steps", "flag"),
    [
        ({"zero": 0.042}, None),
        ({"zero": 0.044}, "drift"),
        ({"control": 0.019}, None),
        ({"control": 0.021}, "unsteady"),
        ({"zero": 0.02, "control": 0.039}, None),
        ({"zero": 0.02, "control": 0.041}, "unsteady"),
    ],
)
def test_a_leakage_that_the_zero_drive_shows_explains_changes_of_its_size(steps, flag):
    levels = {"idle": 0.04, "zero": 0.06}
    assert raised(stepped(levels=levels, **steps)) == [flag] * 2


def test_a_leakage_explains_only_as_much_as_is_sure():
    levels, shots = {"idle": 0.04, "zero": 0.06}, 8 * 10_000
    sure = 0.02 - 2 * np.sqrt(0.1 / shots)
    for share, flag in [(0.97, None), (1.03, "unsteady")]:
        assert raised(stepped(shots=10_000, levels=levels, control=share * sure)) == [flag] * 2


def test_injected_noise_and_a_band_that_reaches_zero_may_change():
    noise = {"shape": "white", "height": "1e-6 /Hz", "low": "0 Hz", "high": "9 kHz"}
    for experiment in (
        design(stage("dpss"), inject={"amplitude": [noise]}),
        design(stage("dpss", centres=["0 Hz"])),
    ):
        assert not unsteady(experiment, stepped(experiment, control=0.05))


@pytest.mark.parametrize(
    ("total", "squares", "flag"),
    [(1200, 300**2, "bursts"), (1000, 300**2, None), (1200, 500**2, None)],
)
def test_flips_that_follow_flips_show_bursts_if_they_bias_by_a_per_cent(total, squares, flag):
    tally = stepped()
    tally.pairs[:, 0] = 10**6, total, squares
    assert raised(tally) == [flag] * 2


@pytest.mark.parametrize(
    ("name", "odds", "flag"),
    [("locks", 1100, "bursts"), ("locks", 900, None), ("dpss", 1100, None)],
)
def test_the_evidence_for_bursts_flags_the_controls_that_hide_them(name, odds, flag):
    tally = stepped(designed(name))
    tally.burst_evidence[3] = np.log(odds)
    assert set(raised(tally, designed(name))) == {flag}


@pytest.mark.parametrize(
    ("misses", "flag"),
    [
        ([0, 0, 0, 0, 3, 3, 3, 2], None),  # a deviance of 15.3, which is 14.0 once corrected
        ([0, 0, 0, 0, 3, 3, 3, 3], "drift"),
        ([9, 0, 0, 0, 0, 0, 0, 0], None),  # too few for even two bins
    ],
)
def test_a_few_rare_outcomes_are_tested_with_williamss_correction(misses, flag):
    def rate(setting, realization):
        role = setting.measurement.role
        return 1 - misses[realization] / 200 if role == "bright" else USUAL.get(role)

    assert raised(tally_of(DPSS, rate, 8, 200)) == [flag] * 2

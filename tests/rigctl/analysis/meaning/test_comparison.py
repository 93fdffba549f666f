"""Rival methods, on counts that the injected noise gives exactly to first order."""

from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

from rigctl.analysis.meaning.comparison import compare
from rigctl.errors import InputError
from tests.helpers import white
from tests.synthetic_counts import design, stage, tally_of

SHOTS, LEVEL = 10_000, 4.0
TRAINS = stage("cpmg", pulses=[6, 8, 10, 16])


def run_of(*stages):
    """The trains read 10 % more than white noise gives them, and all else reads nothing."""
    experiment = design(*stages, inject={"dephasing": [white(LEVEL, high=25e3)]})

    def rate(setting, _):
        measurement = setting.measurement
        if measurement.role == "control":
            return 1.1 * np.pi**2 * LEVEL * 2e-3 / 2 * measurement.control.pulsed
        return None

    return SimpleNamespace(experiment=experiment, tally=tally_of(experiment, rate, 1, SHOTS))


def test_each_method_has_its_range_reach_resolution_and_leakage():
    trains, tapers = compare(run_of(TRAINS, stage("three axes")), corrections=False)
    assert (trains.name, tapers.name) == ("CPMG", "DPSS")
    assert (*trains.range_hz, trains.resolution_hz) == approx((1500, 4000, 500))
    assert (*tapers.range_hz, tapers.resolution_hz) == approx((5000, 7000, 2000))
    assert tapers.reach_hz == approx(400 / 4e-3 / 2)  # half the rate of its samples
    assert trains.reach_hz == approx(1 / (2 * 50e-6))  # pulses of 40 us, a tick apart
    # A square wave has 8 / pi^2 of its power in its first harmonic, and sinc^2 90 % in its lobe.
    assert trains.leakage == approx(1 - 0.9 * 8 / np.pi**2, abs=0.06) and tapers.leakage < 0.01


def test_each_method_is_judged_against_the_injected_noise_and_the_least_time():
    run = run_of(TRAINS, stage("three axes"))
    trains, tapers = compare(run, corrections=False)
    psd, error = trains.estimate.psd, trains.estimate.error
    assert trains.error == approx(np.sqrt(np.mean((psd / LEVEL - 1) ** 2))) and tapers.error == 1
    assert trains.error_bar == approx(np.sqrt(np.mean(error**2)) / LEVEL)
    taken_s = 4 * SHOTS * (2e-3 + run.experiment.rig.readout.dead_time)
    least_s = np.sum(2 / (np.pi**2 * psd * (error / psd) ** 2))
    assert trains.time_over_limit == approx(taken_s / least_s) and np.isnan(tapers.time_over_limit)


@pytest.mark.parametrize("stages", [[TRAINS], [TRAINS, stage("dpss")]])
def test_one_stage_that_senses_dephasing_is_no_comparison(stages):
    with pytest.raises(InputError, match="two or more stages that sense dephasing"):
        compare(run_of(*stages))

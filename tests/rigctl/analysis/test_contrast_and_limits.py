"""The readout contrast, the mixing and upper limits, against closed forms."""

import numpy as np
import pytest
from pytest import approx
from scipy.special import j0
from scipy.stats import binom

from rigctl.analysis.estimate import Estimate
from rigctl.analysis.estimators.spectra import estimate
from rigctl.model.tally import Tally
from sequences.control import Control
from sequences.waveform import Waveform
from tests.exact import biases, exact_counts, experiment_of
from tests.helpers import CHANCE, fd_stage, white


def test_a_poor_readout_contrast_does_not_shrink_the_signal():
    experiment, signal_y = experiment_of(fd_stage([8e3]), [], axes="z"), 0.1
    floor, contrast = 0.05, 0.6
    by_role = {"control": (1 - np.exp(-2 * signal_y)) / 2, "bright": 1, "dark": 0, "zero": 0}
    p_flip = np.array([by_role.get(s.measurement.role, 0) for s in experiment.settings])
    played = [s.axis == "z" and s.measurement.role in by_role for s in experiment.settings]
    shots = np.where(played, 10**9, 0)
    tally = Tally(len(shots))
    tally.add(0, shots, np.rint(shots * (floor + contrast * p_flip)))
    assert estimate(experiment, tally).signals.values == approx([signal_y], rel=1e-6)


def test_a_poor_readout_contrast_does_not_shrink_the_mixing():
    experiment = experiment_of(fd_stage([8e3]), [])
    by_role = {"echo": 0.2, "bright": 1, "held": 1}
    p_flip = [by_role.get(s.measurement.role, 0) for s in experiment.settings]
    tally = Tally(len(p_flip))
    tally.add(0, np.full(len(p_flip), 10**9), np.rint(1e9 * (0.05 + 0.6 * np.array(p_flip))))
    assert estimate(experiment, tally).signals.mixing == approx([0.2, 0.2])


def test_the_slow_coupling_of_a_sine_has_its_closed_form():
    """The mean of cos(k a sin t) is J0(k a), and 4 sin^2 x cos x = cos x - cos 3x."""
    angle = 1.2 * np.sin(np.linspace(0, 2 * np.pi, 1001))
    control = Control(Waveform.of(1.0, np.diff(angle)), 0, (0, 0), {})
    assert control.slow_coupling == approx((j0(1.2) - j0(3.6)) / (2 - 2 * j0(2.4)))


@pytest.mark.slow
def test_a_control_with_wide_swings_is_unmixed_less_than_its_echoes():
    experiment = experiment_of(fd_stage([8e3], 1.3), [white(300, 500, 2e3), white(10, 6e3, 10e3)])
    tally, truth = exact_counts(experiment, 2000, seed=1)
    result = estimate(experiment, tally)
    assert abs(biases(result, truth)[0]) < 0.05


def test_an_upper_limit_lies_below_the_truth_one_time_in_forty():
    trials, truth = 2000, 3.0  # in errors, and far enough from zero for the bound not to help
    psd = np.random.default_rng(1).normal(truth, 1, trials)
    limits = Estimate(None, "", [], psd, np.eye(trials), ((),) * trials).upper_limit
    low, high = binom.interval(1 - CHANCE, trials, 0.02275)
    assert low <= np.sum(limits < truth) <= high
    psd, flags = np.array([-3.0, 1.0, 4.1, 1.0]), ((), (), (), ("saturated",))
    limits = Estimate(None, "", [], psd, 4 * np.eye(4), flags).upper_limit
    assert limits == approx([4, 5, np.nan, np.nan], nan_ok=True)

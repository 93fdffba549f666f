"""What faults and bursts add to the error of a swept lock, on counts with no projection noise."""

import numpy as np
from pytest import approx

from rigctl.analysis.checks.noise_checks import BIAS_PER_EXCESS
from rigctl.analysis.estimators.spectra import estimate
from rigctl.analysis.signals.channels import channel
from tests.exact import experiment_of, noiseless_flips, tally_of
from tests.helpers import lock_stage

LEVEL = 0.2  # of white dephasing, in Hz^2/Hz. A lock's signal is then about 0.005
EXPERIMENT = experiment_of(lock_stage([3e3, 6e3]), [], axes="z")


def result_with(short_lock_level=LEVEL, open_wait_signal=0.0):
    levels = {"control": LEVEL, "tilted": LEVEL, "weak": short_lock_level}
    p_bright = noiseless_flips(EXPERIMENT)
    for number, setting in enumerate(EXPERIMENT.settings):
        if (role := setting.measurement.role) in levels:
            signal = (
                levels[role] * channel(EXPERIMENT, setting.measurement, "dephasing", "xy").whole
            )
            p_bright[number] = (1 - np.exp(-2 * signal)) / 2
        elif role == "zero":
            p_bright[number] = (1 - np.exp(-2 * open_wait_signal)) / 2
    return estimate(EXPERIMENT, tally_of(p_bright))


def test_a_sound_rig_leaves_a_lock_next_to_no_error():
    result = result_with()
    assert result.psd == approx([LEVEL], rel=1e-3) and result.error[0] < 2e-3 * LEVEL


def test_noise_of_the_open_rf_enters_a_locks_error():
    """Additive noise gives an upright lock half the signal of a wait, and leakage none.

    The counts cannot tell the two apart, so the error is half of that range.
    """
    result = result_with(open_wait_signal=0.002)
    assert result.psd == approx([LEVEL], rel=1e-3)
    assert np.sqrt(result.signals.covariance[0, 0]) == approx(0.002 / 4, rel=0.01)


def test_a_short_lock_that_reads_high_widens_the_error_for_bursts():
    assert result_with(short_lock_level=1.2 * LEVEL).error == approx(
        [BIAS_PER_EXCESS * 0.2 * LEVEL], rel=0.01
    )
    assert result_with(short_lock_level=0.8 * LEVEL).error[0] < 2e-3 * LEVEL

"""The errors that the corrections leave, against the formulas in `systematics`."""

from dataclasses import replace

import numpy as np
from pytest import approx

from rigctl.analysis.signals.channels import ChannelSignal, channels_of
from rigctl.analysis.signals.systematics import systematic_errors
from tests.synthetic_counts import design, designed, stage


def channels(experiment):
    controls = (m for m in experiment.measurements if m.role == "control")
    return [channel for m in controls for channel in channels_of(experiment, m)]


def covariance(experiment, values, variance=0.0, pi_time_error=0.0, of_tones=True, **columns):
    """Each further keyword gives one field of `ChannelSignal`, for every channel."""
    signals = []
    for index, channel in enumerate(channels(experiment)):
        fields = {name: column[index] for name, column in columns.items()}
        signal = ChannelSignal(channel, np.array([values[index]]), 0.0, set(), 0.0)
        signals.append(replace(signal, **fields))
    qubit = replace(experiment.rig.qubit, pi_time_error=pi_time_error)
    return systematic_errors(signals, qubit, np.full(len(values), variance), of_tones)


def errors(*arguments, **keys):
    return np.sqrt(np.diag(covariance(*arguments, **keys)))


def test_saturation_and_a_false_signal_add_in_quadrature():
    found = errors(designed("cpmg"), [0.1, 0.2], total=[0.3, 0.2], false_signal=[0.01, 0])
    assert found == approx([np.hypot(0.1 * 0.3 / 4, 0.01), 0.01])


def test_an_error_in_the_pi_time_moves_the_shaped_controls_together():
    experiment = designed("dpss", "cpmg", "spin lock", "locks")
    found = covariance(experiment, [0.1, 0.2] * 4, pi_time_error=0.35e-6, of_tones=False)
    shift = np.array([0.002, 0.004] + [0] * 6)
    assert found == approx(np.outer(shift, shift))


def test_unmixing_leaves_a_share_of_the_other_signal_or_of_a_strong_neighbours():
    near = stage("dpss", centres=["5 kHz", "6 kHz", "7.5 kHz"])
    experiment = design(near, stage("dpss", centres=["5 kHz"]))
    values, total = np.array([0.1, 0, 0, 0]), np.array([0.4, 0.02, 0.02, 0.02])
    found = errors(experiment, values, total=total, mixing=[0.1] * 4)
    unmixing = 0.25 * 0.1 / 0.8 * np.array([0.3, 0.4 / 4, 0.02, 0.02])
    assert found == approx(np.hypot(unmixing, values * total / 4))


def test_a_blur_mixes_in_the_largest_step_to_a_filter_within_the_band():
    near = stage("dpss", centres=["5 kHz", "5.5 kHz", "6.1 kHz"])
    experiment = design(near, stage("dpss", centres=["5 kHz"]))
    areas = np.array([channel.whole for channel in channels(experiment)])
    found = errors(experiment, areas * [1, 3, 9, 20], blur=[0.2] * 4)
    assert found == approx(0.01 * areas * [2, 2, 0, 0])


def test_what_a_lock_has_above_its_neighbours_may_be_a_tone():
    experiment = designed("locks")
    areas = np.array([channel.whole for channel in channels(experiment)])
    tones = 0.2 * (areas * [0, 10 - 4, 0]) ** 2
    assert errors(experiment, areas * [2, 10, 8]) == approx(tones)
    assert errors(experiment, areas * [9, 2, 1]) == approx(0.2 * (areas * [7, 0, 0]) ** 2)
    # It is a least error, so it only makes up what the statistics lack.
    found = errors(experiment, areas * [2, 10, 8], variance=(0.6 * tones[1]) ** 2)
    assert found == approx(0.8 * tones)
    assert not errors(experiment, areas * [2, 10, 8], of_tones=False).any()


def test_a_tone_saturates_the_second_tilt_less_than_the_share_that_is_taken_off():
    share = np.sin(np.radians(40)) ** 2
    expected = [0.3**2, (0.05 + share * 0.3) ** 2 - share * 0.3**2]
    assert errors(designed("two tilts"), [0.3, 0.05]) == approx(0.2 * np.abs(expected))


def test_the_share_of_a_tone_in_the_second_tilt_goes_as_the_ratio_of_the_sines_squared():
    experiment = design(stage("two tilts", tilt="50 deg", second_tilt="30 deg"))
    share = (0.5 / np.sin(np.radians(50))) ** 2
    assert errors(experiment, [0.3, 0])[1] == approx(0.2 * 0.3**2 * share * (1 - share))

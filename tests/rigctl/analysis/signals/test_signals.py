"""What only several stages, or a whole tally, can say of the signals."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.special import j0, j1

from rigctl.analysis.signals.filter_map import filter_map
from rigctl.analysis.signals.signals import signals_from, signals_of
from sequences.filters import signal_density
from tests.synthetic_counts import (
    design,
    designed,
    flips,
    moments_of,
    saturated,
    signals_with,
    stage,
    tally_of,
    with_role,
)

THREE = designed("three axes")


def with_excess(experiment, number, excess, error=0.01):
    """Its controls read 0.1, and its weak copies so much more, with this error."""
    weak = (0.1 + excess) / 3
    errors = {"weak": error / 3 * np.exp(-2 * weak)}
    return moments_of(experiment, errors, number, control={"z": flips(0.1)}, weak=[flips(weak)])


@pytest.mark.parametrize(
    ("excesses", "error", "flagged"),
    [
        ((0.029, -0.001), 0.01, [False, False]),
        ((0.031, -0.001), 0.01, [True, False]),
        ((0.022, 0.022), 0.01, [True, True]),
        ((0.021, 0.021), 0.01, [False, False]),
        ((0.014, 0.016), 0.001, [False, True]),
    ],
)
def test_the_weak_copies_of_all_stages_count_towards_bursts(excesses, error, flagged):
    experiment = designed("fast", "fast", "locks")
    groups = [with_excess(experiment, n, excess, error) for n, excess in enumerate(excesses, 1)]
    signals = signals_from(experiment, [*groups, moments_of(experiment, stage=3, control=[0.1])])
    # What fools the others fools the lock too.
    assert ["bursts" in flags for flags in signals.flags[::2]] == [*flagged, any(flagged)]


def test_a_hint_of_bursts_moves_all_the_signals_of_its_stage_together():
    experiment = designed("fast", "fast")
    groups = [with_excess(experiment, 1, 0.025), with_excess(experiment, 2, 0)]
    covariance = signals_from(experiment, groups).covariance
    assert covariance[0, 1:] == approx([0.025**2, 0, 0], rel=1e-4)


@pytest.mark.parametrize(("chirp", "raised"), [(0, {"bursts"}), (0.3, set())])
def test_an_s_x_that_no_chirp_feels_comes_from_bursts(chirp, raised):
    experiment = designed("three axes", "three axes")
    reads = {"control": saturated(0.005, 0.05), "chirp": saturated(chirp, 0)}
    quiet = moments_of(experiment, {"control": 1e-4}, control=saturated(0, 0.05), chirp=0)
    signals = signals_from(experiment, [quiet, moments_of(experiment, stage=2, **reads)])
    assert signals.flags == (set(),) * 4 + (raised,) * 4


def test_a_control_that_changed_is_flagged():
    signals = signals_from(
        THREE, [moments_of(THREE, control=0)], True, {with_role(THREE)[1]: "drift"}
    )
    assert signals.flags == (set(), set(), {"drift"}, {"drift"})


@pytest.mark.parametrize(
    ("realizations", "injects", "words"),
    [(1, False, "projection noise"), (19, True, "skewed"), (20, True, ""), (19, False, "")],
)
def test_too_few_realizations_are_noted(realizations, injects, words):
    noise = {"shape": "white", "height": "1e-6 /Hz", "low": "0 Hz", "high": "9 kHz"}
    experiment = design(stage("dpss"), inject={"amplitude": [noise] * injects})
    tally = tally_of(
        experiment, lambda s, _: {"control": 0.1}.get(s.measurement.role), realizations
    )
    said = [note for note in signals_of(experiment, tally).notes if "realization" in note]
    assert [words in note for note in said] == [True] * bool(words)


@pytest.mark.parametrize(
    ("name", "corrected", "whole"),
    [("cpmg", True, True), ("cpmg", False, False), ("locks", False, True), ("fast", True, False)],
)
def test_heavy_tails_count_except_in_the_papers_formula(name, corrected, whole):
    signals = signals_with(designed(name), corrected=corrected, control=0)
    channel = signals.channels[0]
    assert signals.area(channel) == (channel.whole if whole else channel.in_band)


def test_a_channel_integrates_its_filter_far_above_the_highest_band():
    channel = signals_with(designed("cpmg"), control=0).channels[0]
    assert channel.whole == approx(np.pi**2 * 2e-3 / 2, rel=1e-3)
    for low_hz, high_hz in [(0, 1000), (1000, 1400), (4000, 5000)]:
        f_hz = np.linspace(low_hz, high_hz, 2001)
        density = signal_density(channel.control.waveform, "dephasing", [1, 2], f_hz)
        expected = np.trapezoid(density, f_hz)
        assert channel.between(np.array([low_hz, high_hz])) == approx([expected], rel=0.005)


def test_a_tone_maps_a_filter_once_its_own_saturation_and_the_quiet_signal_are_gone():
    experiment = tone_map()
    heard = {0.0: 0.0, 4e3: 0.02, 5e3: 0.3}

    def rate(setting, _):
        coherence = j0(2 * np.sqrt(2 * heard[setting.measurement.tone_hz])) * np.exp(-2 * 0.05)
        return (1 - coherence) / 2 if setting.measurement.role == "control" else None

    tally = tally_of(experiment, rate, 2, 10**6)
    (found,), (plain,) = (filter_map(experiment, tally, c) for c in (True, False))
    assert found.tones_hz == approx([4e3, 5e3]) and found.signal == approx([0.02, 0.3], rel=1e-3)
    assert plain.error == approx(np.sqrt(plain.signal * (1 - plain.signal) / 2e6), rel=1e-3)
    # The coherence is J0(x) with x = 2 sqrt(2 s), and its log has the slope 4 J1 / (x J0).
    x, quiet = 2 * np.sqrt(2 * found.signal), flips(0.05)
    of_quiet = np.sqrt(quiet * (1 - quiet) / 2e6) / (1 - 2 * quiet)
    in_log = 2 * np.hypot(plain.error / (1 - 2 * plain.signal), of_quiet)
    assert found.error == approx(in_log * x * j0(x) / (4 * j1(x)), rel=0.01)
    # At 0 Hz, a free evolution has the signal (pi T)^2 for each Hz^2 of variance.
    assert found.computed(np.zeros(1)) == approx([(np.pi * 1e-3 * 30) ** 2])


def tone_map():
    experiment = design({"control": "ramsey", "duration": "1 ms", "axes": "x"})
    (ramsey,), (dark,) = with_role(experiment), with_role(experiment, "dark")
    measurements = tuple(replace(m, tone_hz=f) for f in (0.0, 5e3, 4e3) for m in (ramsey, dark))
    return replace(experiment, measurements=measurements, tone_rms_hz=30)


def test_a_tone_map_leaves_out_a_control_that_lacks_an_axis_and_any_reference():
    experiment = designed("three axes")
    toned = [replace(m, tone_hz=5e3) for m in experiment.measurements]
    experiment = replace(experiment, measurements=tuple(toned))
    tally = tally_of(
        experiment, lambda s, _: None if (s.measurement, s.axis) == (toned[0], "x") else 0.1
    )
    found = filter_map(experiment, tally, corrected=False)
    assert [(f.measurement, f.components) for f in found] == [(toned[1], c) for c in "xyz"]


def test_a_long_filter_is_tabulated_round_its_centre():
    experiment = design(stage("spin lock", duration="2 s", centres=["10 kHz"]))
    (channel,) = signals_with(experiment, control=0).channels
    # The main lobe of sinc^2 holds 90.3 % of it, and all but 1 / (pi^2 n) lies within n lobes.
    assert channel.in_band / channel.whole == approx(0.903, abs=0.002)
    assert channel.between(np.array([9e3, 11e3])) / channel.whole == approx(1, abs=0.002)

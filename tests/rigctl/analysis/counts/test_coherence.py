"""Coherences, T1, gain and decays, from exact counts."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from rigctl.analysis.counts import coherence
from tests.synthetic_counts import designed, flips, tally_of, turns, with_role

CPMG = designed("cpmg")


def by_role(shots=10**10, **rates):
    return tally_of(CPMG, lambda s, _: rates.get(s.measurement.role), shots=shots)


def test_a_rate_has_the_binomial_error():
    rate, error = coherence.rate_of(CPMG, by_role(10, angle=0.1), 1, "angle")
    assert (rate, error) == approx((0.1, np.sqrt(6.5 * 54.5 / 61**2 / 60)))


def test_the_rigs_floor_gives_way_to_the_dark_references_as_they_grow():
    assert coherence.readout_floor(CPMG, by_role(dark=0.02), 1) == approx(0.02)
    tally = by_role(50, dark=0.02)
    weight = 1 / (1 + (coherence.rate_of(CPMG, tally, 1, "dark")[1] / 0.02) ** 2)
    assert coherence.readout_floor(CPMG, tally, 1) == approx(weight * 0.02 + (1 - weight) * 0.003)


def test_lost_light_cancels_from_a_contrast_whose_error_follows_its_slopes():
    p, q, shots = 0.02 + 0.6 * 0.25, 0.02 + 0.6 * 0.75, np.array([40, 90])
    counts = shots * [p, q]
    value, error = coherence.contrast_of(shots, counts, 0.02)
    smoothed = (counts + 0.5) / (shots + 1)
    slopes = 2 * np.array([q - 0.02, p - 0.02]) / 0.6**2
    assert value == approx(0.5)
    assert error == approx(np.sqrt(slopes**2 @ (smoothed * (1 - smoothed) / shots)))


def test_a_control_has_a_coherence_once_both_its_closings_have_shots():
    first, second = (replace(m, shots={"x": 1, "x180": 1}) for m in with_role(CPMG))
    later = replace(first, stage=2)
    experiment = replace(CPMG, measurements=(first, second, later, *with_role(CPMG, "dark")))
    rates = {(first, "x"): 0.11, (first, "x180"): 0.71, (second, "x"): 0.3}
    rates |= {(later, "x"): 0.2, (later, "x180"): 0.2, (experiment.measurements[-1], "z"): 0.01}
    tally = tally_of(experiment, lambda s, _: rates.get((s.measurement, s.axis)), shots=10**10)
    found = coherence.coherences(experiment, tally, 1)
    assert list(found) == [first] and found[first][0] == approx(0.75)


def test_an_idle_ion_gives_t1():
    tally = by_role(idle=0.01 + flips(2e-3 / 0.01 / 2), dark=0.01)
    rate, error = coherence.relaxation_per_s(CPMG, tally, 1)
    assert rate == approx(100)
    assert error == approx(2 * coherence.rate_of(CPMG, tally, 1, "idle")[1] * np.exp(0.2) / 2e-3)
    without = replace(CPMG, measurements=tuple(with_role(CPMG)))
    assert coherence.relaxation_per_s(without, tally, 1) == (0, 0)


@pytest.mark.parametrize(
    ("length", "shots", "expected"),
    [
        (1, 10**10, 0.05),
        (0.9, 50, np.sqrt(0.05**2 - 3 / (100 * 0.81) / (4 * np.pi) ** 2)),
        (0.7, 10**10, 0),
        (1, 0, 0),
    ],
)
def test_the_turns_give_the_largest_gain_error_that_is_sure(length, shots, expected):
    reads = 0.5 + length * (np.array(turns(0.02, -0.05)) - 0.5)
    rates = dict(zip(with_role(CPMG, "angle"), reads, strict=True))
    tally = tally_of(CPMG, lambda s, _: rates.get(s.measurement), shots=shots)
    assert coherence.gain_error_of(CPMG, tally, 1) == approx(expected)


def test_ramsey_fringes_give_their_detuning_with_its_sign():
    times_s, detunings_hz = np.array([1e-4, 3e-4, 1e-3, 4e-3]), np.array([-4321.0, 87.0])
    arrows = np.exp(2j * np.pi * np.outer(detunings_hz, times_s))
    assert coherence.best_detunings_hz(times_s, arrows) == approx(detunings_hz, abs=1 / 80 / 4e-3)


TIMES_S = np.geomspace(1e-3, 30e-3, 12)


def curve(time_s=8e-3, stretch=2.0):
    return np.exp(-((TIMES_S / time_s) ** stretch))


def test_a_decay_is_fitted_with_the_errors_that_its_slopes_give():
    decay = coherence.fit_decay(TIMES_S, curve(), np.full(12, 1e-3), height_error=1e-6)
    assert (decay.time_s, decay.stretch, decay.height) == approx((8e-3, 2, 1), rel=1e-4)
    assert decay.at(TIMES_S) == approx(curve(), abs=1e-4)
    slopes = np.array([curve(8e-3 + 1e-9) - curve(), curve(stretch=2 + 1e-9) - curve()]) / 1e-9
    errors = 1e-3 * np.sqrt(np.diag(np.linalg.inv(slopes @ slopes.T)))
    assert [decay.time_error_s, decay.stretch_error] == approx(errors, rel=0.01)
    # Whatever moves all the points as a change in the fit would, counts as that much error.
    wider = decay.widened(np.array([curve(8.08e-3) - curve(), curve(stretch=2.04) - curve()]))
    assert [wider.time_error_s, wider.stretch_error] == approx([8e-5, 0.04], rel=0.02)


def test_a_poor_fit_widens_the_errors_to_the_scatter():
    seen = 0.9 * curve() + 0.01 * (-1) ** np.arange(12)
    tight, tighter = (coherence.fit_decay(TIMES_S, seen, np.full(12, e), 1) for e in (2e-3, 1e-3))
    assert tight.reduced_chi_squared == approx(
        np.sum((tight.at(TIMES_S) - seen) ** 2) / 4e-6 / 11, rel=0.01
    )
    assert tight.time_error_s == approx(tighter.time_error_s, rel=0.01)


@pytest.mark.parametrize(("time_s", "error"), [(70e-3, 1e-5), (0.4e-3, 1e-7), (8e-3, 3)])
def test_a_time_that_the_points_do_not_fix_is_not_given(time_s, error):
    decay = coherence.fit_decay(TIMES_S, curve(time_s, 1.5), np.full(12, error))
    assert np.isnan(decay.time_s) and decay.rough_s == approx(time_s, rel=0.01)


def test_a_time_just_beyond_the_points_is_given():
    for time_s in (0.6e-3, 55e-3):
        decay = coherence.fit_decay(TIMES_S, curve(time_s, 1.5), np.full(12, 1e-4))
        assert decay.time_s == approx(time_s, rel=0.01)


@pytest.mark.filterwarnings("error")
def test_a_stage_with_no_turns_or_no_shots_of_them_shows_no_gain_error():
    without = replace(CPMG, measurements=tuple(with_role(CPMG)))
    for experiment in (CPMG, without):
        assert coherence.gain_error_of(experiment, by_role(control=0.1), 1) == 0

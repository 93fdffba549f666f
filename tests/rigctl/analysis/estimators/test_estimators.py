"""Each estimator, on signals that are computed exactly from a spectrum."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.stats import multivariate_normal

from rigctl.analysis.estimators import ESTIMATORS, inversion, truth
from rigctl.analysis.estimators.spectra import estimate, estimate_from, suited
from rigctl.analysis.estimators.spectral_leakage import leaked_signals
from rigctl.analysis.signals.signals import signals_from
from rigctl.errors import InputError
from rigctl.model.tally import Tally
from sequences.noise.shapes import White
from sequences.noise.spectrum import Spectrum
from tests.synthetic_counts import design, designed, moments_of, stage

EDGES_HZ = np.arange(0, 30e3, 10.0)


def khz(*values):
    return [f"{value} kHz" for value in values]


def dpss(*centres_khz, **keys):
    return stage("fast", centres=khz(*centres_khz), **keys)


def fine(*centres_khz):
    return dpss(*centres_khz, duration="16 ms", samples=1600)


def exact(experiment, psd, error=1e-3):
    """The signals under the spectrum `psd(f_hz)`, each with this error in its PSD."""
    stages = range(1, len(experiment.drives) + 1)
    signals = signals_from(experiment, [moments_of(experiment, stage=n, control=0) for n in stages])
    levels = psd(EDGES_HZ[1:] - 5) + 0 * EDGES_HZ[1:]
    values = np.array([channel.between(EDGES_HZ) @ levels for channel in signals.channels])
    errors = error * np.array([signals.area(channel) for channel in signals.channels])
    return replace(signals, values=values, covariance=np.diag(errors**2))


def edges_of(fit):
    return [fit.points[0].band_hz[0], *(point.band_hz[1] for point in fit.points)]


def test_eigen_divides_each_signal_by_its_area_and_carries_the_errors():
    result = estimate_from(exact(designed("three axes"), lambda f: f / 1e3), "eigen")
    assert [(p.quantity[0], p.frequency_hz, p.order) for p in result.points] == [
        (quantity, f_hz, None) for quantity in "da" for f_hz in (5e3, 7e3)
    ]
    assert result.psd == approx([5, 7, 5, 7], rel=0.01) and result.error == approx(1e-3)
    assert not any(result.flags)


def test_multitaper_pools_the_orders_that_eigen_keeps_apart():
    signals = exact(design(dpss(5, orders=[0, 1, 2])), lambda f: 3)
    assert [point.order for point in ESTIMATORS["eigen"](signals).points] == [0, 1, 2]
    areas = [channel.in_band for channel in signals.channels]
    assert ESTIMATORS["multitaper"](signals).psd == approx([signals.values.sum() / sum(areas)])
    assert suited(signals) == ["eigen", "multitaper", "adaptive", "nnls"]


def test_adaptive_weighs_each_order_by_the_share_of_its_signal_that_is_from_the_band():
    signals = exact(design(dpss(5, 6, orders=[0, 3])), lambda f: np.where(f > 5.5e3, 30, 1))
    fit, pooled = ESTIMATORS["adaptive"](signals), ESTIMATORS["multitaper"](signals)
    assert abs(fit.psd[0] - 1) < abs(pooled.psd[0] - 1) / 2
    at_five = np.flatnonzero(fit.weights[0])
    leaks = leaked_signals(signals, fit)[at_five] / [signals.channels[i].in_band for i in at_five]
    trust = fit.psd[0] / (fit.psd[0] + leaks)
    assert fit.weights[0, at_five] / fit.weights[0, at_five[0]] == approx(
        trust / trust[0], rel=0.01
    )


def test_an_estimator_that_is_unknown_or_unsuited_is_refused_with_those_that_suit():
    experiment = designed("fast")
    for name in ("multitaper", "bayes", "comb"):
        with pytest.raises(InputError, match="These do: eigen, nnls"):
            estimate_from(exact(experiment, lambda f: 1), name)
    with pytest.raises(InputError, match="no estimator"):
        estimate(experiment, Tally(len(experiment.settings)), "egien")
    empty = estimate(experiment, Tally(len(experiment.settings)), "comb")
    assert not empty.points and empty.estimator == "comb"


@pytest.mark.parametrize(("level", "flags"), [(-2.9e-3, ()), (-3.1e-3, ("negative",))])
def test_a_point_three_errors_below_zero_is_flagged_if_nothing_else_explains_it(level, flags):
    signals = replace(
        exact(designed("fast"), lambda f: level), flags=(frozenset(), frozenset({"drift"}))
    )
    assert estimate_from(signals, "eigen").flags == (flags, ("drift",))


def test_what_leaks_is_the_interpolated_spectrum_outside_the_band():
    signals = exact(designed("cpmg"), lambda f: 1)
    fit = replace(ESTIMATORS["eigen"](signals), psd=np.array([2.0, 2.0]))
    expected = [2 * (c.between(np.array([0, 3.5e3]))[0] - c.in_band) for c in signals.channels]
    assert leaked_signals(signals, fit) == approx(expected)


@pytest.mark.parametrize(
    ("floor", "error", "leaks"), [(1, 1e-3, True), (20, 1e-3, False), (1, 50, False)]
)
def test_a_point_that_is_mostly_a_harmonic_is_flagged_unless_it_is_inverted(floor, error, leaks):
    experiment = design(stage("cpmg", pulses=[6, 12, 18]))
    signals = exact(experiment, lambda f: np.where(f > 4e3, 100, floor), error)
    assert ("leakage" in estimate_from(signals, "eigen").flags[0]) == leaks
    assert not any(estimate_from(signals, "nnls").flags)


def test_the_comb_takes_each_sequences_higher_teeth_off():
    table = {
        "control": "alvarez-suter",
        "duration": "8 ms",
        "repeats": 4,
        "harmonics": 4,
        "axes": "x",
    }
    levels = np.array([1.0, 2, 30, 4])

    def psd(f_hz):
        return np.append(np.append(0, levels), 0)[np.rint(f_hz / 500).astype(int).clip(max=5)]

    fit = ESTIMATORS["comb"](exact(design(dpss(5), table), psd))
    assert fit.psd == approx(levels) and edges_of(fit) == approx([250, 750, 1250, 1750, 2250])


def test_nnls_gives_each_filter_a_segment_and_stays_above_zero():
    experiment = design(dpss(5, 5.05, 6, 7))
    fit = ESTIMATORS["nnls"](
        exact(experiment, lambda f: np.select([f < 5.5e3, f < 6.5e3], [4, 9], -1))
    )
    assert edges_of(fit) == approx([4500, 5500, 6500, 7500])
    assert [point.frequency_hz for point in fit.points] == approx([5e3, 6e3, 7e3])
    assert fit.psd == approx([4, 9, 0], abs=0.01) and len(fit.notes) == 1


def test_nnls_smooths_what_the_data_cannot_tell_apart_in_the_plans_segments():
    experiment = design(dpss(5, 7), analysis={"segments": khz(4, 5.8, 6.2, 8)})
    result = estimate_from(exact(experiment, lambda f: np.where(f < 6e3, 2, 4), 0.1), "nnls")
    assert result.psd == approx([2, 3, 4], abs=0.02)
    assert result.error[::2] == approx(0.1, rel=0.02) and result.error[1] > 0.5


@pytest.mark.parametrize("name", ["cpmg", "locks"])
def test_heavy_tails_belong_to_the_outermost_segments(name):
    signals = exact(designed(name), lambda f: 1)
    edges = inversion.cells(signals.channels)
    problem = inversion.pose(signals, list(range(len(signals.channels))), edges, 1.0)
    below = [c.between(np.array([0, edges[0]]))[0] * (name == "cpmg") for c in signals.channels]
    counted = np.linalg.solve(problem.whiten, problem.design).sum(axis=1)
    assert counted + below == approx([channel.whole for channel in signals.channels])


def test_whitening_leaves_a_unit_covariance():
    covariance = np.array([[4.0, 3], [3, 9]])
    whiten = inversion.whitening(covariance)
    assert whiten @ covariance @ whiten.T == approx(np.eye(2))


@pytest.mark.parametrize(("level", "scale"), [(3, 3), (-3, 0.5)])
def test_the_typical_level_is_the_mean_and_its_scale_at_least_an_error(level, scale):
    signals = exact(designed("fast"), lambda f: level, 0.5)
    assert inversion.typical_level(signals, [0, 1]) == approx((level, scale), rel=1e-3)


def problem_of(data, error):
    size = len(data)
    return inversion.LeastSquares(
        np.arange(size + 1.0), 1, np.eye(size) / error, np.array(data) / error, np.eye(size)
    )


def test_the_posterior_is_the_weighted_mean_of_the_data_and_the_prior():
    psd, covariance = inversion.solve(problem_of([5, 2], 0.5), inversion.Prior(np.eye(2), 3, 4))
    assert psd == approx((4 * np.array([5, 2]) + 16 * 3) / 20) and covariance == approx(
        np.eye(2) / 20
    )


def test_the_likeliest_prior_is_the_one_under_which_the_data_are_most_probable():
    data, strengths = [1.9, 2.5, 1.4, 2.1], np.geomspace(1e-3, 1e2, 31)
    best = max(
        strengths, key=lambda s: multivariate_normal(np.full(4, 2), 0.2**2 + s**-2).pdf(data)
    )
    assert inversion.likeliest_prior(problem_of(data, 0.2), np.eye(4), 2).strength == approx(best)


def test_a_prior_is_widened_only_where_the_data_depart_from_it():
    prior = inversion.widened(problem_of([2.01, 7], 0.05), inversion.Prior(np.eye(2), 2, 4))
    assert np.diag(prior.precision()) ** -0.5 == approx([1 / 4, 5], rel=1e-3)
    vague = inversion.widened(problem_of([2], 10), inversion.Prior(np.eye(1), 2, 4))
    assert vague.precision()[0] == approx([1 / 30**2 + 2 / 10**2])


def test_bayes_cuts_the_coarse_segments_where_fine_filters_lie():
    experiment = design(dpss(2, 3, 4, 5, 6, 7), fine(3.9, 4, 4.1, 6.1, 6.2))
    fit = ESTIMATORS["bayes"](exact(experiment, lambda f: np.where(abs(f - 4e3) < 50, 20, 2), 1e-4))
    expected = [1500, 2500, 3837.5, 3950, 4050, 4162.5, 5500, 6037.5, 6150, 6262.5, 7500]
    assert edges_of(fit) == approx(expected)
    assert fit.psd == approx([2, 2, 2, 20, 2, 2, 2, 2, 2, 2], abs=0.1)


def test_bayes_draws_only_the_segments_with_no_coarse_filter_of_their_own_to_the_coarse_mean():
    analysis = {"segments": khz(4, 5.6, 6, 6.4, 8), "regularisation": 100}
    experiment = design(dpss(5, 7), fine(6.2), analysis=analysis)
    signals = exact(experiment, lambda f: np.select([f < 5.6e3, f > 6.4e3], [1, 5], 9), 1)
    result = estimate_from(signals, "bayes")
    assert result.psd == approx([1, 3, 3, 5], abs=0.02)
    assert result.error[1] == approx(3 / 100 / np.sqrt(2), rel=0.01)


def test_the_truth_is_the_mean_under_a_filter_or_over_a_segment():
    spectra = {"dephasing": Spectrum((White(height=4, low=0, high=5e3),))}
    signals = exact(designed("fast"), lambda f: 1)
    for name, expected in [("eigen", [2, 0]), ("nnls", [4 / 3, 0])]:
        assert truth.expected(estimate_from(signals, name), spectra) == approx(expected, abs=0.01)
    pulses = estimate_from(exact(designed("cpmg"), lambda f: 1), "eigen")
    # A square wave has 8 / (3 pi)^2 of its power in its third harmonic.
    harmonic = {"dephasing": Spectrum((White(height=9, low=4e3, high=5e3),))}
    assert truth.expected(pulses, harmonic)[0] == approx(8 / np.pi**2, rel=0.05)


def test_bayes_gives_a_segment_that_nothing_measures_the_coarse_mean():
    experiment = design(dpss(5, 7), fine(5), analysis={"segments": khz(4, 5.8, 6.2, 8)})
    fit = ESTIMATORS["bayes"](exact(experiment, lambda f: np.where(f < 6e3, 2, 6), 0.1))
    assert fit.psd == approx([2, 4, 6], abs=0.05)


def test_the_comb_keeps_its_spacing_while_the_slowest_sequence_has_no_shots():
    keys = {"duration": "8 ms", "repeats": 4, "harmonics": 3, "axes": "x"}
    experiment = design({"control": "alvarez-suter", **keys})
    signals = signals_from(experiment, [moments_of(experiment, control=[None, 0.1, 0.1])])
    assert edges_of(ESTIMATORS["comb"](signals)) == approx([750, 1250, 1750])


def test_the_leak_takes_the_mean_of_a_centres_orders_and_a_line_between_centres():
    signals = exact(design(dpss(5, 6, orders=[0, 3])), lambda f: 1)
    fit = replace(ESTIMATORS["eigen"](signals), psd=np.array([1.0, 3, 9, 11]))
    (leaky,) = (c for c in signals.channels if (c.control.centre_hz, c.control.order) == (5e3, 3))
    f_hz = EDGES_HZ[1:] - 5
    outside = np.interp(f_hz, [5e3, 6e3], [2, 10]) * (abs(f_hz - 5e3) > 500) * (f_hz < 6.5e3)
    found = leaked_signals(signals, fit)[signals.channels.index(leaky)]
    assert found == approx(leaky.between(EDGES_HZ) @ outside, rel=0.01)

"""The error model, against the formulas at the top of `moments`."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from rigctl.analysis.counts.moments import gaussian_scatter, moments, overlaps
from rigctl.model.tally import Tally
from sequences.waveform import Waveform
from tests.synthetic_counts import designed, moments_of, on_axes, tally_of, with_role


def test_the_scatter_of_a_gaussian_is_that_of_its_sine_squared():
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    p = np.sin(0.4 * nodes) ** 2
    mean = np.average(p, weights=weights)
    assert gaussian_scatter(np.array(mean)) == approx(np.average((p - mean) ** 2, weights=weights))


def test_three_full_axes_give_the_components_and_the_fast_mode_their_sums():
    for name, expected in [
        ("three axes", {"x": 0.01, "y": 0.05, "z": 0.02}),
        ("fast", {"yz": 0.07, "xz": 0.03, "xy": 0.06}),
    ]:
        first = with_role(designed(name))[0]
        group = moments_of(designed(name), control=[on_axes(0.01, 0.05, 0.02)])
        assert {c: group.mean[i] for c, i in group.index_of[first].items()} == approx(expected)
        vector = group.with_perturbations()[first]
        assert [vector[c][0] for c in "xyz"] == approx([0.01, 0.05, 0.02])


def test_a_formula_carries_its_errors_and_its_unknowns():
    group = moments_of(designed("cpmg"), {"control": 0.01}, control=[0.2, 0.4])
    a, b = (vector["yz"] for vector in group.with_perturbations().values())
    assert group.error_of(a * b) == approx(0.01 * np.hypot(0.2, 0.4), rel=1e-5)
    both = np.array([a + 0.03 * group.unknown("gain"), a - b + 0.02 * group.unknown("slope")])
    assert group.covariance_of(both) == approx(1e-4 * np.array([[10, 1], [1, 6]]), rel=1e-5)


def test_one_realization_has_projection_noise_even_with_no_flips():
    experiment = designed("cpmg")
    rates = dict(zip(with_role(experiment), (0.3, 0.0), strict=True))
    (group,) = moments(
        experiment, tally_of(experiment, lambda s, _: rates.get(s.measurement), 1, 100)
    )
    smoothed = np.array([30.5, 0.5]) / 101
    assert group.mean == approx([0.3, 0])
    assert group.covariance == approx(np.diag(smoothed * (1 - smoothed) / 100))


def test_each_component_has_a_quarter_of_the_noise_of_all_three_axes():
    experiment = designed("three axes")
    first = with_role(experiment)[0]
    tally = tally_of(experiment, lambda s, _: 0.5 if s.measurement is first else None, 1, 100)
    assert moments(experiment, tally)[0].covariance == approx(0.0025 * (np.eye(3) - 1 / 4))


def test_only_the_stages_that_are_asked_for_and_have_shots_get_moments():
    experiment = designed("cpmg", "spin lock", "dpss")
    tally = tally_of(experiment, lambda s, _: 0.1 if s.measurement.stage < 3 else None)
    assert len(moments(experiment, tally)) == 2
    (group,) = moments(experiment, tally, stages=[2, 3])
    assert {m.stage for m in group.index_of} == {2}


@pytest.mark.parametrize("swing", [0.0, 0.5, 1.0])
def test_the_covariance_blends_the_scatter_with_the_fitted_model(swing):
    experiment, count, shots = designed("dpss"), 12, 200
    controls = with_role(experiment)
    rates = np.array([0.05, 0.2]) * (1 + swing * (-1.0) ** np.arange(count))[:, None]
    by_control = dict(zip(controls, rates.T, strict=True))
    tally = tally_of(
        experiment,
        lambda s, r: by_control[s.measurement][r] if s.measurement in by_control else None,
        count,
        shots,
    )
    p, total = rates.mean(axis=0), count * shots
    smoothed = (p * total + 0.5) / (total + 1)
    projection = smoothed * (1 - smoothed) / total
    scatter = np.cov(rates.T) / count + np.diag((1 - 2 * smoothed) ** 2 / 2 / total**2)
    gaussian = gaussian_scatter(p) / count
    # The share is a straight line through zero, fitted with errors that go as the variances.
    errors = projection + gaussian
    slope = np.linalg.lstsq((gaussian / errors)[:, None], (np.diag(scatter) - projection) / errors)
    (group,) = moments(experiment, tally)
    ((_, rho),) = overlaps(group.index_of)
    model = np.diag(projection) + max(slope[0][0], 0) * rho * np.sqrt(np.outer(gaussian, gaussian))
    trust = 11 / (11 + 20 + 2)
    assert group.covariance == approx(trust * scatter + (1 - trust) * model, rel=1e-6, abs=1e-14)
    (plain,) = moments(experiment, tally, with_scatter=False)
    assert plain.covariance == approx(np.diag(projection))


def test_an_empty_tally_has_no_moments():
    assert moments(designed("cpmg"), Tally(len(designed("cpmg").settings))) == []


def turning(*rads, senses="dephasing"):
    """A control that turns steadily by each angle in turn, in 1 ms altogether."""
    first = with_role(designed("three axes"))[0]
    waveform = Waveform.of(1e-3 / len(rads), np.array(rads) * len(rads) / 1e-3)
    return replace(first, control=replace(first.control, waveform=waveform, senses={senses: "y"}))


@pytest.mark.parametrize(
    ("pair", "component", "rho"),
    [
        ([turning(1, 1), turning(1, 0)], "x", 1 / 2),
        ([turning(1, 1, senses="amplitude"), turning(1, 0)], "xy", 1 / 2),
        ([turning(np.pi), turning(2 * np.pi)], "y", 0),
        ([turning(np.pi), turning(2 * np.pi)], "xy", 0),
        ([turning(np.pi), turning(np.pi / 2)], "y", (8 / 3 / np.pi) ** 2),
        ([turning(0), turning(np.pi / 2)], "z", 8 / np.pi**2),
    ],
)
def test_two_controls_overlap_by_the_square_of_their_couplings_product(pair, component, rho):
    ((indices, correlation),) = overlaps({m: {component: i} for i, m in enumerate(pair)})
    assert indices == [0, 1]
    assert correlation == approx(np.array([[1, rho], [rho, 1]]), abs=0.005)


def test_locks_do_not_overlap_and_a_zero_drive_shares_only_its_s_z():
    locks = moments_of(designed("two tilts"), control=0.1)
    assert next(overlaps(locks.index_of))[1] == approx(np.eye(2))
    group = moments_of(designed("three axes"), zero=0.1, idle=0.1)
    assert [indices for indices, _ in overlaps(group.index_of)] == [[2]]


def test_the_overlap_resolves_controls_of_many_cycles():
    """On a grid of 511 steps, 100 and 411 cycles would look the same."""
    pair = [turning(2 * np.pi * cycles) for cycles in (100, 411)]
    pair = [replace(m, control=replace(m.control, band_hz=(0, 500e3))) for m in pair]
    ((_, correlation),) = overlaps({m: {"y": i} for i, m in enumerate(pair)})
    assert correlation == approx(np.eye(2), abs=1e-6)

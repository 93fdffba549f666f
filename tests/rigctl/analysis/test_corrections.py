"""Beyond the first-order formula: mixing, saturation, flags and whole error bars."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.signal.windows import dpss
from scipy.stats import binom

import rigctl
from rigctl.analysis.estimators.spectra import estimate
from rigctl.engine.acquisition import Listener
from rigctl.engine.runs import start_run
from rigctl.kinds import read_run
from rigctl.model.plan import NoiseLists
from rigctl.model.rig import load_rig
from rigctl.model.tally import Tally
from rigctl.station.connect import bench_opener
from rigctl.station.simulation import build_bench
from tests.exact import biases, exact_counts, experiment_of
from tests.helpers import (
    CHANCE,
    SIGMAS,
    agrees,
    example,
    fd_stage,
    gaussian,
    measured,
    new_path,
    plan_of,
    power_law,
    spectra,
    true_psd,
    white,
)


def echo_flips(height):
    """A Hahn echo under 1/f noise from 500 Hz, averaged over every place of its pulse."""
    f, t = np.arange(502.5, 18e3, 5.0), (np.arange(500)[:, None] + 0.5) * 5e-6
    omega = 2 * np.pi * f
    power = np.abs(1 - 2 * np.exp(1j * omega * t) + np.exp(1j * omega * 2.5e-3)) ** 2 / omega**2
    signals = np.pi**2 * power @ (height * 1e3 / f) * 5.0
    return (1 - np.exp(-2 * signals)) / 2 @ dpss(500, 4) ** 2 / np.sum(dpss(500, 4) ** 2)


@pytest.mark.parametrize("height", [40, 100, 200])
def test_three_echoes_give_the_mixing_and_undo_it(height):
    experiment = experiment_of(fd_stage([3e3]), [power_law(height)])
    tally, truth = exact_counts(experiment, 2000, seed=1)
    corrected, uncorrected = (estimate(experiment, tally, corrections=c) for c in (True, False))
    tolerance = SIGMAS * echo_flips(height) * np.sqrt(2 / 2000)
    assert corrected.signals.mixing[0] == approx(echo_flips(height), abs=tolerance)
    # Without corrections, a share m of the saturated signal has gone to s_x.
    signal = next(iter(truth.values()))
    left = (1 - echo_flips(height)) * -np.expm1(-2 * signal) / 2
    measured_y = (uncorrected.signals.values[0] - 0.0015) / 0.994
    assert measured_y / signal == approx(left / signal, abs=2 * tolerance)
    assert abs(biases(corrected, truth)[0]) < 0.05
    assert abs(corrected.psd[1]) < 3 * corrected.error[1]
    assert uncorrected.psd[1] > 10 * uncorrected.error[1]  # amplitude noise that is not there


def test_a_large_gaussian_signal_is_unsaturated():
    experiment = experiment_of(fd_stage([8e3]), [gaussian(900, 8e3, 600)])
    tally, truth = exact_counts(experiment, 3000, seed=1)
    signal = next(iter(truth.values()))
    corrected, bare = (
        biases(estimate(experiment, tally, corrections=c), truth)[0] for c in (True, False)
    )
    assert signal > 0.2
    assert bare + 1 == approx((1 - np.exp(-2 * signal)) / 2 / signal, abs=0.04)
    assert abs(corrected) < 0.05


def test_no_correction_reads_the_injected_spectrum_or_the_simulation():
    run = measured(plan_of(realizations=25, dephasing=[power_law(100)]))
    rig = replace(
        run.experiment.rig,
        simulation=None,
        source=replace(run.experiment.rig.source, address="a"),
        counter=replace(run.experiment.rig.counter, address="b"),
    )
    blind = replace(run.experiment, plan=replace(run.plan, inject=NoiseLists()), rig=rig)
    result = estimate(blind, run.tally)
    assert np.array_equal(result.psd, spectra(run).psd)
    assert np.array_equal(result.covariance, spectra(run).covariance)


def test_the_fast_mode_agrees_with_the_truth_on_a_small_share_of_checks():
    run = measured(example("fast"))
    result = spectra(run)
    assert {point.quantity for point in result.points} == {"dephasing"}
    assert agrees(result, true_psd(result))
    assert not agrees(result, true_psd(result) / 2)
    checks = sum(s.shots for s in run.settings if s.axis != "z")
    assert checks < 0.15 * sum(s.shots for s in run.settings)


def test_the_fast_mode_keeps_the_small_error_of_the_z_axis():
    plan = plan_of(fd_stage([4.2e3], 1.3, shaping="arcsine"), axes="z", realizations=20, shots=1000)
    run = measured(plan, {"base": "sim", "simulation": {"t2": "10 ms"}})
    z = [
        n
        for n, s in enumerate(run.settings)
        if s.axis == "z" and s.measurement.role in ("control", "zero")
    ]
    projection = np.sqrt(np.sum(run.tally.flips[z] / run.tally.shots[z] ** 2))
    # A variance from 20 realizations is good to sqrt(2 / 19), and its root to half of that.
    assert np.sqrt(spectra(run).signals.covariance[0, 0]) == approx(
        projection, rel=SIGMAS / np.sqrt(38)
    )


def test_the_fast_mode_flags_the_points_with_amplitude_noise():
    stage = fd_stage([3e3, 6e3], 1.3, shaping="arcsine")
    noise = {"dephasing": [white(10, low=1e3)], "amplitude": [gaussian(1.5e-6, 6e3, 600, "/Hz")]}
    assert spectra(
        measured(plan_of(stage, axes="z", realizations=100, shots=200, **noise))
    ).flags == (
        (),
        ("amplitude-noise",),
    )


@pytest.mark.parametrize(
    ("flag", "stage", "noise"),
    [
        ("saturated", fd_stage([8e3]), gaussian(3500, 8e3, 250)),
        ("mixing", fd_stage([8e3]), power_law(500, 2)),
        (
            "leakage",
            {"control": "cpmg", "duration": "2 ms", "pulses": [6, 12, 18]},
            white(20, 4e3, 5e3),
        ),
    ],
)
def test_a_point_that_cannot_be_trusted_is_flagged(flag, stage, noise):
    result = spectra(measured(plan_of(stage, realizations=150, shots=60, dephasing=[noise])))
    assert flag in result.flags[0]


def test_a_static_detuning_is_flagged():
    off = {"base": "sim", "simulation": {"frequency": "12.642812418 GHz"}}
    assert "detuning" in spectra(measured(plan_of(realizations=10, shots=200), off)).flags[0]
    assert not any(spectra(measured(plan_of(realizations=10, shots=200))).flags)


def test_drifting_references_are_flagged():
    rig, path = load_rig("sim"), new_path()
    bench = build_bench(rig, 1)

    def stray_light(progress):
        bench.imperfections = replace(
            bench.imperfections, background_factor=1 + progress.blocks / 3
        )

    plan = rigctl.load_plan(plan_of(realizations=20, shots=150))
    start_run(plan, rig, path, opener=bench_opener(bench), listener=Listener(stray_light))
    assert all("drift" in flags for flags in spectra(read_run(path)).flags)


def test_the_error_of_the_pi_time_enters_every_point_twice_over():
    plan = plan_of(dephasing=[white(100)])
    sure, unsure = (
        spectra(measured(plan, {"base": "sim", "qubit": {"pi_time_error": e}}))
        for e in ("0 s", "0.7 us")
    )
    assert unsure.covariance - sure.covariance == approx(np.outer(*[0.04 * sure.psd] * 2), rel=1e-6)


def test_overlapping_filters_are_correlated_even_with_few_realizations():
    stage = fd_stage([8e3, 8.02e3, 12e3], 0.9)
    result = spectra(
        measured(plan_of(stage, realizations=4, shots=3000, dephasing=[white(60, 4e3)]), "ideal")
    )
    correlation = result.covariance / np.outer(result.error, result.error)
    assert correlation[0, 1] > 0.7 > abs(correlation[0, 2])


@pytest.mark.parametrize("realizations", [4, 25])
@pytest.mark.slow
def test_one_sigma_covers_two_times_in_three(realizations):
    """Bands that do not overlap, so that the points are independent trials."""
    stage, inside = fd_stage([3e3, 6e3, 9e3, 12e3]), []
    plan = plan_of(stage, realizations=realizations, shots=200, dephasing=[white(40, 1e3)])
    for seed in range(40 if realizations < 10 else 20):
        result = spectra(measured(plan, seed=seed))
        inside += list(np.abs(result.psd - true_psd(result)) < result.error)
    low, high = binom.interval(1 - CHANCE, len(inside), 0.683)
    assert low <= sum(inside) <= high


def test_running_sums_give_the_scatter_of_the_realizations():
    rng, tally = np.random.default_rng(0), Tally(3)
    shots = rng.integers(50, 100, (2, 6, 3))
    flips = rng.binomial(shots, 0.2)
    for half, realization in np.ndindex(2, 6):
        tally.add(realization, shots[half, realization], flips[half, realization])
        tally.scatter()
    residuals = flips.sum(0) - shots.sum(0) * flips.sum((0, 1)) / shots.sum((0, 1))
    seen, products = tally.scatter()
    assert list(seen) == [6, 6, 6]
    assert products == approx(residuals.T @ residuals)

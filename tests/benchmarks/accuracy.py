"""Bias, coverage and ion time, beside the paper's bare formula. It takes about ten minutes.

To run a part, give the names of its functions, as in `PARTS`.
The seeds and the random spectra start at 20,000; the corrections were tuned on lower ones.
"""

from tests.benchmarks.common import in_parallel, print_table  # isort: skip

import sys
import tomllib

import numpy as np

import rigctl
from rigctl.analysis.estimators.spectra import estimate
from rigctl.analysis.meaning.predictions import cpmg_coherence
from rigctl.model.rig import load_rig
from rigctl.planning.design import design
from rigctl.planning.forecast import injected_signals
from rigctl.planning.request import Request
from tests.benchmarks.spectra import random_noise
from tests.exact import biases, exact_counts, experiment_of, law_with_mixing
from tests.helpers import (
    example,
    fd_stage,
    forecast,
    gaussian,
    measured,
    plan_of,
    power_law,
    spectra,
    true_psd,
    white,
)

SEED = 20_000
BOTH = (True, False)  # with and without the corrections


def power_law_case(case):
    noise = law_with_mixing(*case)
    experiment = experiment_of(fd_stage([3e3, 5e3, 9e3], 0.6), [noise])
    tally, truth = exact_counts(experiment, 12_000, SEED)
    outcomes = []
    for corrections in BOTH:
        result = estimate(experiment, tally, corrections=corrections)
        points = result.of("amplitude")
        phantoms = sum(result.psd[i] > 3 * result.error[i] and not result.flags[i] for i in points)
        outcomes.append((biases(result, truth), phantoms, len(points)))
    return outcomes


def extremes(values):
    return f"{np.min(values):+.1%} to {np.max(values):+.1%}"


def power_laws():
    cases = [(a, m) for a in (0.5, 0.8, 1.2, 1.6, 2) for m in (0.02, 0.1, 0.2, 0.3)]
    outcomes = list(zip(*in_parallel(power_law_case, cases), strict=True))
    name = "Power laws from 1/f^0.5 to 1/f^2, mixing to 0.3"
    yield (
        f"{name}: dephasing bias",
        *(extremes([o[0] for o in by_case]) for by_case in outcomes),
    )
    counts = (
        f"{sum(o[1] for o in by_case)} of {sum(o[2] for o in by_case)}" for by_case in outcomes
    )
    yield "The same: unflagged amplitude noise, 3 sigma above zero", *counts


def spurs():
    plan = example("mixed")
    stage = plan["stage"][1] | {"centres": ["8.9 kHz", "10.9 kHz"]}
    experiment = experiment_of(stage, plan["inject"]["dephasing"])
    tally, truth = exact_counts(experiment, 12_000, SEED)
    found = (biases(estimate(experiment, tally, corrections=c), truth) for c in BOTH)
    yield (
        "Both spurs of `mixed`, fine stage: bias",
        *("{:+.1%}, {:+.1%}".format(*b) for b in found),
    )


def random_case(case):
    seed, realizations = case
    stage = fd_stage(np.linspace(2e3, 12.5e3, 8))
    noise = random_noise(np.random.default_rng(seed))
    rig = {"base": "sim", "noise": {"deviation": "50 kHz"}}
    run = measured(plan_of(stage, realizations=realizations, shots=100, **noise), rig, seed)
    run.path.unlink()
    expected = forecast(run.experiment)
    totals = {
        p.control.centre_hz: s[:2].sum()
        for p, s in injected_signals(run.experiment).items()
        if p.role == "control"
    }
    rows = []
    for corrections in BOTH:
        result = spectra(run, corrections=corrections)
        mild = [
            totals[p.frequency_hz] < 0.1 and expected.signals.mixing[0] < 0.3 for p in result.points
        ]
        flagged = [corrections and bool(flags) for flags in result.flags]  # the paper has none
        rows.append([np.abs(result.psd - true_psd(result)) / result.error, flagged, mild])
    return rows


def random_spectra():
    for realizations in (100, 5):
        cases = [(SEED + 1000 * realizations + n, realizations) for n in range(200)]
        pulls, flagged, mild = np.concatenate(in_parallel(random_case, cases), axis=2).swapaxes(
            0, 1
        )
        trusted, name = flagged == 0, f"200 random spectra, {realizations} realizations"
        wrong = np.mean(trusted & (pulls > 3), axis=1)
        yield f"{name}: unflagged and over 3 sigma off", *(f"{w:.1%}" for w in wrong)
        share = f"{flagged[0][mild[0] > 0].mean():.1%} ({flagged[0].mean():.0%} of all)"
        yield (
            "The same: flagged, of signals under 0.1 and mixing under 0.3",
            share,
            "",
        )
        covered = (f"{np.mean(p[t] < 1):.1%}" for p, t in zip(pulls, trusted, strict=True))
        yield "The same: one-sigma coverage of the unflagged", *covered


def time_case(case):
    """Seconds for each centre, to know 10 Hz^2/Hz at 4.2 kHz to a tenth; and with no references.

    Noise that is drawn afresh for each shot leaves projection noise alone in the error bar.
    """
    axes, centres, seed = case
    stage = fd_stage(centres, 0.6) if axes == "xyz" else fd_stage(centres, 1.3, shaping="arcsine")
    rig = {"base": "sim", "simulation": {"dephasing": [power_law(40)]}}
    run = measured(plan_of(stage, axes=axes, realizations=200, shots=200), rig, seed)
    run.path.unlink()
    controls = sum(s.shots for s in run.settings if s.measurement.role == "control")
    shares = (1, controls / sum(s.shots for s in run.settings))
    errors = (spectra(run, corrections=c).error[centres.index(4.2e3)] for c in BOTH)
    return [s * run.ion_time_s / len(centres) * e**2 for s, e in zip(shares, errors, strict=True)]


def ion_time():
    for name, centres in (
        ("alone", [4.2e3]),
        ("in a scan of five", [2.1e3, 4.2e3, 6.2e3, 8.3e3, 10.4e3]),
    ):
        # Chance hints at bursts in some runs, which then have far wider errors. So take the median.
        slow, fast = (
            np.array(in_parallel(time_case, [(axes, centres, SEED + n) for n in range(15)]))
            for axes in ("xyz", "z")
        )
        (slow_s, bare_s), fast_s = np.median(slow, axis=0), np.median(fast[:, 0])
        widened = f"{np.sum(fast[:, 0] > 4 * fast_s)} of 15 runs had twice the median error"
        yield (
            f"Ion time of the fast mode for 10 % at 4.2 kHz {name}, references included",
            f"{fast_s:.0f} s: {slow_s / fast_s:.0f} times less; {widened}",
            f"{bare_s:.0f} s with no references: {bare_s / fast_s:.0f} times more",
        )


def promise_case(case):
    noise, keys = case
    rough = rigctl.load_plan(plan_of(**noise)).inject
    result = design(
        Request(rigctl.Plan, 3e3, 13e3, 1.5e3, 1800, rough, control="fd-dpss", **keys),
        load_rig("sim"),
    )
    rig = "sim" if keys.get("inject") else {"base": "sim", "simulation": noise}
    run = measured(tomllib.loads(result.text), rig, SEED)
    return spectra(run, run.experiment.plan.analysis.estimator).error / result.expected.error


def promises():
    both = {"dephasing": [gaussian(60, 6e3, 3e3)], "amplitude": [gaussian(6e-7, 9e3, 3e3, "/Hz")]}
    cases = [
        ({"dephasing": [white(8)]}, {}),
        ({"dephasing": [power_law(60, 1.3)]}, {"amplitude": True}),
        ({"dephasing": [power_law(30), gaussian(50, 9e3, 600)]}, {"inject": True}),
        (both, {"inject": True}),
    ]
    ratios = np.concatenate(in_parallel(promise_case, cases)) - 1
    within = f"{np.sum(np.abs(ratios) < 0.25)} of {len(ratios)} points; {extremes(ratios)}"
    yield (
        "Measured error bars over those that `design` promised, four designs",
        within,
        "",
    )


def cpmg_decay():
    noise, times = [power_law(40), gaussian(30, 5e3, 800)], (1.5e-3, 2.5e-3, 4e-3)
    scan = fd_stage(np.arange(1.5e3, 18e3, 750), 0.6)
    dpss = measured(plan_of(scan, realizations=400, shots=60, dephasing=noise), seed=SEED)
    stages = [{"control": "cpmg", "duration": f"{t} s", "pulses": [20]} for t in times]
    plan = plan_of(*stages, axes="x", realizations=1500, shots=30, dephasing=noise)
    signals = spectra(measured(plan, seed=SEED + 1)).signals
    seen = np.exp(-2 * signals.values)
    errors, cells = 2 * seen * np.sqrt(np.diag(signals.covariance)), []
    for corrections in BOTH:
        result = spectra(dpss, corrections=corrections)
        answers = [cpmg_coherence(result, 20, t, dpss.experiment.drives[0]) for t in times]
        pulls = [
            (a.value - s) / np.hypot(a.error, e)
            for a, s, e in zip(answers, seen, errors, strict=True)
        ]
        cells.append(
            ", ".join(
                f"{a.value:.2f} ({p:+.1f} sigma)" for a, p in zip(answers, pulls, strict=True)
            )
        )
    name = "Coherence of 20-pulse CPMG, predicted. Another run saw {:.2f}, {:.2f}, {:.2f}".format(
        *seen
    )
    yield name, *cells


PARTS = (power_laws, spurs, random_spectra, ion_time, promises, cpmg_decay)

if __name__ == "__main__":
    by_name = {part.__name__: part for part in PARTS}
    chosen = [by_name[name] for name in sys.argv[1:] or by_name]
    print_table(("Case", "rigctl", "The paper's formula"), (r for part in chosen for r in part()))

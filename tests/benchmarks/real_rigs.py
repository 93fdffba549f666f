"""Is a point right within its error, or flagged? Random rigs, spectra and plans from `design`.

`python -m tests.benchmarks.real_rigs [--rigs N] [--seed FIRST] [--control KIND] [--family ...]`.
Seeds below 10,000 served to develop the checks, and the published figures use those from 10,000 on.
"""

import argparse
import tomllib
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from tests.benchmarks.common import in_parallel, print_table  # isort: skip (it sets the threads)

import rigctl
from rigctl.analysis.estimators import truth
from rigctl.bringup.calibrate import calibrate
from rigctl.model.calibrations import calibrated
from rigctl.model.rig import load_rig
from rigctl.planning.design import design
from rigctl.planning.request import Request
from rigctl.station.connect import opener_for
from tests.helpers import (
    T2_PSD,
    gaussian,
    measured,
    power_law,
    reference_share,
    rough_of,
    spectra,
    tone,
    true_spectra,
    white,
)

STEPS = ("threshold", "frequency", "leakage", "distortion", "pi-time", "compression")


def spread(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def random_spectrum(rng, low, high):
    """A power law, half the time a peak, and a quarter of the time a peak of amplitude noise."""
    dephasing = [power_law(spread(rng, 1, 100), rng.uniform(0, 1.5), spread(rng, 200, 1000))]
    if rng.random() < 0.5:
        dephasing.append(
            gaussian(spread(rng, 2, 100), rng.uniform(low, high), spread(rng, 50, 1000))
        )
    amplitude = []
    if rng.random() < 0.25:
        peak = spread(rng, 3e-8, 1e-6), rng.uniform(low, high), spread(rng, 300, 2000)
        amplitude.append(gaussian(*peak, "/Hz"))
    return {"dephasing": dephasing, "amplitude": amplitude}


def random_faults(rng, low, high):
    """Each fault is there two times in five, at any size from harmless to ruinous."""
    leak = spread(rng, 3e-5, 2e-3) * np.exp(2j * np.pi * rng.random())
    slow = power_law(spread(rng, 3, 300) / 1e3, 1, 1e-3)
    bursts = {"height": f"{spread(rng, 5, 500)} Hz^2/Hz", "share": spread(rng, 0.005, 0.05)}
    if rng.random() < 0.7:
        bursts["duration"] = f"{spread(rng, 0.01, 30)} s"
    faults = [
        {"dephasing": [slow]},
        {
            "dephasing": [
                tone(50, f"{spread(rng, 2, 40)} Hz"),
                tone(150, f"{spread(rng, 1, 15)} Hz"),
            ]
        },
        {"frequency": f"{12_642_812_118 + rng.choice([-1, 1]) * spread(rng, 5, 300)} Hz"},
        {"drift": f"{rng.normal(0, 30)} Hz/h"},
        {"telegraph": {"size": f"{spread(rng, 3, 300)} Hz", "rate": f"{spread(rng, 0.1, 100)} /s"}},
        {"bursts": bursts},
        {"leakage_i": leak.real, "leakage_q": leak.imag},
        {"leakage_drift": f"{spread(rng, 2e-5, 1e-3)} /h"},
        {"distortion": rng.choice([-1, 1]) * spread(rng, 1e-4, 2e-3)},
        {"compression": rng.uniform(0, 0.08)},
        {"pi_time": f"{35 * rng.uniform(0.95, 1.05)} us"},
        {"t1": f"{spread(rng, 0.5, 30)} s"},
        {"bright_loss": f"{spread(rng, 0.1, 2)} s"},
        {"amplitude": [tone(rng.uniform(low, high), spread(rng, 3e-4, 4e-3))]},
    ]
    return [fault for fault in faults if rng.random() < 0.4]


def random_run(case):
    """Return a run on a random rig, or None if `design` refused."""
    family, seed, control = case
    rng = np.random.default_rng(seed)
    resolution, low = spread(rng, 250, 1500), rng.uniform(1.5e3, 6e3)
    high = low + resolution * rng.integers(3, 7)
    known = random_spectrum(rng, low, high)
    base = "sim-lab" if family == "sim-lab" else "sim"
    simulation = dict(tomllib.loads(rigctl.examples.text(base))["simulation"], continuous=True)
    for part in (known, *(random_faults(rng, low, high) if family == "faulty" else ())):
        for key, value in part.items():
            simulation[key] = (
                [*simulation.get(key, []), *value] if isinstance(value, list) else value
            )
    # A slow clock only makes the simulation quick.
    keys = {"name": f"{family}-{seed}", "source": {"clock": "200 kHz"}, "simulation": simulation}
    rig = load_rig({"base": base, **keys})
    if family == "sim-lab" or (family == "faulty" and rng.random() < 0.5):
        calibrate(rig, opener_for(rig, seed + 1), STEPS)

    # `design` is told the spectrum, and nothing of the faults.
    known["dephasing"].append(white(T2_PSD))
    request = Request(
        rigctl.Plan,
        low,
        high,
        resolution,
        spread(rng, 600, 2400) / (1 if control == "fd-dpss" else 2),  # locks are far quicker
        rough_of(**known),
        control=control,
    )
    with suppress(rigctl.InputError):
        plan = tomllib.loads(design(request, calibrated(rig)[0]).text)
        return measured(plan, rig, seed)
    return None


class Outcome(NamedTuple):
    pulls: np.ndarray
    flagged: np.ndarray
    references: float  # their share of the ion time
    error: float  # the median, relative
    has_bursts: bool


def judged(run):
    result, simulation = spectra(run, None), run.experiment.rig.simulation
    expected = truth.expected(result, true_spectra(simulation, 1e5))
    return Outcome(
        np.abs(result.psd - expected) / result.error,
        np.array([bool(flags) for flags in result.flags]),
        reference_share(run),
        np.median((result.error / expected.clip(1e-30))[result.of("dephasing")]),
        bool(simulation.bursts),
    )


def one_rig(case):
    if run := random_run(case):
        run.path.unlink()
        return judged(run)
    return None


def summary(name, runs):
    pulls = np.concatenate([run.pulls for run in runs])
    flagged = np.concatenate([run.flagged for run in runs])
    return (
        f"{len(runs)} {name}",
        len(pulls),
        f"{flagged.mean():.1%}",
        f"{np.mean(pulls[~flagged] > 3):.2%}",
        f"{np.mean(pulls[~flagged] < 1):.1%}",
        f"{np.median([run.error for run in runs]):.0%}",
        f"{max(run.references for run in runs):.1%}",
    )


def summaries(family, outcomes):
    runs = [outcome for outcome in outcomes if outcome]
    yield summary(f"{family}, and {len(outcomes) - len(runs)} that `design` refused", runs)
    if family == "faulty" and (bursting := [run for run in runs if run.has_bursts]):
        yield summary("of those, with bursts", bursting)
        yield summary("of those, without", [run for run in runs if not run.has_bursts])


def cases(faulty, first, control):
    counts = {"faulty": faulty, "healthy": faulty // 6, "sim-lab": faulty // 8}
    return {
        name: [(name, first + 1000 * n + k, control) for k in range(count)]
        for n, (name, count) in enumerate(counts.items())
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--rigs", type=int, default=330)
    parser.add_argument("--seed", type=int, default=10_000)
    parser.add_argument("--control", default="any")
    parser.add_argument("--family", nargs="+", default=["faulty", "healthy", "sim-lab"])
    given = parser.parse_args()
    header = (
        "Rigs",
        "Points",
        "Flagged",
        "Unflagged: over 3 errors off",
        "Within one error",
        "Median error",
        "References, at most",
    )
    families = cases(given.rigs, given.seed, None if given.control == "any" else given.control)
    print_table(
        header,
        (
            row
            for name, members in families.items()
            if name in given.family
            for row in summaries(name, in_parallel(one_rig, members))
        ),
    )

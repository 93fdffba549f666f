"""An hour's survey of an ion with 1/f noise, a white floor, mains lines and a spur.

`python -m tests.benchmarks.survey [--seeds N] [--seed FIRST] [--family ...]`. Seeds below 10,000
served to develop it, and for the weaker ion those below 20,000 too.
"""

import argparse
import time
import tomllib
from typing import NamedTuple

import numpy as np

from tests.benchmarks.common import in_parallel, print_table  # isort: skip (it sets the threads)

import rigctl
from rigctl.bringup.calibrate import calibrate
from rigctl.model.kind import Options
from rigctl.model.rig import load_rig
from rigctl.station.connect import opener_for
from tests.benchmarks.real_rigs import STEPS
from tests.helpers import continuum_of, drifting_ion, measured, tone

FAMILIES = {
    "as given": 1,
    "ten times stronger": 10,
    "ten times weaker": 0.1,
    "sim-lab": 1,
    "no lines": 1,
    "lines stronger too": 10,
}
SPUR_HZ = 20.0  # rms


class Outcome(NamedTuple):
    errors: np.ndarray  # relative, of the octaves from 0.1 Hz to 14 kHz
    pulls: np.ndarray  # of the unflagged bands
    flagged: float
    spur: tuple[float, float] | None  # its relative misses in frequency and in rms
    false_lines: int
    times: np.ndarray  # predicted over measured, less one
    time_taken: float  # over the time given
    pace: float


def rig_for(family, seed):
    """Only the continuum is scaled, unless the family says otherwise."""
    size = np.sqrt(10) if family == "lines stronger too" else 1
    spur = tone(np.random.default_rng(seed).uniform(1e3, 14e3), f"{size * SPUR_HZ} Hz")
    mains = [tone(50, f"{8 * size} Hz"), tone(150, f"{3 * size} Hz")]
    if family != "sim-lab":
        lines = [] if family == "no lines" else [*mains, spur]
        return load_rig(drifting_ion(FAMILIES[family], *lines))
    ambient = tomllib.loads(rigctl.examples.text("sim-lab"))["simulation"]["dephasing"]
    rig = load_rig(
        {"base": "sim-lab", "name": f"lab-{seed}", "simulation": {"dephasing": [*ambient, spur]}}
    )
    calibrate(rig, opener_for(rig, seed + 1), STEPS)
    return rig


def surveyed(case):
    rig, began = rig_for(*case), time.process_time()
    run = measured({"survey": {"time": "1 h"}}, rig, case[1])
    return run, time.process_time() - began


def judged(run, took_s=1.0):
    began, simulation = time.process_time(), run.experiment.rig.simulation
    result = run.kind.analyse(run, Options())
    took_s += time.process_time() - began
    bands_hz = np.array([point.band_hz for point in result.points])
    true, sound = (
        continuum_of(simulation, bands_hz),
        np.array([not flags for flags in result.flags]),
    )
    wanted = (bands_hz[:, 1] > 0.1) & (bands_hz[:, 0] < 13.5e3)
    tones = {s.frequency: s.rms for s in simulation.dephasing if hasattr(s, "frequency")}
    spurs = [
        (line.frequency_hz / f_hz - 1, line.rms_hz / tones[f_hz] - 1)
        for f_hz in list(tones)[2:]
        for line in result.lines
        if abs(line.frequency_hz / f_hz - 1) < 0.1
    ]
    return Outcome(
        (result.error / true)[wanted],
        ((result.psd - true) / result.error)[sound],
        1 - sound[wanted].mean(),
        spurs[0] if spurs else None,
        sum(all(abs(line.frequency_hz / f - 1) > 0.1 for f in tones) for line in result.lines),
        np.array([decay.predicted_s / decay.measured_s - 1 for decay in result.times]),
        run.ion_time_s / 3600,
        run.ion_time_s / took_s,
    )


def one_seed(case):
    run, took_s = surveyed(case)
    outcome = judged(run, took_s)
    run.path.unlink()
    return outcome


def summary(name, runs):
    errors, pulls = (np.concatenate([run[column] for run in runs]) for column in (0, 1))
    spurs = np.abs([run.spur for run in runs if run.spur]).reshape(-1, 2)
    times = np.abs([run.times for run in runs])
    taken = [run.time_taken for run in runs]
    return (
        f"{name} ({len(runs)})",
        f"{np.mean(errors <= 0.3):.0%}; worst {np.median([run.errors.max() for run in runs]):.0%}",
        f"{np.mean([run.flagged for run in runs]):.1%}",
        f"{np.mean(np.abs(pulls) > 3):.1%}; {np.mean(np.abs(pulls) < 1):.0%}",
        f"{len(spurs)}; {np.sum(spurs[:, 0] <= 0.02)}; {np.sum(spurs[:, 1] <= 0.2)}",
        sum(bool(run.false_lines) for run in runs),
        "; ".join(map(str, np.sum(times <= 0.15, axis=0))),
        f"{min(taken):.2f} to {max(taken):.2f}",
        f"{np.median([run.pace for run in runs]):.0f}",
    )


HEADER = (
    "Noise (seeds)",
    "Octaves known to 30 %",
    "Flagged",
    "Over 3 errors off; within one",
    "Spur found; to 2 %; rms to 20 %",
    "With a false line",
    "T2*; T2 within 15 %",
    "Time taken",
    "Times real time",
)

if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--seed", type=int, default=10_000)
    parser.add_argument("--family", nargs="+", default=list(FAMILIES))
    given = parser.parse_args()
    seeds = range(given.seed, given.seed + given.seeds)
    print_table(
        HEADER, (summary(f, in_parallel(one_seed, [(f, s) for s in seeds])) for f in given.family)
    )

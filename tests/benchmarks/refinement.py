"""How often automatic refinement finds one spur, and how often it raises one that is not there."""

import sys

from tests.benchmarks.common import in_parallel, print_table  # isort: skip

import numpy as np

from tests.helpers import example, gaussian, measured, power_law


def trial(case):
    """The place of the spur, and the centres that the run chose."""
    seed, with_spur = case
    spur_hz = np.random.default_rng(seed).uniform(4e3, 16e3)
    plan = example("refine")
    plan["inject"]["dephasing"] = [power_law(40)] + [gaussian(120, spur_hz, 150)] * with_spur
    run = measured(plan, seed=seed)
    run.path.unlink()
    return spur_hz, run.meta["refinement"]["centres_hz"]


def main(first=10_000, seeds=100):
    present = in_parallel(trial, [(first + n, True) for n in range(seeds)])
    absent = in_parallel(trial, [(first + seeds + n, False) for n in range(seeds)])
    missed = [round(f) for f, centres in present if not any(abs(c - f) <= 150 for c in centres)]
    sizes = [len(centres) for _, centres in present]
    rows = [
        ("A fine centre lies within 150 Hz of the spur", seeds - len(missed)),
        ("With no spur, the fine stage runs", sum(bool(c) for _, c in absent)),
    ]
    print_table(("Case", f"Of {seeds} seeds"), rows)
    print(f"Missed at {missed} Hz. The median fine stage has {np.median(sizes):g} centres.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

"""Over a thousand kills and faults, in six runs over the wire. It takes about ten minutes."""

from tests.benchmarks.common import in_parallel, print_table  # isort: skip

import tempfile
from pathlib import Path

import numpy as np

from tests.helpers import chi_squared, example, spectra, true_psd
from tests.interruptions import each_shot_is_stored_once, misaligned_blocks, soak

RUNS = 6  # side by side, since each mostly waits for timeouts
ROWS = (
    "Kills",
    "Injected faults",
    "Exits that it could catch",
    "Of those, with an output left on",
    "Runs with a shot lost or repeated",
    "Blocks",
    "Of those, misaligned",
    "Chi-squared of the spectra",
    "Their points",
)


def one_run(seed):
    with tempfile.TemporaryDirectory() as folder:
        plan = example("two-axis", realizations=550, shots=20)
        soaked = soak(plan, Path(folder), kills=18, signals=6, fault_rate=0.006, seed=seed)
        result = spectra(soaked.run)
        return (
            soaked.kills,
            soaked.faults,
            len(soaked.statuses),
            soaked.left_on,
            not each_shot_is_stored_once(soaked.run),
            len(soaked.run.blocks),
            misaligned_blocks(soaked.run),
            *chi_squared(result, true_psd(result)),
        )


if __name__ == "__main__":
    totals = np.sum(in_parallel(one_run, range(10_000, 10_000 + RUNS), RUNS), axis=0)
    print_table(("", "In all"), zip(ROWS, totals.round().astype(int), strict=True))

"""Over a thousand kills and faults in one run over the wire. It takes about fifteen minutes."""

from tests.benchmarks.common import print_table  # isort: skip

import tempfile
from collections import Counter
from pathlib import Path

from tests.helpers import chi_squared, example, spectra, true_psd
from tests.night import each_shot_is_stored_once, misaligned_blocks, soak

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        plan = example("two-axis", realizations=4000, shots=20)
        night = soak(plan, Path(folder), kills=100, signals=30, fault_rate=0.006, seed=10_000)
        result = spectra(night.run)
        rows = [
            ("Kills", night.kills),
            ("Injected faults", night.faults),
            ("Exits that it could catch, by status", dict(Counter(night.statuses))),
            ("Of those, with an output left on", night.left_on),
            ("Each planned shot is stored once", each_shot_is_stored_once(night.run)),
            ("Misaligned blocks", f"{misaligned_blocks(night.run)} of {len(night.run.blocks)}"),
            (
                "Chi-squared of the spectra",
                "{:.1f} for {} points".format(*chi_squared(result, true_psd(result))),
            ),
        ]
        print_table(("", "Outcome"), rows)

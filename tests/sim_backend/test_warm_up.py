import subprocess
import sys
from pathlib import Path

import pytest

# In a process of its own, where no other test has loaded a kernel.
SCRIPT = """
import sys
from dataclasses import replace

from sim_backend import rough
from sim_backend.bench import shots
from sim_backend.instruments import fm, sample_stream
from sim_backend.physics import propagator
from tests.sim_backend import kit

def loaded():
    names = vars(fm) | vars(propagator) | vars(shots) | vars(sample_stream)
    return {n: len(f.signatures) for n, f in names.items() if hasattr(f, "py_func")}

def white(rng, shots, samples, dt_s):
    return rng.normal(0, 3e3, (shots, samples))

ion = replace(kit.ION, dephasing=white if sys.argv[1] == "ambient" else None)
with kit.wired(kit.make_bench(ion, kit.LEAKY, 7, imperfections=rough(4)), timeout_s=60) as rig:
    before = loaded()
    kit.configure(rig, fm_hz_per_v=1e3)
    kit.take(rig, kit.program_of([kit.ramsey()], [0, 0, 0]), kit.step_record(0.3))
assert any(before.values()) and loaded() == before, (before, loaded())
"""


@pytest.mark.parametrize("ion", ["quiet", "ambient"])
def test_no_kernel_is_left_to_compile_once_the_emulator_listens(ion):
    subprocess.run([sys.executable, "-c", SCRIPT, ion], cwd=Path(__file__).parents[2], check=True)

"""One contract, on the virtual instruments and on the real drivers over sockets."""

from dataclasses import replace

import numpy as np
import pytest

from drivers import contract
from sim_backend import rough
from tests.sim_backend import kit

CHECKS = {
    "source": contract.SOURCE_CHECKS,
    "noise": contract.NOISE_CHECKS,
    "counter": contract.COUNTER_CHECKS,
}


@pytest.fixture(params=["virtual", "wired"])
def rig(request):
    bench = kit.make_bench()
    if request.param == "virtual":
        yield bench
    else:
        with kit.wired(bench) as wired:
            yield wired
    assert bench.carrier_exposures == 0


@pytest.mark.parametrize(("role", "check"), [(r, check) for r in CHECKS for check in CHECKS[r]])
def test_contract(rig, role, check):
    check(getattr(rig, role), kit.SETTINGS[role])


def test_each_gate_gives_one_reading(rig):
    kit.configure(rig)
    contract.each_gate_gives_one_reading(rig.source, rig.counter)


def test_the_contract_catches_a_source_that_stays_on():
    bench = kit.make_bench()
    bench.source.off = lambda: None
    with pytest.raises(AssertionError, match=r"RF off|output off"):
        contract.source_is_on_only_after_start(bench.source, kit.SOURCE)


def white(rng, shots, samples, dt_s):
    return rng.normal(0, 3e3, (shots, samples))


@pytest.mark.parametrize("ambient", [None, white])
def test_the_same_seed_gives_the_same_counts_in_process_and_over_the_wire(ambient):
    def run(rig):
        kit.configure(rig, frequency_hz=kit.ION.frequency_hz + 0.12345, fm_hz_per_v=1234.56)
        rng, counts = np.random.default_rng(0), []
        for volts in (0.312345, 0.312345, -0.7):
            segments = [kit.ramsey(), kit.ramsey(1j), kit.pulse(rng.random())]
            program = kit.program_of(segments, rng.integers(3, size=300))
            program = replace(program, clock_hz=1e6 + 1 / 3)
            counts.append(kit.take(rig, program, kit.step_record(volts, rate_hz=1e6 + 1 / 3)))
        return np.concatenate(counts)

    def bench(seed):
        ion = replace(kit.ION, t2_s=0.01, dephasing=ambient)
        return kit.make_bench(ion, kit.LEAKY, seed, imperfections=rough(4))

    with kit.wired(bench(7)) as wired:
        over_the_wire = run(wired)
    np.testing.assert_array_equal(over_the_wire, run(bench(7)))
    assert not np.array_equal(over_the_wire, run(bench(8)))

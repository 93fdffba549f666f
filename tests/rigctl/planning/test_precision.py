"""`measure.precision`: each point is played until it is known well enough."""

from itertools import count

import numpy as np
import pytest
from scipy.stats import binom

import rigctl
from rigctl.kinds import read_run
from tests.helpers import (
    CHANCE,
    SIGMAS,
    example,
    lock_stage,
    measured,
    new_path,
    plan_of,
    reference_share,
    spectra,
    white_ion,
)

ION = white_ion(5)
# The third band's lock is short, and needs about four times the shots of the others.
STAGES = lock_stage([2e3, 4e3, 8e3], "10 ms", shots=[80, 20]), lock_stage([8e3, 12e3], "1.5 ms")


def plan(realizations=500, precision="10 %", stages=STAGES):
    document = plan_of(*stages, realizations=realizations, shots=40)
    document["measure"]["precision"] = precision
    return document


def shots_of_controls(run):
    controls = [s.measurement.role == "control" for s in run.settings]
    return run.tally.by_realization()[1][:, controls]


def test_each_point_stops_once_it_is_known():
    run = measured(plan(), ION)
    result = spectra(run)
    assert run.state == "finished" and run.progress == 1
    assert np.all((result.error <= 0.1 * result.psd) & (result.error > 0.06 * result.psd))
    played = np.count_nonzero(shots_of_controls(run), axis=0)
    assert 2 * played[0] < played[1] < played[2] < 500
    assert "3 of 3 points are known to 10 %" in " ".join(entry.message for entry in run.log)


def test_the_references_shrink_with_the_controls():
    run = measured(plan(stages=[lock_stage([2e3, 4e3, 8e3], "10 ms", shots=[400, 40])]), ION)
    shots = run.tally.by_realization()[1]
    references = shots[:, 2:].sum(axis=1)
    assert references[shots[:, 0] == 0].max() < references[0] / 3
    assert reference_share(run) < 1 / 3


def test_it_ends_with_the_realizations_and_says_so():
    run = measured(plan(5, "2 %"), ION)
    assert run.state == "finished" and np.all(shots_of_controls(run) == [80, 20, 40])
    assert len(shots_of_controls(run)) == 5
    assert "no more realizations" in run.log[-2].message


def test_it_resumes_with_the_decisions_that_it_made():
    blocks = count(1)

    def stop(run):
        if (number := next(blocks)) & (number - 1) == 0:  # at 1, 2, 4, 8 and so on
            raise rigctl.StopRun

    run, decided = rigctl.run(plan(precision="20 %"), rig=ION, out=new_path(), on_block=stop), {}
    while run.state != "finished":
        run = rigctl.resume(run.path, on_block=stop)
        earlier, decided = decided, read_run(run.path).decisions
        assert all(decided[name] == look for name, look in earlier.items())
    stored = read_run(run.path)
    assert np.all(spectra(stored).error <= 0.2 * spectra(stored).psd) and len(decided) > 2
    done, shots = 2, stored.tally.by_realization()[1]
    controls = [n for n, s in enumerate(stored.settings) if s.measurement.role == "control"]
    for look in sorted(decided.values(), key=lambda look: (look["until"], not look["settings"])):
        planned = [stored.settings[n].shots * (n in look["settings"]) for n in controls]
        assert np.all(shots[done : look["until"], controls] == planned)
        done = look["until"]
    assert done == len(shots)


@pytest.mark.slow
def test_stopping_neither_biases_nor_spoils_the_errors():
    runs = 25
    stages = [lock_stage([2e3, 3e3, 5e3, 8e3, 12e3], "5 ms", shots=150)]
    results = [spectra(measured(plan(stages=stages), ION, seed)) for seed in range(runs)]
    pulls = np.concatenate([(result.psd - 5) / result.error for result in results])
    # The four points of a run share their references, which adds about a fifth to this variance.
    assert abs(pulls.mean()) < SIGMAS * np.sqrt(1.2 / len(pulls))
    low, high = binom.interval(1 - CHANCE, len(pulls), 0.683)
    assert low <= np.sum(np.abs(pulls) < 1) <= high


def test_a_fine_stage_waits_for_a_precise_coarse_one():
    run = measured(example("refine", realizations=30, precision="50 %"))
    looks = [name.rpartition("-")[0] for name in run.decisions if name != "refinement"]
    assert run.state == "finished" and set(looks) == {"precision", "fine-precision"}


def test_a_kind_of_run_with_no_points_refuses_it():
    with pytest.raises(rigctl.InputError, match="would ignore precision"):
        rigctl.load_plan(example("tone-map", precision="10 %"))

import pytest

from rigctl.planning.budget import budget
from tests.helpers import (
    example,
    measured,
    wired,
)


def test_check_predicts_the_rig_time_that_the_emulator_charges():
    with wired() as (rig, bench):
        run = measured(example("two-axis", realizations=20, shots=20), rig)
        assert budget(run.experiment).rig_time_s == pytest.approx(bench.clock.elapsed_s, rel=0.1)
        assert budget(run.experiment).ion_time_s == pytest.approx(run.ion_time_s)
        assert run.ion_time_s > 0.85 * bench.clock.elapsed_s

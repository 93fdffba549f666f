"""How `design` and the survey size their locks."""

import re
from itertools import pairwise

import numpy as np
import pytest
from pytest import approx

import rigctl
from rigctl.kinds import survey_plan
from rigctl.model.rig import load_rig
from rigctl.planning.check import compile_plan
from rigctl.planning.lock_sizing import reaches
from rigctl.planning.survey.scout import ScoutResult
from rigctl.planning.survey.stages import fine_locks

SIM = load_rig("sim")


def white_scout(level):
    return ScoutResult(0.0, 0.0, 0.05, 0.01, [35.0, 1e4], [level, level], [])


def test_a_lock_reaches_as_high_as_its_signal_is_a_tenth_of_the_readouts_error():
    """At 400 kHz it has 250,000 samples at 5 MHz, and so lasts 50 ms."""
    sine = 1 / (2 * SIM.qubit.pi_time) / 400e3
    level = 0.1 * SIM.readout.error / (np.pi**2 / 2 * 50e-3 * sine**2)
    assert reaches(SIM, 400e3, 1.01 * level) and not reaches(SIM, 400e3, 0.99 * level)
    assert not reaches(SIM, SIM.source.max_clock / 8, 1e9)


def test_design_and_the_survey_name_one_highest_frequency_for_one_level():
    with pytest.raises(rigctl.InputError) as survey:
        compile_plan(survey_plan("1 h", ["1 kHz", "9 MHz"], False), SIM)
    highest, level = re.search(r"above (.*), even at (.*)", str(survey.value)).groups()
    with pytest.raises(rigctl.InputError, match=f"It can reach up to {highest}$"):
        rigctl.design(band=("6 MHz", "9 MHz"), time="1 h", level=level, rig="sim")
    compile_plan(survey_plan("1 h", ["1 kHz", highest], False), SIM)


@pytest.mark.parametrize(("level", "for_lines"), [(2, 0.5), (0.01, 0.1)])
def test_a_surveys_locks_tile_the_octaves_and_share_the_time_by_octave_and_by_part(
    level, for_lines
):
    groups = fine_locks(np.array([1050.0, 2100, 4200, 8400]), white_scout(level), 35e-6)
    bands = [band for group in groups for band in group.bands_hz]
    assert np.array(bands) == approx(np.array([*pairwise(range(1050, 8401, 350))]))
    weights = np.concatenate([group.weights for group in groups])
    by_octave = np.add.reduceat(weights, [0, 3, 9])
    assert by_octave == approx(1 - for_lines + for_lines * np.array([1, 2, 4]))
    for group in groups:  # each has a signal of 0.3, or lasts as long as a shot may
        assert group.duration_s == approx(min(0.6 / (np.pi**2 * level), 0.1))

"""The scout's verdict on the readout, from counts with no projection noise."""

import numpy as np
import pytest

import rigctl
from rigctl.errors import RigUnfit
from rigctl.model.kind import kind_of
from rigctl.model.rig import load_rig
from rigctl.planning.survey.scout import scout_result
from tests.exact import noiseless_flips, tally_of


@pytest.fixture(scope="module")
def scouted():
    plan = rigctl.load_plan({"survey": {"time": "1 h"}})
    experiment = kind_of(plan).design(
        plan, load_rig({"base": "ideal", "source": {"clock": "100 kHz"}})
    )
    measurements = [setting.measurement for setting in experiment.settings]
    dephasing_s = [m.control.waveform.duration_s * (m.role == "control") for m in measurements]
    p_flip = 0.5 + (noiseless_flips(experiment) - 0.5) * np.exp(-np.array(dephasing_s) / 0.02)
    return lambda contrast: scout_result(experiment, tally_of(contrast * p_flip))


def test_a_good_contrast_passes(scouted):
    assert not scouted(0.92).warnings


@pytest.mark.parametrize("contrast", [0.88, 0.52])
def test_a_contrast_under_nine_tenths_is_warned_of(scouted, contrast):
    assert f"bright and dark differ by only {contrast}" in scouted(contrast).warnings[0]


def test_a_contrast_under_a_half_stops_the_survey(scouted):
    with pytest.raises(RigUnfit, match=r"differ by only 0\.48.*calibrate threshold"):
        scouted(0.48)

import numpy as np
import pytest

import rigctl
from rigctl.compile.shots import build_record, build_shot, drive_of
from rigctl.model.rig import load_rig
from sequences.waveform import Waveform


def test_codes_beyond_the_dac_are_refused_and_never_wrap_round():
    rig = load_rig("sim")
    drive = drive_of(rig, 1e6)
    shot = build_shot(rig, drive, Waveform.of(100e-6, np.pi / drive.pi_time_s))
    assert max(part.iq.max() for part, _ in shot.parts_with_gain(np.ones(100))) == 32767
    with pytest.raises(rigctl.RigError, match=r"the drive reached 101\.0% of its range"):
        shot.parts_with_gain(np.full(100, 1.01))
    with pytest.raises(rigctl.RigError, match=r"the injected noise reached 110\.0% of its range"):
        build_record(np.array([0, 1100.0]), 1000.0, rig, drive)

"""Waveforms from files."""

import json

import numpy as np
import pytest
import qutip
from pytest import approx

import rigctl
from rigctl.compile.stages import design_stages
from rigctl.model.measurements import controls_in
from rigctl.model.rig import load_rig
from rigctl.report.waveforms import write_waveforms
from rigctl.tables.open_controls import read_waveform
from sequences.waveform import Waveform, rotations
from tests.helpers import (
    INPUTS,
    SIGMAS,
    T2_PSD,
    example,
    measured,
    plan_of,
    saved,
    spectra,
)


def custom_plan(path, **keys):
    return plan_of({"control": "custom", "file": str(path)}, **keys)


@pytest.mark.parametrize("name", ["cpmg8_cartesian.csv", "cpmg8_cylindrical.json"])
def test_an_open_controls_cpmg_measures_like_our_own(shared, name):
    path = shared / f"data/open-controls/generated_{name}"
    run = measured(custom_plan(path, realizations=10, shots=3000))
    result = spectra(run)
    assert result.points[0].frequency_hz == pytest.approx(8 / 6e-3, abs=50)
    assert result.psd[0] == pytest.approx(T2_PSD, abs=SIGMAS * result.error[0])
    assert SIGMAS * result.error[0] < T2_PSD


def test_a_control_that_is_no_identity_is_undone_by_the_closing_pulse(shared):
    run = measured(
        custom_plan(shared / "data/open-controls/generated_bb1_cylindrical.csv", shots=500), "ideal"
    )
    assert not run.tally.flips[:3].any()


@pytest.mark.parametrize("as_json", [False, True])
def test_written_waveforms_read_back_as_the_same_controls(tmp_path, as_json):
    experiment = design_stages(rigctl.load_plan(example("four-filters")), load_rig("sim"))
    paths = write_waveforms(experiment, tmp_path, as_json)
    for path, measurement in zip(paths, controls_in(experiment.measurements), strict=True):
        (again,) = controls_in(
            design_stages(rigctl.load_plan(custom_plan(path)), load_rig("sim")).measurements
        )
        assert again.control.waveform.sampled(1e6) == pytest.approx(
            measurement.control.waveform.sampled(1e6)
        )
        assert path.with_name(f"{path.stem}-filters.csv").read_text().startswith("frequency_hz,")


def test_the_older_singular_column_names_are_read():
    text = "rabi_rate,azimuthal_angle,duration (us),maximum_rabi_rate\n0.5,1.5707963267949,35,1000"
    assert read_waveform(saved(text))[0] == pytest.approx((35e-6, 0, 500), abs=1e-9)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"detuning_hz": [5.0]}, "would change the waveform"),
        ({"detuning": [5e12]}, "A detuning is in rad/s"),
        ({"rabi_rates": [1, 1]}, "one finite number for each duration"),
        ({"duration": [float("nan")]}, "one finite number"),
        ({"duration": [-1]}, "none may be negative"),
        ({"maximum_rabi_rate": 1e6}, "needs a Rabi frequency of 159.2 kHz"),
    ],
)
def test_a_bad_waveform_is_refused(change, message):
    good = {
        "duration": [1e-4],
        "rabi_rates": [1],
        "azimuthal_angles": [0],
        "maximum_rabi_rate": 1e3,
    }
    with pytest.raises(rigctl.InputError, match=message):
        measured(custom_plan(saved(json.dumps(good | change), suffix=".json")))


def test_a_detuning_in_a_waveform_turns_the_qubit_as_qutip_says():
    durations, x, y = np.array(read_waveform(INPUTS / "waveform-detuning.csv")).T
    ours = rotations(Waveform.of(durations, x + 1j * y))[-1]
    exact = (-0.5j * 500e-6 * (0.5 * 12566 * qutip.sigmax() + 500 * qutip.sigmaz())).expm()
    start = (qutip.basis(2, 0) + qutip.basis(2, 1)).unit()
    assert ours[2, 0] == approx(qutip.expect(qutip.sigmaz(), exact * start), abs=1e-4)
    assert abs(ours[2, 0]) > 0.1
    in_khz = "# durations in us\nduration,amplitude_x,amplitude_y,maximum_rabi_rate (kHz)\n5,1,0,2"
    assert read_waveform(saved(in_khz))[0] == approx((5e-6, 4e3 * np.pi, 0))

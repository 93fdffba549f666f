"""The plans that `design` makes of the swept lock."""

import json
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import rigctl
from rigctl.cli import main
from rigctl.model.rig import load_rig
from rigctl.planning.design import design
from rigctl.planning.request import Request
from rigctl.planning.rough import flat
from tests.helpers import (
    SIGMAS,
    agrees,
    gaussian,
    measured,
    power_law,
    reference_share,
    rough_of,
    spectra,
    white,
    white_ion,
)

SIM = load_rig("sim")


def is_right(result, psd):
    return not any(result.flags) and agrees(result, np.full(len(result.psd), psd))


def request(low, high, time_s, rough, resolution=None, control=None):
    return Request(rigctl.Plan, low, high, resolution, time_s, rough, control=control)


@pytest.mark.slow
def test_a_designed_lock_knows_a_band_to_a_tenth_in_seconds():
    result = design(request(3.2e3, 5.2e3, 12, flat(10, 5.2e3)), SIM)
    runs = [measured(tomllib.loads(result.text), white_ion(10, "1 MHz"), n) for n in range(40)]
    assert runs[0].ion_time_s < 12 and reference_share(runs[0]) < 1 / 3
    misses = np.array([spectra(run).psd[0] / 10 - 1 for run in runs])
    assert misses.std() < 0.1 * (1 + SIGMAS / np.sqrt(2 * 40))
    assert abs(misses.mean()) < SIGMAS * 0.1 / np.sqrt(40)


def test_bands_are_octaves_and_their_errors_come_out_even():
    result = design(request(1e3, 32e3, 600, rough_of([power_law(20, 1) | {"high": "50 kHz"}])), SIM)
    edges = 1e3 * 2.0 ** np.arange(6)
    assert result.expected.tabled_bands_hz == approx(np.column_stack([edges[:-1], edges[1:]]))
    relative = result.expected.error / result.expected.psd
    assert relative.max() < 1.25 * relative.min()
    assert 0.9 * 600 < result.rig_time_s <= 600


def test_beside_a_strong_line_design_turns_to_the_dpss_and_says_why():
    rough = rough_of([white(30), gaussian(3e3, 11.3e3, 40)])
    result = design(request(3e3, 9e3, 3600, rough, 2e3), load_rig(white_ion(30, "200 kHz")))
    assert result.choices[0].control == "swept-lock"
    assert (last := result.choices[-1]).control == "fd-dpss" and "would leak" in last.reason
    assert last.reason in " ".join(result.remarks)
    with pytest.raises(rigctl.InputError, match="would leak"):
        design(replace(request(8e3, 10e3, 3600, rough), control="swept-lock"), SIM)


@pytest.mark.parametrize("control", ["swept-lock", "fd-dpss", "cpmg", "spin-lock"])
def test_design_keeps_to_one_control(control, tmp_path, capsys):
    line = f"design --band 4kHz 6kHz --time 3min --level 20Hz^2/Hz --control {control} --json"
    with pytest.raises(SystemExit):
        main([*line.split(), "--out", str(tmp_path / "plan.toml")])
    assert {choice["control"] for choice in json.loads(capsys.readouterr().out)["choices"]} == {
        control
    }
    plan = tomllib.loads((tmp_path / "plan.toml").read_text())
    assert {stage["control"] for stage in plan["stage"]} == {control}
    assert is_right(spectra(measured(plan, white_ion(20, "1 MHz")), None), 20)


def test_a_scan_may_start_at_zero():
    result = design(request(0, 6e3, 300, flat(2, 6e3), 2e3), load_rig(white_ion(2, "200 kHz")))
    assert [point.frequency_hz for point in result.expected.points] == approx([0, 2e3, 4e3, 6e3])


def test_a_band_out_of_reach_is_refused_with_one_that_is_not():
    with pytest.raises(rigctl.InputError, match=r"Rabi limit.*reach up to (\d+) kHz") as refusal:
        design(request(2e6, 3e6, 3600, flat(2, 3e6)), SIM)
    top_hz = 1e3 * float(str(refusal.value).split()[-2])
    assert 110e3 < top_hz < 1e6
    with pytest.raises(rigctl.InputError, match=r"does not place ramsey"):
        design(request(2e3, 3e3, 60, flat(2, 3e3), control="ramsey"), SIM)

"""A design keeps its time and its promise."""

import tomllib

import numpy as np
import pytest
from pytest import approx

import rigctl
from rigctl.model.rig import load_rig
from rigctl.planning.design import design
from rigctl.planning.request import Request
from rigctl.planning.rough import flat, rough_spectrum
from tests.helpers import (
    example,
    fd_stage,
    forecast,
    gaussian,
    measured,
    plan_of,
    power_law,
    spectra,
    white,
)

NOISE = [power_law(40), gaussian(30, 5e3, 800)]


@pytest.fixture(scope="module")
def scan():
    stage = fd_stage(np.arange(2e3, 14e3, 1e3), 0.9, shaping="arcsine")
    return measured(plan_of(stage, axes="z", realizations=300, shots=60, dephasing=NOISE), "ideal")


@pytest.mark.parametrize(
    ("control", "bands"), [("fd-dpss", (1e3, 5e3, 3e3, 7e3)), (None, (2e3, 4e3, 4e3, 6e3))]
)
def test_a_design_keeps_its_time_and_its_promise(control, bands):
    rough = rigctl.load_plan(plan_of(dephasing=[white(20, 500)])).inject
    request = Request(rigctl.Plan, 3e3, 9e3, 2e3, 900, rough, inject=True, control=control)
    result = design(request, load_rig("sim"))
    assert 0.9 * 900 < result.rig_time_s <= 900
    found = spectra(measured(tomllib.loads(result.text)), None)
    assert found.points[0].band_hz + found.points[1].band_hz == approx(bands)
    assert np.mean(found.error / result.expected.error) == approx(1, abs=0.25)


def test_a_design_beats_the_papers_settings_in_the_same_time():
    result = design(Request(rigctl.Plan, 4e3, 4e3, 1.6e3, 600, flat(10, 4e3)), load_rig("sim"))
    run = measured(
        plan_of(fd_stage([4e3], 0.6), realizations=10, shots=2100),
        {"base": "sim", "simulation": {"t2": "10 ms"}},
    )
    assert run.ion_time_s == approx(600, rel=0.25)
    assert result.expected.error[0] < spectra(run).error[0] / 4


def test_a_design_can_start_from_an_earlier_run(scan):
    (table,) = rough_spectrum(scan.path, rigctl.Plan).dephasing
    assert table.psd(np.array([2e3, 5e3])) == approx(spectra(scan).psd[[0, 3]])


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        (Request(rigctl.Plan, 3e3, 9e3, 1e3, 0.3, flat(5, 9e3)), "they take at least"),
        (
            Request(rigctl.Plan, 3e3, 9e3, 5, 3600, flat(5, 9e3)),
            "the finest resolution is 24.12 Hz",
        ),
        (
            Request(rigctl.Plan, 3e3, 3.2e3, 200, 3600, flat(60, 9e3), amplitude=True),
            r"It can reach \d",
        ),
        (
            Request(rigctl.Plan, 3e3, 3.2e3, 200, 3600, flat(600, 9e3), amplitude=True),
            "ask for the dephasing alone",
        ),
    ],
)
def test_a_request_that_cannot_be_met_says_what_can(request_, message):
    with pytest.raises(rigctl.InputError, match=message):
        design(request_, load_rig("sim"))


def test_the_forecast_of_an_example_matches_its_run():
    run = measured(example("two-axis", realizations=60, shots=100))
    assert np.median(spectra(run).error / forecast(run.experiment).error) == approx(1, abs=0.25)

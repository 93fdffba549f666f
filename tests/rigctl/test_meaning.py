"""Designing a plan, and what a spectrum then predicts."""

import tomllib

import numpy as np
import pytest
from pytest import approx

import rigctl
from rigctl.analysis.meaning import decay
from rigctl.analysis.meaning.power_law import fit_model
from rigctl.analysis.meaning.predictions import cpmg_coherence, square_gate
from rigctl.analysis.meaning.profile import Profile, profile
from rigctl.analysis.meaning.units import as_field_noise, as_phase_noise
from rigctl.model.rig import load_rig
from rigctl.planning.design import design
from rigctl.planning.request import Request
from rigctl.planning.rough import flat, rough_spectrum
from sequences.control import Drive
from sequences.pulses import pulse_train
from tests.helpers import (
    SIGMAS,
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
WHITE = Profile(
    np.array([1e3, 3e3]), np.full(2, 2.0), np.full((2, 2), 0.04), np.array([[0, 2e3], [2e3, 4e3]])
)


@pytest.fixture(scope="module")
def scan():
    stage = fd_stage(np.arange(2e3, 14e3, 1e3), 0.9, shaping="arcsine")
    return measured(plan_of(stage, axes="z", realizations=300, shots=60, dephasing=NOISE), "ideal")


@pytest.mark.parametrize("pulses", [0, 1, 8])
def test_white_noise_gives_the_closed_form_decay_time(pulses):
    answer = decay.decay_time(WHITE, pulses)
    assert answer.value == approx(1 / (np.pi**2 * 2.0), rel=1e-4)
    assert answer.error / answer.value == approx(0.1, rel=1e-3)


@pytest.mark.parametrize("pulses", [0, 1, 4, 5])
def test_the_formula_for_instant_pulses_matches_the_numerical_filter(pulses):
    closed = decay.instant_cpmg(pulses, 1e-3, 2e4)
    short = pulse_train(
        (np.arange(pulses) + 0.5) * 1e-3 / max(pulses, 1), 1e-3, Drive(1e8, 2e-8, 0)
    )
    assert closed.signal == approx(decay.response_of(short, "dephasing", [2], 2e4).signal, abs=3e-7)


def test_a_gate_under_white_noise_has_the_closed_form_error():
    gate = square_gate(np.pi, 35e-6)
    dephasing, amplitude = (decay.gate_error(gate, q, WHITE) for q in ("dephasing", "amplitude"))
    assert dephasing.value == approx(np.pi**2 * 2.0 * 35e-6 / 3, rel=1e-6)
    assert amplitude.value == approx(np.pi**2 / 35e-6 * 2.0 / 12, rel=1e-6)
    assert 0.7 < dephasing.unmeasured < 0.9  # its filter is some 20 kHz wide


def test_a_predicted_cpmg_decay_agrees_with_a_cpmg_run(scan):
    stage = {"control": "cpmg", "duration": "2.5 ms", "pulses": [20]}
    signals = spectra(
        measured(plan_of(stage, axes="x", realizations=600, dephasing=NOISE), "ideal", seed=2)
    ).signals
    seen = np.exp(-2 * signals.values[0])
    answer = cpmg_coherence(spectra(scan), 20, 2.5e-3, scan.experiment.drives[0])
    error = np.hypot(answer.error, 2 * seen * np.sqrt(signals.covariance[0, 0]))
    assert answer.value == approx(seen, abs=SIGMAS * error)
    assert SIGMAS * error < (1 - seen) / 2
    assert (
        answer.unmeasured
        < 0.1
        < 0.9
        < decay.decay_time(profile(spectra(scan), "dephasing"), 0).unmeasured
    )


def test_a_fit_finds_the_power_law_and_the_line(scan):
    model = fit_model(spectra(scan).signals, "dephasing")
    (line,) = model.lines
    for found, truth in (
        (model.height, 40e3 / model.at_hz),
        (model.exponent, -1),
        (line.centre_hz, 5e3),
        (line.rms, np.sqrt(30 * 800 * np.sqrt(2 * np.pi))),
    ):
        assert found.value == approx(truth, abs=SIGMAS * found.error)
        assert found.error < 0.25 * abs(truth)


def test_phase_noise_and_field_noise_are_the_same_spectrum(scan):
    result = spectra(scan)
    psd, f = result.psd[0], result.points[0].frequency_hz
    level = as_phase_noise(result, 12e9, 1.2e9)[0]["value"]
    assert 2 * f**2 * 10 ** (level / 10) * 100 == approx(psd)
    assert (as_field_noise(result, 1.4e10)[0]["value"] * 1.4e10) ** 2 == approx(psd)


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

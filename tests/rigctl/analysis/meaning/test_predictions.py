"""What a measured spectrum predicts, and its fit."""

import numpy as np
import pytest
from pytest import approx

from rigctl.analysis.meaning import decay
from rigctl.analysis.meaning.power_law import fit_power_law
from rigctl.analysis.meaning.predictions import cpmg_coherence, square_gate
from rigctl.analysis.meaning.profile import Profile, profile
from sequences.control import Drive
from sequences.pulses import pulse_train
from tests.helpers import (
    SIGMAS,
    fd_stage,
    gaussian,
    measured,
    plan_of,
    power_law,
    spectra,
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


@pytest.mark.slow
def test_a_predicted_cpmg_decay_agrees_with_a_cpmg_run(scan):
    stage = {"control": "cpmg", "duration": "2.5 ms", "pulses": [20]}
    signals = spectra(
        measured(plan_of(stage, axes="x", realizations=1200, dephasing=NOISE), "ideal", seed=2)
    ).signals
    seen = np.exp(-2 * signals.values[0])
    answer = cpmg_coherence(spectra(scan), 20, 2.5e-3, scan.experiment.drives[0])
    error = np.hypot(answer.error, 2 * seen * np.sqrt(signals.covariance[0, 0]))
    assert answer.value == approx(seen, abs=SIGMAS * error)
    assert SIGMAS * error < (1 - seen) / 3
    assert (
        answer.unmeasured
        < 0.1
        < 0.9
        < decay.decay_time(profile(spectra(scan), "dephasing"), 0).unmeasured
    )


def test_a_fit_finds_the_power_law_and_the_line(scan):
    model = fit_power_law(spectra(scan), "dephasing")
    (line,) = model.lines
    for found, truth in (
        (model.height, 40e3 / model.at_hz),
        (model.exponent, -1),
        (line.centre_hz, 5e3),
        (line.rms, np.sqrt(30 * 800 * np.sqrt(2 * np.pi))),
    ):
        assert found.value == approx(truth, abs=SIGMAS * found.error)
        assert found.error < 0.25 * abs(truth)

"""A design claims no more than the noise allows, and leaves no hole."""

import tomllib

import numpy as np
import pytest
from pytest import approx

import rigctl
from rigctl.kinds import Plan
from rigctl.model.rig import load_rig
from rigctl.planning.check import compile_plan
from rigctl.planning.design import design
from rigctl.planning.forecast import expected_estimate, injected_signals
from rigctl.planning.request import Cause, Request, Unsuitable
from rigctl.planning.rough import flat, rough_spectrum
from rigctl.planning.trials import score
from tests.helpers import (
    INPUTS,
    T2_PSD,
    agrees,
    gaussian,
    measured,
    rough_of,
    spectra,
    white,
)
from tests.peers import peer_filters

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:filter_functions")
QUICK = load_rig({"base": "sim", "source": {"clock": "100 kHz"}})


@pytest.mark.parametrize(("band", "control"), [((50, 150, 25), None), ((200, 400, 100), "fd-dpss")])
@pytest.mark.slow
def test_a_band_that_slow_noise_spoils_is_refused(band, control):
    rough = rough_spectrum(INPUTS / "slow-noise.toml", rigctl.Plan)
    with pytest.raises(rigctl.InputError, match=r"slow detuning.*(start above|It can reach)"):
        design(Request(rigctl.Plan, *band, 7200, rough, control=control), QUICK)


@pytest.mark.slow
def test_a_swept_lock_reaches_lower_under_slow_noise():
    rough = rough_spectrum(INPUTS / "slow-noise.toml", rigctl.Plan)
    request = Request(rigctl.Plan, 200, 400, 100, 300, rough, control="swept-lock")
    plan = tomllib.loads(design(request, QUICK).text)
    result = spectra(measured(plan, INPUTS / "slow-noise-rig.toml"))
    band_mean = 300 * np.log(2) / 200 + T2_PSD
    assert result.flags[0] or agrees(result, [band_mean])


@pytest.mark.slow
def test_bands_with_no_amplitude_noise_do_not_take_the_time_of_the_rest():
    rough = rough_of([white(10)], [gaussian(5e-7, 7e3, 300, "/Hz")])
    expected = design(Request(rigctl.Plan, 4e3, 7e3, 1e3, 1200, rough), QUICK).expected
    relative = (expected.error / expected.psd)[expected.of("dephasing")]
    assert relative.max() < 1.3 * relative.min()


def responses(estimate, f_hz):
    """Each dephasing point's filter over its own peak, from filter_functions."""
    channels, rows = estimate.signals.channels, []
    for weights in estimate.fit.weights[estimate.of("dephasing")]:
        filters = [
            weights[i] * peer_filters(channels[i].control.waveform, f_hz)["dephasing"][1]
            for i in np.flatnonzero(weights)
        ]
        rows.append(np.sum(filters, axis=0))
    return np.array(rows) / np.max(rows, axis=1, keepdims=True)


@pytest.mark.parametrize(("level", "amplitude"), [(0.5, False), (20, True)])
@pytest.mark.slow
def test_a_design_leaves_no_hole_and_prints_the_bands_of_its_filters(level, amplitude):
    request = Request(
        rigctl.Plan, 4e3, 5e3, 1e3, 3600, flat(level, 5e3), amplitude, False, "fd-dpss"
    )
    expected = design(request, QUICK).expected
    f = np.arange(3e3, 6e3, 25.0)
    heights = responses(expected, f)
    assert heights.max(axis=0)[(f >= 4e3) & (f <= 5e3)].min() > 0.5
    above_half = [f[row > 0.5][[0, -1]] for row in heights]
    assert expected.tabled_bands_hz[expected.of("dephasing")] == approx(
        np.array(above_half), abs=50
    )


def test_the_example_survey_leaves_no_hole():
    plan = rigctl.example("survey")
    centres = plan["stage"][0]["centres"]
    step_hz = 27e3 / (centres["count"] - 1)
    centres |= {"stop": f"{3e3 + step_hz} Hz", "count": 2}
    experiment = compile_plan(rigctl.load_plan(plan), load_rig("sim"))
    expected = expected_estimate(experiment, injected_signals(experiment), {}, "multitaper")
    assert responses(expected, np.linspace(3e3, 3e3 + step_hz, 19)).max(axis=0).min() > 0.5


@pytest.mark.parametrize(("duration", "pulses"), [("50 ms", [1]), ("6 ms", [1, 2, 3, 4])])
def test_a_stage_beyond_the_memory_is_refused_for_that_cause(duration, pulses):
    """First one control is too long by itself, and then several are together."""
    rig = load_rig({"base": "sim", "source": {"memory": 20_000}})
    stage = {"control": "cpmg", "axes": "x", "duration": duration, "pulses": pulses}
    with pytest.raises(Unsuitable) as refusal:
        score(Request(Plan, 100, 200, None, 60, flat(2, 200)), rig, stage, 60)
    assert refusal.value.cause == Cause.NO_MEMORY and not refusal.value.angle_may_help

"""What is derived from a spectrum claims no more than the counts show."""

import json

import numpy as np
import pytest
from pytest import approx

import rigctl
from rigctl.analysis.meaning.power_law import fit_power_law
from rigctl.analysis.meaning.predictions import predictions
from rigctl.cli import main
from tests.helpers import (
    INPUTS,
    SIGMAS,
    T2_PSD,
    example,
    fd_stage,
    imported,
    measured,
    plan_of,
    spectra,
    true_psd,
)


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.slow
def test_an_inversion_does_not_erase_a_spur_in_a_short_run(seed):
    run = measured(example("mixed", realizations=30), seed=seed)
    for estimator in ("bayes", "nnls"):
        result = spectra(run, estimator)
        f = np.array([result.points[i].frequency_hz for i in result.of("dephasing")])
        spur = result.of("dephasing")[np.argmin(np.abs(f - 8.9e3))]
        assert result.psd[spur] == approx(true_psd(result)[spur], abs=3 * result.error[spur])


def test_decayed_points_do_not_enter_a_prediction(capsys):
    """The counts are those of white noise with T2 = 1 ms."""
    run = imported(INPUTS / "decay.toml", INPUTS / "decay.csv")
    with pytest.raises(SystemExit):
        main(["predict", str(run.path), "--cpmg", "4", "--json"])
    times = [row for row in json.loads(capsys.readouterr().out) if row["unit"] == "s"]
    assert len(times) == 3
    for row in times:
        assert row["value"] == approx(1e-3, abs=2 * row["error"])
        assert row["error"] < 0.2e-3 and row["flagged"] > 0


def test_a_run_whose_points_are_all_flagged_predicts_nothing():
    plan = plan_of(realizations=4, shots=500)
    result = spectra(measured(plan, {"base": "sim", "simulation": {"leakage_q": 0.01}}))
    with pytest.raises(rigctl.InputError, match="every point of this run is flagged"):
        list(predictions(result, [0, 1, 8], [], {}))


@pytest.mark.slow
def test_a_fit_takes_no_harmonic_of_cpmg_for_a_line():
    model = fit_power_law(spectra(measured(INPUTS / "harmonic.toml")), "dephasing")
    (line,) = model.lines
    assert line.centre_hz.value == approx(6e3, abs=SIGMAS * line.centre_hz.error)
    assert line.centre_hz.error < 50
    assert model.height.value == approx(T2_PSD, abs=SIGMAS * model.height.error)


def test_upper_limits_alone_are_not_fitted():
    result = spectra(measured(plan_of(fd_stage([3e3, 5e3, 8e3]))))
    with pytest.raises(rigctl.InputError, match="there is nothing to fit"):
        fit_power_law(result, "dephasing")

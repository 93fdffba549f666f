"""The Ramsey series, against noise whose spectrum is known in closed form."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import rigctl
from rigctl.analysis.counts import multitaper
from rigctl.analysis.counts.ramsey_series import phase_series
from rigctl.analysis.readings.series import longest_stretch_s, series_readings
from rigctl.model.kind import Options
from rigctl.model.survey import octaves
from tests.helpers import SIGMAS, agrees, continuum_of, drifting_ion, measured, tone


def series(rig, time="5 min", duration="5 ms", seed=1):
    rig = rig | {"source": {"clock": "200 kHz"}}
    run = measured({"series": {"duration": duration, "time": time}}, rig, seed)
    return run, run.kind.analyse(run, Options())


def is_right(run, result):
    bands_hz = np.array([point.band_hz for point in result.points])
    sound = [i for i, flags in enumerate(result.flags) if not flags]
    return agrees(result, continuum_of(run.experiment.rig.simulation, bands_hz), sound)


@pytest.fixture(scope="module")
def drifting():
    return series(drifting_ion(1, tone(50, "8 Hz"), tone(131, "15 Hz")))


def test_multitapers_give_white_noise_its_level_and_its_stated_scatter():
    values = np.random.default_rng(1).normal(0, 2, (400, 512))
    psd = np.array([multitaper.periodogram(row, 0.01) for row in values])
    means = psd[:, 50:60].mean(axis=1) / (2 * 2**2 * 0.01)
    error = multitaper.independent_values(10) ** -0.5
    assert means.mean() == approx(1, abs=SIGMAS * error / np.sqrt(400))
    assert means.std() == approx(error, rel=SIGMAS / np.sqrt(800))


def test_slow_noise_comes_out_from_under_the_projection_noise(drifting):
    run, result = drifting
    assert is_right(run, result) and not any(result.flags)
    assert result.points[0].band_hz[0] < 0.02 and result.points[-1].band_hz[1] > 30
    assert not is_right(run, replace(result, psd=result.psd * 2))
    assert run.rig_time_s == approx(300, rel=0.1)


def test_a_line_above_the_rate_of_shots_is_found_and_none_of_its_aliases(drifting):
    lines = drifting[1].lines
    assert [line.frequency_hz for line in lines] == approx([50, 131], abs=0.1)
    assert [line.name for line in lines] == ["50 Hz mains", ""]
    for line, rms_hz in zip(lines, (8, 15), strict=True):
        assert line.rms_hz == approx(rms_hz, abs=SIGMAS * line.rms_error_hz)
        assert line.rms_error_hz < 0.1 * rms_hz


@pytest.mark.parametrize("seed", range(3))
def test_a_line_that_is_most_of_the_noise_leaves_no_false_ones(seed):
    _, result = series(drifting_ion(1, tone(230, "100 Hz")), "3 min", "1.1 ms", seed)
    assert [line.frequency_hz for line in result.lines] == approx([230], abs=0.1)


def test_a_quiet_ion_gives_limits_and_no_line():
    _, result = series({"base": "sim", "simulation": {"t2": "1000 s"}}, "2 min", "1 ms")
    assert not result.lines and agrees(result, np.zeros(len(result.points)))


def test_a_jumping_frequency_gives_its_lorentzian():
    jumps = {"telegraph": {"size": "10 Hz", "rate": "3 /s"}}
    run, result = series({"base": "sim", "simulation": jumps})
    assert is_right(run, result) and not agrees(result, 0 * result.psd)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_frequency_is_followed_through_whole_fringes(sign):
    ion = {"frequency": f"{12_642_812_118 + sign * 20} Hz", "drift": f"{sign * 2} Hz/s"}
    run, result = series({"base": "sim", "simulation": ion}, "3 min")
    trace = run.kind.document(result)["frequency"]
    slope, start = np.polyfit(trace["time_s"], trace["detuning_hz"], 1)
    assert slope == approx(sign * 2, rel=0.01) and start == approx(sign * 20, abs=3)
    assert np.ptp(trace["detuning_hz"]) > 1 / 5e-3


def test_a_long_gap_ends_a_stretch_and_adds_no_noise(drifting):
    whole = phase_series(drifting[0], 1)
    half = len(whole.blocks) // 2
    later = [
        replace(b, start_s=b.start_s + 500, phase_rad=b.phase_rad + 1.5)
        for b in whole.blocks[half:]
    ]
    gapped, edges_hz = replace(whole, blocks=whole.blocks[:half] + later), octaves(0.04, 1)
    assert longest_stretch_s(gapped) == approx(longest_stretch_s(whole) / 2, rel=0.05)
    before, after = (series_readings(series, edges_hz)[0] for series in (whole, gapped))
    assert np.all(np.abs(after.values - before.values) < SIGMAS * after.errors)


def test_shots_that_outlast_the_coherence_are_flagged():
    _, result = series(drifting_ion(30), "1 min", "12 ms")
    assert all("saturated" in flags for flags in result.flags) and not result.lines


def test_a_labs_own_sequencer_gives_no_times():
    with pytest.raises(rigctl.InputError, match="needs the times of its shots"):
        measured(rigctl.example("drift"), {"base": "sim", "source": {"trigger": "external"}})

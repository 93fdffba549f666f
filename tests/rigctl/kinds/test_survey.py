"""The survey. Its figures for a whole hour are in `tests.benchmarks.survey`."""

import csv

import numpy as np
import pytest
import xarray as xr
from pytest import approx

import rigctl
from rigctl.cli import main
from rigctl.kinds import read_run
from rigctl.model.kind import Options
from rigctl.model.measurements import controls_in
from rigctl.model.survey import LOCKS
from sequences.filters import lock_signal_density, signal_density
from tests.helpers import (
    SIGMAS,
    agrees,
    continuum_of,
    drifting_ion,
    measured,
    new_path,
    outputs_are_off,
    tone,
    white,
    white_ion,
    wired,
)

ION = drifting_ion(3, tone(60, "12 Hz"), tone(2600, "90 Hz")) | {"source": {"clock": "200 kHz"}}


def plan(time, *band, **keys):
    return {"survey": {"time": time, **({"band": list(band)} if band else {}), **keys}}


def result_of(run):
    return run.kind.analyse(run, Options())


@pytest.fixture(scope="module")
def surveyed():
    """It is stopped twice on the way, and resumed."""

    def stop_at(progress):
        def look(run):
            if run.progress > progress:
                raise rigctl.StopRun

        return look

    given = plan("10 min", "50 mHz", "8 kHz")
    path = rigctl.run(given, rig=ION, seed=1, out=new_path(), on_block=stop_at(0.2)).path
    assert rigctl.resume(path, on_block=stop_at(0.7)).state == "stopped"
    assert rigctl.resume(path).state == "finished"
    return (run := read_run(path)), result_of(run)


def test_it_covers_the_band_in_octaves_within_its_time(surveyed):
    run, result = surveyed
    bands_hz = np.array([point.band_hz for point in result.points])
    assert (bands_hz[0, 0], bands_hz[-1, 1]) == approx((0.05, 8e3))
    assert bands_hz[1:, 0] == approx(bands_hz[:-1, 1]) and max(bands_hz[:, 1] / bands_hz[:, 0]) <= 2
    assert not any(result.flags) and np.median(result.error / result.psd) < 0.3
    assert agrees(result, continuum_of(run.experiment.rig.simulation, bands_hz))
    assert run.ion_time_s == approx(600, rel=0.1)


def test_each_decision_is_made_once_and_says_why(surveyed):
    run, _ = surveyed
    assert len({block.number for block in run.blocks.values()}) == len(run.blocks)
    for name, made in run.decisions.items():
        assert [entry.message for entry in run.log if entry.kind == name] == [made["reason"]]
    assert "T2* is about" in run.decisions["scout"]["reason"]


def test_lines_are_listed_apart_and_the_mains_is_named(surveyed):
    mains, spur = surveyed[1].lines
    assert (mains.name, spur.name) == ("60 Hz mains", "")
    for line, f_hz, rms_hz in ((mains, 60, 12), (spur, 2600, 90)):
        assert line.frequency_hz == approx(f_hz, abs=SIGMAS * line.frequency_error_hz)
        assert line.rms_hz == approx(rms_hz, abs=SIGMAS * line.rms_error_hz)
        assert line.frequency_error_hz < 0.02 * f_hz and line.rms_error_hz < 0.2 * rms_hz


def test_a_spur_beside_a_harmonic_of_the_mains_keeps_its_own_frequency():
    ion = ION | drifting_ion(3, tone(60, "12 Hz"), tone(700, "60 Hz"))
    _, spur = result_of(measured(plan("6 min", "10 Hz", "2 kHz"), ion, 1)).lines
    assert spur.frequency_hz == approx(700, abs=SIGMAS * spur.frequency_error_hz) and not spur.name


def test_mains_on_an_otherwise_quiet_ion_is_not_lost_between_long_shots():
    ion = {"continuous": True, "dephasing": [tone(50, "20 Hz"), tone(150, "10 Hz")]}
    lines = result_of(measured(plan("5 min", "1 Hz", "500 Hz"), ION | {"simulation": ion}, 1)).lines
    assert [line.frequency_hz for line in lines] == approx([50, 150], abs=1)
    for line, rms_hz in zip(lines, (20, 10), strict=True):
        assert line.rms_hz == approx(rms_hz, abs=SIGMAS * line.rms_error_hz)


def test_a_spur_that_is_far_beyond_first_order_is_sized_and_has_no_phantom():
    ion = ION | {"simulation": {"dephasing": [tone(5000, "1000 Hz")]}}
    (line,) = result_of(measured(plan("3 min", "1 kHz", "8 kHz"), ion, 1)).lines
    assert line.frequency_hz == approx(5000, abs=SIGMAS * line.frequency_error_hz)
    assert line.rms_hz == approx(1000, abs=SIGMAS * line.rms_error_hz)
    # A line that could not be sized has an error of half its rms or more.
    assert not line.flags and line.rms_error_hz < 250 and line.frequency_error_hz < 100


def test_the_spectrum_predicts_the_decays_that_were_measured(surveyed):
    result = surveyed[1]
    assert [time.name for time in result.times] == ["T2*", "T2"]
    for time in result.times:
        error_s = np.hypot(time.predicted_error_s, time.measured_error_s)
        assert time.predicted_s == approx(time.measured_s, abs=SIGMAS * error_s)
        assert error_s < 0.3 * time.measured_s
    assert all(sum(part.share for part in shares) == approx(1) for shares in result.shares.values())
    # A slow line of rms r gives a pi pulse of length t the error vector 2 r t, at first order.
    (spur,) = [part for part in result.shares["pi pulse"] if part.is_line and "kHz" in part.source]
    by_hand = 2 / 3 * (2 * result.lines[1].rms_hz * 35e-6) ** 2
    assert spur.share * result.pi_error.value == approx(by_hand, rel=0.03)


def test_it_is_analysed_and_exported_like_any_run(surveyed, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run, result = surveyed
    for line in (
        "analyse {} --csv s.csv --lines l.csv --plot s.png",
        "export {} --netcdf s.nc --counts c.csv",
        "predict {}",
    ):
        with pytest.raises(SystemExit) as ended:
            main(line.format(run.path).split())
        assert ended.value.code == 0
    assert "T2* is predicted as" in capsys.readouterr().out
    rows, lines = (
        list(csv.DictReader((tmp_path / name).read_text().splitlines()))
        for name in ("s.csv", "l.csv")
    )
    assert [float(row["psd"]) for row in rows] == approx(result.psd)
    assert np.all(np.diff([float(row["frequency_hz"]) for row in rows]) > 0)
    assert [float(row["rms"]) for row in lines] == approx([line.rms_hz for line in result.lines])
    with xr.open_dataset("s.nc") as data:
        assert data.dephasing_psd.values == approx(result.psd)


def test_the_quick_filter_of_a_lock_is_the_exact_one(surveyed):
    locks = [m for m in controls_in(surveyed[0].experiment.measurements) if m.control_name == LOCKS]
    for lock in (locks[0].control, locks[-1].control):
        step_hz, quick = lock_signal_density(lock.waveform, 2 * lock.band_hz[1])
        exact = signal_density(lock.waveform, "dephasing", [0, 1], step_hz * np.arange(len(quick)))
        assert quick == approx(exact, abs=0.02 * exact.max())


def test_amplitude_noise_is_told_from_dephasing_over_the_wire():
    rig = white_ion(5, "200 kHz", amplitude=[white(1e-6, 1e3, 9e3, "/Hz")])
    with wired(rig) as (wire, bench):
        result = result_of(
            run := measured(plan("3 min", "3 kHz", "6 kHz", amplitude=True), wire, 1)
        )
        assert outputs_are_off(bench)
    assert len(rigctl.open_run(run.path).plot().axes) == 2
    assert [point.quantity for point in result.points].count("amplitude") == 1
    true = np.array([5 if point.quantity == "dephasing" else 1e-6 for point in result.points])
    assert agrees(result, true) and np.all(result.error < 0.3 * true) and not result.lines


def test_too_short_a_time_is_refused_with_one_that_would_do():
    with pytest.raises(rigctl.InputError, match="takes at least 10 min"):
        measured(plan("2 min"))
    with pytest.raises(rigctl.InputError, match="reaches no noise above"):
        measured(plan("1 h", "1 kHz", "10 MHz"))


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"pi_time": "42 us"}, "the drive is .*% off"),
        ({"frequency": "12.642813118 GHz"}, "the qubit is 1 kHz off"),
        ({"leakage_i": 0.02}, "carrier leakage flips"),
    ],
)
def test_a_rig_far_out_of_calibration_stops_it_in_its_first_minutes(fault, message):
    with pytest.raises(rigctl.RigError, match=message):
        rigctl.run(plan("1 h"), rig=white_ion(0.5, "400 kHz", **fault), out=(path := new_path()))
    assert read_run(path).ion_time_s < 180

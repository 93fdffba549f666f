"""Decay curves, measured and imported, against closed forms and a direct integral."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx
from scipy.special import j0

import rigctl
from rigctl.analysis.meaning.predictions import cpmg_coherence
from rigctl.kinds import import_curves, read_run
from rigctl.model.kind import Options
from rigctl.model.rig import load_rig
from rigctl.report.decays import curves_chart, write_curves
from rigctl.report.tables import write_counts
from rigctl.tables.decay_curves import read_curves
from tests.helpers import (
    SIGMAS,
    agrees,
    imported,
    lock_stage,
    measured,
    new_path,
    plan_of,
    saved,
    spectra,
    white,
    white_ion,
)

TIMES = {"start": "1 ms", "stop": "20 ms", "count": 7, "spacing": "log"}
STAGES = [
    {"control": "ramsey", "duration": TIMES},
    {"control": "hahn-echo", "duration": TIMES},
    {"control": "cpmg", "pulses": [2, 5], "duration": TIMES},
    {"control": "xy8", "pulses": 16, "duration": TIMES},
    {"control": "spin-lock", "centres": "3 kHz", "duration": TIMES},
]


def result_of(run):
    return run.kind.analyse(run, Options())


def is_white(result, level):
    sound = [i for i, flags in enumerate(result.flags) if not flags]
    return len(sound) > 3 and agrees(result, np.full(len(result.psd), level), sound)


@pytest.fixture(scope="module")
def decays():
    rig = white_ion(10, "400 kHz", frequency="12.642812148 GHz")
    return measured(plan_of(*STAGES, shots=100), rig)


def test_white_noise_gives_every_sequence_the_same_exponential(decays):
    result = result_of(decays)
    names = ["Ramsey", "Hahn echo", "CPMG-2", "CPMG-5", "XY8, 16 pulses", "Spin lock at 3 kHz"]
    assert [curve.name for curve in result.curves] == names
    for decay in (curve.decay for curve in result.curves):
        assert decay.time_s == approx(1 / (10 * np.pi**2), abs=SIGMAS * decay.time_error_s)
        assert decay.stretch == approx(1, abs=SIGMAS * decay.stretch_error)
        assert decay.time_error_s < 0.12 * decay.time_s and decay.stretch_error < 0.2
    assert is_white(result, 10) and not is_white(result, 7) and not result.lines
    assert float(result.notes[0].split()[-2]) == approx(30, abs=3)  # the detuning


def test_its_counts_and_its_curves_import_again(decays, command):
    write_counts(decays, counts := new_path().with_suffix(".csv"))
    assert np.array_equal(
        imported(decays.plan, counts, decays.experiment.rig).tally.flips, decays.tally.flips
    )
    run = measured(plan_of(*STAGES[1:3], shots=100), white_ion(10, "400 kHz"))
    printed = command(f"analyse {run.path} --curves c.csv --csv s.csv --plot c.png")
    assert "Hahn echo: T2 = " in printed
    command("import c.csv --out again.sqlite")
    first, again = (json.loads(command(f"analyse {p} --json")) for p in (run.path, "again.sqlite"))
    assert [c["t2_s"] for c in again["curves"]] == approx([c["t2_s"] for c in first["curves"]])
    command("export again.sqlite --netcdf again.nc")
    assert "imported" in command("resume again.sqlite", 2)


def test_the_errors_hold_what_injected_noise_gives_all_points_alike():
    slow = white(200, 0, 25)  # as good as static: 71 Hz rms
    stage = {"control": "ramsey", "duration": {"start": "0.5 ms", "stop": "5 ms", "count": 10}}
    plan = plan_of(stage, realizations=60, shots=30, dephasing=[slow])
    rig = {"base": "ideal", "source": {"clock": "100 kHz"}}
    (curve,) = result_of(measured(plan, rig)).curves
    t2_s = 1 / (np.pi * np.sqrt(2 * 200 * 25))
    assert curve.decay.time_s == approx(t2_s, abs=SIGMAS * curve.decay.time_error_s)
    # The rms of 60 Gaussian draws is known to 1 / sqrt(120).
    assert curve.decay.time_error_s > 0.6 * t2_s / np.sqrt(120)


def test_xy8_measures_a_spectrum_at_one_duration_too():
    stage = {"control": "xy8", "pulses": [8, 16], "duration": "3 ms"}
    result = spectra(measured(plan_of(stage, axes="x", shots=3000), white_ion(10, "400 kHz")))
    assert agrees(result, np.full(2, 10)) and not agrees(result, np.full(2, 8))


@pytest.mark.parametrize(
    ("stages", "message"),
    [
        ([STAGES[3] | {"pulses": 12}], "multiples of 8"),
        ([STAGES[3] | {"pulses": 64}], "at a duration of .*64 pulses do not fit"),
        ([STAGES[0], lock_stage()], r"stage\[2\].control.*takes only ramsey"),
        ([lock_stage(duration=["1 ms", "2 ms"])], "must be one value here"),
    ],
)
def test_what_cannot_be_swept_is_refused(stages, message):
    with pytest.raises(rigctl.InputError, match=message):
        measured(plan_of(*stages))


def exponent(pulses, duration_s, f_hz, variances, pi_time_s=0.0):
    """-ln(coherence), by summing the sign of the coupling over the free stretches."""
    middles = (np.arange(pulses) + 0.5) * duration_s / max(pulses, 1)
    starts = np.append(0, middles + pi_time_s / 2)
    stops = np.append(middles - pi_time_s / 2, duration_s)
    omega = 2j * np.pi * f_hz[:, None]
    sums = (
        (np.exp(omega * stops) - np.exp(omega * starts)) / omega @ (-1.0) ** np.arange(pulses + 1)
    )
    return 2 * np.pi**2 * np.abs(sums) ** 2 @ variances


F_HZ = np.concatenate([np.geomspace(10, 2e4, 150)[:-1], np.arange(2e4, 2e7, 2500.0)])


def background(f_hz):
    return 800 + 2e4 / (1 + (f_hz / 5e4) ** 2)


def nv_table(line=None, is_tone=False, seed=1):
    """Many of its points have decayed, and a strong line makes dips on three harmonics."""
    rng, rows = np.random.default_rng(seed), ["spacing (ns),pulses,probability,error"]
    variances = background(F_HZ) * np.gradient(F_HZ)
    offsets = np.linspace(-4, 4, 33)
    for pulses in (1, 8, 32):
        for spacing_s in np.linspace(0.3e-6, 6e-6 if pulses > 1 else 60e-6, 90):
            coherence = np.exp(-exponent(pulses, pulses * spacing_s, F_HZ, variances))
            if line:
                weights = line[1] ** 2 * np.exp(-(offsets**2) / 2) / np.exp(-(offsets**2) / 2).sum()
                f_hz = line[0] * (1 + 0.01 * offsets * (not is_tone))
                decay = exponent(pulses, pulses * spacing_s, f_hz, weights)
                coherence *= j0(2 * np.sqrt(decay)) if is_tone else np.exp(-decay)
            rows.append(
                f"{1e9 * spacing_s},{pulses},{(1 - coherence) / 2 + rng.normal(0, 0.015)},0.015"
            )
    return saved("\n".join(rows))


def from_table(table):
    import_curves(table, load_rig("sim"), path := new_path())
    return result_of(read_run(path))


@pytest.mark.parametrize(
    ("line", "is_tone"), [(None, False), ((560e3, 6e4), False), ((430e3, 4e4), True)]
)
@pytest.mark.slow
def test_imported_curves_give_their_spectrum_and_come_back(line, is_tone):
    result = from_table(nv_table(line, is_tone))
    assert len(result.lines) == bool(line)
    for found in result.lines:
        assert found.frequency_hz == approx(line[0], abs=SIGMAS * found.frequency_error_hz)
        assert found.rms_hz == approx(line[1], abs=SIGMAS * found.rms_error_hz)
        assert found.frequency_error_hz < 0.005 * line[0] and found.is_tone == is_tone
    true = np.array([background(np.linspace(*p.band_hz)).mean() for p in result.points])
    sound = np.array([not flags for flags in result.flags])
    assert np.all(np.abs(result.psd - true)[sound] < SIGMAS * result.error[sound])
    # The echo alone cannot resolve half octaves, nor can any curve near the top.
    resolved = [65e3 < point.frequency_hz < 1e6 for point in result.points]
    assert np.median((result.error / true)[resolved]) < 0.1

    data, drive = result.data, result.experiment.drives[0]
    sampled = np.arange(0, len(data.errors), 7)
    predicted = [
        cpmg_coherence(result, int(data.pulses[i]), data.durations_s[i], drive).value
        for i in sampled
    ]
    pulls = (predicted - data.coherence[sampled]) / data.errors[sampled]
    assert np.mean(pulls**2) < 1 + SIGMAS * np.sqrt(2 / len(sampled))


def test_a_point_that_has_decayed_is_a_bound():
    rng, rows = np.random.default_rng(1), ["duration_us,pulses,coherence,error"]
    for time_us in np.geomspace(0.3, 300, 60):
        rows.append(f"{time_us},4,{np.exp(-time_us / 3) + rng.normal(0, 0.03)},0.03")
    result = from_table(saved("\n".join(rows)))
    assert result.flags[0] == ("saturated",) and np.isnan(result.upper_limit[0])
    assert is_white(result, 1 / (np.pi**2 * 3e-6))


def test_long_pulses_change_the_filter():
    """With no gap between them, CPMG is a spin lock, which has no third harmonic."""
    rows = [f"{t},16,{np.exp(-t / 30):.4f},0.01,{t / 16}" for t in np.linspace(4, 40, 20)]
    result = from_table(saved("\n".join(["duration_us,pulses,coherence,error,pi_time_us", *rows])))
    third = result.data.filters.of_line(3 * result.data.peaks_hz[0])[0, 0]
    assert third < 1e-3 * result.data.filters.of_line(result.data.peaks_hz[0])[0, 0]
    assert is_white(result, 1 / (np.pi**2 * 30e-6))


def test_its_own_curves_import_without_their_spin_locks_and_look_distinct(decays):
    write_curves(result := result_of(decays), table := new_path().with_suffix(".csv"))
    rows, account = read_curves(table)
    assert len(rows) == 35 and "7 points of spin locks are left out" in account[0]
    twice = SimpleNamespace(data=result.data, curves=2 * result.curves)
    assert (
        len({(mark.colour % 6, mark.shown_symbol) for mark in curves_chart(twice).marks[::2]}) == 12
    )

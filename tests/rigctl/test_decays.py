"""Decay curves, measured and imported, against closed forms and a direct integral."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.special import j0

import rigctl
from rigctl.analysis.meaning.predictions import cpmg_coherence
from rigctl.kinds import import_curves, read_run
from rigctl.model.calibrations import calibrated
from rigctl.model.kind import Options
from rigctl.model.rig import load_rig
from rigctl.report.decays import curves_chart, write_curves
from rigctl.report.tables import write_counts
from rigctl.tables.decay_curves import read_curves
from rigctl.tables.photon_counts import read_histograms
from tests.helpers import (
    INPUTS,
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
    """Many of its points have decayed, and a strong line dents the curves on three harmonics."""
    rng, rows = np.random.default_rng(seed), ["spacing (ns),pulses,probability,error"]
    variances = background(F_HZ) * np.gradient(F_HZ)
    offsets = np.linspace(-4, 4, 33)
    for pulses in (1, 8, 32):
        for spacing_s in np.linspace(0.3e-6, 6e-6 if pulses > 1 else 60e-6, 90):
            coherence = np.exp(-exponent(pulses, pulses * spacing_s, F_HZ, variances))
            if line:
                weights = line[1] ** 2 * np.exp(-(offsets**2) / 2) / np.exp(-(offsets**2) / 2).sum()
                f_hz = line[0] * (1 + 0.01 * offsets * (not is_tone))
                own = exponent(pulses, pulses * spacing_s, f_hz, weights)
                coherence *= j0(2 * np.sqrt(own)) if is_tone else np.exp(-own)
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
    assert np.median(result.error / true) < 0.25

    data, drive = result.data, result.experiment.drives[0]
    own = np.arange(0, len(data.errors), 7)
    predicted = [
        cpmg_coherence(result, int(data.pulses[i]), data.durations_s[i], drive).value for i in own
    ]
    pulls = (predicted - data.coherence[own]) / data.errors[own]
    assert np.mean(pulls**2) < 1 + SIGMAS * np.sqrt(2 / len(own))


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
    third = result.data.filters.of_line(3 * result.data.peaks_hz[0], 0)[0]
    assert third < 1e-3 * result.data.filters.of_line(result.data.peaks_hz[0], 0)[0]
    assert is_white(result, 1 / (np.pi**2 * 30e-6))


def test_tau_is_asked_about(command):
    table = INPUTS / "coherences.csv"
    assert "--tau spacing" in command(f"import {table} --out a.sqlite", 2)
    for tau, pulses in (("duration", 1), ("spacing", 8), ("half-spacing", 16)):
        command(f"import {table} --tau {tau} --out {tau}.sqlite")
        (curve,) = json.loads(command(f"analyse {tau}.sqlite --json"))["curves"]
        assert curve["duration_s"] == approx(pulses * np.array([0.5e-6, 1e-6, 2e-6, 4e-6]))
        assert 1.2e-6 < curve["t2_s"] / pulses < 2e-6
    assert "CPMG-8" in command("predict duration.sqlite --time 1us")


HEAD = "duration_us,pulses,coherence,error\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("duration,pulses,coherence,error\n1,1,1,1", "needs a unit"),
        (HEAD + "1,1,95,2\n2,1,70,2\n3,1,40,2".replace(",2\n", ",1\n"), r"line 2.*coherence \(%\)"),
        (HEAD + "1,1.5,1,0.1", "line 2: pulses.*whole number"),
        (HEAD + "1,1,1,-0.1", "line 2: error"),
        ("# pi time: 200 ns\n" + HEAD + "1,8,1,0.1", "line 3.*too short for its pulses"),
        (
            HEAD.replace("coherence", "probability") + "1,1,1,.01\n2,1,.5,.01\n9,1,0,.01",
            "stops at 1/2",
        ),
    ],
)
def test_bad_curves_name_the_line_and_the_way_out(text, message):
    with pytest.raises(rigctl.InputError, match=message):
        read_curves(saved(text))


def test_curves_may_follow_each_other_under_comments():
    parts = (f"# N = {n}\n1 90 2\n2 50 2\n" for n in (2, 4))
    rows, _ = read_curves(saved("# times in us\nspacing coherence(%) error\n" + "".join(parts)))
    assert np.array(rows)[:, :4] == approx(
        np.array(
            [[2e-6, 2, 0.9, 0.02], [4e-6, 2, 0.5, 0.02], [4e-6, 4, 0.9, 0.02], [8e-6, 4, 0.5, 0.02]]
        )
    )


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 94), st.integers(0, 5), st.text("019.,\n-e#", max_size=4))
def test_damaged_curves_never_give_a_traceback(place, cut, inserted):
    text = (INPUTS / "coherences.csv").read_text().replace("tau", "duration")
    table = saved(text[:place] + inserted + text[place + cut :])
    try:
        assert np.isfinite(from_table(table).psd).all()
    except rigctl.InputError as error:
        assert table.name in str(error)


@pytest.mark.parametrize("layout", ["columns", "states", "histogram", "unlabelled", "run"])
def test_the_threshold_comes_from_recorded_counts(command, layout):
    """Poisson distributions of 1 and 12 cross at 11 / ln(12) = 4.4 photons."""
    dark, bright = np.random.default_rng(1).poisson([[1], [12]], (2, 20_000))
    if layout == "run":
        keys = {"dark_counts": 1, "bright_counts": 11, "bright_to_dark": 0, "dark_to_bright": 0}
        rig = {"base": "sim", "simulation": keys, "readout": {"threshold": 4}}
        file = measured(plan_of(STAGES[1], shots=3000), rig).path
    else:
        both = [np.bincount(own, minlength=40) for own in (dark, bright)]
        lines = {
            "columns": ["dark,bright", *map("{},{}".format, dark, [*bright[:-5], *[""] * 5])],
            "states": [
                "state,photons",
                *map("dark,{}".format, dark),
                *map("bright,{}".format, bright),
            ],
            "histogram": ["photons dark bright", *map("{} {} {}".format, range(40), *both)],
            "unlabelled": [*map(str, [*dark, *bright])],
        }
        file = saved("\n".join(lines[layout]))
    Path("rig.toml").write_text('base = "sim"')
    command(f"calibrate threshold --counts {file} --rig rig.toml")
    assert calibrated(load_rig("rig.toml"))[0].readout.threshold == 5


def test_counts_of_one_state_set_no_threshold(command):
    file = saved("\n".join(map(str, np.random.default_rng(1).poisson(12, 1000))))
    assert "one peak" in command(f"calibrate threshold --counts {file}", 2)


def curve_of(comment, time="duration (us)", value="coherence"):
    rows = "".join(f"{t},{1 - t / 10},0.01\n" for t in (1, 2, 3))
    return read_curves(saved(f"{comment}\n{time},{value},error\n{rows}"))


@pytest.mark.parametrize(
    ("comment", "time", "pulses", "duration_us"),
    [
        ("# Hahn echo, N = 1000 shots per point", "duration (us)", 1, 1),
        ("# CPMG-8\n# averages: N = 50", "duration (us)", 8, 1),
        ("# XY8-N, N = 4 repetitions (32 pulses)", "duration (us)", 32, 1),
        ("# Ramsey", "time (us)", 0, 1),
        ("Number of pulses,8", "time (us)", 8, 1),
        ("# N = 8 pulses, 200 shots", "total evolution time (us)", 8, 1),
        ("# N = 8\n# time is the spacing between pulses", "time (us)", 8, 8),
        ("# N = 8\n# tau: half the pulse spacing", "tau (us)", 8, 16),
        ("# N = 8\n# t = inter-pulse delay in us", "t", 8, 8),
        ("# N = 8", "time between pulses (us)", 8, 8),
        ("# spin echo", "2tau (us)", 1, 1),
        ("# spin echo", "2*τ (us)", 1, 1),
    ],
)
def test_the_comments_of_a_curve_are_understood(comment, time, pulses, duration_us):
    rows, account = curve_of(comment, time)
    assert rows[0][:2] == approx((1e-6 * duration_us, pulses))
    assert f"pi pulses is {pulses}, from line 1" in account[0]


@pytest.mark.parametrize(
    ("comment", "time", "message"),
    [
        ("# Ramsey, 2 pulses", "duration (us)", "gives 2 pulses, and line 1 gives 0"),
        ("# XY8-4", "duration (us)", "line 1.*pulses or its blocks"),
        ("# XY8, N = 4", "duration (us)", "line 1.*pulses or its blocks"),
        ("# Hahn echo, N = 1000", "duration (us)", "gives 1000 pulses, and line 1 gives 1"),
        ("# N = 1000 shots", "duration (us)", "needs a column named pulses"),
        ("# N = 8\n# duration is the pulse spacing", "duration (us)", "line 2 says spacing"),
        ("# N = 8\n# we swept the pulse spacing", "time (us)", "line 2.*--tau spacing"),
        ("# N = 8\n# total time = 2 N tau", "tau (us)", "--tau spacing"),
        ("# N = 8", "2tau (us)", "--tau spacing"),
        ("# Hahn echo", "time between pulses (us)", "--tau spacing"),
    ],
)
def test_comments_that_leave_a_curve_open_are_refused(comment, time, message):
    with pytest.raises(rigctl.InputError, match=message):
        curve_of(comment, time)


@pytest.mark.parametrize("name", ["P1", "p_up", "P(0)", "excited state population"])
def test_a_probability_goes_by_many_names(name):
    assert curve_of("# N = 2", value=name)[0][0][2] == approx(0.8)


def test_its_own_curves_import_without_their_spin_locks_and_look_distinct(decays):
    write_curves(result := result_of(decays), table := new_path().with_suffix(".csv"))
    rows, account = read_curves(table)
    assert len(rows) == 35 and "7 points of spin locks are left out" in account[0]
    twice = SimpleNamespace(data=result.data, curves=2 * result.curves)
    assert len({(own.colour % 6, own.shown_symbol) for own in curves_chart(twice).marks[::2]}) == 12


SHOTS = np.random.default_rng(1).poisson([[1], [12]], (2, 200))


@pytest.mark.parametrize(
    ("comment", "message"),
    [
        ("# counts per second", "rates"),
        ("# counts/s, 200 shots", "rates"),
        ("# dark count rate: 300", None),
        ("# units: kcps", "rates"),
        ("# sum of 10 shots", "sums"),
        ("# gate time: 200 us", "200 us, and the rig counts for 1 ms"),
        ("Exposure (ms),0.2", "200 us"),
        ("# 200 µs detection window", "200 us"),
        ("# photons per 200 us", "200 us"),
        ("# gate time: 1000 us", None),
        ("# dark rate: 300 counts per second", None),
    ],
)
def test_counts_must_be_those_of_the_rigs_gate(comment, message):
    file = saved("\n".join([comment, "dark,bright", *map("{},{}".format, *SHOTS)]))
    if message is None:
        assert read_histograms(file, 1e-3)[0].sum() == 200
    else:
        with pytest.raises(rigctl.InputError, match=f"line 1.*{message}"):
            read_histograms(file, 1e-3)


@pytest.mark.parametrize("name", ["n", "bin"])
def test_a_histogram_is_told_from_numbered_shots(name):
    both = [np.bincount(own, minlength=30) for own in SHOTS]
    for columns in (SHOTS, both):
        rows = map("{},{},{}".format, range(200), *columns)
        dark, _ = read_histograms(saved("\n".join([f"{name},dark,bright", *rows])))
        assert list(dark[:4]) == list(both[0][:4])


def test_a_bad_first_shot_is_no_heading():
    with pytest.raises(rigctl.InputError, match="line 2: photons = 'n/a'"):
        read_histograms(saved("photons,state\nn/a,dark\n19,bright\n0,dark"))

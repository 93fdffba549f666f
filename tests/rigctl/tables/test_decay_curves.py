"""Decay curves as people save them: each is read right, or refused with the way out."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import rigctl
from rigctl.kinds import import_curves, read_run
from rigctl.model.kind import Options
from rigctl.model.rig import load_rig
from rigctl.tables.decay_curves import read_curves
from tests.helpers import (
    INPUTS,
    new_path,
    saved,
)


def result_of(run):
    return run.kind.analyse(run, Options())


def from_table(table):
    import_curves(table, load_rig("sim"), path := new_path())
    return result_of(read_run(path))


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

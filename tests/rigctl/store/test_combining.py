"""Runs are combined only if they are alike, have ended, and share no luck."""

from dataclasses import replace

import pytest

import rigctl
from rigctl.kinds import read_run
from rigctl.locks import run_lock
from rigctl.store.combining import combine
from rigctl.store.reader import LogEntry
from sequences.waveform import Waveform
from tests.helpers import new_path, white
from tests.rigctl.store.handmade import (
    PLAN,
    REAL_RIG,
    designed,
    run_file,
    small_experiment,
    stored_block,
)


def run(seed, realizations=(0,), **keys):
    blocks = [stored_block(n, r, photons=(seed, 0, 0)) for n, r in enumerate(realizations)]
    return read_run(run_file(blocks, seed=seed, **keys))


def combined(*runs):
    combine(runs, path := new_path())
    return read_run(path)


def with_control(**changes):
    first, *others = (experiment := small_experiment()).measurements
    changed = replace(first, control=replace(first.control, **changes))
    return replace(experiment, measurements=(changed, *others))


def stretched(factor):
    waveform = small_experiment().measurements[0].control.waveform
    return with_control(waveform=Waveform(factor * waveform.durations_s, waveform.rabi_rad_s))


def test_blocks_follow_in_the_order_of_their_runs_as_further_realizations():
    entry = LogEntry(1.0, "fault", "a hiccup", {"try": 1})
    early = run(1, (0, 0, 2), created="2020-01-01T00:00:00+00:00", log=[entry], passes=3)
    late = run(2, (0, 1), state="stopped")
    both = combined(late, early)
    blocks = [(block.number, block.realization, block.photons[0]) for block in both.shots()]
    assert blocks == [(0, 0, 1), (1, 0, 1), (2, 2, 1), (3, 3, 2), (4, 4, 2)]
    assert (both.state, both.passes, both.log[0]) == ("finished", 1, entry)
    assert both.log[-1].message == f"combined from {early.path.name}, {late.path.name}"
    assert both.meta["note"] == f"Combined: #{early.meta['number']}, #{late.meta['number']}"


def test_one_run_is_not_combined():
    with pytest.raises(rigctl.InputError, match="two runs or more"):
        combined(run(1))


@pytest.mark.parametrize("state", ["running", "paused", "waiting"])
def test_a_live_run_is_refused_until_its_writer_has_gone(state):
    path = run(2, state=state).path
    with run_lock(path), pytest.raises(rigctl.InputError, match=f"is {state}, and holds no"):
        combined(run(1), read_run(path))
    assert len(combined(run(1), read_run(path)).blocks) == 2


def test_a_run_with_no_blocks_is_refused():
    with pytest.raises(rigctl.InputError, match="holds no finished set"):
        combined(run(1), run(2, realizations=()))


def test_other_pulses_are_refused_but_not_those_of_a_new_calibration():
    for experiment in (stretched(1.2), with_control(order=1), with_control(variant="sin")):
        with pytest.raises(rigctl.InputError, match="its pulses or references differ"):
            combined(run(1), run(2, experiment=experiment))
    assert len(combined(run(1), run(2, experiment=stretched(1.05))).blocks) == 2


def test_another_plan_is_refused_by_its_key_but_not_another_title():
    other = PLAN | {"stage": [PLAN["stage"][0] | {"nw": 3}]}
    with pytest.raises(rigctl.InputError, match=r"in stage\[1\]\.nw$"):
        combined(run(1), run(2, experiment=designed(other)))
    assert len(combined(run(1), run(2, experiment=designed(PLAN | {"title": "Again"}))).blocks) == 2


def test_another_rig_is_refused():
    with pytest.raises(rigctl.InputError, match="was measured on ideal"):
        combined(run(1), run(2, experiment=designed(rig="ideal")))


def test_the_same_shots_are_not_counted_twice():
    first = run(1)
    with pytest.raises(rigctl.InputError, match="holds the shots of"):
        combined(first, combined(run(2), first))


@pytest.mark.parametrize(
    ("rig", "inject"),
    [
        ("sim", {}),
        (REAL_RIG, {"dephasing": [white(1)]}),
        (REAL_RIG, {"amplitude": [white(1e-8, unit="/Hz")]}),
    ],
)
def test_one_seed_is_refused_where_it_makes_the_noise(rig, inject):
    experiment = designed(PLAN | {"inject": inject}, rig)
    with pytest.raises(rigctl.InputError, match="the same noise"):
        combined(run(1, experiment=experiment), run(1, experiment=experiment))


def test_one_seed_is_harmless_on_a_real_ion_with_nothing_injected():
    experiment = designed(rig=REAL_RIG)
    assert len(combined(run(1, experiment=experiment), run(1, experiment=experiment)).blocks) == 2


def test_a_plan_with_a_further_stage_is_refused():
    longer = designed(PLAN | {"stage": PLAN["stage"] * 2})
    with pytest.raises(rigctl.InputError, match=r"in stage\[2\]$"):
        combined(run(1), run(2, experiment=longer))


def test_a_series_in_time_is_not_combined():
    plan = rigctl.load_plan({"series": {"duration": "5 ms", "time": "20 s"}})
    series = replace(small_experiment(), plan=plan)
    with pytest.raises(rigctl.InputError, match="only runs of stages"):
        combined(run(1, experiment=series), run(2, experiment=series))

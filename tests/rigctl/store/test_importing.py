"""Counts from outside become a run."""

from contextlib import nullcontext

import numpy as np
import pytest

import rigctl
from rigctl.kinds import read_run
from rigctl.model.rig import load_rig
from rigctl.report.tables import write_counts
from rigctl.store.importing import import_counts
from tests.helpers import (
    fd_stage,
    measured,
    new_path,
    plan_of,
    saved,
    spectra,
    white,
)

COUNTS = "stage,centre_hz,order,axis,realization,shots,survived\n"


def imported(text, plan=None):
    path = new_path()
    warnings = import_counts(
        rigctl.load_plan(plan or plan_of(fd_stage([5e3]))), load_rig("sim"), saved(text), path
    )
    return read_run(path), warnings


def test_counts_from_a_spreadsheet():
    run, warnings = imported(
        "Tuesday\n;Survived;Shots;Axis;Order;Centre (kHz);Stage;Realization;Who\n"
        "0;190,0;200,0;X;0;5,0;1,0;0;a\n1;180;200;y;0;5;1;0;b\n\n2;170;200;z;0;5;1;0;c\n"
    )
    assert not warnings
    assert list(run.tally.flips[:3]) == [10, 20, 30]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,5000,0,x,0,200,201", "line 2: survived = '201': more than its 200 shots"),
        ("1,5000,0,x,0,200.5,1", "shots = '200.5': must be a whole number"),
        ("1,5000,0,x,0,-200,1", "whole number"),
        ("1,5,0,x,0,200,1", "centre_hz = '5': the plan has no such centre. It has 5 kHz"),
        ("2,5000,0,x,0,200,1", "no such stage. It has 1$"),
        ("1,5000,3,x,0,200,1", "no such order"),
        ("nan,5000,0,x,0,200,1", "must be a stage.s number"),
        ("dark-1,0,0,z,0,200,200", "holds no shots of the controls"),
        ("1,5000,0,w,0,200,1", "no such axis. It has x, y, z"),
        ("1,5000,0,x,0,200,1\n1,5000,0,x,0,200,2", "line 3.*line 2 has the same"),
    ],
)
def test_counts_that_do_not_fit_the_plan_are_refused(rows, message):
    with pytest.raises(rigctl.InputError, match=message):
        imported(COUNTS + rows)


def test_exported_counts_import_to_the_same_spectra():
    plan = plan_of(
        fd_stage(orders=[0, 1]), fd_stage([700], modulation="cos+sin"), dephasing=[white(50)]
    )
    run, table = measured(plan), new_path().with_suffix(".csv")
    write_counts(run, table)
    assert table.read_text().startswith(COUNTS.strip())
    again, warnings = imported(table.read_text(), plan)
    assert not warnings
    assert np.array_equal(spectra(again).psd, spectra(run).psd)


def test_rows_add_to_their_own_realization_and_setting():
    run, _ = imported(COUNTS + "1,5000,0,y,7,100,90\n1,5000,0,x,2,50,45\n1,5000,0,x,7,80,60")
    realizations, shots, flips = run.tally.by_realization([0, 1])
    assert realizations == [2, 7] and run.state == "imported"
    assert (shots.tolist(), flips.tolist()) == ([[50, 0], [80, 100]], [[5, 0], [20, 10]])


def test_a_rounded_centre_goes_to_the_nearest_control():
    plan = plan_of(fd_stage([5000, 5000.4, 8000]), axes="z")
    run, _ = imported(COUNTS + "1,5000.3,0,z,0,10,9\n1,7999.6,0,z,0,20,19", plan)
    shots = {
        s.measurement.control.centre_hz: n
        for s, n in zip(run.settings, run.tally.shots, strict=True)
        if n
    }
    assert shots == {5000.4: 10, 8000: 20}
    with pytest.raises(rigctl.InputError, match="no such centre"):
        imported(COUNTS + "1,8001,0,z,0,10,9", plan)


def test_what_is_missing_or_unknown_is_warned_of():
    _, warnings = imported(COUNTS + "1,5000,0,x,0,10,9\n1,5000,0,y,0,0,0\nmine-1,0,0,z,0,10,9")
    assert "lacks 2 of the plan's 3" in warnings[0] and warnings[1].startswith(
        "1 rows are references"
    )


@pytest.mark.parametrize(("survived", "warned"), [(4799, True), (4801, False)])
def test_survival_four_errors_below_a_half_is_warned_of(survived, warned):
    _, warnings = imported(COUNTS + f"1,5000,0,x,0,10000,{survived}")
    assert any("swapped" in warning for warning in warnings) == warned


@pytest.mark.parametrize(
    ("references", "refusal"),
    [
        ("dark-1,0,0,z,0,100,49", "49 of the 100 shots of its dark"),
        ("bright-1,0,0,z,0,100,51", "51 of the 100 shots of its bright"),
        ("bright-1,0,0,z,0,100,49", None),
        ("dark-1,0,0,z,0,100,51\nbright-1,0,0,z,0,100,99", None),  # a lost ion, and no swap
    ],
)
def test_references_tell_whether_dark_and_bright_are_swapped(references, refusal):
    with pytest.raises(rigctl.InputError, match=refusal) if refusal else nullcontext():
        run, _ = imported(COUNTS + "1,5000,0,x,0,10,9\n" + references)
        assert run.tally.shots.sum() > 100


def test_a_table_too_large_to_hold_is_refused(monkeypatch):
    monkeypatch.setattr("rigctl.store.importing._MOST_CELLS", 3)
    with pytest.raises(rigctl.InputError, match="times settings exceed"):
        imported(COUNTS + "1,5000,0,x,0,10,9")

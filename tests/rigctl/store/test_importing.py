"""Counts from outside become a run."""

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

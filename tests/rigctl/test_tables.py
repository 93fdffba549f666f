"""Tables as people save them."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rigctl
from rigctl.compile.stages import design_stages
from rigctl.kinds import read_run
from rigctl.model.measurements import controls_in
from rigctl.model.rig import load_rig
from rigctl.report.tables import write_counts
from rigctl.report.waveforms import write_waveforms
from rigctl.store.importing import import_counts
from rigctl.tables.columns import Choices
from rigctl.tables.open_controls import read_waveform
from rigctl.tables.spectra import read_table
from tests.helpers import (
    SIGMAS,
    T2_PSD,
    example,
    fd_stage,
    measured,
    new_path,
    plan_of,
    saved,
    spectra,
    white,
)

QUICK = settings(max_examples=150, derandomize=True, deadline=None, database=None)
ROWS = ((1063.5, 2.25), (20000.0, 0.5))
COUNTS = "stage,centre_hz,order,axis,realization,shots,survived\n"


def read_psd(path, unit):
    return read_table(path, Choices(quantity="amplitude" if unit == "1/Hz" else "dephasing")).rows()


@pytest.mark.parametrize(
    "text",
    [
        "1063.5,2.25\n20000,0.5",
        "frequency;psd\r\n1063,5;2,25\r\n20000;0,5\r\n",
        "sep=;\nFREQUENCY;PSD\n1.063,5;2,25\n20.000;0,5\n;\n",
        'f,psd\n"1,063.5",2.25\n"20,000",0.5\n',
        'f,psd\n"1063,5","2,25"\n20000,"0,5"\n',
        "Measured 3 May 2024, rig 2\n\n# by hand\nf (kHz)\tS (Hz²/Hz)\n1.0635\t2.25\n\n20\t0.5\n",
        "# freq_khz psd\n  1.0635   2.25\n  20       0.5\n",
        "Frequency [MHz]   PSD [kHz^2/Hz]\n1.0635e-3  2.25e-6\n0.02  5e-7",
        "1063,5 2,25\n20000 0,5",
        ",frequency_hz,psd\n0,1063.5,2.25\n1,20000.0,0.5",
        "psd,psd_error,note,Offset\n2.25,1,a,1063.5\n0.5,1,b,20000",
        "Frequency,Level\nkHz,Hz^2/Hz\n1.0635,2.25\n20,0.5",
        "[kHz] [Hz^2/Hz]\n1.0635 2.25\n20 0.5",
        "offset_hz,psd_hz2_per_hz\n1063.5,2.25\n20000,0.5",
        "a,b,\n1063.5,2.25,\n20000,0.5,\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_spectrum_reads_the_same_however_it_is_saved(text, encoding):
    assert np.array(read_psd(saved(text, encoding), "Hz^2/Hz")) == pytest.approx(np.array(ROWS))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("f,psd\n1,2\n3,nan", "line 3: psd = 'nan': must be a finite number"),
        ("f,psd\n1,2\n3,1e999", "line 3.*finite"),
        ("f,psd\n1,x\n3,4\n5,6", "line 2: psd = 'x'"),
        ("f,psd\n1,2\n3,-4", "line 3: psd = '-4': a PSD must be from 0"),
        ("f,psd\n1,2\n3,\n5,6", "line 3"),
        ("f\tpsd\n1,063\t2\n2,000\t3", "decimal or for thousands"),
        ("f;psd\n1,5;2.5\n2;3", "other decimal mark"),
        ("1063,5,2,25\n2000,1,0,5", "cannot tell which of its 4 columns"),
        ("f,psd\n1063,5,2,25\n2000,1,0,5", "semicolons"),
        ("f (mhz),psd\n1,2\n3,4", "milli or mega"),
        ("f,psd (dBc/Hz)\n1,2\n3,4", "at which carrier"),
        ("f,psd\nn/a,2\n3,4\n5,6", "line 2: f = 'n/a'"),
        ("f,psd\n#DIV/0!,2\n3,4\n5,6", "line 2: f = '#DIV/0!'"),
        ("f,psd_per_khz\n1,2\n3,4", "does not convert"),
        ("Частота,S\n1,2\n3,4".encode("cp1251"), "Save it as UTF-8"),
        ("nothing here", "no rows"),
        ("1," + "2" * 20_000, "longer than 10,000"),
        (b"PK\x03\x04\x14\0\0\0\x08\0!", "not a text file"),
    ],
    ids=range(18),
)
def test_an_ambiguous_or_broken_table_names_its_cause(text, message):
    with pytest.raises(rigctl.InputError, match=message):
        read_psd(saved(text), "Hz^2/Hz")


NUMBERS = st.floats(1e-9, 1e9).map(lambda value: float(f"{value:.7g}"))


@QUICK
@given(
    st.lists(st.tuples(NUMBERS, NUMBERS), min_size=2, max_size=6),
    st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
    st.sampled_from(["", "frequency{}psd\n", "A title\nFREQUENCY{}PSD\n\n"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_any_table_comes_back_as_written(rows, marks, header, newline):
    delimiter, decimal = marks
    lines = [delimiter.join(f"{value:.6e}".replace(".", decimal) for value in row) for row in rows]
    text = (header.format(delimiter) + "\n".join(lines)).replace("\n", newline)
    assert read_psd(saved(text), "1/Hz") == tuple(rows)


@QUICK
@given(st.text('0123456789.,;\t \n"-e#f', max_size=40).map(str.encode) | st.binary(max_size=30))
def test_any_bytes_give_finite_rows_or_an_input_error(content):
    path = saved(content)
    try:
        rows = read_psd(path, "1/Hz")
    except rigctl.InputError as error:
        assert path.name in str(error)
    else:
        assert np.isfinite(rows).all()


def test_the_measured_phase_noise_table_is_read_whole(shared):
    path = shared / "data/phase-noise/phase_noise_1152MHz.csv"
    rows = np.array(read_table(path, Choices(carrier_hz=1152e6)).rows())
    assert len(rows) == 2700
    assert np.sum(np.diff(rows[:, 0]) <= 0) == 5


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


def custom_plan(path, **keys):
    return plan_of({"control": "custom", "file": str(path)}, **keys)


@pytest.mark.parametrize("name", ["cpmg8_cartesian.csv", "cpmg8_cylindrical.json"])
def test_an_open_controls_cpmg_measures_like_our_own(shared, name):
    path = shared / f"data/open-controls/generated_{name}"
    run = measured(custom_plan(path, realizations=10, shots=3000))
    result = spectra(run)
    assert result.points[0].frequency_hz == pytest.approx(8 / 6e-3, abs=50)
    assert result.psd[0] == pytest.approx(T2_PSD, abs=SIGMAS * result.error[0])
    assert SIGMAS * result.error[0] < T2_PSD


def test_a_control_that_is_no_identity_is_undone_by_the_closing_pulse(shared):
    run = measured(
        custom_plan(shared / "data/open-controls/generated_bb1_cylindrical.csv", shots=500), "ideal"
    )
    assert not run.tally.flips[:3].any()


@pytest.mark.parametrize("as_json", [False, True])
def test_written_waveforms_read_back_as_the_same_controls(tmp_path, as_json):
    experiment = design_stages(rigctl.load_plan(example("four-filters")), load_rig("sim"))
    paths = write_waveforms(experiment, tmp_path, as_json)
    for path, measurement in zip(paths, controls_in(experiment.measurements), strict=True):
        (again,) = controls_in(
            design_stages(rigctl.load_plan(custom_plan(path)), load_rig("sim")).measurements
        )
        assert again.control.waveform.sampled(1e6) == pytest.approx(
            measurement.control.waveform.sampled(1e6)
        )
        assert path.with_name(f"{path.stem}-filters.csv").read_text().startswith("frequency_hz,")


def test_the_older_singular_column_names_are_read():
    text = "rabi_rate,azimuthal_angle,duration (us),maximum_rabi_rate\n0.5,1.5707963267949,35,1000"
    assert read_waveform(saved(text))[0] == pytest.approx((35e-6, 0, 500), abs=1e-9)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"detuning_hz": [5.0]}, "would change the waveform"),
        ({"detuning": [5e12]}, "A detuning is in rad/s"),
        ({"rabi_rates": [1, 1]}, "one finite number for each duration"),
        ({"duration": [float("nan")]}, "one finite number"),
        ({"duration": [-1]}, "none may be negative"),
        ({"maximum_rabi_rate": 1e6}, "needs a Rabi frequency of 159.2 kHz"),
    ],
)
def test_a_bad_waveform_is_refused(change, message):
    good = {
        "duration": [1e-4],
        "rabi_rates": [1],
        "azimuthal_angles": [0],
        "maximum_rabi_rate": 1e3,
    }
    with pytest.raises(rigctl.InputError, match=message):
        measured(custom_plan(saved(json.dumps(good | change), suffix=".json")))

"""Tables as people save them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rigctl
from rigctl.tables.columns import Choices
from rigctl.tables.spectra import read_table
from tests.helpers import (
    saved,
)

QUICK = settings(max_examples=150, derandomize=True, deadline=None, database=None)
ROWS = ((1063.5, 2.25), (20000.0, 0.5))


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

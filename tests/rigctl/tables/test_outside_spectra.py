"""Other people's spectra: each is read right, or refused with the way out."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import rigctl
from rigctl.analysis.meaning.outside import read_outside
from rigctl.tables.columns import Choices
from tests.helpers import INPUTS, plan_of, saved

QUICK = settings(max_examples=200, derandomize=True, deadline=None, database=None)
SENSED = {"sensitivity": "1 MHz/V"}
AT_100 = {"carrier": "100 MHz"}


def shape_of(file, shape="table", quantity="dephasing", **keys):
    file = INPUTS / file if "\n" not in file else saved(file)
    plan = rigctl.load_plan(plan_of(**{quantity: [{"shape": shape, "file": str(file), **keys}]}))
    assert rigctl.load_plan(plan.to_dict()) == plan
    return getattr(plan.inject, quantity)[0]


def phase(level_dbc, f_hz=1e3):
    return 2 * f_hz**2 * 10 ** (level_dbc / 10)


def two(header, low, high=None):
    """A table with its first value at a frequency of 1, or of 1000 if the header has no kHz."""
    scale = 1 if "khz" in header.lower().replace("khz2", "").replace("khz^2", "") else 1000
    return f"{header}\n{scale},{low}\n{3 * scale},{high or low}\n"


@pytest.mark.parametrize(
    ("file", "keys", "at_1_khz"),
    [
        ("savetxt-khz.txt", {}, 100),
        ("unit-row-khz-db.csv", {"shape": "phase-noise"} | AT_100, phase(-70.2)),
        ("asd-paren.csv", {}, 100),
        ("volts-paren.csv", SENSED, 1),
        ("sphi-db.csv", {"shape": "phase-noise"} | AT_100, phase(-101.5) / 2),
        ("rs-one-trace.DAT", {"shape": "phase-noise"}, phase(-104.5)),
        ("rs-one-trace.DAT", {}, phase(-104.5)),
        ("rs-two-traces-commented.DAT", {"shape": "phase-noise", "trace": 1}, phase(-104.5)),
        ("rs-two-traces-commented.DAT", {"shape": "phase-noise", "trace": 2}, phase(-84.5)),
        ("preamble-comma.csv", {"shape": "phase-noise"}, phase(-100)),
        ("psd-with-bounds.csv", {"columns": [1, 2]}, 0.52),
        ("measured-and-floor.csv", {"columns": ["frequency", "Reference"]} | AT_100, phase(-150.5)),
        ("measured-and-floor.csv", {"trace": 1} | AT_100, phase(-117)),
        ("rin-db.csv", {"quantity": "amplitude", "unit": "dB/Hz"}, 10**-11.25),
        ("rin-db.csv", {"quantity": "amplitude", "unit": "RIN dB/Hz"}, 10**-11.25 / 4),
        (two("f,RIN (dB/Hz)", -100), {"quantity": "amplitude"}, 1e-10 / 4),
        (two("f,AM noise (dBc/Hz)", -100), {"quantity": "amplitude"}, 2e-10),
        (two("f,noise (ppm/rtHz)", 3), {"quantity": "amplitude"}, 9e-12),
        (two("f,psd_kHz2_per_Hz", 2), {}, 2e6),
        (two("f,asd", 3), {}, 9),
        (two("f,psd (1e-3 Hz^2/Hz)", 3), {}, 3e-3),
        (two("f,S(f)", 3), {}, 3),
        (two("f,psd (Hz)", 3), {}, 3),
        (two("f,two-sided PSD [Hz²/Hz]", 3), {}, 6),
        (two("f,psd ((rad/s)^2/Hz)", 3), {}, 3 / (2 * np.pi) ** 2),
        (two("f,S_phi (rad^2/Hz)", 1e-9), AT_100, 1e-3),
        (two("f,phase (mdeg)", 1).replace("mdeg", "deg/√Hz"), AT_100, 1e6 * np.radians(1) ** 2),
        (two("f,S_y (1/Hz)", 1e-20), AT_100, 1e-4),
        (two("f,B (nT Hz^-1/2)", 2), {"sensitivity": "1.4 MHz/G"}, 28**2),
        (two("f,field_mG2_per_Hz", 1e-6), {"sensitivity": "14 kHz/uT"}, 1.4**2),
        (two("Frequency [Hz],Ch 1 [dBVrms/sqrt(Hz)]", -120), SENSED, 1),
        (two("# frequency in kHz\n# noise in Hz/sqrt(Hz)", 3), {}, 9),
        (two("# Units: kHz, Hz/rtHz\nf,noise", 3), {}, 9),
        (two("# column 1: kHz\n# column 2 = kHz^2/Hz", 3), {}, 3e6),
        (two("Model,X1\nRBW (Hz),10\nX Unit,kHz\nY Unit,Hz/sqrt(Hz)", 3), {}, 9),
        (two("# RBW in MHz is set by hand\n# span 5 MHz\nf,psd", 3), {}, 3),
        ("1,kHz,3,Hz/rtHz\n2,kHz,3,Hz/rtHz\n", {}, 9),
        ("1,3\n2,3\n", {"unit": "kHz, Hz/rtHz"}, 9),
        ("omega,psd (Hz^2/Hz)\n6000,3\n6500,3\n", {}, 3),
        ("f,psd,trace\n1000,1,a\n2000,1,a\n1000,5,b\n2000,5,b\n", {"trace": 2}, 5),
        ("1000 1\n2000 1\n\n1000 1.5\n2000 1.5\n", {"trace": 2}, 1.5),
        ("f,psd\n500,1\n900,1\nf,psd\n1000,5\n2000,5\nEND\n", {}, 5),
    ],
)
def test_a_table_is_read_in_its_own_units(file, keys, at_1_khz):
    assert shape_of(file, **keys).psd(np.array([1e3]))[0] == approx(at_1_khz, rel=1e-9)


def test_a_carrier_in_the_file_is_used():
    assert shape_of("rs-one-trace.DAT", "phase-noise").carrier == 250e6
    assert len(shape_of("rs-one-trace.DAT", "phase-noise").file.rows) == 8
    assert shape_of("preamble-comma.csv", "phase-noise").carrier == 100e6
    assert shape_of(two("# carrier = 1.2 GHz\nf,L (dBc/Hz)", -90)).carrier == 1.2e9


@pytest.mark.parametrize(
    ("file", "keys", "message"),
    [
        ("volts-paren.csv", {}, 'sensitivity = "2 kHz/V"'),
        ("volts-paren.csv", {"sensitivity": "1 MHz/G"}, "must turn a voltage into"),
        ("analyser-dbm.csv", {"shape": "phase-noise"} | AT_100, "power.*absolute frequencies"),
        ("analyser-dbm.csv", {"unit": "dBc/Hz"} | AT_100, "line 9: says 'dBm'"),
        ("rs-two-traces-commented.DAT", {"shape": "phase-noise"}, "2 traces.*trace = 1"),
        ("rs-one-trace.DAT", {"trace": 2}, "only one trace"),
        ("rs-one-trace.DAT", AT_100, "line 5: gives a carrier of 250 MHz"),
        ((INPUTS / "rs-one-trace.DAT").read_text()[:-30], {}, "announces 8 rows"),
        ("counter-log.csv", {}, "is a time series"),
        ("field-trace.csv", {}, "time series.*no unit"),
        ("field-trace.csv", {"shape": "phase-noise"} | AT_100, "time series"),
        ("field-trace.csv", {"unit": "dBc/Hz"} | AT_100, "time series"),
        ("psd-with-bounds.csv", {}, r"columns = \[1, 2\]"),
        ("measured-and-floor.csv", AT_100, "cannot tell which"),
        ("measured-and-floor.csv", {"columns": ["f", "floor"]}, "not one of its columns"),
        ("rin-db.csv", {"quantity": "amplitude"}, 'unit = "dB/Hz"'),
        ("asd-paren.csv", {"unit": "Hz^2/Hz"}, "says 'Hz/sqrt"),
        ("asd-paren.csv", {"quantity": "amplitude"}, "does not convert to amplitude"),
        ("unit-row-khz-db.csv", {}, "does not say of what"),
        (two("f,psd_db", 20), {}, "does not say of what"),
        (two("omega,psd", 2), {}, "angular frequency"),
        (two("f,psd (rad^2/s)", 2), {}, "factors of 2 and 2 pi"),
        (two("f,psd (a.u.)", 2), {}, "no unit that rigctl knows"),
        (two("f,log10_psd", 2), {}, "logarithm"),
        (two("f,amplitude (Vrms)", 2), SENSED, "no density"),
        (two("f,field noise", 2), {}, "has no unit"),
        (two("RBW,30\nCarrier,1e8\nf,L (dBc)", -80), {}, "no density"),
        (two("# offset in MHz\noffset (kHz),psd", 2), {}, "line 1 in 'MHz'"),
        (two("f,psd (Hz^2/Hz)\nkHz,dBc/Hz", 2), {}, "no unit that rigctl knows"),
        ("1,1\n2,1\n3,1\n1,90\n2,90\n3,90\n", {}, "2 traces"),
        ("f,psd\n1,2\nabc,2\n3,4\n", {}, "line 3: f = 'abc'"),
        ("f,psd\nabc,2\n3,4\n5,4\n", {}, "line 2: f = 'abc'"),
        ("99990000,-80\n100010000,-81\n", {"shape": "phase-noise"} | AT_100, "against the offset"),
    ],
)
def test_what_could_be_misread_is_refused(file, keys, message):
    with pytest.raises(rigctl.InputError, match=message):
        shape_of(file, **keys)


UNITS = {  # what a PSD of s Hz^2/Hz at f reads as, with 1 MHz/G at a carrier that is the qubit's
    "Hz^2/Hz": lambda s, f: s,
    "kHz²/Hz": lambda s, f: s / 1e6,
    "Hz/sqrt(Hz)": lambda s, f: s**0.5,
    "mHz/√Hz": lambda s, f: 1e3 * s**0.5,
    "(rad/s)^2/Hz": lambda s, f: s * (2 * np.pi) ** 2,
    "rad^2/Hz": lambda s, f: s / f**2,
    "dBrad^2/Hz": lambda s, f: 10 * np.log10(s / f**2),
    "dBc/Hz": lambda s, f: 10 * np.log10(s / f**2 / 2),
    "nT/rtHz": lambda s, f: s**0.5 / 10,
    "G^2/Hz": lambda s, f: s / 1e12,
}
LAYOUTS = (
    "Frequency ({x}){d}Noise ({y})\n",
    "# offset [{x}], level [{y}]\n",
    "Run 7 of 12 May\n\nFrequency{d}PSD\n{x}{d}{y}\n",
    "% frequency in {x}\n% noise in {y}\n",
    "Type{d}Analyser\nRBW{d}10{d}Hz\nx-Unit{d}{x}\ny-Unit{d}{y}\nValues{d}{n}\n",
    "# units: {x}, {y}\nf{d}noise\n",
    "freq/{x}{d}noise [{y}]\n",
)
TABLES = st.tuples(
    st.lists(st.floats(-3, 3), min_size=2, max_size=6),
    st.sampled_from([("Hz", 1), ("kHz", 1e3), ("MHz", 1e6), ("rad/s", 1 / (2 * np.pi))]),
    st.sampled_from(list(UNITS)),
    st.sampled_from(LAYOUTS),
    st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " ."]),
)
HELPED = Choices(sensitivity="1 MHz/G")


def written(levels, x_unit, y_unit, layout, marks):
    f, psd = 100 * 3.0 ** np.arange(len(levels)), 10.0 ** np.array(levels)
    rows = zip(f / x_unit[1], UNITS[y_unit](psd, f), strict=True)
    lines = [marks[0].join(f"{v:.11e}".replace(".", marks[1]) for v in row) for row in rows]
    return layout.format(x=x_unit[0], y=y_unit, d=marks[0], n=len(f)) + "\n".join(lines), f, psd


@QUICK
@given(TABLES)
def test_a_table_in_any_layout_and_unit_reads_back_the_same(table):
    text, f, psd = written(*table)
    (found,) = read_outside(saved(text), HELPED)
    assert found.f_hz == approx(f) and found.psd == approx(psd)


@QUICK
@given(
    TABLES, st.integers(0, 300), st.integers(0, 12), st.text('09.,;\t \n"-e#()[]/:sHz', max_size=5)
)
def test_a_damaged_table_never_gives_a_traceback(table, place, cut, inserted):
    text = written(*table)[0]
    path = saved(text[: place % len(text)] + inserted + text[place % len(text) + cut :])
    try:
        assert np.isfinite(read_outside(path, HELPED)[0].psd).all()
    except rigctl.InputError as error:
        assert path.name in str(error)


def spectrum(text, **choices):
    return read_outside(saved(text), Choices(**choices))[0]


PSD = "f (Hz),PSD (Hz^2/Hz)"


@pytest.mark.parametrize(
    ("words", "factor"),
    [
        ("two_sided,False", 1),
        ("Two-sided;No", 1),
        ("# converted from two-sided to one-sided", 1),
        ("# converted from a double-sided PSD", 1),
        ("# two-sided PSD multiplied by 2 to give one-sided", 1),
        ("# two-sided -> one-sided", 1),
        ("# S(f) is not two-sided", 1),
        ("# single-sided, not double-sided", 1),
        ("# one-sided (divide by 2 for two-sided)", 1),
        ("Sidedness,single", 1),
        ("Sidedness,double", 2),
        ("# sides: 2", 2),
        ("# sidedness = two-sided", 2),
        ("two_sided,True", 2),
        ("# welch(return_onesided=False)", 2),
        ("# converted from one-sided to two-sided", 2),
        ("# two-sided; multiply by 2 for one-sided", 2),
        ("# two-sided PSD from the analyser, 1 Hz to 3 kHz", 2),
    ],
)
def test_only_a_spectrum_that_is_two_sided_is_doubled(words, factor):
    assert spectrum(two(f"{words}\n{PSD}", 10)).psd[0] == approx(10 * factor)


@pytest.mark.parametrize(
    ("header", "value", "choices", "quantity", "psd"),
    [
        ("f,Phase noise (dB/Hz)", -100, {}, "dephasing", phase(-100)),
        ("f,L(f) [dB/Hz]", -100, {}, "dephasing", phase(-100)),
        ("# SSB phase noise\nf,level (dB/Hz)", -100, {}, "dephasing", phase(-100)),
        ("f,S_phi (dB/Hz)", -100, {}, "dephasing", 1e-4),
        ("f,Sφ (1/Hz)", 1e-10, {}, "dephasing", 1e-4),
        ("# RIN is in the other file\nf,phase noise (dBc/Hz)", -100, {}, "dephasing", phase(-100)),
        ("AM noise,off\nf,level (dBc/Hz)", -100, {}, "dephasing", phase(-100)),
        ("# RIN of 355 nm laser\nf,level (dBc/Hz)", -100, {}, "amplitude", 2.5e-11),
        ("Laser power (mW),5\nf,level (dBc/Hz)", -100, {}, "dephasing", phase(-100)),
        ("f,RIN (dBc/Hz)", -100, {}, "amplitude", 2.5e-11),
        ("# relative intensity noise\nf,level (dBc/Hz)", -100, {}, "amplitude", 2.5e-11),
        ("f,laser power noise (1/Hz)", 4e-10, {}, "amplitude", 1e-10),
        ("f,power spectral density (1/Hz)", 4e-10, {}, "amplitude", 4e-10),
        ("f,Δν/ν (ppb/rtHz)", 2, {"carrier_hz": 1e9}, "dephasing", 4),
        ("f,frequency noise (ppb/rtHz)", 2, {"carrier_hz": 1e9}, "dephasing", 4),
        (f"# Rabi frequency: 20 kHz\n# log-spaced, 10 x 10 averages\n{PSD}", 3, {}, "dephasing", 3),
        (
            "# Fluxgate output, nT per root Hz\nf,noise",
            2,
            {"sensitivity": "1 Hz/nT"},
            "dephasing",
            4,
        ),
        ("# SR785, input-referred V/rtHz\nf,noise", 2, {"sensitivity": "1 Hz/V"}, "dephasing", 4),
    ],
)
def test_the_noise_that_a_file_names_is_the_one_that_is_read(header, value, choices, quantity, psd):
    found = spectrum(f"{header}\n1000,{value}\n3000,{value}", **choices)
    assert (found.quantity, found.psd[0]) == (quantity, approx(psd, rel=1e-6, abs=0))


@pytest.mark.parametrize(
    ("text", "choices", "message"),
    [
        (two("f,log10 PSD (Hz^2/Hz)", 2), {}, "logarithm"),
        (two("f,ln(S) [Hz^2/Hz]", 2), {}, "logarithm"),
        (two(f"# values are log10\n{PSD}", 2), {}, "line 1.*logarithm"),
        (two("log10(f/Hz),psd", 2), {"unit": "kHz, Hz^2/Hz"}, "logarithm"),
        (two("f,sqrt(PSD)", 2), {"unit": "Hz^2/Hz"}, "square root"),
        (two(f"{PSD} x 1e6", 2), {}, "has a factor"),
        (two("f,PSD*1000 (Hz^2/Hz)", 2), {}, "has a factor"),
        (two("f,10⁻³ PSD (Hz^2/Hz)", 2), {}, "has a factor"),
        (two(f"# values multiplied by 1e6\n{PSD}", 2), {}, "line 1: has a factor"),
        (two("YUnit,Hz/rtHz\nYScale,0.001", 2), {}, "line 2: has a factor"),
        (two(f"# two-sided\n# one-sided\n{PSD}", 2), {}, "line 1: says two-sided, and line 2"),
        (two(f"# multiply by 2 if two-sided\n{PSD}", 2), {}, "line 1: leaves open"),
        (two("f,Rabi frequency noise (Hz/rtHz)", 2), {}, "Divide it by the Rabi frequency"),
        (two("f,dB/B (ppm/rtHz)", 2), {}, "field noise|no unit that"),
        (two("f,noise (ppb/rtHz)", 2), {"carrier_hz": 1e9}, "does not say of what"),
        (two("# floor of the probe: 3 pT/rtHz\nf,noise", 2), {}, "line 1: mentions 'pT/rtHz'"),
        ("f,psd\n1 kHz,10\n2 kHz,10", {}, "line 3.*put that in the heading"),
        ("t (us),N,coherence\n1,1,.9\n2,1,.8", {}, "rigctl import"),
    ],
)
def test_words_that_change_the_numbers_are_not_passed_over(text, choices, message):
    with pytest.raises(rigctl.InputError, match=message):
        spectrum(text, **choices)


@pytest.mark.parametrize(
    ("heading", "error"),
    [("error (%)", 1e5), ("rel_err", 1e7), ("error (Hz^2/Hz)", 5), ("error (95% CI)", None)],
)
def test_errors_are_converted_or_said_to_be_left_out(heading, error):
    found = spectrum(f"f (Hz),PSD (kHz^2/Hz),{heading}\n1,2,5\n2,2,5")
    assert heading in found.account[-1]
    assert found.error is None if error is None else found.error[0] == approx(error)

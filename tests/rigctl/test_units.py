"""Quantities as people type them."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rigctl import units

QUICK = settings(max_examples=200, derandomize=True, deadline=None, database=None)


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("2.5 ms", "s", 2.5e-3),
        *((f"35 {micro}s", "s", 35e-6) for micro in "u\u00b5\u03bc"),
        ("2 h", "s", 7200),
        ("10kHz", "Hz", 1e4),
        ("10\u00a0KHz", "Hz", 1e4),
        ("5 mHz", "Hz", 5e-3),
        ("5 MHz", "Hz", 5e6),
        ("12.642812118 GHz", "Hz", 12_642_812_118),
        *((f"3 {psd}", "Hz^2/Hz", 3) for psd in ("Hz^2/Hz", "Hz²/Hz", "Hz**2 / Hz", "Hz2/Hz")),
        ("2 kHz^2/Hz", "Hz^2/Hz", 2e6),
        *((f"1e-6 {per}", "1/Hz", 1e-6) for per in ("/Hz", "1/Hz", "Hz^-1", "Hz⁻¹")),
        *((f"90{degrees}", "rad", math.pi / 2) for degrees in ("°", " deg", " degrees")),
        ("0.5 pi", "rad", math.pi / 2),
        ("\u221230 dBm", "dBm", -30),
        ("50 Ω", "ohm", 50),
        ("1.5 %", "", 0.015),
        ("1.4 MHz/G", "Hz/T", 1.4e10),
    ],
)
def test_units_as_people_type_them(text, unit, value):
    assert units.parse(text, unit) == pytest.approx(value, rel=1e-14, abs=0)


@pytest.mark.parametrize(
    ("text", "unit", "message"),
    [
        (2.5, "s", "needs a unit"),
        ("2.5", "s", "needs a unit"),
        ("1,5 ms", "s", "decimal point"),
        ("5 mhz", "Hz", "milli or mega"),
        ("5 MHZ", "Hz", "milli or mega"),
        ("5 rad/s", "Hz", "never angular"),
        ("5 kHz", "s", "does not convert"),
        ("5 /s", "Hz", "does not convert"),
        ("1 Hz^9^9^9^9", "Hz", "does not convert"),
        ("nan s", "s", "finite"),
        ("1e999 s", "s", "finite"),
        (math.inf, "", "finite"),
        (True, "", "must be a quantity"),
    ],
)
def test_a_doubtful_quantity_is_refused(text, unit, message):
    with pytest.raises(ValueError, match=message):
        units.parse(text, unit)


@QUICK
@given(st.floats(1e-30, 1e30), st.sampled_from(["s", "Hz", "Hz^2/Hz", "1/Hz", "rad", ""]))
def test_a_spelled_quantity_parses_back_exactly(value, unit):
    assert units.parse(units.spell(value, unit), unit) == value


@QUICK
@given(st.text("0123456789.,-+eE kmMHzs^*/()µ°", max_size=14) | st.text(max_size=8))
def test_any_text_is_a_finite_quantity_or_a_value_error(text):
    try:
        value = units.parse(text, "Hz")
    except ValueError as error:
        assert str(error)
    else:
        assert math.isfinite(value)

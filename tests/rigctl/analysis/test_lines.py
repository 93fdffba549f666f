"""Which lines belong to the mains, and what a line is called."""

from dataclasses import replace

import pytest

from rigctl.analysis.lines import SpectralLine, mains_of, with_mains


def line(f_hz, error_hz=0.1, **more):
    return SpectralLine(f_hz, error_hz, 1, 0.1, **more)


def test_only_a_line_that_is_placed_well_is_named_for_the_mains():
    lines = with_mains([line(420, 6), line(180.1), line(300), line(900), line(960), line(243)])
    assert [found.mains for found in lines] == [((60, 3),), (), ((60, 5),), (), ((60, 15),), ()]
    assert lines[0].name == "60 Hz mains, harmonic 3" and lines[1].name == ""


def test_a_line_that_fits_both_mains_does_not_tell_which():
    assert mains_of([line(300), line(400)]) is None and mains_of([line(240), line(50)]) == 50
    assert with_mains([line(300)])[0].name == "50 Hz mains, harmonic 6 or 60 Hz mains, harmonic 5"


@pytest.mark.parametrize(("f_hz", "mains_hz"), [(50.49, 50), (50.51, None), (49.51, 50), (5, None)])
def test_the_margin_is_three_errors_and_the_wander_of_the_grid(f_hz, mains_hz):
    assert mains_of([line(f_hz)]) == mains_hz


def test_a_warning_does_not_hide_what_a_line_is():
    (found,) = with_mains([line(50, flags=("doubtful",))])
    assert found.name == "50 Hz mains; doubtful" and found.mains == ((50, 1),)


def test_a_wide_or_vague_line_is_not_narrow():
    narrow = line(1000, 99, sigma_hz=49)
    assert narrow.is_narrow and not replace(narrow, sigma_hz=51).is_narrow
    assert not line(1000, 101).is_narrow and line(1000, 101, flags=("saturated",)).is_narrow

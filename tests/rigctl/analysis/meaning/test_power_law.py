"""The power law with lines that `rigctl fit` gives, on synthetic tables."""

import json

import numpy as np
import pytest
from pytest import approx

from rigctl.analysis.estimate import Estimate, Point
from rigctl.analysis.lines import SpectralLine
from rigctl.analysis.meaning.power_law import Value, fit_power_law
from rigctl.errors import InputError
from tests.helpers import SIGMAS, saved
from tests.rigctl.analysis.fit.synthetic import bands_of, line_means, means

BANDS = bands_of(np.geomspace(10, 1e5, 41))


def table(psd, errors, flags=((),) * 40, **more):
    points = [Point.of_band("dephasing", tuple(band_hz)) for band_hz in BANDS]
    return Estimate(None, "table", points, psd, np.diag(errors**2), flags, **more)


@pytest.mark.parametrize("exponent", [-3, -1, 0, 2])
def test_a_power_law_has_the_errors_of_a_straight_line_on_log_axes(exponent):
    psd = means(lambda f: 7 * (f / 1e3) ** exponent, BANDS)
    found = fit_power_law(table(psd, 0.1 * psd), "dephasing")
    assert (found.at_hz, found.freedom, found.floor, found.lines) == (1e3, 38, None, ())
    assert (found.height.value, found.exponent.value) == approx((7, exponent), abs=0.01)
    assert found.height.error == approx(0.7 / np.sqrt(40), rel=0.01)
    assert found.exponent.error == approx(0.1 / np.sqrt(40) / np.log(BANDS[:, 0]).std(), rel=0.01)
    assert found.span_hz == approx((10, 1e5)) and found.chi_squared < 0.01 and not found.notes


def test_a_floor_and_a_line_are_fitted_where_the_data_ask_for_them():
    def true(f_hz):
        line = 30**2 * np.exp(-(((f_hz - 3e3) / 500) ** 2) / 2) / (500 * np.sqrt(2 * np.pi))
        return 300 / f_hz**1.5 + 0.02 + line

    psd = means(true, BANDS)
    found = fit_power_law(table(psd, 0.05 * psd), "dephasing")
    (line,) = found.lines
    fitted = found.exponent, found.floor, line.centre_hz, line.sigma_hz, line.rms
    assert [part.value for part in fitted] == approx([-1.5, 0.02, 3e3, 500, 30], rel=0.01)
    assert 0.05 / np.sqrt(40) < found.floor.error / 0.02 < 0.05 / np.sqrt(8)
    f_hz = np.geomspace(10, 1e5, 2000)
    assert found.psd(f_hz) == approx(true(f_hz), rel=0.05)


def test_flagged_points_are_left_out_and_listed_lines_are_kept():
    psd, flags = 2 + line_means(BANDS, 11, 100), (("drive",), *[()] * 39)
    listed = SpectralLine(50, 0.1, 8, 0.5, is_tone=True)
    found = fit_power_law(table(psd, 0.1 * psd, flags, lines=(listed,)), "dephasing")
    (line,) = found.lines
    assert (line.centre_hz, line.rms) == (Value(50, 0.1), Value(8, 0.5))
    assert np.isnan([line.sigma_hz.value, line.sigma_hz.limit]).all()
    assert found.flagged_hz == approx([np.sqrt(BANDS[0].prod())]) and found.freedom == 37


def test_a_poor_fit_says_so_with_errors_or_without():
    psd = 2 * np.exp(np.tile([0.3, -0.3], 20))
    found, bare = (fit_power_law(table(psd, share * psd), "dephasing") for share in (0.1, 0))
    assert found.chi_squared == approx(360, rel=0.01) and "poor" in found.notes[0]
    assert np.isnan(bare.chi_squared) and "scatter of 31%" in bare.notes[0]
    for height in (found.height, bare.height):
        assert height.error / height.value == approx(0.3 / np.sqrt(38), rel=0.02)


def test_too_few_points_or_mere_limits_are_refused():
    with pytest.raises(InputError, match="there are 2"):
        fit_power_law(
            table(np.ones(40), np.ones(40) / 9, ((), (), *[("drive",)] * 38)), "dephasing"
        )
    with pytest.raises(InputError, match="nothing to fit"):
        fit_power_law(table(np.ones(40), np.full(40, 0.6)), "dephasing")


def test_a_value_within_two_errors_of_zero_is_a_limit():
    assert Value.positive(2.1, 1) == Value(2.1, 1)
    assert [Value.positive(value, 1).limit for value in (1.9, -1)] == approx([3.9, 2])


def test_all_six_mains_lines_of_a_trace_are_found(command):
    rng, times_s, rms_hz = np.random.default_rng(1), np.arange(2000) / 1e3, [20, 6, 12, 4, 7, 3]
    values = rng.normal(0, 3, 2000)  # 0.018 Hz^2/Hz
    for number, size in enumerate(rms_hz, 1):
        values += size * np.sqrt(2) * np.sin(100 * np.pi * number * times_s + rng.uniform(0, 7))
    trace = saved("\n".join(["time (s),detuning (Hz)", *map("{},{}".format, times_s, values)]))
    found = json.loads(command(f"fit {trace} --json"))
    assert found["height"]["value"] == approx(0.018, abs=SIGMAS * found["height"]["error"])
    assert found["height"]["error"] < 0.002 and len(found["lines"]) == 6
    for number, (line, size) in enumerate(zip(found["lines"], rms_hz, strict=True), 1):
        assert line["centre_hz"]["value"] == approx(50 * number, abs=0.2)
        assert line["rms"]["value"] == approx(size, rel=0.05)
    assert command(f"psd {trace}").count("A peak at") == 6

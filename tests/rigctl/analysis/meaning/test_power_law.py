"""The power law with lines that `rigctl fit` gives, on synthetic tables."""

import json

import numpy as np
import pytest
from pytest import approx

import rigctl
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


@pytest.mark.parametrize(("width", "is_doubted"), [(0.2, False), (0.3, True)])
def test_only_a_line_wider_than_a_quarter_of_its_frequency_may_be_a_bend(width, is_doubted):
    psd = 1 + line_means(BANDS, 3e3, 100, width * 3e3)
    found = fit_power_law(table(psd, 0.05 * psd), "dephasing")
    assert [line.sigma_hz.value for line in found.lines] == approx([width * 3e3], rel=0.02)
    assert ["A line this wide" in note for note in found.notes] == [True] * is_doubted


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
    assert "poor" in bare.notes[1]
    for height in (found.height, bare.height):
        assert height.error / height.value == approx(0.3 / np.sqrt(38), rel=0.02)


def fit_of(f_hz, psd, error_share=None):
    """Fit a file of rows, as an analyser writes it."""
    columns = {"f (Hz)": f_hz, "psd (Hz^2/Hz)": psd}
    if error_share:
        columns["psd_error (Hz^2/Hz)"] = error_share * psd
    rows = (",".join(map(str, row)) for row in zip(*columns.values(), strict=True))
    return rigctl.psd(saved("\n".join([",".join(columns), *rows]))).fit()


@pytest.mark.parametrize("exponent", [-2, -1, 2])
@pytest.mark.parametrize("f_hz", [np.arange(2.0, 200, 2), 10.0 ** np.arange(6)])
def test_a_row_with_an_error_is_the_psd_at_its_frequency(f_hz, exponent):
    found = fit_of(f_hz, 10 * f_hz**exponent, 0.01)
    assert found.exponent.value == approx(exponent, abs=1e-4) and found.chi_squared < 0.01
    assert found.height.value == approx(10 * found.at_hz**exponent, rel=1e-3)
    assert not found.lines and not found.notes


@pytest.mark.parametrize(("averages", "error_share"), [(1, None), (8, None), (8, 8**-0.5)])
def test_a_periodogram_is_fitted_at_its_mean_and_its_scatter_is_no_poor_fit(averages, error_share):
    """The mean of its logarithm lies lower, by 44 % for one average and by 6 % for eight."""
    f_hz, rng = np.arange(50.0, 600), np.random.default_rng(1)
    draws = [rng.gamma(averages, 1 / averages, len(f_hz)) for _ in range(4)]
    fits = [fit_of(f_hz, 10 / f_hz * draw, error_share) for draw in draws]
    heights = [found.height.value * found.at_hz / 10 for found in fits]
    assert np.mean(heights) == approx(1, abs=SIGMAS / np.sqrt(4 * averages * len(f_hz)))
    if not error_share:
        assert [len(found.notes) for found in fits] == [1] * 4
        assert all(found.chi_squared == approx(found.freedom, rel=0.15) for found in fits)


def test_a_wrong_model_shows_in_a_table_without_errors():
    """Its rows scatter by 5 %, and a ripple of 20 % is too regular for lines to take it up."""
    f_hz, rng = np.geomspace(1, 1e4, 400), np.random.default_rng(1)
    ripple = 0.2 * np.sin(np.arange(400) * 2 * np.pi / 16)
    found = fit_of(f_hz, np.exp(ripple + rng.normal(0, 0.05, 400)) / f_hz)
    assert "no errors" in found.notes[0] and "The fit is poor" in found.notes[1]


def test_lines_that_stand_in_for_a_knee_say_so_and_have_no_harmonics():
    f_hz = np.geomspace(1, 1e4, 60)
    found = fit_of(f_hz, 100 / f_hz**3 + 1 / f_hz)
    assert "no power law" in found.notes[-1] and not any(line.or_at_hz for line in found.lines)


def test_a_line_within_a_row_or_two_has_only_a_limit_on_its_width():
    f_hz, psd = np.arange(100.0, 200, 2), np.ones(50)
    psd[[20, 21]] = 300, 900
    (line,) = fit_of(f_hz, psd, 0.01).lines
    assert np.isnan(line.sigma_hz.value) and 1 <= line.sigma_hz.limit < 2


def test_a_line_that_is_many_rows_wide_is_placed_as_well_as_its_flanks_allow():
    """Its centre has the error 1 / sqrt(sum of (dS / df_0 / error)^2), which is several rows."""
    f_hz = np.arange(300.0, 900)
    bump = np.exp(-(((f_hz - 600) / 40) ** 2) / 2)
    (line,) = fit_of(f_hz, 1 + bump, 0.4).lines
    slopes = bump * (f_hz - 600) / 40**2 / (0.4 * (1 + bump))
    assert line.centre_hz.error == approx(np.sum(slopes**2) ** -0.5, rel=0.15)


def test_a_spectrum_that_came_from_a_poor_fit_passes_that_on():
    found = fit_power_law(
        table(np.ones(40), np.ones(40) / 9, chi_squared=200, freedom=50), "dephasing"
    )
    (note,) = found.notes
    assert "The run's spectrum" in note and "2 times as far" in note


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

"""Where the fine stage goes, after a coarse scan whose counts are exact."""

import numpy as np
import pytest
from pytest import approx
from scipy.stats import norm

from rigctl.analysis.estimators.refinement import choose_centres
from rigctl.analysis.signals.channels import channel
from tests.synthetic_counts import design, flips, stage, tally_of

EDGES_HZ = np.arange(0, 20e3, 10.0)
CANDIDATES = {"start": "3 kHz", "stop": "9 kHz", "count": 25}
FINE = stage("fast", duration="8 ms", samples=800, centres=CANDIDATES)


def plan(count=16, **keys):
    coarse = stage("fast", centres=[f"{2000 + 500 * n} Hz" for n in range(count)], **keys)
    return design(coarse, FINE, refine={"stage": 2})


SCAN = plan()


def refined(*lines, experiment=SCAN, ripple=0.0):
    """Each line has its frequency and its variance, and stands on 1/f noise and a white floor."""
    f_hz = EDGES_HZ[1:] - 5
    psd = (1 + 5e3 / f_hz) * (1 + ripple * np.cos(2 * np.pi * f_hz / 1e3))
    for line_hz, variance in lines:
        psd[int(line_hz / 10)] += variance / 10

    def rate(setting, _):
        m = setting.measurement
        if m.role != "control" or m.stage == 2 or setting.axis != "z":
            return None
        return flips(channel(experiment, m, "dephasing", "xy").between(EDGES_HZ) @ psd)

    return choose_centres(experiment, tally_of(experiment, rate, shots=100_000))


def test_a_smooth_spectrum_skips_the_fine_stage():
    found = refined()
    gaussian = norm.isf(0.02 / 16)
    assert not found.centres_hz and not found.peaks
    assert found.threshold_sigmas == approx(gaussian + 0.25 * (gaussian**2 - 1) / 6)
    assert set(found.record()) == {"centres_hz", "peaks", "threshold_sigmas", "reason"}


def test_each_line_gets_the_centres_whose_bands_reach_it_and_a_dip_gets_none():
    found = refined((4000, 3000), (7250, 3000))
    assert sorted(peak["frequency_hz"] for peak in found.peaks) == [4000, 7250]
    assert found.centres_hz == [3750, 4000, 4250, 7000, 7250, 7500]
    assert not refined((6000, -100)).peaks


def test_a_lines_significance_is_its_signal_over_the_error():
    (peak,) = refined((6000, 150)).peaks
    control = next(m for m in SCAN.measurements if m.control.centre_hz == 6000)
    under = channel(SCAN, control, "dephasing", "xy")
    line = under.between(np.array([5875, 6125]))[0] / 250 * 150
    sigmas = line / np.sqrt((under.whole * (1 + 5 / 6) + line) / 100_000)
    # The trend takes up a little of it, and a tone is a little higher than a band of 250 Hz.
    assert peak["sigmas"] == approx(sigmas, rel=0.15)


def test_a_trend_that_fits_poorly_everywhere_is_no_peak():
    assert not refined(ripple=0.5).peaks


@pytest.mark.parametrize(("count", "centres"), [(5, 25), (6, 0)])
def test_too_short_a_scan_has_no_trend_and_runs_the_whole_fine_stage(count, centres):
    assert len(refined(experiment=plan(count)).centres_hz) == centres


def test_a_band_that_reaches_zero_and_the_amplitude_signals_do_not_count_towards_the_six():
    centres = [f"{500 * n} Hz" for n in (1, 4, 5, 6, 7, 8)]
    experiment = design(stage("three axes", centres=centres), FINE, refine={"stage": 2})
    tally = tally_of(experiment, lambda s, _: 0.01 if s.measurement.stage == 1 else None)
    assert len(choose_centres(experiment, tally).centres_hz) == 25


def test_six_controls_leave_room_for_two_lines_and_no_more():
    lines = (3000, 10_000), (3750, 3000), (4500, 1000)
    assert len(refined(*lines, experiment=plan(6)).peaks) <= 2


def test_a_line_between_two_candidates_is_one_peak():
    found = refined((5125, 20_000))
    assert [peak["frequency_hz"] for peak in found.peaks] == approx([5125], abs=126)


def test_a_second_order_adds_its_evidence_with_the_error_of_the_first():
    one, two = (
        refined((6000, 150), experiment=plan(orders=orders)).peaks[0]["sigmas"]
        for orders in ([0], [0, 1])
    )
    assert 0.8 * one < two < np.sqrt(2) * one

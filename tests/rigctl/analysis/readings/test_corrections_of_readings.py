"""What is done to counts on their way to readings, against closed forms."""

from types import SimpleNamespace

import numpy as np
from pytest import approx

from rigctl.analysis.readings import stages
from rigctl.analysis.readings.bands import band_readings
from rigctl.analysis.readings.curves import shared_covariance
from rigctl.analysis.readings.readings import Law, projection_scatter, without_relaxation
from sequences.control import Drive
from sequences.controls.cpmg import cpmg
from tests.rigctl.analysis.fit.synthetic import boxes, train_signal


class Train:
    def __init__(self, pulses, duration_s):
        self.control = cpmg(pulses, duration_s, Drive(1e7, 1e-6, 0), None, "pulses")


def test_what_t1_took_from_a_pulse_train_is_put_back(monkeypatch):
    """T1 = 50 +- 5 ms leaves exp(-T / 2 T1) of a coherence of 0.6."""
    durations_s = np.array([10e-3, 40e-3])
    left = np.exp(-durations_s / 0.1)
    seen = {Train(4, t): (0.6 * share, 0.01) for t, share in zip(durations_s, left, strict=True)}
    monkeypatch.setattr(stages, "coherences", lambda *_: seen)
    monkeypatch.setattr(stages, "relaxation_per_s", lambda *_: (20.0, 2.0))
    readings = stages.pulsed_readings(SimpleNamespace(memo={}), None, 1)
    assert readings.values == approx([0.6, 0.6]) and set(readings.laws) == {Law.PULSES}
    common, of_pulses = 0.6 * durations_s, 0.03 * 0.6 * np.log(0.6 * left)
    apart = np.diag((0.01 / left) ** 2 + of_pulses**2)
    assert readings.covariance == approx(apart + np.outer(common, common))
    true = [train_signal(4, t, 210)[0] for t in durations_s]
    assert readings.filters.of_line(210)[0] == approx(true, abs=0.01 * max(true))
    assert readings.filters.below(np.array([np.inf]))[:, 0] == approx(np.pi**2 * durations_s / 2)


def test_no_more_than_a_factor_of_e_is_put_back_and_a_negative_rate_is_none():
    readings = boxes(np.array([[1.0, 2.0]]), np.array([0.2]), 0.01)
    assert without_relaxation(readings, np.ones(1), 9.0, 0.0).values == approx(0.2 * np.e)
    assert without_relaxation(readings, np.ones(1), -1.0, 0.5).values == approx(0.2)


def test_a_locks_signal_becomes_the_coherence_that_it_came_from():
    coherence, slopes = stages._coherence(np.array([0.0, 0.5, -np.log(0.05) / 2 + 1]))
    assert coherence == approx([1, np.exp(-1), -0.05]) and slopes == approx([2, 2 / np.e, 0.1])
    assert projection_scatter(np.array([0.6, -3])) ** 2 == approx([0.66, 0.02])


def test_only_scatter_beyond_chance_is_taken_as_shared():
    rng, errors = np.random.default_rng(1), np.full(30, 0.1)
    alone = 0.09 * rng.normal(size=(24, 30)) / np.sqrt(24)
    assert shared_covariance(errors, alone) == approx(np.diag(errors**2))
    common = 0.2 * np.tile([1, -1], 12)[:, None] / np.sqrt(24)
    assert shared_covariance(errors, alone + common)[0, 1:].mean() == approx(0.04, rel=0.3)


def test_a_tables_clear_points_have_factors_for_errors_and_its_bare_rows_are_values():
    f_hz, bands_hz = np.array([2.0, 20.0]), np.array([[1.0, 10.0], [10.0, 100.0]])
    readings = band_readings(f_hz, bands_hz, np.array([2.1, 1.9]), np.ones(2), True)
    assert list(readings.laws) == [Law.LOGARITHMIC, Law.LINEAR]
    assert readings.filters.bands_hz == approx(bands_hz)
    bare = band_readings(f_hz, bands_hz, np.array([5.0, 50.0]), np.zeros(2), False)
    assert bare.errors == approx([0.1, 1]) and bare.filters.bands_hz.T == approx(
        np.array([f_hz] * 2), rel=1e-3
    )
    assert bare.line_filters.of_line(50)[0] == approx([0, 1 / 90])

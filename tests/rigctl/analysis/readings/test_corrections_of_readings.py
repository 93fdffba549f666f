"""What is done to counts on their way to readings, against closed forms."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
from pytest import approx

from rigctl.analysis.counts.coherence import contrast_of
from rigctl.analysis.fit.problem import FitProblem
from rigctl.analysis.readings import stages
from rigctl.analysis.readings.bands import band_readings
from rigctl.analysis.readings.curves import shared_covariance
from rigctl.analysis.readings.readings import Law, projection_scatter, without_relaxation
from sequences.control import Drive
from sequences.controls.cpmg import cpmg
from tests.rigctl.analysis.fit.synthetic import bands_of, boxes, fitted, train_signal
from tests.synthetic_counts import designed, errors_of, flips, signals_with


class Train:
    def __init__(self, pulses, duration_s):
        self.control = cpmg(pulses, duration_s, Drive(1e7, 1e-6, 0), None, "pulses")


def pulsed_readings_of(seen, shots, floor, monkeypatch):
    """`seen` has each train's coherence and error, from this many shots on each closing."""
    monkeypatch.setattr(stages, "coherences", lambda *_: seen)
    monkeypatch.setattr(stages, "readout_floor", lambda *_: floor)
    settings = [SimpleNamespace(measurement=train) for train in [*seen, *seen]]
    tally = SimpleNamespace(shots=np.full(len(settings), shots))
    return stages.pulsed_readings(SimpleNamespace(memo={}, settings=settings), tally, 1)


def test_trains_with_no_flips_weigh_no_more_than_those_with_a_few(monkeypatch):
    """As counted, their errors differ threefold."""
    flips = np.array([[0.0, 50], [1, 49], [2, 48], [4, 46]])
    counted = zip(*contrast_of(np.full((4, 2), 50), flips, 0.01), strict=True)
    monkeypatch.setattr(stages, "relaxation_per_s", lambda *_: (0.0, 0.0))
    readings = pulsed_readings_of({Train(4, 0.01): c for c in counted}, 50, 0.01, monkeypatch)
    weights = FitProblem([readings], np.array([1.0, 1e4])).weights(np.full(4, 0.95), np.zeros(4))
    assert weights.errors == approx([weights.errors.mean()] * 4, rel=0.05)
    # So near to 1, only the dark closing counts. It expects 1.7 flips, and half a flip is added.
    assert weights.errors.mean() == approx(2 * np.sqrt(2.2) / 50, rel=0.1)


def test_an_error_of_the_references_moves_every_lock_alike_whatever_its_flips():
    """Were it scaled with each lock's own error, the fit would read these far too high."""
    shots, flips = 140, np.tile([0, 1, 1, 2, 2, 3, 3, 4], 5)
    values = 1 - 2 * flips / shots
    covariance = np.diag(projection_scatter(values) ** 2 / shots) + 0.01**2
    shared = stages._shared_part(covariance)
    assert shared == approx(np.full((40, 40), 0.01**2), rel=0.05)
    readings = boxes(bands_of(np.linspace(1e3, 2e3, 41)), values, 1, Law.SWEPT_LOCK)
    readings = replace(readings, covariance=covariance, scatter=projection_scatter, shared=shared)
    _, estimate = fitted([readings], [1e3, 2e3])
    assert estimate.psd == approx(-np.log(values.mean()) / 2, abs=0.1 * estimate.error[0])


def test_what_t1_took_from_a_pulse_train_is_put_back(monkeypatch):
    """T1 = 50 +- 5 ms leaves exp(-T / 2 T1) of a coherence of 0.6."""
    durations_s = np.array([10e-3, 40e-3])
    left = np.exp(-durations_s / 0.1)
    seen = {Train(4, t): (0.6 * share, 0.01) for t, share in zip(durations_s, left, strict=True)}
    monkeypatch.setattr(stages, "relaxation_per_s", lambda *_: (20.0, 2.0))
    readings = pulsed_readings_of(seen, 100, 0.0, monkeypatch)
    assert readings.values == approx([0.6, 0.6]) and set(readings.laws) == {Law.PULSES}
    common, of_pulses = 0.6 * durations_s, 0.03 * 0.6 * np.log(0.6 * left)
    apart = np.diag((0.01 / left) ** 2 + of_pulses**2)
    assert readings.covariance == approx(apart + np.outer(common, common))
    assert readings.shared == approx(np.outer(common, common))
    assert readings.scatter(readings.values) ** 2 == approx(1.02 - (0.6 * left) ** 2)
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


def test_a_swept_lock_reads_as_its_coherence_through_a_filter_that_fills_its_band():
    """The lock of 6 ms has a signal s of 0.2, and c = exp(-2 s) has the slope 2 c."""
    signals = signals_with(designed("locks"), {"control": 0.01}, False, control=flips(0.2))
    signals = replace(signals, values=np.full(3, 0.2), flags=({"saturated", "drive"},) * 3)
    readings = stages.lock_readings(signals, 0.0)
    assert readings.values == approx([np.exp(-0.4)] * 3) and readings.flags == [{"drive"}] * 3
    assert readings.errors == approx(2 * np.exp(-0.4) * errors_of(signals))
    assert readings.filters.lobes_hz == approx([1 / 6e-3] * 3)
    shares = readings.filters.between(np.array([0, 3e3, 5e3, 7e3, 9e3, np.inf]))
    assert np.all(np.diag(shares[:, 1:]) > 0.7 * shares.sum(axis=1))

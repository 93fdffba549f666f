"""A plan goes in, and two spectra come out."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.stats import binom

import rigctl
from drivers.roles import UNBLANK, Segment
from rigctl.analysis.estimators import truth
from rigctl.compile.blocks import schedule_of
from rigctl.engine.runs import start_run
from rigctl.kinds import read_run
from rigctl.model.rig import load_rig
from rigctl.station.connect import bench_opener
from rigctl.station.simulation import build_bench
from rigctl.store.importing import import_counts
from sequences.noise.spectrum import Spectrum
from tests.helpers import (
    CHANCE,
    SIGMAS,
    T2_PSD,
    agrees,
    all_counts,
    example,
    fd_stage,
    gaussian,
    measured,
    new_path,
    outputs_are_off,
    plan_of,
    spectra,
    true_psd,
    white,
    wired,
)
from tests.peers import papers_control, qutip_survival


def test_two_axis_recovers_both_spectra():
    result = spectra(measured(example("two-axis")))
    expected = true_psd(result)
    assert agrees(result, expected)
    assert not any(result.flags)
    for quantity in ("dephasing", "amplitude"):  # the error bars are small enough to mean it
        assert not agrees(result, 2 * expected, result.of(quantity))
        assert not agrees(result, expected / 2, result.of(quantity))


def test_survival_probabilities_are_those_of_qutip_under_the_same_noise():
    plan = example("two-axis", realizations=2, shots=20_000)
    plan["stage"][0]["centres"] = ["7 kHz", "11 kHz"]
    run = measured(plan, "ideal")
    _, shots, flips = run.tally.by_realization()
    (batch,) = schedule_of(run.experiment, range(len(run.settings))).batches
    for realization in range(2):
        detuning, gain = (batch.noise(q, realization) for q in ("dephasing", "amplitude"))
        drives = [papers_control(centre).sampled(1e6).real * (1 + gain) for centre in (7e3, 11e3)]
        expected = 1 - np.ravel([qutip_survival(drive, detuning, 1e-6) for drive in drives])
        low, high = binom.interval(1 - CHANCE / 12, shots[realization, :6], expected)
        assert np.all((low <= flips[realization, :6]) & (flips[realization, :6] <= high))
        assert expected.max() > 0.01  # where the interval is 30 % either way, or less


def test_counts_from_another_simulator_give_both_spectra(shared):
    plan, path = rigctl.load_plan(shared / "plans/two-axis.toml"), new_path()
    assert not import_counts(
        plan, load_rig("sim"), shared / "data/simulated/two-axis-counts.csv", path
    )
    result = spectra(read_run(path))
    assert agrees(result, true_psd(result, 0))
    assert "readout error is not removed" in " ".join(result.notes)


def test_a_quiet_ion_shows_its_own_noise_and_not_its_readout_error():
    run = measured(plan_of(fd_stage([8e3]), realizations=10, shots=60_000))
    corrected, bare = spectra(run), spectra(run, corrections=False)
    assert SIGMAS * corrected.error[0] < 2  # so that it cannot pass for 4
    assert corrected.psd[0] == approx(T2_PSD, abs=SIGMAS * corrected.error[0])
    # A readout error r adds r / 2 to the signal, over a filter of area 3.75e-5 s.
    false = 0.003 / 2 / (np.pi**2 * 3.75e-5)
    assert bare.psd[0] == approx(T2_PSD + false, abs=SIGMAS * bare.error[0])


def test_the_same_seed_gives_the_same_counts_in_process_and_over_the_wire():
    plan = plan_of(dephasing=[white(50)], amplitude=[white(1e-7, unit="/Hz")])
    ambient = {"base": "sim", "simulation": {"dephasing": [white(5)]}}
    in_process = all_counts(measured(plan, ambient, seed=7))
    with wired(ambient, seed=7) as (rig, bench):
        assert all_counts(measured(plan, rig, seed=7)) == in_process
        assert outputs_are_off(bench)
    assert all_counts(measured(plan, ambient, seed=8)) != in_process


def test_a_measured_phase_noise_table_comes_back_over_scpi(shared):
    noisy = load_rig(shared / "rigs/noisy-oscillator.toml")
    plan = example("survey", realizations=5, shots=1500)
    plan["stage"][0]["centres"]["count"] = 4
    plan["stage"][0]["orders"] = [0]
    plan["analysis"]["estimator"] = "eigen"
    with wired(noisy) as (rig, _):
        result = spectra(measured(plan, rig))
    table = Spectrum.for_qubit(noisy.simulation.dephasing, noisy.qubit.frequency, 4e5)
    expected = truth.expected(result, {"dephasing": table, "amplitude": Spectrum()})
    points = result.of("dephasing")
    error = np.sqrt(result.covariance[np.ix_(points, points)].sum())
    assert SIGMAS * error < 0.5 * expected[points].sum()
    assert result.psd[points].sum() == approx(
        expected[points].sum() + 4 * T2_PSD, abs=SIGMAS * error
    )


def level_with(role, method, spoil):
    """The estimate over the truth, when one call to an instrument is tampered with."""
    plan = plan_of(fd_stage([7.5e3]), realizations=200, dephasing=[gaussian(100, 7.5e3, 1.8e3)])
    rig, path = load_rig("ideal"), new_path()
    bench = build_bench(rig, 1)
    original = getattr(getattr(bench, role), method)
    setattr(getattr(bench, role), method, lambda argument: original(spoil(argument)))
    start_run(rigctl.load_plan(plan), rig, path, opener=bench_opener(bench))
    result = spectra(read_run(path))
    return result.psd[0] / true_psd(result, 0)[0], result.error[0] / true_psd(result, 0)[0]


def test_fm_left_off_hides_the_injected_noise():
    level, _ = level_with("source", "configure", lambda s: replace(s, fm_hz_per_v=None))
    assert abs(level) < 0.01


def test_a_wrong_load_setting_quarters_the_spectrum():
    level, error = level_with("noise", "configure", lambda s: replace(s, load_ohms=np.inf))
    assert level == approx(0.25, abs=SIGMAS * error)
    assert SIGMAS * error < 0.5


def test_swapped_bytes_spoil_the_spectrum():
    def swapped(record):
        codes = record.codes.byteswap().clip(-32767)
        codes[-3:] = record.codes[-3:]
        return replace(record, codes=codes)

    level, error = level_with("noise", "load", swapped)
    assert abs(level - 1) > SIGMAS * error


def test_rf_left_blanked_is_noticed_before_any_data_are_taken():
    def blanked(program):
        mask = np.uint8(0xFF ^ UNBLANK)
        return replace(
            program, segments=tuple(Segment(s.iq, s.markers & mask) for s in program.segments)
        )

    with pytest.raises(rigctl.RigError, match="reads dark after a pi pulse"):
        level_with("source", "load", blanked)

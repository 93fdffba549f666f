"""Each key of a rig's simulation reaches the bench."""

import math
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import rigctl
from rigctl.model.rig import load_rig
from rigctl.station.connect import bench_opener, opener_for
from rigctl.station.simulation import build_bench
from sim_backend import MISWIRINGS, Bursts, Imperfections, Telegraph, Wiring, rough
from tests.helpers import SIGMAS, tone, white
from tests.rigctl.station.mocks import mock_rig


def bench_of(**simulation):
    return build_bench(load_rig({"base": "sim", "simulation": simulation}), 7)


def test_an_ion_is_the_rigs_qubit_and_has_no_fault_unless_told():
    bench = build_bench(load_rig("ideal"), 1)
    ion = bench.ion
    assert (ion.frequency_hz, ion.pi_time_s) == approx((12_642_812_118, 35e-6), rel=1e-12)
    assert ion.t1_s == ion.t2_s == ion.bright_loss_s == math.inf and not ion.has_ambient_noise
    assert (bench.imperfections, bench.wiring, bench.sequencer) == (Imperfections(), Wiring(), None)


def test_the_keys_of_the_ion():
    bench = bench_of(
        frequency="1 GHz",
        pi_time="40 us",
        t1="3 s",
        t2="2 s",
        bright_loss="4 s",
        telegraph={"size": "5 Hz", "rate": "6 /s"},
        bursts={"height": "8 Hz^2/Hz", "share": 0.1},
    )
    ion = bench.ion
    assert (ion.frequency_hz, ion.pi_time_s) == approx((1e9, 40e-6))
    assert (ion.t2_s, ion.t1_s, ion.bright_loss_s) == (2, 3, 4)
    assert ion.dephasing_in_time == (Telegraph(5, 6, 7), Bursts(8, 0.1, None, 7))


def test_faults_with_keys_add_to_the_hidden_ones():
    keys = {"drift": "2 Hz/s", "leakage_i": 0.01, "leakage_q": 0.02, "leakage_drift": "0.003 /s"}
    faults = bench_of(
        rough=3, distortion=0.004, compression=0.05, marker_lag=6, **keys
    ).imperfections
    hidden = rough(3)
    assert faults.drift_hz_per_s - hidden.drift_hz_per_s == approx(2)
    assert faults.leakage - hidden.leakage == approx(0.01 + 0.02j)
    assert faults.leakage_drift_per_s == approx(0.003 + 0.003j)
    assert (faults.distortion, faults.compression, faults.marker_lag) == (0.004, 0.05, 6)
    assert faults.fm_gain == hidden.fm_gain


def test_a_miswiring_is_made_or_else_refused():
    name, wiring = next(iter(MISWIRINGS.items()))
    assert bench_of(miswiring=name).wiring == wiring
    with pytest.raises(rigctl.InputError, match=r"simulation\.miswiring"):
        bench_of(miswiring="gremlins")


def test_a_real_rig_has_no_bench():
    with pytest.raises(rigctl.InputError, match="has no simulation"):
        build_bench(replace(mock_rig(), simulation=None), 1)


@pytest.mark.parametrize("samples", [200, 3001, 21_000])
def test_ambient_white_noise_has_its_variance_in_a_shot_of_any_length(samples):
    shots, dt_s, band_hz = 20, 1e-5, 2e3
    ion = bench_of(dephasing=[white(3, high=band_hz)]).ion
    traces = ion.dephasing(np.random.default_rng(1), shots, samples, dt_s)
    assert traces.shape == (shots, samples) and not ion.dephasing_in_time and not ion.amplitude
    scatter = 1 / np.sqrt(shots * band_hz * samples * dt_s)
    assert np.mean(traces**2) == approx(3 * band_hz, rel=SIGMAS * scatter)


def test_continuous_noise_is_split_into_a_slow_process_and_the_fast_rest():
    mains = bench_of(continuous=True, dephasing=[tone(50, "10 Hz")]).ion
    (process,) = mains.dephasing_in_time
    early, late = process(None, np.array([0.0, 0.01]), 20, 1e-3)  # half a period apart
    assert early == approx(-late, abs=0.01) and early.std() == approx(10, rel=0.01)
    assert mains.dephasing is None and not mains.amplitude_in_time
    broad = bench_of(continuous=True, dephasing=[white(3)]).ion
    assert broad.dephasing and broad.dephasing_in_time


def test_a_simulated_rig_is_reached_directly_or_through_the_real_drivers():
    bench = bench_of()
    assert bench_opener(bench)("source") is bench.source
    assert type(opener_for(load_rig("sim"), 1)("noise")) is type(bench.noise)
    bench_opener(bench, scpi=True)("source").identify()
    assert bench.clock.messages


@pytest.mark.parametrize(("rig", "bandwidth_hz"), [("sim", 10e6), ("transmon", math.inf)])
def test_only_a_source_faster_than_an_e8267d_has_an_unlimited_fm_path(rig, bandwidth_hz):
    assert build_bench(load_rig(rig), 1)._fm_bandwidth_hz == bandwidth_hz

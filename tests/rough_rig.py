"""Calibrating `sim-rough`, and holding the result to its hidden truth."""

import numpy as np

import rigctl
from rigctl.bringup.calibrate import calibrate
from rigctl.engine.runs import start_run
from rigctl.kinds import read_run
from rigctl.model.calibrations import calibrated
from rigctl.model.rig import load_rig
from rigctl.station.connect import bench_opener
from rigctl.station.simulation import build_bench
from tests.helpers import new_path

TARGETS = {"pi time": 0.005, "frequency (Hz)": 3, "FM gain": 0.02, "leakage in 2.5 ms (rad)": 0.03}


def rough_rig(hidden):
    history = str(new_path().with_suffix(".jsonl"))
    return load_rig({"base": "sim-rough", "calibrations": history, "simulation": {"rough": hidden}})


def calibrate_and_run(hidden, plan):
    """How far each calibration is from the truth, its results, and a run that follows it."""
    rig = rough_rig(hidden)
    bench = build_bench(rig, hidden)
    results = calibrate(rig, bench_opener(bench))
    found, truth = calibrated(rig)[0], bench.imperfections
    pi_time_s = rig.qubit.pi_time * truth.pi_time_factor
    # What the DAC really adds is a whole number of codes, and Q has its own gain and skew.
    codes = np.rint(32767 * np.array([found.source.leak_i, found.source.leak_q])) / 32767
    cancelled = codes[0] + 1j * codes[1] * truth.q_gain * np.exp(1j * truth.q_skew_rad)
    misses = (
        found.qubit.pi_time / pi_time_s - 1,
        found.qubit.frequency - bench.ion_frequency_hz,
        found.noise.gain / truth.fm_gain - 1,
        abs(truth.leakage - cancelled) * np.pi / pi_time_s * 2.5e-3,
    )
    path = new_path()
    start_run(rigctl.load_plan(plan), rig, path, opener=bench_opener(bench))
    return dict(zip(TARGETS, np.abs(misses), strict=True)), results, read_run(path)

"""The doctor names each fault, and calibration finds the hidden values."""

import json
import time
from dataclasses import replace

import pytest

import rigctl
from rigctl.bringup.calibrate import STEPS, calibrate
from rigctl.bringup.doctor import examine
from rigctl.model import calibrations
from rigctl.model.rig import load_rig
from rigctl.report.calibration import calibration_figure
from rigctl.station.connect import bench_opener, opener_for
from rigctl.station.simulation import build_bench
from sim_backend import MISWIRINGS
from tests.helpers import (
    SIGMAS,
    agrees,
    example,
    measured,
    outputs_are_off,
    plan_of,
    spectra,
    true_psd,
    wired,
)
from tests.rough_rig import TARGETS, calibrate_and_run, rough_rig

# For each mistake, words that the doctor's first failure must hold.
CAUSES = {
    "microwave-cable-off": "microwave cable",
    "noise-trigger-cable-off": "trigger cable from EVENT 1",
    "counter-trigger-cable-off": "EVENT 2 to the counter",
    "laser-trigger-cable-off": "trigger of the laser cycle",
    "event-cables-swapped": "are swapped",
    "fm-cable-off": "FM cable",
    "fm-cable-on-ext2": "EXT 1, not EXT 2",
    "fm-cable-from-channel-2": "FM cable from channel 1",
    "fm-terminated-twice": "terminated twice",
    "pmt-cable-off": "cable to the counter's channel 1",
    "pmt-on-channel-2": "cable to the counter's channel 1",
    "pmt-pulses-too-small": "smaller than counter.level",
    "counter-overloaded": "exceeds 5 V",
    "reference-unlocked": "10 MHz IN",
    "synthesizer-unlocked": "self test",
    "reference-cable-off": "reference cable",
    "no-fm-option": "option UNT",
    "no-baseband-option": "option 601",
    "wrong-source-model": "needs E8267D",
    "wrong-noise-model": "needs 33611A",
    "memory-full": "Delete unused waveforms",
    "noise-limits-on": "voltage limits",
    "addresses-swapped": "Check the address",
}


@pytest.mark.parametrize("miswiring", MISWIRINGS)
def test_the_doctor_names_the_cause(miswiring):
    rig = load_rig(
        {"base": "sim", "link": {"timeout": "50 ms"}, "simulation": {"miswiring": miswiring}}
    )
    findings = examine(rig, opener_for(rig, 1, scpi=True), outputs=True).findings
    assert CAUSES[miswiring] in next(result for result in findings if not result.ok).advice


def test_the_doctor_passes_a_sound_rig_and_turns_nothing_on_unless_told():
    with wired() as (rig, bench):
        quiet = examine(rig, opener_for(rig, 0))
        assert quiet.ok
        assert bench.ion_time_s == 0
        assert "*IDN?" in quiet.transcript
        assert "OUTP ON" not in quiet.transcript
        assert "OUTP1 ON" not in quiet.transcript
        full = examine(rig, opener_for(rig, 0), outputs=True)
        assert full.ok
        assert full.findings[-1].name == "FM path"
        assert "OUTP ON" in full.transcript
        assert outputs_are_off(bench)


def test_the_doctor_names_an_address_that_does_not_answer():
    with wired() as (rig, _):
        pass
    failures = [result for result in examine(rig, opener_for(rig, 0)).findings if not result.ok]
    assert [result.name for result in failures] == ["source: link", "noise: link", "counter: link"]
    assert rig.source.address in failures[0].detail


@pytest.mark.parametrize("hidden", [2, 3])
@pytest.mark.slow
def test_calibration_finds_the_hidden_values_and_the_run_then_comes_out_right(hidden):
    misses, results, run = calibrate_and_run(hidden, example("two-axis", shots=50))
    assert all(misses[name] < limit for name, limit in TARGETS.items())
    assert all(result.errors and result.curve and not result.failure for result in results)
    assert [entry["name"] for entry in run.meta["calibrations"]] == list(STEPS)
    result = spectra(run)
    assert agrees(result, true_psd(result))
    assert len(calibration_figure(results, "title").axes) == len(STEPS)


def test_an_uncalibrated_rough_rig_gives_a_wrong_spectrum():
    result = spectra(measured(example("two-axis", shots=50), rough_rig(2)))
    assert any(result.flags) or not agrees(result, true_psd(result))


def test_the_trigger_delay_and_the_fm_offset_are_found_again_once_cancelled():
    rig = rough_rig(4)
    bench = build_bench(rig, 1)
    calibrate(rig, bench_opener(bench))
    offset, delay = calibrate(rig, bench_opener(bench), ["fm-offset", "trigger-delay"])
    truth = bench.imperfections
    # Runs play with the noise output on, and half of its offset then lies across the FM input.
    of_the_generator_hz = truth.noise_offset_v / 2 * truth.fm_gain * rig.noise.deviation
    assert abs(of_the_generator_hz) > SIGMAS * offset.errors["noise.offset"]
    for result, key, value in (
        (offset, "noise.offset", truth.fm_offset_hz + of_the_generator_hz),
        (delay, "noise.delay", truth.trigger_delay_s),
    ):
        assert result.values[key] == pytest.approx(value, abs=SIGMAS * result.errors[key])
    assert len(calibrations.history(rig)) == len(STEPS) + 2


def test_calibration_gives_the_same_over_the_wire(tmp_path):
    rig, steps = rough_rig(5), ["threshold", "frequency"]
    in_process = calibrate(rig, opener_for(rig, 1), steps)
    with wired(rough_rig(5), seed=1) as (wire, _):
        wire = replace(wire, calibrations=str(tmp_path / "history.jsonl"))
        assert [r.values for r in calibrate(wire, opener_for(wire, 0), steps)] == [
            r.values for r in in_process
        ]


def test_a_failed_fit_is_reported_and_not_stored():
    rig = rough_rig(1)
    bench = build_bench(rig, 1)
    bench.lose_ion()
    assert all(result.failure for result in calibrate(rig, bench_opener(bench)))
    assert not calibrations.history(rig)
    assert outputs_are_off(bench)


def test_a_calibration_goes_stale_and_retires_when_its_basis_is_edited():
    rig = rough_rig(1)
    calibrate(rig, opener_for(rig, 1), ["pi-time"])
    louder = replace(rig, source=replace(rig.source, level=3.0))
    assert calibrations.calibrated(rig)[0].qubit.pi_time != rig.qubit.pi_time
    assert calibrations.calibrated(louder) == (louder, [])

    path = calibrations.history_path(rig)
    path.write_text(json.dumps(json.loads(path.read_text()) | {"time": time.time() - 48 * 3600}))
    assert "pi-time calibration is 48.0 h old" in measured(plan_of(), rig).log[0].message
    path.write_text(path.read_text() + "\n{broken")
    with pytest.raises(rigctl.InputError, match="line 2"):
        measured(plan_of(), rig)

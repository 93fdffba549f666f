"""On a rig with a fault, a point is right within its error, or names the cause."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import rigctl
from rigctl.analysis.checks import noise_checks
from rigctl.analysis.checks.coherent_errors import false_signals
from rigctl.analysis.checks.drive_checks import gain_exponent
from rigctl.analysis.checks.noise_checks import Linearity
from rigctl.analysis.estimators import truth
from rigctl.analysis.meaning.predictions import predictions, square_gate
from rigctl.bringup.calibrate import calibrate
from rigctl.engine.acquisition import Listener
from rigctl.engine.runs import resume_run, start_run
from rigctl.kinds import read_run
from rigctl.model.calibrations import calibrated
from rigctl.model.rig import load_rig
from rigctl.planning.check import compile_plan
from rigctl.report.interpretation import predictions_text
from rigctl.report.tables import spectrum_rows
from rigctl.station.connect import bench_opener, opener_for
from rigctl.station.simulation import build_bench
from sequences.control import Drive
from sequences.controls.continuous import SpinLock
from sequences.controls.cpmg import HahnEcho
from sequences.noise.spectrum import Spectrum
from tests.helpers import (
    INPUTS,
    SIGMAS,
    T2_PSD,
    agrees,
    fd_stage,
    gaussian,
    imported,
    measured,
    new_path,
    plan_of,
    reference_share,
    spectra,
    true_psd,
    white,
)

QUBIT_HZ = 12_642_812_118


def fast(duration_ms=10, realizations=4, shots=20_000):
    keys = {"duration": f"{duration_ms} ms", "samples": 100 * duration_ms, "nw": 5}
    stage = fd_stage([5e3, 7e3], 1.3, shaping="arcsine", **keys)
    return plan_of(stage, axes="z", realizations=realizations, shots=shots)


def three_axes(realizations=4, shots=20_000):
    stage = fd_stage([5e3, 7e3], 0.6, duration="4 ms", samples=400, nw=2)
    return plan_of(stage, realizations=realizations, shots=shots)


def lock(duration, *centres):
    stage = {"control": "spin-lock", "duration": duration, "centres": list(centres or ["5 kHz"])}
    return plan_of(stage, axes="x", realizations=4, shots=5000)


def rig_with(**simulation):
    """The slow clock only makes the simulation quick."""
    return {"base": "sim", "source": {"clock": "100 kHz"}, "simulation": simulation}


def dbc(level):
    return 10 ** (level / 20)


@pytest.mark.parametrize(
    ("plan", "fault"),
    [
        (fast(), {"leakage_q": dbc(-65)}),
        (fast(), {"leakage_q": dbc(-70)}),
        (fast(), {"leakage_i": dbc(-70)}),
        (fast(50, shots=4000), {"leakage_q": dbc(-80)}),
        (fast(), {"t1": "1 s"}),
        (fast(50, shots=4000), {"distortion": dbc(-70)}),
        (three_axes(), {"distortion": dbc(-50)}),
        (fast(50, shots=4000), {"bright_loss": "200 ms"}),
        (lock("30 ms"), {"bright_loss": "200 ms"}),
        (fast(shots=50_000), {"compression": "5 %"}),
        (fast(), {"pi_time": "38 us"}),
    ],
    ids=lambda value: None if "stage" in value else str(value),
)
def test_a_fault_is_corrected_or_widens_the_error(plan, fault):
    result = spectra(measured(plan, rig_with(**fault)))
    assert not any(result.flags)
    assert agrees(result, true_psd(result))


@pytest.mark.parametrize(
    ("plan", "fault", "flag"),
    [
        (fast(shots=2000), {"leakage_q": dbc(-55)}, "carrier-leakage"),
        (fast(shots=2000), {"leakage_q": dbc(-45)}, "carrier-leakage"),
        (fast(shots=2000), {"leakage_i": 0.007}, "carrier-leakage"),  # one whole turn in 10 ms
        (fast(50, shots=1000), {"distortion": dbc(-55)}, "distortion"),
        (fast(shots=2000), {"pi_time": "44 us"}, "drive"),
        (fast(50, shots=1000), {"bright_loss": "20 ms"}, "contrast"),
        (fast(shots=2000), {"frequency": f"{QUBIT_HZ + 100} Hz"}, "detuning"),
        (fast(shots=2000), {"frequency": f"{QUBIT_HZ + 300} Hz"}, "detuning"),
        (fast(shots=1000), {"telegraph": {"size": "1 kHz", "rate": "10 /s"}}, "detuning"),
        (fast(shots=20_000), {"bursts": {"height": "500 Hz^2/Hz", "share": "2 %"}}, "bursts"),
        (
            fast(realizations=50, shots=200),
            {"bursts": {"height": "500 Hz^2/Hz", "share": "4 %", "duration": "3 s"}},
            "unsteady",
        ),
        (
            fast(realizations=4, shots=4000),
            {
                "t2": "20 ms",
                "bursts": {"height": "500 Hz^2/Hz", "share": "1 %", "duration": "0.1 s"},
            },
            "bursts",
        ),
    ],
    ids=lambda value: None if "stage" in value else str(value),
)
def test_a_fault_beyond_correction_is_flagged_by_its_cause(plan, fault, flag):
    result = spectra(measured(plan, rig_with(**fault)))
    assert all(flag in raised and set(raised) <= {flag, "bursts"} for raised in result.flags), (
        result.flags
    )


def pulses(*counts):
    stage = {"control": "cpmg", "duration": "2 ms", "pulses": list(counts)}
    return plan_of(stage, axes="x", realizations=4, shots=15_000)


@pytest.mark.parametrize(
    ("plan", "fault", "flag"),
    [
        (lock("10 ms", "500 Hz", "1 kHz"), {"frequency": f"{QUBIT_HZ + 150} Hz"}, "detuning"),
        (lock("10 ms", "1 kHz", "2 kHz"), {"frequency": f"{QUBIT_HZ - 300} Hz"}, "detuning"),
        (pulses(1, 2, 8), {"pi_time": "37 us"}, "drive"),
        (pulses(1, 3), {"pi_time": "34 us"}, None),
    ],
    ids=lambda value: None if "stage" in str(value) else str(value),
)
def test_a_coherent_error_of_a_lock_or_an_echo_is_not_read_as_noise(plan, fault, flag):
    result = spectra(measured(plan, rig_with(**fault)))
    sound = [i for i, raised in enumerate(result.flags) if not raised]
    assert not flag or flag in result.flags[0]
    assert np.all(np.abs(result.psd - T2_PSD)[sound] < SIGMAS * result.error[sound])


@pytest.mark.parametrize("gain", [0.9, 1.1])
def test_embedded_decoupling_is_scaled_as_a_plain_fourier_sum_says(gain):
    plan = rigctl.load_plan(plan_of(fd_stage([7e3], decoupling=2)))
    control = compile_plan(plan, load_rig("sim")).measurements[0].control
    theta = np.cumsum(control.waveform.sampled(1e6).real) * 1e-6
    waves = np.exp(
        2j * np.pi * np.outer(np.linspace(*control.band_hz, 200), np.arange(len(theta))) * 1e-6
    )
    nominal, played = (np.sum(np.abs(waves @ np.sin(g * theta)) ** 2) for g in (1, gain))
    assert abs(played / nominal - 1) > 0.03
    assert gain ** gain_exponent(control, "dephasing", np.log(gain)) == approx(
        played / nominal, rel=0.005
    )


ROTARY_ECHO = {"control": "rotary-echo", "duration": "2.5 ms", "rabi": "2 kHz", "cycles": [10, 20]}


@pytest.mark.parametrize("slow", [False, True])
@pytest.mark.parametrize("stage", [fd_stage([6e3, 8e3], 0.5, decoupling=2), ROTARY_ECHO])
def test_mixing_that_no_echo_undoes_is_flagged(stage, slow):
    """Noise at 750 Hz is no detuning, yet it halves the first control's signal."""
    noise = [white(100, low=4e3, high=12e3)] + slow * [white(900, low=700, high=800)]
    amplitude = [white(5e-7, high=80e3, unit="/Hz")] * (stage is ROTARY_ECHO)
    plan = plan_of(stage, realizations=200, shots=40, dephasing=noise, amplitude=amplitude)
    result = spectra(measured(plan))
    assert ["mixing" in raised for raised in result.flags] == [slow] * 2
    assert agrees(result, true_psd(result))


@pytest.mark.parametrize("axes", ["z", "xyz"])
def test_an_amplitude_control_says_when_dephasing_can_pass_for_its_noise(axes):
    notes = spectra(measured(plan_of(ROTARY_ECHO, axes=axes, realizations=1))).notes
    assert any("dephasing reads as amplitude noise" in note for note in notes) == (axes == "z")


def test_a_small_gain_error_does_not_flag_a_pulse_train_whose_band_it_cannot_move():
    stage = {"control": "cpmg", "duration": "5 ms", "pulses": 20}
    rig = {"base": "sim", "simulation": {"pi_time": "36 us"}}
    assert spectra(measured(plan_of(stage, axes="x", shots=8000), rig)).flags == ((),)


def test_a_coherent_error_has_its_closed_form():
    drive = Drive(1e7, 35e-6, 2e-6)
    # The pi pulse turns the overshoot of the first pi/2 pulse round, and the last one doubles it.
    (echo,) = HahnEcho(duration=2e-3).controls(drive)
    assert false_signals(echo, "yz", drive, 0.01, 0)[0] == approx((0.01 * np.pi / 2) ** 2, rel=0.01)
    # A lock of half a turn, at a rate of f, is tilted by twice d / f.
    (locked,) = SpinLock(duration=5e-3, centres=(100.0,)).controls(drive)
    mean_square = np.mean(np.square([0.7, 1, 1.3]))
    assert false_signals(locked, "yz", drive, 0, 2.0)[1] == approx(mean_square * 0.02**2, rel=0.05)


def test_a_point_that_reads_low_is_never_an_upper_limit_and_predicts_nothing_better():
    line = gaussian(5000, 5e3, 60)
    run = measured(fast(shots=500), rig_with(dephasing=[line]))
    for estimator in ("eigen", "nnls"):
        result = spectra(run, estimator)
        low = [i for i, raised in enumerate(result.flags) if "saturated" in raised]
        assert low and np.isnan(result.upper_limit[low]).all()
    answers = list(predictions(spectra(run), [0, 1], [1e-3], {"pi": square_gate(np.pi, 35e-6)}))
    assert answers[-1].bound == "lower"
    assert "no decay seen" not in predictions_text(answers)


def test_leakage_of_minus_60_dbc_gives_no_negative_spectrum():
    result = spectra(measured(fast(shots=5000), rig_with(leakage_q=dbc(-60))))
    assert all(result.flags) or agrees(result, true_psd(result))


def test_bursts_invent_no_amplitude_noise_on_three_axes():
    bursts = {"height": "500 Hz^2/Hz", "share": "2 %"}
    result = spectra(measured(three_axes(shots=8000), rig_with(bursts=bursts)))
    assert all("bursts" in raised for raised in result.flags)


def test_a_hint_of_bursts_widens_the_errors(monkeypatch):
    run = measured(fast(shots=1000), rig_with(t2="20 ms"))

    def errors(pull):
        hint = Linearity.of_weak_copies(excess=pull * 0.02, error=0.02, signal=0.1)
        monkeypatch.setattr(noise_checks, "linearity", lambda *arguments: hint)
        result = spectra(run)
        assert not any(result.flags)
        return result.error

    assert (errors(2.5) > 2 * errors(1.0)).all()


@pytest.mark.slow
def test_real_amplitude_noise_is_not_taken_for_bursts():
    for noise in (white(1e-7, unit="/Hz"), {"shape": "tone", "frequency": "7.1 kHz", "rms": "1 %"}):
        result = spectra(measured(three_axes(shots=5000), rig_with(amplitude=[noise])))
        assert result.psd[-1] > SIGMAS * result.error[-1]
        assert not any("bursts" in raised for raised in result.flags)


def test_a_line_of_amplitude_noise_flags_its_own_point_of_the_fast_mode():
    line = {"shape": "tone", "frequency": "7 kHz", "rms": "0.2 %"}
    result = spectra(measured(fast(shots=2500), rig_with(amplitude=[line])))
    assert result.flags == ((), ("amplitude-noise",))


def test_slow_noise_is_flagged_when_every_echo_is_dead():
    plan = tomllib.loads((INPUTS / "low-band.toml").read_text())
    plan["measure"] |= {"realizations": 4, "shots": 400}
    result = spectra(measured(plan, INPUTS / "slow-noise-rig.toml"))
    assert all("detuning" in raised for raised in result.flags)


def test_a_level_that_doubles_during_a_run_is_flagged():
    rig, path = load_rig(rig_with(t2="20 ms")), new_path()
    plan = rigctl.load_plan(fast(realizations=20, shots=200))

    def stop_halfway(progress):
        if progress.blocks == 10:
            raise rigctl.StopRun

    start_run(plan, rig, path, listener=Listener(stop_halfway))
    assert not any(spectra(read_run(path)).flags)
    worse = replace(rig, simulation=replace(rig.simulation, t2=0.01))
    resume_run(read_run(path), opener=bench_opener(build_bench(worse, 2)))
    assert spectra(read_run(path)).flags == (("unsteady",),) * 2


def test_a_healthy_rig_raises_no_flag_and_spends_under_a_third_on_references():
    for plan in (fast(shots=1000), three_axes(shots=1000), lock("10 ms")):
        run = measured(plan, rig_with())
        result = spectra(run)
        assert not any(result.flags) and agrees(result, true_psd(result))
        assert reference_share(run) <= 1 / 3
        assert not any("could not be checked" in note for note in result.notes)


def test_distortion_is_measured_at_the_level_that_a_coarse_clock_plays():
    """At 80 kHz a whole turn takes 3 ticks of the 2.4 that it needs, so 64 % of the distortion."""
    keys = {"source": {"clock": "80 kHz"}, "qubit": {"pi_time": "15 us"}}
    keys |= {"simulation": {"distortion": 3e-3}, "calibrations": f"{new_path()}.jsonl"}
    (result,) = calibrate(
        rig := load_rig({"base": "sim", **keys}), opener_for(rig, 1), ["distortion"]
    )
    for key, value in result.values.items():
        assert value == approx(3e-3, abs=SIGMAS * result.errors[key])
        assert SIGMAS * result.errors[key] < 0.36 * 3e-3


@pytest.mark.slow
def test_calibration_makes_the_laboratory_rig_sound():
    keys = {"source": {"clock": "200 kHz"}, "calibrations": f"{new_path()}.jsonl"}
    rig = load_rig({"base": "sim-lab", **keys})
    results = calibrate(rig, opener_for(rig, 1))
    assert not [result.failure for result in results if result.failure]
    values, errors = (
        {key: value for result in results for key, value in getattr(result, part).items()}
        for part in ("values", "errors")
    )
    hidden = rig.simulation
    # Compression also bends the codes that cancel the leakage, which acts as a distortion.
    c = hidden.compression
    bent = hidden.distortion * (1 - 3 * c) / (1 - c)
    for key, value in (
        ("source.compression", c),
        ("source.distortion_i", bent + 1.5 * c * hidden.leakage_i),
        ("source.distortion_q", bent + 1.5 * c * hidden.leakage_q),
    ):
        assert values[key] == approx(value, abs=SIGMAS * errors[key])
        assert errors[key] < value / SIGMAS
    assert calibrated(rig)[0].source.compression == values["source.compression"]

    result = spectra(measured(fast(shots=1000), rig))
    slow = truth.expected(
        result, {"dephasing": Spectrum(hidden.dephasing), "amplitude": Spectrum()}
    )
    assert not any(result.flags)
    assert agrees(result, slow + T2_PSD + hidden.bursts.height * hidden.bursts.share)


def test_a_value_far_below_zero_is_flagged_and_an_import_says_what_was_not_checked(tmp_path):
    rows = ["1,5000,0,z,0,9000,8990", "1,7000,0,z,0,9000,8500", "zero-1,0,0,z,0,9000,8800"]
    table = tmp_path / "counts.csv"
    table.write_text("\n".join(["stage,centre_hz,order,axis,realization,shots,survived", *rows]))
    result = spectra(imported(fast(), table))
    assert result.flags == (("negative",), ())
    assert [np.sign(row["psd"]) for row in spectrum_rows(result)] == [-1, 1]  # tables keep the sign
    (note,) = (note for note in result.notes if "could not be checked" in note)
    assert all(word in note for word in ("T1", "distortion", "leakage", "detuning", "bursts"))


def test_counts_with_dark_and_bright_swapped_are_refused():
    with pytest.raises(rigctl.InputError, match=r"flipped.csv.*dark.*bright"):
        imported(INPUTS / "flipped.toml", INPUTS / "flipped.csv")

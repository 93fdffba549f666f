"""The swept lock on a rig: both spectra, and each fault."""

import numpy as np
import pytest
from pytest import approx

import rigctl
from sequences.noise.spectrum import Spectrum
from tests.helpers import (
    SIGMAS,
    agrees,
    all_counts,
    lock_stage,
    measured,
    plan_of,
    rough_of,
    spectra,
    true_psd,
    white,
    white_ion,
    wired,
)

THREE = lock_stage([3e3, 5e3, 7e3, 9e3])


def on(ion, stage=THREE, shots=1000, realizations=8, **keys):
    return spectra(measured(plan_of(stage, realizations=realizations, shots=shots, **keys), ion))


def is_right(result, psd):
    return not any(result.flags) and agrees(result, np.full(len(result.psd), psd))


def test_two_tilts_give_both_injected_spectra_over_the_wire():
    stage = lock_stage([5e3, 7e3], "3 ms", second_tilt="40 deg")
    noise = {"dephasing": [white(8)], "amplitude": [white(8e-7, unit="/Hz")]}
    with wired() as (rig, _):
        short = plan_of(stage, realizations=2, shots=30, **noise)
        assert all_counts(measured(short, rig)) == all_counts(measured(short))
    result = on("sim", stage, shots=40, realizations=400, **noise)
    assert [point.quantity for point in result.points] == ["dephasing", "amplitude"]
    assert agrees(result, true_psd(result)) and np.all(result.error < 0.15 * result.psd)


@pytest.mark.parametrize(
    "fault",
    [
        {},
        {"t1": "50 ms"},  # which alone would read 10 % high
        {"bright_loss": "25 ms"},
        {"pi_time": "36.5 us", "compression": "5 %"},
        {"frequency": "12.642812418 GHz"},
        {"leakage_i": 3e-4, "distortion": 1e-3},
    ],
    ids=str,
)
def test_white_noise_reads_true_under_a_fault(fault):
    result = on(white_ion(10, **fault), shots=10_000)
    assert is_right(result, 10) and np.all(result.error < 0.2)


def test_a_wrong_gain_makes_no_false_amplitude_noise():
    stage = lock_stage([6.5e3, 10.5e3], second_tilt="40 deg")
    result = on(white_ion(10, pi_time="32 us"), stage, shots=20_000)
    # Uncorrected, f^2 S_e would read 1.9 Hz^2/Hz. Projection noise leaves 0.13.
    assert not any(result.flags) and abs(8.5e3**2 * result.psd[1]) < SIGMAS * 0.13


def test_a_detuning_that_tilts_the_field_is_corrected():
    """It takes (800 Hz / 4 kHz)^2 = 4 % from the signal. Projection noise leaves 0.35 %, and the
    correction's guess at the spectrum's slope up to 1.5 %."""
    ion = white_ion(10, frequency="12.642812918 GHz")
    result = on(ion, lock_stage([3e3, 5e3], ramp="1.5 ms"), shots=75_000)
    assert not any(result.flags)
    assert result.psd[0] / 10 == approx(1, abs=SIGMAS * 0.0035 + 0.015)


@pytest.mark.parametrize(
    ("psd", "fault", "flag"),
    [
        (40, {}, "saturated"),
        (5, {"leakage_q": 2e-3}, "carrier-leakage"),
        (10, {"frequency": "12.642814618 GHz"}, "detuning"),
        (10, {"pi_time": "43 us"}, "drive"),
        (10, {"bright_loss": "3 ms"}, "contrast"),
        (0.5, {"amplitude": [white(3e-6, unit="/Hz")]}, "amplitude-noise"),
        (1, {"bursts": {"height": "500 Hz^2/Hz", "share": "4 %"}}, "bursts"),
    ],
)
def test_a_fault_that_is_too_large_is_named(psd, fault, flag):
    assert on(white_ion(psd, **fault)).flags == ((flag,),) * 3


def test_bursts_that_span_many_shots_show_as_clusters():
    """No other check could tell: it has one band, one realization, and no short locks."""
    bursts = {"height": "300 Hz^2/Hz", "share": "4 %", "duration": "0.5 s"}
    stage = lock_stage([4e3, 4.4e3], "10 ms")
    assert on(white_ion(1, bursts=bursts), stage, 40_000, 1).flags == (("bursts",),)
    assert is_right(on(white_ion(1), stage, 40_000, 1), 1)


def test_a_tone_reads_high_but_within_its_error_and_is_not_taken_for_bursts():
    tone = {"shape": "tone", "frequency": "6.1 kHz", "rms": "150 Hz"}
    ion = white_ion(1, dephasing=[tone])
    result = on(ion, shots=4000)
    signal = rough_of([tone]).dephasing
    from_tone = [
        Spectrum(signal).signals(c.control.waveform, "dephasing")[:2].sum() / c.whole
        for c in result.signals.channels
    ]
    assert set(sum(result.flags, ())) <= {"leakage"} and not result.flags[1]
    assert 1.05 < result.psd[1] / (1 + from_tone[1])
    assert result.psd == approx(1 + np.array(from_tone), abs=3 * result.error[1])


def test_above_the_rabi_limit_a_point_is_a_bound_unless_amplitude_noise_is_ruled_out():
    stage, ion = lock_stage([28e3, 32e3], "10 ms"), white_ion(20, "500 kHz")
    assert on(ion, stage, shots=200).flags == (("upper-bound",),)
    assert is_right(on(ion, stage, analysis={"amplitude_noise": "negligible"}), 20)


def test_each_band_takes_its_own_shots():
    run = measured(plan_of(THREE | {"shots": [10, 20, 40]}, realizations=2), white_ion(10))
    assert run.tally.shots[:3].tolist() == [20, 40, 80]
    with pytest.raises(rigctl.InputError, match=r"stage\[1\].shots.*one number, or 3"):
        measured(plan_of(THREE | {"shots": [10, 20]}))

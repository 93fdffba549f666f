"""The swept lock on a rig: both spectra, each fault, and the plans that `design` makes of it."""

import json
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import rigctl
from rigctl.cli import main
from rigctl.model.rig import load_rig
from rigctl.planning.design import design
from rigctl.planning.request import Request
from rigctl.planning.rough import flat
from sequences.noise.spectrum import Spectrum
from tests.helpers import (
    SIGMAS,
    agrees,
    all_counts,
    gaussian,
    lock_stage,
    measured,
    plan_of,
    power_law,
    reference_share,
    rough_of,
    spectra,
    true_psd,
    white,
    white_ion,
    wired,
)

THREE = lock_stage([3e3, 5e3, 7e3, 9e3])
SIM = load_rig("sim")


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


def request(low, high, time_s, rough, resolution=None, control=None):
    return Request(rigctl.Plan, low, high, resolution, time_s, rough, control=control)


def test_a_designed_lock_knows_a_band_to_a_tenth_in_seconds():
    result = design(request(3.2e3, 5.2e3, 12, flat(10, 5.2e3)), SIM)
    runs = [measured(tomllib.loads(result.text), white_ion(10, "1 MHz"), n) for n in range(20)]
    assert runs[0].ion_time_s < 12 and reference_share(runs[0]) < 1 / 3
    misses = np.array([spectra(run).psd[0] / 10 - 1 for run in runs])
    assert misses.std() < 0.1 * (1 + SIGMAS / np.sqrt(2 * 20))
    assert abs(misses.mean()) < SIGMAS * 0.1 / np.sqrt(20)


def test_bands_are_octaves_and_their_errors_come_out_even():
    result = design(request(1e3, 32e3, 600, rough_of([power_law(20, 1) | {"high": "50 kHz"}])), SIM)
    edges = 1e3 * 2.0 ** np.arange(6)
    assert result.expected.tabled_bands_hz == approx(np.column_stack([edges[:-1], edges[1:]]))
    relative = result.expected.error / result.expected.psd
    assert relative.max() < 1.25 * relative.min()
    assert 0.9 * 600 < result.rig_time_s <= 600


def test_beside_a_strong_line_design_turns_to_the_dpss_and_says_why():
    rough = rough_of([white(30), gaussian(3e3, 11.3e3, 40)])
    result = design(request(3e3, 9e3, 3600, rough, 2e3), load_rig(white_ion(30, "200 kHz")))
    assert result.choices[0].control == "swept-lock"
    assert (last := result.choices[-1]).control == "fd-dpss" and "would leak" in last.reason
    assert last.reason in " ".join(result.remarks)
    with pytest.raises(rigctl.InputError, match="would leak"):
        design(replace(request(8e3, 10e3, 3600, rough), control="swept-lock"), SIM)


@pytest.mark.parametrize("control", ["swept-lock", "fd-dpss", "cpmg", "spin-lock"])
def test_design_keeps_to_one_control(control, tmp_path, capsys):
    line = f"design --band 4kHz 6kHz --time 3min --level 20Hz^2/Hz --control {control} --json"
    with pytest.raises(SystemExit):
        main([*line.split(), "--out", str(tmp_path / "plan.toml")])
    assert {own["control"] for own in json.loads(capsys.readouterr().out)["choices"]} == {control}
    plan = tomllib.loads((tmp_path / "plan.toml").read_text())
    assert {stage["control"] for stage in plan["stage"]} == {control}
    assert is_right(spectra(measured(plan, white_ion(20, "1 MHz")), None), 20)


def test_a_scan_may_start_at_zero():
    result = design(request(0, 6e3, 300, flat(2, 6e3), 2e3), load_rig(white_ion(2, "200 kHz")))
    assert [point.frequency_hz for point in result.expected.points] == approx([0, 2e3, 4e3, 6e3])


def test_a_band_out_of_reach_is_refused_with_one_that_is_not():
    with pytest.raises(rigctl.InputError, match=r"Rabi limit.*reach up to (\d+) kHz") as refusal:
        design(request(2e6, 3e6, 3600, flat(2, 3e6)), SIM)
    top_hz = 1e3 * float(str(refusal.value).split()[-2])
    assert 110e3 < top_hz < 1e6
    with pytest.raises(rigctl.InputError, match=r"does not place ramsey"):
        design(request(2e3, 3e3, 60, flat(2, 3e3), control="ramsey"), SIM)

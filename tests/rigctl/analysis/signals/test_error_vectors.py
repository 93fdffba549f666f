"""The corrections, errors and flags of the paper's controls, one fault at a time."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from rigctl.analysis.checks.coherent_errors import false_signals
from tests.synthetic_counts import (
    checks_of,
    design,
    designed,
    errors_of,
    flips,
    fringes,
    on_axes,
    saturated,
    signals_with,
    stage,
    turns,
    with_role,
)

THREE, FAST, CPMG = designed("three axes"), designed("fast"), designed("cpmg")
LIMIT_HZ = max(m.control.rms_width_hz for m in with_role(THREE)) / 2


def first_flags(*arguments, **reads):
    return signals_with(*arguments, **reads).flags[0]


def test_with_no_corrections_the_signal_is_the_error_vector_itself():
    reads = {"control": on_axes(0.02, 0.1), "dark": 0.01, "angle": turns(0.1), "echo": 0.1}
    signals = signals_with(THREE, {"control": 0.002}, corrected=False, **reads)
    assert signals.values == approx([0.1, 0.02] * 2)
    assert errors_of(signals) == approx([0.002 * np.sqrt(3) / 2] * 4)


def test_a_control_gives_no_signal_until_all_its_axes_have_shots():
    assert len(signals_with(THREE, control=[{"z": 0.1}, saturated(0, 0.1)]).channels) == 2
    assert not signals_with(THREE, control={"z": 0.1}).channels
    assert not signals_with(THREE, dark=0.01).channels


def test_the_gain_is_taken_out_of_an_amplitude_signal():
    signals = signals_with(designed("dpss"), control=flips(0.121), angle=turns(0.1))
    assert signals.values == approx([0.1, 0.1])


def test_slow_detuning_is_undone_in_the_dephasing_signal_up_to_its_limit():
    for sigma_hz in (50, 200):
        reads = {"control": saturated(0.02, 0.1), "ramsey": fringes(THREE, sigma_hz), "echo": 0}
        signals = signals_with(THREE, **reads)
        factors = 1 + 5.5 * (min(sigma_hz, LIMIT_HZ) / np.array([5e3, 7e3])) ** 2
        assert signals.values[::2] == approx(0.1 / factors)
        assert signals.values[1::2] == approx(0.02)
        assert signals.detuning == approx(sigma_hz / LIMIT_HZ, rel=1e-4)
        assert signals.flags[0] == ({"detuning"} if sigma_hz > LIMIT_HZ else set())


@pytest.mark.parametrize("spread", [0.19, 0.21])
def test_the_fast_mode_is_also_moved_by_noise_that_an_echo_feels(spread):
    # The shortest fringe is the one for 5 kHz and above.
    signal = (np.pi * spread * 5e3 * (190e-6 + 2 / np.pi * 35e-6)) ** 2
    reads = {"control": {"z": flips(0.001)}, "ramsey": [None] * 4 + [flips(signal)] * 2}
    signals = signals_with(FAST, **reads)
    factor = 1 + 5.5 * spread**2
    assert signals.values[0] == approx(0.001 / factor)
    assert errors_of(signals)[0] == approx(signals.values[0] * 3 * spread**2 / factor, rel=1e-3)
    assert signals.flags == ({"detuning"} if spread > 0.2 else set(), set())


def test_slow_detuning_blurs_a_step_between_overlapping_filters_into_an_error():
    experiment = design(stage("three axes", centres=["5 kHz", "5.4 kHz"]))
    reads = {"control": [saturated(0, 1e-4), 0], "ramsey": fringes(experiment, 50), "echo": 0}
    signals = signals_with(experiment, **reads)
    width_hz = max(channel.control.rms_width_hz for channel in signals.channels)
    assert errors_of(signals)[2] == approx((50 / width_hz) ** 2 / 4 * 1e-4, rel=0.01)


@pytest.mark.parametrize(
    ("experiment", "reads", "errors", "raised"),
    [
        (THREE, {"control": saturated(0.2, 0.14)}, {}, set()),
        (THREE, {"control": saturated(0.2, 0.16)}, {}, {"saturated"}),
        (CPMG, {"control": flips(0.36)}, {}, {"saturated"}),
        (THREE, {"held": 0.15}, {}, {"contrast"}),
        (THREE, {"angle": turns(0.2)}, {}, {"drive"}),
        (THREE, {"echo": 0.34}, {}, set()),
        (THREE, {"echo": 0.36}, {}, {"mixing"}),
        (FAST, {"echo": 0.43}, {"echo": 0.02}, set()),
        (FAST, {"echo": 0.44}, {"echo": 0.02}, {"detuning"}),
        (FAST, {"echo": 0.44}, {"echo": 0.15}, set()),
        (THREE, {"echo": 0.46}, {}, {"mixing"}),
        (THREE, {"echo": [0.17, 0, 0.17]}, {}, set()),
        (THREE, {"echo": [0.18, 0, 0.18]}, {}, {"detuning"}),
        (THREE, {"echo": [0.25, 0, 0.25]}, {"echo": 0.09}, {"detuning"}),
        (THREE, {"echo": [0.25, 0, 0.25]}, {"echo": 0.1}, set()),
        (FAST, {"control": on_axes(0.009, 0.09)}, {}, set()),
        (FAST, {"control": on_axes(0.012, 0.088)}, {}, {"amplitude-noise"}),
        (FAST, {"control": on_axes(0.02, 0.08)}, {"control": 0.01}, set()),
    ],
)
def test_a_flag_is_raised_just_beyond_its_limit(experiment, reads, errors, raised):
    assert first_flags(experiment, errors, **{"control": 0} | reads) == raised


def test_the_mixing_is_reported_where_it_is_undone():
    assert signals_with(THREE, control=0, echo=0.2).mixing == approx([0.2] * 4)
    assert signals_with(FAST, control=0, echo=0.2).mixing == approx([0] * 2)


@pytest.mark.parametrize(
    ("s_x", "s_y", "moved"),
    [(0.01, 0.02, [0.02 / 9, 0.02 / 9]), (0.001, 0.02, [0.001, 0.02 / 9])],
)
def test_without_echoes_what_mixing_may_have_moved_is_an_error(s_x, s_y, moved):
    # The longest Ramsey pair flips a twentieth of its shots, so m is at most a tenth.
    reads = {"control": [saturated(s_x, s_y)], "ramsey": [None] * 4 + [0, 0]}
    reads["ramsey"][:2] = 0, 0.05
    signals = signals_with(THREE, **reads)
    assert errors_of(signals) == approx(np.hypot(moved, signals.values * (s_x + s_y) / 4), rel=1e-4)
    assert signals.flags == (set(), {"mixing"} if moved[1] > 0.3 * s_x else set())
    assert errors_of(signals_with(THREE, echo=0, **reads))[0] < 2e-4


def test_an_s_x_within_its_error_has_taken_nothing_from_s_y():
    reads = {"control": [saturated(0.001, 0.02)], "errors": {"control": 0.002}}
    alone, mixed = (signals_with(THREE, ramsey=r, **reads) for r in (None, [0, 0.05]))
    assert errors_of(mixed)[0] == approx(errors_of(alone)[0])


@pytest.mark.parametrize(
    ("gain", "sigma_hz", "raised"), [(0.1, 0, "drive"), (0, 900, "detuning"), (0.1, 900, None)]
)
def test_a_pulse_trains_false_signal_is_an_error_and_a_flag_once_it_is_notable(
    gain, sigma_hz, raised
):
    control, drive = with_role(CPMG)[0].control, CPMG.drives[0]
    reads = {"angle": turns(gain), "ramsey": fringes(CPMG, sigma_hz)}
    checks = checks_of(CPMG, **reads)
    false = sum(
        false_signals(control, "yz", drive, checks.drive.sure_gain_error(control), sigma_hz)
    )
    for share in (0.29, 0.31):
        signal = min(false / share, 0.3)
        signals = signals_with(CPMG, control=[flips(signal)], **reads)
        assert errors_of(signals) == approx([np.hypot(false, signal**2 / 4)], rel=1e-3)
        assert not raised or signals.flags[0] == ({raised} if share > 0.3 else set())


@pytest.mark.parametrize(
    ("share", "error", "raised"),
    [(0.09, 0, set()), (0.11, 0, {"amplitude-noise"}), (0.5, 0.05, set())],
)
def test_a_chirp_bounds_the_amplitude_noise_in_the_fast_mode(share, error, raised):
    chirp, control = (with_role(FAST, role)[0].control.waveform for role in ("chirp", "control"))
    s_x = share * 0.002 * 0.73 * chirp.energy_x / control.energy_x
    reads = {"control": {"z": flips(0.002)}, "chirp": [saturated(s_x, 0)]}
    signals = signals_with(FAST, {"chirp": error}, **reads)
    assert signals.flags == (raised, set())
    assert errors_of(signals) == approx([0 if error else share * 0.002, 0], abs=1.1e-6)


def test_a_chirp_across_many_bands_may_have_felt_one_line_in_any_of_them():
    chirp = with_role(FAST, "chirp")[0]
    wide = replace(chirp, control=replace(chirp.control, band_hz=(5e3, 7e3)))
    experiment = replace(FAST, measurements=(*with_role(FAST), wide))
    energies = 0.73 * chirp.control.waveform.energy_x / with_role(FAST)[0].control.waveform.energy_x
    for share, raised in [(0.019, set()), (0.021, {"amplitude-noise"})]:
        read = saturated(share * 0.01 * energies, 0)
        assert first_flags(experiment, control={"z": flips(0.01)}, chirp=read) == raised


def test_a_smooth_control_has_no_false_signal_of_a_pulse_train():
    """Its zero drive shares whatever a detuning does to the pulses round it."""
    signals = signals_with(THREE, control=0, ramsey=fringes(THREE, 60), echo=0, angle=turns(0.1))
    assert errors_of(signals) == approx(0, abs=1e-8)

"""The swept lock against filter_functions, QuTiP and its closed forms."""

import numpy as np
import pytest
from pytest import approx

from sequences.control import Drive
from sequences.controls.swept_lock import Sweep, SweptLock, shortest_s
from sequences.declare import Invalid
from sequences.filters import filters, signal_area, signal_density
from sequences.waveform import rotations
from tests.peers import peer_filters

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:filter_functions")
DRIVE = Drive(1e6, 35e-6, 0.0)
BAND = (3.2e3, 5.2e3)


def lock(tilt_deg, duration_s=4e-3):
    return Sweep.of(BAND, duration_s, 50e3).waveform(np.radians(tilt_deg))


@pytest.mark.parametrize("tilt_deg", [90, 40, 7])
def test_both_filters_match_filter_functions(tilt_deg):
    f, waveform = np.linspace(10, 9e3, 120), lock(tilt_deg)
    ours, theirs = filters(waveform, f), peer_filters(waveform, f)
    for quantity in ours:
        assert ours[quantity] == approx(theirs[quantity], abs=1e-8 * theirs[quantity].max())


def qutip_flip(waveform, detuning_hz, gain):
    """Both are functions of time. Each sample is taken in four steps."""
    import qutip

    state, steps = qutip.basis(2, 0), 4
    dt = waveform.durations_s[0] / steps
    for step, rabi in enumerate(np.repeat(waveform.rabi_rad_s, steps)):
        t = (step + 0.5) * dt
        drive = gain(t) * (rabi.real * qutip.sigmax() + rabi.imag * qutip.sigmay()) / 2
        state = (-1j * dt * (np.pi * detuning_hz(t) * qutip.sigmaz() + drive)).expm() * state
    return abs(state.full()[1, 0]) ** 2


@pytest.mark.parametrize(
    ("tilt_deg", "quantity", "rms"),
    [(90, "dephasing", 20.0), (40, "dephasing", 30.0), (40, "amplitude", 0.01)],
)
def test_a_tone_flips_the_ion_in_qutip_as_the_filter_says(tilt_deg, quantity, rms):
    waveform, tone_hz, flips = lock(tilt_deg, 2.5e-3), 4.4e3, []
    for phase in np.arange(4) * np.pi / 2:

        def tone(t, phase=phase):
            return np.sqrt(2) * rms * np.cos(2 * np.pi * tone_hz * t + phase)

        if quantity == "dephasing":
            flips.append(qutip_flip(waveform, tone, lambda t: 1))
        else:
            flips.append(qutip_flip(waveform, lambda t: 0, lambda t: 1 + tone(t)))
    signal = rms**2 * signal_density(waveform, quantity, [0, 1], [tone_hz])[0]
    assert 0.001 < signal < 0.01
    assert np.mean(flips) == approx(signal, rel=signal + 0.003)  # the next order, and the steps


def test_a_strong_tone_follows_landau_and_zener():
    sweep, rms = Sweep.of(BAND, 30e-3, 50e3), 55.0
    rate = np.diff(sweep.frequency_hz(np.array([0.01, 0.02])))[0] / 0.01
    waveform = sweep.waveform(np.pi / 2)
    flip = qutip_flip(
        waveform, lambda t: np.sqrt(2) * rms * np.cos(2 * np.pi * 4.2e3 * t), lambda t: 1
    )
    # The sweep's ends are a few Fresnel zones away, which leaves ripples of a few per cent.
    assert flip == approx(1 - np.exp(-(np.pi**2) * rms**2 / (2 * rate)), rel=0.05)


@pytest.mark.parametrize("tilt_deg", [90, 40, 7])
def test_the_areas_are_those_of_the_closed_form_and_a_quiet_ion_stays_dark(tilt_deg):
    sweep, tilt = Sweep.of((7.4e3, 10.6e3), 40e-3, 500e3), np.radians(tilt_deg)
    waveform = sweep.waveform(tilt)
    dephasing, amplitude = (signal_area(waveform, q, [0, 1]) for q in ("dephasing", "amplitude"))
    assert dephasing == approx(np.pi**2 / 2 * (40e-3 - sweep.ramp_s) * np.sin(tilt) ** 2, rel=1e-3)
    assert amplitude / dephasing / 9e3**2 == approx(np.cos(tilt) ** 2, abs=0.03)
    assert (1 - rotations(waveform)[-1, 2, 2]) / 2 < 1e-8


@pytest.mark.parametrize("band", [BAND, (3e3, 9e3), (8e3, 8.4e3)])
def test_a_filter_is_above_half_its_height_across_its_band_and_hardly_further(band):
    width = band[1] - band[0]
    f = np.linspace(band[0] - width / 4, band[1] + width / 4, 601)
    for duration_s in np.geomspace(shortest_s(band), 0.12, 14):
        waveform = Sweep.of(band, duration_s, 100e3).waveform(np.pi / 2)
        height = signal_density(waveform, "dephasing", [0, 1], f)
        assert height[100:501].min() > 0.5 * height.max() > max(height[50], height[550])


def test_above_the_rabi_limit_the_tilt_takes_all_the_drive_that_there_is():
    stage = SweptLock(duration=5e-3, edges=(8e3, 13e3, 15e3, 40e3, 110e3))
    upright, clear, *shallow = stage.controls(DRIVE)
    assert np.degrees([upright.tilt_rad, clear.tilt_rad]) == approx([90, 55])
    for control in shallow:
        assert 0.97 < 2 * DRIVE.pi_time_s * control.waveform.peak_rabi_hz <= 1


@pytest.mark.parametrize(
    ("keys", "culprit", "advice"),
    [
        ({"edges": (4e3,)}, "edges", "two or more"),
        ({"edges": (1e3, 4e3)}, "edges", "at most 3 times"),
        ({"duration": 1e-3}, "duration", "at least 1.56"),
        ({"axes": "xyz"}, "axes", "along z"),
        ({"tilt": np.radians(61)}, "tilt", "imbalance"),
        ({"tilt": 2.0}, "tilt", "at most 90"),
        ({"edges": (9e4, 11e4), "second_tilt": 0.05}, "second_tilt", "too near the first"),
    ],
)
def test_a_lock_that_cannot_work_is_refused(keys, culprit, advice):
    with pytest.raises(Invalid, match=advice) as refusal:
        list(SweptLock(**{"duration": 6e-3, "edges": BAND} | keys).controls(DRIVE))
    assert refusal.value.key == culprit

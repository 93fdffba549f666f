"""Each fault of a real rig that the simulator has, against a closed form or QuTiP."""

import numpy as np
import pytest
from pytest import approx
from scipy.signal import welch
from scipy.stats import binom

from rigctl.bringup.scans import count_photons
from rigctl.model.rig import load_rig
from rigctl.station.connect import bench_opener
from rigctl.station.simulation import build_bench
from rigctl.station.station import open_station
from sequences.noise.continuous import ContinuousNoise
from sequences.noise.shapes import PowerLaw, Tone
from sequences.noise.spectrum import Spectrum
from sequences.waveform import Waveform
from sim_backend import Bursts, Telegraph
from tests.helpers import CHANCE, SIGMAS

FULL = np.pi / 35e-6  # rad/s
HALF_PI = (20e-6, np.pi / 2 / 20e-6)


def bright(steps, shots=20_000, pulsed=False, source=(), **faults):
    """Whether each shot of a list of (duration, Rabi rate) reads bright, on a perfect detector."""
    rig = load_rig({"base": "ideal", "simulation": faults, "source": dict(source)})
    with open_station(rig, bench_opener(build_bench(rig, 1))) as station:
        waveform = Waveform.of(*map(np.array, zip(*steps, strict=True)))
        return count_photons(station, [waveform], shots, pulsed=pulsed)[0] >= 2


def happens_with(outcomes, chance):
    low, high = binom.interval(1 - CHANCE, len(outcomes), chance)
    return low <= outcomes.sum() <= high


def ramsey(wait_s, closing=-1):
    return [HALF_PI, (wait_s, 0), (HALF_PI[0], closing * HALF_PI[1])]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("steps", [[(3e-3, 0)], ramsey(3e-3), [(3e-3, 2500.0)]])
def test_t1_agrees_with_qutip(steps):
    import qutip

    decays = [np.sqrt(0.5 / 8e-3) * jump for jump in (qutip.sigmam(), qutip.sigmap())]
    state = qutip.operator_to_vector(qutip.fock_dm(2, 0))
    for duration, rabi in [(64e-6, 0), *steps]:  # a shot's lead-in comes first
        state = (qutip.liouvillian(rabi / 2 * qutip.sigmax(), decays) * duration).expm() * state
    assert happens_with(bright(steps, t1="8 ms"), qutip.vector_to_operator(state)[1, 1].real)


def test_bright_counts_are_lost_with_the_length_of_a_shot():
    steps = [(50e-3, 0), (35e-6, FULL)]
    assert happens_with(bright(steps, 5000, True, bright_loss="200 ms"), np.exp(-0.25))


def test_compression_speeds_up_a_weak_drive_and_predistortion_undoes_it():
    steps, gain = [(315e-6, FULL / 2)], (1 - 0.05 / 4) / 0.95
    assert happens_with(bright(steps, compression=0.05), np.sin(gain * 4.5 * np.pi / 2) ** 2)
    assert happens_with(bright(steps, compression=0.05, source={"compression": 0.05}), 0.5)


@pytest.mark.parametrize(("axis", "key"), [(1, "distortion_i"), (1j, "distortion_q")])
def test_distortion_turns_the_ion_whatever_the_sign_of_the_drive(axis, key):
    steps = [(2e-3, axis * FULL / 2), (2e-3, -axis * FULL / 2)]
    angle = 2 * 0.005 * FULL / 4 * 4e-3
    assert happens_with(bright(steps, distortion=0.005), np.sin(angle / 2) ** 2)
    assert bright(steps, distortion=0.005, source={key: 0.005}).mean() < 1e-3


def test_carrier_leakage_drifts_in_ion_time():
    outcomes = bright([(6e-3, 0)], 20_000, leakage_i=1e-3, leakage_drift="1e-5 /s")
    leak = np.abs(1e-3 + (1 + 1j) * 1e-5 * 10.07e-3 * np.arange(20_000))
    for part, chances in zip(
        np.split(outcomes, 4), np.split(np.sin(leak * FULL * 3e-3) ** 2, 4), strict=True
    ):
        assert happens_with(part, chances.mean())


def test_the_frequency_drifts_in_ion_time():
    outcomes = bright(ramsey(1e-3), drift="4 Hz/s")
    phase = 2 * np.pi * 4 * 5.1e-3 * np.arange(20_000) * (1e-3 + 80e-6 / np.pi)
    assert happens_with(outcomes[10_000:], np.mean(np.sin(phase[10_000:] / 2) ** 2))


def test_telegraph_noise_gives_the_closed_form_ramsey_decay():
    rate, turn, time_s = 400.0, 2 * np.pi * 200, 2e-3 + 80e-6 / np.pi
    beat = np.sqrt(turn**2 - rate**2)
    coherence = np.exp(-rate * time_s) * (
        np.cos(beat * time_s) + rate / beat * np.sin(beat * time_s)
    )
    outcomes = bright(ramsey(2e-3), telegraph={"size": "200 Hz", "rate": "400 /s"})
    assert happens_with(outcomes, (1 - coherence) / 2)


def test_telegraph_noise_goes_on_between_shots():
    traces = Telegraph(3.0, 10.0)(None, 0.05 * np.arange(20_000), 2, 1e-6)[:, 0]
    assert happens_with(traces[1:] != traces[:-1], (1 - np.exp(-2 * 10 * 0.05)) / 2)


def test_bursts_strike_their_share_of_the_shots():
    outcomes = bright(ramsey(1e-3), bursts={"height": "100 Hz^2/Hz", "share": 0.2})
    assert happens_with(outcomes, 0.2 * (1 - np.exp(-(np.pi**2) * 100 * 1.02e-3)) / 2)


def test_bursts_last_as_long_as_they_are_told():
    rng = np.random.default_rng(0)
    on = Bursts(1.0, 0.2, 0.1)(rng, 0.05 * np.arange(50_000), 1, 1e-6)[:, 0] != 0
    assert happens_with(on[1:][on[:-1]], 0.2 + 0.8 * np.exp(-0.05 / (0.1 * 0.8)))


@pytest.mark.parametrize("step_s", [5e-4, 0.02, 0.25])
@pytest.mark.slow
def test_continuous_noise_has_its_spectrum_across_shots_and_stretches(step_s):
    law = PowerLaw(height=30, at=1, exponent=-1, low=1e-3, high=min(400, 0.4 / step_s))
    noise, times_s = ContinuousNoise(Spectrum((law,)), [1]), step_s * np.arange(2**12)
    records = 4 if step_s > 0.1 else 8
    trace = np.concatenate(
        [noise.at(times_s + n * 2**12 * step_s, 1, 1e-6)[:, 0] for n in range(records)]
    )
    f, psd = welch(trace, 1 / step_s, nperseg=1024, noverlap=0)
    for first in (6, 12, 24, 48, 96):  # octaves, in which every second bin is nearly independent
        ratio = np.mean(psd[first : 2 * first] * f[first : 2 * first] / 30)
        assert ratio == approx(1, abs=SIGMAS / np.sqrt(4 * records * first / 2))


@pytest.mark.parametrize("frequency", [50, 3050])
def test_a_continuous_tone_keeps_its_phase(frequency):
    noise = ContinuousNoise(Spectrum((Tone(frequency=frequency, rms=2),)), [1])
    early, late = noise.at(np.array([0.0, 3600.0]), 20_000, 1e-6)
    assert early == approx(late, abs=1e-3) and early.std() == approx(2, rel=1e-3)


def test_only_a_continuous_rig_remembers_its_noise_from_one_shot_to_the_next():
    slow = [{"shape": "white", "height": "1e4 Hz^2/Hz", "low": "0 Hz", "high": "2 Hz"}]
    for continuous in (False, True):
        outcomes = bright(ramsey(1e-3, 1j), 4000, dephasing=slow, continuous=continuous)
        assert happens_with(outcomes[1::2] == outcomes[::2], 0.5) != continuous

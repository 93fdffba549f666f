import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sequences.control import Drive
from sequences.controls.swept_lock import Sweep
from sequences.pulses import pulse_train
from sequences.waveform import Waveform
from sim_backend.physics.jit import jit
from sim_backend.physics.propagator import propagate, propagate_shots
from sim_backend.physics.strides import strides_of

START = (0.6, 0.0, 0.8)


def waveform(steps, scale, seed=0):
    x, y, d = np.random.default_rng(seed).normal(size=(3, steps))
    return scale * x, scale * y, scale * d / (2 * np.pi)


@pytest.mark.filterwarnings("ignore:matplotlib not found")
@pytest.mark.parametrize(
    ("scale", "t2_s", "tolerance"),
    # Splitting damping from rotation errs by about steps * angle^2 * dt / T2 / 12.
    [(5e4, math.inf, 1e-13), (2e6, math.inf, 1e-12), (5e4, 1e-3, 1e-4)],
)
def test_matches_qutip(scale, t2_s, tolerance):
    qutip = pytest.importorskip("qutip")
    paulis = qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()
    x, y, d = waveform(70, scale)
    rho = (qutip.qeye(2) + sum(r * pauli for r, pauli in zip(START, paulis, strict=True))) / 2
    for k in range(len(x)):
        h = np.pi * d[k] * paulis[2] + (x[k] * paulis[0] + y[k] * paulis[1]) / 2
        rho = (qutip.liouvillian(h, [paulis[2] / math.sqrt(2 * t2_s)]) * 1e-6).expm()(rho)
    expected = [qutip.expect(pauli, rho).real for pauli in paulis]
    assert propagate(x, y, d, 1e-6, t2_s, START) == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize("angle", [0.0, 1e-9, 0.3, 0.49999, 0.50001, 3.0])
def test_a_step_is_exact_to_rounding_on_both_sides_of_the_series_limit(angle):
    w = angle * np.array([2.0, -3.0, 6.0]) / 7
    found = propagate(w[:1], w[1:2], w[2:] / (2 * np.pi), 1.0, start=START)
    assert found == pytest.approx(Rotation.from_rotvec(w).apply(START), abs=1e-15)


def test_coherence_decays_in_t2():
    still = np.zeros(1000)
    found = propagate(still, still, still, 1e-6, 2e-3, START)
    assert found == pytest.approx((0.6 * math.exp(-0.5), 0, 0.8), rel=1e-12)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("rms_hz", [1e3, 1e5])
def test_shots_in_lanes_match_shots_alone(dtype, rms_hz):
    rng = np.random.default_rng(1)
    x, y, d = waveform(150, 5e4)
    noise = (rms_hz * rng.normal(size=(37, 150))).astype(dtype)
    error = (0.1 * rng.normal(size=(37, 150))).astype(dtype)
    found = propagate_shots(x, y, d, 1e-6, 0.01, dephasing_hz=noise, amplitude=error)
    gains = 1 + error.astype(float)
    alone = [propagate(x * g, y * g, d + n, 1e-6, 0.01) for g, n in zip(gains, noise, strict=True)]
    np.testing.assert_allclose(found, alone, atol=1e-12)


@pytest.mark.parametrize("kick_hz", [0.0, 1.5e4, 3e5])
def test_small_steps_about_x_match_shots_alone_until_and_after_one_is_large(kick_hz):
    x, _, d = waveform(300, 2e4)
    y, noise = np.zeros(300), 1e3 * np.random.default_rng(1).normal(size=(20, 300))
    y[:10], noise[3, 150] = 9e4, kick_hz
    found = propagate_shots(x, y, d, 1e-6, 1e-3, START, dephasing_hz=noise)
    alone = [propagate(x, y, d + row, 1e-6, 1e-3, START) for row in noise]
    np.testing.assert_allclose(found, alone, atol=1e-13, rtol=0)


def test_noise_of_the_wrong_shape_is_refused():
    with pytest.raises(ValueError, match="shape"):
        propagate_shots(*waveform(10, 1.0), 1e-6, amplitude=np.zeros((3, 9)))


def test_a_kernel_compiles_with_nowhere_to_cache_it():
    assert jit(eval("lambda x: 2 * x"))(21) == 42  # it has no file, so Numba finds no folder


@pytest.mark.parametrize("name", ["lock", "pulses", "slepian"])
def test_strides_agree_with_every_sample_under_the_same_held_noise(name):
    drive, rng = Drive(1e6, 35e-6, 0), np.random.default_rng(0)
    wave = {
        "lock": lambda: Sweep.of((6e3, 12e3), 4e-3, 2e5).waveform(np.pi / 2),
        "pulses": lambda: pulse_train((np.arange(8) + 0.5) * 5e-4, 4e-3, drive),
        "slepian": lambda: Waveform.of(1e-6, 8e4 * np.cos(np.arange(4000) / 20) * np.hanning(4000)),
    }[name]()
    rabi = wave.sampled(1e6)
    x, y, static = rabi.real.copy(), rabi.imag.copy(), np.full(len(rabi), 30.0)
    strides = strides_of(x, y, static, 1e-6, 0.2, 14e-6)
    samples = round(strides.dt_s * 1e6)
    assert samples >= 3
    # With 700 Hz of slow detuning, leaving out the second order would err by far more.
    noise = rng.normal(0, 300, (40, len(strides.table))) + rng.normal(0, 700, (40, 1))
    held = np.repeat(noise, samples, axis=1)[:, : len(x)]
    exact = propagate_shots(x, y, static, 1e-6, 0.2, dephasing_hz=held)[:, 2]
    assert np.ptp(exact) > 0.05
    assert strides.final_z(noise) == pytest.approx(exact, abs=3e-3)
    assert strides.can_bear(noise) and not strides.can_bear(20 * noise)


def test_a_drive_that_feels_fast_noise_takes_no_strides():
    rabi = Sweep.of((9e4, 1.1e5), 2e-3, 1e6).waveform(0.05).sampled(1e6)
    x, y = rabi.real.copy(), rabi.imag.copy()
    assert strides_of(x, y, 0 * x, 1e-6, 0.2, 14e-6) is None

"""Answers from SciPy, filter_functions and QuTiP, which share no code with rigctl."""

import numpy as np
from scipy.signal.windows import dpss

from sequences.waveform import Waveform


def papers_control(centre_hz, angle=0.5):
    """The finite-difference DPSS of the two-axis example, from the manual's three formulas."""
    taper, dt = dpss(500, 4, Kmax=1)[0], 5e-6
    x = taper * np.cos(2 * np.pi * centre_hz * dt * np.arange(500))
    x /= np.sqrt(2 * np.sum(x**2)) * taper.max()
    return Waveform.of(dt, np.diff([0, *(angle * x), 0]) / dt)


def peer_filters(waveform, f):
    import filter_functions as ff

    x, y, z = ff.util.paulis[1:]
    rabi, ones = waveform.rabi_rad_s, np.ones(len(waveform.durations_s))
    pulse = ff.PulseSequence(
        [[x / 2, rabi.real, "x"], [y / 2, rabi.imag, "y"]],
        [[z, ones, "a"], [x / 2, rabi.real, "b"], [y / 2, rabi.imag, "c"]],
        waveform.durations_s,
        ff.Basis.pauli(1),
    )
    matrix = pulse.get_control_matrix(2 * np.pi * f)[:, 1:] / np.sqrt(2)
    return {"dephasing": abs(matrix[0]) ** 2, "amplitude": abs(matrix[1] + matrix[2]) ** 2}


def qutip_survival(rabi_rad_s, detuning_hz, dt_s):
    """The chances of surviving along x, y and z under H = pi d sigma_z + Omega sigma_x / 2."""
    import qutip

    paulis = x, _, z = qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()
    whole = qutip.qeye(2)
    for rabi, detuning in zip(rabi_rad_s, detuning_hz, strict=True):
        whole = (-1j * dt_s * (np.pi * detuning * z + rabi / 2 * x)).expm() * whole
    starts = [pauli.eigenstates()[1][-1] for pauli in paulis]
    return [abs(start.overlap(whole * start)) ** 2 for start in starts]

"""Counts without the instruments, for resolving a bias of one per cent.

That would take 1e9 shots through them. Here each played waveform is propagated once for each
realization, and a million shots are drawn from the probability that results.
"""

import numpy as np
from scipy.special import ndtri

import rigctl
from rigctl.compile.stages import design_stages
from rigctl.model.rig import load_rig
from rigctl.model.tally import Tally
from sequences.noise.realizations import Synthesizer
from sequences.tomography import tomography
from sequences.waveform import joined, rotations
from sim_backend.physics.propagator import propagate_shots
from tests.helpers import fd_stage, forecast, plan_of, power_law

READOUT_ERROR = 0.003


def experiment_of(stage, dephasing, axes="xyz"):
    plan = plan_of(stage, shots=1_000_000, axes=axes, dephasing=dephasing)
    return design_stages(rigctl.load_plan(plan), load_rig("ideal"))


def law_with_mixing(exponent, mixing):
    """A power law from 500 Hz whose echoes flip the ion this often."""
    unit = forecast(experiment_of(fd_stage([3e3]), [power_law(1, exponent)]))
    return power_law(np.log1p(-2 * mixing) / np.log1p(-2 * unit.signals.mixing[0]), exponent)


def exact_counts(experiment, realizations, seed):
    """A tally, and for each control the first-order s_y of these very realizations."""
    rng, drive = np.random.default_rng(seed), experiment.drives[0]
    dt, ticks = (
        1 / drive.clock_hz,
        drive.ticks(experiment.measurements[0].control.waveform.duration_s),
    )
    synthesizer = Synthesizer(experiment.injected("dephasing"), ticks, dt)
    detuning = np.array([synthesizer.draw(rng) for _ in range(realizations)], dtype=np.float32)
    flips, first_order = [], {}
    for setting in experiment.settings:
        measurement, start = setting.measurement, "xyz".index(setting.axis)
        rabi = measurement.control.waveform.sampled(drive.clock_hz)
        heard = detuning[:, : len(rabi)].copy()
        if not measurement.hears("dephasing"):
            heard = np.zeros((1, len(rabi)), np.float32)
        x, y, pole = rabi.real.copy(), rabi.imag.copy(), tuple(np.eye(3)[start])
        ends = propagate_shots(x, y, 0 * x, dt, start=pole, dephasing_hz=heard)
        flips.append(np.broadcast_to((1 - ends[:, start]) / 2, realizations))
        if measurement.role == "control":
            theta = (np.cumsum(x) - x / 2) * dt
            phases = np.pi * dt * detuning @ np.sin(theta).astype(np.float32)
            first_order[measurement] = np.mean(phases**2)

    tally, shots = Tally(len(flips)), np.array([setting.shots for setting in experiment.settings])
    for realization, row in enumerate(np.transpose(flips).clip(0, 1)):
        tally.add(
            realization, shots, rng.binomial(shots, READOUT_ERROR + (1 - 2 * READOUT_ERROR) * row)
        )
    return tally, first_order


def biases(result, first_order):
    """Each dephasing point over its truth, less one."""
    signals = result.signals
    pairs = zip(signals.channels, signals.values, strict=True)
    return np.array(
        [s / first_order[c.measurement] - 1 for c, s in pairs if c.quantity == "dephasing"]
    )


def mean_counts(experiment, spectra, detuning_hz, traces, seed):
    """A tally with no projection noise, under ambient noise and a slow detuning of this rms.

    Each lock is averaged over so many traces of the noise, and each reference over a tenth of them.
    """
    rng, drive = np.random.default_rng(seed), experiment.drives[0]
    dt, flips = 1 / drive.clock_hz, []
    for setting in experiment.settings:
        measurement, waveform = setting.measurement, setting.measurement.control.waveform
        if measurement.has_tomography:
            opening, closing = tomography(waveform, drive)[setting.axis]
            waveform = joined(opening, waveform, closing)
        if not (rabi := waveform.sampled(drive.clock_hz)).any():
            flips.append(0.0)
            continue
        rabi = rabi[np.flatnonzero(rabi)[0] :]
        count = traces if measurement.control.tilt_rad else traces // 10
        noises = {
            q: Synthesizer(spectrum, len(rabi), dt) for q, spectrum in spectra.items() if spectrum
        }
        slow = rng.permutation(detuning_hz * ndtri((np.arange(count) + 0.5) / count))
        ends = []
        for part in np.array_split(slow, max(count * len(rabi) // 2**22, 1)):
            drawn = {q: noise.draw_ambient(rng, len(part)) for q, noise in noises.items()}
            dephasing = drawn["dephasing"] + part[:, None].astype(np.float32)
            x, y, amplitude = rabi.real.copy(), rabi.imag.copy(), drawn.get("amplitude")
            ends += [propagate_shots(x, y, 0 * x, dt, dephasing_hz=dephasing, amplitude=amplitude)]
        flips.append((1 - np.concatenate(ends)[:, 2].mean()) / 2)
    tally, shots = Tally(len(flips)), 10**6 * np.array([s.shots for s in experiment.settings])
    p_read = READOUT_ERROR + (1 - 2 * READOUT_ERROR) * np.clip(flips, 0, 1)
    tally.add(0, shots, np.rint(shots * p_read).astype(int))
    return tally


def noiseless_flips(experiment):
    """The chance with which each setting flips an ion that has no noise, on a perfect rig."""
    flips = []
    for setting in experiment.settings:
        measurement, waveform = setting.measurement, setting.measurement.control.waveform
        if measurement.has_tomography:
            opening, closing = tomography(waveform, experiment.drives[0])[setting.axis]
            waveform = joined(opening, waveform, closing)
        flips.append((1 - rotations(waveform)[-1, 2, 2]) / 2)
    return np.clip(flips, 0, 1)


def tally_of(p_bright, shots=10**10):
    """Every setting has so many shots that no projection noise is left."""
    tally = Tally(len(p_bright))
    tally.add(0, np.full(len(p_bright), shots), np.rint(shots * p_bright).astype(int))
    return tally

"""The simulated bench that a rig describes. Only this module reads a rig's `simulation`."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np
from numpy.typing import NDArray

from rigctl.errors import InputError, Problem
from rigctl.model.rig import Rig
from rigctl.model.simulation import Simulation
from rigctl.text import suggestion
from sequences.noise.continuous import SLOW_HZ, ContinuousNoise
from sequences.noise.realizations import Synthesizer
from sequences.noise.shapes import Tone
from sequences.noise.spectrum import Spectrum
from sim_backend import (
    MISWIRINGS,
    Bench,
    Bursts,
    Detection,
    Imperfections,
    Ion,
    Sequencer,
    Telegraph,
    Traces,
    rough,
)
from sim_backend.physics.ion import Process

_E8267D_CLOCK_HZ = 100e6
# There is one for each length of shot. A long shot's holds up to 12 MB, so fewer of those are kept.
_SYNTHESIZERS, _LONG_SYNTHESIZERS, _LONG_FROM = 48, 8, 20_000
_SHARED_FROM = 3000  # samples


def build_bench(rig: Rig, seed: int) -> Bench:
    if (sim := rig.simulation) is None:
        raise InputError(f'{rig.name}: has no simulation. Start it from base = "sim"')
    if sim.miswiring and sim.miswiring not in MISWIRINGS:
        known = suggestion(sim.miswiring, MISWIRINGS)
        raise InputError.of(rig.name, Problem(("simulation", "miswiring"), known, sim.miswiring))
    frequency_hz = sim.frequency or rig.qubit.frequency
    (dephasing, slow_dephasing), (amplitude, slow_amplitude) = (
        _ambient(Spectrum.for_qubit(shapes, frequency_hz), bool(sim.continuous), [seed, number])
        for number, shapes in enumerate((sim.dephasing, sim.amplitude))
    )
    ion = Ion(
        frequency_hz=frequency_hz,
        pi_time_s=sim.pi_time or rig.qubit.pi_time,
        level_dbm=rig.source.level,
        t2_s=sim.t2 or math.inf,
        dephasing=dephasing,
        amplitude=amplitude,
        dephasing_in_time=(*slow_dephasing, *_jumps_and_bursts(sim, seed)),
        amplitude_in_time=slow_amplitude,
        t1_s=sim.t1 or math.inf,
        bright_loss_s=sim.bright_loss or math.inf,
    )
    detection = Detection(
        bright_counts=sim.bright_counts,
        dark_counts=sim.dark_counts,
        window_s=rig.readout.gate,
        bright_to_dark=sim.bright_to_dark,
        dark_to_bright=sim.dark_to_bright,
        cycle_s=rig.readout.dead_time,
    )
    # A source that is faster than an E8267D comes with a noise path to match.
    faster = rig.source.max_clock > _E8267D_CLOCK_HZ
    return Bench(
        ion,
        detection,
        seed=seed,
        max_clock_hz=rig.source.max_clock,
        memory_samples=rig.source.memory,
        speed=sim.speed,
        max_noise_rate_hz=max(250e6, rig.source.max_clock),
        fm_bandwidth_hz=math.inf if faster else 10e6,
        imperfections=_imperfections(sim),
        wiring=MISWIRINGS[sim.miswiring] if sim.miswiring else None,
        sequencer=Sequencer(sim.sequencer_period) if rig.source.trigger == "external" else None,
    )


def _imperfections(sim: Simulation) -> Imperfections:
    """The faults that have keys add to any hidden ones."""
    hidden = Imperfections() if sim.rough is None else rough(sim.rough)
    return replace(
        hidden,
        drift_hz_per_s=hidden.drift_hz_per_s + (sim.drift or 0),
        leakage=hidden.leakage + complex(sim.leakage_i or 0, sim.leakage_q or 0),
        leakage_drift_per_s=(1 + 1j) * (sim.leakage_drift or 0),
        distortion=sim.distortion or 0.0,
        compression=sim.compression or 0.0,
        marker_lag=sim.marker_lag or hidden.marker_lag,
    )


def _jumps_and_bursts(sim: Simulation, seed: int) -> Iterator[Process]:
    if sim.telegraph:
        yield Telegraph(sim.telegraph.size, sim.telegraph.rate, seed)
    if sim.bursts:
        yield Bursts(sim.bursts.height, sim.bursts.share, sim.bursts.duration, seed)


def _ambient(
    spectrum: Spectrum, continuous: bool, seed: list[int]
) -> tuple[Traces | None, tuple[Process, ...]]:
    """Split a spectrum into what is drawn for each shot, and what goes on between them."""
    if not (continuous and spectrum):
        return _for_each_shot(spectrum), ()
    slow = ContinuousNoise(spectrum, seed)
    fast = Spectrum(tuple(s for s in spectrum.shapes if not isinstance(s, Tone)), bottom_hz=SLOW_HZ)
    traces = _for_each_shot(fast) if fast.reach_hz() > 0.9 * SLOW_HZ else None
    return traces, (lambda rng, *shots: slow.at(*shots),)


def _for_each_shot(spectrum: Spectrum) -> Traces | None:
    short, long = (
        lru_cache(size)(partial(Synthesizer, spectrum))
        for size in (_SYNTHESIZERS, _LONG_SYNTHESIZERS)
    )

    def draw(
        rng: np.random.Generator, shots: int, samples: int, dt_s: float
    ) -> NDArray[np.float32]:
        # Long shots of nearly one length share their noise.
        drawn = samples
        if samples >= _SHARED_FROM:
            drawn = math.ceil(2 ** (math.ceil(3 * math.log2(samples)) / 3))
        synthesizer = (short if drawn < _LONG_FROM else long)(drawn, dt_s)
        return np.ascontiguousarray(synthesizer.draw_ambient(rng, shots)[:, :samples])

    return draw if spectrum else None

"""The simulated bench that a rig describes. Only this module reads a rig's `simulation`."""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from rigctl.errors import InputError, Problem
from rigctl.model.rig import Rig
from rigctl.text import suggestion
from sequences.noise.realizations import Synthesizer
from sequences.noise.shapes import Shape
from sequences.noise.spectrum import Spectrum
from sim_backend import MISWIRINGS, Bench, Detection, Ion, Sequencer, Traces, rough

_E8267D_CLOCK_HZ = 100e6


def build_bench(rig: Rig, seed: int) -> Bench:
    if (sim := rig.simulation) is None:
        raise InputError(f'{rig.name}: has no simulation. Start it from base = "sim"')
    if sim.miswiring and sim.miswiring not in MISWIRINGS:
        known = suggestion(sim.miswiring, MISWIRINGS)
        raise InputError.of(rig.name, Problem(("simulation", "miswiring"), known, sim.miswiring))
    frequency_hz = sim.frequency or rig.qubit.frequency
    ion = Ion(
        frequency_hz=frequency_hz,
        pi_time_s=sim.pi_time or rig.qubit.pi_time,
        level_dbm=rig.source.level,
        t2_s=sim.t2 or math.inf,
        dephasing=_ambient(sim.dephasing, frequency_hz),
        amplitude=_ambient(sim.amplitude, frequency_hz),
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
        imperfections=None if sim.rough is None else rough(sim.rough),
        wiring=MISWIRINGS[sim.miswiring] if sim.miswiring else None,
        sequencer=Sequencer(sim.sequencer_period) if rig.source.trigger == "external" else None,
    )


def _ambient(shapes: tuple[Shape, ...], qubit_hz: float) -> Traces | None:
    spectrum = Spectrum.for_qubit(shapes, qubit_hz)

    @cache
    def synthesizer(samples: int, dt_s: float) -> Synthesizer:
        return Synthesizer(spectrum, samples, dt_s)

    def draw(
        rng: np.random.Generator, shots: int, samples: int, dt_s: float
    ) -> NDArray[np.float32]:
        return synthesizer(samples, dt_s).draw_ambient(rng, shots)

    return draw if spectrum else None

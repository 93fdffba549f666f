"""Compiling the kernels ahead of the first shot, whose delay would look like a hung instrument."""

import numpy as np

from drivers.roles import (
    DETECT,
    FULL_SCALE,
    NOISE_TRIGGER,
    UNBLANK,
    CounterSettings,
    NoiseSettings,
    Program,
    Record,
    Segment,
    SourceSettings,
)
from sim_backend.emulator.direct import Bench


def warm_up(bench: Bench) -> None:
    """Play one noisy shot on a scratch copy, which leaves this bench's state and luck alone."""
    iq, markers = np.zeros((60, 2), np.int16), np.zeros(60, np.uint8)
    iq[10:30, 0] = FULL_SCALE // 2
    markers[:4], markers[8:28], markers[40:44] = NOISE_TRIGGER, UNBLANK, DETECT
    codes = np.r_[[0] * 29, FULL_SCALE, -FULL_SCALE, 0].astype(np.int16)

    scratch = Bench(bench.ion, bench.detection, seed=0)
    scratch.noise.configure(NoiseSettings())
    scratch.source.configure(SourceSettings(1e9, 0.0, fm_hz_per_v=1e3))
    scratch.counter.configure(CounterSettings(gate_s=1e-3))
    scratch.noise.load(Record(1e6, codes, 0.1))
    scratch.source.load(
        Program(1e6, (Segment(iq, markers),), np.zeros(1, np.intp), np.ones(1, np.intp))
    )
    scratch.source.start()

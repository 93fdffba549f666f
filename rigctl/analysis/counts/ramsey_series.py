"""The qubit's phase, shot by shot, from a series of single Ramsey shots.

A shot that gathers the phase phi, and is closed at the angle theta, has an outcome b whose mean is
cos(phi - theta). The four closings give each block its mean phase Phi, and the contrast
C = <cos(phi - Phi)>. Then

    x = 2 sin(theta - Phi) (b - C cos(theta - Phi)) / C

has the mean w sin(phi - Phi) / C, where the weight w = 2 sin^2(theta - Phi) averages to one.
"""

from dataclasses import dataclass

import numpy as np

from rigctl.analysis.counts.coherence import readout_floor, settings_with_role
from rigctl.model.kind import Stored
from sequences.declare import Floats
from sequences.tomography import TURNS_RAD

_LEAST_CONTRAST = 0.05  # keeps the division finite. Anything near it is flagged


@dataclass(frozen=True, eq=False)
class PhaseBlock:
    start_s: float
    duration_s: float
    phase_rad: float  # Phi, which is followed from block to block through whole turns
    times_s: Floats  # since its start
    excursions_rad: Floats  # x
    weights: Floats  # w


@dataclass(frozen=True, eq=False)
class PhaseSeries:
    blocks: list[PhaseBlock]
    duration_s: float  # for which a shot gathers phase
    contrast: float
    contrast_error: float

    @property
    def spacing_s(self) -> float:
        """This is the mean time from one Ramsey shot to the next."""
        return self.blocks[0].duration_s / len(self.blocks[0].times_s)

    @property
    def rad_per_hz(self) -> float:
        return 2 * np.pi * self.duration_s

    def frequency_hz(self, most_points: int) -> tuple[Floats, Floats, Floats]:
        """Return times, and the detuning with its error, averaged over enough blocks to be few."""
        size = -(-len(self.blocks) // most_points)
        starts = np.arange(0, len(self.blocks), size)
        columns = [
            (b.start_s + b.duration_s / 2, b.phase_rad, len(b.times_s), 1) for b in self.blocks
        ]
        times_s, phases_rad, shots, counts = np.add.reduceat(np.array(columns), starts).T
        errors_rad = np.sqrt(2 / shots) / self.contrast
        return times_s / counts, phases_rad / counts / self.rad_per_hz, errors_rad / self.rad_per_hz


def phase_series(stored: Stored, stage: int, near_hz: float = 0.0) -> PhaseSeries | None:
    """A fringe repeats, so the first block is put on the one that is nearest to `near_hz`."""
    experiment, tally = stored.experiment, stored.tally
    ramseys = settings_with_role(experiment, stage, "control")
    if not (blocks := list(stored.timed_blocks(stage))):
        return None
    turns_rad = np.full(len(experiment.settings), np.nan)
    turns_rad[ramseys] = [TURNS_RAD[experiment.settings[n].axis] for n in ramseys]
    # Opposite closings read bright half of the time, less whatever light the ion has lost.
    shots = tally.shots[ramseys].sum()
    middle = tally.flips[ramseys].sum() / shots
    swing = max(middle - readout_floor(experiment, tally, stage), _LEAST_CONTRAST)

    rows = []
    for block in blocks:
        is_ramsey = ~np.isnan(turns_rad[block.settings])
        theta = turns_rad[block.settings[is_ramsey]]
        b = (middle - block.flipped[is_ramsey]) / swing
        rows.append((block.times_s[is_ramsey], theta, b, 2 * np.mean(b * np.exp(1j * theta))))
    arrows = np.array([arrow for *_, arrow in rows])
    # Projection noise across an arrow lengthens it.
    squares = np.abs(arrows) ** 2 - 2 * len(blocks) / shots
    contrast = max(float(np.sqrt(squares.clip(0)).mean()), _LEAST_CONTRAST)

    wait_s = experiment.settings[ramseys[0]].measurement.control.waveform.duration_s
    duration_s = wait_s + experiment.drives[stage - 1].ramsey_extra_s
    phases_rad = np.unwrap([2 * np.pi * duration_s * near_hz, *np.angle(arrows)])[1:]
    phase_blocks = []
    for block, (times_s, theta, b, _), phase_rad in zip(blocks, rows, phases_rad, strict=True):
        sine, cosine = np.sin(theta - phase_rad), np.cos(theta - phase_rad)
        x = 2 * sine * (b - contrast * cosine) / contrast
        phase_blocks.append(
            PhaseBlock(block.start_s, block.duration_s, phase_rad, times_s, x, 2 * sine**2)
        )
    return PhaseSeries(phase_blocks, duration_s, contrast, float(np.sqrt(2 / shots) / (2 * swing)))

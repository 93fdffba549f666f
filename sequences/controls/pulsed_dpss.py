"""DPSS as pi pulses, for hardware that cannot shape its drive."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from sequences.control import Drive, PiTime
from sequences.controls.slepian import SlepianStage
from sequences.declare import Floats, Invalid, Param, si
from sequences.pulses import least_spacing_s, pulse_ticks, pulse_train
from sequences.waveform import Waveform


@dataclass(frozen=True, kw_only=True)
class PulsedDpss(SlepianStage):
    """Each sample has two pi pulses: one ends it, and the taper moves the other off its middle."""

    depth: Annotated[
        float, Param("How far a pulse moves, as a share of the room it has", above=0, at_most=1)
    ] = 0.9
    pi_time: PiTime = None

    sample_rate_hz = None

    def traits(self) -> dict[str, Any]:
        return {"senses": {"dephasing": "z"}, "pulsed": True}

    def waveforms(self, shapes: Floats, drive: Drive) -> list[Waveform]:
        least = least_spacing_s(drive, self.pi_time)
        room = self.dt_s / 2 - least
        if room <= 0:
            raise Invalid(
                "samples",
                f"each lasts {si(self.dt_s, 's')}, and its two pulses need more than "
                f"{si(2 * least, 's')}. Use fewer samples or a longer duration",
            )
        ends = np.arange(1, self.samples + 1) * self.dt_s
        shifts = self.depth * room * shapes / np.abs(shapes).max()
        # The last pulse, which makes the count even, reaches half its length past the duration.
        total = self.duration + (pulse_ticks(drive, self.pi_time) + 1) / 2 / drive.clock_hz
        middles = [np.column_stack([ends - self.dt_s / 2 + s, ends]).ravel() for s in shifts]
        return [pulse_train(row, total, drive, self.pi_time, key="depth") for row in middles]

"""Plain DPSS: the drive itself follows the taper."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from sequences.control import Drive
from sequences.controls.slepian import PeakRabi, SlepianStage
from sequences.declare import Floats, Param
from sequences.waveform import Waveform


@dataclass(frozen=True, kw_only=True)
class Dpss(SlepianStage):
    """This is band-limited for amplitude noise alone."""

    peak_rabi: PeakRabi = None
    total_angle: Annotated[
        float | None, Param("The integral of |Omega| over each control", "rad", above=0)
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self.one_of("peak_rabi", "total_angle")

    @property
    def strength_key(self) -> str:
        return "peak_rabi" if self.peak_rabi else "total_angle"

    def traits(self) -> dict[str, Any]:
        return {"senses": {"amplitude": "x"}}

    def waveforms(self, shapes: Floats, drive: Drive) -> list[Waveform]:
        if self.peak_rabi is not None:
            rabi = 2 * np.pi * self.peak_rabi * self.normalised(shapes)
        else:
            assert self.total_angle is not None
            rabi = shapes * self.total_angle / (np.abs(shapes).mean() * self.duration)
        return [Waveform.of(self.dt_s, row) for row in rabi]

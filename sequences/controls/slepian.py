"""The keys and the scan that every DPSS stage shares."""

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product
from typing import Annotated, Any

import numpy as np

from sequences.control import Centres, Control, Drive, Stage, band_around
from sequences.declare import Floats, Invalid, Param, si
from sequences.tapers import Modulation, shifted, taper
from sequences.waveform import Waveform

PeakRabi = Annotated[
    float | None,
    Param("Peak Rabi frequency; keeps the amplitude filter's area constant", "Hz", above=0),
]


@dataclass(frozen=True, kw_only=True)
class SlepianStage(Stage):
    samples: Annotated[int, Param("Samples in the taper", at_least=4, at_most=2_000_000)]
    nw: Annotated[float, Param("Half-width of each band, times the duration", above=0)]
    centres: Centres
    orders: Annotated[tuple[int, ...], Param("Orders of the taper", at_least=0)] = (0,)
    modulation: Annotated[
        Modulation, Param("How the taper is shifted; with ssb the band starts at the centre")
    ] = "cos"

    def __post_init__(self) -> None:
        if self.nw >= self.samples / 2:
            raise Invalid("nw", f"must be below samples / 2 = {self.samples / 2:g}")
        if max(self.orders) >= self.samples:
            raise Invalid("orders", f"an order must be below samples = {self.samples}")
        top, nyquist = max(self.centres) + self.nw / self.duration, 0.5 / self.dt_s
        if top > nyquist * (1 + 1e-9):
            raise Invalid(
                "centres",
                f"the band at {si(max(self.centres), 'Hz')} reaches {si(top, 'Hz')}, past the "
                f"Nyquist frequency of {si(nyquist, 'Hz')}. Raise samples to at least "
                f"{int(np.ceil(2 * top * self.duration))}, or lower the centre",
            )

    @property
    def dt_s(self) -> float:
        return self.duration / self.samples

    @property
    def sample_rate_hz(self) -> float | None:
        return self.samples / self.duration

    @abstractmethod
    def waveforms(self, shapes: Floats, drive: Drive) -> list[Waveform]:
        """Return one waveform for each row of `shapes`: the variants of one centre and order."""

    @abstractmethod
    def traits(self) -> dict[str, Any]:
        """Return the fields of `Control` that this kind fixes."""

    def controls(self, drive: Drive) -> Iterable[Control]:
        width, sideband = self.nw / self.duration, self.modulation == "ssb"
        traits: dict[str, Any] = self.traits() | {"sideband": sideband}
        for centre_hz, order in product(self.centres, self.orders):
            v = taper(self.samples, self.nw, order)
            shapes = shifted(v, centre_hz * self.dt_s, self.modulation)
            band = (centre_hz, centre_hz + width) if sideband else band_around(centre_hz, width)
            waveforms = self.waveforms(np.array(list(shapes.values())), drive)
            for variant, waveform in zip(shapes, waveforms, strict=True):
                yield Control(waveform, centre_hz, band, order=order, variant=variant, **traits)

    def normalised(self, shapes: Floats) -> Floats:
        """Scale all by one factor, to the energy of an order-0 taper whose envelope peaks at 1."""
        energy = 1 / (2 * taper(self.samples, self.nw, 0).max() ** 2)
        return shapes * np.sqrt(energy * len(shapes) / np.sum(shapes**2))

    def one_of(self, first: str, second: str) -> None:
        if (getattr(self, first) is None) == (getattr(self, second) is None):
            raise Invalid(first, f"give exactly one of {first} and {second}")

"""What `design` is asked for, and the bands that it makes of that."""

from dataclasses import dataclass
from enum import Enum
from itertools import pairwise
from math import ceil
from typing import Any

import numpy as np

from rigctl.model.plan import NoiseLists, Plan
from rigctl.model.rig import Rig
from rigctl.planning.forecast import NoiseByQuantity
from sequences.declare import QUANTITIES, si
from sequences.noise.spectrum import Spectrum

BandHz = tuple[float, float]  # its lower and its upper edge
StageKeys = dict[str, Any]  # a stage, as a plan's file gives it


@dataclass(frozen=True)
class Request:
    plan_class: type[Plan]
    low_hz: float
    high_hz: float
    resolution_hz: float | None  # the most half-width of a band, or None for octaves
    time_s: float  # on the rig, uploads included
    rough: NoiseLists
    amplitude: bool = False  # measure it too, even if the rough spectrum has none
    inject: bool = False  # engineer the rough spectrum, in place of expecting it of the rig
    control: str | None = None  # the one kind to use, or None for the best in each band

    @property
    def both_spectra(self) -> bool:
        return self.amplitude or bool(self.rough.amplitude)

    @property
    def crest(self) -> float:
        """Injected amplitude noise raises a drive by this. It passes 6.5 sigma once in 1e10."""
        return 1 + 6.5 * np.sqrt(Spectrum(self.rough.amplitude).variance) if self.inject else 1.0

    @property
    def bands(self) -> list[BandHz]:
        """Return bands that tile the range, and have no more than the resolution's half-width.

        If that takes several, they lie round centres from one end of the range to the other.
        """
        low, high, half = self.low_hz, self.high_hz, self.resolution_hz
        if half is None:
            edges = np.geomspace(low, high, ceil(np.log2(high / low) - 1e-9) + 1)
        elif high - low < half * (1 - 1e-9):
            edges = (low + high) / 2 + np.array([-half, half])
        elif high - low <= 2 * half * (1 + 1e-9):
            edges = np.array([low, high])
        else:
            steps = ceil((high - low) / half - 1e-9)
            edges = low + (high - low) / steps * (np.arange(steps + 2) - 0.5)
        return list(pairwise(float(f"{edge:.9g}") for edge in edges))

    def spectra(self, rig: Rig, top_hz: float) -> NoiseByQuantity:
        return {
            q: Spectrum.for_qubit(getattr(self.rough, q), rig.qubit.frequency, top_hz)
            for q in QUANTITIES
        }


class Cause(Enum):
    """These are the reasons against a control, each with the words that tell the user."""

    SLOW_NOISE = "slow detuning would move the filters too far"
    MIXING = "slow dephasing would mix the two spectra in controls that long"
    SATURATES = "controls that long would saturate under this noise"
    LEAKS = "stronger noise outside the bands would leak into them"
    READS_LOW = "its filter's tails, where the noise is weaker, would make it read low"
    HOLE = "its filters would leave a hole"
    NEAR_ZERO = "the band reaches too near to 0 Hz for a lock's ramps"
    TOO_FAR = "so far above the Rabi limit, the signal would be lost in the readout's error"
    INSEPARABLE = "so far above the Rabi limit, no tilts tell the two noises apart"
    TOO_LONG = "a lock would be too long"
    TOO_STRONG = "its controls would need a stronger drive"
    NO_MEMORY = "its controls would not fit into the source's memory"
    NO_REFERENCES = "its controls leave no room for the references that check them"
    UNPLAYABLE = "the rig cannot play its controls"


class Unsuitable(Exception):
    """A candidate would not give a sound spectrum. A `message` tells the cause in more detail."""

    def __init__(self, cause: Cause, message: str = "") -> None:
        super().__init__(message or cause.value)
        self.cause = cause

    @property
    def angle_may_help(self) -> bool:
        return self.cause in (Cause.SATURATES, Cause.LEAKS, Cause.TOO_STRONG)


def band_text(band: BandHz) -> str:
    return f"{si(max(band[0], 0), 'Hz')} to {si(band[1], 'Hz')}"

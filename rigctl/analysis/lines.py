"""A line in a spectrum, and whether it belongs to the mains."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

MAINS_HZ, MAINS_HARMONICS = (50.0, 60.0), 15
MAINS_WANDER = 0.004  # grids keep their frequency to this share
_TELLING_HARMONICS = 7  # higher ones lie too close together to tell which mains it is
# Of the frequency. A line that is wider, or placed more vaguely, counts towards the continuum.
NARROW, _PLACED = 0.05, 0.1
_WARNINGS = {
    "doubtful": "doubtful",
    "saturated": "it saturates every sequence, and may be stronger",
    "amplitude-noise": "may be amplitude noise",
    "harmonic": "seen only by the filters' harmonics",
}


@dataclass(frozen=True)
class SpectralLine:
    """A line is Gaussian noise with a Gaussian shape, or a tone. Amplitude noise has no Hz."""

    frequency_hz: float
    frequency_error_hz: float
    rms_hz: float
    rms_error_hz: float
    sigma_hz: float = 0.0  # of its shape, where the filters resolve that
    sigma_error_hz: float = 0.0
    is_tone: bool = False  # it is known to have a steady amplitude, and to be no Gaussian noise
    mains: tuple[tuple[float, int], ...] = ()  # each mains frequency that it fits, and the harmonic
    flags: tuple[str, ...] = ()  # keys of `_WARNINGS`
    or_at_hz: tuple[float, ...] = ()  # where else it could lie, on other harmonics of the filters

    @property
    def variance(self) -> float:
        return self.rms_hz**2

    @property
    def is_narrow(self) -> bool:
        is_placed = self.frequency_error_hz < _PLACED * self.frequency_hz
        is_sharp = self.sigma_hz < NARROW * self.frequency_hz
        return is_sharp and (is_placed or "saturated" in self.flags)

    @property
    def name(self) -> str:
        """Say what it is, if that is known, and then what to beware of."""
        identity = " or ".join(
            f"{mains_hz:g} Hz mains" + (f", harmonic {number}" if number > 1 else "")
            for mains_hz, number in self.mains
        )
        return "; ".join(filter(None, [identity, *(_WARNINGS[flag] for flag in self.flags)]))


def _harmonics(
    line: SpectralLine, choices_hz: Sequence[float], highest: int
) -> tuple[tuple[float, int], ...]:
    """Return each mains frequency of which the line is a harmonic, with that harmonic's number.

    Three errors to either side must span under half the spacing, or any line would pass for one.
    """
    margin_hz = 3 * line.frequency_error_hz
    numbers = {mains_hz: round(line.frequency_hz / mains_hz) for mains_hz in choices_hz}
    return tuple(
        (mains_hz, number)
        for mains_hz, number in numbers.items()
        if 0 < number <= highest
        and 2 * margin_hz < mains_hz / 2
        and abs(line.frequency_hz - number * mains_hz)
        < margin_hz + MAINS_WANDER * number * mains_hz
    )


def mains_of(lines: Sequence[SpectralLine]) -> float | None:
    """Return the mains frequency, from the lowest line that fits only one of the two."""
    for line in sorted(lines, key=lambda line: line.frequency_hz):
        if len(fits := _harmonics(line, MAINS_HZ, _TELLING_HARMONICS)) == 1:
            return fits[0][0]
    return None


def with_mains(lines: Sequence[SpectralLine]) -> tuple[SpectralLine, ...]:
    """Return the lines by frequency, with the harmonics of the mains marked."""
    mains_hz = mains_of(lines)
    choices = ([mains_hz], MAINS_HARMONICS) if mains_hz else (MAINS_HZ, _TELLING_HARMONICS)
    ordered = sorted(lines, key=lambda line: line.frequency_hz)
    return tuple(replace(line, mains=_harmonics(line, *choices)) for line in ordered)

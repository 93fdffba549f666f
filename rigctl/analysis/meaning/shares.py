"""Which lines and which decades of a spectrum make what share of a signal."""

from dataclasses import dataclass

import numpy as np

from rigctl.analysis.meaning.decay import Response
from rigctl.analysis.meaning.profile import Profile
from sequences.declare import si


@dataclass(frozen=True)
class Share:
    source: str
    share: float
    is_line: bool


def shares_of(response: Response, spectrum: Profile) -> list[Share]:
    """Return them largest first. The end decades take what lies beyond the measured bands."""
    low_hz, high_hz = spectrum.span_hz
    f_hz = response.f_hz.clip(low_hz * 1.001, high_hz / 1.001)
    decades, which = np.unique(np.floor(np.log10(f_hz)), return_inverse=True)
    signals = np.bincount(which, response.signal * spectrum.at(response.f_hz)).clip(0)
    sources = [f"from {si(low, 'Hz')} to {si(10 * low, 'Hz')}" for low in 10**decades]
    sources += [
        f"from the line at {si(float(f'{line.frequency_hz:.3g}'), 'Hz')}" for line in spectrum.lines
    ]
    parts = np.append(signals, response.of_lines(spectrum)[0])
    are_lines = [place >= len(decades) for place in range(len(parts))]
    shares = map(Share, sources, (parts / max(parts.sum(), 1e-300)).tolist(), are_lines)
    return sorted(shares, key=lambda source: -source.share)

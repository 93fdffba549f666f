"""Coherence and gate errors, predicted from a spectrum to first order in Gaussian noise."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.optimize import brentq

from rigctl.analysis.profile import Profile, in_bands
from sequences.declare import Floats, Quantity
from sequences.filters import signal_area, signal_density
from sequences.waveform import Waveform

Density = Callable[[Floats], Floats]
_MOST_POINTS = 200_000  # of one filter; what lies beyond them counts as one last cell
_SLOW_STEPS = 8
_TIMES_S = np.geomspace(1e-9, 1e3, 49)  # four a decade, to bracket the 1/e time of any qubit


@dataclass(frozen=True)
class Answer:
    value: float  # NaN if the spectrum is too weak to give one
    error: float
    unmeasured: float  # the share of the noise behind it that lies outside every sound band
    flagged: float = 0.0  # the share that lies in the bands of flagged points
    bounded: float = 0.0  # the share that comes from points that are only lower bounds


@dataclass(frozen=True, eq=False)
class Response:
    """This is the signal from a unit of PSD in each cell. The last cell reaches to infinity."""

    f_hz: Floats
    signal: Floats
    density: Density  # the signal from a unit of variance at a frequency

    def of_lines(self, spectrum: Profile) -> tuple[Floats, Floats]:
        """Return the signal from each of the spectrum's lines, and its error."""
        lines = [(own.frequency_hz, own.rms_hz, own.rms_error_hz) for own in spectrum.lines]
        f_hz, rms_hz, error_hz = np.reshape(lines, (-1, 3)).T
        density = self.density(f_hz) if lines else f_hz
        return density * rms_hz**2, density * 2 * rms_hz * error_hz

    def of(self, spectrum: Profile) -> Answer:
        weights = spectrum.weights(self.f_hz, self.signal)
        lines, line_errors = self.of_lines(spectrum)
        # An unmeasured stretch counts even where the nearest point happens to read zero.
        level = np.maximum(spectrum.psd, np.sqrt(np.diag(spectrum.covariance)))
        parts = self.signal * np.interp(self.f_hz, spectrum.f_hz, level)
        bands = (spectrum.bands_hz, spectrum.flagged_hz, spectrum.bounds_hz)
        measured, flagged, bounded = (
            float(parts @ in_bands(own, self.f_hz) / max(parts.sum() + lines.sum(), 1e-300))
            for own in bands
        )
        measured += lines.sum() / max(parts.sum() + lines.sum(), 1e-300)
        if len(spectrum.bounds_hz) >= len(spectrum.psd):  # it has no sound point at all
            flagged = bounded = 1.0
        return Answer(
            float(weights @ spectrum.psd + lines.sum()),
            float(
                np.sqrt(np.abs(weights @ spectrum.covariance @ weights) + line_errors @ line_errors)
            ),
            1 - measured,
            flagged,
            bounded,
        )


def _tabulated(density: Density, whole: float, duration_s: float, top_hz: float) -> Response:
    # Fine enough for the lobes of the filter, and for the features of the spectrum.
    step = 1 / (8 * duration_s * np.ceil(250 / (top_hz * duration_s)))
    even = np.arange(_SLOW_STEPS, np.clip(top_hz / step, _SLOW_STEPS + 1, _MOST_POINTS) + 1)
    # Slow noise may be steep over many decades, where the filter has no features.
    edges = step * np.concatenate([[0], np.geomspace(1e-9, _SLOW_STEPS, 300)[:-1], even])
    f = (edges[1:] + edges[:-1]) / 2
    signal = density(f) * np.diff(edges)
    return Response(np.append(f, np.inf), np.append(signal, max(whole - signal.sum(), 0)), density)


def response_of(waveform: Waveform, quantity: Quantity, rows: list[int], top_hz: float) -> Response:
    """Return the response of the sum of some components of the error vector."""
    density = partial(signal_density, waveform, quantity, rows)
    return _tabulated(density, signal_area(waveform, quantity, rows), waveform.duration_s, top_hz)


def instant_cpmg(pulses: int, duration_s: float, top_hz: float) -> Response:
    """Return the response with pulses of no length. Ramsey has none, and a Hahn echo has one."""

    def density(f: Floats) -> Floats:
        x = np.pi * f * duration_s
        if pulses == 0:
            return (np.pi * duration_s * np.sin(x) / x) ** 2
        x = x * (1 + 1e-9)  # which keeps a line off the zeros of the denominator
        lobes = (np.sin(x) if pulses % 2 == 0 else np.cos(x)) / np.cos(x / pulses)
        return (2 * np.pi * duration_s * lobes * np.sin(x / (2 * pulses)) ** 2 / x) ** 2

    top_hz = min(top_hz, 40 * (pulses + 10) / duration_s)
    return _tabulated(density, np.pi**2 * duration_s / 2, duration_s, top_hz)


def coherence(signal: Answer) -> Answer:
    value = float(np.exp(-2 * max(signal.value, 0)))
    return replace(signal, value=value, error=2 * signal.error * value)


def decay_time(spectrum: Profile, pulses: int) -> Answer:
    """Say when the coherence first falls to 1/e."""

    def signal(time_s: float) -> Answer:
        return instant_cpmg(pulses, time_s, spectrum.span_hz[1]).of(spectrum)

    later = next((i for i, t in enumerate(_TIMES_S) if signal(t).value > 0.5), 0)
    if not later:
        return replace(signal(_TIMES_S[-1]), value=np.nan, error=np.nan)
    # A line makes the coherence fall and rise again.
    times_s = np.geomspace(
        _TIMES_S[max(later - 3, 0)], _TIMES_S[later], 40 if spectrum.lines else 4
    )
    later = next((i for i in range(1, len(times_s)) if signal(times_s[i]).value > 0.5), -1)
    time_s = brentq(lambda t: signal(t).value - 0.5, times_s[later - 1], times_s[later], rtol=1e-6)
    slope = (signal(1.05 * time_s).value - signal(0.95 * time_s).value) / (0.1 * time_s)
    found = signal(time_s)
    if found.value < 2 * found.error:  # the noise behind it is consistent with none
        return replace(found, value=np.nan, error=np.nan)
    return replace(found, value=time_s, error=found.error / abs(slope))


def gate_error(waveform: Waveform, quantity: Quantity, spectrum: Profile) -> Answer:
    """Return the average gate infidelity from one kind of noise: 2/3 of the whole error vector."""
    total = response_of(waveform, quantity, [0, 1, 2], spectrum.span_hz[1]).of(spectrum)
    return replace(total, value=2 / 3 * total.value, error=2 / 3 * total.error)

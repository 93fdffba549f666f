"""Coherence and gate errors, predicted from a spectrum to first order in Gaussian noise."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.optimize import brentq
from scipy.special import j0

from rigctl.analysis.filters import Density, FilterTable, edges_from_zero
from rigctl.analysis.meaning.profile import Profile, in_bands
from sequences.declare import Floats, Quantity
from sequences.filters import signal_area, signal_density
from sequences.waveform import Waveform

_MOST_POINTS = 200_000  # of one filter; what lies beyond them counts as one last cell
_LINE_OFFSETS = np.linspace(-4, 4, 81)  # in a line's own sigma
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
    """A response is a filter's table, with its exact height for the lines."""

    table: FilterTable
    density: Density

    @property
    def signal(self) -> Floats:
        """This is the signal from a unit of PSD in each cell. The last cell reaches to infinity."""
        return np.append(np.diff(self.table.below), self.table.beyond)

    @property
    def f_hz(self) -> Floats:
        return np.append((self.table.edges_hz[1:] + self.table.edges_hz[:-1]) / 2, np.inf)

    def of_lines(self, spectrum: Profile) -> tuple[Floats, Floats]:
        """Return the signal from each of the spectrum's lines, and its error."""
        signals, errors = np.zeros((2, len(spectrum.lines)))
        for place, line in enumerate(spectrum.lines):
            offsets = _LINE_OFFSETS if line.sigma_hz else np.zeros(1)
            density = self.density(np.abs(line.frequency_hz + line.sigma_hz * offsets))
            mean = np.average(density, weights=np.exp(-(offsets**2) / 2))
            signals[place] = mean * line.variance
            errors[place] = mean * 2 * line.rms_hz * line.rms_error_hz
        return signals, errors

    def of(self, spectrum: Profile) -> Answer:
        # The cells are cut at the spectrum's own points, so that none of its peaks is stepped over.
        table = self.table
        edges_hz = np.union1d(table.edges_hz, spectrum.f_hz[spectrum.f_hz < table.edges_hz[-1]])
        below = np.interp(edges_hz, table.edges_hz, table.below)
        return replace(self, table=FilterTable(edges_hz, below, table.beyond))._of(spectrum)

    def _of(self, spectrum: Profile) -> Answer:
        weights = spectrum.weights(self.f_hz, self.signal)
        lines, line_errors = self.of_lines(spectrum)
        # An unmeasured stretch counts even where the nearest point happens to read zero.
        level = np.maximum(spectrum.psd, np.sqrt(np.diag(spectrum.covariance)))
        parts = self.signal * np.interp(self.f_hz, spectrum.f_hz, level)
        bands = (spectrum.bands_hz, spectrum.flagged_hz, spectrum.bounds_hz)
        total = max(parts.sum() + lines.sum(), 1e-300)
        measured, flagged, bounded = (float(parts @ in_bands(b, self.f_hz) / total) for b in bands)
        unmeasured = 1 - measured - lines.sum() / total
        if len(spectrum.bounds_hz) >= len(spectrum.psd):  # it has no sound point at all
            flagged = bounded = 1.0
        signal = weights @ spectrum.psd + lines.sum()
        variance = np.abs(weights @ spectrum.covariance @ weights) + line_errors @ line_errors
        return Answer(float(signal), float(np.sqrt(variance)), unmeasured, flagged, bounded)


def _tabulated(density: Density, whole: float, duration_s: float, top_hz: float) -> Response:
    # Fine enough for the lobes of the filter, and for the features of the spectrum.
    step = 1 / (8 * duration_s * np.ceil(250 / (top_hz * duration_s)))
    edges_hz = edges_from_zero(step, min(top_hz / step, _MOST_POINTS))
    return Response(FilterTable.of(density, edges_hz, whole), density)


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


def coherence(response: Response, spectrum: Profile) -> Answer:
    """A signal s of Gaussian noise leaves exp(-2 s), and one of a tone J0(sqrt(8 s))."""
    signal, are_tones = response.of(spectrum), [line.is_tone for line in spectrum.lines]
    tones = response.of_lines(spectrum)[0][np.array(are_tones, dtype=bool)]
    smooth = float(np.exp(-2 * max(signal.value - tones.sum(), 0)))
    value = smooth * float(np.prod(j0(np.sqrt(8 * tones))))
    return replace(signal, value=value, error=2 * signal.error * smooth / (1 + tones.sum()))


def decay_time(spectrum: Profile, pulses: int) -> Answer:
    """Say when the coherence first falls to 1/e."""

    def signal(time_s: float) -> Answer:
        return instant_cpmg(pulses, time_s, spectrum.top_hz).of(spectrum)

    later = next((i for i, t in enumerate(_TIMES_S) if signal(t).value > 0.5), 0)
    if not later:
        return replace(signal(_TIMES_S[-1]), value=np.nan, error=np.nan)
    # A line makes the coherence fall and rise again.
    steps = 40 if spectrum.lines else 4
    times_s = np.geomspace(_TIMES_S[max(later - 3, 0)], _TIMES_S[later], steps)
    later = next((i for i in range(1, len(times_s)) if signal(times_s[i]).value > 0.5), -1)
    time_s = brentq(lambda t: signal(t).value - 0.5, times_s[later - 1], times_s[later], rtol=1e-6)
    slope = (signal(1.05 * time_s).value - signal(0.95 * time_s).value) / (0.1 * time_s)
    found = signal(time_s)
    if found.value < 2 * found.error:  # the noise behind it is consistent with none
        return replace(found, value=np.nan, error=np.nan)
    return replace(found, value=time_s, error=found.error / abs(slope))


def gate_error(waveform: Waveform, quantity: Quantity, spectrum: Profile) -> Answer:
    """Return the average gate infidelity from one kind of noise: 2/3 of the whole error vector."""
    total = response_of(waveform, quantity, [0, 1, 2], spectrum.top_hz).of(spectrum)
    return replace(total, value=2 / 3 * total.value, error=2 / 3 * total.error)

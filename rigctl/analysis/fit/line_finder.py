"""The one line finder: scan for what a line would explain, and then fit the best places in full."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from rigctl.analysis.filters import Filters
from rigctl.analysis.fit.model import SpectrumModel
from rigctl.analysis.lines import MAINS_HARMONICS, MAINS_WANDER, SpectralLine, mains_of
from sequences.declare import Floats

CLEARLY = 6.0  # in chi-squared. A model that is this much better is 20 times likelier
RIVAL_STEPS = 12  # of a fit that is only compared with another
_FALSE_LINE = 0.003  # the chance that a fit finds one where there is none
_WIDE_BOXES = (0.03, 0.12)  # half-widths over the frequency, which are scanned beside the narrowest
_MOST_PLACES, _MOST_NUMBERS = 3000, 2**23  # in one scan
_HARMONICS = (3, 5, 7)  # at which square pulses also feel a line
_PEAKS, _STARTS, _TRIALS = 4, 9, 3  # that are looked into, given two steps, and given more
_SIZES = 1.5 ** np.arange(-3, 20)  # times the variance that a line would have, if all were linear
_WIDTH_GAIN = 2.0**2  # in chi-squared, by which noise must beat a tone, since it has a width to fit
_CANDIDATE_SIGMAS = 2.2  # a peak that is worth more shots


def least_gain(model: SpectrumModel, line: SpectralLine) -> float:
    """Return the fall in chi-squared that makes a line significant, wherever it was sought.

    A free line has about one try for each reading and width. One of the mains has few places.
    """
    is_free = np.isinf(line.frequency_error_hz)
    tries = len(model.pulls) * (1 + len(_WIDE_BOXES)) if is_free else MAINS_HARMONICS
    return float(ndtri(_FALSE_LINE / tries) ** 2)


def free_line(f_hz: float, variance: float, sigma_hz: float = 0.0) -> SpectralLine:
    return SpectralLine(f_hz, np.inf, np.sqrt(variance), np.inf, sigma_hz)


def sizes_if_added(
    jacobian: Floats, covariance: Floats, pulls: Floats, columns: Floats
) -> tuple[Floats, Floats]:
    """Return the factor that each column would get if it alone joined a fit, and its error."""
    overlaps, norms = jacobian.T @ columns, np.sum(columns**2, axis=0)
    unexplained = norms - np.sum(overlaps * (covariance @ overlaps), axis=0)
    unexplained = np.maximum(unexplained, 1e-6 * norms + 1e-300)
    return pulls @ columns / unexplained, unexplained**-0.5


def best_reading(model: SpectrumModel, signals: Floats) -> int:
    """Return the reading that says most of a line with these signals."""
    slopes = np.where(model.problem.decays, model.smooth, model.sensitivity())
    return int(np.argmax(signals * slopes / model.weights.errors))


def on_harmonics(model: SpectrumModel, line: SpectralLine) -> Iterator[SpectralLine]:
    """Yield the lines at multiples of its frequency, that its best reading could not tell from it.

    Square pulses feel the nth harmonic with 1 / n^2 of the weight. Smooth controls feel far less.
    """
    filters = model.problem.line_filters
    reading = best_reading(model, signals := filters.of_line(line.frequency_hz, line.sigma_hz)[0])
    for n in _HARMONICS if signals[reading] > 0 else ():
        on_harmonic = filters.of_line(n * line.frequency_hz, line.sigma_hz)[0, reading]
        is_clear = n * line.frequency_hz - 3 * line.sigma_hz > filters.bands_hz[reading, 1]
        if is_clear and (weight := on_harmonic / signals[reading]) > 1 / (4 * n**2):
            moved = free_line(n * line.frequency_hz, line.variance / weight, line.sigma_hz)
            yield replace(moved, is_tone=line.is_tone)


def other_kind(model: SpectrumModel, number: int) -> SpectrumModel | None:
    """Fit a tone as noise, or noise as a tone, and put it last. Only coherences tell them apart."""
    line = model.line(number)
    if not model.problem.decays.any() or np.isfinite(line.frequency_error_hz):
        return None
    other = replace(line, is_tone=not line.is_tone)
    return _sized(model.without_line(number), other).fitted(RIVAL_STEPS)


@dataclass(frozen=True, eq=False)
class _Boxes:
    """These are boxes of unit variance, in rising order, with each reading's signal from each."""

    f_hz: Floats
    half_widths_hz: Floats
    signals: Floats

    @classmethod
    def between(cls, filters: Filters, edges_hz: Floats, stride: int) -> "_Boxes":
        below, widths_hz = filters.below(edges_hz), edges_hz[stride:] - edges_hz[:-stride]
        signals = (below[:, stride:] - below[:, :-stride]) / widths_hz
        return cls(edges_hz[:-stride] + widths_hz / 2, widths_hz / 2, signals)


class LineFinder:
    def __init__(self, filters: Filters) -> None:
        self._filters, self._scans = filters, list[_Boxes]()
        if len(edges_hz := _scan_edges_hz(filters)) > 1:
            self._scans.append(_Boxes.between(filters, edges_hz, 1))
            for width in _WIDE_BOXES:
                count = int(np.log(edges_hz[-1] / edges_hz[0]) / width) + 3
                wide_hz = np.geomspace(edges_hz[0], edges_hz[-1], count)
                self._scans.append(_Boxes.between(filters, wide_hz, 2))

    def with_best_line(self, model: SpectrumModel) -> SpectrumModel | None:
        """Return the model with one more line, whether or not that proves significant."""
        peaks = self._peaks(model, self._scans, least_gain(model, free_line(1, 1)) / 2)[:_PEAKS]
        starts = [
            (start, handicap)
            for peak in peaks
            # Of two lines that fit alike, the one on the lower harmonic needs far less noise.
            for line, handicap in [(peak, 0.0), *((h, CLEARLY) for h in on_harmonics(model, peak))]
            for start in _starts(model, line, self._resolution_hz(model, peak.frequency_hz))
        ]
        starts += [(_sized(model, line), 0.0) for line in self._mains_peaks(model)]
        if not starts:
            return None

        def score(trial: tuple[SpectrumModel, float]) -> float:
            line, handicap = trial[0].priors[-1], trial[1]
            return trial[0].cost + handicap + least_gain(model, line) - _WIDTH_GAIN * line.is_tone

        trials = [(start.fitted(2), h) for start, h in sorted(starts, key=score)[:_STARTS]]
        trials = sorted(trials, key=score)[:_TRIALS]
        # The strongest peak starts poorly if the continuum has bent to it, so it always goes on.
        trials += [(_sized(model, peak), 0.0) for peak in peaks[:1]]
        best, handicap = min(((trial.fitted(RIVAL_STEPS), h) for trial, h in trials), key=score)
        # A strong tone's law has many minima, so it is tried again once the place is known.
        if (other := other_kind(best, len(model.priors))) is not None:
            best, _ = min((best, handicap), (other, handicap), key=score)
        return best

    def candidates(self, model: SpectrumModel) -> list[SpectralLine]:
        """Return the narrow peaks that are left, the most significant first."""
        return self._peaks(model, self._scans[:1], _CANDIDATE_SIGMAS**2)

    def _peaks(self, model: SpectrumModel, scans: list[_Boxes], least: float) -> list[SpectralLine]:
        """Return a line for each place at which one would lower chi-squared by `least`."""
        found = []
        for boxes in scans:
            sizes, sigmas = _scan(model, boxes.signals)
            is_peak = (sigmas >= np.append(0, sigmas[:-1])) & (sigmas >= np.append(sigmas[1:], 0))
            found += [
                (sigmas[i], free_line(boxes.f_hz[i], sizes[i], boxes.half_widths_hz[i] / 2))
                for i in np.flatnonzero(is_peak & (sigmas > np.sqrt(least)))
            ]
        peaks: list[SpectralLine] = []
        for _, line in sorted(found, key=lambda pair: -pair[0])[: 10 * _PEAKS]:
            reach_hz = max(4 * line.sigma_hz, self._resolution_hz(model, line.frequency_hz))
            if all(abs(line.frequency_hz - other.frequency_hz) > reach_hz for other in peaks):
                peaks.append(line)
        return peaks

    def _mains_peaks(self, model: SpectrumModel) -> Iterator[SpectralLine]:
        """Once the mains shows in sequences on the qubit, its harmonics are known places to try."""
        errors = np.sqrt(np.diag(model.covariance)[model.first_line :: 3])
        placed = [
            replace(prior, frequency_hz=f_hz, frequency_error_hz=f_hz * error)
            for prior, f_hz, error in zip(model.priors, model.lines[:, 0], errors, strict=True)
        ]
        if not (self._scans and model.problem.decays.any() and (mains_hz := mains_of(placed))):
            return
        for f_hz in mains_hz * np.arange(1, MAINS_HARMONICS + 1):
            is_new = np.abs(model.lines[:, 0] - f_hz).min() > mains_hz / 4
            # A wider filter could not tell a harmonic from a spur beside it.
            if is_new and self._resolution_hz(model, f_hz) < mains_hz:
                (size,), (sigmas,) = _scan(model, self._filters.of_line(f_hz)[:1].T)
                error_hz = MAINS_WANDER / 4 * f_hz
                line = SpectralLine(f_hz, error_hz, np.sqrt(abs(size)), np.inf, is_tone=True)
                if sigmas > np.sqrt(least_gain(model, line) / 2):
                    yield line

    def _resolution_hz(self, model: SpectrumModel, f_hz: float) -> float:
        """Return the width of the filter that says most of a line here, if that lies near."""
        reading = best_reading(model, self._filters.of_line(f_hz)[0])
        low_hz, high_hz = self._filters.bands_hz[reading]
        return high_hz - low_hz if f_hz < 2 * high_hz - low_hz else f_hz / 4


def _scan(model: SpectrumModel, signals: Floats) -> tuple[Floats, Floats]:
    """Return the variance that each column of signals would get, and that over its error."""
    columns = model.weights.whitened(signals * model.sensitivity()[:, None])
    # What one more step of the fit would explain is no evidence of a new line.
    pulls = model.pulls - model.jacobian @ (model.covariance @ model.downhill)
    sizes, errors = sizes_if_added(model.jacobian, model.covariance, pulls, columns)
    return sizes, sizes / errors


def _starts(model: SpectrumModel, line: SpectralLine, filter_hz: float) -> Iterator[SpectrumModel]:
    """Yield the model with this line as narrow noise, as wider noise, and as a tone.

    Within one filter a line's width has no slope to follow, so the wider one spills out of it.
    """
    for sigma_hz in (line.sigma_hz / 2, max(3 * line.sigma_hz, filter_hz / 3)):
        yield _sized(model, replace(line, sigma_hz=sigma_hz))
    if model.problem.decays.any():  # nothing else tells a tone from noise
        yield _sized(model, replace(line, sigma_hz=0.0, is_tone=True))


def _sized(model: SpectrumModel, line: SpectralLine) -> SpectrumModel:
    """Add a line at the best of many sizes, since it may be far from linear."""
    unit = model.problem.line_filters.of_line(line.frequency_hz, line.sigma_hz)[0].clip(0)
    pulls = model.pulls_with(np.outer(unit, line.variance * _SIZES), line.is_tone)
    factor = _SIZES[np.sum(pulls**2, axis=0).argmin()]
    return model.with_line(replace(line, rms_hz=line.rms_hz * np.sqrt(factor)))


def _scan_edges_hz(filters: Filters) -> Floats:
    """Step through the filters' bands by a third of the sharpest edge there.

    The edge of a band of width w, from a sequence of length T, is sqrt(w / T) wide.
    """
    heard = (filters.gains > 0) & (filters.bands_hz[:, 0] > 0)
    if not heard.any():
        return np.zeros(0)
    bands_hz, lobes_hz = filters.bands_hz[heard], filters.lobes_hz[heard]
    f_hz = np.geomspace(bands_hz.min(), bands_hz.max(), 20_000)
    steps_hz = _WIDE_BOXES[0] * f_hz
    for (low_hz, high_hz), lobe_hz in zip(bands_hz, lobes_hz, strict=True):
        near = slice(*np.searchsorted(f_hz, [low_hz - lobe_hz, high_hz + lobe_hz]))
        steps_hz[near] = np.minimum(steps_hz[near], np.sqrt((high_hz - low_hz) * lobe_hz) / 3)
    counts = np.cumsum(np.gradient(f_hz) / steps_hz)
    count = min(counts[-1] + 2, _MOST_PLACES, _MOST_NUMBERS / len(heard))
    return np.interp(np.linspace(counts[0], counts[-1], int(count)), counts, f_hz)

"""Finding narrow lines among readings that decay, and telling them from broader structure."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rigctl.analysis.estimate import NarrowLine
from rigctl.analysis.wide.continuum import Line, Model
from rigctl.analysis.wide.least_squares import Solution
from sequences.declare import Floats

_NARROW, _BROAD = (0.0, 0.01, 0.025), (0.06, 0.15)  # sigma over the frequency
_SIGMAS = 4.5  # chance reaches this once in 300 searches of a thousand frequencies
_STRUCTURE_SIGMAS = 3.5  # a false one only widens an error a little
_MAINS_SIGMAS = 3.2  # for the dozen harmonics of a mains frequency that has shown itself
_HINT_SIGMAS = 2.2
_WIDER_BY = 4.0  # in chi-squared, for a line to be given a width
_MOST_FEATURES = 24
_MOST_PLACES = 3000
MAINS_HZ, _HARMONICS = (50.0, 60.0), 15
_MAINS_WANDER = 0.004  # grids keep to this


@dataclass(frozen=True)
class Hint:
    """A line may lie here, and more shots would tell."""

    frequency_hz: float
    variance: float
    sigmas: float


class Search:
    def __init__(self, model: Model) -> None:
        self._model, places_hz = model, _places_hz(model)
        self._places_hz, self._responses = {}, {}
        for width in (*_NARROW, *_BROAD):
            # A wide line needs no places that are closer than a third of its sigma.
            bins = np.log(places_hz) // (width / 3) if width else places_hz
            self._places_hz[width] = own = places_hz[np.unique(bins, return_index=True)[1]]
            self._responses[width] = model.response_to(own, width)

    def run(self) -> None:
        """Take the most significant feature, fit again, and go on while there are any."""
        model, passed = self._model, list[float]()
        for _ in range(_MOST_FEATURES if len(self._places_hz[0.0]) else 0):
            if not (self._take_mains() or self._take_feature(passed)):
                break
            model.refit()
            self._settle()
        for line in [line for line in model.lines if not line.known_to]:
            if line.variance < _HINT_SIGMAS * line.variance_error:  # a later feature explained it
                model.lines.remove(line)
                model.refit()

    def hints(self) -> list[Hint]:
        """Return the peaks that are left, the most significant first."""
        f_hz = self._places_hz[0.0]
        sizes, sigmas = self._scan(self._model.solve(self._model.lines), 0.0)
        found: list[Hint] = []
        for place in np.argsort(-sigmas)[: np.count_nonzero(sigmas > _HINT_SIGMAS)]:
            if all(
                abs(f_hz[place] - h.frequency_hz) > self._reach_hz(h.frequency_hz) for h in found
            ):
                found.append(Hint(f_hz[place], sizes[place], sigmas[place]))
        return found

    def _scan(self, solution: Solution, width: float) -> tuple[Floats, Floats]:
        parts = np.array_split(
            self._responses[width], 1 + self._responses[width].size // 2**21, axis=1
        )
        sizes, errors = np.hstack(
            [solution.with_each(self._model.linear.whitened(p)) for p in parts]
        )
        return sizes, sizes / errors

    def _take_feature(self, passed: list[float]) -> bool:
        """`passed` holds the places that have been dealt with, and gains this one."""
        model = self._model
        solution = model.solve(model.lines)
        scans = {width: self._scan(solution, width) for width in self._places_hz}
        for width, (_, sigmas) in scans.items():
            for f_hz in passed:
                sigmas[np.abs(self._places_hz[width] / f_hz - 1) < max(width / 2, 1e-9)] = 0
        width = max(scans, key=lambda own: scans[own][1].max())
        centre_hz = self._places_hz[width][scans[width][1].argmax()]
        passed.append(centre_hz)

        # The best of each width near there, as its gain in chi-squared and as a line.
        best: dict[float, tuple[float, Line]] = {}
        for own, (sizes, sigmas) in scans.items():
            distances_hz = np.abs(self._places_hz[own] - centre_hz)
            near = distances_hz <= max(0.2 * centre_hz, distances_hz.min())
            place = np.where(near, sigmas, -np.inf).argmax()
            best[own] = (
                max(sigmas[place], 0) ** 2,
                Line(self._places_hz[own][place], sizes[place], own),
            )
        gain, line = best[max(_NARROW, key=lambda own: best[own][0] - _WIDER_BY * bool(own))]
        if gain > max(_SIGMAS**2, best[_BROAD[0]][0] - 2, best[_BROAD[1]][0] + 2):
            model.lines.append(line)
            return True
        gain, bump = best[max(_BROAD, key=lambda own: best[own][0])]
        if gain > _STRUCTURE_SIGMAS**2:
            sigma_hz = bump.width * bump.frequency_hz
            near = np.abs(model.f_hz - bump.frequency_hz) < 3 * sigma_hz
            model.strays[near] = np.maximum(model.strays[near], bump.variance / sigma_hz)
        return gain > _STRUCTURE_SIGMAS**2

    def _take_mains(self) -> bool:
        model, places_hz = self._model, self._places_hz[0.0]
        if not (mains_hz := mains_of(model.lines)):
            return False
        free_hz = [
            f_hz
            for f_hz in mains_hz * np.arange(1, _HARMONICS + 1)
            if places_hz[0] <= f_hz <= places_hz[-1]
            and all(abs(f_hz - line.frequency_hz) > mains_hz / 4 for line in model.lines)
            and self._reach_hz(f_hz) < mains_hz  # a wider filter could not tell it from a spur
        ]
        if not free_hz:
            return False
        columns = model.linear.whitened(model.response_to(np.array(free_hz)))
        solution = model.solve(model.lines)
        sizes, errors = solution.with_each(columns)
        sigmas, place = sizes / errors, (sizes / errors).argmax()
        # A line elsewhere, which this place feels through a harmonic or a tail, comes first.
        rivals = max(self._scan(solution, width)[1].max() for width in self._places_hz)
        if sigmas[place] < _MAINS_SIGMAS or rivals**2 > max(sigmas[place] ** 2 + 9, _SIGMAS**2):
            return False
        error_hz = _MAINS_WANDER / 4 * free_hz[place]
        model.lines.append(
            Line(free_hz[place], sizes[place], frequency_error_hz=error_hz, fixed=True)
        )
        return True

    def _settle(self) -> None:
        """Move each line to the mean of its likely places, whose spread is its error."""
        model = self._model
        for line in [own for own in model.lines if not own.fixed] * 2:
            reach_hz = min(self._reach_hz(line.frequency_hz), line.frequency_hz / 4)
            solution = model.solve([other for other in model.lines if other is not line])
            for _ in range(2):  # a strong line is sharper than the first grid
                f_hz = line.frequency_hz + reach_hz * np.linspace(-1, 1, 81)
                columns = model.linear.whitened(model.response_to(f_hz, line.width))
                sizes, errors = solution.with_each(columns)
                gains = (sizes / errors).clip(0) ** 2
                chances = np.exp((gains - gains.max()) / 2)
                line.frequency_hz = float(np.average(f_hz, weights=chances))
                spread = np.average((f_hz - line.frequency_hz) ** 2, weights=chances)
                line.frequency_error_hz = float(np.hypot(np.sqrt(spread), reach_hz / 80))
                reach_hz = min(reach_hz, 5 * line.frequency_error_hz)
            model.refit(1)

    def _reach_hz(self, f_hz: float) -> float:
        """Return the width of the filter that is keenest on a line here."""
        keenest = np.argmax(self._model.response_to(np.array([f_hz]))[:, 0] * self._model.decays)
        return float(np.ptp(self._model.filter_bands_hz[keenest]))


def _places_hz(model: Model) -> Floats:
    """Step through the bands by a third of the sharpest edge there, which is sqrt(width / T)."""
    f_hz = np.geomspace(
        model.edges_hz[model.asked.start], model.edges_hz[model.asked.stop - 1], 20_000
    )
    steps_hz = np.full_like(f_hz, np.inf)
    for own in model.readings:
        if own.durations_s is not None:
            for (low_hz, high_hz), duration_s in zip(own.bands_hz, own.durations_s, strict=True):
                margin_hz = (high_hz - low_hz) / 2
                near = slice(*np.searchsorted(f_hz, [low_hz - margin_hz, high_hz + margin_hz]))
                steps_hz[near] = np.minimum(steps_hz[near], np.sqrt(2 * margin_hz / duration_s) / 3)
    counts = np.cumsum(np.gradient(f_hz) / steps_hz)
    counts *= min(1, _MOST_PLACES / max(counts[-1], 1))
    return f_hz[1:][np.diff(np.floor(counts)) > 0]


def _harmonic(f_hz: float, error_hz: float, mains_hz: float) -> int:
    """Return which harmonic a line is, or zero. One that is too vague could be any."""
    number = round(f_hz / mains_hz)
    near = abs(f_hz - number * mains_hz) < 3 * error_hz + _MAINS_WANDER * f_hz
    return number if near and number <= _HARMONICS and error_hz < mains_hz / 12 else 0


def mains_of(lines: Sequence[Line | NarrowLine]) -> float | None:
    """Say which mains frequency the lowest telling line is a harmonic of."""
    for f_hz, error_hz in sorted((line.frequency_hz, line.frequency_error_hz) for line in lines):
        fits = [hz for hz in MAINS_HZ if 0 < _harmonic(f_hz, error_hz, hz) <= 7]
        if len(fits) == 1:
            return fits[0]
    return None


def named(lines: Sequence[NarrowLine]) -> Iterator[NarrowLine]:
    """Yield the lines by frequency. One with no name is named if it is a harmonic of the mains."""
    mains_hz = mains_of(lines)
    for line in sorted(lines, key=lambda line: line.frequency_hz):
        names = [
            f"{hz:g} Hz mains" + (f", harmonic {number}" if number > 1 else "")
            for hz in ([mains_hz] if mains_hz else MAINS_HZ)
            if (number := _harmonic(line.frequency_hz, line.frequency_error_hz, hz))
            and (mains_hz or number <= 7)
        ]
        yield replace(line, name=line.name or " or ".join(names))

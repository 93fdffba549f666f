"""The continua that a fit may be allowed: a smooth curve, or a power law."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rigctl.analysis.readings.readings import Law, Readings
from sequences.declare import Floats

_KNOTS, _CELLS = 3, 12  # in an octave
_OCTAVES_BEYOND = 5  # the filters' bands, for the noise that their tails feel
_BENDS = (0.04, 0.1, 0.25, 0.6)  # spreads of the second difference of ln S between knots
# These priors are loose, and only keep finite what the readings do not fix.
_SLOPE, _SLOPE_SPREAD = -1.0, 6.0  # of d ln S / d ln f
_LEVEL_SPREAD, _FLOOR_SPREAD, _STATIC_SPREAD = 300.0, 10.0, 12.0  # of ln S


@dataclass(frozen=True, eq=False)
class Continuum:
    """Its PSD in each cell is the sum over `terms` of exp(term @ parameters).

    The parameters have a Gaussian prior.
    """

    edges_hz: Floats  # of the cells
    terms: Floats  # shape (terms, cells, parameters)
    mean: Floats
    precision: Floats
    band_edges_hz: Floats  # of the bands that are reported, if any

    @property
    def f_hz(self) -> Floats:
        return _middles_hz(self.edges_hz)

    def parts(self, parameters: Floats) -> Floats:
        return np.exp((self.terms @ parameters).clip(-300, 300))

    def slopes(self, parameters: Floats) -> Floats:
        """Return the change of each cell's PSD with each parameter."""
        return np.einsum("tc,tcp->cp", self.parts(parameters), self.terms)


def smooth_curves(readings: Sequence[Readings], band_edges_hz: Floats) -> list[Continuum]:
    """Return splines of ln S against ln f, the stiffest first.

    The first cell reaches down to 0 Hz. It has a parameter of its own, since a Ramsey curve feels
    all that static noise. The last cell has no end.
    """
    slowest_hz = min(band_edges_hz[0], *(part.filters.lobes_hz.min() for part in readings))
    low_hz = max(slowest_hz, band_edges_hz[0] / 1e4) / 2**_OCTAVES_BEYOND
    octaves = int(np.ceil(np.log2(band_edges_hz[-1] / low_hz))) + _OCTAVES_BEYOND
    knots_hz = low_hz * 2 ** (np.arange(_KNOTS * octaves + 1) / _KNOTS)
    edges_hz = np.concatenate([[0], _cell_edges_hz(low_hz, knots_hz[-1], band_edges_hz), [np.inf]])
    log_f = np.log(_middles_hz(edges_hz))
    hats = [np.interp(log_f, np.log(knots_hz), row) for row in np.eye(len(knots_hz))]
    term = np.column_stack([np.arange(len(log_f)) == 0, *hats])
    term[0, 1] = 0

    every, step = np.eye(len(knots_hz) + 1), np.log(2) / _KNOTS
    slopes = np.diff(every[1:], axis=0) / (_SLOPE_SPREAD * step)
    static = np.diff(every[:2], axis=0) / _STATIC_SPREAD
    loose = np.vstack([slopes, static, every.mean(axis=0) / _LEVEL_SPREAD])
    bending = np.diff(every[1:], 2, axis=0)
    middle_hz = np.sqrt(band_edges_hz[0] * band_edges_hz[-1])
    log_knots = np.log(np.append(low_hz, knots_hz) / middle_hz)
    mean = np.median(_log_levels(readings)) + _SLOPE * log_knots
    precisions = (loose.T @ loose + bending.T @ bending / bend**2 for bend in _BENDS)
    return [Continuum(edges_hz, term[None], mean, matrix, band_edges_hz) for matrix in precisions]


def power_laws(readings: Readings, at_hz: float, top_hz: float) -> list[Continuum]:
    """Return height (f / at_hz)^exponent, and the same above a white floor.

    The parameters are ln height, the exponent and ln floor. Both are zero below the lowest band
    and above `top_hz`, where a power law would be a mere guess.
    """
    bands_hz, levels = readings.filters.bands_hz, _log_levels([readings])
    edges_hz = _cell_edges_hz(bands_hz.min(), max(top_hz, bands_hz.max()), bands_hz.ravel())
    terms = np.zeros((2, len(edges_hz) - 1, 3))
    terms[0, :, 0], terms[0, :, 1], terms[1, :, 2] = 1, np.log(_middles_hz(edges_hz) / at_hz), 1
    mean = np.array([np.median(levels), _SLOPE, levels.min()])
    precision = np.diag(np.array([_LEVEL_SPREAD, _SLOPE_SPREAD, _FLOOR_SPREAD]) ** -2)
    with_floor = Continuum(edges_hz, terms, mean, precision, np.zeros(0))
    return [replace(with_floor, terms=terms[:1]), with_floor]


def _cell_edges_hz(low_hz: float, high_hz: float, cuts_hz: Floats) -> Floats:
    count = int(_CELLS * np.log2(high_hz / low_hz)) + 2
    edges_hz = np.union1d(np.geomspace(low_hz, high_hz, count), cuts_hz)
    return edges_hz[np.append(True, np.diff(np.log(edges_hz)) > 1e-9)]


def _middles_hz(edges_hz: Floats) -> Floats:
    """A cell that reaches 0 Hz or infinity is placed an octave beyond its other edge."""
    low_hz, high_hz = edges_hz[:-1], edges_hz[1:]
    low_hz = np.where(low_hz > 0, low_hz, high_hz / 4)
    return np.sqrt(low_hz * np.where(np.isinf(high_hz), 4 * low_hz, high_hz))


def _log_levels(readings: Sequence[Readings]) -> Floats:
    """Return the log of the white noise that would give each reading, or just show in it."""
    levels = []
    for part in readings:
        decayed = -np.log(part.values.clip(0.1, 1)) / 2
        signals = np.maximum(np.where(part.laws >= Law.PULSES, decayed, part.values), part.errors)
        levels.append(signals / part.filters.below(np.array([np.inf]))[:, 0])
    return np.log(np.concatenate(levels).clip(1e-100))

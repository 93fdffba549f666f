"""The one fit of a continuum and lines, and its result."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.special import chdtrc, ndtr

from rigctl.analysis.estimate import Detail, Estimate, Point
from rigctl.analysis.fit.bands import Levels, band_flags, free_levels
from rigctl.analysis.fit.continuum import Continuum, smooth_curves
from rigctl.analysis.fit.line_errors import reported_line
from rigctl.analysis.fit.line_finder import LineFinder
from rigctl.analysis.fit.model import SpectrumModel
from rigctl.analysis.fit.problem import FitProblem
from rigctl.analysis.fit.selection import best_model
from rigctl.analysis.lines import SpectralLine, with_mains
from rigctl.analysis.readings.readings import Readings
from rigctl.model.experiment import Experiment
from sequences.declare import Floats

_POOR_FIT = 0.01  # the chance of a chi-squared, below which the errors are taken to be too small
_DOUBTFUL = 2.0  # a reduced chi-squared, beyond which only the first line stands
_CELL_WIDTH = 0.02  # the least with which a line that is not narrow is spread over the cells


@dataclass(frozen=True, eq=False)
class SpectrumFit:
    model: SpectrumModel
    levels: Levels
    finder: LineFinder
    widening: float  # of every error in the model and the levels, because the fit is poor
    stated: Levels  # with the readings' errors as they were stated

    @cached_property
    def lines(self) -> list[SpectralLine]:
        """These are all its lines, narrow or not, in the model's order."""
        covariance, count = self.levels.covariance, len(self.model.priors)
        # With so little freedom left, lines could have mended a poor fit and left no trace of it.
        is_poor = self.widening**2 > _DOUBTFUL or self.stated.freedom < 2 * count
        return [reported_line(self.model, number, covariance, is_poor) for number in range(count)]

    def estimate(self, experiment: Experiment) -> Estimate:
        """Return the bands, with the narrow lines listed apart."""
        edges_hz, detail = self.model.continuum.band_edges_hz, self._detail()
        widths_hz = np.diff(self.model.continuum.edges_hz).clip(max=edges_hz[-1])
        means = self.levels.in_band.T * widths_hz / np.diff(edges_hz)[:, None]
        psd, covariance = means @ detail.psd, means @ detail.covariance @ means.T
        vague = [line for line in self.lines if not line.is_narrow]
        return Estimate(
            experiment,
            "inversion",
            [Point.of_band("dephasing", band) for band in pairwise(edges_hz.tolist())],
            psd,
            covariance,
            tuple(band_flags(self.stated, psd < -3 * np.sqrt(np.diag(covariance)))),
            notes_on_fit(self.widening),
            with_mains([line for line in self.lines if line.is_narrow]),
            (*vague, *self.finder.candidates(self.model)),
            detail,
            self.stated.chi_squared,
            self.stated.freedom,
        )

    def _detail(self) -> Detail:
        """Return the PSD in each cell, with the bands' levels and the lines that are not narrow."""
        model, edges_hz = self.model, self.model.continuum.edges_hz
        psd, slopes = model.psd.copy(), np.zeros((len(model.psd), len(self.levels.step)))
        of_continuum = slice(model.first_height)
        slopes[:, of_continuum] = model.continuum.slopes(model.parameters[of_continuum])
        slopes[:, len(model.parameters) :] = self.levels.in_band * model.psd[:, None]

        def bump(f_hz: float, variance: float, width: float) -> Floats:
            shares = np.diff(ndtr((edges_hz / f_hz - 1) / max(width, _CELL_WIDTH)))
            return variance * shares / np.diff(edges_hz)

        for number, line in enumerate(model.lines):
            if not self.lines[number].is_narrow:
                psd += bump(*line)
                changes = [bump(*line * np.exp(step)) - bump(*line) for step in 1e-4 * np.eye(3)]
                slopes[:, model.places_of(number)] = np.transpose(changes) / 1e-4
        covariance = slopes @ self.levels.covariance @ slopes.T
        return Detail(model.continuum.f_hz, psd + slopes @ self.levels.step, covariance)


def widening_for(chi_squared: float, freedom: float) -> float:
    """Return the root of the reduced chi-squared if that is too large for chance, and else 1."""
    is_poor = chdtrc(freedom := max(freedom, 1), chi_squared) < _POOR_FIT
    return float(np.sqrt(chi_squared / freedom)) if is_poor else 1.0


def notes_on_fit(widening: float, subject: str = "The fit") -> tuple[str, ...]:
    note = (
        f"{subject} is poor: the readings scatter about it {widening:.2g} times as far as their "
        "errors allow. All its errors are widened by that factor."
    )
    return (note,) if widening > 1 else ()


def fit(
    readings: Sequence[Readings], continua: Sequence[Continuum], known: Sequence[SpectralLine] = ()
) -> SpectrumFit:
    """Fit all the readings at once, with the likeliest continuum and any lines that they show.

    `known` are lines that were measured by other means, such as a Ramsey series.
    """
    problem = FitProblem(readings, continua[0].edges_hz)
    finder = LineFinder(problem.line_filters)
    model = best_model(problem, continua, known, finder)
    stated = free_levels(model)
    if (widening := widening_for(stated.chi_squared, stated.freedom)) == 1:
        return SpectrumFit(model, stated, finder, 1.0, stated)
    model = model.widened(widening).fitted()
    return SpectrumFit(model, free_levels(model), finder, widening, stated)


def band_estimate(
    experiment: Experiment,
    readings: Sequence[Readings],
    edges_hz: Floats,
    known: Sequence[SpectralLine] = (),
) -> Estimate:
    """Return the dephasing spectrum in these bands, which has no points while nothing is read."""
    if not (readings := [part for part in readings if len(part.values)]):
        return Estimate.empty(experiment)
    return fit(readings, smooth_curves(readings, edges_hz), known).estimate(experiment)

"""A fitted line as it is reported: its place, its size, their errors, and its flags."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from rigctl.analysis.fit.line_finder import (
    CLEARLY,
    RIVAL_STEPS,
    best_reading,
    on_harmonics,
    other_kind,
)
from rigctl.analysis.fit.model import SATURATED_SIGNAL, SpectrumModel, inverse
from rigctl.analysis.lines import SpectralLine
from sequences.declare import Floats

_FURTHEST, _MOST_GROWTH = 0.25, 2.0  # by which the logs of its frequency and its variance may move
_STEPS = np.linspace(-1, 1, 41), np.linspace(-1, 1, 21)
_RESOLVED = 0.5  # the error of the log of a width, below which it is fitted and not held
_OF_THE_DRIVE = {"upper-bound", "amplitude-noise"}  # flags of a reading that feels its noise


def reported_line(
    model: SpectrumModel, number: int, covariance: Floats, is_poor_fit: bool
) -> SpectralLine:
    if np.isfinite(model.priors[number].rms_error_hz):
        return model.priors[number]  # it was measured by other means
    line, problem = model.line(number), model.problem
    best = best_reading(model, model.line_signals[number, 0])
    spreads = np.sqrt(np.diag(covariance)[model.places_of(number)])
    # These are the logs of its frequency and its variance, and their errors.
    logs, errors = np.log([line.frequency_hz, line.variance]), spreads[:2]
    sigma_error_hz = line.sigma_hz * spreads[2]
    if np.isinf(line.frequency_error_hz):
        width_hz = np.ptp(problem.line_filters.bands_hz[best])
        reach = max(width_hz, line.sigma_hz) / line.frequency_hz
        logs, errors = _posterior(model, number, spreads, reach)
        errors = np.hypot(errors, [problem.parts[best].frequency_error, 0])
        # A row of a trace's spectrum is listed at the centre of its power, which places a line.
        if (centres_hz := problem.parts[best].centres_hz) is not None and line.sigma_hz < width_hz:
            powers = model.line_signals[number, 0] * np.ptp(problem.line_filters.bands_hz, axis=1)
            shift = np.log(np.average(centres_hz, weights=powers)) - logs[0]
            logs[0], errors[0] = logs[0] + shift, np.hypot(errors[0], shift)
            # Any sigma up to half a row looks the same, or could come from the analyser's window.
            sigma_error_hz = max(sigma_error_hz, width_hz / 4)

    def fits_too(rival: SpectrumModel) -> bool:
        return rival.cost - model.cost < CLEARLY

    # A tone saturates otherwise than noise. Where both fit, half their difference is an error.
    is_tone = line.is_tone
    if (other := other_kind(model, number)) and fits_too(other):
        errors = np.hypot(errors, np.log(other.lines[-1, :2] / model.lines[number, :2]) / 2)
        is_tone = False
    without = model.without_line(number)
    rivals = (without.with_line(moved).fitted(RIVAL_STEPS) for moved in on_harmonics(model, line))
    rivals_hz = {float(f"{rival.lines[-1, 0]:.3g}") for rival in rivals if fits_too(rival)}

    f_hz, rms_hz = np.exp(logs * [1, 0.5]).tolist()
    if "saturated" in (flags := tuple(_flags(model, number, best, is_poor_fit))):
        # Its own Rabi frequency, rms / sqrt(2), broadens its resonance. Its size is a guess.
        errors = np.hypot(errors, [rms_hz / np.sqrt(2) / f_hz, 1])
    return SpectralLine(
        f_hz,
        float(f_hz * errors[0]),
        rms_hz,
        float(rms_hz * errors[1] / 2),
        float(line.sigma_hz),
        float(sigma_error_hz),
        is_tone,
        flags=flags,
        or_at_hz=tuple(sorted(rival_hz for rival_hz in rivals_hz if rival_hz > 2 * f_hz)),
    )


def _flags(model: SpectrumModel, number: int, best: int, is_poor_fit: bool) -> Iterator[str]:
    problem, f_hz = model.problem, model.lines[number, 0]
    low_hz, high_hz = problem.line_filters.bands_hz.T
    on_it = problem.decays & (low_hz <= f_hz) & (f_hz <= high_hz)
    # Only the first line that was found stands whatever else a poor fit has missed.
    if number and is_poor_fit:
        yield "doubtful"
    if on_it.any() and model.line_signals[number, 0, on_it].min() > SATURATED_SIGNAL:
        yield "saturated"
    if problem.flags[best] & _OF_THE_DRIVE:
        yield "amplitude-noise"
    if f_hz > high_hz.max():
        yield "harmonic"


def _posterior(
    model: SpectrumModel, number: int, spreads: Floats, width: float
) -> tuple[Floats, Floats]:
    """Return the logs of a line's mean frequency and likeliest variance, and their errors.

    The curvature at the best fit, which gives `spreads`, would not do. A line moves freely within
    a flat filter, and on a filter's edge a stronger line can lie further out. So the posterior is
    summed on a grid, which spans five such spreads finely, and coarsely the relative `width` of
    the filter or of the line itself.
    """
    line = model.line(number)
    reaches = min(width, _FURTHEST), _MOST_GROWTH
    shifts, growths = (
        np.union1d(reach * steps, min(5 * spread, reach) * steps)
        for spread, reach, steps in zip(spreads[:2], reaches, _STEPS, strict=True)
    )
    # At each point of the grid, the other parameters follow to first order.
    held = model.places_of(number).start + np.arange(2 if spreads[2] < _RESOLVED else 3)
    others = np.delete(model.jacobian, held, axis=1)
    covariance = inverse(np.delete(np.delete(model.curvature, held, 0), held, 1))
    sigmas_hz = {line.sigma_hz, 0.0}  # it may have no width, which would leave it freer to move
    without, costs = model.without_line(number), []
    for sigma_hz, f_hz in product(sigmas_hz, line.frequency_hz * np.exp(shifts)):
        unit = model.problem.line_filters.of_line(f_hz, sigma_hz)[0].clip(0)
        pulls = without.pulls_with(np.outer(unit, line.variance * np.exp(growths)), line.is_tone)
        forces = others.T @ (pulls - model.pulls[:, None])
        costs.append(np.sum(pulls**2, axis=0) - np.sum(forces * (covariance @ forces), axis=0))
    chances = np.exp((np.min(costs) - costs) / 2).reshape(len(sigmas_hz), -1).sum(axis=0)
    weights = chances * np.outer(np.gradient(shifts), np.gradient(growths)).ravel()
    grid = np.reshape(np.meshgrid(shifts, growths, indexing="ij"), (2, -1))
    means = np.array([np.average(grid[0], weights=weights), 0])  # the mean of a log reads low
    variances = np.average((grid - means[:, None]) ** 2, axis=1, weights=weights)
    return np.log([line.frequency_hz, line.variance]) + means, np.sqrt(variances)

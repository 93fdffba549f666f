"""Choosing the model: its continuum, its lines, and whether its curves start below 1."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rigctl.analysis.fit.continuum import Continuum
from rigctl.analysis.fit.line_finder import CLEARLY, LineFinder, least_gain
from rigctl.analysis.fit.model import HELD, SpectrumModel
from rigctl.analysis.fit.problem import FitProblem
from rigctl.analysis.lines import NARROW, SpectralLine

_MOST_LINES, _MOST_ROUNDS = 16, 3
_MOST_WIDE = 6  # more wide lines would only stand in for a continuum of the wrong shape
_HEIGHT_SPREAD = 0.15
_TERM_GAIN = 3.0**2  # in chi-squared


def best_model(
    problem: FitProblem,
    continua: Sequence[Continuum],
    known: Sequence[SpectralLine],
    finder: LineFinder,
) -> SpectrumModel:
    model = _first(problem, continua[0], known).fitted().reweighted()
    model = _with_best_heights(_with_best_continuum(model, continua))
    for _ in range(_MOST_ROUNDS):
        earlier = _with_lines(model, finder, len(known) + _MOST_LINES)
        if earlier is model:
            break
        model = _without_weak_lines(_with_best_continuum(earlier, continua))
        model = _with_best_heights(model)
        if model.continuum is earlier.continuum and earlier.cost - model.cost < CLEARLY:
            break
    return model.reweighted()


def _first(
    problem: FitProblem, continuum: Continuum, known: Sequence[SpectralLine]
) -> SpectrumModel:
    """Return the best of many power laws. Too much noise would leave no slope to follow."""
    weights = problem.weights(problem.values, np.zeros_like(problem.values))
    parameters = np.append(continuum.mean, np.ones(problem.in_curve.shape[1]))
    model = SpectrumModel(problem, weights, continuum, parameters)
    for line in known:
        model = model.with_line(line)
    log_f = np.log(continuum.f_hz / np.median(problem.bands_hz.mean(axis=1)))
    shapes = np.column_stack([np.ones_like(log_f), log_f])
    changes = np.zeros((len(model.parameters), 2))  # that raise ln S by one, and its slope by one
    changes[: model.first_height] = np.linalg.lstsq(continuum.terms[0], shapes)[0]
    laws = (changes @ [level, slope] for level in range(-8, 9) for slope in (-1, 0, 1))
    starts = (replace(model, parameters=model.parameters + law) for law in laws)
    return min(starts, key=lambda start: start.chi_squared)


def _with_best_continuum(model: SpectrumModel, continua: Sequence[Continuum]) -> SpectrumModel:
    """Choose by the evidence, which is the posterior's height times its volume over the prior's.

    A further term has no proper prior. Like a line, it must be significant instead.
    """
    trials = [_moved_to(model, continuum).fitted() for continuum in continua]
    trials[1:] = [trial for trial in trials[1:] if round(trial.freedom)]
    misfit, of_readings = min(trial.misfit for trial in trials), model.jacobian.T @ model.jacobian
    scores = [
        trial.cost / misfit
        + np.linalg.slogdet(of_readings + trial.prior[1])[1]
        - np.linalg.slogdet(trial.prior[1])[1]
        + _TERM_GAIN * len(trial.continuum.terms)
        for trial in trials
    ]
    return trials[np.argmin(scores)].reweighted()


def _moved_to(model: SpectrumModel, continuum: Continuum) -> SpectrumModel:
    """A continuum with fewer terms starts from the whole PSD, which a lost term may have made."""
    parameters, term = model.parameters.copy(), continuum.terms[0]
    if len(continuum.terms) < len(model.continuum.terms):
        parameters[: model.first_height] = np.linalg.lstsq(term, np.log(model.psd))[0]
    return replace(model, continuum=continuum, parameters=parameters)


def _with_best_heights(model: SpectrumModel) -> SpectrumModel:
    """Faulty pulses or readout make a curve start below 1. That counts only where it is plain."""
    if not (count := len(model.heights)):
        return model
    free, held = (replace(model, height_spread=s).fitted() for s in (_HEIGHT_SPREAD, HELD))
    return free if held.cost - free.cost > (count + 12 * np.sqrt(count)) * free.misfit else held


def _with_lines(model: SpectrumModel, finder: LineFinder, most: int) -> SpectrumModel:
    """Add lines, the strongest first. Where the fit stays poor, a line must gain that much more.

    Lines that are not yet found make it poor too. So a narrow line stays for now, if as many more
    of its strength as there is room for would mend the fit enough.
    """
    while len(model.priors) < most and round(model.freedom) > 3:
        if (trial := finder.with_best_line(model)) is None:
            break
        is_wide = trial.lines[:, 2] > NARROW
        gain, room = model.cost - trial.cost, 0 if is_wide[-1] else most - len(trial.priors)
        misfit = max((trial.chi_squared - room * gain) / max(trial.freedom, 1), 1)
        if gain < least_gain(model, trial.priors[-1]) * misfit or is_wide.sum() > _MOST_WIDE:
            break
        model = trial.reweighted()
    return model


def _without_weak_lines(model: SpectrumModel) -> SpectrumModel:
    """A later line, or a bend of the continuum, may explain what an earlier one was added for."""
    for number, line in reversed(list(enumerate(model.priors))):
        if np.isinf(line.rms_error_hz):
            without = model.without_line(number).reweighted()
            if without.cost - model.cost < least_gain(model, line) * model.misfit:
                model = without
    return model

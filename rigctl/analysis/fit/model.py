"""A continuum with lines, what it predicts for the readings, and its least-squares fit.

No logarithm of a coherence is ever taken. So a reading that has decayed to nothing only rules out
too little noise: it is a bound.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from rigctl.analysis.fit.continuum import Continuum
from rigctl.analysis.fit.problem import FitProblem, Weights
from rigctl.analysis.lines import SpectralLine
from rigctl.analysis.readings.readings import Law, coherence_left, swept_law_error
from sequences.declare import Floats

SATURATED_SIGNAL = 1.0  # it leaves a seventh of the coherence
HELD = 1e-5  # the spread of a prior that holds its parameter still
_HEIGHTS, _WIDTHS = (0.1, 1.1), (1e-5, 1.0)  # bounds. A width is sigma over the frequency
_USUAL_WIDTH = 0.01
_LOOSE_LINE = (0.5, 30.0, 4.0)  # priors' spreads of ln frequency, ln variance and ln width
_MOST_STEPS, _LONGEST_STEP, _LEAST_GAIN = 60, 2.0, 0.02


def inverse(curvature: Floats) -> Floats:
    """Invert a matrix whose parameters are known to very different precisions."""
    scale = np.outer(*[np.diag(curvature) ** -0.5] * 2)
    return np.linalg.inv(curvature * scale + 1e-13 * np.eye(len(scale))) * scale


@dataclass(frozen=True, eq=False)
class SpectrumModel:
    """`parameters` has three parts.

    First come the continuum's, and then the heights from which any curves start. Last, each line
    has the logs of its frequency, its variance and its width.
    """

    problem: FitProblem
    weights: Weights
    continuum: Continuum
    parameters: Floats
    # What was known of each line before the fit. An infinite error leaves its parameter free.
    priors: tuple[SpectralLine, ...] = ()
    height_spread: float = HELD

    @property
    def first_height(self) -> int:
        return len(self.continuum.mean)

    @property
    def first_line(self) -> int:
        return len(self.parameters) - 3 * len(self.priors)

    @property
    def heights(self) -> Floats:
        return self.parameters[self.first_height : self.first_line]

    @property
    def free_heights(self) -> Floats | None:
        return None if self.height_spread == HELD else self.heights

    @property
    def lines(self) -> Floats:
        """Each row has the frequency, the variance and the width."""
        return np.exp(self.parameters[self.first_line :].reshape(-1, 3))

    def places_of(self, number: int) -> slice:
        """Say where a line's three parameters are."""
        return slice(self.first_line + 3 * number, self.first_line + 3 * number + 3)

    def line(self, number: int) -> SpectralLine:
        """Return a line as it stands, with the errors of its prior."""
        (f_hz, variance, width), prior = self.lines[number], self.priors[number]
        sigma_hz = 0.0 if prior.is_tone else width * f_hz
        return replace(prior, frequency_hz=f_hz, rms_hz=np.sqrt(variance), sigma_hz=sigma_hz)

    def with_line(self, line: SpectralLine) -> "SpectrumModel":
        width = line.sigma_hz / line.frequency_hz or _USUAL_WIDTH
        parameters = np.append(self.parameters, np.log([line.frequency_hz, line.variance, width]))
        return replace(self, parameters=parameters, priors=(*self.priors, line))

    def without_line(self, number: int) -> "SpectrumModel":
        parameters = np.delete(self.parameters, self.places_of(number))
        priors = self.priors[:number] + self.priors[number + 1 :]
        return replace(self, parameters=parameters, priors=priors)

    @cached_property
    def psd(self) -> Floats:
        return self.continuum.parts(self.parameters[: self.first_height]).sum(axis=0)

    @cached_property
    def smooth(self) -> Floats:
        """This is what the readings would be without the lines."""
        signals = self.problem.response @ self.psd
        return np.where(self.problem.decays, self._starts * np.exp(-2 * signals.clip(0)), signals)

    @cached_property
    def line_signals(self) -> Floats:
        """For each line, these are its signals and their slopes with ln f and ln sigma."""
        signals = np.zeros((len(self.priors), 3, len(self.smooth)))
        for number, line in enumerate(map(self.line, range(len(signals)))):
            unit = self.problem.line_filters.of_line(line.frequency_hz, line.sigma_hz)
            signals[number] = line.variance * unit
        signals[:, 0] = signals[:, 0].clip(0)
        return signals

    @cached_property
    def expected(self) -> Floats:
        factor, added = self._line_factors[0].prod(axis=0), self.line_signals[:, 0].sum(axis=0)
        return np.where(self.problem.decays, self.smooth * factor, self.smooth + added)

    @cached_property
    def pulls(self) -> Floats:
        return self.weights.whitened(self._misses[0])

    def pulls_with(self, signals: Floats, is_tone: bool) -> Floats:
        """Return the pulls with one more line, for each column of its signals."""
        problem, expected = self.problem, self.expected[:, None]
        left, _ = coherence_left(problem.laws[:, None], signals, is_tone)
        with_line = np.where(problem.decays[:, None], expected * left, expected + signals)
        return self.weights.whitened(problem.misses(with_line)[0])

    @property
    def chi_squared(self) -> float:
        return float(self.pulls @ self.pulls)

    @cached_property
    def cost(self) -> float:
        """This is -2 ln of the posterior, up to a constant."""
        mean, precision = self.prior
        offsets = self.parameters - mean
        return self.chi_squared + float(offsets @ precision @ offsets)

    def sensitivity(self, number: int | None = None) -> Floats:
        """Return the change of each reading with its signal from Gaussian noise, or from a line."""
        of_coherence = -2 * self.expected
        if number is not None and self.problem.decays.any():
            factors, slopes = self._line_factors
            of_coherence = self.smooth * np.delete(factors, number, 0).prod(axis=0) * slopes[number]
        return np.where(self.problem.decays, of_coherence, self._misses[1])

    @cached_property
    def slopes(self) -> Floats:
        """This is the change of each reading with each parameter."""
        of_cells = self.continuum.slopes(self.parameters[: self.first_height])
        columns = [
            self.sensitivity()[:, None] * (self.problem.response @ of_cells),
            self.problem.in_curve * (self.expected / self._starts)[:, None],
        ]
        for number, (signals, with_f, with_sigma) in enumerate(self.line_signals):
            # At a fixed width, sigma grows with the frequency.
            changes = np.column_stack([with_f + with_sigma, signals, with_sigma])
            columns.append(self.sensitivity(number)[:, None] * changes)
        return np.hstack(columns)

    @cached_property
    def jacobian(self) -> Floats:
        return self.weights.whitened(self.slopes)

    @cached_property
    def downhill(self) -> Floats:
        """This is minus half the gradient of the cost."""
        mean, precision = self.prior
        return self.jacobian.T @ self.pulls - precision @ (self.parameters - mean)

    @cached_property
    def curvature(self) -> Floats:
        return self.jacobian.T @ self.jacobian + self.prior[1]

    @cached_property
    def covariance(self) -> Floats:
        return inverse(self.curvature)

    @property
    def freedom(self) -> float:
        """A parameter takes a degree of freedom only as far as the readings fix it."""
        fixed_by_priors = float(np.sum(self.covariance * self.prior[1]))
        return len(self.pulls) - len(self.parameters) + fixed_by_priors

    @property
    def misfit(self) -> float:
        """This is the reduced chi-squared, if that is above one."""
        return max(self.chi_squared / max(self.freedom, 1), 1.0)

    @cached_property
    def prior(self) -> tuple[Floats, Floats]:
        """These are the mean of the parameters' prior, and the inverse of its covariance."""
        means = [np.ones_like(self.heights)]
        spreads = [np.full_like(self.heights, self.height_spread)]
        for line in self.priors:
            known = line.frequency_error_hz / line.frequency_hz, 2 * line.rms_error_hz / line.rms_hz
            means.append(np.log([line.frequency_hz, line.variance, _USUAL_WIDTH]))
            spreads.append(np.minimum([*known, np.inf], _LOOSE_LINE))
        precision = block_diag(self.continuum.precision, np.diag(np.concatenate(spreads) ** -2))
        return np.concatenate([self.continuum.mean, *means]), precision

    def fitted(self, steps: int = _MOST_STEPS) -> "SpectrumModel":
        """Take Levenberg-Marquardt steps. SciPy's would factor the whole Jacobian at each."""
        model, damping, identity = self, 1e-2, np.eye(len(self.parameters))
        for _ in range(steps):
            while damping < 1e12:
                step = inverse(model.curvature + damping * identity) @ model.downhill
                trial = model._moved(step / max(np.abs(step).max() / _LONGEST_STEP, 1))
                if trial.cost < model.cost:
                    break
                damping = 8 * max(damping, 1e-2)
            else:
                break
            gain, model, damping = model.cost - trial.cost, trial, damping / 6
            if gain < _LEAST_GAIN * max(model.chi_squared / len(model.pulls), 1):
                break
        return model

    def widened(self, factor: float) -> "SpectrumModel":
        return replace(self, weights=replace(self.weights, errors=factor * self.weights.errors))

    def reweighted(self) -> "SpectrumModel":
        """Take the readings' errors at what the model expects, and fit again."""
        tones = self.line_signals[[prior.is_tone for prior in self.priors], 0].sum(axis=0)
        law_errors = (self.problem.laws == Law.SWEPT_LOCK) * self.smooth * swept_law_error(tones)
        return replace(self, weights=self.problem.weights(self.expected, law_errors)).fitted()

    @cached_property
    def _misses(self) -> tuple[Floats, Floats]:
        return self.problem.misses(self.expected)

    @property
    def _starts(self) -> Floats:
        return 1 + self.problem.in_curve @ (self.heights - 1)

    @cached_property
    def _line_factors(self) -> Floats:
        """These are the factors by which each line multiplies each coherence, and their slopes."""
        pairs = [
            coherence_left(self.problem.laws, signals, prior.is_tone)
            for signals, prior in zip(self.line_signals[:, 0], self.priors, strict=True)
        ]
        return np.reshape(pairs, (len(pairs), 2, len(self.smooth))).swapaxes(0, 1)

    def _moved(self, step: Floats) -> "SpectrumModel":
        parameters = self.parameters + step
        heights = slice(self.first_height, self.first_line)
        widths = slice(self.first_line + 2, None, 3)
        parameters[heights] = parameters[heights].clip(*_HEIGHTS)
        parameters[widths] = parameters[widths].clip(*np.log(_WIDTHS))
        return replace(self, parameters=parameters)

"""A power law with lines, fitted under the real filters."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, least_squares
from scipy.special import chdtrc, ndtr

from rigctl.analysis.estimators.inversion import typical_level, whitening
from rigctl.analysis.signals.signals import Signals
from rigctl.errors import InputError
from sequences.declare import Floats, Quantity

_CELLS = 1500  # at least six in the narrowest band of a scan with 250 centres
_MOST_LINES = 6  # each costs four more fits, and three degrees of freedom
_LINE_GAIN = 16.0  # in chi-squared: about 3 sigma, for three more parameters
_AS_GOOD = 6.0  # in chi-squared; a line on another harmonic that fits within this is named too
_HARMONICS = (1, 3, 5)  # of square pulses. The seventh has 2 % of the first one's weight
_NO_NOISE_CHANCE = 0.003  # data that no noise at all would give this often have nothing to fit
_VAGUE_EXPONENT = 1.0  # an error beyond which white noise and 1/f noise look alike


@dataclass(frozen=True)
class Value:
    """A parameter that the data do not fix is NaN, and may have an upper limit instead."""

    value: float
    error: float
    limit: float = np.nan

    @classmethod
    def positive(cls, value: float, error: float) -> "Value":
        fixed = value > 2 * error
        return cls(value, error) if fixed else cls(np.nan, np.nan, max(value, 0) + 2 * error)


@dataclass(frozen=True)
class SpectralLine:
    """The line is a Gaussian. One narrower than the filters has a good rms and no sigma."""

    centre_hz: Value
    sigma_hz: Value
    rms: Value
    or_at_hz: tuple[float, ...]  # where else it could lie, on other harmonics of the filters


@dataclass(frozen=True)
class Model:
    """The PSD is height * (f / at_hz)^exponent, plus the lines.

    It says nothing outside `span_hz`.
    """

    height: Value
    at_hz: float
    exponent: Value
    lines: tuple[SpectralLine, ...]
    span_hz: tuple[float, float]
    chi_squared: float
    freedom: int
    flagged_hz: tuple[float, ...]  # of the points that were left out
    psd: Callable[[Floats], Floats]  # the best fit, with the parameters that are not fixed too
    floor: Value | None = None  # white noise beneath it all, where the data ask for some

    def document(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self).items() if key != "psd"}


def require_points(count: int, quantity: Quantity) -> None:
    if count < 3:
        raise InputError(f"a fit takes 3 sound {quantity} points above 0 Hz; there are {count}")


def nothing_to_fit(quantity: Quantity) -> InputError:
    return InputError(f"the {quantity} spectrum is consistent with zero: there is nothing to fit")


def fit_model(signals: Signals, quantity: Quantity) -> Model:
    """Lines are added, strongest first, for as long as each is significant."""
    # A power law says nothing of a band that reaches zero.
    own = [
        i
        for i, c in enumerate(signals.channels)
        if c.quantity == quantity and c.control.band_hz[0] > 0
    ]
    indices = [i for i in own if not signals.flags[i]]
    channels = [signals.channels[i] for i in indices]
    require_points(len({channel.control.frequency_hz for channel in channels}), quantity)
    whiten = whitening(signals.covariance[np.ix_(indices, indices)])
    data = whiten @ signals.values[indices]
    pooled = whiten @ [channel.in_band for channel in channels]
    flat = pooled @ data / np.linalg.norm(pooled)  # white noise, in its errors
    if flat < 3 and chdtrc(len(data), data @ data) > _NO_NOISE_CHANCE:
        raise nothing_to_fit(quantity)

    low, high = np.array([channel.control.band_hz for channel in channels]).T
    centres, widths = (low + high) / 2, (high - low) / 2
    at_hz = float(f"{np.exp(np.log(centres).mean()):.1g}")
    level = typical_level(signals, indices)[1]
    square = any(c.control.flat_top and not c.control.tilt_rad for c in channels)
    harmonics = _HARMONICS if square else (1,)
    top_hz = harmonics[-1] * high.max()
    # Frequencies are in units of `at_hz` and the PSD in units of `level`, so all is of order one.
    edges = np.linspace(low.min(), top_hz, harmonics[-1] * _CELLS + 1)
    responses = [
        (c if c.top_hz >= top_hz else replace(c, top_hz=top_hz)).between(edges) for c in channels
    ]
    design, x = whiten @ responses * level, edges / at_hz

    def cells(p: Floats, x: Floats) -> Floats:
        psd = p[0] * ((x[1:] + x[:-1]) / 2) ** p[1]
        for centre, sigma, area in p[2:].reshape(-1, 3):
            psd = psd + area * np.diff(ndtr((x - centre) / sigma)) / np.diff(x)
        return psd

    def fitted(start: list[float]) -> OptimizeResult:
        lines = (len(start) - 2) // 3
        narrowest = min(widths.min() / at_hz / 20, x[-1] / 10)
        bounds = (
            [-np.inf, -5, *[x[0], narrowest, 0] * lines],
            [np.inf, 5, *[x[-1], x[-1], np.inf] * lines],
        )
        return least_squares(
            lambda p: design @ cells(p, x) - data,
            np.clip(start, *bounds),
            bounds=bounds,
            max_nfev=60,
        )

    best, errors = fitted([1.0, -0.5]), np.sqrt(np.diag(signals.covariance))[indices]
    rivals: list[tuple[float, ...]] = []
    while len(best.x) < 2 + 3 * _MOST_LINES and len(data) > len(best.x) + 3:
        excess = -np.linalg.solve(whiten, best.fun) / errors
        starts = [(i, n) for i in np.argsort(-excess)[:4] for n in harmonics]
        trials = [
            fitted([*best.x, n * centres[i] / at_hz, *[n * widths[i] / 3 / at_hz] * 2])
            for i, n in starts
        ]
        least = min(trial.cost for trial in trials)
        if 2 * (best.cost - least) < _LINE_GAIN:
            break
        # Of the fits that are as good, the one on the lowest harmonic needs the least noise.
        good = sorted((t for t in trials if 2 * (t.cost - least) < _AS_GOOD), key=lambda t: t.x[-3])
        best = min((t for t in good if t.x[-3] < 1.3 * good[0].x[-3]), key=lambda t: t.cost)
        ratios = {round(t.x[-3] / best.x[-3], 1) for t in good} if harmonics[1:] else set()
        rivals.append(
            tuple(float(f"{r * best.x[-3] * at_hz:.3g}") for r in sorted(ratios) if r > 1.3)
        )

    freedom = len(data) - len(best.x)
    curvature = best.jac.T @ best.jac + 1e-9 * np.eye(len(best.x))
    errors = np.sqrt(np.diag(np.linalg.inv(curvature)) * max(1, 2 * best.cost / freedom))
    found = zip(best.x[2:].reshape(-1, 3), errors[2:].reshape(-1, 3), rivals, strict=True)
    lines = [
        _line(values, own_errors, at_hz, level, others) for values, own_errors, others in found
    ]
    height = Value.positive(best.x[0] * level, errors[0] * level)
    vague = np.isnan(height.value) or errors[1] > _VAGUE_EXPONENT
    above_hz = [line.centre_hz.value for line in lines if line.centre_hz.value > high.max()]

    def psd(f_hz: Floats) -> Floats:
        """`f_hz` must be evenly spaced."""
        half_step = (f_hz[1] - f_hz[0]) / 2
        return level * cells(best.x, np.append(f_hz - half_step, f_hz[-1] + half_step) / at_hz)

    return Model(
        height,
        at_hz,
        Value(np.nan, np.nan) if vague else Value(best.x[1], errors[1]),
        tuple(sorted(lines, key=lambda line: line.centre_hz.value)),
        (low.min(), 1.1 * max(above_hz) if above_hz else high.max()),
        2 * best.cost,
        freedom,
        tuple(sorted({signals.channels[i].control.frequency_hz for i in own if signals.flags[i]})),
        psd,
    )


def _line(
    values: Floats, errors: Floats, at_hz: float, level: float, others: tuple[float, ...]
) -> SpectralLine:
    sigma, area = Value.positive(values[1], errors[1]), Value.positive(values[2], errors[2])
    variance = level * at_hz
    rms = np.sqrt(area.value * variance)
    return SpectralLine(
        Value(values[0] * at_hz, errors[0] * at_hz),
        Value(sigma.value * at_hz, sigma.error * at_hz, sigma.limit * at_hz),
        Value(rms, rms * area.error / (2 * area.value), np.sqrt(area.limit * variance)),
        others,
    )

"""A power law with lines, fitted under the real filters."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import OptimizeResult, least_squares
from scipy.special import ndtr

from rigctl.analysis.estimators.inversion import typical_level, whitening
from rigctl.analysis.signals import Signals
from rigctl.errors import InputError
from sequences.declare import Floats, Quantity

_CELLS = 1500  # at least six in the narrowest band of a scan with 250 centres
_MOST_LINES = 6  # each costs four more fits, and three degrees of freedom
_LINE_GAIN = 16.0  # in chi-squared: about 3 sigma, for three more parameters


@dataclass(frozen=True)
class Value:
    value: float
    error: float


@dataclass(frozen=True)
class SpectralLine:
    """The line is a Gaussian. One narrower than the filters has a good rms and a poor sigma."""

    centre_hz: Value
    sigma_hz: Value
    rms: Value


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

    def psd(self, f_hz: Floats) -> Floats:
        total = self.height.value * (f_hz / self.at_hz) ** self.exponent.value
        for line in self.lines:
            sigma = line.sigma_hz.value
            bell = np.exp(-(((f_hz - line.centre_hz.value) / sigma) ** 2) / 2)
            total = total + line.rms.value**2 * bell / (sigma * np.sqrt(2 * np.pi))
        return total


def fit_model(signals: Signals, quantity: Quantity) -> Model:
    """Lines are added, strongest first, for as long as each is significant."""
    # A power law says nothing of a band that reaches zero.
    indices = [
        i
        for i, channel in enumerate(signals.channels)
        if channel.quantity == quantity
        and channel.control.band_hz[0] > 0
        and not signals.flags[i] & {"saturated", "mixing"}
    ]
    if len(indices) < 3:
        raise InputError(
            f"a fit takes 3 sound {quantity} points above 0 Hz; there are {len(indices)}"
        )
    channels = [signals.channels[i] for i in indices]
    low, high = np.array([channel.control.band_hz for channel in channels]).T
    centres, widths = (low + high) / 2, (high - low) / 2
    at_hz = float(f"{np.exp(np.log(centres).mean()):.1g}")
    level = typical_level(signals, indices)[1]

    # Frequencies are in units of `at_hz` and the PSD in units of `level`, so all is of order one.
    edges = np.linspace(low.min(), high.max(), _CELLS + 1)
    whiten = whitening(signals.covariance[np.ix_(indices, indices)])
    design = whiten @ [channel.between(edges) for channel in channels] * level
    data, x = whiten @ signals.values[indices], edges / at_hz

    def residuals(p: Floats) -> Floats:
        psd = p[0] * ((x[1:] + x[:-1]) / 2) ** p[1]
        for centre, sigma, area in p[2:].reshape(-1, 3):
            psd = psd + area * np.diff(ndtr((x - centre) / sigma)) / np.diff(x)
        return design @ psd - data

    def fitted(start: list[float]) -> OptimizeResult:
        lines = (len(start) - 2) // 3
        narrowest = min(widths.min() / at_hz / 20, x[-1] / 10)
        bounds = (
            [-np.inf, -5, *[x[0], narrowest, 0] * lines],
            [np.inf, 5, *[x[-1], x[-1], np.inf] * lines],
        )
        return least_squares(residuals, np.clip(start, *bounds), bounds=bounds, max_nfev=60)

    best = fitted([1.0, -0.5])
    while len(best.x) < 2 + 3 * _MOST_LINES and len(data) > len(best.x) + 3:
        excess = -np.linalg.solve(whiten, best.fun) / np.sqrt(np.diag(signals.covariance))[indices]
        starts = [
            [*best.x, centres[i] / at_hz, *[widths[i] / 3 / at_hz] * 2]
            for i in np.argsort(-excess)[:4]
        ]
        trial = min(map(fitted, starts), key=lambda fit: fit.cost)
        if 2 * (best.cost - trial.cost) < _LINE_GAIN:
            break
        best = trial

    freedom = len(data) - len(best.x)
    curvature = best.jac.T @ best.jac + 1e-9 * np.eye(len(best.x))
    errors = np.sqrt(np.diag(np.linalg.inv(curvature)) * max(1, 2 * best.cost / freedom))
    lines = []
    for (centre, sigma, area), (d_centre, d_sigma, d_area) in sorted(
        zip(best.x[2:].reshape(-1, 3).tolist(), errors[2:].reshape(-1, 3).tolist(), strict=True)
    ):
        rms = float(np.sqrt(area * level * at_hz))
        lines.append(
            SpectralLine(
                Value(centre * at_hz, d_centre * at_hz),
                Value(sigma * at_hz, d_sigma * at_hz),
                Value(rms, rms * d_area / (2 * area)),
            )
        )
    height, exponent = Value(best.x[0] * level, errors[0] * level), Value(best.x[1], errors[1])
    return Model(
        height, at_hz, exponent, tuple(lines), (edges[0], edges[-1]), 2 * best.cost, freedom
    )

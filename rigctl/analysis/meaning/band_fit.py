"""A power law with a white floor and lines, fitted to bands that have no filters of their own.

A table or a survey spans decades, so the misses are taken between logarithms.
"""

import numpy as np
from scipy.optimize import OptimizeResult, least_squares
from scipy.special import exprel, ndtr

from rigctl.analysis.estimate import Estimate
from rigctl.analysis.meaning.power_law import (
    Model,
    SpectralLine,
    Value,
    fit_model,
    nothing_to_fit,
    require_points,
)
from sequences.declare import Floats, Quantity

_MOST_LINES = 6
_FLOOR_GAIN, _LINE_GAIN = 9.0, 25.0  # in chi-squared, over its reduced value
_WIDEST = 0.3  # sigma over the frequency
_LEAST_SCATTER = 0.02  # of a table without errors. A better fit than that needs no more lines
_NO_FLOOR = -700  # the log of a floor that is switched off


def fit_spectrum(estimate: Estimate, quantity: Quantity) -> Model:
    """A run of stages is fitted under its real filters."""
    if estimate.signals.channels:
        return fit_model(estimate.signals, quantity)
    return _fit_bands(estimate, quantity)


def _fit_bands(estimate: Estimate, quantity: Quantity) -> Model:
    """Where a table has no errors, those of the fit come from its scatter."""
    own = [i for i in estimate.of(quantity) if estimate.points[i].band_hz[0] > 0]
    sound = [i for i in own if not estimate.flags[i] and (estimate.psd[i] > 0 or estimate.error[i])]
    require_points(len(sound), quantity)
    data, error = estimate.psd[sound], estimate.error[sound]
    if not (data > 2 * error).any():
        raise nothing_to_fit(quantity)
    has_errors, f_hz = error.all(), np.array([estimate.points[i].frequency_hz for i in sound])
    at_hz = float(f"{np.exp(np.log(f_hz).mean()):.1g}")
    low, high = np.array([estimate.points[i].band_hz for i in sound]).T / at_hz
    if not has_errors:  # its rows are values at a frequency, and no means over a band
        error = _LEAST_SCATTER * np.abs(data).clip(data[data > 0].min())
    x, is_clear = f_hz / at_hz, data > 2 * error

    def means(p: Floats, low: Floats, high: Floats, x: Floats | None) -> Floats:
        """Return the model's mean over each band. With `x`, the power law is taken there instead.

        `p` holds ln height, the exponent and ln floor, and then the logs of each line's centre,
        relative width and area.
        """
        span = np.log(high / low)
        law = (
            low ** p[1] * span * exprel((p[1] + 1) * span) / np.expm1(span)
            if x is None
            else x ** p[1]
        )
        psd = np.exp(p[0]) * law + np.exp(p[2])
        for centre, width, area in np.exp(p[3:].reshape(-1, 3)):
            inside = ndtr((high / centre - 1) / width) - ndtr((low / centre - 1) / width)
            psd = psd + area * inside / (high - low)
        return psd

    def misses(p: Floats) -> Floats:
        model = means(p, low, high, None if has_errors else x).clip(1e-300)
        return (
            np.where(is_clear, data * np.log(model / np.abs(data).clip(1e-300)), model - data)
            / error
        )

    def fitted(start: Floats, floor: bool) -> OptimizeResult:
        lines = (len(start) - 3) // 3
        lowest = [
            -250,
            -8,
            -250 if floor else _NO_FLOOR - 1,
            *[np.log(low.min()), -9, -250] * lines,
        ]
        highest = [
            250,
            8,
            250 if floor else _NO_FLOOR,
            *[np.log(high.max()), np.log(_WIDEST), 250] * lines,
        ]
        return least_squares(
            misses, np.clip(start, lowest, highest), bounds=(lowest, highest), max_nfev=60
        )

    def reduced(fit: OptimizeResult) -> float:
        return 2 * fit.cost / max(len(data) - len(fit.x) + (not floor), 1)

    def is_better(trial: OptimizeResult, gain: float) -> bool:
        return len(data) > len(trial.x) and 2 * (best.cost - trial.cost) > gain * max(
            reduced(trial), 1
        )

    slope = (
        np.polyfit(np.log(x[is_clear]), np.log(data[is_clear]), 1)[0] if np.ptp(x[is_clear]) else 0
    )
    height = np.median(np.log(data[is_clear]) - slope * np.log(x[is_clear]))
    best, floor = fitted(np.array([height, slope, _NO_FLOOR]), False), False
    for _ in range(_MOST_LINES + 1):
        start = np.array([best.x[0], 1.3 * best.x[1], np.log(data[is_clear].min()), *best.x[3:]])
        if not floor and is_better(trial := fitted(start, True), _FLOOR_GAIN):
            best, floor = trial, True
        place = int(best.fun.argmin())
        area = max(data[place], error[place]) * (high - low)[place]
        widths = ((high - low)[place] / x[place] / 3, 0.1)
        starts = (np.append(best.x, np.log([x[place], width, area])) for width in widths)
        trial = min((fitted(start, floor) for start in starts), key=lambda fit: fit.cost)
        if len(trial.x) > 3 + 3 * _MOST_LINES or not is_better(trial, _LINE_GAIN):
            break
        best = trial

    # A floor that was taken on before a strong line may be one that the power law can be itself.
    if floor:
        start = np.array([np.logaddexp(best.x[0], best.x[2]), 0, _NO_FLOOR, *best.x[3:]])
        trial = fitted(start, False)
        if 2 * (trial.cost - best.cost) < _FLOOR_GAIN * max(reduced(best), 1):
            best, floor = trial, False

    # A line inside one band can move there without changing the fit, but it cannot leave.
    known = np.full(len(best.x), 1e-6)
    for place in range(3, len(best.x), 3):
        band = np.abs(np.log(x) - best.x[place]).argmin()
        room = max(np.log(high[band] / low[band]) / 2, np.exp(best.x[place + 1]))
        known[place : place + 2] = room**-2, 0.1
    curvature = best.jac.T @ best.jac + np.diag(known)
    scale = max(reduced(best), 1) if has_errors else reduced(best)
    spreads, sizes = np.sqrt(np.diag(np.linalg.inv(curvature)) * scale), np.exp(best.x)
    lines = [
        SpectralLine(
            Value(at_hz * centre, at_hz * centre * own[0]),
            Value.positive(at_hz * centre * width, at_hz * centre * width * min(own[1], 3)),
            Value.positive(np.sqrt(area * at_hz), np.sqrt(area * at_hz) * own[2] / 2),
            (),
        )
        for (centre, width, area), own in zip(
            sizes[3:].reshape(-1, 3), spreads[3:].reshape(-1, 3), strict=True
        )
    ]
    lines += [
        SpectralLine(
            Value(own.frequency_hz, own.frequency_error_hz),
            Value(np.nan, np.nan),
            Value(own.rms_hz, own.rms_error_hz),
            (),
        )
        for own in (estimate.lines if quantity == "dephasing" else ())
    ]

    def psd(f_hz: Floats) -> Floats:
        half = np.gradient(f_hz) / 2
        return means(best.x, (f_hz - half) / at_hz, (f_hz + half) / at_hz, f_hz / at_hz)

    return Model(
        Value.positive(sizes[0], sizes[0] * spreads[0]),
        at_hz,
        Value(best.x[1], spreads[1]) if spreads[1] < 1 else Value(np.nan, np.nan),
        tuple(sorted(lines, key=lambda line: line.centre_hz.value)),
        (low.min() * at_hz, high.max() * at_hz),
        2 * best.cost if has_errors else np.nan,
        len(data) - len(best.x) + (not floor),
        tuple(estimate.points[i].frequency_hz for i in own if estimate.flags[i]),
        psd,
        Value.positive(sizes[2], sizes[2] * spreads[2]) if floor else None,
    )

"""A dephasing spectrum as the noise of an oscillator, or of a magnetic field."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rigctl.analysis.estimate import Estimate
from rigctl.text import Row

_DECIBELS = 10 / np.log(10)  # for each unit of ln S


def phase_level(f_hz: Any, psd: Any, carrier_over_qubit: float) -> Any:
    """Return L(f) = S_d / (2 f^2) in dBc/Hz, for an oscillator multiplied up to the qubit."""
    return 10 * np.log10(psd / (2 * f_hz**2) * carrier_over_qubit**2)


def field_level(psd: Any, hz_per_tesla: float) -> Any:
    """Return the amplitude spectral density sqrt(S_d) / sensitivity, in T/sqrt(Hz)."""
    return np.sqrt(psd) / hz_per_tesla


def as_phase_noise(estimate: Estimate, qubit_hz: float, carrier_hz: float) -> Iterator[Row]:
    for row, psd, relative_error in _points(estimate):
        if row["frequency_hz"] > 0:
            level = phase_level(row["frequency_hz"], psd, carrier_hz / qubit_hz)
            yield row | {"value": level, "error": _DECIBELS * relative_error, "unit": "dBc/Hz"}


def as_field_noise(estimate: Estimate, hz_per_tesla: float) -> Iterator[Row]:
    for row, psd, relative_error in _points(estimate):
        level = field_level(psd, hz_per_tesla)
        yield row | {"value": level, "error": level * relative_error / 2, "unit": "T/sqrt(Hz)"}


def _points(estimate: Estimate) -> Iterator[tuple[Row, float, float]]:
    """Yield a point's row, its PSD and its relative error. An upper limit has no error."""
    errors, limits = estimate.error, estimate.upper_limit
    for i in estimate.of("dephasing"):
        if (psd := estimate.psd[i]) > 0 or errors[i] > 0:
            is_limit, flags = not np.isnan(limits[i]), " ".join(estimate.flags[i])
            row = {"frequency_hz": estimate.points[i].frequency_hz, "flags": flags}
            value, error = (limits[i], np.nan) if is_limit else (psd, errors[i] / psd)
            yield row | {"upper_limit": is_limit}, value, error

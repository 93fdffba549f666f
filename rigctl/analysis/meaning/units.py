"""A dephasing spectrum as the noise of an oscillator, or of a magnetic field."""

from typing import Any

import numpy as np

from rigctl.analysis.estimate import Estimate


def phase_level(f_hz: Any, psd: Any, carrier_over_qubit: float) -> Any:
    """Return L(f) = S_d / (2 f^2) in dBc/Hz, for an oscillator multiplied up to the qubit."""
    return 10 * np.log10(psd / (2 * f_hz**2) * carrier_over_qubit**2)


def field_level(psd: Any, hz_per_tesla: float) -> Any:
    """Return the amplitude spectral density sqrt(S_d) / sensitivity, in T/sqrt(Hz)."""
    return np.sqrt(psd) / hz_per_tesla


def as_phase_noise(estimate: Estimate, qubit_hz: float, carrier_hz: float) -> list[dict[str, Any]]:
    rows = []
    for row, psd, error, limit in _points(estimate):
        if row["frequency_hz"] > 0:
            is_limit = not np.isnan(limit)
            level = phase_level(
                row["frequency_hz"], limit if is_limit else psd, carrier_hz / qubit_hz
            )
            spread = np.nan if is_limit else 10 / np.log(10) * error / psd
            rows.append(
                row | {"value": level, "error": spread, "upper_limit": is_limit, "unit": "dBc/Hz"}
            )
    return rows


def as_field_noise(estimate: Estimate, hz_per_tesla: float) -> list[dict[str, Any]]:
    rows = []
    for row, psd, error, limit in _points(estimate):
        is_limit = not np.isnan(limit)
        level = field_level(limit if is_limit else psd, hz_per_tesla)
        spread = np.nan if is_limit else level * error / (2 * psd)
        rows.append(
            row | {"value": level, "error": spread, "upper_limit": is_limit, "unit": "T/sqrt(Hz)"}
        )
    return rows


def _points(estimate: Estimate) -> list[tuple[dict[str, Any], float, float, float]]:
    errors, limits = estimate.error, estimate.upper_limit
    return [
        (
            {"frequency_hz": estimate.points[i].frequency_hz, "flags": " ".join(estimate.flags[i])},
            estimate.psd[i],
            errors[i],
            limits[i],
        )
        for i in estimate.of("dephasing")
        if estimate.psd[i] > 0 or errors[i] > 0
    ]

"""A dephasing spectrum as the noise of an oscillator, or of a magnetic field."""

from typing import Any

import numpy as np

from rigctl.analysis.estimate import Estimate


def as_phase_noise(estimate: Estimate, qubit_hz: float, carrier_hz: float) -> list[dict[str, Any]]:
    """Return L(f) = S_d / (2 f^2) in dBc/Hz, for an oscillator multiplied up to the qubit."""
    rows = []
    for row, psd, error, limit in _points(estimate):
        if row["frequency_hz"] > 0:
            is_limit = not np.isnan(limit)
            ratio = (limit if is_limit else psd) / (2 * row["frequency_hz"] ** 2)
            level = 10 * np.log10(ratio * (carrier_hz / qubit_hz) ** 2)
            spread = np.nan if is_limit else 10 / np.log(10) * error / psd
            rows.append(
                row | {"value": level, "error": spread, "upper_limit": is_limit, "unit": "dBc/Hz"}
            )
    return rows


def as_field_noise(estimate: Estimate, hz_per_tesla: float) -> list[dict[str, Any]]:
    """Return the amplitude spectral density sqrt(S_d) / sensitivity, in T/sqrt(Hz)."""
    rows = []
    for row, psd, error, limit in _points(estimate):
        is_limit = not np.isnan(limit)
        level = np.sqrt(limit if is_limit else psd) / hz_per_tesla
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

"""An estimate as one curve, which is linear in its points so that their errors carry through."""

from dataclasses import dataclass

import numpy as np

from rigctl.analysis.estimate import FINER_BY, Estimate, half_width_hz
from rigctl.errors import InputError
from sequences.declare import Floats, Quantity


@dataclass(frozen=True, eq=False)
class Profile:
    """The curve is straight between its points, and flat beyond the first and the last."""

    f_hz: Floats
    psd: Floats
    covariance: Floats
    bands_hz: Floats  # shape (points, 2): what each point may be said to have measured

    @property
    def span_hz(self) -> tuple[float, float]:
        return float(self.bands_hz.min()), float(self.bands_hz.max())

    def at(self, f_hz: Floats) -> Floats:
        return np.interp(f_hz, self.f_hz, self.psd)

    def measured(self, f_hz: Floats) -> Floats:
        """Return 1 at the frequencies that lie in a band, and 0 elsewhere."""
        low, high = np.sort(self.bands_hz, axis=0).T
        return (np.searchsorted(low, f_hz, "right") > np.searchsorted(high, f_hz)).astype(float)

    def weights(self, f_hz: Floats, response: Floats) -> Floats:
        """Return each point's factor in the sum of `response` times the curve at `f_hz`."""
        place = np.interp(f_hz, self.f_hz, np.arange(len(self.f_hz)))
        below, size = place.astype(int), len(self.f_hz) + 1
        shares = np.zeros(size)
        np.add.at(shares, below, response * (1 - place % 1))
        np.add.at(shares, below + 1, response * (place % 1))
        return shares[:-1]


def profile(estimate: Estimate, quantity: Quantity) -> Profile:
    """A point that a finer stage covers is left out. Equal frequencies are averaged."""
    points = {i: estimate.points[i] for i in estimate.of(quantity)}
    if not points:
        raise InputError(f"this run has no estimate of the {quantity} spectrum")
    kept = [
        i
        for i, point in points.items()
        if not any(
            other.stage != point.stage
            and FINER_BY * half_width_hz(other) < half_width_hz(point)
            and abs(other.frequency_hz - point.frequency_hz) < half_width_hz(other)
            for other in points.values()
        )
    ]
    f, first, which = np.unique(
        [points[i].frequency_hz for i in kept], return_index=True, return_inverse=True
    )
    mean = np.eye(len(f))[which].T / np.bincount(which)[:, None]
    bands = np.array([points[kept[i]].band_hz for i in first])
    # Spectra are steepest towards zero, where no band resolves them.
    slowest = np.where(bands[:, 0] == 0, bands[:, 1] / 4, 0)
    if not estimate.fit.segments:  # a filter has next to no weight in the outer half of its band
        bands = (bands + f[:, None]) / 2
    bands[:, 0] = np.maximum(bands[:, 0], slowest)
    covariance = mean @ estimate.covariance[np.ix_(kept, kept)] @ mean.T
    return Profile(f, mean @ estimate.psd[kept], covariance, bands)

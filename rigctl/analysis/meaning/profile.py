"""An estimate as one curve, which is linear in its points so that their errors carry through."""

from dataclasses import dataclass, field, replace

import numpy as np

from rigctl.analysis.checks.flags import READ_LOW
from rigctl.analysis.estimate import FINER_BY, Detail, Estimate, half_width_hz
from rigctl.analysis.lines import SpectralLine
from rigctl.errors import InputError
from sequences.declare import Floats, Quantity

# A lower bound that merely agrees with the sound points would add nothing but its error. It counts
# once it is two errors above them, or this share, since a saturated point's error can be huge.
_CLEARLY_ABOVE = 0.2


@dataclass(frozen=True, eq=False)
class Profile:
    """The curve is straight between its points, and flat beyond the first and the last."""

    f_hz: Floats
    psd: Floats
    covariance: Floats
    bands_hz: Floats  # shape (points, 2): what each point may be said to have measured
    flagged_hz: Floats = field(default_factory=lambda: np.zeros((0, 2)))  # bands of flagged points
    bounds_hz: Floats = field(default_factory=lambda: np.zeros((0, 2)))  # those that were kept
    lines: tuple[SpectralLine, ...] = ()  # apart from the curve

    @property
    def span_hz(self) -> tuple[float, float]:
        return float(self.bands_hz.min()), float(self.bands_hz.max())

    @property
    def top_hz(self) -> float:
        """Above this, the curve is flat."""
        return max(self.span_hz[1], float(self.f_hz[-1]))

    def at(self, f_hz: Floats) -> Floats:
        return np.interp(f_hz, self.f_hz, self.psd)

    def weights(self, f_hz: Floats, response: Floats) -> Floats:
        """Return each point's factor in the sum of `response` times the curve at `f_hz`."""
        place = np.interp(f_hz, self.f_hz, np.arange(len(self.f_hz)))
        below, size = place.astype(int), len(self.f_hz) + 1
        shares = np.zeros(size)
        np.add.at(shares, below, response * (1 - place % 1))
        np.add.at(shares, below + 1, response * (place % 1))
        return shares[:-1]


def in_bands(bands_hz: Floats, f_hz: Floats) -> Floats:
    """Return 1 at the frequencies that lie in one of the bands, and 0 elsewhere."""
    low, high = np.sort(bands_hz, axis=0).T
    return (np.searchsorted(low, f_hz, "right") > np.searchsorted(high, f_hz)).astype(float)


def profile(estimate: Estimate, quantity: Quantity) -> Profile:
    """Leave out flagged points, unless one is a lower bound that lies above the rest."""
    if not (points := estimate.of(quantity)):
        raise InputError(f"this run has no estimate of the {quantity} spectrum")
    flagged = [i for i in points if estimate.flags[i]]
    sound = [i for i in points if i not in flagged]
    bounds = [i for i in flagged if set(estimate.flags[i]) <= READ_LOW]
    if sound:
        curve = profile_of(estimate, sound)
        f = np.array([estimate.points[i].frequency_hz for i in bounds])
        margin = np.minimum(2 * estimate.error[bounds], _CLEARLY_ABOVE * np.abs(curve.at(f)))
        above = estimate.psd[bounds] > curve.at(f) + margin
        bounds = [i for i, is_above in zip(bounds, above, strict=True) if is_above]
    detail = estimate.detail if quantity == "dephasing" else None
    if not sound and not bounds:
        raise InputError(f"every point of the {quantity} spectrum is flagged, so nothing follows")
    bands = estimate.half_height_hz
    curve = profile_of(estimate, sound + bounds)
    if detail and in_bands(bands[sound + bounds], detail.f_hz).any():
        curve = _in_detail(detail, bands[sound + bounds])
    lines = estimate.lines if quantity == "dephasing" else ()
    return replace(curve, flagged_hz=bands[flagged], bounds_hz=bands[bounds], lines=lines)


def _in_detail(detail: Detail, bands_hz: Floats) -> Profile:
    cells = np.flatnonzero(in_bands(bands_hz, detail.f_hz) + detail.whole)
    covariance = detail.covariance[np.ix_(cells, cells)]
    return Profile(detail.f_hz[cells], detail.psd[cells], covariance, bands_hz)


def profile_of(estimate: Estimate, indices: list[int]) -> Profile:
    """A point that a finer stage covers is left out. Equal frequencies are averaged."""
    points = {i: estimate.points[i] for i in indices}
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
    frequencies_hz = [points[i].frequency_hz for i in kept]
    f, first, which = np.unique(frequencies_hz, return_index=True, return_inverse=True)
    mean = np.eye(len(f))[which].T / np.bincount(which)[:, None]
    nominal = np.array([points[kept[i]].band_hz for i in first])
    bands = estimate.half_height_hz[kept]
    bands = np.array(
        [(bands[which == n, 0].min(), bands[which == n, 1].max()) for n in range(len(f))]
    )
    # Spectra are steepest towards zero, where no band resolves them.
    bands[:, 0] = np.maximum(bands[:, 0], np.where(nominal[:, 0] == 0, nominal[:, 1] / 4, 0))
    covariance = mean @ estimate.covariance[np.ix_(kept, kept)] @ mean.T
    return Profile(f, mean @ estimate.psd[kept], covariance, bands)

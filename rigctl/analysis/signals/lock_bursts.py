"""Whether a run's short locks read more than its long ones, as they do under bursts of noise.

A burst flips half of the shots that it strikes, however long they are. So it adds more PSD to a
short lock than to a long one. The short locks are wide, and the points under each say what it
should read. Bursts add the same everywhere, so the excess of all of them is pooled.
"""

from collections.abc import Sequence

import numpy as np

from rigctl.analysis.checks.flags import SIGMAS
from rigctl.analysis.checks.noise_checks import BIAS_PER_EXCESS, HINT_SIGMAS, Linearity
from rigctl.analysis.signals.channels import channel
from rigctl.analysis.signals.swept_locks import LockBand, LockChecks
from rigctl.model.measurements import Measurement
from sequences.declare import QUANTITIES, Floats

_MISMATCH = 0.03  # of a short lock's PSD, from the spectrum's slope within the bands
_STRUCTURE = 0.3  # of the steps between bands, since a peak may lie anywhere in its own
_BEYOND = 0.5  # of the PSD in the tails, where the nearest band stands in for it
_LEAST_SHARE = 1e-6  # of a short lock's filter, below which a band plays no part


def lock_linearities(bands: Sequence[LockBand]) -> dict[int, Linearity]:
    """Return the excess by stage, in terms of its quietest band, which bursts spoil first."""
    stages = {band.checks.stage: band.checks for band in bands}
    found = [
        (checks, *_excess(checks, lock, bands))
        for checks in stages.values()
        for lock in checks.vectors
        if lock.role == "weak"
    ]
    if not found:
        return {}
    values, mismatches = np.array([(excess[0], mismatch) for _, excess, mismatch in found]).T
    errors = np.hypot([checks.group.error_of(excess) for checks, excess, _ in found], mismatches)
    weights = errors**-2
    if len(found) > 1:  # a line just outside the bands makes one stand out from the rest
        others = np.arange(len(found)) != (largest := (values / errors).argmax())
        rest, spread = np.average(values[others], weights=weights[others]), weights[others].sum()
        if values[largest] - rest > SIGMAS * np.hypot(errors[largest], spread**-0.5):
            weights = weights * others
    weights /= weights.sum()
    variance = (weights @ mismatches) ** 2
    for checks in dict.fromkeys(checks for checks, _, _ in found):
        parts = [w * e for w, (c, e, _) in zip(weights, found, strict=True) if c is checks]
        variance += checks.group.error_of(np.sum(parts, axis=0)) ** 2
    excess, error = float(weights @ values), float(np.sqrt(variance))
    bias = BIAS_PER_EXCESS * excess if excess > HINT_SIGMAS * error else 0.0

    linearities = {}
    for stage, checks in stages.items():
        quietest = min((b for b in bands if b.checks is checks), key=lambda band: band.level)
        area = checks.area(quietest.locks[0], "dephasing")
        linearities[stage] = Linearity(*area * np.array([excess, error, quietest.level, bias]))
    return linearities


def _excess(
    checks: LockChecks, lock: Measurement, bands: Sequence[LockBand]
) -> tuple[Floats, float]:
    """Return how much more PSD a short lock reads than the bands, and how far those may be off."""
    whole = channel(checks.experiment, lock, "dephasing", "xy")
    edges_hz = np.unique([0, *(edge for band in bands for edge in band.edges_hz), np.inf])
    cells = whole.between(edges_hz)
    middles = ((edges_hz[1:] + edges_hz[:-1]) / 2).clip(max=2 * edges_hz[-2])  # the last has no end
    low, high = np.array([band.edges_hz for band in bands]).T[..., None]
    distances = np.maximum(low - middles, middles - high).clip(0)
    nearest = distances == distances.min(axis=0)
    shares = (nearest / nearest.sum(axis=0)) @ cells / cells.sum()
    beyond = (nearest / nearest.sum(axis=0)) @ (cells * distances.all(axis=0)) / cells.sum()

    # The bands of other stages count as exact, since they are far more precise than this lock.
    under = [(b, share) for b, share in zip(bands, shares, strict=True) if share > _LEAST_SHARE]
    spectra = min(len(band.locks) for band, _ in under)
    psd = np.zeros((spectra, len(checks.refs.floor)))
    for band, share in under:
        psd += share * (band.psd if band.checks is checks else band.psd[:, :1])[:spectra]
    areas = [checks.area(lock, quantity) for quantity in QUANTITIES[:spectra]]
    excess = (checks.signal(lock) - areas @ psd - checks.from_detuning(lock, psd)) / areas[0]
    levels = np.array([band.level for band in bands])
    structure = shares @ np.abs(levels - psd[0, 0])
    parts = [_MISMATCH * psd[0, 0], _STRUCTURE * structure, _BEYOND * beyond @ levels]
    return excess, float(np.linalg.norm(parts))

"""How much likelier one block's shots are if some stretches of them were struck by bursts.

A burst that adds the signal b to a shot raises its flip probability from p to
q = 1/2 - (1/2 - p) exp(-2 b). If a share a of all stretches are struck, each has the likelihood
ratio 1 - a + a prod(q / p or (1 - q) / (1 - p)), over its shots that flipped or did not. With no
bursts, the product of these ratios exceeds any R with a chance of under 1 / R.
"""

import numpy as np
from numpy.typing import NDArray

from sequences.declare import Floats

_LENGTHS = (3, 10, 30, 100)  # of a stretch, in shots
_STRENGTHS = np.array([0.5, 3.0, 20.0])  # b, in the block's most exposed shot
_SHARES = np.array([0.005, 0.03])
MODELS = len(_LENGTHS) * len(_STRENGTHS) * len(_SHARES)


def log_ratios(
    settings: NDArray[np.uint16], flipped: NDArray[np.bool_], exposures_s: Floats
) -> Floats:
    """Return one for each model of bursts. Only settings that have an exposure count."""
    if not exposures_s.any() or not (counted := exposures_s[settings] > 0).any():
        return np.zeros(MODELS)
    settings, flipped = settings[counted], flipped[counted]
    # A block's own rates hold for it even if the noise drifts, or is injected.
    rates = (np.bincount(settings, flipped) + 0.5) / (np.bincount(settings) + 1)
    p, exposure = rates[settings], exposures_s[settings] / exposures_s[settings].max()
    q = np.maximum(0.5 - (0.5 - p) * np.exp(-2 * np.outer(_STRENGTHS, exposure)), p)
    each = np.where(flipped, np.log(q / p), np.log((1 - q) / (1 - p)))
    ratios = []
    for length in _LENGTHS:
        struck = np.add.reduceat(each, np.arange(0, len(p), length), axis=1)
        for share in _SHARES:
            ratios.append(np.logaddexp(np.log1p(-share), np.log(share) + struck).sum(axis=1))
    return np.concatenate(ratios)

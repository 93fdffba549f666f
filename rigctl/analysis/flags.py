"""Why a point should not be trusted, and what to do about it."""

import numpy as np
from scipy.special import chdtrc

from rigctl.model.experiment import Experiment
from rigctl.model.tally import Tally

ADVICE = {
    "saturated": "the signal is too large to correct: use a smaller angle or a shorter duration",
    "mixing": "slow dephasing mixes the two spectra almost evenly: use a shorter duration, or "
    'axes = "z"',
    "leakage": "most of the signal comes from outside the band: use a lower order, a larger nw, "
    "or the adaptive or nnls estimator",
    "detuning": "a static or slow detuning shifts the band: calibrate the qubit frequency, or "
    "use a shorter duration",
    "drift": "the references changed during the run: check the lasers and the ion, and set "
    "measure.recalibrate_every",
    "amplitude-noise": 'amplitude noise adds to this point of the fast mode: use axes = "xyz"',
}

SATURATED = 0.35  # total signal on the axis: half the contrast is left
MIXING = 0.35  # m: unmixing divides by 1 - 2 m, and beyond this it more than triples the errors
OUTER_ECHO_RATIO = 0.65  # they fall to this when the band moves by half its rms width
_DRIFT_CHANCE = 1e-4  # of a false alarm from one reference, each of which flags a whole stage
_DRIFT_SIZE = 0.003  # of a flip probability; less is harmless, however significant


def drifting_stages(experiment: Experiment, tally: Tally) -> set[int]:
    """Find where a z reference scatters between realizations more than projection noise allows.

    The ratio of its scatter to N p (1 - p) is tested as chi-squared over its degrees of freedom.
    """
    seen, products = tally.scatter()
    stages = set()
    for number, setting in enumerate(experiment.settings):
        if setting.measurement.role in ("bright", "dark", "zero") and setting.axis == "z":
            shots, flips, realizations = tally.shots[number], tally.flips[number], seen[number]
            rare = min(flips, shots - flips)
            if realizations < 3 or rare < 10:
                continue
            variance = flips * (1 - flips / shots)
            ratio = products[number, number] / variance * realizations / (realizations - 1)
            # Rare flips have heavier tails than a Gaussian: fewer degrees of freedom.
            freedom = (realizations - 1) / (1 + realizations / (2 * rare))
            size = np.sqrt(max(ratio - 1, 0) * variance * realizations) / shots
            if chdtrc(freedom, ratio * freedom) < _DRIFT_CHANCE and size > _DRIFT_SIZE:
                stages.add(setting.measurement.stage)
    return stages

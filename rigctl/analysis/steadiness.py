"""Whether the references and the noise stayed the same throughout a run."""

import numpy as np
from scipy.special import chdtrc, xlogy

from rigctl.model.experiment import Experiment
from rigctl.model.measurements import Measurement, Role
from rigctl.model.tally import Tally
from sequences.declare import Floats

_CHANCE = 1e-4  # of a false alarm from one test. A point has about ten
_FEWEST_FLIPS = 5  # expected in a bin, for its deviance to be chi-squared
_DRIFT_SIZE = 0.003  # of a reference's flip probability; less is harmless, however significant
_UNSTEADY_SIZE = 0.15  # rms change over the mean signal. A level that doubles has 0.2 to 0.33


def unsteady(experiment: Experiment, tally: Tally) -> dict[Measurement, str]:
    """Flag each control whose references drifted, or whose own signal changed."""
    _, shots, flips = tally.by_realization()
    rates = tally.flips / tally.shots.clip(1)
    raised: dict[Measurement, str] = {}
    injects = bool(experiment.plan.inject.dephasing or experiment.plan.inject.amplitude)
    for numbers in experiment.groups.values():
        settings = {n: experiment.settings[n] for n in numbers if tally.shots[n]}
        along_z = {s.measurement.role: n for n, s in settings.items() if s.axis == "z"}
        changes = {
            role: _change(shots[:, [number]], flips[:, [number]])
            for role, number in along_z.items()
            if role in ("bright", "dark", "zero")
        }
        # The zero drive also follows the carrier leakage, which the controls are corrected for.
        floor = rates[along_z.get("zero", along_z.get("dark", -1))] if changes else 0.0
        zero_change, leak = changes.pop("zero", 0.0), _leak(tally, along_z)
        controls = {
            n: s.measurement
            for n, s in settings.items()
            if s.measurement.role == "control" and (s.axis == "z" or len(s.measurement.shots) == 1)
        }
        if max([zero_change - 2 * leak, *changes.values()]) > _DRIFT_SIZE:
            raised |= dict.fromkeys(controls.values(), "drift")
        elif not injects:  # injected noise is meant to differ between realizations
            # A band that reaches zero sees the slowest noise itself, which is never steady.
            by_centre: dict[float, list[int]] = {}
            for number, m in controls.items():
                if m.control.band_hz[0] > 0:
                    by_centre.setdefault(m.control.centre_hz, []).append(number)
            for own in (*by_centre.values(), [n for part in by_centre.values() for n in part]):
                least = max(
                    _UNSTEADY_SIZE * (np.mean(rates[own] if own else 0) - floor),
                    2 * zero_change,
                    leak,
                )
                if own and _change(shots[:, own], flips[:, own]) > max(least, 0):
                    raised |= dict.fromkeys((controls[n] for n in own), "unsteady")
    return raised


def _leak(tally: Tally, along_z: dict[Role, int]) -> float:
    """Return by how much the zero drive surely flips the ion more often than a blanked wait."""
    if "zero" not in along_z or not (other := along_z.get("idle", along_z.get("dark"))):
        return 0.0
    shots, flips = tally.shots[[along_z["zero"], other]], tally.flips[[along_z["zero"], other]]
    return float(max(-np.diff(flips / shots)[0] - 2 * np.sqrt(np.sum((flips + 1) / shots**2)), 0))


def _change(shots: Floats, flips: Floats) -> float:
    """Return the rms change in the pooled flip probability of some settings, if it is significant.

    The realizations are binned by ones, fours, sixteens and so on up to halves, so that a short
    burst and a slow trend both show. Each binning is tested by its binomial deviance.
    """
    expected = shots @ (flips.sum(axis=0) / shots.sum(axis=0))
    columns, largest = np.array([shots.sum(axis=1), flips.sum(axis=1), expected]), 0.0
    rarer = min(columns[1].sum(), columns[0].sum() - columns[1].sum())
    most = int(min(len(shots), rarer / _FEWEST_FLIPS))
    for bins in (
        {max(most >> shift, 2) for shift in range(0, most.bit_length(), 2)} if most > 1 else ()
    ):
        n, k, e = np.add.reduceat(columns, np.arange(bins) * len(shots) // bins, axis=1)
        n, k, e = (values[(e > 0) & (e < n)] for values in (n, k, e))
        deviance = 2 * np.sum(xlogy(k, k / e) + xlogy(n - k, (n - k) / (n - e)))
        # Williams's correction, for the few flips in each bin.
        if len(n) > 1 and chdtrc(len(n) - 1, deviance / (1 + (bins + 1) / (3 * rarer))) < _CHANCE:
            excess = np.sum(((k - e) ** 2 - e * (1 - e / n)) / n) / n.sum()
            largest = max(largest, float(np.sqrt(max(excess, 0))))
    return largest

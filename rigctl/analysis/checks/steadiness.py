"""Whether the references and the noise stayed the same throughout a run."""

from collections.abc import Collection, Iterator
from itertools import chain

import numpy as np
from scipy.special import chdtrc, xlogy

from rigctl.analysis.checks.flags import SIGMAS
from rigctl.model.experiment import Experiment
from rigctl.model.measurements import Measurement, Role
from rigctl.model.tally import Tally

_CHANCE = 1e-4  # of a false alarm from one test. A point has about ten
_HINT = 0.01  # the same, for a test that only says which of two flags to raise
_FEWEST_FLIPS = 5  # expected in a bin, for its deviance to be chi-squared
_DRIFT_SIZE = 0.003  # of a reference's flip probability; less is harmless, however significant
_CLUSTER_SIZE = 0.01  # of the flip probability: the least bias that clustered flips must prove
_BURST_EVIDENCE = np.log(1000)  # for the likeliest of two dozen models, which are much alike
_UNSTEADY_SIZE = 0.15  # rms change over the mean signal. A level that doubles has 0.2 to 0.33


def unsteady(
    experiment: Experiment, tally: Tally, stages: Collection[int] | None = None
) -> dict[Measurement, str]:
    """Flag each control whose references drifted, or whose own signal changed."""
    raised: dict[Measurement, str] = {}
    # Injected noise is meant to differ between realizations.
    injects = bool(experiment.plan.inject.dephasing or experiment.plan.inject.amplitude)
    struck = tally.burst_evidence.max() > _BURST_EVIDENCE
    for (stage, _), numbers in experiment.groups.items():
        if stages is not None and stage not in stages:
            continue
        settings = {n: experiment.settings[n] for n in numbers if tally.shots[n]}
        along_z = {s.measurement.role: n for n, s in settings.items() if s.axis == "z"}
        controls = {n: s.measurement for n, s in settings.items() if s.is_watched}
        if _references_drift(tally, along_z, _CHANCE):
            raised |= dict.fromkeys(controls.values(), "drift")
        elif not injects and (changed := list(_changed(tally, controls, along_z))):
            # The controls have far more shots, so they may be the first to show a drift.
            cause = "drift" if _references_drift(tally, along_z, _HINT) else "unsteady"
            raised |= dict.fromkeys(changed, cause)
        elif _flips_cluster(tally, list(controls)) or (
            struck and any(m.control.needs.hides_bursts for m in controls.values())
        ):
            raised |= dict.fromkeys(controls.values(), "bursts")
    return raised


def _flips_cluster(tally: Tally, controls: list[int]) -> bool:
    """Say whether a flip makes one in the next shot likelier, as a burst that spans both does.

    The covariance of the two is the variance of the flip probability p in time. Since the signal
    is s = p + p^2 + ..., its mean is at least that much more than the mean of p shows.
    """
    pairs, total, squares = tally.pairs[:, controls].sum(axis=1)
    rate = tally.flips[controls].sum() / max(tally.shots[controls].sum(), 1)
    return bool(total > max(SIGMAS * np.sqrt(abs(squares)), _CLUSTER_SIZE * rate * pairs))


def _references_drift(tally: Tally, along_z: dict[Role, int], chance: float) -> bool:
    def change(*roles: Role) -> float:
        return _change(tally, [along_z[role] for role in roles if role in along_z], chance)

    # The zero drive also follows the carrier leakage, which the controls are corrected for.
    with_zero = max(change("zero"), change("dark", "idle", "zero")) - 2 * _leak(tally, along_z)
    return max(change("bright"), change("dark"), with_zero) > _DRIFT_SIZE


def _changed(
    tally: Tally, controls: dict[int, Measurement], along_z: dict[Role, int]
) -> Iterator[Measurement]:
    """Test the controls of each centre together, and then all of them."""
    rates, zero = tally.flips / tally.shots.clip(1), along_z.get("zero", along_z.get("dark"))
    floor = 0.0 if zero is None else rates[zero]
    explained = max(2 * _change(tally, [] if zero is None else [zero]), _leak(tally, along_z))
    by_centre: dict[float, list[int]] = {}
    for number, m in controls.items():
        if m.control.band_hz[0] > 0:  # see `MeasuredAxis.watched_centre_hz`
            by_centre.setdefault(m.control.centre_hz, []).append(number)
    for pooled in filter(None, (*by_centre.values(), [*chain(*by_centre.values())])):
        signal = rates[pooled].mean() - floor
        if _change(tally, pooled) > max(_UNSTEADY_SIZE * signal, explained):
            yield from (controls[number] for number in pooled)


def _leak(tally: Tally, along_z: dict[Role, int]) -> float:
    """Return by how much the zero drive surely flips the ion more often than a blanked wait."""
    if "zero" not in along_z or not (other := along_z.get("idle", along_z.get("dark"))):
        return 0.0
    shots, flips = tally.shots[[along_z["zero"], other]], tally.flips[[along_z["zero"], other]]
    return float(max(-np.diff(flips / shots)[0] - 2 * np.sqrt(np.sum((flips + 1) / shots**2)), 0))


def _change(tally: Tally, settings: list[int], chance: float = _CHANCE) -> float:
    """Return the rms change in the pooled flip probability of some settings, if it is significant.

    The realizations are binned by ones, fours, sixteens and so on up to halves, so that a short
    burst and a slow trend both show. Each binning is tested by its binomial deviance.
    """
    if not settings:
        return 0.0
    shots, flips = tally.by_realization(settings)[1:]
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
        if len(n) > 1 and chdtrc(len(n) - 1, deviance / (1 + (bins + 1) / (3 * rarer))) < chance:
            excess = np.sum(((k - e) ** 2 - e * (1 - e / n)) / n) / n.sum()
            largest = max(largest, float(np.sqrt(max(excess, 0))))
    return largest

"""Estimating the spectra of a run."""

from contextlib import suppress

import numpy as np

from rigctl.analysis.checks.flags import in_order
from rigctl.analysis.estimate import Estimate, Fit, StageEstimate, Unsuited, inherited_flags
from rigctl.analysis.estimators import ESTIMATORS, spectral_leakage
from rigctl.analysis.signals.signals import Signals, signals_of
from rigctl.errors import InputError
from rigctl.model.experiment import Experiment
from rigctl.model.kind import Options, Stored, kind_name, kind_of
from rigctl.model.tally import Tally
from rigctl.text import suggestion

_NO_POINTS = Fit([], np.zeros(0), np.zeros((0, 0)), segments=True)
_UNCORRECTED = "No corrections: this is the paper's first-order formula."


def spectra_of(stored: Stored, options: Options) -> Estimate:
    """Analyse a run of any kind, and refuse one whose result is not a spectrum."""
    plan = stored.experiment.plan
    if not isinstance(result := kind_of(plan).analyse(stored, options), Estimate):
        raise InputError(f"this is a [{kind_name(plan)}] run, and holds no spectrum to estimate")
    return result


def estimate(
    experiment: Experiment, tally: Tally, estimator: str | None = None, corrections: bool = True
) -> StageEstimate:
    """A run with no complete control yet gives an estimate with no points."""
    name = estimator or experiment.plan.analysis.estimator
    if name not in ESTIMATORS:
        raise InputError(f"there is no estimator {name!r}. {suggestion(name, ESTIMATORS)}")
    return estimate_from(signals_of(experiment, tally, corrections), name)


def estimate_from(signals: Signals, name: str) -> StageEstimate:
    try:
        fit = ESTIMATORS[name](signals) if signals.channels else _NO_POINTS
    except Unsuited as reason:
        raise InputError(
            f"the {name} estimator does not suit these controls: {reason}. "
            f"These do: {', '.join(suited(signals))}"
        ) from None
    covariance = fit.weights @ signals.covariance @ fit.weights.T + fit.prior_covariance
    errors, raised = np.sqrt(np.diag(covariance)), inherited_flags(signals, fit)
    for index in np.flatnonzero(fit.psd < -3 * errors):
        raised[index] = raised[index] or {"negative"}  # any other flag names a likelier cause
    if not fit.segments:  # an inversion accounts for the leakage between its segments
        for index in np.flatnonzero(spectral_leakage.dominated(signals, fit, errors)):
            raised[index].add("leakage")
    return StageEstimate(
        signals.experiment,
        name,
        fit.points,
        fit.psd,
        covariance,
        tuple(map(in_order, raised)),
        (*([] if signals.corrected else [_UNCORRECTED]), *signals.notes, *fit.notes),
        corrected=signals.corrected,
        signals=signals,
        fit=fit,
    )


def suited(signals: Signals) -> list[str]:
    names = []
    for name, estimator in ESTIMATORS.items():
        with suppress(Unsuited):
            estimator(signals)
            names.append(name)
    return names

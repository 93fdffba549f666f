"""Every estimator, by the name that `--estimator` takes."""

from collections.abc import Callable

from rigctl.analysis.estimate import Fit
from rigctl.analysis.estimators import bayes, comb, nnls, tapers
from rigctl.analysis.signals.signals import Signals

ESTIMATORS: dict[str, Callable[[Signals], Fit]] = {
    "eigen": tapers.eigen,
    "multitaper": tapers.multitaper,
    "adaptive": tapers.adaptive,
    "bayes": bayes.bayes,
    "nnls": nnls.nnls,
    "comb": comb.comb,
}

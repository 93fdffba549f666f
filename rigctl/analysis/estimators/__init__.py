"""Every estimator, by the name that `--estimator` takes."""

from rigctl.analysis.estimate import Estimator
from rigctl.analysis.estimators import bayes, comb, nnls, tapers

ESTIMATORS: dict[str, Estimator] = {
    "eigen": tapers.eigen,
    "multitaper": tapers.multitaper,
    "adaptive": tapers.adaptive,
    "bayes": bayes.bayes,
    "nnls": nnls.nnls,
    "comb": comb.comb,
}

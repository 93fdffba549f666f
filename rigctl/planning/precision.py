"""Playing each point until it is known well enough: `measure.precision`.

The run stops at intervals to look at its own estimate, and goes on with the points that need it.
A point that came out high by chance seems precise a little sooner. That biases it by at most the
square of the precision, which is a tenth of its error at 10 %.
"""

from collections.abc import Collection, Iterator
from itertools import count
from math import ceil
from typing import Any

import numpy as np

from rigctl.analysis.estimators.spectra import estimate
from rigctl.model.experiment import Experiment
from rigctl.model.kind import Round, Stored

_FIRST_LOOK = 2  # realizations
_FIRST_LOOK_INJECTED = 20  # the scatter of fewer is skewed, and a low one would end the run
# From one look to the next, the realizations grow by between these factors. Few looks leave few
# chances to stop on luck, and an early forecast is too rough to leap far on.
_LEAST_GROWTH, _MOST_GROWTH = 1.1, 3.0


def until_precise(
    experiment: Experiment, stored: Stored, first: Round, name: str
) -> Iterator[Round]:
    """Play the settings of `first` in several rounds. Each look is a decision, `name-NUMBER`."""
    plan = experiment.plan
    injects = bool(plan.inject.dephasing or plan.inject.amplitude)
    last = plan.measure.realizations
    done = min(_FIRST_LOOK_INJECTED if injects else _FIRST_LOOK, last)
    yield Round(first.settings, first.decisions, range(done))
    for number in count(1):
        key = f"{name}-{number}"
        look = stored.decisions.get(key) or _look(experiment, stored, first.settings, done)
        yield Round(look["settings"], {key: look}, range(done, look["until"]))
        if not look["settings"]:
            return
        done = look["until"]


def _look(
    experiment: Experiment, stored: Stored, settings: Collection[int], done: int
) -> dict[str, Any]:
    """Every point is judged anew, so one whose error has grown again is taken up again."""
    measure = experiment.plan.measure
    assert measure.precision is not None
    result = estimate(experiment, stored.tally)
    # Orders, variants and tilts of one centre are analysed together, and so are played together.
    measurements = {number: experiment.settings[number].measurement for number in settings}
    centre_of = {
        n: (m.stage, m.control.centre_hz) for n, m in measurements.items() if m.role == "control"
    }
    centres = [(c.measurement.stage, c.control.centre_hz) for c in result.signals.channels]
    needs = [{centres[i] for i in np.flatnonzero(row)} for row in result.fit.weights]
    ours = [i for i, needed in enumerate(needs) if not needed.isdisjoint(centre_of.values())]
    shortfalls = result.error / (measure.precision * result.psd.clip(1e-6 * result.error))
    short = [i for i in ours if shortfalls[i] > 1]

    reason = (
        f"after {done:,} realizations, {len(ours) - len(short)} of {len(ours)} points are known "
        f"to {100 * measure.precision:g} %"
    )
    if not short or done == measure.realizations:
        reason += ", and the plan has no more realizations" if short else ""
        return {"reason": reason, "settings": [], "until": done}
    growth = np.clip(shortfalls[short].min() ** 2, _LEAST_GROWTH, _MOST_GROWTH)
    wanted = set().union(*(needs[i] for i in short))
    return {
        "reason": reason,
        "settings": [number for number, centre in centre_of.items() if centre in wanted],
        "until": min(ceil(growth * done), measure.realizations),
    }

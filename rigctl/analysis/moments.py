"""The mean of what each setting measured, and the covariance of those means."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rigctl.compile.experiment import Experiment
from rigctl.probes import Probe, Setting
from rigctl.store.tally import Tally
from sequences.declare import Floats

# A flip along one axis is the sum of the other two components of the error vector.
_TO_COMPONENTS = (1 - 2 * np.eye(3)) / 2
# The signal of a realization is the square of a Gaussian, so the variance of a few of them is a
# poor guess. It is mixed with a model that counts as this many realizations.
_MODEL_WEIGHT = 20


@dataclass(frozen=True, eq=False)
class Moments:
    """For the settings of one group, with no correction applied.

    A probe with all three axes has the components of its error vector, under "x", "y" and "z".
    Any other has its flip probability, under the two components that it sums.
    """

    places: dict[Probe, dict[str, int]]
    mean: Floats
    covariance: Floats


def gaussian_scatter(mean: Floats) -> Floats:
    """The variance of sin^2(a) over a Gaussian a, given its mean: 2 mean^2 while that is small."""
    return (1 - (1 - 2 * mean.clip(0, 0.5)) ** 2) ** 2 / 8


def layout(settings: Sequence[Setting]) -> tuple[dict[Probe, dict[str, int]], Floats]:
    """The places of `Moments`, and the matrix that takes flip probabilities there."""
    by_axis: dict[Probe, dict[str, int]] = {}
    for place, setting in enumerate(settings):
        by_axis.setdefault(setting.probe, {})[setting.axis] = place
    transform = np.eye(len(settings))
    places = {}
    for probe, axes in by_axis.items():
        if len(axes) == 3:
            own = [axes[axis] for axis in "xyz"]
            transform[np.ix_(own, own)] = _TO_COMPONENTS
            places[probe] = axes
        else:
            places[probe] = {"xyz".replace(axis, ""): place for axis, place in axes.items()}
    return places, transform


def moments(experiment: Experiment, tally: Tally) -> list[Moments]:
    seen, products = tally.scatter()
    if experiment.plan.map:  # the phases of a tone are evenly spaced, so their scatter is no error
        seen = np.minimum(seen, 1)
    groups = (np.array(numbers) for numbers in experiment.groups.values())
    measured = (numbers[tally.shots[numbers] > 0] for numbers in groups)
    return [
        _group(experiment, tally, numbers, seen[numbers], products[np.ix_(numbers, numbers)])
        for numbers in measured
        if len(numbers)
    ]


def _group(
    experiment: Experiment, tally: Tally, numbers: NDArray[np.intp], seen: Floats, products: Floats
) -> Moments:
    places, transform = layout([experiment.settings[number] for number in numbers])
    seen = np.where(transform != 0, seen, np.inf).min(axis=1)
    shots, flips = tally.shots[numbers], tally.flips[numbers]
    mean = transform @ (flips / shots)
    smoothed = (flips + 0.5) / (shots + 1)  # no flips at all still leave an error
    projection = (transform * (smoothed * (1 - smoothed) / shots)) @ transform.T
    unbiased = transform * (np.sqrt(seen / (seen - 1).clip(1)) / shots)
    scatter = unbiased @ products @ unbiased.T

    # The model: projection noise, and as much of a Gaussian signal's scatter as the data show.
    gaussian = gaussian_scatter(mean) / seen
    excess = np.diag(scatter) - np.diag(projection)
    weight = (seen > 1) * gaussian / (np.diag(projection) + gaussian) ** 2
    alike: dict[tuple[str, str], list[int]] = {}
    for probe, own_places in places.items():
        for component, place in own_places.items():
            alike.setdefault((probe.role, component), []).append(place)
    model = projection.copy()
    for own in alike.values():
        if (norm := weight[own] @ gaussian[own]) > 0:
            model[own, own] += np.clip(weight[own] @ excess[own] / norm, 0, 3) * gaussian[own]

    trust = (seen - 1) / (seen - 1 + _MODEL_WEIGHT)
    covariance = np.sqrt(np.outer(trust, trust)) * scatter
    covariance += np.sqrt(np.outer(1 - trust, 1 - trust)) * model
    return Moments(places, mean, covariance)

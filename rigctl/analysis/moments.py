"""The mean of what each setting measured, and the covariance of those means."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from rigctl.model.experiment import Experiment
from rigctl.model.measurements import Measurement, Setting
from rigctl.model.tally import Tally
from sequences.declare import Floats

# A flip along one axis is the sum of the other two components of the error vector.
_PAIRS = ("yz", "xz", "xy")
_TO_COMPONENTS = (1 - 2 * np.eye(3)) / 2
# The signal of a realization is the square of a Gaussian, so the variance of a few of them is a
# poor guess. It is mixed with a model that counts as this many realizations, and as one more for
# each measurement, so that the inverse of the covariance is sound too.
_MODEL_WEIGHT = 20
_STEP = 1e-7


@dataclass(frozen=True, eq=False)
class Moments:
    """For the settings of one group, with no correction applied.

    With three full axes, a measurement has its error vector's components under "x", "y" and "z".
    Any other has its flip probability, under the two components that it sums.
    """

    places: dict[Measurement, dict[str, int]]
    mean: Floats
    covariance: Floats

    def stepped(self) -> dict[Measurement, dict[str, Floats]]:
        """Each mean, followed by its value when each of the means takes a small step in turn.

        Any measurement with three axes has its components here.
        """
        steps = self.mean[:, None] + _STEP * np.eye(len(self.mean), len(self.mean) + 1, 1)
        stepped = {p: {c: steps[i] for c, i in own.items()} for p, own in self.places.items()}
        for measurement, values in stepped.items():
            if set(values) == set(_PAIRS):
                flips = [values[pair] for pair in _PAIRS]
                stepped[measurement] = dict(zip("xyz", _TO_COMPONENTS @ flips, strict=True))
        return stepped

    def covariance_of(self, values: Floats) -> Floats:
        """Of rows that were computed from `stepped`."""
        slopes = (values[:, 1:] - values[:, :1]) / _STEP
        return slopes @ self.covariance @ slopes.T

    def error_of(self, value: Floats) -> float:
        return float(np.sqrt(np.abs(self.covariance_of(value[None])[0, 0])))


def gaussian_scatter(mean: Floats) -> Floats:
    """The variance of sin^2(a) over a Gaussian a, given its mean: 2 mean^2 while that is small."""
    return (1 - (1 - 2 * mean.clip(0, 0.5)) ** 2) ** 2 / 8


def layout(settings: Sequence[Setting]) -> tuple[dict[Measurement, dict[str, int]], Floats]:
    """The places of `Moments`, and the matrix that takes flip probabilities there."""
    by_axis: dict[Measurement, dict[str, int]] = {}
    for place, setting in enumerate(settings):
        by_axis.setdefault(setting.measurement, {})[setting.axis] = place
    transform = np.eye(len(settings))
    places = {}
    for measurement, axes in by_axis.items():
        # The few x and y shots of the fast mode would swamp the components with their noise.
        if len(axes) == 3 and not measurement.checks:
            own = [axes[axis] for axis in "xyz"]
            transform[np.ix_(own, own)] = _TO_COMPONENTS
            places[measurement] = axes
        else:
            places[measurement] = {"xyz".replace(axis, ""): place for axis, place in axes.items()}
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
    model = projection.copy()
    for own, correlation in overlaps(places):
        if (norm := weight[own] @ gaussian[own]) > 0:
            spread = np.sqrt(np.clip(weight[own] @ excess[own] / norm, 0, 3) * gaussian[own])
            model[np.ix_(own, own)] += np.outer(spread, spread) * correlation

    trust = (seen - 1) / (seen - 1 + _MODEL_WEIGHT + len(places))
    covariance = np.sqrt(np.outer(trust, trust)) * scatter
    covariance += np.sqrt(np.outer(1 - trust, 1 - trust)) * model
    return Moments(places, mean, covariance)


def overlaps(places: dict[Measurement, dict[str, int]]) -> Iterator[tuple[list[int], Floats]]:
    """Each set of places that hold the same kind of signal, with their correlation."""
    alike: dict[tuple[str, str], dict[Measurement, int]] = {}
    for measurement, own in places.items():
        for component, place in own.items():
            if measurement.role != "zero" or "z" in component:  # it has no other signal
                alike.setdefault((measurement.role, component), {})[measurement] = place
    for (_, component), members in alike.items():
        yield list(members.values()), _correlation(tuple(members), component)


@lru_cache(maxsize=256)
def _correlation(measurements: tuple[Measurement, ...], component: str) -> Floats:
    """Under white Gaussian noise, it is the square of the overlap of the couplings in time."""
    if len(measurements) == 1:
        return np.ones((1, 1))
    duration_s = max(measurement.control.waveform.duration_s for measurement in measurements)
    cycles = duration_s * max(measurement.control.band_hz[1] for measurement in measurements)
    t = np.linspace(0, duration_s, int(np.clip(8 * cycles, 512, 16_384)))
    waveforms = (measurement.control.waveform for measurement in measurements)
    theta = np.array([np.interp(t, w.edges_s, np.append(0, w.angles_rad)) for w in waveforms])
    if component == "x" or (
        component == "xy" and "dephasing" not in measurements[0].control.senses
    ):
        couplings = np.diff(theta)
    else:
        couplings = np.cos(theta) if "z" in component else np.sin(theta)
    couplings /= np.linalg.norm(couplings, axis=1, keepdims=True).clip(1e-300)
    return np.maximum((couplings @ couplings.T) ** 2, np.eye(len(measurements)))

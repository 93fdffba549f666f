"""The mean of what each setting measured, and the covariance of those means: the error model.

A setting that flipped k_r times in the n_r shots of realization r has the flip probability
p = sum(k_r) / N, where N = sum(n_r). Over R realizations, there are two estimates of its error.

The scatter assumes nothing. With the residuals d_r = k_r - p n_r, for settings i and j,

    scatter_ij = R / (R - 1) sum_r(d_ri d_rj) / (N_i N_j).

But a realization's signal is the square of a Gaussian, so a few of them give a poor variance. The
model is steadier. It is projection noise, plus the spread that injected Gaussian noise would make:

    model_ij = delta_ij p_i (1 - p_i) / N_i + a rho_ij sqrt(g_i g_j) / R.

Here g is `gaussian_scatter` and rho is the overlap of the two controls. The share a is fitted to
the scatter: it is 1 if the noise stays the same throughout a realization, as injected noise does,
and 0 if it is new in every shot. The covariance is a blend of the two, for M measurements:

    t scatter + (1 - t) model,  where  t = (R - 1) / (R - 1 + _MODEL_WEIGHT + M).
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rigctl.model.experiment import Experiment
from rigctl.model.measurements import MeasuredAxis, Measurement
from rigctl.model.tally import Tally
from sequences.declare import Floats

Indices = dict[Measurement, dict[str, int]]  # for each measurement, by component
# The flip probability along one axis is the sum of the other two components of the error vector,
# so s_x = (p_y + p_z - p_x) / 2, and likewise for s_y and s_z.
_PAIRS = ("yz", "xz", "xy")
_TO_COMPONENTS = (1 - 2 * np.eye(3)) / 2
# The model counts as this many realizations. The variance of R squared Gaussians has a relative
# error of sqrt(14 / R), so below about 20 the scatter says next to nothing. The model counts one
# more for each measurement, so that the inverse of the covariance is sound too.
_MODEL_WEIGHT = 20
_MOST_SHARE = 3  # the bound on a, so that one wild realization cannot swell every error
# What no reference measures enters a formula as one of these, with mean 0 and variance 1.
_UNKNOWNS = ("leak direction", "imbalance", "gain", "distortion", "cross term", "slope")
_SHARING_NOISE = ("control", "zero", "echo", "bright", "dark", "weak")  # the model's members
_PERTURBATION = 1e-7  # of a probability: far below any error, and far above rounding


@dataclass(frozen=True, eq=False)
class Moments:
    """These are the means and covariance of one group's settings, with no correction applied.

    A measurement with three full axes has the components of its error vector, under "x", "y" and
    "z". Any other has its flip probability, under the two components that it sums.
    """

    index_of: Indices
    mean: Floats
    covariance: Floats

    def with_perturbations(self) -> dict[Measurement, dict[str, Floats]]:
        """Give each mean as an array: itself, then its value as each mean in turn is perturbed.

        A formula that is applied to these arrays thus carries its own derivatives, from which
        `covariance_of` finds its errors. Any measurement with three axes has its components here.
        """
        size = len(self.mean)
        rows = self.mean[:, None] + _PERTURBATION * np.eye(size, size + 1 + len(_UNKNOWNS), 1)
        vectors = {
            m: {c: rows[i] for c, i in places.items()} for m, places in self.index_of.items()
        }
        for measurement, vector in vectors.items():
            if set(vector) == set(_PAIRS):
                components = _TO_COMPONENTS @ [vector[pair] for pair in _PAIRS]
                vectors[measurement] = dict(zip("xyz", components, strict=True))
        return vectors

    def covariance_of(self, perturbed: Floats) -> Floats:
        """Return J C J^T, where J is the slope of rows computed from `with_perturbations`."""
        slopes = (perturbed[:, 1:] - perturbed[:, :1]) / _PERTURBATION
        known, unknown = np.split(slopes, [len(self.mean)], axis=1)
        return known @ self.covariance @ known.T + unknown @ unknown.T

    def unknown(self, name: str) -> Floats:
        """Return one of `_UNKNOWNS`, in the form that `with_perturbations` gives."""
        place = len(self.mean) + 1 + _UNKNOWNS.index(name)
        return _PERTURBATION * np.eye(1, len(self.mean) + 1 + len(_UNKNOWNS), place)[0]

    def error_of(self, perturbed: Floats) -> float:
        return float(np.sqrt(np.abs(self.covariance_of(perturbed[None])[0, 0])))


def gaussian_scatter(mean: Floats) -> Floats:
    """Return the variance of sin^2(a) over a Gaussian a, given its mean p.

    It is (1 - (1 - 2 p)^2)^2 / 8, which is 2 p^2 while p is small.
    """
    return (1 - (1 - 2 * mean.clip(0, 0.5)) ** 2) ** 2 / 8


def layout(settings: Sequence[MeasuredAxis]) -> tuple[Indices, Floats]:
    """Return the indices of `Moments`, and the matrix that takes flip probabilities there."""
    by_axis: Indices = {}
    for index, setting in enumerate(settings):
        by_axis.setdefault(setting.measurement, {})[setting.axis] = index
    transform = np.eye(len(settings))
    index_of = {}
    for measurement, axes in by_axis.items():
        # The few x and y shots of the fast mode would swamp the components with their noise.
        if len(axes) == 3 and not measurement.checks:
            xyz = [axes[axis] for axis in "xyz"]
            transform[np.ix_(xyz, xyz)] = _TO_COMPONENTS
            index_of[measurement] = axes
        else:
            index_of[measurement] = {"xyz".replace(axis, ""): i for axis, i in axes.items()}
    return index_of, transform


def moments(
    experiment: Experiment,
    tally: Tally,
    *,
    with_scatter: bool = True,
    stages: Collection[int] | None = None,
) -> list[Moments]:
    """Find the moments of each group that has shots. Without the scatter, R counts as 1."""
    realizations, products = tally.scatter()
    if not with_scatter:
        realizations = np.minimum(realizations, 1)
    groups = (
        [number for number in numbers if tally.shots[number] > 0]
        for (stage, _), numbers in experiment.groups.items()
        if stages is None or stage in stages
    )
    return [_group(experiment, tally, n, realizations, products) for n in groups if n]


def _group(
    experiment: Experiment, tally: Tally, numbers: list[int], realizations: Floats, products: Floats
) -> Moments:
    index_of, transform = layout([experiment.settings[number] for number in numbers])
    # A component has the fewest realizations of its axes.
    r = np.where(transform != 0, realizations[numbers], np.inf).min(axis=1)
    shots, flips = tally.shots[numbers], tally.flips[numbers]
    mean = transform @ (flips / shots)
    smoothed = (flips + 0.5) / (shots + 1)  # no flips at all still leave an error
    projection = (transform * (smoothed * (1 - smoothed) / shots)) @ transform.T
    unbiased = transform * (np.sqrt(r / (r - 1).clip(1)) / shots)
    scatter = unbiased @ products[np.ix_(numbers, numbers)] @ unbiased.T
    # With no flips at all, the scatter too must leave an error.
    scatter += (transform * (0.5 * (1 - 2 * smoothed) ** 2 / shots**2)) @ transform.T

    # The share a is the least-squares fit of excess = a gaussian. The error of a variance is
    # proportional to that variance, which gives the weights.
    gaussian = gaussian_scatter(mean) / r
    excess = np.diag(scatter) - np.diag(projection)
    weight = np.where(r > 1, gaussian / (np.diag(projection) + gaussian) ** 2, 0)
    model = projection.copy()
    for alike, correlation in overlaps(index_of):
        if (norm := weight[alike] @ gaussian[alike]) > 0:
            share = np.clip(weight[alike] @ excess[alike] / norm, 0, _MOST_SHARE)
            spread = np.sqrt(share * gaussian[alike])
            model[np.ix_(alike, alike)] += np.outer(spread, spread) * correlation

    members = sum(m.role in _SHARING_NOISE for m in index_of)
    trust = (r - 1) / (r - 1 + _MODEL_WEIGHT + members)
    covariance = np.sqrt(np.outer(trust, trust)) * scatter
    covariance += np.sqrt(np.outer(1 - trust, 1 - trust)) * model
    return Moments(index_of, mean, covariance)


def overlaps(index_of: Indices) -> Iterator[tuple[list[int], Floats]]:
    """Yield each set of indices that hold the same component of like measurements, with its rho."""
    alike: dict[tuple[str, str], dict[Measurement, int]] = {}
    for measurement, places in index_of.items():
        for component, index in places.items():
            silent = measurement.role == "zero" and "z" not in component
            if measurement.role in _SHARING_NOISE and not silent:
                alike.setdefault((measurement.role, component), {})[measurement] = index
    for (_, component), members in alike.items():
        yield list(members.values()), _correlation(tuple(members), component)


@lru_cache(maxsize=256)
def _correlation(measurements: tuple[Measurement, ...], component: str) -> Floats:
    """Under white Gaussian noise, rho_ij = (int c_i c_j dt)^2, for couplings c of unit norm.

    The coupling is Omega for s_x, sin(Theta) for s_y and cos(Theta) for s_z.
    """
    if len(measurements) == 1 or not measurements[0].control.needs.overlaps:
        return np.eye(len(measurements))
    controls = [measurement.control for measurement in measurements]
    duration_s = max(control.waveform.duration_s for control in controls)
    cycles = duration_s * max(control.band_hz[1] for control in controls)
    t = np.linspace(0, duration_s, int(np.clip(8 * cycles, 512, 16_384)))  # 8 points a cycle
    waveforms = (control.waveform for control in controls)
    theta = np.array([np.interp(t, w.edges_s, np.append(0, w.angles_rad)) for w in waveforms])
    if component == "x" or (component == "xy" and "dephasing" not in controls[0].senses):
        couplings = np.diff(theta)
    else:
        couplings = np.cos(theta) if "z" in component else np.sin(theta)
    couplings /= np.linalg.norm(couplings, axis=1, keepdims=True).clip(1e-300)
    return np.maximum((couplings @ couplings.T) ** 2, np.eye(len(controls)))

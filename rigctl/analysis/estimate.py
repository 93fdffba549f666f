"""An estimate of the spectra, whether an estimator or the fit has made it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rigctl.analysis.checks.flags import ADVICE, READ_LOW
from rigctl.analysis.lines import SpectralLine
from rigctl.analysis.signals.signals import Signals
from rigctl.model.experiment import Experiment
from sequences.control import Control
from sequences.declare import Floats, Quantity

_BAND_CELLS = 200  # which finds a band's edges to half a per cent
_FLAG_SHARE = 0.25  # a point takes the flags of the channels that make up this much of it


# A band counts as finer than another only if it is narrower by this factor. Stages of one
# resolution differ by a few per cent, and a fine stage is meant to differ by two or more.
FINER_BY = 1.2


class Unsuited(Exception):
    """An estimator does not suit these controls. The message says what it needs."""


@dataclass(frozen=True)
class Point:
    quantity: Quantity
    stage: int | None  # None where stages are combined
    frequency_hz: float
    band_hz: tuple[float, float]
    order: int | None = None  # where one centre has several estimates

    @classmethod
    def of_band(cls, quantity: Quantity, band_hz: tuple[float, float]) -> "Point":
        """Return the point of a band that all stages share, at its middle on a log scale."""
        return cls(quantity, None, np.sqrt(band_hz[0] * band_hz[1]), band_hz)


def half_width_hz(banded: Control | Point) -> float:
    """It is measured upwards, since a band may be cut off at 0 Hz."""
    return banded.band_hz[1] - banded.frequency_hz


@dataclass(frozen=True, eq=False)
class Fit:
    """A fit holds each point's PSD, and its dependence on the signals, to first order."""

    points: Sequence[Point]
    psd: Floats
    weights: Floats  # shape (points, channels)
    prior_covariance: Floats | float = 0.0  # what the data leave undecided
    segments: bool = False  # a point is the mean over its band, not the mean under a filter
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Detail:
    """This is a dephasing spectrum more finely than its points, whose bands may be octaves."""

    f_hz: Floats
    psd: Floats
    covariance: Floats
    whole: bool = False  # it was fitted as one curve, which holds only with all its flagged parts


@dataclass(frozen=True, eq=False)
class Estimate:
    """An estimate holds both spectra, as one list of points with their full covariance."""

    experiment: Experiment
    estimator: str
    points: Sequence[Point]
    psd: Floats
    covariance: Floats
    flags: tuple[tuple[str, ...], ...]
    notes: tuple[str, ...] = ()
    lines: tuple[SpectralLine, ...] = ()  # of dephasing noise, which the points leave out
    candidates: tuple[SpectralLine, ...] = ()  # peaks that more shots might prove to be lines
    detail: Detail | None = None
    chi_squared: float = np.nan  # of the fit that gave the points, if one did
    freedom: float = np.nan
    corrected: bool = True
    are_means: bool = True  # over their bands. A table's rows may be the PSD at one frequency

    @classmethod
    def empty(cls, experiment: Experiment) -> "Estimate":
        return cls(experiment, "inversion", [], np.zeros(0), np.zeros((0, 0)), ())

    @property
    def error(self) -> Floats:
        return np.sqrt(np.diag(self.covariance).clip(0))

    @property
    def bands_hz(self) -> Floats:
        return np.array([point.band_hz for point in self.points], dtype=float).reshape(-1, 2)

    @cached_property
    def half_height_hz(self) -> Floats:
        """Return the band in which each point's filter is above half its peak, as (points, 2)."""
        return self.bands_hz

    @property
    def tabled_bands_hz(self) -> Floats:
        """Return the bands that tables and datasets give, as the plan's `analysis.bands` says."""
        is_half_height = self.experiment.plan.analysis.bands == "half-height"
        return self.half_height_hz if is_half_height else self.bands_hz

    @property
    def upper_limit(self) -> Floats:
        """Within two errors of zero, max(psd, 0) + 2 errors is a 97.5 % limit.

        It is NaN elsewhere, and for a point that is flagged as reading low.
        """
        bounded = np.array([not {*READ_LOW, "negative"} & set(flags) for flags in self.flags], bool)
        limits = self.psd.clip(0) + 2 * self.error
        return np.where(bounded & (self.psd < 2 * self.error), limits, np.nan)

    @property
    def flag_counts(self) -> dict[str, int]:
        """Say how many points carry each flag that is raised, in the order of `ADVICE`."""
        counts = {flag: sum(flag in flags for flags in self.flags) for flag in ADVICE}
        return {flag: count for flag, count in counts.items() if count}

    def of(self, quantity: Quantity) -> list[int]:
        return [i for i, point in enumerate(self.points) if point.quantity == quantity]


@dataclass(frozen=True, eq=False, kw_only=True)
class StageEstimate(Estimate):
    """This is what one of the paper's estimators made of the signals of a plan's stages."""

    signals: Signals
    fit: Fit

    @cached_property
    def half_height_hz(self) -> Floats:
        """A taper is far narrower than the band over which it is integrated, unlike a segment."""
        bands_hz = self.bands_hz
        for band_hz, weights in zip(bands_hz, self.fit.weights, strict=True):
            if not self.fit.segments:
                edges_hz = np.linspace(band_hz[0], band_hz[1], _BAND_CELLS + 1)
                used = np.flatnonzero(weights)
                heights = weights[used] @ [self.signals.channels[i].between(edges_hz) for i in used]
                above = np.flatnonzero(heights >= heights.max() / 2)
                band_hz[:] = edges_hz[above[0]], edges_hz[above[-1] + 1]
        return bands_hz


def inherited_flags(signals: Signals, fit: Fit) -> list[set[str]]:
    shares = np.abs(fit.weights) * [channel.in_band for channel in signals.channels]
    shares /= shares.sum(axis=1, keepdims=True).clip(1e-300)
    inherited: list[set[str]] = [set() for _ in fit.points]
    for name in frozenset().union(*signals.flags):
        raised = shares @ [name in flags for flags in signals.flags] >= _FLAG_SHARE
        for index in np.flatnonzero(raised):
            inherited[index].add(name)
    if not fit.segments:
        return inherited
    # A segment draws on many channels, so it also takes the flags of those centred within it.
    for channel, flags in zip(signals.channels, signals.flags, strict=True):
        for point, taken in zip(fit.points, inherited, strict=True):
            is_within = point.band_hz[0] <= channel.control.frequency_hz <= point.band_hz[1]
            if is_within and point.quantity == channel.quantity:
                taken |= flags
    return inherited

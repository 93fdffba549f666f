"""From the readings of every method to bands, lines and flags."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.special import chdtrc

from rigctl.analysis.checks.flags import ADVICE, causes_among, in_order
from rigctl.analysis.estimate import Detail, Estimate, Fit, NarrowLine, Point
from rigctl.analysis.readings.readings import Readings
from rigctl.analysis.signals.signals import signals_from
from rigctl.analysis.wide.continuum import Line, Model
from rigctl.analysis.wide.lines import Hint, Search, named
from rigctl.model.experiment import Experiment
from sequences.declare import Bools, Floats

_DISAGREEMENT_SIGMAS = 3.5  # chance reaches this in one survey of 500
_FLAG_SHARE = 0.25  # a band takes the flags of this share of the readings that are keen on it
_POOR_FIT = 1e-5  # the chance of a chi-squared
_SIZING = 0.15  # the least coherence from which the size of a line can be told
_OF_THE_DRIVE = {"upper-bound", "amplitude-noise"}


@dataclass(frozen=True, eq=False)
class Inversion:
    estimate: Estimate
    hints: Sequence[Hint] = ()


def invert(
    experiment: Experiment,
    readings: Sequence[Readings],
    edges_hz: Floats,
    known: Sequence[NarrowLine] = (),
) -> Inversion:
    """Fit all the readings at once. `known` are the lines that a Ramsey series has found."""
    signals = signals_from(experiment, [])
    if not (readings := [own for own in readings if len(own.values)]):
        nothing = Fit.empty(segments=True)
        return Inversion(Estimate("inversion", signals, nothing, np.zeros((0, 0)), ()))
    model = Model(readings, edges_hz)
    for line in known:
        error = 2 * line.rms_hz * line.rms_error_hz
        model.lines.append(
            Line(line.frequency_hz, line.rms_hz**2, 0.0, error, line.frequency_error_hz, fixed=True)
        )
    model.refit()
    search = Search(model)
    search.run()

    solution = model.solve(model.lines)
    chi_squared = float(solution.residuals @ solution.residuals)
    used = np.sum(solution.design @ solution.covariance * solution.design)
    freedom = max(len(solution.residuals) - used, 1.0)
    if chdtrc(freedom, chi_squared) < _POOR_FIT:  # the errors are then plainly too small
        model.widen_errors(np.sqrt(chi_squared / freedom))

    means = model.means[model.asked]
    points = [Point.of_band("dephasing", band) for band in pairwise(edges_hz.tolist())]
    fit = Fit(points, means @ model.psd, np.zeros((len(points), 0)), segments=True)
    found = [
        _narrow(model, line, experiment.rig.qubit.pi_time)
        for line in model.lines
        if not (line.known_to or _is_seen_through_a_harmonic(model, line))
    ]
    estimate = Estimate(
        "inversion",
        signals,
        fit,
        means @ model.covariance @ means.T,
        (),
        tuple(named([*known, *found])),
        Detail(model.f_hz, model.psd, model.covariance),
    )
    flags = tuple(_flags(model, fit.psd < -3 * estimate.error))
    return Inversion(replace(estimate, flags=flags), search.hints())


def _keenest(model: Model, line: Line) -> tuple[int, Floats]:
    """Return the reading that says most of a line, and the response of every one."""
    response = model.response_to(np.array([line.frequency_hz]), line.width)[:, 0]
    return int(np.argmax(response / model.linear.errors)), response


def _is_seen_through_a_harmonic(model: Model, line: Line) -> bool:
    """A strong line also dents the pulse trains that meet it with a harmonic, in no exact way."""
    keenest, _ = _keenest(model, line)
    low_hz, high_hz = model.filter_bands_hz[keenest]
    methods = [own.method for own in model.readings for _ in own.values]
    return methods[keenest] == "pulses" and any(
        other.variance > line.variance / 2
        and any(
            abs(other.frequency_hz - n * line.frequency_hz) < n * (high_hz - low_hz)
            for n in (3, 5, 7)
        )
        and other.frequency_hz > 2 * line.frequency_hz
        for other in model.lines
    )


def _narrow(model: Model, line: Line, pi_time_s: float) -> NarrowLine:
    keenest, response = _keenest(model, line)
    own, flags = [(own, flags) for own in model.readings for flags in own.flags][keenest]
    # A tone also spoils the pulses, by its rms over the Rabi frequency, which no filter knows of.
    spoiling = 2 * pi_time_s * np.sqrt(line.variance)
    scale_hz = (
        0.0 if line.fixed else np.hypot(own.frequency_error, spoiling / 2) * line.frequency_hz
    )
    # Its size goes with its place on a filter's edge, and a tone saturates otherwise than noise.
    beside = line.frequency_hz + line.frequency_error_hz * np.array([-1, 1])
    slope = np.ptp(model.response_to(beside, line.width)[keenest]) / (2 * response[keenest])
    shares = line.variance_error / line.variance, slope / 2, 4 * spoiling, 0.04
    relative = float(np.linalg.norm(shares))
    remark = "may be amplitude noise" if flags & _OF_THE_DRIVE else ""
    low_hz, high_hz = model.filter_bands_hz.T
    on_it = model.decays & (low_hz <= line.frequency_hz) & (line.frequency_hz <= high_hz)
    if (
        on_it.any()
        and np.concatenate([own.values for own in model.readings])[on_it].max() < _SIZING
    ):
        relative, remark = max(relative, 1.0), "it saturates every sequence, and may be stronger"
        scale_hz = np.hypot(scale_hz, np.sqrt(line.variance) / 4)  # it broadens its own resonance
    return NarrowLine(
        line.frequency_hz,
        float(np.hypot(line.frequency_error_hz, scale_hz)),
        float(np.sqrt(line.variance)),
        float(np.sqrt(line.variance) * relative / 2),
        remark,
    )


def _flags(model: Model, negative: Bools) -> Iterator[tuple[str, ...]]:
    methods = np.array([own.method for own in model.readings for _ in own.values])
    # Whether a reading that decays is saturated is for the model to say, which knows the lines.
    raised = [f - {"saturated"} if own.decays else f for own in model.readings for f in own.flags]
    low_hz, high_hz = model.filter_bands_hz.T
    centres_hz, live = (low_hz + high_hz) / 2, ~model.saturated
    blind = [
        i
        for i in np.flatnonzero(~live)
        if not (live & (low_hz < centres_hz[i]) & (centres_hz[i] < high_hz)).any()
    ]
    solution, signals = model.solve(model.lines), model.response @ model.shape
    for band, is_negative in zip(np.arange(len(model.means))[model.asked], negative, strict=True):
        keen = np.flatnonzero(model.keen[:, band])
        flags = {
            name
            for name in ADVICE
            if sum(name in raised[i] for i in keen) > _FLAG_SHARE * len(keen) - 1e-9 and len(keen)
        }
        if model.keen[blind, band].any():
            flags.add("saturated")
        elif not model.seen[band]:
            flags.add("unresolved")
        if len(names := set(methods[keen])) > 1:
            # Would the fit gain much, if one method alone could read this band higher or lower?
            columns = np.array(
                [signals * model.keen[:, band] * (methods == name) for name in names]
            )
            sizes, errors = solution.with_each(model.linear.whitened(columns.T))
            if np.abs(sizes / errors).max() > _DISAGREEMENT_SIGMAS:
                flags.add("disagreement")
        flags = flags or ({"negative"} if is_negative else set())
        yield in_order(causes_among(flags))

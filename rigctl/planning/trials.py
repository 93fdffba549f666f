"""Trying stages out: fitting them into a time, and analysing the counts that they would give."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np

from rigctl import units
from rigctl.analysis.estimate import StageEstimate
from rigctl.analysis.estimators import truth
from rigctl.analysis.signals.channels import Channel
from rigctl.compile.interleaving import LONGEST_BLOCK_S
from rigctl.compile.memory import BeyondMemory
from rigctl.errors import InputError
from rigctl.model.experiment import Experiment
from rigctl.model.rig import Rig
from rigctl.planning.budget import budget
from rigctl.planning.check import compile_plan
from rigctl.planning.forecast import NoiseByQuantity, expected_estimate, injected_signals
from rigctl.planning.request import Cause, Request, StageKeys, Unsuitable, band_text
from rigctl.schema.keys import to_document
from rigctl.schema.parsing import from_document
from sequences.declare import QUANTITIES, Floats, si

LARGEST_LOCK_SIGNAL = 0.3  # half of what is flagged, since the spectrum is only rough
_LARGEST_SIGNAL = 0.15  # of any other control, likewise
_LARGEST_MIXING = 0.3  # a little below the flag
_LARGEST_DETUNING = 0.75  # of what would be flagged
_LARGEST_LEAK = 0.02  # of a point, from outside its band, unless that is under half its error
_SHOTS_PER_PASS = 40  # with fewer, rounding up the references and the checks wastes time
_FEWEST_REALIZATIONS = 10  # with fewer, the scatter says too little of the errors
_FEWEST_PASSES = 3  # with no injected noise, which still shows whether the noise is steady
# Under injected noise, a lock has shown all that one realization has to show after this many shots.
_LOCK_SHOTS_PER_REALIZATION = 25
_FELT_UP_TO = 20  # times the highest band. Even square pulses have only 2 % of their filter above
_TIME_OVER_CONTROLS = 1.6  # a first guess of the rig's time, with references and uploads
_MOST_PASSES = 5000  # beyond which each pass grows instead
_FILLING_TRIES, _FULL = 6, 0.97  # a plan that takes this share of the time is long enough
_EVEN = 1.15  # the largest relative error over the least, below which the time is not shared again


@dataclass(frozen=True, eq=False)
class Trial:
    """A trial is a plan for a request, compiled. A stage's `shots` are its share of the time."""

    request: Request
    document: dict[str, Any]
    experiment: Experiment

    @cached_property
    def rig_time_s(self) -> float:
        return budget(self.experiment).rig_time_s

    @cached_property
    def rough(self) -> NoiseByQuantity:
        """Return the rough spectra, as far up as these controls feel them."""
        top_hz = max(m.control.band_hz[1] for m in self.experiment.measurements)
        return self.request.spectra(self.experiment.rig, _FELT_UP_TO * top_hz)

    @cached_property
    def expected(self) -> StageEstimate:
        ambient = {} if self.request.inject else self.rough
        estimator = self.document["analysis"]["estimator"]
        injected = injected_signals(self.experiment)
        return expected_estimate(self.experiment, injected, ambient, estimator)

    @cached_property
    def relative_errors(self) -> Floats:
        """Where the rough spectrum dips, errors count against a floor. With none, they are NaN."""
        expected, errors = self.expected, np.full(len(self.expected.points), np.nan)
        for quantity in QUANTITIES:
            if (points := expected.of(quantity)) and getattr(self.request.rough, quantity):
                psd, error = expected.psd[points], expected.error[points]
                # Dephasing may fall by decades over a scan, but never to nothing, as a peak does.
                floor = max(0.01 * np.median(psd), 1e-5 * psd.max())
                level = np.maximum(psd, floor if quantity == "dephasing" else 0.1 * psd.mean())
                errors[points] = error / np.maximum(level, 1e-3 * error)
        return errors

    @cached_property
    def leaks(self) -> Floats:
        """Return how much more each point reads than the mean PSD of its own band.

        Each band is widened as far as the tapers for the same request would reach.
        """
        expected, rough = self.expected, self.rough
        channels = expected.signals.channels
        if not channels[0].control.flat_top:
            return expected.psd - truth.expected(expected, rough)
        leaks = []
        for point, psd, weights in zip(
            expected.points, expected.psd, expected.fit.weights, strict=True
        ):
            (low, high), channel = point.band_hz, channels[int(weights.argmax())]
            margin = max((self.request.resolution_hz or 0) - (high - low) / 2, (high - low) / 4)
            level = _mean_under(channel, rough, max(low - margin, 0), high + margin)
            # A lock's forecast holds a correction for slow detuning, which is no leak.
            is_lock = channel.control.needs.corrections == "swept-lock"
            read = _mean_under(channel, rough, 0, 3 * high) if is_lock else psd
            leaks.append(read - level)
        return np.array(leaks)

    def fault_of(self, point: int) -> Unsuitable | None:
        """Apply the analysis's own tests, with a margin. The stages must be of one kind."""
        expected, signals = self.expected, self.expected.signals
        used, flags = np.flatnonzero(expected.fit.weights[point]), set(expected.flags[point])
        is_lock = signals.channels[used[0]].control.needs.law == "swept-lock"
        if signals.detuning[used].max() > _LARGEST_DETUNING or "detuning" in flags:
            return Unsuitable(Cause.SLOW_NOISE)
        if signals.mixing[used].max() > _LARGEST_MIXING:
            return Unsuitable(Cause.MIXING)
        in_band = expected.psd[point] - self.leaks[point]
        leaks = self.leaks[point] > max(_LARGEST_LEAK * in_band, expected.error[point] / 2)
        # A lock was sized for LARGEST_LOCK_SIGNAL in closed form, which may be off by a fifth.
        largest = 1.2 * LARGEST_LOCK_SIGNAL if is_lock else _LARGEST_SIGNAL
        # A lock's length suits the noise in its own band, so only a leak can saturate it.
        saturates = signals.values[used].max() > largest or "saturated" in flags
        if saturates and not (is_lock and leaks):
            return Unsuitable(Cause.SATURATES)
        return Unsuitable(Cause.LEAKS) if leaks or flags - {"upper-bound"} else None


def _mean_under(channel: Channel, rough: NoiseByQuantity, low_hz: float, high_hz: float) -> float:
    cells = int(np.clip(4 * (high_hz - low_hz) * channel.control.waveform.duration_s, 300, 20_000))
    edges = np.linspace(low_hz, high_hz, cells + 1)
    psd = np.diff(rough[channel.quantity].variance_below(edges)) / np.diff(edges)
    return float(np.average(psd, weights=channel.between(edges)))


def score(request: Request, rig: Rig, stage: StageKeys, time_s: float) -> tuple[float, Trial]:
    """Return the mean squared relative error of a stage in this time, or raise `Unsuitable`."""
    try:
        trial = timed(request, rig, [stage], time_s)
    except InputError as error:
        problem = error.problems[0]
        if isinstance(problem.refusal, BeyondMemory):
            raise Unsuitable(Cause.NO_MEMORY) from error
        cause = Cause.TOO_STRONG if problem.path[-1] == "peak_angle" else Cause.UNPLAYABLE
        # What follows the first sentence is advice for the writer of a plan.
        raise Unsuitable(cause, problem.message.partition(". ")[0]) from error
    if not any(m.role == "ramsey" for m in trial.experiment.measurements):
        raise Unsuitable(Cause.NO_REFERENCES)
    faults = list(filter(None, map(trial.fault_of, range(len(trial.expected.points)))))
    if faults:  # one that no smaller angle would mend comes first
        raise min(faults, key=lambda fault: (fault.angle_may_help, fault.cause != Cause.SLOW_NOISE))
    biases = trial.leaks / np.maximum(trial.expected.psd, trial.expected.error)
    overrun = max(trial.rig_time_s / time_s, 1)
    return float(np.nanmean(trial.relative_errors**2 + biases**2)) * overrun**2, trial


def _shots_by_centre(stage: StageKeys) -> Floats:
    listed = stage["edges"][1:] if "edges" in stage else stage.get("centres") or stage["pulses"]
    centres = listed["count"] if isinstance(listed, Mapping) else len(listed)
    return np.array(stage.get("shots", 1.0)) * np.ones(centres)


def timed(request: Request, rig: Rig, stages: Sequence[StageKeys], time_s: float) -> Trial:
    """Write the plan with as many realizations as fit, each about one block of every stage.

    If too few fit, the plan has the fewest shots and realizations that there can be.
    """
    weights = [_shots_by_centre(stage) for stage in stages]
    least = min(weight.min() for weight in weights)
    weights = [weight / least for weight in weights]
    # One shot for each unit of weight takes about this long.
    shot_s = _TIME_OVER_CONTROLS * sum(
        weight.sum() * _centre_s(request, rig, stage)
        for weight, stage in zip(weights, stages, strict=True)
    )
    passes = _FEWEST_REALIZATIONS if request.inject else _FEWEST_PASSES + 1
    pass_s = min(max(LONGEST_BLOCK_S * len(stages), time_s / _MOST_PASSES), time_s / passes)
    shots = max(pass_s / shot_s, min(_SHOTS_PER_PASS, time_s / passes / shot_s))
    if request.inject and all("edges" in stage for stage in stages):
        shots = min(shots, max(_LOCK_SHOTS_PER_REALIZATION, time_s / _MOST_PASSES / shot_s))
    trial = _with_shots(request, rig, stages, [shots * weight for weight in weights], 1)
    return _with_realizations(trial, max(int(time_s / trial.rig_time_s), _FEWEST_PASSES))


def evened(trial: Trial) -> Trial:
    """Share the time between the centres so that their relative errors come out even.

    It goes by the dephasing, if there is any. Amplitude noise is often next to nothing in some
    bands, which would then take all the time.
    """
    request, rig = trial.request, trial.experiment.rig
    for _ in range(2):
        by_stage: dict[int, list[float]] = {}
        for index in trial.expected.of("dephasing" if request.rough.dephasing else "amplitude"):
            number = trial.expected.points[index].stage or 0
            by_stage.setdefault(number, []).append(trial.relative_errors[index])
        errors = [np.array(by_stage[number]) for number in sorted(by_stage)]
        if max(map(np.max, errors)) < _EVEN * min(map(np.min, errors)):
            break
        stages = [
            stage | {"shots": np.array(stage["shots"]) * error**2}
            for stage, error in zip(trial.document["stage"], errors, strict=True)
        ]
        trial = timed(request, rig, stages, request.time_s)
    return _filled(trial)


def _filled(trial: Trial) -> Trial:
    """Scale the shots until the plan, with the references of its whole length, just fits."""
    request, realizations = trial.request, trial.document["measure"]["realizations"]
    stages, scale = trial.document["stage"], 1.0
    tried = []
    for attempt in range(1, _FILLING_TRIES + 1):
        scaled = [scale * _shots_by_centre(stage) for stage in stages]
        trial = _with_shots(request, trial.experiment.rig, stages, scaled, realizations)
        tried.append(trial)
        if _FULL < trial.rig_time_s / request.time_s <= 1:
            break
        # Whole shots make the time jump, so each try aims a little lower.
        scale *= (1 - 0.002 * attempt**2) * request.time_s / trial.rig_time_s
    fitting = [candidate for candidate in tried if candidate.rig_time_s <= request.time_s]
    return max(fitting, key=lambda candidate: candidate.rig_time_s, default=trial)


def _centre_s(request: Request, rig: Rig, stage: StageKeys) -> float:
    """Return the time of one shot of every control and axis that a centre has."""
    controls = len(stage.get("orders", [0])) * (2 if "second_tilt" in stage else 1)
    axes = len(stage.get("axes", "xyz" if request.both_spectra else "z"))
    return controls * axes * (units.parse(stage["duration"], "s") + rig.readout.dead_time)


def _with_shots(
    request: Request, rig: Rig, stages: Sequence[StageKeys], shots: list[Floats], realizations: int
) -> Trial:
    whole = [np.clip(np.rint(counts), 1, 10_000_000).astype(int).tolist() for counts in shots]
    resolution = request.resolution_hz
    tapered = any("orders" in stage for stage in stages)
    document = {
        "title": band_text((request.low_hz, request.high_hz))
        + (f" at a resolution of {si(resolution, 'Hz')}" if resolution else ""),
        "seed": 1,
        "measure": {
            "axes": "xyz" if request.both_spectra and tapered else "z",
            "realizations": realizations,
            "shots": ceil(np.mean(np.concatenate(whole))),
        },
        "stage": [
            stage | {"shots": counts if len(set(counts)) > 1 else counts[0]}
            for stage, counts in zip(stages, whole, strict=True)
        ],
        "analysis": {"estimator": "multitaper" if tapered else "eigen", "bands": "half-height"},
        **({"inject": to_document(request.rough)} if request.inject else {}),
    }
    plan = from_document(request.plan_class, document, "plan", Path())
    return Trial(request, document, compile_plan(plan, rig))


def _with_realizations(trial: Trial, realizations: int) -> Trial:
    measure = trial.document["measure"] | {"realizations": min(realizations, 100_000)}
    plan, document = trial.experiment.plan, trial.document | {"measure": measure}
    plan = replace(plan, measure=replace(plan.measure, **measure))
    return Trial(trial.request, document, replace(trial.experiment, plan=plan))

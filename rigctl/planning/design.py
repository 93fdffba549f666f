"""Choosing the plan that measures a band best in a given time."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

from rigctl.analysis import truth
from rigctl.analysis.estimate import Estimate
from rigctl.compile.interleaving import LONGEST_BLOCK_S
from rigctl.compile.shots import drive_of
from rigctl.errors import InputError
from rigctl.inputs import units
from rigctl.inputs.keys import to_document
from rigctl.inputs.schema import from_document
from rigctl.model.experiment import Experiment
from rigctl.model.plan import NoiseLists, Plan
from rigctl.model.rig import Rig
from rigctl.planning.budget import budget
from rigctl.planning.check import compile_plan
from rigctl.planning.forecast import NoiseByQuantity, expected_estimate, injected_signals
from rigctl.planning.rough import measured_span_hz
from rigctl.text import span
from sequences.declare import QUANTITIES, Floats, si
from sequences.noise.spectrum import Spectrum

# NW, and how many orders are summed. Each sum is above half its peak over more than half of its
# band, so centres one half-width apart leave no hole. Fewer orders leak less, and a smaller NW
# makes a shorter shot.
_TAPERS = ((5, 7), (3, 4), (3, 3), (2, 2))
_ANGLES = (1.3, 0.9, 0.6, 0.4, 0.2, 0.08)  # in rad, down from the most that arcsine shaping allows
_DIVISORS = (1, 2, 4, 5, 10, 20, 50)  # of the rig's clock, for round sample rates
_LARGEST_SIGNAL = 0.15  # well inside the range in which the corrections hold
_LARGEST_MIXING = 0.3  # a little below the flag
_LARGEST_DETUNING = 0.75  # of what would be flagged, since the spectrum is only rough
_LARGEST_LEAK = 0.02  # of a point, from outside its band, unless that is under half its error
_SHOTS_PER_PASS = 40  # with fewer, rounding up the references and the checks wastes time
_MOST_CENTRES = 250  # on three axes, this stays well within the limit on settings
_FEWEST_REALIZATIONS = 10  # with fewer, the scatter says too little of the errors
_FEWEST_PASSES = 3  # with no injected noise, which still shows whether the noise is steady
_TRIAL_CENTRES = 2
_SLOW_NOISE = "slow detuning would move the filters too far"
_MIXING = "slow dephasing would mix the two spectra in controls that long"
_USEFUL = 0.3  # a relative error


@dataclass(frozen=True)
class Request:
    plan_class: type[Plan]
    low_hz: float
    high_hz: float
    resolution_hz: float  # the half-width of each band, and the widest step between centres
    time_s: float  # on the rig, uploads included
    rough: NoiseLists
    amplitude: bool = False  # measure it too, even if the rough spectrum has none
    inject: bool = False  # engineer the rough spectrum, in place of expecting it of the rig


@dataclass(frozen=True, eq=False)
class Design:
    text: str  # the plan, as TOML
    experiment: Experiment
    expected: Estimate
    rig_time_s: float
    remarks: tuple[str, ...]


class _Unsuitable(Exception):
    """A candidate would not give a sound spectrum. The message says why."""

    def __init__(self, reason: str, angle_may_help: bool = False) -> None:
        super().__init__(reason)
        self.angle_may_help = angle_may_help


def design(request: Request, rig: Rig) -> Design:
    """Find the best plan, or raise an InputError that says what can be had."""
    _check(request)
    try:
        stages = _best_stages(request, rig)
    except _Unsuitable as reason:
        raise InputError(_why_not(request, rig, reason)) from None
    document, experiment = _timed(request, rig, stages, request.time_s)
    if (needed_s := budget(experiment).rig_time_s) > request.time_s:
        raise InputError(
            f"{span(request.time_s)} is too short for these centres: they take at least "
            f"{span(1.1 * needed_s)}. Allow that, or ask for a coarser resolution"
        )
    text, expected = _as_toml(document, request), _expected(experiment, request)
    typical = float(np.median(_relative_errors(expected, request)))
    remarks = [f"Expect a typical error of {typical:.0%}, if the rough spectrum is right."]
    if typical > _USEFUL:
        needed_s = request.time_s * (typical / _USEFUL) ** 2
        remarks.append(
            f"Errors of {_USEFUL:.0%} take about {span(needed_s)}, or a coarser resolution."
        )
    if (known := measured_span_hz(request.rough)) and request.low_hz < known[0] / 2:
        remarks.append(
            f"The earlier run began at {si(known[0], 'Hz')}. Below that the spectrum was taken to "
            "be flat, and stronger slow noise may flag these points."
        )
    if document["measure"]["axes"] == "z":
        remarks.append("It is in the fast mode, which takes amplitude noise to be negligible.")
    return Design(text, experiment, expected, budget(experiment).rig_time_s, tuple(remarks))


def _check(request: Request) -> None:
    if request.high_hz < request.low_hz:
        raise InputError(f"the band must end above its start, {si(request.low_hz, 'Hz')}")
    if (finest := (request.high_hz - request.low_hz) / (_MOST_CENTRES - 1)) > request.resolution_hz:
        raise InputError(
            f"that takes over {_MOST_CENTRES} centres. Across this band the finest resolution is "
            f"{si(1.001 * finest, 'Hz')}; for finer, narrow the band"
        )
    if not any(Spectrum(getattr(request.rough, quantity)) for quantity in QUANTITIES):
        raise InputError("the rough spectrum is zero everywhere")


def _parts(request: Request) -> list[Floats]:
    """Split the centres in up to three stages: the Rabi limit allows lower ones a larger angle."""
    steps = ceil((request.high_hz - request.low_hz) / request.resolution_hz - 1e-9)
    centres = np.linspace(request.low_hz, request.high_hz, steps + 1)
    cuts = [0]
    for cut in np.searchsorted(centres, [request.high_hz / 4, request.high_hz / 2]):
        if cut - cuts[-1] >= 5 and len(centres) - cut >= 5:
            cuts.append(int(cut))
    return [centres[start:stop] for start, stop in pairwise([*cuts, len(centres)])]


def _three_axes(request: Request) -> bool:
    return request.amplitude or bool(request.rough.amplitude)


def _candidates(
    request: Request, rig: Rig, centres: Floats, nw: int, orders: int
) -> Iterator[dict[str, Any]]:
    """Yield stages of one taper, from the largest angle down."""
    fast = not _three_axes(request)
    rms = np.sqrt(Spectrum(request.rough.amplitude).variance) if request.inject else 0.0
    crest = 1 + 6.5 * rms  # a Gaussian passes 6.5 sigma once in 1e10 samples
    duration_s, top_hz = nw / request.resolution_hz, centres[-1] + request.resolution_hz
    # Twelve samples a cycle, at a rate that divides the rig's clock where it can.
    rate_hz = 12 * top_hz
    if rate_hz < rig.source.clock:
        rate_hz = rig.source.clock / max(n for n in _DIVISORS if n * rate_hz <= rig.source.clock)
    rate_hz = min(rate_hz, rig.source.max_clock)
    samples = max(ceil(duration_s * rate_hz - 1e-6), 4)
    pi_time_s = drive_of(rig, rate_hz).pi_time_s
    largest = 0.97 / (2 * pi_time_s * crest * np.hypot(centres[-1], request.resolution_hz))
    for angle in dict.fromkeys(min(a, largest, 1.3 if fast else 0.6) for a in _ANGLES):
        yield {
            "control": "fd-dpss",
            "duration": f"{1e3 * samples / rate_hz:.12g} ms",
            "samples": samples,
            "nw": nw,
            "orders": list(range(orders)),
            "peak_angle": f"{angle:.3g} rad",
            "shaping": "arcsine" if fast else "linear",
            "centres": {
                "start": f"{centres[0]:.9g} Hz",
                "stop": f"{centres[-1]:.9g} Hz",
                "count": len(centres),
            },
        }


def _best_stages(request: Request, rig: Rig) -> list[dict[str, Any]]:
    """Raise `_Unsuitable`, with the reason against the shortest controls, if a part has none."""
    stages = []
    for centres in _parts(request):
        # A few centres rank the tapers. Only the whole stage shows whether it fits the memory, and
        # has no flag anywhere.
        ranked, reason = [], _Unsuitable("")
        for taper in _TAPERS:
            candidates = list(_candidates(request, rig, centres, *taper))
            try:
                score, place = _first_suitable(request, rig, candidates, _TRIAL_CENTRES)
                ranked.append((score, candidates[place:]))
            except _Unsuitable as error:
                reason = error
        for _, candidates in sorted(ranked, key=lambda entry: entry[0]):
            try:
                stages.append(
                    candidates[_first_suitable(request, rig, candidates, len(centres))[1]]
                )
                break
            except _Unsuitable as error:
                reason = error
        else:
            raise reason
    return stages


def _first_suitable(
    request: Request, rig: Rig, candidates: list[dict[str, Any]], most_centres: int
) -> tuple[float, int]:
    """Return the score and the place of the largest angle that suits, which is the most precise."""
    for place, stage in enumerate(candidates):
        count = min(stage["centres"]["count"], most_centres)
        try:
            return _score(
                request, rig, stage | {"centres": stage["centres"] | {"count": count}}
            ), place
        except _Unsuitable as reason:
            if not reason.angle_may_help or place == len(candidates) - 1:
                raise
    raise AssertionError("there is always a candidate")


def _score(request: Request, rig: Rig, stage: dict[str, Any]) -> float:
    """Return the mean squared relative error of a stage that gets its centres' share of the time.

    The analysis's own tests are applied to the counts that the rough spectrum would give.
    """
    time_s = request.time_s * stage["centres"]["count"] / sum(map(len, _parts(request)))
    try:
        experiment = _timed(request, rig, [stage], time_s)[1]
    except InputError as error:
        problem = error.problems[0]
        too_strong = problem.path[-1] == "peak_angle"
        raise _Unsuitable(problem.message.partition(". ")[0], too_strong) from error
    if not any(m.role == "ramsey" for m in experiment.measurements):
        raise _Unsuitable("its controls leave no room for the references that check them")
    expected = _expected(experiment, request)
    signals, rough = expected.signals, _rough_spectra(request, rig)
    if signals.detuning.max() > _LARGEST_DETUNING:
        raise _Unsuitable(_SLOW_NOISE)
    if signals.mixing.max() > _LARGEST_MIXING:
        raise _Unsuitable(_MIXING)
    if signals.values.max() > _LARGEST_SIGNAL or "saturated" in expected.flag_counts:
        raise _Unsuitable("controls that long would saturate under this noise", True)
    in_band = truth.expected(expected, rough)
    leaks = expected.psd - in_band > np.maximum(_LARGEST_LEAK * in_band, expected.error / 2)
    if leaks.any() or expected.flag_counts:
        raise _Unsuitable("stronger noise outside the bands would leak into them", True)
    overrun = max(budget(experiment).rig_time_s / time_s, 1)
    return float(np.mean(_relative_errors(expected, request) ** 2)) * overrun**2


def _relative_errors(expected: Estimate, request: Request) -> Floats:
    """Where the rough spectrum dips, errors count against a tenth of its mean."""
    errors = []
    for quantity in QUANTITIES:
        if (own := expected.of(quantity)) and getattr(request.rough, quantity):
            level = np.maximum(expected.psd[own], 0.1 * expected.psd[own].mean())
            errors += list(expected.error[own] / np.maximum(level, 1e-3 * expected.error[own]))
    return np.array(errors)


def _rough_spectra(request: Request, rig: Rig) -> NoiseByQuantity:
    qubit_hz, top_hz = rig.qubit.frequency, rig.source.clock / 2
    return {q: Spectrum.for_qubit(getattr(request.rough, q), qubit_hz, top_hz) for q in QUANTITIES}


def _expected(experiment: Experiment, request: Request) -> Estimate:
    ambient = {} if request.inject else _rough_spectra(request, experiment.rig)
    return expected_estimate(experiment, injected_signals(experiment), ambient, "multitaper")


def _compiled(document: dict[str, Any], request: Request, rig: Rig) -> Experiment:
    return compile_plan(from_document(request.plan_class, document, "plan", Path()), rig)


def _document(request: Request, stages: list[dict[str, Any]]) -> dict[str, Any]:
    band = f"{si(request.low_hz, 'Hz')} to {si(request.high_hz, 'Hz')}"
    return {
        "title": f"{band} at a resolution of {si(request.resolution_hz, 'Hz')}",
        "seed": 1,
        "measure": {
            "axes": "xyz" if _three_axes(request) else "z",
            "realizations": 1,
            "shots": 200,
        },
        "stage": stages,
        "analysis": {"estimator": "multitaper", "bands": "half-height"},
        **({"inject": to_document(request.rough)} if request.inject else {}),
    }


def _timed(
    request: Request, rig: Rig, stages: list[dict[str, Any]], time_s: float
) -> tuple[dict[str, Any], Experiment]:
    """Write the plan with as many realizations as fit, each about one block of every stage.

    If too few fit, the plan has the fewest shots and realizations that there can be.
    """
    document = _document(request, stages)
    measure = document["measure"]
    # With its references and uploads, one shot of every control takes about this long.
    shot_s = (
        1.6
        * len(measure["axes"])
        * sum(
            (units.parse(s["duration"], "s") + rig.readout.dead_time)
            * len(s["orders"])
            * s["centres"]["count"]
            for s in stages
        )
    )
    passes = _FEWEST_REALIZATIONS if request.inject else _FEWEST_PASSES + 1
    pass_s = min(max(LONGEST_BLOCK_S * len(stages), time_s / 5000), time_s / _FEWEST_REALIZATIONS)
    shots = max(pass_s / shot_s, min(_SHOTS_PER_PASS, time_s / passes / shot_s))
    measure["shots"] = int(np.clip(shots, 1, 10_000_000))
    experiment = _compiled(document, request, rig)
    fitting = int(time_s / budget(experiment).rig_time_s)
    measure["realizations"] = min(max(fitting, _FEWEST_PASSES), 100_000)
    plan = replace(experiment.plan, measure=replace(experiment.plan.measure, **measure))
    return document, replace(experiment, plan=plan)


def _why_not(request: Request, rig: Rig, reason: _Unsuitable) -> str:
    band = f"{si(request.low_hz, 'Hz')} to {si(request.high_hz, 'Hz')}"
    refusal = (
        f"no plan reaches {band} at a resolution of {si(request.resolution_hz, 'Hz')}: {reason}"
    )
    is_slow, resolution_hz = str(reason) == _SLOW_NOISE, request.resolution_hz
    for _ in range(12):
        resolution_hz *= 2
        # A band that reaches down to 0 Hz measures the slow noise, and not what was asked for.
        low_hz = max(request.low_hz, 2 * resolution_hz) if is_slow else request.low_hz
        if not is_slow and resolution_hz >= 2 * request.high_hz:
            break
        easier = replace(request, low_hz=low_hz, high_hz=max(low_hz, request.high_hz))
        with suppress(_Unsuitable):
            _best_stages(replace(easier, resolution_hz=resolution_hz), rig)
            start = f", if you start above {si(low_hz, 'Hz')}" if low_hz > request.low_hz else ""
            return f"{refusal}. It can reach {si(resolution_hz, 'Hz')} of resolution{start}"
    instead = "the dephasing alone" if str(reason) == _MIXING else "another band"
    return f"{refusal}. No coarser resolution helps: ask for {instead}"


def _as_toml(document: dict[str, Any], request: Request) -> str:
    def inline(sweep: dict[str, Any]) -> Any:
        table = tomlkit.inline_table()
        table.update(sweep)
        return table

    stages = [stage | {"centres": inline(stage["centres"])} for stage in document["stage"]]
    heading = f"# Written by `rigctl design` for {span(request.time_s)} on the rig.\n"
    return heading + tomlkit.dumps(document | {"stage": stages})

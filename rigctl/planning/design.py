"""Choosing the plan that measures a band best in a given time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

from rigctl.analysis.estimate import Estimate
from rigctl.compile.blocks import LONGEST_BLOCK_S
from rigctl.errors import InputError
from rigctl.inputs.keys import to_document
from rigctl.inputs.schema import from_document
from rigctl.model.experiment import Experiment
from rigctl.model.plan import NoiseLists, Plan
from rigctl.model.rig import Rig
from rigctl.planning.budget import budget
from rigctl.planning.check import compile_plan
from rigctl.planning.forecast import NoiseByQuantity, expected_estimate, injected_signals
from rigctl.text import span
from sequences.declare import QUANTITIES, Floats, si
from sequences.noise.spectrum import Spectrum

_NWS = (2, 3, 5)  # a larger one leaks less, and a smaller one makes a shorter shot
_ANGLES = (1.3, 0.9, 0.6, 0.4, 0.2, 0.08)  # in rad, down from the most that arcsine shaping allows
_DIVISORS = (1, 2, 4, 5, 10, 20, 50)  # of the rig's clock, for round sample rates
_LARGEST_SIGNAL = 0.15  # well inside the range in which the corrections hold
_LARGEST_MIXING = 0.3  # a little below the flag
_MOST_CENTRES = 250  # on three axes, this stays well within the limit on settings
_FEWEST_REALIZATIONS = 10  # with fewer, the scatter says too little of the errors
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


def design(request: Request, rig: Rig) -> Design:
    """Find the best plan, or raise an InputError that says what can be had."""
    _check(request)
    stages = _best_stages(request, rig)
    if stages is None:
        raise InputError(_why_not(request, rig))
    document = _timed(request, rig, stages, request.time_s)
    if document is None:
        least = _document(request, stages)
        least["measure"] |= {"realizations": _FEWEST_REALIZATIONS, "shots": 1}
        needed_s = budget(_compiled(least, request, rig)).rig_time_s
        raise InputError(
            f"{span(request.time_s)} is too short for these centres: they take at least "
            f"{span(1.1 * needed_s)}. Allow that, or ask for a coarser resolution"
        )
    text = _as_toml(document, request)
    experiment = _compiled(document, request, rig)
    expected = _expected(experiment, request)
    typical = float(np.median(_relative_errors(expected, request)))
    remarks = [f"Expect a typical error of {typical:.0%}, if the rough spectrum is right."]
    if typical > _USEFUL:
        needed_s = request.time_s * (typical / _USEFUL) ** 2
        remarks.append(
            f"Errors of {_USEFUL:.0%} take about {span(needed_s)}, or a coarser resolution."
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


def _candidates(request: Request, rig: Rig, centres: Floats) -> Iterator[dict[str, Any]]:
    fast = not _three_axes(request)
    rms = np.sqrt(Spectrum(request.rough.amplitude).variance) if request.inject else 0.0
    crest = 1 + 6.5 * rms  # a Gaussian passes 6.5 sigma once in 1e10 samples
    for nw in _NWS:
        duration_s, top_hz = nw / request.resolution_hz, centres[-1] + request.resolution_hz
        # Twelve samples a cycle, at a rate that divides the rig's clock where it can.
        rate_hz = 12 * top_hz
        if rate_hz < rig.source.clock:
            rate_hz = rig.source.clock / max(
                n for n in _DIVISORS if n * rate_hz <= rig.source.clock
            )
        rate_hz = min(rate_hz, rig.source.max_clock)
        samples = max(ceil(duration_s * rate_hz - 1e-6), 4)
        largest = 0.97 / (
            2 * rig.qubit.pi_time * crest * np.hypot(centres[-1], top_hz - centres[-1])
        )
        for angle in dict.fromkeys(min(a, largest, 1.3 if fast else 0.6) for a in _ANGLES):
            yield {
                "control": "fd-dpss",
                "duration": f"{1e3 * samples / rate_hz:.12g} ms",
                "samples": samples,
                "nw": nw,
                "peak_angle": f"{angle:.3g} rad",
                "shaping": "arcsine" if fast else "linear",
                "centres": {
                    "start": f"{centres[0]:.9g} Hz",
                    "stop": f"{centres[-1]:.9g} Hz",
                    "count": len(centres),
                },
            }


def _best_stages(request: Request, rig: Rig) -> list[dict[str, Any]] | None:
    stages = []
    for centres in _parts(request):
        scored = [(_score(request, rig, s), s) for s in _candidates(request, rig, centres)]
        # Only the whole stage shows whether it fits the memory, and has no flag anywhere.
        ranked = (stage for score, stage in sorted(scored, key=lambda p: p[0]) if score < np.inf)
        best = next((s for s in ranked if _score(request, rig, s, whole=True) < np.inf), None)
        if best is None:
            return None
        stages.append(best)
    return stages


def _score(request: Request, rig: Rig, stage: dict[str, Any], whole: bool = False) -> float:
    """Judge the mean squared relative error on a few centres that get their share of time."""
    centres = stage["centres"]["count"]
    if not whole:
        stage = stage | {"centres": stage["centres"] | {"count": min(centres, 4)}}
    share = stage["centres"]["count"] / sum(map(len, _parts(request)))
    try:
        time_s = max(request.time_s * share, 600.0)
        document = _timed(request, rig, [stage], time_s)
        if document is None:
            return np.inf
        expected = _expected(_compiled(document, request, rig), request)
    except InputError:
        return np.inf
    signals = expected.signals
    if any(expected.flags) or signals.values.max() > _LARGEST_SIGNAL:
        return np.inf
    if signals.mixing.max() > _LARGEST_MIXING:
        return np.inf
    return float(np.mean(_relative_errors(expected, request) ** 2))


def _relative_errors(expected: Estimate, request: Request) -> Floats:
    """Where the rough spectrum dips, errors count against a tenth of its mean."""
    errors = []
    for quantity in QUANTITIES:
        if (own := expected.of(quantity)) and getattr(request.rough, quantity):
            level = np.maximum(expected.psd[own], 0.1 * expected.psd[own].mean())
            errors += list(expected.error[own] / np.maximum(level, 1e-3 * expected.error[own]))
    return np.array(errors)


def _expected(experiment: Experiment, request: Request) -> Estimate:
    rig = experiment.rig
    ambient: NoiseByQuantity = {
        q: Spectrum.for_qubit(getattr(request.rough, q), rig.qubit.frequency, rig.source.clock / 2)
        for q in QUANTITIES
        if not request.inject
    }
    return expected_estimate(experiment, injected_signals(experiment), ambient)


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
        **({"inject": to_document(request.rough)} if request.inject else {}),
    }


def _timed(
    request: Request, rig: Rig, stages: list[dict[str, Any]], time_s: float
) -> dict[str, Any] | None:
    """Write the plan with as many realizations as fit, each about one block of every stage."""
    document = _document(request, stages)

    def sized(realizations: int, shots: int) -> dict[str, Any]:
        sizes = {"realizations": realizations, "shots": shots}
        return document | {"measure": document["measure"] | sizes}

    trial = _compiled(sized(1, 200), request, rig)
    shot_s = budget(trial).ion_time_s / 200
    pass_s = min(
        0.9 * LONGEST_BLOCK_S * len(document["stage"]), 0.8 * time_s / _FEWEST_REALIZATIONS
    )
    # Under twenty shots, rounding up the references and the checks wastes time.
    least = 20 if 25 * shot_s * _FEWEST_REALIZATIONS < time_s else 1
    shots = min(max(int(max(pass_s, time_s / 5000) / shot_s), least), 10_000_000)
    realizations = int(time_s / budget(_compiled(sized(1, shots), request, rig)).rig_time_s)
    return sized(min(realizations, 100_000), shots) if realizations >= 3 else None


def _why_not(request: Request, rig: Rig) -> str:
    asked = f"no plan reaches a resolution of {si(request.resolution_hz, 'Hz')} on this rig"
    try:
        first = next(_candidates(request, rig, _parts(request)[-1]))
        _compiled(_document(request, [first]), request, rig)
        reason = "controls that long saturate, or mix the two spectra, under this noise"
    except InputError as error:
        reason = error.problems[0].message.partition(". ")[0] if error.problems else str(error)
    for doubling in range(1, 13):
        coarser = replace(request, resolution_hz=request.resolution_hz * 2**doubling)
        if coarser.resolution_hz > 2 * request.high_hz:
            break
        if _best_stages(coarser, rig):
            return f"{asked}: {reason}. It can reach {si(coarser.resolution_hz, 'Hz')}"
    return f"{asked}: {reason}. No coarser one helps: ask for lower frequencies"


def _as_toml(document: dict[str, Any], request: Request) -> str:
    def inline(sweep: dict[str, Any]) -> Any:
        table = tomlkit.inline_table()
        table.update(sweep)
        return table

    stages = [stage | {"centres": inline(stage["centres"])} for stage in document["stage"]]
    heading = f"# Written by `rigctl design` for {span(request.time_s)} on the rig.\n"
    return heading + tomlkit.dumps(document | {"stage": stages})

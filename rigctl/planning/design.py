"""Choosing the plan that measures a band best in a given time.

A swept lock that is sound takes a few times the least ion time that physics allows, and no other
control comes near that. So each band gets one if it can, and otherwise the best of the rest.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import tomlkit

from rigctl.analysis.estimate import Estimate
from rigctl.analysis.meaning.comparison import least_ion_time_s, stage_times_s
from rigctl.errors import InputError
from rigctl.model.experiment import Experiment
from rigctl.model.rig import Rig
from rigctl.planning.lock_design import lock_options, lock_stages
from rigctl.planning.lock_sizing import round_frequencies_below
from rigctl.planning.request import BandHz, Cause, Request, StageKeys, Unsuitable, band_text
from rigctl.planning.rough import following, measured_span_hz
from rigctl.planning.square_design import square_stages
from rigctl.planning.taper_design import taper_stages
from rigctl.planning.trials import Trial, evened, timed
from rigctl.text import span, suggestion
from sequences.controls import KINDS
from sequences.declare import QUANTITIES, si
from sequences.noise.spectrum import Spectrum

CONTROLS = ("swept-lock", "fd-dpss", "cpmg", "spin-lock")
_FALLBACKS = ("fd-dpss", "cpmg")  # a plain lock is a swept one that has lost its soft edges
_MOST_CENTRES = 250  # on three axes, this stays well within the limit on settings
_TIME_MARGIN = 1.25  # on the least time that is named, so that asking for it succeeds
_USEFUL = 0.3  # a relative error
_ASKED = "it was asked for"


@dataclass(frozen=True)
class ControlChoice:
    """This is the control for a stretch of the band, and the reason for it."""

    low_hz: float
    high_hz: float
    control: str
    reason: str


_Chosen = list[tuple[ControlChoice, list[StageKeys]]]  # each choice with its stages


@dataclass(frozen=True, eq=False)
class BestPlan:
    text: str  # the plan, as TOML
    experiment: Experiment
    expected: Estimate
    rig_time_s: float
    remarks: tuple[str, ...]
    choices: tuple[ControlChoice, ...]


class _Unreached(Exception):
    """No control suits a band. Each has its reason."""

    def __init__(self, band: BandHz, reasons: Mapping[str, Unsuitable]) -> None:
        self.band, self.reasons = band, reasons
        self.causes = {reason.cause for reason in reasons.values()}


def design(request: Request, rig: Rig) -> BestPlan:
    """Find the best plan, or raise an InputError that says what can be had."""
    _check(request)
    try:
        chosen, trial = _choose(request, rig)
    except _Unreached as unreached:
        raise InputError(_why_not(request, rig, unreached)) from None
    stages = [stage for _, choice_stages in chosen for stage in choice_stages]
    trial = evened(trial or timed(request, rig, stages, request.time_s))
    if trial.rig_time_s > request.time_s:
        raise InputError(
            f"{span(request.time_s)} is too short for these centres: they take at least "
            f"{span(_TIME_MARGIN * trial.rig_time_s)}. Allow that, or ask for a coarser resolution"
        )
    choices = tuple(choice for choice, _ in chosen)
    remarks = (*_reasons(trial, chosen), *_remarks(trial))
    text = _as_toml(trial.document, request)
    return BestPlan(text, trial.experiment, trial.expected, trial.rig_time_s, remarks, choices)


def _check(request: Request) -> None:
    low_hz, high_hz, resolution_hz = request.low_hz, request.high_hz, request.resolution_hz
    if request.control in KINDS and request.control not in CONTROLS:
        raise InputError(
            f"design does not place {request.control} controls. It takes {', '.join(CONTROLS)}"
        )
    if request.control not in (None, *CONTROLS):
        raise InputError(f"no control {request.control!r}. {suggestion(request.control, CONTROLS)}")
    if request.both_spectra and request.control in ("cpmg", "spin-lock"):
        raise InputError(
            f"{request.control} does not measure amplitude noise. Use another control, or leave "
            "amplitude noise out of the request and its rough spectrum"
        )
    if high_hz < low_hz or (high_hz == low_hz and not resolution_hz):
        raise InputError(f"the band must end above its start, {si(low_hz, 'Hz')}")
    if not (low_hz or resolution_hz):
        raise InputError("octaves cannot start at 0 Hz. Start higher, or give a resolution")
    if resolution_hz and (finest := (high_hz - low_hz) / (_MOST_CENTRES - 1)) > resolution_hz:
        raise InputError(
            f"that takes over {_MOST_CENTRES} centres. Across this band the finest resolution is "
            f"{si(1.001 * finest, 'Hz')}; for finer, narrow the band"
        )
    if not any(Spectrum(getattr(request.rough, quantity)) for quantity in QUANTITIES):
        raise InputError("the rough spectrum is zero everywhere")


def _choose(request: Request, rig: Rig) -> tuple[_Chosen, Trial | None]:
    """Return each choice with its stages, and their trial if one has been made of them all."""
    bands = request.bands
    if request.control == "fd-dpss" and request.resolution_hz:
        ends = request.low_hz, request.high_hz  # which are its first and its last centre
        try:
            stages = taper_stages(request, rig, ends, request.resolution_hz, request.time_s)[1]
        except Unsuitable as reason:
            raise _Unreached(ends, {"fd-dpss": reason}) from None
        return [(ControlChoice(*ends, "fd-dpss", _ASKED), stages)], None

    chosen: _Chosen = []
    trial = None
    refused: Mapping[BandHz, Unsuitable | None] = dict.fromkeys(bands)
    if request.control in (None, "swept-lock"):
        stages, refused, trial = lock_stages(request, rig, bands)
        why = _ASKED if request.control else "no control takes less ion time"
        for stage in stages:
            low_hz, high_hz = (float(stage["edges"][end].split()[0]) for end in (0, -1))
            joined: list[StageKeys] = []
            if chosen and chosen[-1][0].high_hz == low_hz:
                before, joined = chosen.pop()
                low_hz = before.low_hz
            chosen.append((ControlChoice(low_hz, high_hz, "swept-lock", why), [*joined, stage]))
    for stretch in _stretches(refused):
        time_s = request.time_s * len(stretch) / len(bands)
        chosen.append(_best_other(request, rig, stretch, refused[stretch[0]], time_s))
    return sorted(chosen, key=lambda entry: entry[0].low_hz), None if refused else trial


def _stretches(refused: Mapping[BandHz, Unsuitable | None]) -> list[list[BandHz]]:
    """Join refused neighbours of one width and one cause, up to an octave at a time."""
    stretches: list[list[BandHz]] = []
    causes = {band: reason.cause if reason else None for band, reason in refused.items()}
    for band in sorted(refused):
        last = stretches[-1] if stretches else []
        if (
            last
            and last[-1][1] == band[0] < 2 * last[0][1]
            and np.isclose(np.ptp(band), np.ptp(last[0]), rtol=1e-3)
            and causes[band] == causes[last[0]]
        ):
            last.append(band)
        else:
            stretches.append([band])
    return stretches


def _best_other(
    request: Request, rig: Rig, bands: Sequence[BandHz], against: Unsuitable | None, time_s: float
) -> tuple[ControlChoice, list[StageKeys]]:
    """`against` is the reason against a swept lock, if one was tried."""
    whole = max(bands[0][0], 0.0), bands[-1][1]
    reasons, found = {"swept-lock": against} if against else {}, {}
    others = {None: _FALLBACKS, "swept-lock": ()}.get(request.control, (str(request.control),))
    if request.both_spectra:
        others = tuple(name for name in others if name == "fd-dpss")
    if against and against.cause == Cause.TOO_FAR:  # where a lock is faint, all are
        others = ()
    for name in others:
        try:
            if name == "fd-dpss":
                found[name] = taper_stages(request, rig, *_tapers_over(request, bands), time_s)
            else:
                found[name] = square_stages(request, rig, name, bands, time_s)
        except Unsuitable as reason:
            reasons[name] = reason
    if not found:
        raise _Unreached(whole, reasons)
    best = min(found, key=lambda name: found[name][0])
    why = f"it is the best of the rest, and with a swept lock {against}"
    return ControlChoice(*whole, best, why if against else _ASKED), found[best][1]


def _tapers_over(request: Request, bands: Sequence[BandHz]) -> tuple[BandHz, float]:
    """Return the first and the last centre, and the half-width, of tapers that cover some bands."""
    if request.resolution_hz is None:  # an octave takes two
        low_hz, high_hz = bands[0]
        quarter_hz = (high_hz - low_hz) / 4
        return (low_hz + quarter_hz, high_hz - quarter_hz), 2 * quarter_hz
    if len(request.bands) == 1:
        return (request.low_hz, request.high_hz), request.resolution_hz
    return (max(sum(bands[0]) / 2, 0), sum(bands[-1]) / 2), request.resolution_hz


def _reasons(trial: Trial, chosen: _Chosen) -> Iterator[str]:
    experiment, expected, first = trial.experiment, trial.expected, 1
    shots = experiment.plan.measure.realizations * np.array([s.shots for s in experiment.settings])
    times_s = stage_times_s(experiment, shots)
    for choice, stages in chosen:
        numbers = range(first, first + len(stages))
        first = numbers.stop
        points = [i for i in expected.of("dephasing") if expected.points[i].stage in numbers]
        least_s = least_ion_time_s(expected.psd[points], expected.error[points])
        band = band_text((choice.low_hz, choice.high_hz))
        sentence = f"{band}: {choice.control}, since {choice.reason}."
        if least_s > 0 and trial.request.rough.dephasing:
            ratio = float(f"{sum(times_s[number] for number in numbers) / least_s:.2g}")
            sentence += f" It takes {ratio:,.10g} times the least that projection noise allows."
        yield sentence


def _remarks(trial: Trial) -> Iterator[str]:
    request, errors = trial.request, trial.relative_errors
    known = (q for q in QUANTITIES if getattr(request.rough, q) and trial.expected.of(q))
    typical = max(float(np.median(errors[trial.expected.of(quantity)])) for quantity in known)
    yield f"Expect a typical error of {typical:.0%}, if the rough spectrum is right."
    if typical > _USEFUL:
        needed_s = request.time_s * (typical / _USEFUL) ** 2
        yield f"Errors of {_USEFUL:.0%} take about {span(needed_s)}, or a coarser resolution."
    if (earlier := measured_span_hz(request.rough)) and request.low_hz < earlier[0] / 2:
        yield (
            f"The earlier run began at {si(earlier[0], 'Hz')}. Below that the spectrum was taken "
            "to be flat, and stronger slow noise may flag these points."
        )
    if any(measurement.control.needs.hides_bursts for measurement in trial.experiment.measurements):
        yield (
            "A lock's shots are long, so it reads the quiet background under rare bursts of noise. "
            "If you suspect those, ask for the control fd-dpss."
        )
    if request.control in ("cpmg", "spin-lock"):
        yield "A fifth of these filters lies outside their bands, and counts towards each point."
    if any(measurement.checks for measurement in trial.experiment.measurements):
        yield "Its DPSS is in the fast mode, which takes amplitude noise to be negligible."


def _why_not(request: Request, rig: Rig, unreached: _Unreached) -> str:
    reasons, resolution_hz = unreached.reasons, request.resolution_hz
    at = f" at a resolution of {si(resolution_hz, 'Hz')}" if resolution_hz else ""
    by_reason: dict[str, list[str]] = {}
    for control, reason in reasons.items():
        by_reason.setdefault(str(reason), []).append(control)
    told = "; ".join(f"with {' or '.join(names)}, {why}" for why, names in by_reason.items())
    refusal = f"no plan reaches {band_text(unreached.band)}{at}: {told}"
    if unreached.causes & {Cause.TOO_FAR, Cause.INSEPARABLE}:
        highest_hz = _highest_hz(request, rig, unreached.band)
        return f"{refusal}. It can reach up to {si(highest_hz, 'Hz')}"
    for easier in _easier(request, unreached):
        easier = replace(easier, rough=following(request.rough, request.high_hz, easier.high_hz))
        with suppress(_Unreached):
            _choose(easier, rig)
            if easier.resolution_hz == resolution_hz:
                return f"{refusal}. It can reach {band_text((easier.low_hz, easier.high_hz))}"
            start = f", if you start above {si(easier.low_hz, 'Hz')}"
            reach = f"{refusal}. It can reach {si(easier.resolution_hz or 0, 'Hz')} of resolution"
            return reach + start if easier.low_hz > request.low_hz else reach
    instead = "the dephasing alone" if Cause.MIXING in unreached.causes else "another band"
    return f"{refusal}. No nearby band or coarser resolution helps: ask for {instead}"


def _highest_hz(request: Request, rig: Rig, band: BandHz) -> float:
    """Move the band down until a lock reaches it."""
    for top_hz in round_frequencies_below(band[1]):
        with suppress(Unsuitable):
            lock_options(request, rig, (top_hz * band[0] / band[1], top_hz), len(request.bands))
            return top_hz
    return 1 / (2 * rig.qubit.pi_time)


def _easier(request: Request, unreached: _Unreached) -> Iterator[Request]:
    """Yield requests that lie further and further from this one."""
    resolution_hz, is_slow = request.resolution_hz, Cause.SLOW_NOISE in unreached.causes
    for step in range(1, 13):
        if resolution_hz is None:
            yield from _nearby_octaves(request, unreached.band, step)
            continue
        coarser_hz = resolution_hz * 2**step
        if not is_slow and coarser_hz >= 2 * request.high_hz:
            return
        # A band that reaches down to 0 Hz measures the slow noise, and not what was asked for.
        low_hz = max(request.low_hz, 2 * coarser_hz) if is_slow else request.low_hz
        high_hz = max(low_hz, request.high_hz)
        yield replace(request, low_hz=low_hz, high_hz=high_hz, resolution_hz=coarser_hz)


def _nearby_octaves(request: Request, band: BandHz, step: int) -> Iterator[Request]:
    """A band may be too narrow, too low, or for one kind of control too high."""
    (low_hz, high_hz), middle_hz = band, sum(band) / 2
    if (half_hz := (high_hz - low_hz) * 4**step / 2) < middle_hz / 3:
        yield replace(request, low_hz=middle_hz - half_hz, high_hz=middle_hz + half_hz)
        return
    start_hz = float(f"{high_hz * 2 ** (step - 1):.4g}")
    stop_hz = request.high_hz if request.high_hz > 1.2 * start_hz else 2 * start_hz
    yield replace(request, low_hz=start_hz, high_hz=stop_hz)
    if request.control:
        yield replace(request, low_hz=low_hz * 0.8**step, high_hz=high_hz * 0.8**step)


def _as_toml(document: dict[str, Any], request: Request) -> str:
    def inline(value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        table = tomlkit.inline_table()
        table.update(value)
        return table

    stages = [{key: inline(value) for key, value in stage.items()} for stage in document["stage"]]
    heading = f"# Written by `rigctl design` for {span(request.time_s)} on the rig.\n"
    return heading + tomlkit.dumps(document | {"stage": stages})

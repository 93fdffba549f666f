"""The steps of a survey. Each looks at what is stored, adds stages, and says what to play and why.

A step's decision is stored before it is played, so a resumed survey takes the same course.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from rigctl.analysis.estimate import Estimate
from rigctl.analysis.lines import mains_of
from rigctl.analysis.meaning.decay import decay_time
from rigctl.analysis.meaning.survey import dephasing_of, sound_profile
from rigctl.analysis.readings.series import FEWEST_PERIODS, HIGHEST
from rigctl.compile.fringes import series_stage
from rigctl.compile.limits import problems_of
from rigctl.errors import InputError
from rigctl.model.experiment import Experiment
from rigctl.model.kind import Round, Stored
from rigctl.model.measurements import controls_in
from rigctl.model.survey import CLOSE_LOCKS, COMB, LOCKS, SERIES, TWO_TILTS
from rigctl.planning.budget import realization_s
from rigctl.planning.survey import stages
from rigctl.planning.survey.scout import ScoutResult, scout_result
from rigctl.text import rounded, span
from sequences.declare import Floats

# Shares of the time for a whole spectrum. What is left goes where the errors are largest.
_SHARES = {SERIES: 0.27, COMB: 0.08, LOCKS: 0.28, TWO_TILTS: 0.12}
_FIRST_SHARE = 0.63  # the most that those take together
_DIRECT_SHARE, _LINE_SHARE, _LAST_SHARE = 0.07, 0.02, 0.05
_MAINS_SHARE, _HARMONICS = 0.025, np.arange(2.0, 8)
_REALIZATIONS = 6  # of each stage at first. More can be added one at a time
_SHORTEST_REALIZATION_S = 100.0  # of the locks, since each reference takes a shot in every one
_MOST_LINES = 3  # that one step looks into
_PLACED, _SIZED = 0.005, 0.06  # relative errors in frequency and rms, at which a line is done
_SERIES_MARGIN = 1.1
_MAINS_SHOT_S, _SHORT_SERIES_SHARE = 3.3e-3, 0.04  # such shots see lines up to 250 Hz
_LONGEST_DIRECT_S = 40.0  # of a realization, within which the direct T2* feels slow noise


def least_time_s(edges_hz: Floats) -> float:
    """The series may take half of the time, and must last some periods of the lowest band."""
    return max(2 * _SERIES_MARGIN * FEWEST_PERIODS / edges_hz[0], 80 + 16.0 * (len(edges_hz) - 1))


@dataclass
class _Step:
    """A step is given this, and adds its stages and what it plays."""

    stored: Stored
    edges_hz: Floats
    time_s: float  # of the whole survey
    amplitude: bool
    experiment: Experiment
    looks: list[Estimate]  # the spectrum so far, if an earlier step's is still good
    plays: list[tuple[int, int, int]] = field(default_factory=list)  # a stage, and its realizations
    seconds: float = 0.0  # that those take
    data: dict[str, Any] = field(default_factory=dict)

    @property
    def left_s(self) -> float:
        return self.time_s - self.stored.rig_time_s - self.seconds

    @cached_property
    def scout(self) -> ScoutResult:
        if not (made := self.stored.decisions.get("scout")):
            return scout_result(self.experiment, self.stored.tally)
        return ScoutResult(**{name: made[name] for name in ScoutResult.__annotations__})

    @property
    def estimate(self) -> Estimate:
        self.looks[:] = self.looks or [dephasing_of(self.stored, self.edges_hz)]
        return self.looks[0]

    @property
    def series_top_hz(self) -> float:
        return HIGHEST / (1.1 * (self.scout.series_shot_s + self.experiment.rig.readout.dead_time))

    @cached_property
    def locks(self) -> list[stages.Locks]:
        return stages.fine_locks(self.edges_hz, self.scout, self.experiment.drives[0].pi_time_s)

    @property
    def comb_hz(self) -> tuple[float, float] | None:
        """The pulse trains overlap both their neighbours, so that the methods can be compared."""
        locks_hz = self.locks[0].bands_hz[0][0] if self.locks else self.edges_hz[-1]
        low_hz = max(self.edges_hz[0] / 1.4, self.series_top_hz / 2.5)
        has_gap = self.edges_hz[0] < locks_hz and low_hz < 1.4 * locks_hz
        return (low_hz, 1.4 * locks_hz) if has_gap else None

    def add(self, new: Iterable[stages.BuiltStage], time_s: float) -> float:
        """Add stages, and play them equally often for about this time. Return what that takes."""
        first = len(self.experiment.drives) + 1
        for measurements, drive in new:
            self.experiment = self.experiment.with_stage(measurements, drive)
        return self.play(range(first, len(self.experiment.drives) + 1), time_s, at_least=1)

    def play(self, numbers: Iterable[int], time_s: float, at_least: int = 0) -> float:
        each_s = {stage: realization_s(self.experiment, stage) for stage in numbers}
        count = max(round(time_s / sum(each_s.values())), at_least) if each_s else 0
        earlier = [play for made in self.stored.decisions.values() for play in made["plays"]]
        for stage in each_s if count else ():
            done = max((stop for n, _, stop in (*earlier, *self.plays) if n == stage), default=0)
            self.plays.append((stage, done, done + count))
        self.seconds += (taken_s := count * sum(each_s.values()))
        return taken_s


def _first_pass(step: _Step) -> str:
    """Cover every band once, each with the method that suits it."""
    scout, step.data = step.scout, asdict(step.scout)
    levels = " and ".join(
        f"{scout.levels[end]:.2g} Hz^2/Hz at {rounded(scout.frequencies_hz[end], 'Hz', 2)}"
        for end in (0, -1)
    )
    return (
        f"T2* is about {rounded(scout.t2_star_s, 's', 2)}, and the noise about {levels}. "
        f"So it gives {'; '.join(_first_stages(step))}"
    ) + "".join(f". Warning: {warning}" for warning in scout.warnings)


def _first_stages(step: _Step) -> Iterator[str]:
    scout, edges_hz, experiment = step.scout, step.edges_hz, step.experiment
    rig, drive, locks = experiment.rig, experiment.drives[0], step.locks
    both = stages.two_tilt_locks(edges_hz, locks, drive.pi_time_s) if step.amplitude else []
    wanted = {
        SERIES: edges_hz[0] < step.series_top_hz / 1.5,
        COMB: step.comb_hz is not None,
        LOCKS: bool(locks),
        TWO_TILTS: bool(both),
    }
    shares = {name: share for name, share in _SHARES.items() if wanted[name]}
    each_s = _FIRST_SHARE * step.time_s / sum(shares.values())
    if share := shares.pop(SERIES, 0):
        time_s = max(share * each_s, _SERIES_MARGIN * FEWEST_PERIODS / edges_hz[0])
        series = series_stage(scout.series_shot_s, rig, drive), drive
        taken = span(step.add([series], time_s if shares else step.left_s))
        shot, top = rounded(scout.series_shot_s, "s", 2), rounded(step.series_top_hz, "Hz", 2)
        yield f"{taken} to Ramsey shots of {shot}, up to {top}"
        if shares and scout.series_shot_s > 2 * _MAINS_SHOT_S:
            short = series_stage(_MAINS_SHOT_S, rig, drive), drive
            taken = span(step.add([short], max(_SHORT_SERIES_SHARE * step.time_s, 25)))
            yield f"{taken} to shots that are short enough to see the mains"
        each_s = min(each_s, 0.7 * step.left_s / max(sum(shares.values()), 1e-9))
    for name, groups, what in ((LOCKS, locks, "swept locks"), (TWO_TILTS, both, "pairs of tilts")):
        if time_s := shares.get(name, 0) * each_s:
            count = int(np.clip(time_s / _SHORTEST_REALIZATION_S, 2, _REALIZATIONS))
            new = stages.lock_stages(experiment, name, groups, time_s / count, count)
            taken, start = span(step.add(new, time_s)), rounded(groups[0].bands_hz[0][0], "Hz", 2)
            yield f"{taken} to {sum(len(group.bands_hz) for group in groups)} {what}, from {start}"
    if time_s := shares.get(COMB, 0) * each_s:
        step.data["comb_s"] = time_s
        yield f"{span(time_s)} to pulse trains, which it designs last"


def _pulse_trains(step: _Step) -> str:
    """Fill the gap between the series and the locks, clear of the series' strongest line."""
    time_s, band_hz = step.stored.decisions["scout"].get("comb_s"), step.comb_hz
    if not (time_s and band_hz):
        return "the band needs no pulse trains"
    lines = [line for line in step.estimate.lines if line.frequency_hz < band_hz[1]]
    line_hz = max(lines, key=lambda line: line.rms_hz).frequency_hz if lines else 0.0
    each_s = time_s / _REALIZATIONS
    new = list(stages.comb_stages(step.experiment, band_hz, step.scout, line_hz, each_s))
    count = sum(len(controls_in(measurements)) for measurements, _ in new)
    taken = span(step.add(new, time_s))
    low, high = (rounded(f_hz, "Hz", 2) for f_hz in band_hz)
    blind = f", which are blind to the line at {rounded(line_hz, 'Hz')}" if line_hz else ""
    return f"it gives {taken} to {count} pulse trains from {low} to {high}{blind}"


def _lines(step: _Step) -> str:
    """Look closely at what may be a line, and at the lines that are not yet placed well."""
    experiment, lines = step.experiment, step.estimate.lines
    locks, close = (
        [m.control.band_hz for m in controls_in(experiment.measurements) if m.control_name == name]
        for name in (LOCKS, CLOSE_LOCKS)
    )
    vague = [
        line
        for line in lines
        if line.frequency_error_hz > _PLACED * line.frequency_hz
        or line.rms_error_hz > _SIZED * line.rms_hz
    ]
    time_s, places = _LINE_SHARE * step.time_s, list[str]()
    for peak in (*vague, *step.estimate.candidates):
        f_hz = peak.frequency_hz
        widths_hz = [high - low for low, high in locks if low <= f_hz <= high]
        if not widths_hz or len(places) == _MOST_LINES or step.left_s < time_s / 2:
            continue
        reach_hz = min(*widths_hz, f_hz / 5)
        group = stages.close_locks(f_hz, peak.variance, step.scout.level_at(f_hz), reach_hz)
        # A line that has been looked at needs no second look, unless that one would be sharper.
        earlier_hz = min((high - low for low, high in close if low <= f_hz <= high), default=np.inf)
        if peak not in vague or earlier_hz > 1.5 * np.ptp(group.bands_hz[0]):
            new = stages.lock_stages(experiment, CLOSE_LOCKS, [group], time_s / 2, 2)
            step.add(new, min(time_s, step.left_s))
            places.append(rounded(f_hz, "Hz"))
    if not places:
        return "nothing looks like a line that narrower locks could tell or place better"
    where = " and near ".join(places)
    return f"there may be a line near {where}, so it gives {span(step.seconds)} to narrower locks"


def _mains(step: _Step) -> str:
    """Once the mains has shown itself, tune a pulse train to each of its harmonics."""
    lines = step.estimate.lines
    mains_hz = mains_of(lines)
    harmonics_hz = [
        f for f in (mains_hz or 0) * _HARMONICS if step.edges_hz[0] < f < step.edges_hz[-1]
    ]
    time_s = _MAINS_SHARE * step.time_s
    fundamentals = [line for line in lines if (mains_hz, 1) in line.mains]
    rms_hz = max([1.0, *(line.rms_hz / 2 for line in fundamentals)])
    trains = stages.tuned_trains(step.experiment, harmonics_hz, rms_hz, step.scout, time_s / 2)
    if not trains:
        return "it has seen no mains line whose harmonics it could look for"
    taken = span(step.add([trains], time_s))
    return f"the {mains_hz:g} Hz mains shows, so it gives {taken} to pulse trains at its harmonics"


def _decays(step: _Step) -> str:
    """Measure T2* and T2, if the survey is wide enough to predict them."""
    spectrum, t2_star_s = sound_profile(step.estimate), step.scout.t2_star_s
    if not spectrum or step.edges_hz[0] > 0.1 or step.edges_hz[-1] < 2 / t2_star_s:
        return "the bands are too few to predict T2* and T2, so it does not measure them"
    t2_s = np.nan_to_num(decay_time(spectrum, 1).value, nan=4 * t2_star_s)
    time_s = _DIRECT_SHARE * step.time_s
    each_s = min(time_s / 2, _LONGEST_DIRECT_S)
    stage = stages.direct_stage(step.experiment, t2_star_s, t2_s, each_s)
    return (
        f"the spectrum so far gives a T2 of {rounded(t2_s, 's', 2)}, so it gives "
        f"{span(step.add([stage], time_s))} to Ramsey and echo decays as a check"
    )


def _refill(step: _Step, kept_share: float = _LAST_SHARE) -> str:
    """Share the time that is left among the stages, by how far their worst bands fall short."""
    experiment, estimate = step.experiment, step.estimate
    f_hz = np.array([point.frequency_hz for point in estimate.points])
    sound = np.array([not flags for flags in estimate.flags], dtype=bool)
    relative = estimate.error / np.maximum(estimate.psd, estimate.error)
    worst = {}
    for stage in experiment.stages_named(COMB, LOCKS, TWO_TILTS) or experiment.stages_named(SERIES):
        centres_hz = [m.control.centre_hz for m in controls_in(experiment.measurements, stage)]
        covered = sound & (min(centres_hz) / 1.2 < f_hz) & (f_hz < 1.2 * max(centres_hz))
        worst[stage] = relative[covered].max(initial=0)
    # The locks also search for lines, so no stage is dropped, and none takes everything.
    usual = np.median([error for error in worst.values() if error] or [1])
    weights = {n: realization_s(experiment, n) * np.clip(worst[n] / usual, 0.7, 2) for n in worst}
    for stage in sorted(weights, key=lambda n: -realization_s(experiment, n)):
        spare_s = step.left_s - kept_share * step.time_s
        step.play([stage], spare_s * weights[stage] / sum(weights.values()))
        del weights[stage]
    if not step.plays:
        return "no time is left for more shots"
    return (
        f"the least certain band that more shots would help is known to {max(worst.values()):.0%}, "
        f"and it shares {span(step.seconds)} among its stages by their errors"
    )


_STEPS: dict[str, Callable[[_Step], str]] = {
    "scout": _first_pass,
    "middle": _pulse_trains,
    "lines": _lines,
    "mains": _mains,
    "decays": _decays,
    "refill": _refill,
    "more-lines": _lines,
    "last-refill": lambda step: _refill(step, 0.0),
}


# Little has been played since the look before these.
_WITHOUT_NEW_LOOK = ("lines", "mains", "decays", "last-refill")


def _decided(name: str, step: _Step) -> Round:
    """Return a round that plays nothing, and stores the step's decision with its stages."""
    made = {"reason": _STEPS[name](step), "plays": step.plays, "interim": True, **step.data}
    if problems := list(problems_of(step.experiment)):
        raise InputError.of(step.experiment.plan.source, *problems)
    later_s = max(step.left_s + step.seconds, 0)
    return Round((), {name: made}, grown=step.experiment, later_s=later_s)


def later_rounds(
    stored: Stored, edges_hz: Floats, time_s: float, amplitude: bool
) -> Iterator[Round]:
    """Yield all that follows the scout. Stages are played one by one, so each is uploaded once."""
    looks: list[Estimate] = []
    for name in _STEPS:
        if name not in _WITHOUT_NEW_LOOK:
            looks.clear()
        if name not in stored.decisions:
            step = _Step(stored, edges_hz, time_s, amplitude, stored.experiment, looks)
            yield _decided(name, step)
        for stage, start, stop in stored.decisions[name]["plays"]:
            play_s = (stop - start) * realization_s(stored.experiment, stage)
            later_s = max(time_s - stored.rig_time_s - play_s, 0)
            settings = stored.experiment.groups[stage, 0.0]
            yield Round(settings, realizations=range(start, stop), later_s=later_s)

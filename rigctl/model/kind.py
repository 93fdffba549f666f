"""What a kind of run must say for itself. All else is shared, and never asks which kind it has."""

from abc import abstractmethod
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, make_dataclass
from typing import Annotated, Any, ClassVar, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from rigctl.errors import KeyPath
from rigctl.model.chart import Chart
from rigctl.model.experiment import Experiment
from rigctl.model.measurements import Measurement
from rigctl.model.plan import NO_MEASURE, NoiseLists, Plan
from rigctl.model.rig import Rig
from rigctl.model.tally import Tally
from rigctl.text import Row, rows_text
from sequences.declare import Floats, Invalid, Param

R = TypeVar("R")
Decisions = Mapping[str, Mapping[str, Any]]
"""What a run has decided from its own counts, by name. Each is plain data, and its
"reason" goes into the log. Unless it is "interim", the reason also stands under the result."""


@dataclass(frozen=True)
class Options:
    """Options say how the user has asked for a run to be analysed and drawn."""

    estimator: str | None = None  # by default, the plan's
    corrections: bool = True
    log_x: bool = False
    log_y: bool = False


@dataclass(frozen=True)
class Round:
    """These settings, by number, are played before any later round.

    The references of their stages are played with them. A round that names its realizations
    plays only those, and cuts the references down as far as it cuts the controls.
    """

    settings: Collection[int]
    decisions: Decisions = field(default_factory=dict)  # stored before the round is played
    realizations: range | None = None  # by default, all
    grown: Experiment | None = None  # with the stages that the decisions add, and stored with them
    later_s: float = 0.0  # the time that is kept for rounds that have not been decided yet


@dataclass(frozen=True, eq=False)
class TimedBlock:
    """These are the shots of one block, in the order in which they were taken."""

    start_s: float  # since the run began
    duration_s: float
    times_s: Floats  # of each shot's start, since the block's
    settings: NDArray[np.uint16]
    flipped: NDArray[np.bool_]


class Stored(Protocol):
    """This is what a run file holds so far."""

    experiment: Experiment
    tally: Tally

    @property
    def decisions(self) -> Decisions: ...

    @property
    def rig_time_s(self) -> float:
        """This is the ion time with the uploads and the arming, but not the pauses."""

    def timed_blocks(self, stage: int) -> Iterator[TimedBlock]: ...


class Kind(Protocol[R]):
    """A kind of run is a frozen dataclass, whose fields are the keys of its table in a plan.

    R is the type of its result. A result that is an `Estimate` also serves `Run.spectrum`,
    `predict`, `fit` and `convert`.
    """

    shares: ClassVar[tuple[str, ...]] = ()  # which of stage, inject, refine and precision it takes
    timed: ClassVar[bool] = False  # it fills a time with shots that it chooses itself
    # It looks for the pi time or the frequency, so it cannot count on a pi pulse to find the ion.
    tunes: ClassVar[bool] = False
    noise_key: ClassVar[KeyPath] = ("inject", "dephasing")  # named if the FM input cannot carry it

    @property
    def takes_measure(self) -> bool:
        """Say whether a plan's `measure` table gives its shots and realizations."""
        return not self.timed

    @property
    def combines(self) -> bool:
        """Say whether two runs of one plan play the same, so that their shots can be pooled."""
        return self.takes_measure and not self.tunes

    @property
    def follows_drift(self) -> bool:
        """Say whether it would take a change of calibration, halfway through, for a signal."""
        return self.timed or self.tunes

    @property
    def tone_rms_hz(self) -> float:
        """A measurement that has a `tone_hz` is played under a tone of this size."""
        return 0.0

    @classmethod
    def claims(cls, plan: Plan) -> bool:
        """Say whether a plan that has no kind's table is of this kind all the same."""
        return False

    def check(self, plan: Plan) -> None:
        """Raise `Invalid` if the plan's other keys do not suit this kind."""

    @abstractmethod
    def design(self, plan: Plan, rig: Rig) -> Experiment:
        """Build every measurement that the run may play, but for those that a round adds."""

    def rounds(self, experiment: Experiment, stored: Stored | None) -> Iterator[Round]:
        """Say what to play next. After each round, `stored` holds that round's counts too.

        A resumed run asks again from the start, and must get the same rounds: take what was decided
        from `stored.decisions`. `check` passes None, and gets the most that may be played.
        """
        yield Round(range(len(experiment.settings)))

    def expect(self, experiment: Experiment, signals: Mapping[Measurement, Floats]) -> Row:
        """Add to the report of `check`, given the first-order signals of the injected noise."""
        return {}

    @abstractmethod
    def analyse(self, stored: Stored, options: Options) -> R:
        """Say what the counts mean. In a live run, some settings have no shots yet."""

    @abstractmethod
    def rows(self, result: R) -> list[Row]:
        """Give the result as a table, in SI units."""

    @abstractmethod
    def charts(self, result: R, options: Options) -> list[Chart]:
        """Give the result as curves, which both the window and the figures draw."""

    def columns(self, result: R) -> list[str]:
        """Name the columns that go into a CSV file."""
        return list(next(iter(self.rows(result)), {}))

    def text(self, result: R) -> str:
        """Write the result for a terminal."""
        return rows_text(self.rows(result)) or "Nothing has been measured yet."

    def document(self, result: R) -> Row:
        """Give what `--json` prints of the result."""
        return {"rows": self.rows(result)}

    def remarks(self, result: R) -> list[str]:
        """Give the sentences that stand under the charts."""
        return []


def plan_class_for(kinds: Mapping[str, type[Kind[Any]]]) -> type[Plan]:
    """Make a `Plan` that also has an optional table for each kind but the first."""
    tables = [
        (name, Annotated[kind | None, Param((kind.__doc__ or name).partition(".")[0])], None)
        for name, kind in list(kinds.items())[1:]
    ]
    members = {"kinds": kinds, "__post_init__": _check_kind, "__doc__": Plan.__doc__}
    plan_class = make_dataclass(
        "Plan", tables, bases=(Plan,), namespace=members, frozen=True, kw_only=True
    )
    plan_class.__module__ = "rigctl"  # where pickle finds it
    return plan_class


def kind_name(plan: Plan) -> str:
    """A plan is of the kind whose table it has, or that claims it, or else of the first kind."""
    named = [name for name in plan.kinds if getattr(plan, name, None) is not None]
    if len(named) > 1:
        raise Invalid(named[1], f"is another kind of run than {named[0]}: remove one of the two")
    named = named or [name for name, kind in plan.kinds.items() if kind.claims(plan)]
    return named[0] if named else next(iter(plan.kinds))


def kind_of(plan: Plan) -> Kind[Any]:
    name = kind_name(plan)
    return getattr(plan, name, None) or plan.kinds[name]()


def _check_kind(plan: Plan) -> None:
    kind = kind_of(plan)
    if plan.measure is NO_MEASURE and kind.takes_measure:
        raise Invalid("measure", "this key is required")
    if "stage" in kind.shares and not plan.stage:
        raise Invalid("stage", "this key is required, with at least one stage")
    given = {"stage": plan.stage, "inject": plan.inject != NoiseLists(), "refine": plan.refine}
    given["a list of durations"] = any(getattr(stage, "durations", ()) for stage in plan.stage)
    given["precision"] = bool(plan.measure.precision)
    given["measure.recalibrate_every"] = kind.tunes and plan.measure.recalibrate_every
    given["measure"] = not kind.takes_measure and plan.measure != NO_MEASURE
    if unused := [name for name, value in given.items() if value and name not in kind.shares]:
        names = " and ".join(unused)
        raise Invalid(kind_name(plan), f"this kind of run would ignore {names}: remove {names}")
    Plan.__post_init__(plan)
    kind.check(plan)

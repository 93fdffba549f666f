"""A plan says what to measure, and holds nothing about the hardware."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, ClassVar, Literal

from rigctl.errors import InputError
from rigctl.schema.keys import to_document
from sequences.control import Axes, Stage
from sequences.declare import Invalid, Param
from sequences.noise.shapes import Shape

MOST_SEED = 2**63 - 1
_MOST_STAGES = 64


@dataclass(frozen=True, kw_only=True)
class Measure:
    """This says how often each control is measured."""

    axes: Annotated[
        Axes, Param("xyz separates both spectra; z is the fast mode; x suits pulsed controls")
    ] = "xyz"
    realizations: Annotated[
        int,
        Param(
            "Passes over all controls, each with new injected noise", at_least=1, at_most=100_000
        ),
    ]
    shots: Annotated[
        int, Param("Shots for each control, axis and realization", at_least=1, at_most=10_000_000)
    ]
    echoes: Annotated[bool, Param("Interleave the echoes that unmixing needs")] = True
    recalibrate_every: Annotated[
        float | None,
        Param("Ion time between calibrations of frequency, leakage and pi time", "s", at_least=1),
    ] = None
    precision: Annotated[
        float | None,
        Param('Stop each point at this relative error, such as "10 %"', above=0, at_most=0.5),
    ] = None


NO_MEASURE = Measure(realizations=1, shots=1)  # stands in for the table where a plan has none


@dataclass(frozen=True, kw_only=True)
class NoiseLists:
    """These are two spectra, each a sum of shapes."""

    dephasing: Annotated[tuple[Shape, ...], Param("Noise in the detuning", noise="dephasing")] = ()
    amplitude: Annotated[
        tuple[Shape, ...], Param("Fractional noise in the drive", noise="amplitude")
    ] = ()


@dataclass(frozen=True, kw_only=True)
class Refine:
    """Run one stage last, and only those of its centres where the others found a peak."""

    stage: Annotated[int, Param("The fine stage, whose centres are the candidates", at_least=1)]
    false_alarm: Annotated[
        float, Param("Chance of refining a spectrum with no peak", above=0, at_most=0.5)
    ] = 0.02


@dataclass(frozen=True, kw_only=True)
class Analysis:
    """This says how the run is analysed, unless the command says otherwise."""

    estimator: Annotated[str, Param("The estimator that is shown first")] = "eigen"
    segments: Annotated[
        tuple[float, ...], Param("Edges of the segments of bayes and nnls", "Hz", at_least=0)
    ] = ()
    regularisation: Annotated[
        float | None, Param("Lambda of bayes, for a PSD in units of the coarse mean", above=0)
    ] = None
    bands: Annotated[
        Literal["nominal", "half-height"] | None,
        Param("Which band a CSV file or a dataset gives for each point; by default, the nominal"),
    ] = None
    amplitude_noise: Annotated[
        Literal["unknown", "negligible"] | None,
        Param("Unless it is negligible, a lock with one tilt under 90 deg gives an upper bound"),
    ] = None

    def __post_init__(self) -> None:
        edges = list(self.segments)
        if edges != sorted(set(edges)) or len(edges) == 1 or len(edges) > 1001:
            raise Invalid("segments", "must be from 2 to 1001 edges, each above the last")


@dataclass(frozen=True, kw_only=True)
class Plan:
    """A plan says what to measure. Each kind of run adds a table of its own to these keys."""

    kinds: ClassVar[Mapping[str, Any]]  # set by `plan_class_for`

    title: Annotated[str, Param("Shown on figures and in lists of runs")] = ""
    seed: Annotated[
        int, Param("Fixes the injected noise and the order of shots", at_least=0, at_most=MOST_SEED)
    ] = 0
    measure: Annotated[
        Measure, Param("How often each control is measured. All but a series and a survey need it")
    ] = NO_MEASURE
    stage: Annotated[
        tuple[Stage, ...],
        Param("Families of controls, numbered from 1. A spectrum or a map needs one"),
    ] = ()
    inject: Annotated[NoiseLists, Param("Engineered noise")] = NoiseLists()
    refine: Annotated[Refine | None, Param("Place a fine stage automatically")] = None
    analysis: Annotated[Analysis, Param("Defaults for the analysis")] = Analysis()

    source: str = field(default="plan", compare=False)  # what messages call it
    text: str = field(default="", compare=False, repr=False)  # the file, comments and all

    def __post_init__(self) -> None:
        if len(self.stage) > _MOST_STAGES:
            raise Invalid("stage", f"has {len(self.stage)} stages, and the limit is {_MOST_STAGES}")
        if self.refine and not 2 <= self.refine.stage <= len(self.stage):
            raise Invalid("refine", f"its stage must be from 2 to the last, {len(self.stage)}")

    def to_dict(self) -> dict[str, Any]:
        """Return the plan's keys as plain data, to change and load again."""
        return to_document(self)


def seeded(plan: Plan, seed: int | None) -> Plan:
    if seed is not None and not 0 <= seed <= MOST_SEED:
        raise InputError(f"seed = {seed}: must be from 0 to {MOST_SEED}")
    return plan if seed is None else replace(plan, seed=int(seed))

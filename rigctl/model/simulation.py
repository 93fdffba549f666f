"""The keys of a rig's simulated ion. Each fault is absent unless its key is given."""

from dataclasses import dataclass
from typing import Annotated

from rigctl.model.plan import NoiseLists
from sequences.declare import Invalid, Param

Leakage = Annotated[
    float | None, Param("Carrier leakage, as a share of full scale", at_least=-0.1, at_most=0.1)
]


@dataclass(frozen=True, kw_only=True)
class TelegraphNoise:
    """The qubit's frequency jumps at random between two values."""

    size: Annotated[float, Param("How far each value lies from their middle", "Hz", at_least=0)]
    rate: Annotated[float, Param("Jumps in a unit of time", "1/s", at_least=1e-6, at_most=1e5)]


@dataclass(frozen=True, kw_only=True)
class BurstNoise:
    """White dephasing noise comes and goes."""

    height: Annotated[float, Param("Its PSD while it is on", "Hz^2/Hz", at_least=0)]
    share: Annotated[float, Param("Of the time for which it is on", above=0, at_most=0.99)]
    duration: Annotated[
        float | None,
        Param("Mean length of a burst; by default, one shot", "s", at_least=1e-4, at_most=1e6),
    ] = None


@dataclass(frozen=True, kw_only=True)
class Simulation(NoiseLists):
    """The engine and the analysis never see the simulated ion or its ambient noise."""

    t2: Annotated[float | None, Param("Under white dephasing noise", "s", above=0)] = None
    bright_counts: Annotated[
        float, Param("Mean photons in a gate, bright", at_least=0, at_most=1e4)
    ] = 60.0
    dark_counts: Annotated[float, Param("And dark", at_least=0, at_most=1e4)] = 0.0
    bright_to_dark: Annotated[
        float, Param("Chance of a leak within a gate", at_least=0, at_most=0.9)
    ] = 0.0
    dark_to_bright: Annotated[float, Param("And the other way", at_least=0, at_most=0.9)] = 0.0
    frequency: Annotated[float | None, Param("If not qubit.frequency", "Hz", above=0)] = None
    pi_time: Annotated[float | None, Param("If not qubit.pi_time", "s", above=0)] = None
    rough: Annotated[
        int | None, Param("Seed of hidden imperfections, for calibration to find", at_least=0)
    ] = None
    miswiring: Annotated[str | None, Param("A mistake for `rigctl doctor` to find")] = None
    sequencer_period: Annotated[
        float, Param("Of the lab's triggers, if source.trigger is external", "s", above=0)
    ] = 20e-3
    speed: Annotated[
        float | None, Param("Pace: 1 is real time. Without it, as fast as possible", above=0)
    ] = None
    continuous: Annotated[
        bool | None, Param("The ambient shapes are one process in time, not drawn for each shot")
    ] = None
    drift: Annotated[float | None, Param("Of the qubit's frequency, in ion time", "Hz/s")] = None
    t1: Annotated[float | None, Param("Relaxation to an even mixture", "s", above=0)] = None
    bright_loss: Annotated[
        float | None,
        Param("After a shot of length T, a bright ion glows with exp(-T / this)", "s", above=0),
    ] = None
    leakage_i: Leakage = None
    leakage_q: Leakage = None
    leakage_drift: Annotated[
        float | None, Param("Of that share, in I and in Q alike, in ion time", "1/s")
    ] = None
    distortion: Annotated[
        float | None,
        Param(
            "h in I + 2 h I^2, and likewise for Q: 1e-3 is -60 dBc", at_least=-0.05, at_most=0.05
        ),
    ] = None
    compression: Annotated[
        float | None,
        Param("By how much full scale falls short of a linear drive", at_least=0, at_most=0.3),
    ] = None
    marker_lag: Annotated[
        int | None,
        Param("Samples by which the markers really lag; 2 by default", at_least=2, at_most=50),
    ] = None
    telegraph: Annotated[TelegraphNoise | None, Param("Jumps of the frequency")] = None
    bursts: Annotated[BurstNoise | None, Param("Noise that comes and goes")] = None

    def __post_init__(self) -> None:
        if self.dark_counts > self.bright_counts:
            raise Invalid("dark_counts", f"must be at most bright_counts, {self.bright_counts:g}")

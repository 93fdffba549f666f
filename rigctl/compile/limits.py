"""Whether a rig can play an experiment. Nothing here touches an instrument."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import ceil

from drivers.limits import segments_with
from drivers.roles import FULL_SCALE
from rigctl.compile.blocks import Batch, whole_batch
from rigctl.compile.memory import BeyondMemory, memory_of
from rigctl.compile.shots import record_ticks
from rigctl.compile.stages import stage_problem
from rigctl.errors import Problem
from rigctl.model.experiment import Experiment
from rigctl.model.kind import kind_of
from rigctl.model.measurements import controls_in
from sequences.declare import QUANTITIES, Invalid, si
from sequences.noise.spectrum import Spectrum

_MOST_LOST = 0.01  # of a shape's variance, above what the rig carries


@dataclass(frozen=True)
class Demand:
    """A demand is what one stage asks of the rig."""

    stage: int
    clock_hz: float
    rabi_hz: float  # at the crest of any injected amplitude noise
    rabi_limit_hz: float
    memory_samples: int
    files: int
    record_samples: int
    detuning_hz: float
    detuning_limit_hz: float


def problems_of(experiment: Experiment) -> Iterator[Problem]:
    """Yield all that the rig cannot play."""
    plan = experiment.plan
    yield from _noise_problems(experiment)
    for demand in demands(experiment):
        for error in _refusals(experiment, demand):
            yield stage_problem(plan, demand.stage - 1, error)
        if demand.detuning_hz > demand.detuning_limit_hz and demand.stage == 1:
            yield Problem(
                kind_of(plan).noise_key,
                f"its crests reach {si(demand.detuning_hz, 'Hz')}, past the FM range of "
                f"{si(demand.detuning_limit_hz, 'Hz')}. Lower the noise, or raise the rig's "
                "noise.deviation",
            )


def demands(experiment: Experiment) -> list[Demand]:
    # The groups of a stage differ only in their tone, and the last has the highest crest.
    last_tones_hz = dict(sorted(experiment.groups))
    batches = [whole_batch(experiment, *group) for group in last_tones_hz.items()]
    peaks = [b.synthesizers["dephasing"].peak for b in batches if "dephasing" in b.synthesizers]
    return [_demand(batch, max(peaks, default=0.0)) for batch in batches]


def _demand(batch: Batch, detuning_hz: float) -> Demand:
    experiment, drive, stage = batch.experiment, batch.drive, batch.group[0]
    samples, files = memory_of(batch.measurements, drive)
    controls = controls_in(experiment.measurements, stage)
    amplitude = batch.synthesizers.get("amplitude")
    crest = 1 + amplitude.peak if amplitude else 1
    return Demand(
        stage=stage,
        clock_hz=drive.clock_hz,
        rabi_hz=crest * max(p.control.waveform.peak_rabi_hz for p in controls),
        rabi_limit_hz=1 / (2 * drive.pi_time_s),
        memory_samples=samples,
        files=files,
        record_samples=record_ticks(batch.noise_ticks, drive) if detuning_hz else 0,
        detuning_hz=detuning_hz,
        detuning_limit_hz=experiment.rig.noise.deviation * abs(experiment.rig.noise.gain),
    )


def _refusals(experiment: Experiment, demand: Demand) -> Iterator[Invalid]:
    rig, stages = experiment.rig, experiment.plan.stage
    if demand.clock_hz > rig.source.max_clock:
        yield Invalid(
            "samples",
            f"needs a clock of {si(demand.clock_hz, 'Hz')}, and the source's fastest is "
            f"{si(rig.source.max_clock, 'Hz')}. Use fewer samples",
        )
    # Rounding I and Q can lengthen a full-scale drive by 0.7 of a code.
    if (excess := demand.rabi_hz / demand.rabi_limit_hz) > 1 + 0.8 / FULL_SCALE:
        noisy = " at the crests of inject.amplitude" if experiment.injected("amplitude") else ""
        key = stages[demand.stage - 1].strength_key if stages else ""
        advice = f"Lower it by a factor of {ceil(100 * excess) / 100:g}, or probe lower frequencies"
        if key == "pi_time":
            advice = f"Set it to at least {si(1.001 * excess / (2 * demand.rabi_limit_hz), 's')}"
        if key == "tilt":
            advice = "Lower it, or leave it out to get the steepest that the rig allows"
        yield Invalid(
            key,
            f"needs a Rabi frequency of {si(demand.rabi_hz, 'Hz')}{noisy}, and the rig's limit "
            f"is {si(demand.rabi_limit_hz, 'Hz')}. {advice}",
        )
    most_files = segments_with(rig.source.memory)
    if demand.memory_samples > rig.source.memory or demand.files > most_files:
        yield BeyondMemory(
            "duration",
            f"the stage takes {demand.memory_samples:,} samples of memory in {demand.files} "
            f"files, and the source holds {rig.source.memory:,} in {most_files}. Shorten it, or "
            "split its controls over several stages",
        )
    if demand.record_samples > rig.noise.memory:
        yield Invalid(
            "duration",
            f"its noise takes {demand.record_samples:,} samples, and the noise generator holds "
            f"{rig.noise.memory:,}. Shorten it",
        )
    tail_s = record_ticks(0, experiment.drives[demand.stage - 1]) / demand.clock_hz
    if demand.record_samples and rig.readout.dead_time < tail_s:
        yield Invalid(
            "duration",
            f"its noise would run into the next shot: raise the rig's readout.dead_time to "
            f"{si(tail_s, 's')}",
        )


def _noise_problems(experiment: Experiment) -> Iterator[Problem]:
    plan, rig = experiment.plan, experiment.rig
    if experiment.uses_fm and not rig.in_process and not rig.noise.address:
        message = "needs a noise generator: give the rig a noise.address"
        yield Problem(kind_of(plan).noise_key, message)
    for quantity in QUANTITIES:
        carried = experiment.injected(quantity)
        limit = f"the rig carries {quantity} noise up to {si(carried.top_hz, 'Hz')}"
        for index, shape in enumerate(carried.shapes):
            whole, kept = Spectrum((shape,)), replace(carried, shapes=(shape,))
            if whole and kept.variance < (1 - _MOST_LOST) * whole.variance:
                yield Problem(
                    ("inject", quantity, index),
                    f"{limit}, and {1 - kept.variance / whole.variance:.0%} of this shape's "
                    "variance lies above. Lower its frequencies, or cut it off with high",
                )

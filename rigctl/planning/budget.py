"""How long an experiment keeps the rig."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil

import numpy as np

from drivers.e8267d_sequences import sequence_files
from rigctl.compile.blocks import Batch, schedule_of, whole_batch
from rigctl.model.experiment import Experiment
from rigctl.model.kind import kind_of

# Supposed, not measured on hardware. The emulator charges the same.
_MESSAGE_S = 5e-3
_BYTE_S = 1e-6
_ARM_S = 0.2
# What the drivers send.
_MESSAGES_PER_BLOCK = 10
_MESSAGES_PER_ARMING = 3
_MESSAGES_PER_RECORD = 5
_BYTES_PER_SHOT = 23  # its reading
_BYTES_PER_SAMPLE, _BYTES_PER_NOISE_SAMPLE = 5, 2  # I, Q and the markers; one 16-bit code
_MESSAGES_PER_SEGMENT = 2  # its samples, and its markers
# One calibration of the frequency, the leakage and the pi time, as the emulator counts it.
_RECALIBRATION_SHOTS = 14_900
_RECALIBRATION_PI_TIMES = 83  # the mean length of those shots
_RECALIBRATION_OVERHEAD_S = 8.5
RECALIBRATION_WRITES = 20  # at most, and only the first time


@dataclass(frozen=True)
class Budget:
    """Where a run decides what to play as it goes, this is the most that it may take."""

    shots: int
    blocks: int
    ion_time_s: float
    rig_time_s: float  # with uploads, arming and recalibrations
    recalibrations: int


def planned_batches(experiment: Experiment) -> list[Batch]:
    """Return the most that may be played. Each batch is compiled once, when it is first used."""
    rounds = kind_of(experiment.plan).rounds(experiment, None)
    return [b for round_ in rounds for b in schedule_of(experiment, round_.settings).batches]


def budget(experiment: Experiment, batches: Sequence[Batch] = ()) -> Budget:
    """A caller that has the `planned_batches` already may pass them."""
    rounds = list(kind_of(experiment.plan).rounds(experiment, None))
    batches, later_s = batches or planned_batches(experiment), rounds[-1].later_s
    realizations = len(rounds[0].realizations or range(experiment.plan.measure.realizations))
    ion_time_s = realizations * sum(batch.duration_s for batch in batches)
    overhead_s = realizations * sum(_overhead_s(batch) for batch in batches)
    if len(batches) == 1 and batches[0].blocks == 1 and "amplitude" not in batches[0].synthesizers:
        overhead_s -= (realizations - 1) * _ARM_S  # its one block is only triggered again
    every_s, rig = experiment.plan.measure.recalibrate_every, experiment.rig
    # One falls due after a block, so they are at least a block apart.
    block_s = ion_time_s / max(realizations * sum(batch.blocks for batch in batches), 1)
    recalibrations = ceil(ion_time_s / block_s / ceil(every_s / block_s) - 1.001) if every_s else 0
    shot_s = rig.readout.dead_time + _RECALIBRATION_PI_TIMES * rig.qubit.pi_time
    overhead_s += recalibrations * (_RECALIBRATION_SHOTS * shot_s + _RECALIBRATION_OVERHEAD_S)
    return Budget(
        recalibrations=recalibrations,
        shots=realizations * sum(int(batch.repeats.sum()) for batch in batches),
        blocks=realizations * sum(batch.blocks for batch in batches),
        ion_time_s=ion_time_s + later_s,
        rig_time_s=ion_time_s + overhead_s + later_s,
    )


def realization_s(experiment: Experiment, stage: int) -> float:
    """Return the rig time of one realization, when a stage is played again and again by itself."""
    if (key := (stage, "realization_s")) not in experiment.memo:
        batch = whole_batch(experiment, stage)
        rearming_s = _ARM_S if batch.blocks == 1 else 0
        experiment.memo[key] = batch.duration_s + _overhead_s(batch) - rearming_s
    return experiment.memo[key]


@dataclass(frozen=True)
class FlashUse:
    """This is what one stage writes to the source's non-volatile memory, however long it runs."""

    sequence_writes: int
    longest_command_bytes: int


def flash_use(batches: Sequence[Batch]) -> dict[int, FlashUse]:
    """Return it by stage. The check of the ion adds one short file to each."""
    files: dict[int, dict[str, str]] = {}
    for batch in batches:
        playlist = batch.realize(0)[0]
        if batch.experiment.rig.source.trigger == "external":
            programs = [playlist.single(shot) for shot in range(len(batch.repeats))]
        else:
            orders = {batch.order(0, block) for block in range(batch.blocks)}
            programs = [playlist.program(order.shots, order.passes) for order in orders]
        for program in programs:
            files.setdefault(batch.group[0], {}).update(sequence_files(program))
    return {
        stage: FlashUse(len(commands) + 1, max(map(len, commands.values())))
        for stage, commands in files.items()
    }


def _overhead_s(batch: Batch) -> float:
    """Return the time that one realization spends on arming, messages and uploads."""
    # A block that repeats the one before it needs no arming.
    plays, arms, sent = batch.blocks, 1 + int(np.count_nonzero(np.diff(batch.pattern))), 0
    if batch.experiment.rig.source.trigger == "external":
        plays = arms = plays + len(batch.repeats) - 1
        sent = _BYTES_PER_SAMPLE * sum(len(shot.rabi_rad_s) for shot in batch.shots)
    messages = plays * _MESSAGES_PER_BLOCK + arms * _MESSAGES_PER_ARMING
    sent += int(batch.repeats.sum()) * _BYTES_PER_SHOT
    if noise := batch.synthesizers.get("dephasing"):
        messages += _MESSAGES_PER_RECORD
        sent += _BYTES_PER_NOISE_SAMPLE * noise.samples
    if noise := batch.synthesizers.get("amplitude"):
        controls = sum(measurement.hears("amplitude") for measurement in batch.measurements)
        messages += _MESSAGES_PER_SEGMENT * controls
        sent += _BYTES_PER_SAMPLE * noise.samples * controls
    pump_s = float(batch.playlist.durations_s.min())
    return arms * _ARM_S + plays * pump_s + messages * _MESSAGE_S + sent * _BYTE_S

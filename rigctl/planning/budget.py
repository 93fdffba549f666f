"""How long an experiment keeps the rig."""

from dataclasses import dataclass

from rigctl.compile.blocks import Batch, schedule_of
from rigctl.model.experiment import Experiment
from rigctl.model.kind import kind_of

# Supposed, not measured on hardware. The emulator charges the same.
_MESSAGE_S = 5e-3
_BYTE_S = 1e-6
_ARM_S = 0.2
# What the drivers send.
_MESSAGES_PER_BLOCK = 9
_MESSAGES_PER_RECORD = 4
_BYTES_PER_SHOT = 110


@dataclass(frozen=True)
class Budget:
    """Where a run decides what to play as it goes, this is the most that it may take."""

    shots: int
    blocks: int
    ion_time_s: float
    rig_time_s: float  # with uploads and arming


def budget(experiment: Experiment) -> Budget:
    rounds = kind_of(experiment.plan).rounds(experiment, None)
    batches = [b for round_ in rounds for b in schedule_of(experiment, round_.settings).batches]
    realizations = experiment.plan.measure.realizations
    ion_time_s = realizations * sum(batch.duration_s for batch in batches)
    overhead_s = realizations * sum(_overhead_s(batch) for batch in batches)
    return Budget(
        shots=realizations * sum(int(batch.repeats.sum()) for batch in batches),
        blocks=realizations * sum(batch.blocks for batch in batches),
        ion_time_s=ion_time_s,
        rig_time_s=ion_time_s + overhead_s,
    )


def _overhead_s(batch: Batch) -> float:
    """Return the time that one realization spends on arming, messages and uploads."""
    arms = batch.blocks
    if batch.experiment.rig.source.trigger == "external":
        arms += len(batch.repeats) - 1
    messages, sent = arms * _MESSAGES_PER_BLOCK, int(batch.repeats.sum()) * _BYTES_PER_SHOT
    if noise := batch.synthesizers.get("dephasing"):
        messages, sent = messages + _MESSAGES_PER_RECORD, sent + 2 * noise.samples
    if noise := batch.synthesizers.get("amplitude"):
        measurements = {batch.experiment.settings[number].measurement for number in batch.numbers}
        controls = sum(measurement.hears("amplitude") for measurement in measurements)
        messages, sent = messages + 2, sent + 5 * noise.samples * controls
    pump_s = float(batch.playlist.durations_s.mean())
    return arms * (_ARM_S + pump_s) + messages * _MESSAGE_S + sent * _BYTE_S

"""How much of the source's memory one group of measurements takes."""

from collections.abc import Sequence

from drivers.limits import memory_blocks, segments_with
from rigctl.model.measurements import Measurement, controls_in
from rigctl.model.rig import Rig
from sequences.control import Drive
from sequences.declare import Invalid


class BeyondMemory(Invalid):
    """A stage's waveforms would not fit into the source's memory."""


def memory_of(group: Sequence[Measurement], drive: Drive) -> tuple[int, int]:
    """Return its samples and its files. A block of memory is rated at 256 samples."""
    lengths = [drive.ticks(m.control.waveform.duration_s) for m in group]
    # Tomography and idle segments come to a few short files, and one more for each control that
    # need not be an identity: only those shaped for dephasing are built to be one. The fault
    # references differ in their blanking, and so have a few of their own.
    controls = [m.control for m in controls_in(group)]
    closings = sum(c.flat_top or list(c.senses) == ["amplitude"] for c in controls)
    shared = 40 if any(m.role == "held" for m in group) else 12
    lengths += [max(200, 2 * drive.ticks(drive.pi_time_s))] * (shared + 2 * closings)
    return sum(256 * memory_blocks(n + 1) for n in lengths), len(lengths)


def fits_memory(group: Sequence[Measurement], drive: Drive, rig: Rig) -> bool:
    samples, files = memory_of(group, drive)
    return samples <= rig.source.memory and files <= segments_with(rig.source.memory)

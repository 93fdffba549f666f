"""Our files in an E8267D's waveform memory. Other people's are counted, and never touched."""

from __future__ import annotations

import csv
import itertools
import re
from typing import NamedTuple

from drivers import limits
from drivers.errors import InstrumentError
from drivers.link import Link
from drivers.roles import Program, Segment

SEQUENCE = '"SEQ:RCTL_RUN"'

_OURS = re.compile(r"RCTL_(?:[0-9A-F]{1,4}|RUN)")  # short: a name is sent once for each step
_KEPT_FILES = 256  # a long catalogue slows the instrument


class _File(NamedTuple):
    name: str
    blocks: int


def catalog(link: Link, directory: str) -> tuple[int, list[str]]:
    """Return the free bytes, and the names of the files."""
    (reply,) = link.ask(f':MMEM:CAT? "{directory}:"')
    fields = next(csv.reader([reply], skipinitialspace=True))
    if len(fields) < 2:
        raise InstrumentError(f"{link.who}: cannot read the catalogue {reply!r}")
    names = [entry.split(",")[0].upper() for entry in fields[2:] if entry]
    return int(link.to_number(fields[1])), names


class WaveformMemory:
    """Making one deletes what earlier runs left. The ARB must be off for all of this."""

    def __init__(self, link: Link, max_files: int) -> None:
        self._link = link
        for directory in ("SEQ", "WFM1"):  # a sequence first, as it holds on to its segments
            ours = filter(_OURS.fullmatch, catalog(link, directory)[1])
            if deletions := [f':MEM:DEL "{directory}:{name}"' for name in ours]:
                link.ask(*deletions)
        free_bytes, others = catalog(link, "WFM1")
        self.room_blocks = free_bytes // limits.MEMORY_BLOCK_BYTES
        self.room_files = max_files - len(others)
        self.other_files = len(others)
        self._files: dict[bytes, _File] = {}  # by digest, least recently used first
        self._sequence = ""

    def check(self, program: Program) -> None:
        segments = {segment.digest: segment for segment in program.segments}
        for digest, segment in segments.items():
            if digest not in self._files:
                limits.check_segment(self._link.who, segment)
        needed = sum(limits.memory_blocks(len(segment.iq)) for segment in segments.values())
        limits.check_memory(self._link.who, needed, self.room_blocks)
        limits.check_sequence(self._link.who, program, 100e6, self.room_files)

    def store(self, program: Program) -> None:
        """Make SEQUENCE play the program, sending only what the instrument lacks."""
        new: dict[bytes, Segment] = {}
        for segment in program.segments:
            if segment.digest in self._files:
                self._files[segment.digest] = self._files.pop(segment.digest)
            else:
                new[segment.digest] = segment
        if not new and self._sequence == self._define(program):
            return

        deletions = [f":MEM:DEL {SEQUENCE}"] if self._sequence else []
        deletions += self._evict(program, new)
        if deletions:
            self._link.ask(*deletions)
        taken = {file.name for file in self._files.values()}
        free = (name for n in itertools.count() if (name := f"RCTL_{n:X}") not in taken)
        for (digest, segment), name in zip(new.items(), free, strict=False):
            # In this order, because writing I/Q clears the markers.
            self._link.upload(f':MEM:DATA "WFM1:{name}"', segment.iq.astype(">i2").tobytes())
            if segment.markers.any():
                self._link.upload(f':MEM:DATA "MKR1:{name}"', segment.markers.tobytes())
            self._files[digest] = _File(name, limits.memory_blocks(len(segment.iq)))
        self._sequence = self._define(program)
        self._link.ask(self._sequence, "*OPC?")

    def _evict(self, program: Program, new: dict[bytes, Segment]) -> list[str]:
        """Forget the oldest files until the new ones fit, and return the commands to match."""
        wanted = {segment.digest for segment in program.segments}
        blocks = sum(file.blocks for file in self._files.values())
        blocks += sum(limits.memory_blocks(len(segment.iq)) for segment in new.values())
        most_files = min(self.room_files, _KEPT_FILES) - len(new)
        commands = []
        for digest in [digest for digest in self._files if digest not in wanted]:
            if blocks <= self.room_blocks and len(self._files) <= most_files:
                break
            file = self._files.pop(digest)
            blocks -= file.blocks
            commands.append(f':MEM:DEL "WFM1:{file.name}"')
        return commands

    def _define(self, program: Program) -> str:
        names = [self._files[segment.digest].name for segment in program.segments]
        steps = zip(program.steps.tolist(), program.repeats.tolist(), strict=True)
        entries = ",".join(f'"WFM1:{names[step]}",{repeats},ALL' for step, repeats in steps)
        return f":RAD:ARB:SEQ {SEQUENCE},{entries}"

"""Our files in an E8267D's memories. Other people's are counted, and never touched."""

import csv
import re
from typing import NamedTuple

from drivers import limits
from drivers.e8267d_sequences import PREFIX, segment_name, sequence_files
from drivers.errors import InstrumentError
from drivers.link import Link
from drivers.roles import Program

_OURS = re.compile(rf"{PREFIX}(?:[0-9A-F]{{1,4}}(?:_[0-9A-F]+)?|S[0-9A-F]{{16}}|RUN)")
_KEPT_SEGMENTS = 512  # a long catalogue slows the instrument
_KEPT_SEQUENCES = 256  # about 3 MB of the flash's 20


class _StoredSegment(NamedTuple):
    digest: bytes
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
    """Making one deletes the segments of earlier runs. The ARB must be off for all of this."""

    def __init__(self, link: Link, max_files: int) -> None:
        self._link = link
        self._delete("WFM1", list(filter(_OURS.fullmatch, catalog(link, "WFM1")[1])))
        free_bytes, others = catalog(link, "WFM1")
        self.room_blocks = free_bytes // limits.MEMORY_BLOCK_BYTES
        self.room_files = max_files - len(others)
        self.other_files = len(others)
        self._segments: dict[str, _StoredSegment] = {}  # by name, least recently used first
        self._sequences = set(filter(_OURS.fullmatch, catalog(link, "SEQ")[1]))
        self._played: set[str] = set()

    def check(self, program: Program) -> None:
        known = {segment.digest for segment in self._segments.values()}
        for segment in program.segments:
            if segment.digest not in known:
                limits.check_segment(self._link.who, segment)
        needed = sum(limits.memory_blocks(len(segment.iq)) for segment in program.segments)
        limits.check_memory(self._link.who, needed, self.room_blocks)
        limits.check_sequence(self._link.who, program, 100e6, self.room_files)

    def store_segments(self, program: Program) -> None:
        """Write each segment over its fixed name, unless it is there already."""
        wanted = {
            segment_name(program.bank, place): _StoredSegment(
                s.digest, limits.memory_blocks(len(s.iq))
            )
            for place, s in enumerate(program.segments)
        }
        self._make_room(wanted)
        for (name, entry), segment in zip(wanted.items(), program.segments, strict=True):
            if self._segments.pop(name, None) != entry:
                # In this order, because writing I/Q clears the markers.
                self._link.upload(f':MEM:DATA "WFM1:{name}"', segment.iq.astype(">i2").tobytes())
                if segment.markers.any():
                    self._link.upload(f':MEM:DATA "MKR1:{name}"', segment.markers.tobytes())
            self._segments[name] = entry
        self._link.ask("*OPC?")

    def store_sequences(self, program: Program, nested: bool) -> str:
        """Define the files that the instrument lacks, and return the one to select."""
        files = sequence_files(program, nested)
        self._played |= files.keys()
        missing = [name for name in files if name not in self._sequences]
        if missing and len(self._sequences) >= _KEPT_SEQUENCES:
            self.delete_sequences(sorted(self._sequences - self._played))
        for name in missing:
            self._link.ask(files[name], "*OPC?", slow=True)
            self._sequences.add(name)
        return f'"SEQ:{next(reversed(files))}"'

    def delete_sequences(self, names: list[str]) -> None:
        self._delete("SEQ", [name for name in names if name in self._sequences])
        self._sequences.difference_update(names)

    def _make_room(self, wanted: dict[str, _StoredSegment]) -> None:
        """Delete the files that change their size, then the oldest until the wanted ones fit."""
        held = self._segments
        doomed = [n for n in wanted if n in held and held[n].blocks != wanted[n].blocks]
        others = [name for name in held if name not in wanted]
        blocks = sum(entry.blocks for entry in (held | wanted).values())
        most_others = min(self.room_files, _KEPT_SEGMENTS) - len(wanted)
        while others and (blocks > self.room_blocks or len(others) > most_others):
            doomed.append(others.pop(0))
            blocks -= held[doomed[-1]].blocks
        self._delete("WFM1", doomed)
        for name in doomed:
            del held[name]

    def _delete(self, directory: str, names: list[str]) -> None:
        for first in range(0, len(names), 100):  # which keeps each message short
            commands = (f':MEM:DEL "{directory}:{name}"' for name in names[first : first + 100])
            self._link.ask(*commands, slow=True)

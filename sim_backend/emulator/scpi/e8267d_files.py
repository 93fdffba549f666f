"""An E8267D's waveform memory and its sequence files."""

import re
from functools import cache, partial

import numpy as np

from drivers.limits import MEMORY_BLOCK_BYTES, memory_blocks
from drivers.roles import MAX_REPEATS, MAX_STEPS, MIN_SEGMENT_SAMPLES, Program, Segment
from sim_backend.emulator.scpi.syntax import Argument, ScpiError
from sim_backend.emulator.scpi.values import integer, string, word

_PATH = re.compile(r"(WFM1|MKR1|SEQ):([A-Z0-9_]{1,23})")
_MARKERS = re.compile(r"(?=.)(M1)?(M2)?(M3)?(M4)?")
_FOREIGN_FILE = "WFM1:LAB_PULSES"

Step = tuple[str, int, int]  # a path, its repeats, and the mask of the markers that it enables


def path(argument: Argument, *directories: str) -> str:
    text = string(argument).upper()
    if not (match := _PATH.fullmatch(text)) or match[1] not in directories:
        raise ScpiError(-257, text)
    return text


def _marker_mask(argument: Argument) -> int:
    text = word(argument)
    if text in ("ALL", "NONE"):
        return 15 if text == "ALL" else 0
    if not (match := _MARKERS.fullmatch(text)):
        raise ScpiError(-224, text)
    return sum(1 << bit for bit, marker in enumerate(match.groups()) if marker)


class Files:
    def __init__(self, blocks: int, max_files: int, foreign_blocks: int) -> None:
        self._blocks, self._max_files = blocks, max_files
        self.segments: dict[str, Segment] = {}
        self.sequences: dict[str, list[Step]] = {}  # these outlast a power cycle
        if foreign_blocks:
            samples = foreign_blocks * MEMORY_BLOCK_BYTES // 10 * 2
            self.segments[_FOREIGN_FILE] = Segment(
                np.zeros((samples, 2), np.int16), np.zeros(samples, np.uint8)
            )

    def free_blocks(self) -> int:
        return self._blocks - sum(memory_blocks(len(s.iq)) for s in self.segments.values())

    def write(self, name: str, data: bytes) -> None:
        if name.startswith("MKR1"):
            segment = self.segment(name)
            if len(data) != len(segment.iq) or max(data) > 15:
                raise ScpiError(629, "one marker byte, with bits 0 to 3, for each sample")
            self.segments[f"WFM1{name[4:]}"] = Segment(segment.iq, np.frombuffer(data, np.uint8))
            return
        samples = len(data) // 4
        if len(data) % 8 or samples < MIN_SEGMENT_SAMPLES:
            raise ScpiError(629, "an even number of samples, and at least 60")
        old = self.segments.get(name)
        room = self.free_blocks() + (memory_blocks(len(old.iq)) if old else 0)
        if memory_blocks(samples) > room or (not old and len(self.segments) >= self._max_files):
            raise ScpiError(-321)
        iq = np.frombuffer(data, ">i2").astype(np.int16).reshape(-1, 2)
        self.segments[name] = Segment(iq, np.zeros(samples, np.uint8))

    def read(self, name: str) -> bytes:
        segment = self.segment(name)
        return (segment.markers if name.startswith("MKR1") else segment.iq.astype(">i2")).tobytes()

    def segment(self, name: str) -> Segment:
        if (segment := self.segments.get(f"WFM1{name[4:]}")) is None:
            raise ScpiError(-256, name)
        return segment

    def require(self, name: str) -> None:
        if name not in self.segments and name not in self.sequences:
            raise ScpiError(-256, name)

    def delete(self, name: str) -> None:
        self.require(name)
        self.segments.pop(name, None)
        self.sequences.pop(name, None)

    def catalog(self, directory: str) -> str:
        if directory == "WFM1:":
            sizes = {name: 4 * len(segment.iq) for name, segment in self.segments.items()}
        elif directory == "SEQ:":
            sizes = {name: 32 * len(steps) for name, steps in self.sequences.items()}
        else:
            raise ScpiError(-257, directory)
        free = self.free_blocks() * MEMORY_BLOCK_BYTES
        entries = [
            f'"{name.removeprefix(directory)},{directory[:-1]},{size}"'
            for name, size in sizes.items()
        ]
        used = self._blocks * MEMORY_BLOCK_BYTES - free
        return ",".join([str(used), str(free), *(entries or ['""'])])

    def define(self, name: str, fields: list[Argument], nests: bool = True) -> None:
        """Markers are enabled by a keyword, or by the two flags of older firmware."""
        width = 4 if fields[2] in ("0", "1") else 3
        if len(fields) % width:
            raise ScpiError(-109)
        known: dict[tuple[Argument, ...], Step] = {}  # a few distinct entries make up thousands
        steps = []
        for entry in zip(*[iter(fields)] * width, strict=True):
            if entry not in known:
                self.require(target := path(entry[0], "WFM1", "SEQ" if nests else "WFM1"))
                if width == 3:
                    mask = _marker_mask(entry[2])
                else:
                    mask = integer(entry[2], 0, 1) | integer(entry[3], 0, 1) << 1
                known[entry] = (target, integer(entry[1], 1, MAX_REPEATS), mask)
            steps.append(known[entry])
        if len(steps) > MAX_STEPS:
            raise ScpiError(-223)
        self.sequences[name] = steps

    def flatten(self, name: str, depth: int = 0) -> list[Step]:
        self.require(name)
        if name in self.segments:
            return [(name, 1, 15)]
        flat: list[Step] = []
        inner_steps = cache(partial(self.flatten, depth=depth + 1))
        for target, repeats, mask in self.sequences[name]:
            if target in self.segments:
                flat.append((target, repeats, mask))
            elif depth < 8:
                inner = inner_steps(target)
                if mask != 15:
                    inner = [(n, r, m & mask) for n, r, m in inner]
                flat += inner * min(repeats, MAX_STEPS // len(inner) + 1)
            if len(flat) > MAX_STEPS or depth == 8:
                raise ScpiError(-223)
        return flat

    def program(self, name: str, clock_hz: float) -> Program:
        flat = self.flatten(name)
        index: dict[tuple[str, int], int] = {}
        steps = [index.setdefault((target, mask), len(index)) for target, _, mask in flat]
        segments = []
        for target, mask in index:
            whole = self.segments[target]
            masked = Segment(whole.iq, whole.markers & np.uint8(mask))
            segments.append(whole if mask == 15 else masked)
        repeats = [count for _, count, _ in flat]
        return Program(clock_hz, tuple(segments), np.array(steps), np.array(repeats))

"""Dealing shots into a few distinct blocks, each made of a few distinct passes.

The source keeps every distinct order of shots in flash, which wears. So a stage shuffles its shots
once, and plays those orders again and again:

    realization    A A A b A A A         blocks of up to 10 s; b has the shots that are left over
    block A        P r P Q P r P Q P     P and Q are shuffled passes; the r are the rest, spread out
"""

from dataclasses import dataclass
from math import ceil
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.roles import MAX_STEPS, PASS_STEPS
from rigctl.compile.shots import STEPS_PER_SHOT
from sequences.declare import Floats

Counts = NDArray[np.intp]  # how many shots each setting has

LONGEST_BLOCK_S = 10.0  # the most that a fault loses, or that a pause waits for
MOST_SHOTS = MAX_STEPS // STEPS_PER_SHOT - 1  # one more pumps the ion
MOST_SEQUENCES = 10  # files of flash for a stage. One of them is for the check of the ion
_PASS_SHOTS = PASS_STEPS // STEPS_PER_SHOT
_PASS_ENTRY = 0.4  # naming a pass takes the room of this many shots in a block's own file
_BLOCK_COST_S = 0.1  # the messages round a block


@dataclass(frozen=True, eq=False)
class Order:
    """This is the setting of each shot in a block, and the stretches that are passes."""

    shots: NDArray[np.intp]
    passes: tuple[range, ...] = ()


def dealt(counts: Counts, blocks: int) -> list[Counts]:
    """Return each block's share, when the shots are dealt to the blocks like cards."""
    ends = np.cumsum(np.append(0, counts))
    return [np.diff((ends + blocks - 1 - block) // blocks) for block in range(blocks)]


def distinct_blocks(counts: Counts, durations_s: Floats) -> list[tuple[Counts, int]]:
    """Return blocks, each with the number of times that it is played, that add up to `counts`."""
    # The shortest shot goes first, to pump the ion.
    room_s = LONGEST_BLOCK_S - durations_s.min()
    blocks, left = [], counts
    while left.any():
        times = _best_times(left, durations_s, room_s)
        blocks += [(block, times) for block in _fitted(left // times, durations_s, room_s)]
        left = left % times
    return blocks


def fewest_blocks(counts: Counts, durations_s: Floats, room_s: float = LONGEST_BLOCK_S) -> int:
    total = int(counts.sum())
    by_time = ceil(counts @ durations_s / max(room_s, durations_s.min()))
    return min(total, max(by_time, ceil(total / MOST_SHOTS)))


def _best_times(counts: Counts, durations_s: Floats, room_s: float) -> int:
    """Divide by about the number of blocks, but so that a typical setting keeps a shot in each."""
    if (blocks := fewest_blocks(counts, durations_s, room_s)) <= 2:
        return 1
    ranked = np.argsort(counts)
    spent_s = np.cumsum((counts * durations_s)[ranked])
    typical = int(counts[ranked[np.searchsorted(spent_s, spent_s[-1] / 2)]])
    least = min(blocks, typical)
    times = np.arange(least, min(typical, 2 * least, least + 50) + 1)
    left_over_s = (counts % times[:, None]) @ durations_s
    return int(times[np.argmin(left_over_s / room_s + times * _BLOCK_COST_S)])


def _fitted(counts: Counts, durations_s: Floats, room_s: float) -> list[Counts]:
    """Deal the shots into the fewest blocks that fit. A single shot always does."""
    blocks = fewest_blocks(counts, durations_s, room_s)
    while True:
        shares = dealt(counts, blocks)
        if all(share @ durations_s <= room_s or share.sum() == 1 for share in shares):
            return shares
        blocks = min(max(blocks + 1, int(1.05 * blocks)), int(counts.sum()))


def spread_evenly(times: list[int]) -> NDArray[np.intp]:
    """Return an order in which item n comes `times[n]` times, at even intervals."""
    starts = np.arange(1, len(times) + 1) / (len(times) + 1)
    places = [(np.arange(n) + start) / n for n, start in zip(times, starts, strict=True)]
    items = np.repeat(np.arange(len(times)), times)
    return items[np.argsort(np.concatenate(places), kind="stable")]


def orders_of(blocks: list[Counts], rng: np.random.Generator) -> list[Order]:
    """Shuffle each block. The passes are as short as the number of files allows."""
    size = _PASS_SHOTS
    while True:
        splits = [_split(block, size) for block in blocks]
        if size > MOST_SHOTS or sum(split.files for split in splits) < MOST_SEQUENCES:
            return [
                _order(block, split, size, rng) for block, split in zip(blocks, splits, strict=True)
            ]
        size = ceil(1.1 * size)


class _Split(NamedTuple):
    """A block plays one shuffle `times[0]` times, and one of what that leaves `times[1]` times.

    Of what is then left, `inline` shots stand in the block's own file, and any more in passes.
    """

    times: tuple[int, int]
    inline: int
    files: int


def _split(counts: Counts, size: int) -> _Split:
    """Find the split that takes the fewest files, if each has room for `size` shots."""
    values, settings = np.unique(counts, return_counts=True)
    most = min(3 * ceil(counts.sum() / size), values[-1]) + 1
    # From the most down, so that a block that fits into one file has no passes.
    first, second = np.meshgrid(*[np.arange(most, 0, -1)] * 2, indexing="ij")
    in_first, left = np.divmod(values, first[..., None])
    in_second, left = np.divmod(left, second[..., None])
    chunks = [np.ceil(repeats @ settings / size) for repeats in (in_first, in_second)]
    inline = (size - _PASS_ENTRY * (first * chunks[0] + second * chunks[1])).astype(int)
    beyond = np.maximum(left @ settings - inline, 0)
    files = np.where(inline < 0, np.inf, 1 + chunks[0] + chunks[1] + np.ceil(beyond / size))
    # Of those, take the one with the most distinct shots, which is the best shuffled.
    distinct = (in_first + in_second + left) @ settings
    best = np.lexsort((-distinct.ravel(), files.ravel()))[0]
    times = int(first.flat[best]), int(second.flat[best])
    return _Split(times, int(inline.flat[best]), int(files.flat[best]))


def _order(counts: Counts, split: _Split, size: int, rng: np.random.Generator) -> Order:
    def shuffled(repeats: Counts) -> NDArray[np.intp]:
        return rng.permutation(np.repeat(np.arange(len(repeats)), repeats))

    def cut(shots: NDArray[np.intp]) -> list[NDArray[np.intp]]:
        return np.array_split(shots, ceil(len(shots) / size)) if len(shots) else []

    first, second = split.times
    inline, beyond = np.split(shuffled(counts % first % second), [split.inline])
    shuffles = [cut(shuffled(counts // first)), cut(shuffled(counts % first // second))]
    shuffles += [[pass_shots] for pass_shots in cut(beyond)]
    in_turn = spread_evenly([first, second, *[1] * (len(shuffles) - 2)])
    if not (passes := [pass_shots for number in in_turn for pass_shots in shuffles[number]]):
        return Order(inline)
    parts, ranges, start = [], [], 0
    for pass_shots, singles in zip(passes, np.array_split(inline, len(passes)), strict=True):
        parts += [pass_shots, singles]
        ranges.append(range(start, start + len(pass_shots)))
        start += len(pass_shots) + len(singles)
    return Order(np.concatenate(parts), tuple(ranges))

"""The order of a run: which shots go into which block, and the noise that each block hears.

Everything here follows from the seed and a block's place, so any block can be made again.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import ceil

import numpy as np
from numpy.typing import NDArray

from drivers.roles import Record
from rigctl.compile import interleaving
from rigctl.compile.interleaving import LONGEST_BLOCK_S, MOST_SHOTS, Counts, Order
from rigctl.compile.references import FEWEST_BRIGHT
from rigctl.compile.shots import Playlist, Shot, build_record, build_shot
from rigctl.model.experiment import Experiment
from rigctl.model.measurements import Group, Measurement, controls_in
from sequences.control import Drive
from sequences.declare import QUANTITIES, Floats, Quantity
from sequences.noise.realizations import Synthesizer
from sequences.tomography import tomography

_GROUP_ORDER, _SHOT_ORDER, _NOISE = range(3)  # streams of the seed


@dataclass(frozen=True, eq=False)
class Block:
    number: int
    realization: int
    settings: NDArray[np.intp]  # for each shot, the run's number for its setting
    playlist: Playlist
    order: Order  # of places in the playlist
    record: Record | None
    carrier_offset_hz: float = 0.0

    @cached_property
    def duration_s(self) -> float:
        return float(self.playlist.durations_s[self.order.shots].sum())


@dataclass(frozen=True, eq=False)
class Batch:
    """A batch is the settings of one group, compiled."""

    experiment: Experiment
    group: Group
    numbers: NDArray[np.intp]
    format_1: bool = False  # a run of that format is finished in the blocks that it began with
    reference_share: float = 1.0  # of their planned shots, when some controls have finished

    @property
    def drive(self) -> Drive:
        return self.experiment.drives[self.group[0] - 1]

    @cached_property
    def shots(self) -> list[Shot]:
        return list(self._each_shot())

    def _each_shot(self) -> Iterator[Shot]:
        """A shot is far larger than its codes, so it is kept only where noise must be put on it."""
        for measurement in dict.fromkeys(
            self.experiment.settings[n].measurement for n in self.numbers
        ):
            yield from self._shots_of(measurement)

    @cached_property
    def repeats(self) -> NDArray[np.intp]:
        """Each setting has this many shots in one realization."""
        settings = [self.experiment.settings[number] for number in self.numbers]
        planned, roles = (
            np.array([s.shots for s in settings]),
            np.array([s.measurement.role for s in settings]),
        )
        cut = np.ceil(self.reference_share * planned).astype(np.intp)
        cut[roles == "bright"] = cut[roles == "bright"].clip(FEWEST_BRIGHT)
        return np.where(roles == "control", planned, np.minimum(cut, planned))

    @cached_property
    def playlist(self) -> Playlist:
        """These are the shots without any amplitude noise."""
        parts = [shot.parts for shot in self._each_shot()]
        return Playlist.of(self.drive.clock_hz, parts, self.group[0])

    @cached_property
    def duration_s(self) -> float:
        """One realization lasts this long."""
        return float(self.playlist.durations_s @ self.repeats)

    @cached_property
    def blocks(self) -> int:
        """One realization takes this many blocks."""
        return len(self.pattern)

    @cached_property
    def pattern(self) -> NDArray[np.intp]:
        """This says which of the distinct blocks comes at each place of a realization."""
        if self._external:
            return np.arange(self._evenly_dealt_blocks)
        return interleaving.spread_evenly([times for _, times in self._distinct])

    @property
    def _external(self) -> bool:
        return self.experiment.rig.source.trigger == "external"

    @property
    def _evenly_dealt_blocks(self) -> int:
        total = int(self.repeats.sum())
        return min(total, max(ceil(self.duration_s / LONGEST_BLOCK_S), ceil(total / MOST_SHOTS)))

    @cached_property
    def _distinct(self) -> list[tuple[Counts, int]]:
        if not self.format_1:
            return interleaving.distinct_blocks(self.repeats, self.playlist.durations_s)
        blocks = self._evenly_dealt_blocks
        return [(interleaving.dealt(self.repeats, blocks, block), 1) for block in range(blocks)]

    @cached_property
    def _orders(self) -> list[Order]:
        # The groups of a stage share their orders, and so the source's sequence files.
        seed = np.random.SeedSequence(
            self.experiment.plan.seed, spawn_key=(self.group[0], 0, _SHOT_ORDER)
        )
        return interleaving.orders_of(
            [counts for counts, _ in self._distinct], np.random.default_rng(seed)
        )

    @cached_property
    def noise_ticks(self) -> int:
        """Injected noise lasts as long as the longest control."""
        controls = controls_in([self.experiment.settings[n].measurement for n in self.numbers])
        return max(self.drive.ticks(m.control.waveform.duration_s) for m in controls)

    @cached_property
    def synthesizers(self) -> dict[Quantity, Synthesizer]:
        """There is one for each quantity whose noise is injected."""
        spectra = {q: self.experiment.injected(q, self.group) for q in QUANTITIES}
        dt = 1 / self.drive.clock_hz
        return {q: Synthesizer(s, self.noise_ticks, dt) for q, s in spectra.items() if s}

    def realize(self, realization: int) -> tuple[Playlist, Record | None]:
        playlist, record = self.playlist, None
        if "dephasing" in self.synthesizers:
            trace, peak = self.noise("dephasing", realization), self.synthesizers["dephasing"].peak
            record = build_record(trace, peak, self.experiment.rig, self.drive)
        if "amplitude" in self.synthesizers:
            gain = 1 + self.noise("amplitude", realization)
            settings = (self.experiment.settings[number] for number in self.numbers)
            parts = [
                shot.parts_with_gain(gain) if s.measurement.hears("amplitude") else shot.parts
                for shot, s in zip(self.shots, settings, strict=True)
            ]
            playlist = Playlist.of(self.drive.clock_hz, parts, self.group[0])
        return playlist, record

    def order(self, realization: int, block: int) -> Order:
        if not self._external:
            return self._orders[self.pattern[block]]
        # The lab's sequencer repeats one shot at a time, so each setting stays together.
        shuffled = self._rng(_SHOT_ORDER, realization).permutation(len(self.repeats))
        return Order(
            np.array_split(np.repeat(shuffled, self.repeats[shuffled]), self.blocks)[block]
        )

    def _rng(self, *stream: int) -> np.random.Generator:
        key = (self.group[0], round(self.group[1] * 1e3), *stream)
        return np.random.default_rng(
            np.random.SeedSequence(self.experiment.plan.seed, spawn_key=key)
        )

    def noise(self, quantity: Quantity, realization: int) -> Floats:
        plan = self.experiment.plan
        # Evenly spaced phases average a tone exactly.
        phase = 2 * np.pi * realization / plan.measure.realizations if self.group[1] else None
        rng = self._rng(_NOISE, realization, QUANTITIES.index(quantity))
        return self.synthesizers[quantity].draw(rng, phase)

    def _shots_of(self, measurement: Measurement) -> list[Shot]:
        control, drive = measurement.control, self.drive
        noisy = measurement.hears("dephasing") and "dephasing" in self.synthesizers
        build = partial(
            build_shot,
            self.experiment.rig,
            drive,
            control.waveform,
            pulsed=control.pulsed,
            noisy=noisy,
            early=not self.format_1,
        )
        pulses = tomography(control.waveform, drive) if measurement.has_tomography else {}
        shots = [build(pulses.get(axis)) for axis in measurement.shots]
        waits = drive.ticks(measurement.wait_s)
        if noisy:  # a short shot waits for the end of its noise, which would run into the next
            waits += max(self.noise_ticks - drive.ticks(control.waveform.duration_s), 0)
        return [replace(shot, idle_ticks=shot.idle_ticks + waits) for shot in shots]


@dataclass(frozen=True, eq=False)
class Schedule:
    """A schedule holds some realizations of some groups.

    Within a realization, the groups take a random order.
    """

    batches: tuple[Batch, ...]
    realizations: range
    seed: int
    first_block: int = 0

    @property
    def blocks(self) -> int:
        return len(self.realizations) * sum(batch.blocks for batch in self.batches)

    @property
    def duration_s(self) -> float:
        return len(self.realizations) * sum(batch.duration_s for batch in self.batches)

    def remaining(self, done: Collection[int]) -> Iterator[Block]:
        number = self.first_block
        for realization in self.realizations:
            seed = np.random.SeedSequence(self.seed, spawn_key=(0, _GROUP_ORDER, realization))
            for index in np.random.default_rng(seed).permutation(len(self.batches)):
                batch = self.batches[index]
                wanted = [k for k in range(batch.blocks) if number + k not in done]
                if wanted:
                    playlist, record = batch.realize(realization)
                for k in wanted:
                    order = batch.order(realization, k)
                    settings = batch.numbers[order.shots]
                    offset_hz = batch.experiment.settings[settings[0]].measurement.carrier_offset_hz
                    yield Block(
                        number + k, realization, settings, playlist, order, record, offset_hz
                    )
                number += batch.blocks


def schedule_of(
    experiment: Experiment,
    settings: Collection[int],
    first_block: int = 0,
    format_1: bool = False,
    realizations: range | None = None,
) -> Schedule:
    """Schedule these settings with their groups' references, as a `Round` of them would have it.

    The blocks are numbered from `first_block` on.
    """
    wanted, batches = set(settings), []
    for group, members in experiment.groups.items():
        if not wanted.isdisjoint(members):
            shots = {
                number: setting.shots
                for number in members
                if (setting := experiment.settings[number]).measurement.role == "control"
            }
            numbers = np.array([n for n in members if n in wanted or n not in shots])
            share = sum(shots[n] for n in wanted & shots.keys()) / sum(shots.values())
            batches.append(
                Batch(experiment, group, numbers, format_1, share if realizations else 1)
            )
    plan = experiment.plan
    played = realizations or range(plan.measure.realizations)
    return Schedule(tuple(batches), played, plan.seed, first_block)

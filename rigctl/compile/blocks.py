"""The order of a run: which shots go into which block, and the noise that each block hears.

Everything here follows from the seed and a block's place, so any block can be made again.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from drivers.roles import Record
from rigctl.compile import interleaving
from rigctl.compile.interleaving import Counts, Order
from rigctl.compile.references import FEWEST_BRIGHT
from rigctl.compile.shots import Playlist, Shot, build_record, build_shot
from rigctl.model.experiment import Experiment
from rigctl.model.measurements import Group, MeasuredAxis, Measurement, controls_in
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
    def settings(self) -> list[MeasuredAxis]:
        return [self.experiment.settings[number] for number in self.numbers]

    @cached_property
    def measurements(self) -> list[Measurement]:
        return list(dict.fromkeys(setting.measurement for setting in self.settings))

    @cached_property
    def shots(self) -> list[Shot]:
        """A shot is far larger than its codes, so it is kept only where noise must be put on it."""
        return list(self._each_shot())

    @cached_property
    def repeats(self) -> NDArray[np.intp]:
        """Each setting has this many shots in one realization."""
        planned = np.array([setting.shots for setting in self.settings])
        roles = np.array([setting.measurement.role for setting in self.settings])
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
            return np.arange(interleaving.fewest_blocks(self.repeats, self.playlist.durations_s))
        return interleaving.spread_evenly([times for _, times in self._distinct])

    @property
    def _external(self) -> bool:
        return self.experiment.rig.source.trigger == "external"

    @cached_property
    def _distinct(self) -> list[tuple[Counts, int]]:
        if not self.format_1:
            return interleaving.distinct_blocks(self.repeats, self.playlist.durations_s)
        blocks = interleaving.fewest_blocks(self.repeats, self.playlist.durations_s)
        return [(counts, 1) for counts in interleaving.dealt(self.repeats, blocks)]

    @cached_property
    def _orders(self) -> list[Order]:
        # The groups of a stage share their orders, and so the source's sequence files.
        rng = _stream(self.experiment.plan.seed, self.group[0], 0, _SHOT_ORDER)
        return interleaving.orders_of([counts for counts, _ in self._distinct], rng)

    @cached_property
    def noise_ticks(self) -> int:
        """Injected noise lasts as long as the longest control."""
        controls = controls_in(self.measurements)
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
            parts = [
                shot.parts_with_gain(gain) if s.measurement.hears("amplitude") else shot.parts
                for shot, s in zip(self.shots, self.settings, strict=True)
            ]
            playlist = Playlist.of(self.drive.clock_hz, parts, self.group[0])
        return playlist, record

    def order(self, realization: int, block: int) -> Order:
        if not self._external:
            return self._orders[self.pattern[block]]
        # The lab's sequencer repeats one shot at a time, so each setting stays together.
        shuffled = self._rng(_SHOT_ORDER, realization).permutation(len(self.repeats))
        shots = np.repeat(shuffled, self.repeats[shuffled])
        return Order(np.array_split(shots, self.blocks)[block])

    def _rng(self, *key: int) -> np.random.Generator:
        return _stream(self.experiment.plan.seed, self.group[0], round(self.group[1] * 1e3), *key)

    def noise(self, quantity: Quantity, realization: int) -> Floats:
        plan = self.experiment.plan
        # Evenly spaced phases average a tone exactly.
        phase = 2 * np.pi * realization / plan.measure.realizations if self.group[1] else None
        rng = self._rng(_NOISE, realization, QUANTITIES.index(quantity))
        return self.synthesizers[quantity].draw(rng, phase)

    def _each_shot(self) -> Iterator[Shot]:
        drive = self.drive
        build = partial(build_shot, self.experiment.rig, drive, early=not self.format_1)
        for measurement in self.measurements:
            control = measurement.control
            noisy = measurement.hears("dephasing") and "dephasing" in self.synthesizers
            pulses = tomography(control.waveform, drive) if measurement.has_tomography else {}
            waits = drive.ticks(measurement.wait_s)
            if noisy:  # a short shot waits for the end of its noise, which would run into the next
                waits += max(self.noise_ticks - drive.ticks(control.waveform.duration_s), 0)
            for axis in measurement.shots:
                shot = build(control.waveform, pulses.get(axis), pulsed=control.pulsed, noisy=noisy)
                yield replace(shot, idle_ticks=shot.idle_ticks + waits)


def whole_batch(experiment: Experiment, stage: int, tone_hz: float = 0.0) -> Batch:
    return Batch(experiment, (stage, tone_hz), np.array(experiment.groups[stage, tone_hz]))


def _stream(seed: int, *key: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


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
            rng = _stream(self.seed, 0, _GROUP_ORDER, realization)
            for index in rng.permutation(len(self.batches)):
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
    wanted, batches, every = set(settings), [], experiment.settings
    for group, members in experiment.groups.items():
        if not wanted.isdisjoint(members):
            shots = {n: every[n].shots for n in members if every[n].measurement.role == "control"}
            numbers = np.array([n for n in members if n in wanted or n not in shots])
            wanted_shots = sum(shots[n] for n in wanted & shots.keys())
            share = wanted_shots / sum(shots.values()) if realizations else 1
            batches.append(Batch(experiment, group, numbers, format_1, share))
    plan = experiment.plan
    played = realizations or range(plan.measure.realizations)
    return Schedule(tuple(batches), played, plan.seed, first_block)

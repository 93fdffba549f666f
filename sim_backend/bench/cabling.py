"""Three virtual instruments, cabled to one ion."""

import math
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.limits import SHORTEST_GATE_S
from drivers.roles import Finding, Program, Segment
from sim_backend.bench.clock import Costs, RigClock
from sim_backend.bench.shots import Conditions, ShotPropagator, edges
from sim_backend.instruments import signal_path
from sim_backend.instruments.counter import VirtualCounter
from sim_backend.instruments.imperfections import Imperfections
from sim_backend.instruments.noise import VirtualNoise, VoltReading
from sim_backend.instruments.sample_stream import (
    LayoutMemo,
    SampleStream,
    Times,
    accepted,
    stream_of,
)
from sim_backend.instruments.source import VirtualSource
from sim_backend.instruments.wiring import Sequencer, Wiring
from sim_backend.physics.arrays import Floats
from sim_backend.physics.detection import Detection, glow_s
from sim_backend.physics.ion import Ion

_ENDLESS_STEPS = 200_000  # where an endless sequence is cut off, if the counter is not yet full


class _Gates(NamedTuple):
    cycles: Times  # when each laser cycle starts
    opens_s: Floats  # when each of the counter's gates opens
    seen_cycle: Times  # the cycle that each gate sees, if there are any
    since_s: Floats  # and how long after its start


@dataclass
class _Playback:
    program: Program
    stream: SampleStream
    began_s: float  # in ion time
    duration_s: float
    conditions: Conditions
    arrivals_s: Floats
    photons: NDArray[np.int64]
    checked_at: float  # on the wall clock
    position_s: float = 0.0
    running: bool = True


class CabledBench(ABC):
    """`source`, `noise` and `counter` fill the roles. They share nothing but cables and the ion.

    `speed` is how many times faster than real time a sequence plays; None plays it at once.
    """

    def __init__(
        self,
        ion: Ion,
        detection: Detection,
        *,
        seed: int,
        max_clock_hz: float = 100e6,
        memory_samples: int = 8_377_088,
        speed: float | None = None,
        max_noise_rate_hz: float = 250e6,
        fm_bandwidth_hz: float = 10e6,
        shortest_gate_s: float | None = None,
        volt_reading: VoltReading = "full-scale",
        imperfections: Imperfections | None = None,
        wiring: Wiring | None = None,
        sequencer: Sequencer | None = None,
        costs: Costs | None = None,
    ) -> None:
        self.ion, self.detection = ion, detection
        self.imperfections = imperfections or Imperfections()
        self.wiring = wiring or Wiring()
        self.sequencer = sequencer
        self.clock = RigClock(costs or Costs())
        self.lock = threading.RLock()
        self.carrier_exposures = 0  # how often the bare carrier has been let out

        ambient, self._photon_rng, self._idle = np.random.default_rng(seed).spawn(3)
        self._propagator = ShotPropagator(ion, detection.cycle_s, ambient)
        self._fm_bandwidth_hz = fm_bandwidth_hz
        self._speed = speed
        self._playback: _Playback | None = None
        self._absence_s = (math.inf, math.inf)
        self._exposed = False
        self._gates = LayoutMemo[_Gates]()

        gate_s = shortest_gate_s or SHORTEST_GATE_S.get(self.wiring.counter_model, 1e-6)
        self.source = VirtualSource(self, max_clock_hz, memory_samples)
        self.noise = VirtualNoise(self, max_noise_rate_hz, volt_reading)
        self.counter = VirtualCounter(self, gate_s)

    @property
    def speed(self) -> float | None:
        return self._speed

    @speed.setter
    def speed(self, speed: float | None) -> None:
        with self.lock:
            self.advance()
            self._speed = speed

    @property
    def ion_time_s(self) -> float:
        """Say how long the source has played in all. Drift and ion loss go by this."""
        with self.lock:
            self.advance()
            play = self._playback
            return 0.0 if play is None else play.began_s + min(play.position_s, play.duration_s)

    @property
    def ion_frequency_hz(self) -> float:
        """This is the true frequency now, for holding a calibration to."""
        return self.ion.frequency_hz + self._ion_shift_hz(self.ion_time_s)

    def lose_ion(self, after_s: float = 0.0, for_s: float = math.inf) -> None:
        """Empty the trap after so much more ion time, and for so much of it."""
        with self.lock:
            lost_s = self.ion_time_s + after_s
            self._absence_s = (lost_s, lost_s + for_s)
            self._recount()

    def return_ion(self) -> None:
        self.lose_ion(for_s=0.0)

    @abstractmethod
    def probe(self, role: str, options: Mapping[str, str] | None = None) -> list[Finding]:
        """Run the real driver's self-test on a virtual instrument, which takes the emulator."""

    # The rest is what the instruments do to each other.

    def trigger(self, origin: str) -> None:
        """A trigger reaches the source from "BUS", from "EXT", or from "FREE" running."""
        panel, program = self.source.panel, self.source.program
        self.advance()
        if program is None or not panel.arb or origin not in ("FREE", panel.trigger_source):
            return
        if self._playback and self._playback.running and panel.retrigger == "OFF":
            return
        plays, period_s = (None if panel.trigger_type == "CONT" else 1), 0.0
        if origin == "EXT":
            if self.sequencer is None:
                return
            if plays is not None:
                plays, period_s = self.sequencer.triggers, self.sequencer.period_s
        self._stop()
        self._play(program if plays == 1 else self._looped(program, plays, period_s))

    def settle(self) -> None:
        """Let a change of settings take effect, on the rest of the sequence if one is playing."""
        exposed = self.source.emits_carrier
        self.carrier_exposures += exposed and not self._exposed
        self._exposed = exposed
        self.noise.count_switches()
        play = self._playback
        if play is None or not (play.running or self.clock.busy):
            return
        self.advance()
        if not self.source.panel.arb:
            self._stop()
        elif self._conditions(play.program, play.began_s + play.duration_s / 2) == play.conditions:
            return
        self._recount()
        if not play.running:
            self.clock.wait()  # on hardware, this change would have had to wait for the end

    def advance(self) -> None:
        """Hand the counter the readings that have come due."""
        play = self._playback
        if play is None or not play.running:
            return
        now, before_s = time.monotonic(), play.position_s
        play.position_s += (now - play.checked_at) * self._speed if self._speed else math.inf
        play.checked_at = now
        play.running = play.position_s < max([play.duration_s, *play.arrivals_s[-1:]])
        first, last = np.searchsorted(play.arrivals_s, [before_s, play.position_s], side="right")
        if self.counter.panel.trigger_source == "EXT":
            self.counter.receive(play.photons[first:last])

    def await_readings(self) -> None:
        self.advance()
        if not (self._playback and self._playback.running):
            self.clock.wait()

    def background(self, gates: int) -> NDArray[np.int64]:
        """Return readings of gates that open while no laser cycle runs."""
        return self.counter.discriminate(self._mean_photons(np.zeros(gates)), self._idle)

    def fm_rest_v(self) -> float:
        feed = signal_path.fm_feed(self.source.panel, self.noise, self.imperfections, self.wiring)
        return feed.rest_v

    def _play(self, program: Program) -> None:
        began_s = self.ion_time_s
        last, lag = self._playback, self.imperfections.marker_lag
        if last and last.program is program and last.stream.marker_lag == lag:
            stream = last.stream
        else:
            stream = stream_of(program, last.stream if last else None, lag)
        duration_s = int(stream.starts[-1]) / self.source.panel.clock_hz
        conditions = self._conditions(program, began_s + duration_s / 2)
        arrivals_s, photons = self._readings(stream, conditions, began_s)
        self._playback = _Playback(
            program, stream, began_s, duration_s, conditions, arrivals_s, photons, time.monotonic()
        )
        self.clock.play(duration_s)
        self.advance()

    def _stop(self) -> None:
        if (play := self._playback) and play.running:
            play.running = False
            self.clock.cut_short(max(play.duration_s - play.position_s, 0.0))

    def _recount(self) -> None:
        if (play := self._playback) and play.running:
            play.conditions = self._conditions(play.program, play.began_s + play.duration_s / 2)
            play.arrivals_s, play.photons = self._readings(
                play.stream, play.conditions, play.began_s
            )

    def _looped(self, program: Program, plays: int | None, period_s: float) -> Program:
        """Build the program again and again, with its last sample held until the next trigger."""
        clock_hz = self.source.panel.clock_hz
        samples = round(program.duration_s * program.clock_hz)
        period = max(round(period_s * clock_hz), 1)
        missed = -(-samples // period)  # triggers during a play are dropped
        if plays is None:
            plays = max(2, min(self.counter.room, _ENDLESS_STEPS // len(program.steps)))
        else:
            plays = -(-plays // missed)
        last = program.segments[program.steps[-1]]
        steps, repeats = program.steps, program.repeats
        if gap := missed * period - samples:
            steps, repeats = np.append(steps, len(program.segments)), np.append(repeats, gap)
        segments = (*program.segments, Segment(last.iq[-1:], last.markers[-1:]))
        return Program(program.clock_hz, segments, np.tile(steps, plays), np.tile(repeats, plays))

    def _ion_shift_hz(self, ion_time_s: float) -> float:
        return self.imperfections.detuning_hz + self.imperfections.drift_hz_per_s * ion_time_s

    def _conditions(self, program: Program, ion_time_s: float) -> Conditions:
        panel, flaws, wiring = self.source.panel, self.imperfections, self.wiring
        # In steps of -100 dBc, so that one sequence after another can share their arithmetic.
        if drifted := flaws.leakage_drift_per_s * ion_time_s:
            flaws = replace(flaws, leakage=flaws.leakage + complex(np.round(drifted, 5)))
        detuning_hz = self.ion.frequency_hz - panel.carrier_hz + self._ion_shift_hz(ion_time_s)
        feed = signal_path.fm_feed(panel, self.noise, flaws, wiring)
        return Conditions(
            panel.clock_hz,
            signal_path.modulator(panel, program, self.ion, flaws, wiring),
            detuning_hz - signal_path.carrier_offset_hz(panel, feed, flaws, wiring),
            signal_path.burst(panel, feed, flaws, wiring, self._fm_bandwidth_hz),
            signal_path.inverted_markers(panel),
        )

    def _readings(
        self, stream: SampleStream, conditions: Conditions, began_s: float
    ) -> tuple[Floats, NDArray[np.int64]]:
        """Say when each of the counter's gates closes, and what it has counted."""
        panel = self.counter.panel
        if not panel.totalizing or panel.gate_source != "TIME":
            return np.empty(0), np.empty(0, np.int64)
        counting = panel.trigger_slope, panel.trigger_delay_s, panel.gate_s
        timing = conditions.clock_hz, conditions.inverted, self.wiring, self.detection, counting
        cycles, opens_s, seen_cycle, since_s = self._gates.of(
            stream, timing, lambda: self._gates_of(stream, conditions)
        )
        glow = np.zeros(len(opens_s))
        if len(seen_cycle):
            p_bright = self._propagator.bright_probabilities(stream, conditions, cycles, began_s)
            glow = glow_s(
                self.detection, self._photon_rng, p_bright[seen_cycle], since_s, panel.gate_s
            )
            lost, back = np.searchsorted(began_s + opens_s, self._absence_s)
            glow[lost:back] = 0.0
        photons = self.counter.discriminate(self._mean_photons(glow), self._photon_rng)
        if math.isfinite(self.counter.timeout_s):
            photons[np.diff(opens_s, prepend=0) > self.counter.timeout_s] = -1
        return self._miscounted(opens_s + panel.gate_s, photons)

    def _gates_of(self, stream: SampleStream, conditions: Conditions) -> _Gates:
        panel, wiring, clock_hz = self.counter.panel, self.wiring, conditions.clock_hz
        cycles = edges(stream, conditions, wiring.laser_trigger_marker)
        wanted = (wiring.counter_trigger_marker, panel.trigger_slope == "POS")
        same = wanted == (wiring.laser_trigger_marker, True)
        triggers = cycles if same else edges(stream, conditions, *wanted)
        triggers = accepted(triggers, (panel.trigger_delay_s + panel.gate_s) * clock_hz)
        cycles = accepted(cycles, self.detection.cycle_s * clock_hz - 1e-6)
        opens_s, cycles_s = triggers / clock_hz + panel.trigger_delay_s, cycles / clock_hz
        if not len(cycles):
            return _Gates(cycles, opens_s, cycles, cycles_s)
        seen_cycle = np.maximum(np.searchsorted(cycles_s, opens_s + panel.gate_s / 2) - 1, 0)
        return _Gates(cycles, opens_s, seen_cycle, opens_s - cycles_s[seen_cycle])

    def _mean_photons(self, glow: Floats) -> Floats:
        detection, flaws = self.detection, self.imperfections
        signal = (detection.bright_counts - detection.dark_counts) * flaws.fluorescence_factor
        background = detection.dark_counts * flaws.background_factor
        return (signal * glow + background * self.counter.panel.gate_s) / detection.window_s

    def _miscounted(
        self, arrivals_s: Floats, photons: NDArray[np.int64]
    ) -> tuple[Floats, NDArray[np.int64]]:
        """Lose or repeat readings somewhere in the sequence, which shifts all that follow."""
        if not (self.counter.miscount and len(photons)):
            return arrivals_s, photons
        change, self.counter.miscount = self.counter.miscount, 0
        where = self._idle.choice(len(photons), min(abs(change), len(photons)), replace=False)
        copies = np.ones(len(photons), np.intp)
        copies[where] = 2 if change > 0 else 0
        return np.repeat(arrivals_s, copies), np.repeat(photons, copies)

"""A virtual 53230A: its front panel, and the photon-counter role on top of it."""

import time
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from drivers import limits
from drivers.errors import InstrumentError, TransientError
from drivers.roles import CounterSettings, Finding, Identity
from sim_backend.instruments.surroundings import Surroundings
from sim_backend.physics.arrays import Floats

_WHO = "virtual counter"
_NOISE_FLOOR_V = 0.02
_NOISE_RATE_HZ = 50e3  # of crossings, when the threshold sits in the noise


@dataclass
class CounterInput:
    ohms: float = 1e6
    coupling: str = "AC"
    auto_level: bool = True
    level_v: float = 0.0
    low_pass: bool = False
    probe: float = 1.0  # the level is meant at the tip of a probe that divides by this


@dataclass
class CounterPanel:
    """These are the settings that shape a reading, at their reset values.

    Keywords are in short form.
    """

    totalizing: bool = False
    channel: int = 1
    gate_s: float = 0.1
    gate_source: str = "TIME"
    trigger_source: str = "IMM"
    trigger_slope: str = "NEG"
    trigger_delay_s: float = 0.0
    triggers: float = 1
    samples: float = 1
    binary: bool = False
    smoothing: bool = False  # the math, which stands for all of it


class VirtualCounter:
    def __init__(self, bench: Surroundings, shortest_gate_s: float) -> None:
        self._bench = bench
        self.boots = 0
        self.shortest_gate_s = shortest_gate_s
        self.timeout_s = 1.0  # it outlasts a reset; a reading that takes longer is stored as -1
        self.miscount = 0  # readings to add to the next sequence, or to lose from it
        self._longest_shot_s = 0.0
        self.reset()

    def reset(self) -> None:
        self.panel = CounterPanel()
        self.inputs = {1: CounterInput(), 2: CounterInput()}
        self.readings: NDArray[np.int64] = np.empty(0, np.int64)
        self.room = 0  # how many more readings it will take
        self._configured = False

    def power_cycle(self) -> None:
        self.boots += 1
        self.reset()

    def round_gate(self, gate_s: float) -> float:
        step_s = 10e-6 if self.shortest_gate_s >= 100e-6 else self.shortest_gate_s
        return round(round(gate_s / step_s) * step_s, 15)

    def initiate(self) -> None:
        self._bench.advance()
        self.readings = np.empty(0, np.int64)
        self.room = int(self.panel.triggers * self.panel.samples)
        if self.panel.trigger_source == "IMM" and self.panel.gate_source == "TIME":
            self.receive(self._bench.background(min(self.room, limits.MAX_READINGS)))

    def receive(self, photons: NDArray[np.int64]) -> None:
        taken = photons[: self.room]
        self.room -= len(taken)
        self.readings = np.concatenate([self.readings, taken])[-limits.MAX_READINGS :]

    def discriminate(self, mean_photons: Floats, rng: np.random.Generator) -> NDArray[np.int64]:
        """Return the readings that the input stage makes of the photomultiplier's pulses."""
        wiring, stage = self._bench.wiring, self.inputs[self.panel.channel]
        terminated = stage.ohms == 50 and not wiring.counter_overloaded
        height_v = wiring.pmt_pulse_v * (1 if terminated else 2)
        level_v = stage.level_v / stage.probe
        in_noise = stage.auto_level or abs(level_v) < _NOISE_FLOOR_V
        seen = wiring.pmt_channel == self.panel.channel and not stage.low_pass
        seen &= in_noise or 0 < level_v / height_v < 1
        efficiency = seen * (0.5 if stage.coupling == "AC" else 1.0)  # the baseline wanders
        photons = rng.poisson(efficiency * mean_photons)
        if not terminated:
            photons *= 2  # each pulse comes again, reflected
        if in_noise:
            photons += rng.poisson(_NOISE_RATE_HZ * self.panel.gate_s, len(photons))
        return (photons + np.roll(photons, 1)) // 2 if self.panel.smoothing else photons

    def identify(self) -> Identity:
        model = self._bench.wiring.counter_model
        return Identity("Agilent Technologies", model, "SIMULATED", "02.05-1519.666-1.19-4.15")

    def configure(self, settings: CounterSettings) -> None:
        limits.one_of(_WHO, "the model", self.identify().model, limits.SHORTEST_GATE_S)
        limits.check_counter(_WHO, settings, self.shortest_gate_s)
        self.reset()
        self.panel = CounterPanel(
            totalizing=True,
            gate_s=self.round_gate(settings.gate_s),
            trigger_source="EXT",
            trigger_slope="POS",
        )
        self.inputs[1] = CounterInput(settings.input_ohms, "DC", False, settings.level_v)
        self.timeout_s = np.inf
        self._configured = True

    def arm(self, shots: int, longest_shot_s: float) -> None:
        self._require_settings()
        limits.check_shots(_WHO, shots)
        if self._bench.wiring.counter_overloaded:
            raise InstrumentError(f"{_WHO}: an overload has tripped channel 1 to 1 Mohm")
        self.panel.triggers = shots + limits.SPARE_READINGS
        self._longest_shot_s = longest_shot_s
        self.initiate()

    def available(self) -> int:
        self._bench.await_readings()
        return len(self.readings)

    def read(self) -> NDArray[np.uint32]:
        self._require_settings()
        if self._bench.speed:
            time.sleep(self._longest_shot_s / self._bench.speed)
        self._bench.await_readings()
        photons, self.readings, self.room = self.readings, np.empty(0, np.int64), 0
        return photons.astype(np.uint32)

    def probe(self) -> list[Finding]:
        self._configured = False
        return self._bench.probe("counter")

    def close(self) -> None:
        """There is no link to release."""

    def _require_settings(self) -> None:
        if not self._configured:
            raise TransientError(f"{_WHO}: it is not configured, or has lost its settings")

"""A virtual 33600A: its front panel, and the noise-source role on top of it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from drivers import limits
from drivers.errors import InstrumentError, TransientError
from drivers.roles import FULL_SCALE, Finding, Identity, NoiseSettings, Record
from sim_backend.instruments.fm import Arb
from sim_backend.instruments.surroundings import Surroundings

VoltReading = Literal["full-scale", "data-span"]
"""Whether VOLT is the swing between the DAC's ends, or between the waveform's own extremes."""

MEMORY_SAMPLES = 4 * 2**20
EXP_RISE = Arb.of(np.rint(FULL_SCALE * np.exp(np.linspace(-8, 0, 250))).astype(np.int16))
SINE = Arb.of(np.rint(FULL_SCALE * np.sin(np.arange(256) * np.pi / 128)).astype(np.int16))

_WHO = "virtual noise source"


@dataclass
class NoiseChannel:
    """These are the settings that reach the output, at their reset values.

    Keywords are in short form.
    """

    output: bool = False
    load_ohms: float = 50.0
    polarity: str = "NORM"
    function: str = "SIN"
    frequency_hz: float = 1e3
    arb: Arb = EXP_RISE
    rate_hz: float = 40e3
    filter: str = "STEP"
    advance: str = "TRIG"  # the manual gives two defaults; this is the one that does harm
    amplitude_vpp: float = 0.1  # at the stated load, as is the offset
    offset_v: float = 0.0
    limited: bool = False
    limit_high_v: float = 5.0
    limit_low_v: float = -5.0
    burst_mode: str = "TRIG"
    cycles: float = 1.0
    trigger_source: str = "IMM"
    trigger_slope: str = "POS"
    trigger_delay_s: float = 0.0
    rearms: bool = True
    output_mode: str = "NORM"  # a gated output follows the trigger input, which is mostly low
    mode: str = ""  # a modulation, "sweep" or "burst", each of which excludes the others
    summed: bool = False
    combined: str = "NONE"

    def waveform(self) -> tuple[Arb, float]:
        """Return the codes that are played, and their sample rate."""
        if self.function == "ARB":
            return self.arb, self.rate_hz
        return SINE, self.frequency_hz * len(SINE.codes)

    def open_circuit(self, reading: VoltReading) -> tuple[float, float]:
        """Return the volts per code, and the volts at code zero, behind the output's 50 ohms."""
        low, high = -FULL_SCALE, FULL_SCALE
        codes = self.waveform()[0].codes
        if reading == "data-span" and codes.min() < codes.max():
            low, high = int(codes.min()), int(codes.max())
        per_code = self.amplitude_vpp / (high - low) * (1 if self.polarity == "NORM" else -1)
        unloaded = 1 + 50 / self.load_ohms
        return unloaded * per_code, unloaded * (self.offset_v - per_code * (high + low) / 2)


def four_digits(volts: float) -> float:
    """Round to the generator's amplitude resolution."""
    return float(f"{volts:.4g}")


class VirtualNoise:
    def __init__(self, bench: Surroundings, max_rate_hz: float, volt_reading: VoltReading) -> None:
        self._bench = bench
        self.boots = 0
        self.max_rate_hz = max_rate_hz
        self.volt_reading = volt_reading
        self._number = 1
        self.relay_switches = 0
        self._closed: set[int] = set()
        self.reset()

    def reset(self) -> None:
        count = limits.NOISE_CHANNELS.get(self._bench.wiring.noise_model, 2)
        self.channels = {number: NoiseChannel() for number in range(1, count + 1)}
        self.coupled: set[str] = set()  # the fields that each channel passes on to the other
        if (limit_v := self._bench.wiring.noise_limit_v) is not None:
            for channel in self.channels.values():
                channel.limited, channel.amplitude_vpp = True, min(0.1, 2 * limit_v)
                channel.limit_low_v, channel.limit_high_v = -limit_v, limit_v
        self._configured = False
        self._loaded: bytes | None = None

    def power_cycle(self) -> None:
        self.boots += 1
        self.reset()
        self._bench.settle()

    def count_switches(self) -> None:
        closed = {number for number, channel in self.channels.items() if channel.output}
        self.relay_switches += len(closed ^ self._closed)
        self._closed = closed

    @property
    def panel(self) -> NoiseChannel:
        """This is the channel that the role drives."""
        return self.channels[self._number]

    def identify(self) -> Identity:
        model = self._bench.wiring.noise_model
        return Identity("Agilent Technologies", model, "SIMULATED", "A.02.03-3.15-03-64-02")

    def configure(self, settings: NoiseSettings) -> None:
        self.off()
        limits.check_noise(_WHO, self.identify(), settings)
        self._number = settings.channel
        self.channels[self._number] = NoiseChannel(
            load_ohms=settings.load_ohms,
            function="ARB",
            filter="OFF",
            advance="SRAT",
            limited=self.panel.limited,
            limit_high_v=self.panel.limit_high_v,
            limit_low_v=self.panel.limit_low_v,
            mode="burst",
            trigger_source="EXT",
        )
        self._configured, self._loaded = True, None

    def load(self, record: Record) -> None:
        if not self._configured:
            raise TransientError(f"{_WHO}: it is not configured, or has lost its settings")
        panel = self.panel
        if record.digest != self._loaded:
            try:
                limits.check_record(_WHO, record, panel.load_ohms, self.max_rate_hz, MEMORY_SAMPLES)
                if panel.limited:
                    top_v = min(panel.limit_high_v, -panel.limit_low_v)
                    limits.within(_WHO, "the peak, under VOLT:LIMit,", record.peak_v, 0, top_v, "V")
            except InstrumentError:
                self.off()
                raise
            panel.arb, panel.rate_hz = Arb.of(record.codes), record.rate_hz
            panel.amplitude_vpp = four_digits(2 * record.peak_v)
            self._loaded = record.digest
        panel.output = True
        self._bench.settle()

    def off(self) -> None:
        self.panel.output = False
        self._bench.settle()

    def is_on(self) -> bool:
        return self.panel.output

    def probe(self) -> list[Finding]:
        self._configured = False
        return self._bench.probe("noise", {"channel": str(self._number)})

    def close(self) -> None:
        """There is no link to release."""

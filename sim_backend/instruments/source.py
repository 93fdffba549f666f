"""A virtual E8267D: its front panel, and the vector-source role on top of it."""

from dataclasses import dataclass, field

from drivers import limits
from drivers.errors import InstrumentError, TransientError
from drivers.roles import Finding, Identity, Program, SourceSettings
from sim_backend.instruments.surroundings import Surroundings

_WHO = "virtual vector source"
_LEVELED_MAX_DBM = 18.0


@dataclass
class SourcePanel:
    """These are the settings that reach the ion, at their reset values.

    Keywords are in short form.
    """

    frequency_hz: float = 20e9
    level_dbm: float = -135.0
    rf: bool = False
    modulation: bool = True
    alc: bool = True
    auto_search: bool = True
    searched_at: tuple[float, float] | None = None  # frequency and level of the last power search
    arb: bool = False
    clock_hz: float = 100e6
    scaling: float = 70.0
    blanking: str = "NONE"
    polarity1: str = "POS"
    polarity2: str = "POS"
    polarity3: str = "POS"
    polarity4: str = "POS"
    trigger_type: str = "CONT"
    continuous_type: str = "FREE"
    trigger_source: str = "KEY"
    retrigger: str = "ON"
    fm: bool = False
    fm_source: str = "INT"
    fm_hz_per_v: float = 1e3
    fm_coupling: str = "DC"
    fm_ohms: float = 50.0
    fm_zeroed_at: tuple[float, float] | None = None  # frequency and deviation at :CAL:DCFM
    fm_zero_v: float = 0.0
    pulse_modulation: bool = False
    other_modulations: set[str] = field(default_factory=set)  # of AM1, AM2, PM1, PM2 and FM2
    frequency_mode: str = "CW"
    level_mode: str = "FIX"
    iq_attenuation_db: float = 2.0
    search_protection: bool = False
    # The frequency and the level above are as displayed. These say what they mean.
    frequency_offset_hz: float = 0.0
    frequency_multiplier: float = 1.0
    frequency_is_relative: bool = False
    frequency_reference_hz: float = 0.0
    level_offset_db: float = 0.0
    level_is_relative: bool = False
    level_reference_dbm: float = 0.0

    @property
    def carrier_hz(self) -> float:
        reference_hz = self.frequency_reference_hz if self.frequency_is_relative else 0.0
        shown_hz = self.frequency_hz + reference_hz - self.frequency_offset_hz
        return shown_hz / (self.frequency_multiplier or 1.0)

    @property
    def output_dbm(self) -> float:
        reference_dbm = self.level_reference_dbm if self.level_is_relative else 0.0
        return self.level_dbm + reference_dbm - self.level_offset_db


class VirtualSource:
    def __init__(self, bench: Surroundings, max_clock_hz: float, memory_samples: int) -> None:
        self._bench = bench
        self.boots = 0
        # These count what comes over SCPI.
        self.flash_writes = 0  # sequence files that were defined or deleted
        self.open_searches = 0  # power searches whose carrier reached the ion
        self._armed = False  # as far as the caller knows
        self.max_clock_hz = max_clock_hz
        self.memory_blocks = memory_samples * 4 // limits.MEMORY_BLOCK_BYTES
        self.foreign_blocks = round(self.memory_blocks * bench.wiring.foreign_memory)
        self.reset()

    def reset(self) -> None:
        self.panel = SourcePanel()
        self.program: Program | None = None
        self._configured = False
        self._blocks: dict[bytes, int] = {}

    def power_cycle(self) -> None:
        self.boots += 1
        self.foreign_blocks = 0
        self.reset()
        self._bench.settle()

    def zero_fm(self) -> None:
        panel = self.panel
        panel.fm_zeroed_at = (panel.frequency_hz, panel.fm_hz_per_v)
        panel.fm_zero_v = self._bench.fm_rest_v()

    def search_power(self) -> None:
        self.panel.searched_at = (self.panel.frequency_hz, self.panel.level_dbm)

    @property
    def emits_carrier(self) -> bool:
        """This is the hazard: with the RF on, an idle modulator passes the whole carrier."""
        return self.panel.rf and not (self.panel.arb and self.panel.modulation)

    @property
    def unleveled(self) -> bool:
        return self.panel.rf and self.panel.level_dbm > _LEVELED_MAX_DBM

    def identify(self) -> Identity:
        model, options = self._bench.wiring.source_model, self._bench.wiring.source_options
        return Identity("Agilent Technologies", model, "SIMULATED", "C.06.21", options)

    def configure(self, settings: SourceSettings) -> None:
        self.off()
        limits.check_source(_WHO, self.identify(), settings)
        self.reset()
        self.panel = panel = SourcePanel(
            frequency_hz=round(settings.frequency_hz, 3),
            level_dbm=round(settings.level_dbm, 2),
            alc=False,
            auto_search=False,
            scaling=limits.RUNTIME_SCALING,
            blanking="M3",
            trigger_type="SING",
            trigger_source="EXT" if settings.external_trigger else "BUS",
            retrigger="OFF",
        )
        self.search_power()
        if settings.fm_hz_per_v is not None:
            panel.fm, panel.fm_source, panel.fm_ohms = True, "EXT1", settings.fm_input_ohms
            panel.fm_hz_per_v = limits.fm_deviation(settings.fm_hz_per_v)
            self.zero_fm()
        self._configured = True

    def load(self, program: Program) -> None:
        self.off()
        if not self._configured:
            raise TransientError(f"{_WHO}: it is not configured, or has lost its settings")
        files = limits.max_segments(self.identify())
        limits.check_sequence(_WHO, program, self.max_clock_hz, files)
        blocks = {}
        for segment in program.segments:
            if segment.digest not in self._blocks:
                limits.check_segment(_WHO, segment)
            blocks[segment.digest] = limits.memory_blocks(len(segment.iq))
        limits.check_memory(_WHO, sum(blocks.values()), self.memory_blocks - self.foreign_blocks)
        self._blocks, self.program = blocks, program
        self.panel.clock_hz = round(program.clock_hz, 3)
        self.panel.arb = self._armed = True

    def start(self) -> None:
        if self._armed and not self._configured:
            raise TransientError(f"{_WHO}: it has lost its settings")
        if not self._armed:
            raise InstrumentError(f"{_WHO}: no program is loaded")
        if bits := self._bench.wiring.unlocked_bits:
            raise InstrumentError(f"{_WHO}: {limits.unlocked_loops(bits)}")
        self.panel.rf = True
        if self.unleveled:
            self.off()
            raise InstrumentError(f"{_WHO}: it cannot reach the level; lower it")
        self._bench.settle()
        self._bench.trigger(self.panel.trigger_source)

    def replay(self) -> None:
        self.start()

    def off(self) -> None:
        self.panel.rf = self.panel.arb = self._armed = False
        self._bench.settle()

    def is_on(self) -> bool:
        return self.panel.rf

    def probe(self) -> list[Finding]:
        self._configured = self._armed = False
        return self._bench.probe("source")

    def close(self) -> None:
        """There is no link to release."""

"""The Keysight E8267D vector signal generator, with baseband option 601 or 602.

With the RF on, an ARB that is off passes the whole carrier. So the RF goes off before anything
else changes, and comes on only after the instrument has confirmed that the ARB is armed.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from drivers import limits, probing
from drivers.e8267d_memory import SEQUENCE, WaveformMemory
from drivers.errors import InstrumentError, TransientError
from drivers.link import Link
from drivers.probing import attempt, finding
from drivers.roles import Finding, Identity, Program, Segment, SourceSettings
from drivers.settings import ScpiSetting, apply, check_options, differences, verify

_RF_OFF = ScpiSetting(":OUTP", "OFF")
_RF_ON = ScpiSetting(":OUTP", "ON")
_BLANKING = ScpiSetting(":RAD:ARB:MDES:PULS", "M3")
_BUS_TRIGGER = ScpiSetting(":RAD:ARB:TRIG:SOUR", "BUS")
_EXTERNAL_TRIGGER = ScpiSetting(":RAD:ARB:TRIG:SOUR", "EXT")
_STATUS_BIT = 0b10  # "unleveled" in the power register, "reference unlocked" in the frequency one


def _carrier(identity: Identity, settings: SourceSettings) -> list[ScpiSetting]:
    unused = ["AM1", "AM2", "PM1", "PM2", "FM2"] if "UNT" in identity.options else []
    if not {"UNU", "UNW"}.isdisjoint(identity.options):
        unused.append("PULM")
    carrier = [
        *(ScpiSetting(f":{path}:STAT", "OFF") for path in unused),
        ScpiSetting(":FREQ:MODE", "CW"),
        ScpiSetting(":POW:MODE", "FIX"),
        ScpiSetting(":FREQ", f"{settings.frequency_hz:.3f}", 6e-4),
        # The ALC levels mean power, and an automatic search would let out carrier unasked.
        ScpiSetting(":POW:ALC:SEAR", "OFF"),
        ScpiSetting(":POW:ALC:SEAR:REF", "FIX"),
        ScpiSetting(":POW:ALC", "OFF"),
        ScpiSetting(":POW", f"{settings.level_dbm:.2f}", 0.011),
        ScpiSetting(":OUTP:MOD", "ON"),
    ]
    if settings.fm_hz_per_v is None:
        return carrier + ([ScpiSetting(":FM1:STAT", "OFF")] if "UNT" in identity.options else [])
    deviation = limits.fm_deviation(settings.fm_hz_per_v)
    return [
        *carrier,
        ScpiSetting(":FM1:SOUR", "EXT1"),
        ScpiSetting(":FM1:EXT1:COUP", "DC"),
        ScpiSetting(":FM1:EXT1:IMP", f"{settings.fm_input_ohms:.0f}"),
        ScpiSetting(":FM1:DEV", f"{deviation:.0f}", 1e-3 * deviation),
        ScpiSetting(":FM1:STAT", "ON"),
    ]


def _triggering(external: bool) -> list[ScpiSetting]:
    common = [ScpiSetting(":RAD:ARB:TRIG:TYPE", "SING"), ScpiSetting(":RAD:ARB:RETR", "OFF")]
    socket = [
        ScpiSetting(":RAD:ARB:TRIG:EXT", "EPT1"),
        ScpiSetting(":RAD:ARB:TRIG:EXT:SLOP", "POS"),
        ScpiSetting(":RAD:ARB:TRIG:EXT:DEL:STAT", "OFF"),
    ]
    return common + (socket if external else [])


def _playback(clock_hz: float) -> list[ScpiSetting]:
    """Selecting a waveform can bring a header with it, so these follow every selection."""
    return [
        _BUS_TRIGGER,  # deaf to the lab's sequencer until the RF is on
        ScpiSetting(":RAD:ARB:WAV", SEQUENCE),
        ScpiSetting(":RAD:ARB:SCL:RATE", f"{clock_hz:.3f}", max(6e-4, 1e-8 * clock_hz)),
        ScpiSetting(":RAD:ARB:RSC", f"{limits.RUNTIME_SCALING:.0f}"),
        *(ScpiSetting(f":RAD:ARB:MPOL:MARK{marker}", "POS") for marker in (1, 2, 3)),
        ScpiSetting(":RAD:ARB:MDES:ALCH", "NONE"),
        _BLANKING,
        ScpiSetting(":RAD:ARB", "ON"),
    ]


class E8267D:
    """It fills the `VectorSource` role."""

    def __init__(self, link: Link, options: Mapping[str, str]) -> None:
        check_options(link, options, ())
        self.link = link
        self._identity: Identity | None = None
        self._settings: list[ScpiSetting] = []  # empty until configured
        self._armed: list[ScpiSetting] = []  # empty unless a program is loaded
        self._memory: WaveformMemory | None = None  # None when we cannot be sure what is there
        self._external = False
        self._searched = False

    def identify(self) -> Identity:
        self._identity = self.link.identify()
        return self._identity

    def configure(self, settings: SourceSettings) -> None:
        self._settings, self._armed, self._memory = [], [], None
        identity = self.identify()
        limits.one_of(self.link.who, "the model", identity.model, limits.SOURCE_MODELS)
        self.off()
        limits.check_source(self.link.who, identity, settings)
        # No *RST: the reference, the I/Q trim and the attenuator's mode are the lab's to set.
        self.link.ask("*CLS")
        wanted = _carrier(identity, settings) + _triggering(settings.external_trigger)
        apply(self.link, wanted)
        if settings.fm_hz_per_v is not None:
            self.link.ask(":CAL:DCFM", "*OPC?")
        self._settings, self._external, self._searched = wanted, settings.external_trigger, False

    def load(self, program: Program) -> None:
        self._armed = []
        if not self._settings:
            self.off()
        verify(self.link, self._settings, _RF_OFF.command, ":RAD:ARB OFF")
        memory = self._memory = self._memory or self._claim_memory()
        memory.check(program)
        self._memory = None
        memory.store(program)
        self._memory = memory
        playback = _playback(program.clock_hz)
        apply(self.link, playback)
        self._armed = playback

    def start(self) -> None:
        if not self._armed:
            raise InstrumentError(f"{self.link.who}: no program is loaded")
        if self._flag(":STAT:QUES:FREQ:COND?"):
            raise InstrumentError(f"{self.link.who}: its 10 MHz reference is unlocked")
        verify(self.link, self._settings + self._armed, _BUS_TRIGGER.command)
        if not self._searched:
            self._search_power()
        self.link.ask(
            _RF_ON.command, "*OPC?", _EXTERNAL_TRIGGER.command if self._external else "*TRG"
        )

    def off(self) -> None:
        self._armed = []
        if not _RF_OFF.matches(reply := self.link.insist(":OUTP OFF;:OUTP?")):
            raise InstrumentError(f"{self.link.who}: the RF did not go off (:OUTP? is {reply})")
        if limits.has_baseband(self._identity or self.identify()):
            self.link.insist(":RAD:ARB OFF;*OPC?")

    def is_on(self) -> bool:
        return bool(self.link.number(":OUTP?"))

    def close(self) -> None:
        self.link.close()

    def probe(self) -> list[Finding]:
        try:
            return probing.run(self.identify, limits.SOURCE_MODELS, self._checks)
        finally:
            self._settings = []

    def _claim_memory(self) -> WaveformMemory:
        return WaveformMemory(self.link, limits.max_segments(self._identity or self.identify()))

    def _flag(self, query: str) -> bool:
        return bool(int(self.link.number(query)) & _STATUS_BIT)

    def _search_power(self) -> None:
        """Calibrate the open-loop level. It lets out carrier, so it precedes the first shot."""
        try:
            self.link.ask(":RAD:ARB:MDES:PULS NONE", _RF_ON.command, ":POW:ALC:SEAR ONCE", "*OPC?")
            if self._flag(":STAT:QUES:POW:COND?"):
                raise InstrumentError(f"{self.link.who}: it cannot reach the level; lower it")
            apply(self.link, [_BLANKING])
        except InstrumentError:
            self.off()
            raise
        self._searched = True

    def _checks(self, identity: Identity) -> Iterator[Finding]:
        self.off()
        link, options = self.link, f"options {', '.join(identity.options) or 'none'}"
        link.ask("*CLS")
        baseband, fm = limits.has_baseband(identity), "UNT" in identity.options
        yield finding("baseband option", baseband, options, "I/Q needs option 601 or 602.")
        yield finding("FM option", fm, options, "Injected dephasing noise needs option UNT.")

        locked = not self._flag(":STAT:QUES:FREQ:COND?")
        advice = "Check the level and the frequency of the signal at 10 MHz IN."
        yield finding("reference lock", locked, "locked" if locked else "unlocked", advice)
        (source,) = link.ask(":ROSC:SOUR?")
        advice = "It runs on its own crystal. Connect the lab's reference cable to 10 MHz IN."
        yield finding("external reference", source == "EXT", f"the source is {source}", advice)
        plain = [
            ScpiSetting(":FREQ:OFFS", "0"),
            ScpiSetting(":FREQ:MULT", "1"),
            ScpiSetting(":POW:OFFS", "0"),
        ]
        wrong = differences(link, plain)
        advice = "Clear the offset or multiplier on the front panel, unless it is meant."
        yield finding("display offsets", not wrong, "; ".join(wrong) or "none", advice)
        if not baseband:
            return

        memory = self._claim_memory()
        roomy = memory.room_blocks >= 2048 and memory.room_files >= 128
        detail = f"{memory.room_blocks} KiB free, beside {memory.other_files} files of others"
        yield finding("memory", roomy, detail, "Delete unused waveforms from WFM1 memory.")

        # The present carrier and level, so that the attenuator need not move.
        frequency_hz, level_dbm = link.number(":FREQ?"), max(link.number(":POW?"), -130)
        settings = SourceSettings(frequency_hz, level_dbm, 1e3 if fm else None, 50, True)
        detail = "ALC, power search, triggers and DC FM read back as set"
        configured = attempt(
            "settings", lambda: self.configure(settings), detail, probing.UNCONFIRMED
        )
        yield configured
        if configured.ok and memory.room_blocks:
            detail = "a 60-sample segment arms as a sequence, and keeps its clock and markers"
            yield attempt("sequence", self._try_sequence, detail, probing.UNCONFIRMED)

    def _try_sequence(self) -> None:
        silence = Segment(np.zeros((60, 2), np.int16), np.r_[0, 8, [0] * 58].astype(np.uint8))
        try:
            self.load(
                Program(1_000_000.001, (silence,), np.zeros(2, np.intp), np.array([1, 65535]))
            )
            if wrong := differences(self.link, self._settings):
                raise TransientError(f"{self.link.who}: arming changed {'; '.join(wrong)}")
        finally:
            self.off()
        self._memory = self._claim_memory()  # which also tries deleting

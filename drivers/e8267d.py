"""The Keysight E8267D vector signal generator, with baseband option 601 or 602.

With the RF on, an ARB that is off passes the whole carrier. So the RF goes off before anything
else changes, and comes on only after the instrument has confirmed that the ARB is armed.
"""

import time
from collections.abc import Iterator, Mapping

import numpy as np

from drivers import limits, probing
from drivers.e8267d_memory import WaveformMemory
from drivers.e8267d_sequences import sequence_files
from drivers.errors import InstrumentError, Refused
from drivers.link import Link
from drivers.probing import attempt, finding
from drivers.roles import (
    MAX_REPEATS,
    MAX_STEPS,
    PASS_STEPS,
    Finding,
    Identity,
    Program,
    Segment,
    SourceSettings,
)
from drivers.settings import ScpiSetting, apply, check_options, differences, verify

_RF_OFF = ScpiSetting(":OUTP", "OFF")
_RF_ON = ScpiSetting(":OUTP", "ON")
_BLANKING = ScpiSetting(":RAD:ARB:MDES:PULS", "M3")
_BUS_TRIGGER = ScpiSetting(":RAD:ARB:TRIG:SOUR", "BUS")
_EXTERNAL_TRIGGER = ScpiSetting(":RAD:ARB:TRIG:SOUR", "EXT")
_UNLEVELED = 0b10  # in the questionable power register
# These change what a frequency or a level means. Clearing one that is meant could overdrive an
# amplifier, so they are refused and left alone.
_NO_OFFSETS = [
    ScpiSetting(":FREQ:OFFS", "0"),
    ScpiSetting(":FREQ:MULT", "1"),
    ScpiSetting(":POW:OFFS", "0"),
]
_OFFSETS_ADVICE = (
    'Clear it on the front panel, or if it is meant, set source.options.offsets = "keep"'
)
_IQ_ATTENUATION_DB = 2  # the reset value. With the ALC off, it goes straight into the level
_REFUSED_SEQUENCE = (
    "Firmware that knows only two markers in a sequence cannot blank the RF, and needs updating. "
    f"{probing.UNCONFIRMED}"
)


def _carrier(identity: Identity, settings: SourceSettings) -> list[ScpiSetting]:
    unused = ["AM1", "AM2", "PM1", "PM2", "FM2"] if "UNT" in identity.options else []
    if not {"UNU", "UNW"}.isdisjoint(identity.options):
        unused.append("PULM")
    carrier = [
        *(ScpiSetting(f":{path}:STAT", "OFF") for path in unused),
        ScpiSetting(":UNIT:POW", "DBM"),
        ScpiSetting(":FREQ:REF:STAT", "OFF"),
        ScpiSetting(":POW:REF:STAT", "OFF"),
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
    if "1E1" in identity.options:  # the step attenuator then keeps a search's carrier inside
        carrier.append(ScpiSetting(":POW:PROT", "ON"))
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


def _playback(sequence: str, clock_hz: float) -> list[ScpiSetting]:
    """Selecting a waveform can bring a header with it, so these follow every selection."""
    return [
        _BUS_TRIGGER,  # deaf to the lab's sequencer until the RF is on
        ScpiSetting(":RAD:ARB:WAV", sequence),
        ScpiSetting(":RAD:ARB:SCL:RATE", f"{clock_hz:.3f}", max(6e-4, 1e-8 * clock_hz)),
        ScpiSetting(":RAD:ARB:RSC", f"{limits.RUNTIME_SCALING:.0f}"),
        ScpiSetting(":RAD:ARB:IQ:MOD:ATT:AUTO", "OFF"),
        ScpiSetting(":RAD:ARB:IQ:MOD:ATT", f"{_IQ_ATTENUATION_DB}", 0.005),
        *(ScpiSetting(f":RAD:ARB:MPOL:MARK{marker}", "POS") for marker in (1, 2, 3)),
        ScpiSetting(":RAD:ARB:MDES:ALCH", "NONE"),
        _BLANKING,
        ScpiSetting(":RAD:ARB", "ON"),
    ]


class E8267D:
    """It fills the `VectorSource` role. The option `offsets = "keep"` allows display offsets."""

    def __init__(self, link: Link, options: Mapping[str, str]) -> None:
        check_options(link, options, ("offsets",))
        limits.one_of(link.who, "the option offsets", options.get("offsets", "keep"), ("keep",))
        self.link = link
        self._no_offsets = [] if "offsets" in options else _NO_OFFSETS
        self._nests = True  # until the instrument refuses a sequence within a sequence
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
        if wrong := differences(self.link, self._no_offsets):
            raise InstrumentError(f"{self.link.who}: {'; '.join(wrong)}. {_OFFSETS_ADVICE}")
        wanted = _carrier(identity, settings) + _triggering(settings.external_trigger)
        apply(self.link, wanted)
        if settings.fm_hz_per_v is not None:
            self.link.ask(":CAL:DCFM", "*OPC?", slow=True)
        self._settings = wanted + self._no_offsets
        self._external, self._searched = settings.external_trigger, False

    def load(self, program: Program) -> None:
        self._armed = []
        if not self._settings:
            self.off()
        verify(self.link, self._settings, _RF_OFF.command, ":RAD:ARB OFF")
        memory = self._memory = self._memory or self._claim_memory()
        memory.check(program)
        self._memory = None
        memory.store_segments(program)
        try:
            self._arm(memory, program)
        except Refused:
            if not (self._nests and program.passes):
                raise
            self._nests = False
            self._arm(memory, program)
        self._memory = memory

    def start(self) -> None:
        if not self._armed:
            raise InstrumentError(f"{self.link.who}: no program is loaded")
        if unlocked := self._unlocked():
            raise InstrumentError(f"{self.link.who}: {unlocked}")
        verify(self.link, self._settings + self._armed, _BUS_TRIGGER.command)
        if not self._searched:
            self._search_power()
        trigger = _EXTERNAL_TRIGGER.command if self._external else "*TRG"
        self.link.ask(_RF_ON.command, "*OPC?", trigger)

    def replay(self) -> None:
        self.start()

    def mute(self) -> None:
        if not _RF_OFF.matches(reply := self.link.insist(":OUTP OFF;:OUTP?")):
            raise InstrumentError(f"{self.link.who}: the RF did not go off (:OUTP? is {reply})")

    def off(self) -> None:
        self._armed = []
        self.mute()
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

    def _arm(self, memory: WaveformMemory, program: Program) -> None:
        playback = _playback(memory.store_sequences(program, self._nests), program.clock_hz)
        apply(self.link, playback, slow=True)
        self._armed = playback

    def _unlocked(self) -> str:
        """Name the loops that are out of lock, if there are any."""
        bits = int(self.link.number(":STAT:QUES:FREQ:COND?"))
        return limits.unlocked_loops(bits) if bits else ""

    def _search_power(self) -> None:
        """Calibrate the open-loop level. It may let out carrier, so it precedes the first shot."""
        search = (":RAD:ARB:MDES:PULS NONE", _RF_ON.command, ":POW:ALC:SEAR ONCE", "*WAI")
        try:
            # One message, so that the RF is blanked again even if the reply is lost.
            (status,) = self.link.ask(*search, ":STAT:QUES:POW:COND?", _BLANKING.command, slow=True)
            if int(self.link.to_number(status)) & _UNLEVELED:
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

        unlocked = self._unlocked()
        advice = "Check the level and the frequency of the signal at 10 MHz IN, then its self test."
        yield finding("reference lock", not unlocked, unlocked or "locked", advice)
        (source,) = link.ask(":ROSC:SOUR?")
        advice = "It runs on its own crystal. Connect the lab's reference cable to 10 MHz IN."
        yield finding("external reference", source == "EXT", f"the source is {source}", advice)
        wrong = differences(link, self._no_offsets)
        detail = "; ".join(wrong) or ("none" if self._no_offsets else "kept as they are")
        yield finding("display offsets", not wrong, detail, f"{_OFFSETS_ADVICE}.")
        if wrong or not baseband:
            return

        memory = self._claim_memory()
        roomy = memory.room_blocks >= 2048 and memory.room_files >= 128
        detail = f"{memory.room_blocks} KiB free, beside {memory.other_files} files of others"
        yield finding("memory", roomy, detail, "Delete unused waveforms from WFM1 memory.")

        # The present carrier and level, so that the attenuator need not move.
        frequency_hz, level_dbm = link.number(":FREQ?"), max(link.number(":POW?"), -130)
        settings = SourceSettings(frequency_hz, level_dbm, 1e3 if fm else None, 50, True)
        detail = "ALC, power search, triggers and DC FM read back as set"
        configured = attempt("settings", lambda: self.configure(settings), detail)
        yield configured
        if configured.ok and memory.room_blocks:
            yield self._time_a_sequence()

    def _time_a_sequence(self) -> Finding:
        """Store and arm as many steps as a block of a run has, then again over new samples."""
        samples, markers = np.zeros((60, 2), np.int16), np.r_[8, [0] * 59].astype(np.uint8)
        first, *others = (Segment(samples, np.roll(markers, shift)) for shift in (1, 2, 3))
        programs = [_full_size(first, other) for other in others]
        times_s = []
        try:
            for program in programs:
                began_s = time.monotonic()
                self.load(program)
                times_s.append(time.monotonic() - began_s)
            if wrong := differences(self.link, self._settings):
                raise InstrumentError(f"{self.link.who}: arming changed {'; '.join(wrong)}")
            self.off()
            # Deleting is tried too, and makes the next probe time the storing again.
            self._claim_memory().delete_sequences(list(sequence_files(program, self._nests))[::-1])
        except InstrumentError as error:
            advice = probing.advice_on(error, _REFUSED_SEQUENCE)
            return Finding("sequence", False, str(error), advice)
        finally:
            self._memory = None
            self.off()
        form = "nested" if self._nests else "flat, since it refuses nested sequences,"
        detail = (
            f"{len(program.steps):,} steps, {form} took {times_s[0]:.2f} s to store and arm, "
            f"and {times_s[1]:.2f} s to arm again"
        )
        limit_s = self.link.limit_s(slow=True)
        advice = f"That is over half the limit of {limit_s:g} s. Raise link.slow_timeout."
        return finding("sequence", max(times_s) < limit_s / 2, detail, advice)


def _full_size(*segments: Segment) -> Program:
    """It has the most steps that a block has, in passes as long as those of a run."""
    starts = range(1, MAX_STEPS - PASS_STEPS, PASS_STEPS)
    steps = np.r_[0, np.tile(np.arange(PASS_STEPS) % len(segments), len(starts))]
    repeats = np.r_[MAX_REPEATS, np.ones(len(steps) - 1, np.intp)]
    passes = tuple(range(start, start + PASS_STEPS) for start in starts)
    return Program(1_000_000.001, segments, steps, repeats, passes)

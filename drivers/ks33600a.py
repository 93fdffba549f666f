"""The Keysight 33600A series waveform generators: 33611A, 33612A, 33621A and 33622A."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress

import numpy as np

from drivers import limits, probing
from drivers.errors import InstrumentError, Refused, TransientError
from drivers.link import Link
from drivers.probing import attempt, finding
from drivers.roles import FULL_SCALE, Finding, Identity, NoiseSettings, Record
from drivers.settings import (
    ScpiSetting,
    apply,
    apply_if_different,
    check_options,
    differences,
    verify,
)

_NAME = "RIGCTL"
_MAX_RATE_HZ = 250e6  # with the filter off
_MAX_SAMPLES = 64 * 2**20  # with option MEM; the instrument is asked what it really has
_MODES = ("AM", "FM", "PM", "FSK", "BPSK", "PWM", "SWE", "SUM")  # none goes with a plain burst


def _load(channel: int, ohms: float) -> ScpiSetting:
    return ScpiSetting(f":OUTP{channel}:LOAD", "INF" if math.isinf(ohms) else f"{ohms:.6g}", 0.5)


def _uncoupled(channel: int) -> list[ScpiSetting]:
    """Any of these would carry our settings to the lab's other channel, or its signal to ours."""
    return [
        ScpiSetting(":SOUR1:TRAC", "OFF"),
        ScpiSetting(":SOUR2:TRAC", "OFF"),
        *(ScpiSetting(f":SOUR{channel}:{what}:COUP", "OFF") for what in ("FREQ", "VOLT", "RATE")),
        ScpiSetting(f":SOUR{channel}:COMB:FEED", "NONE"),
    ]


def _standing(channel: int) -> list[ScpiSetting]:
    source, trigger = f":SOUR{channel}", f":TRIG{channel}"
    return [
        ScpiSetting(f":OUTP{channel}:POL", "NORM"),
        ScpiSetting(f":OUTP{channel}:MODE", "NORM"),
        ScpiSetting(":OUTP:TRIG", "OFF"),  # it shares the connector of the external trigger
        *(ScpiSetting(f"{source}:{mode}:STAT", "OFF") for mode in _MODES),
        ScpiSetting(f"{source}:VOLT:UNIT", "VPP"),
        ScpiSetting(f"{source}:VOLT:OFFS", "0"),
        ScpiSetting(f"{source}:BURS:MODE", "TRIG"),
        ScpiSetting(f"{source}:BURS:NCYC", "1"),
        ScpiSetting(f"{source}:BURS:PHAS", "0"),
        ScpiSetting(f"{trigger}:SOUR", "EXT"),
        ScpiSetting(f"{trigger}:SLOP", "POS"),
        ScpiSetting(f"{trigger}:DEL", "0"),
        ScpiSetting(f":INIT{channel}:CONT", "ON"),
    ]


def _playing(channel: int, record: Record) -> list[ScpiSetting]:
    source = f":SOUR{channel}"
    return [
        ScpiSetting(f"{source}:FUNC:ARB", _NAME),
        ScpiSetting(f"{source}:FUNC", "ARB"),
        ScpiSetting(f"{source}:FUNC:ARB:ADV", "SRAT"),
        ScpiSetting(
            f"{source}:FUNC:ARB:SRAT", f"{record.rate_hz:.17g}", 1e-9 * record.rate_hz + 1e-6
        ),
        # Either filter would colour the noise. A plain hold has a known response.
        ScpiSetting(f"{source}:FUNC:ARB:FILT", "OFF"),
        ScpiSetting(f"{source}:VOLT", f"{2 * record.peak_v:.4g}", 2e-3 * record.peak_v),
        ScpiSetting(f"{source}:BURS:STAT", "ON"),
    ]


class Ks33600A:
    """It fills the `NoiseSource` role. The option `channel` holds until `configure` names one."""

    def __init__(self, link: Link, options: Mapping[str, str]) -> None:
        check_options(link, options, ("channel",))
        limits.one_of(link.who, "the channel", options.get("channel", "1"), ("1", "2"))
        self.link = link
        self._channel = int(options["channel"]) if "channel" in options else None
        self._load_ohms = 50.0
        self._settings: list[ScpiSetting] = []  # empty until configured
        self._playing: list[ScpiSetting] = []
        self._loaded: bytes | None = None

    def identify(self) -> Identity:
        return self.link.identify()

    def configure(self, settings: NoiseSettings) -> None:
        self._settings, self._loaded = [], None
        identity = self.identify()
        limits.check_noise(self.link.who, identity, settings)
        channel, source = settings.channel, f":SOUR{settings.channel}"
        uncoupled = _uncoupled(channel) if limits.NOISE_CHANNELS[identity.model] > 1 else []
        try:
            apply(self.link, uncoupled)
        finally:
            if self._channel not in (None, channel):
                self.off()
            self._channel = channel
            self.off()
        # No *RST and no ABORt: both reach the other channel, which is the lab's.
        self.link.ask("*CLS", f"{source}:BURS:STAT OFF", f"{source}:DATA:VOL:CLE")
        load = _load(channel, settings.load_ohms)
        if differences(self.link, [load]):  # with voltage limits on, it may not be sent at all
            if self.link.number(f"{source}:VOLT:LIM:STAT?"):
                raise InstrumentError(
                    f"{self.link.who}: {load.header} must change to {load.value}, which it cannot "
                    f"while {source}:VOLT:LIM:STAT is on. Switch the voltage limits off"
                )
            apply(self.link, [load])
        apply(self.link, _standing(channel))
        # The logic level, of which the threshold is half. Some firmware has no such command.
        with suppress(Refused):
            self.link.ask(f":TRIG{channel}:LEV 3.3")
        self._settings = [load, *uncoupled, *_standing(channel)]
        self._load_ohms = settings.load_ohms

    def load(self, record: Record) -> None:
        """The output is a relay, so it stays on from one record to the next."""
        try:
            if record.digest == self._loaded:
                verify(self.link, self._settings + self._playing)
            else:
                self._store(record)
        except TransientError:
            raise  # the link is in doubt, and its owner will switch off over a new one
        except InstrumentError:
            self.off()
            raise
        apply_if_different(self.link, ScpiSetting(f":OUTP{self._channel}", "ON"))

    def off(self) -> None:
        for channel in self._channels():
            output = ScpiSetting(f":OUTP{channel}", "OFF")
            if not output.matches(reply := self.link.insist(f"{output.command};{output.header}?")):
                raise InstrumentError(f"{self.link.who}: output {channel} did not go off ({reply})")

    def is_on(self) -> bool:
        return any(self.link.number(f":OUTP{channel}?") for channel in self._channels())

    def close(self) -> None:
        self.link.close()

    def probe(self) -> list[Finding]:
        try:
            return probing.run(self.identify, limits.NOISE_CHANNELS, self._checks)
        finally:
            self._settings, self._loaded = [], None

    def _channels(self) -> list[int]:
        """Return our channels.

        Before `configure`, that is where an earlier run left its record, or 1.
        """
        if self._channel is not None:
            return [self._channel]
        model = self.link.insist("*IDN?").partition(",")[2].partition(",")[0].strip()
        if limits.NOISE_CHANNELS.get(model, 1) == 1:
            return [1]
        names = self.link.insist(":SOUR1:FUNC:ARB?;:SOUR2:FUNC:ARB?").upper().split(";")
        return [n for n, name in enumerate(names, 1) if name.strip('"') == _NAME] or [1]

    def _store(self, record: Record) -> None:
        link, source = self.link, f":SOUR{self._channel}"
        self._loaded = None
        verify(link, self._settings)
        limits.check_record(link.who, record, self._load_ohms, _MAX_RATE_HZ, _MAX_SAMPLES)
        # A waveform can be neither overwritten nor deleted alone.
        free, limited, low, high = link.ask(
            f"{source}:DATA:VOL:CLE",
            ":FORM:BORD NORM",
            f"{source}:DATA:VOL:FREE?",
            *(f"{source}:VOLT:LIM:{part}?" for part in ("STAT", "LOW", "HIGH")),
        )
        if link.to_number(limited):
            top_v = min(-link.to_number(low), link.to_number(high))
            what = f"the peak, under {source}:VOLT:LIM,"
            limits.within(link.who, what, record.peak_v, 0, top_v, "V")
        limits.within(link.who, "the record's length", len(record.codes), 0, link.to_number(free))
        link.upload(f"{source}:DATA:ARB:DAC {_NAME}", record.codes.astype(">i2").tobytes())
        self._check_upload(record)
        self._playing = _playing(self._channel or 1, record)
        apply(link, self._playing)
        self._loaded = record.digest

    def _check_upload(self, record: Record) -> None:
        """Scrambled noise still looks like noise, so compare its statistics."""
        values = record.codes / FULL_SCALE
        crest = 1 / math.sqrt(np.mean(values**2))
        expected = {
            "POIN": (len(values), 0.0),
            "PTP": (1.0, 2e-4),
            "AVER": (float(values.mean()), 2e-4),
            "CFAC": (crest, 0.02 * crest),
        }
        queries = [f":SOUR{self._channel}:DATA:ATTR:{name}? {_NAME}" for name in expected]
        _, *replies = self.link.ask("*OPC?", *queries, slow=True)
        for (name, (value, tolerance)), reply in zip(expected.items(), replies, strict=True):
            if abs(self.link.to_number(reply) - value) > tolerance:
                raise InstrumentError(
                    f"{self.link.who}: the record arrived changed: "
                    f"DATA:ATTR:{name} is {reply}, not {value:.6g}"
                )

    def _checks(self, identity: Identity) -> Iterator[Finding]:
        link, channel = self.link, self._channels()[0]
        self.off()
        link.ask("*CLS")
        limited = differences(link, [ScpiSetting(f":SOUR{channel}:VOLT:LIM:STAT", "OFF")])
        detail = "off"
        if limited:
            low, high = link.ask(*(f":SOUR{channel}:VOLT:LIM:{end}?" for end in ("LOW", "HIGH")))
            detail = f"{link.to_number(low):g} V to {link.to_number(high):g} V"
        advice = "Switch the voltage limits off, unless they are wider than every noise record."
        yield finding("voltage limits", not limited, detail, advice)

        ohms = link.number(f":OUTP{channel}:LOAD?")
        settings = NoiseSettings(math.inf if ohms > 1e37 else ohms, channel)
        detail = "burst and trigger settings read back as set"
        configured = attempt("settings", lambda: self.configure(settings), detail)
        yield configured
        if configured.ok:
            free = link.number(f":SOUR{channel}:DATA:VOL:FREE?")
            advice = f"Clear the arb memory of channel {channel}."
            yield finding("memory", free >= 1e6, f"{free:.0f} samples free", advice)
            codes = np.r_[0, np.arange(29) * 300, FULL_SCALE, -FULL_SCALE, 0].astype(np.int16)
            record = Record(1_000_000.5, codes, 5e-3)
            detail = "byte order, span, rate, filter and level read back as set"
            yield attempt("record", lambda: self._store(record), detail)

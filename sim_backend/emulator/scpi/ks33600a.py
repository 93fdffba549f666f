"""The 33600A's command set, without its sequences. Sweeps and modulations only switch."""

import math
import re
from collections import defaultdict
from collections.abc import Callable
from functools import partial

import numpy as np

from drivers.limits import max_noise_peak_v
from drivers.roles import FULL_SCALE, MIN_RECORD_SAMPLES
from sim_backend.bench.cabling import CabledBench
from sim_backend.emulator.scpi.device import Call, Device
from sim_backend.emulator.scpi.syntax import Argument, Quoted, ScpiError
from sim_backend.emulator.scpi.values import (
    SLOPE,
    SWITCH,
    Keyword,
    Number,
    number,
    scientific,
    word,
)
from sim_backend.instruments.fm import Arb
from sim_backend.instruments.noise import EXP_RISE, MEMORY_SAMPLES, NoiseChannel, four_digits
from sim_backend.physics.arrays import Floats

_SOURCE = "[:SOURce#]"
_BUILT_IN = r"INT:\BUILTIN\EXP_RISE.ARB"
_LONGEST_LIST = 65_536
_MODES = {
    "AM": "AM",
    "FM": "FM",
    "PM": "PM",
    "FSKey": "FSK",
    "BPSK": "BPSK",
    "PWM": "PWM",
    "SWEep": "sweep",
    "BURSt": "burst",
}
_COUPLINGS = {"FREQuency": "frequency_hz", "VOLTage": "amplitude_vpp", "RATE": "rate_hz"}
_ALLOCATION = 128  # samples

_ATTRIBUTES: dict[str, Callable[[Floats], str]] = {
    "POINts": lambda x: f"+{len(x)}",
    "PTPeak": lambda x: scientific(np.ptp(x) / 2),
    "AVERage": lambda x: scientific(x.mean()),
    "CFACtor": lambda x: scientific(np.abs(x).max() / (math.sqrt(np.mean(x**2)) or 1)),
}


def _name(argument: Argument) -> str:
    return argument.text.upper() if isinstance(argument, Quoted) else word(argument)


def _charged(samples: int) -> int:
    return -(-samples // _ALLOCATION) * _ALLOCATION


class Ks33600ADevice(Device):
    block_ends_message = True

    def __init__(self, bench: CabledBench) -> None:
        super().__init__(bench, bench.noise)
        self.noise = bench.noise
        self.memory: dict[int, dict[str, Arb]] = defaultdict(lambda: {_BUILT_IN: EXP_RISE})
        self._add_memory()
        self._add_waveform()
        self._add_levels()
        self._add_triggering()
        self._add_modes()
        self._add_couplings()

    def after_command(self, suffix: int) -> None:
        """Carry a channel's settings to the other one, as far as the two are tied."""
        channels = self.noise.channels
        if suffix not in channels or len(channels) == 1:
            return
        changed, other = channels[suffix], channels[3 - suffix]
        if any(self._tracking(number) != "OFF" for number in channels):
            vars(other).update(vars(changed) | {"output": other.output})
        for name in self.noise.coupled:
            setattr(other, name, getattr(changed, name))

    def boot(self) -> None:
        super().boot()
        self.memory.clear()

    def check_suffix(self, suffix: int) -> None:
        super().check_suffix(suffix)
        if suffix not in self.noise.channels:
            raise ScpiError(-241, "this model has one channel")

    def _channel(self, suffix: int) -> NoiseChannel:
        self.check_suffix(suffix)
        return self.noise.channels[suffix]

    def _arbs(self, suffix: int) -> dict[str, Arb]:
        self.check_suffix(suffix)
        return self.memory[suffix]

    def _guarded(self, notation: str, kind: Number | Keyword, name: str) -> None:
        """Enter a field that may conflict with others, which then give way with an error."""

        def put(suffix: int, value: object) -> None:
            setattr(self._channel(suffix), name, value)
            self._reconcile(self._channel(suffix), name)

        self.setting(notation, kind, lambda suffix: getattr(self._channel(suffix), name), put)

    def _add_memory(self) -> None:
        data = f"{_SOURCE}:DATA"
        self._byte_order = self.stored(":FORMat:BORDer", Keyword("NORMal|SWAPped"), "NORM")
        self.add(f"{data}:ARBitrary[1]", partial(self._upload, "f4", FULL_SCALE), 2, math.inf)
        self.add(f"{data}:ARBitrary[1]:DAC", partial(self._upload, "i2", 1), 2, math.inf)
        self.add(f"{data}:VOLatile:CLEar", self._clear)
        self.add(f"{data}:VOLatile:FREE?", lambda call: f"+{self._free(call.suffix)}")
        self.add(
            f"{data}:VOLatile:CATalog?",
            lambda call: ",".join(f'"{name}"' for name in self._arbs(call.suffix)),
        )
        for attribute in _ATTRIBUTES:
            self.add(f"{data}:ATTRibute:{attribute}?", partial(self._attribute, attribute), 0, 1)

    def _add_waveform(self) -> None:
        channel, arb = self._channel, f"{_SOURCE}:FUNCtion:ARBitrary"
        self.field(f"{_SOURCE}:FUNCtion", Keyword("SINusoid|ARB|DC"), channel, "function")
        self.field(f"{_SOURCE}:FREQuency", Number(1e-6, 120e6, "HZ"), channel, "frequency_hz")
        self.add(arb, self._select, 1)
        self.add(f"{arb}?", self._selected)
        self.add(f"{arb}:POINts?", partial(self._attribute, "POINts"))
        self._guarded(f"{arb}:SRATe", Number(1e-6, 4 * self.noise.max_rate_hz, "HZ"), "rate_hz")
        self._guarded(f"{arb}:FILTer", Keyword("NORMal|STEP|OFF"), "filter")
        self.field(f"{arb}:ADVance", Keyword("SRATe|TRIGger"), channel, "advance")

    def _add_modes(self) -> None:
        def is_on(mode: str, suffix: int) -> bool:
            return self._channel(suffix).mode == mode

        def switch(mode: str, suffix: int, on: bool) -> None:
            channel = self._channel(suffix)
            before = channel.mode
            if on or before == mode:
                channel.mode = mode if on else ""
            if on and before not in ("", mode):
                raise ScpiError(-221, f"{before} turned off by selection of other mode")

        for header, mode in _MODES.items():
            self.setting(
                f"{_SOURCE}:{header}:STATe", SWITCH, partial(is_on, mode), partial(switch, mode)
            )
        self.field(f"{_SOURCE}:SUM:STATe", SWITCH, self._channel, "summed")
        self.field(":OUTPut#:MODE", Keyword("NORMal|GATed"), self._channel, "output_mode")

    def _add_couplings(self) -> None:
        """A coupling belongs to both channels, whichever one it is sent to."""
        self.needs = lambda: len(self.noise.channels) > 1
        self._tracking = self.stored(f"{_SOURCE}:TRACk", Keyword("ON|OFF|INVerted"), "OFF")
        self.field(f"{_SOURCE}:COMBine:FEED", Keyword("CH1|CH2|NONE"), self._channel, "combined")
        for header, name in _COUPLINGS.items():
            self.flag(f"{_SOURCE}:{header}:COUPle[:STATe]", lambda: self.noise.coupled, name)

    def _add_levels(self) -> None:
        channel, volt = self._channel, f"{_SOURCE}:VOLTage"
        self._guarded(volt, Number(0, 20, "V", four_digits), "amplitude_vpp")
        self._guarded(f"{volt}:OFFSet", Number(-10, 10, "V"), "offset_v")
        self.stored(f"{volt}:UNIT", Keyword("VPP|VRMS|DBM"), "VPP")
        self.field(f"{volt}:LIMit:HIGH", Number(-10, 10, "V"), channel, "limit_high_v")
        self.field(f"{volt}:LIMit:LOW", Number(-10, 10, "V"), channel, "limit_low_v")
        self.field(f"{volt}:LIMit:STATe", SWITCH, channel, "limited")
        self.field(":OUTPut#[:STATe]", SWITCH, channel, "output")
        self.field(":OUTPut#:POLarity", Keyword("NORMal|INVerted"), channel, "polarity")
        ohms = Number(1, 10e3, "OHM", infinite=True)
        self.setting(":OUTPut#:LOAD", ohms, lambda n: channel(n).load_ohms, self._set_load)

    def _add_triggering(self) -> None:
        channel, burst = self._channel, f"{_SOURCE}:BURSt"
        self.field(f"{burst}:MODE", Keyword("TRIGgered|GATed"), channel, "burst_mode")
        self.field(f"{burst}:NCYCles", Number(1, 1e8, "", round, True), channel, "cycles")
        self.stored(f"{burst}:PHASe", Number(-360, 360), 0.0)
        sources = Keyword("IMMediate|EXTernal|TIMer|BUS")
        trigger_out = self.stored(":OUTPut:TRIGger[:STATe]", SWITCH, False)

        def listen(suffix: int, source: str) -> None:
            channel(suffix).trigger_source = source
            if source == "EXT" and trigger_out(1):
                del self._stored[":OUTPut:TRIGger[:STATe]", 1]
                raise ScpiError(-221, "trigger output disabled by trigger external")

        self.setting(":TRIGger#:SOURce", sources, lambda n: channel(n).trigger_source, listen)
        self.field(":TRIGger#:SLOPe", SLOPE, channel, "trigger_slope")
        self.field(":TRIGger#:DELay", Number(0, 1000, "S"), channel, "trigger_delay_s")
        if self.bench.wiring.noise_has_trigger_level:
            self.stored(":TRIGger#:LEVel", Number(0.9, 3.8, "V"), 3.3)
        self.field(":INITiate#:CONTinuous", SWITCH, channel, "rearms")

    def _free(self, suffix: int) -> int:
        stored = [arb for name, arb in self._arbs(suffix).items() if name != _BUILT_IN]
        return MEMORY_SAMPLES - sum(_charged(len(arb.codes)) for arb in stored)

    def _upload(self, dtype: str, scale: int, call: Call) -> None:
        name, data = word(call.arguments[0]), call.arguments[1:]
        if isinstance(data[0], bytes):
            order = ">" if self._byte_order(1) == "NORM" else "<"
            if len(data) > 1 or len(data[0]) % int(dtype[1]):
                raise ScpiError(-161)
            with np.errstate(invalid="ignore"):  # floats in the wrong order can be anything
                values = np.frombuffer(data[0], order + dtype).astype(float)
        elif len(data) > _LONGEST_LIST:
            raise ScpiError(-223)
        else:
            values = np.array([number(item) for item in data])
        if not re.fullmatch(r"[A-Z][A-Z0-9_]{0,11}", name):
            raise ScpiError(871 if len(name) > 12 else -224, name)
        if name in self._arbs(call.suffix):
            raise ScpiError(786, name)
        if len(values) < MIN_RECORD_SAMPLES:
            raise ScpiError(882)
        if not np.all(np.abs(values) <= FULL_SCALE / scale):
            raise ScpiError(881)
        if _charged(len(values)) > self._free(call.suffix):
            raise ScpiError(781)
        self._arbs(call.suffix)[name] = Arb.of(np.rint(values * scale).astype(np.int16))

    def _clear(self, call: Call) -> None:
        self._channel(call.suffix).arb = EXP_RISE
        self.memory.pop(call.suffix, None)

    def _named(self, call: Call) -> Arb:
        if not call.arguments:
            return self._channel(call.suffix).arb
        if (arb := self._arbs(call.suffix).get(_name(call.arguments[0]))) is None:
            raise ScpiError(785)
        return arb

    def _attribute(self, attribute: str, call: Call) -> str:
        return _ATTRIBUTES[attribute](self._named(call).codes / FULL_SCALE)

    def _select(self, call: Call) -> None:
        self._channel(call.suffix).arb = self._named(call)

    def _selected(self, call: Call) -> str:
        names = (name for name, arb in self._arbs(call.suffix).items() if arb is self._named(call))
        return f'"{next(names, "")}"'

    def _set_load(self, suffix: int, ohms: float) -> None:
        """The signal stays as it is, and the numbers that describe it change."""
        channel = self._channel(suffix)
        if channel.limited:
            raise ScpiError(-221, "the load cannot change while voltage limits are on")
        ratio = max_noise_peak_v(ohms) / max_noise_peak_v(channel.load_ohms)
        channel.amplitude_vpp *= ratio
        channel.offset_v *= ratio
        channel.load_ohms = ohms

    def _reconcile(self, channel: NoiseChannel, changed: str) -> None:
        if channel.filter == "OFF" and channel.rate_hz > self.noise.max_rate_hz:
            channel.rate_hz = self.noise.max_rate_hz
            self.report(ScpiError(-221, "sample rate reduced, as the filter is off"))

        top = max_noise_peak_v(channel.load_ohms)
        asked = channel.amplitude_vpp, channel.offset_v
        swing = min(max(channel.amplitude_vpp, 2e-4 * top), 2 * top)
        offset, code = channel.offset_v, -222 if swing != asked[0] else -221
        if changed == "offset_v":
            offset = math.copysign(min(abs(offset), top * (1 - 1e-4)), offset)
            swing = min(swing, 2 * (top - abs(offset)))
        else:
            offset = math.copysign(min(abs(offset), top - swing / 2), offset)
        if channel.limited:
            offset = min(max(offset, channel.limit_low_v), channel.limit_high_v)
            room = min(channel.limit_high_v - offset, offset - channel.limit_low_v)
            swing = max(min(swing, 2 * room), 2e-4 * top)
        channel.amplitude_vpp, channel.offset_v = swing, offset
        if not np.allclose((swing, offset), asked, rtol=1e-3, atol=0):
            self.report(ScpiError(code, "amplitude or offset clipped to its limit"))

"""The E8267D's command set."""

from functools import partial

import numpy as np

from drivers import limits
from drivers.roles import FULL_SCALE, Program
from sim_backend.bench.cabling import CabledBench
from sim_backend.emulator.scpi.device import Call, Device
from sim_backend.emulator.scpi.e8267d_files import Files, path
from sim_backend.emulator.scpi.syntax import Argument, Quoted, ScpiError, block
from sim_backend.emulator.scpi.values import (
    SLOPE,
    SWITCH,
    Keyword,
    Number,
    OneOf,
    number,
    string,
    word,
)
from sim_backend.instruments.source import SourcePanel

_ARB = "[:SOURce]:RADio:ARB"
_MARKER = Keyword("NONE|M1|M2|M3|M4")
_UNITS_DB = {"DBM": 0.0, "DBUV": 106.99, "DBUVEMF": 113.01}  # what 0 dBm reads into 50 ohm
_OVERSHOOT = 0.135  # of a step, in the interpolator


class E8267DDevice(Device):
    queue_depth = 30
    identity_separator = ", "
    block_ends_message = True

    def __init__(self, bench: CabledBench) -> None:
        super().__init__(bench, bench.source)
        self.source = source = bench.source
        identity = source.identify()
        files = limits.max_segments(identity)
        self.files = Files(source.memory_blocks, files, source.foreign_blocks)
        self._selected = ""
        self._in_use: set[str] = set()

        self._add_carrier(limits.top_frequency_hz(identity))
        self.needs = lambda: not {"UNU", "UNW"}.isdisjoint(identity.options)
        self.field("[:SOURce]:PULM:STATe", SWITCH, self._panel, "pulse_modulation")
        self.needs = lambda: "UNT" in identity.options
        self._add_modulation()
        self.needs = lambda: limits.has_baseband(identity)
        self._add_memory()
        self._add_playback()

    def options(self) -> str:
        return ",".join(self.source.identify().options)

    def boot(self) -> None:
        super().boot()
        self.files.segments.clear()
        self._selected = ""

    def _panel(self, suffix: int = 1) -> SourcePanel:
        return self.source.panel

    def _add_carrier(self, top_hz: float) -> None:
        panel, bench = self._panel, self.bench
        frequency, power = "[:SOURce]:FREQuency", "[:SOURce]:POWer"
        hertz = Number(250e3, top_hz, "HZ", partial(round, ndigits=3))
        self.field(f"{frequency}[:CW]", hertz, panel, "frequency_hz")
        self.field(f"{frequency}:FIXed", hertz, panel, "frequency_hz")
        self.field(f"{frequency}:MODE", Keyword("CW|FIXed|SWEep|LIST"), panel, "frequency_mode")
        self.field(f"{power}:MODE", Keyword("FIXed|SWEep|LIST"), panel, "level_mode")
        self._add_display()
        self.field(f"{power}:PROTection[:STATe]", SWITCH, panel, "search_protection")
        self.field(f"{power}:ALC[:STATe]", SWITCH, panel, "alc")
        self.add(f"{power}:ALC:SEARch", self._search, 1)
        self.add(f"{power}:ALC:SEARch?", lambda _: SWITCH.show(panel().auto_search))
        references = Keyword("RMS|FIXed|MANual|MODulated")
        self.stored(f"{power}:ALC:SEARch:REFerence", references, "RMS")
        self.field(":OUTPut[:STATe]", SWITCH, panel, "rf")
        self.field(":OUTPut:MODulation[:STATe]", SWITCH, panel, "modulation")

        status = ":STATus:QUEStionable"
        self.add(f"{status}:POWer:CONDition?", lambda _: "+2" if self.source.unleveled else "+0")
        self.add(f"{status}:FREQuency:CONDition?", lambda _: f"+{bench.wiring.unlocked_bits}")
        self.add(
            "[:SOURce]:ROSCillator:SOURce?",
            lambda _: "INT" if bench.wiring.reference == "internal" else "EXT",
        )

    def _add_display(self) -> None:
        """Enter the level, and the settings that change what a level or a frequency means."""
        panel, frequency, power = self._panel, "[:SOURce]:FREQuency", "[:SOURce]:POWer"
        hertz, decibels = Number(-200e9, 200e9, "HZ"), Number(-200, 200, "DB")
        self.field(f"{frequency}:OFFSet", hertz, panel, "frequency_offset_hz")
        self.field(f"{frequency}:MULTiplier", Number(-1000, 1000), panel, "frequency_multiplier")
        self.field(f"{frequency}:REFerence", hertz, panel, "frequency_reference_hz")
        self.field(f"{frequency}:REFerence:STATe", SWITCH, panel, "frequency_is_relative")
        self.field(f"{power}[:LEVel][:IMMediate]:OFFSet", decibels, panel, "level_offset_db")
        self.field(f"{power}:REFerence", Number(-400, 300, "DBM"), panel, "level_reference_dbm")
        self.field(f"{power}:REFerence:STATe", SWITCH, panel, "level_is_relative")
        unit = self.stored(":UNIT:POWer", Keyword("|".join(_UNITS_DB)), "DBM")
        level = Number(-135, 25, "DBM", partial(round, ndigits=2))

        def put(call: Call) -> None:
            given = word(call.arguments[0])
            if given[-1:].isdigit():  # with no unit, it is in the displayed one
                given = str(number(given) - _UNITS_DB[unit(1)])
            panel().level_dbm = level.read(given, self.report)

        def query(call: Call) -> str:
            dbm = (
                level.read(call.arguments[0], self.report) if call.arguments else panel().level_dbm
            )
            return level.show(dbm + _UNITS_DB[unit(1)])

        self.add(f"{power}[:LEVel][:IMMediate][:AMPLitude]", put, 1)
        self.add(f"{power}[:LEVel][:IMMediate][:AMPLitude]?", query, 0, 1)

    def _add_modulation(self) -> None:
        panel, fm = self._panel, "[:SOURce]:FM[1]"

        for header in ("AM[1]", "AM2", "PM[1]", "PM2", "FM2"):
            name = header.replace("[1]", "1")
            self.flag(f"[:SOURce]:{header}:STATe", lambda: panel().other_modulations, name)

        def switch(_: int, on: bool) -> None:
            if on and panel().other_modulations & {"PM1", "PM2"}:
                raise ScpiError(-221, "FM and phase modulation exclude each other")
            panel().fm = on

        def deviate(_: int, hz: float) -> None:
            panel().fm_hz_per_v = min(hz, limits.max_deviation_hz(panel().frequency_hz))
            if panel().fm_hz_per_v < hz:
                raise ScpiError(-222, "deviation clipped for this carrier")

        def zero(_: Call) -> None:
            if not (panel().fm and panel().fm_coupling == "DC"):
                raise ScpiError(-221, "DC FM is off")
            self.source.zero_fm()

        self.setting(f"{fm}:STATe", SWITCH, lambda _: panel().fm, switch)
        deviation = Number(0, 32e6, "HZ", limits.fm_deviation)
        self.setting(f"{fm}[:DEViation]", deviation, lambda _: panel().fm_hz_per_v, deviate)
        self.field(f"{fm}:SOURce", Keyword("INT[1]|INT2|EXT1|EXT2"), panel, "fm_source")
        self.field(f"{fm}:EXTernal[1]:COUPling", Keyword("AC|DC"), panel, "fm_coupling")
        self.field(f"{fm}:EXTernal[1]:IMPedance", OneOf((50, 600), "OHM"), panel, "fm_ohms")
        self.add(":CALibration:DCFM", zero)

    def _add_memory(self) -> None:
        files = self.files
        for root in (":MEMory", ":MMEMory"):
            self.add(f"{root}:DATA", self._write, 2)
            self.add(f"{root}:DELete[:NAME]", lambda c: self._delete(c.arguments[0]), 1)
        self.add(":MEMory:DATA:UNPRotected", self._write, 2)
        self.add(":MMEMory:DATA?", self._read, 1)
        self.add(":MMEMory:CATalog?", lambda c: files.catalog(string(c.arguments[0]).upper()), 1)
        self.add(":MMEMory:DELete:WFM", lambda _: self._delete(*map(Quoted, files.segments)))
        self.add(":MEMory:DELete:SEQuence", lambda _: self._delete(*map(Quoted, files.sequences)))
        self.add(f"{_ARB}:SEQuence", self._define, 4, np.inf)

    def _add_playback(self) -> None:
        panel, trigger = self._panel, f"{_ARB}:TRIGger"
        self.add(f"{_ARB}:WAVeform", self._select, 1)
        self.add(f"{_ARB}:WAVeform?", lambda _: f'"{self._selected}"')
        self.setting(f"{_ARB}[:STATe]", SWITCH, lambda _: panel().arb, self._switch_arb)
        clock = Number(1, self.source.max_clock_hz, "HZ", partial(round, ndigits=3))
        self.field(f"{_ARB}:SCLock:RATE", clock, panel, "clock_hz")
        self.field(f"{_ARB}:RSCaling", Number(1, 100), panel, "scaling")
        attenuation = f"{_ARB}:IQ:MODulation:ATTen"
        self.field(attenuation, Number(0, 40, "DB"), panel, "iq_attenuation_db")
        self.stored(f"{attenuation}:AUTO", SWITCH, True)
        for marker in (1, 2, 3, 4):
            self.field(f"{_ARB}:MPOLarity:MARKer{marker}", SLOPE, panel, f"polarity{marker}")
        self.field(f"{_ARB}:MDEStination:PULSe", _MARKER, panel, "blanking")
        self.stored(f"{_ARB}:MDEStination:ALCHold", _MARKER, "NONE")

        types = Keyword("CONTinuous|SINGle|GATE|SADVance")
        self.field(f"{trigger}:TYPE", types, panel, "trigger_type")
        modes = Keyword("FREE|TRIGger|RESet")
        self.field(f"{trigger}:TYPE:CONTinuous[:TYPE]", modes, panel, "continuous_type")
        self.field(f"{_ARB}:RETRigger", Keyword("ON|OFF|IMMediate"), panel, "retrigger")
        sources = Keyword("KEY|BUS|EXT")
        self.setting(f"{trigger}[:SOURce]", sources, lambda _: panel().trigger_source, self._listen)
        external = f"{trigger}[:SOURce]:EXTernal"
        self._socket = self.stored(f"{external}[:SOURce]", Keyword("EPT1|EPT2"), "EPT1")
        self.stored(f"{external}:SLOPe", SLOPE, "NEG")
        self.stored(f"{external}:DELay", Number(10e-9, 40, "S"), 1e-3)
        self.stored(f"{external}:DELay:STATe", SWITCH, False)
        self.add("*TRG", lambda _: self._trigger("BUS"))

    def _search(self, call: Call) -> None:
        panel = self.source.panel
        if word(call.arguments[0]) != "ONCE":
            panel.auto_search = SWITCH.read(call.arguments[0], self.report)
        elif panel.alc or not panel.rf:
            raise ScpiError(-221, "a power search needs ALC off and RF on")
        else:
            self.source.search_power()
            protected = panel.search_protection and "1E1" in self.source.identify().options
            self.source.open_searches += not protected

    def _unless_playing(self, name: str) -> str:
        if self.source.panel.arb and name.replace("MKR1:", "WFM1:") in self._in_use:
            raise ScpiError(224, name)
        return name

    def _write(self, call: Call) -> None:
        name, data = call.arguments
        if not isinstance(data, bytes):
            raise ScpiError(-104)
        self.files.write(self._unless_playing(path(name, "WFM1", "MKR1")), data)

    def _read(self, call: Call) -> bytes:
        return block(self.files.read(path(call.arguments[0], "WFM1", "MKR1")))

    def _delete(self, *names: Argument) -> None:
        for name in names:
            self.files.delete(file := self._unless_playing(path(name, "WFM1", "SEQ")))
            self.source.flash_writes += file.startswith("SEQ:")

    def _define(self, call: Call) -> None:
        name = string(call.arguments[0])
        name = path(Quoted(name if ":" in name else f"SEQ:{name}"), "SEQ")
        self.files.define(
            self._unless_playing(name), call.arguments[1:], self.bench.wiring.nests_sequences
        )
        self.source.flash_writes += 1

    def _select(self, call: Call) -> None:
        self.files.require(name := path(call.arguments[0], "WFM1", "SEQ"))
        self._selected = name
        if self.source.panel.arb:
            self._switch_arb(1, False)
            self.bench.settle()
            self._switch_arb(1, True)

    def _switch_arb(self, _: int, on: bool) -> None:
        panel = self.source.panel
        if not on or panel.arb:
            panel.arb = on
            return
        if not self._selected:
            raise ScpiError(-221, "no waveform is selected")
        self.source.program = self.files.program(self._selected, panel.clock_hz)
        self._in_use = {self._selected, *(step[0] for step in self.files.flatten(self._selected))}
        panel.arb = True
        self.bench.clock.charge_arming()
        runs_free = (panel.trigger_type, panel.continuous_type) == ("CONT", "FREE")
        self._trigger("FREE" if runs_free else "EXT")

    def _listen(self, _: int, origin: str) -> None:
        panel = self.source.panel
        before, panel.trigger_source = panel.trigger_source, origin
        if before != origin:
            self._trigger("EXT")

    def _trigger(self, origin: str) -> None:
        panel, program = self.source.panel, self.source.program
        if program is None or not panel.arb or (origin == "EXT" and self._socket(1) != "EPT1"):
            return
        self.bench.trigger(origin)
        if _over_range(program, panel.scaling):
            self.report(ScpiError(628))


def _over_range(program: Program, scaling: float) -> bool:
    limit = FULL_SCALE * 100 / scaling
    if limit >= (1 + 2 * _OVERSHOOT) * FULL_SCALE:
        return False
    codes = (segment.iq.astype(float) for segment in program.segments)
    peaks = (np.abs(iq + _OVERSHOOT * np.diff(iq, axis=0, prepend=0)).max() for iq in codes)
    return max(peaks) > limit

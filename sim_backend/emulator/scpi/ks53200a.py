"""The 53220A's and 53230A's command set, as far as timed totalizing goes."""

import numpy as np
from numpy.typing import NDArray

from drivers.limits import MAX_READINGS
from sim_backend.bench.cabling import CabledBench
from sim_backend.emulator.scpi.device import Call, Device, Waiting
from sim_backend.emulator.scpi.syntax import ScpiError, block
from sim_backend.emulator.scpi.values import (
    SLOPE,
    SWITCH,
    Keyword,
    Number,
    OneOf,
    integer,
    scientific,
    word,
)
from sim_backend.instruments.counter import CounterInput, CounterPanel

_TIMED_OUT = 9.91e37


class Ks53200ADevice(Device):
    def __init__(self, bench: CabledBench) -> None:
        super().__init__(bench, bench.counter)
        self.counter = counter = bench.counter
        self._gate = Number(counter.shortest_gate_s, 1000, "S", counter.round_gate)
        panel, count = self._panel, Number(1, MAX_READINGS, "", round)

        self.add(":CONFigure:TOTalize:TIMed", self._configure, 0, 2)
        gate = "[:SENSe]:TOTalize:GATE"
        self.field(f"{gate}:TIME", self._gate, panel, "gate_s")
        sources = Keyword("TIME|EXTernal|INPut[1]|INPut2|ADVanced")
        self.field(f"{gate}:SOURce", sources, panel, "gate_source")
        self.stored(f"{gate}:POLarity", SLOPE, "NEG")
        self.stored(":OUTPut[:STATe]", SWITCH, False)
        self.field(":SAMPle:COUNt", count, panel, "samples")
        self.field(":TRIGger:COUNt", count, panel, "triggers")
        self.field(":TRIGger:SOURce", Keyword("IMMediate|EXTernal|BUS"), panel, "trigger_source")
        self.field(":TRIGger:SLOPe", SLOPE, panel, "trigger_slope")
        self.field(":TRIGger:DELay", Number(0, 3600, "S"), panel, "trigger_delay_s")
        self.field(":CALCulate[1][:STATe]", SWITCH, panel, "smoothing")
        self.add("*TRG", self._bus_trigger)
        timeout = Number(0.01, 2000, "S", infinite=True)
        self.field(":SYSTem:TIMeout", timeout, lambda _: counter, "timeout_s")
        self._add_inputs()
        self._add_readings()

    def wait(self) -> None:
        self.bench.await_readings()
        if self.counter.room:
            raise Waiting

    def _panel(self, suffix: int = 1) -> CounterPanel:
        return self.counter.panel

    def _input(self, suffix: int) -> CounterInput:
        self.check_suffix(suffix)
        return self.counter.inputs[suffix]

    def _add_inputs(self) -> None:
        def set_level(suffix: int, volts: float) -> None:
            self._input(suffix).level_v, self._input(suffix).auto_level = volts, False

        stage = self._input
        self.field(":INPut#:IMPedance", OneOf((50, 1e6), "OHM"), stage, "ohms")
        self.field(":INPut#:COUPling", Keyword("AC|DC"), stage, "coupling")
        self.field(":INPut#:FILTer[:LPASs][:STATe]", SWITCH, stage, "low_pass")
        self.field(":INPut#:LEVel[1]:AUTO", SWITCH, stage, "auto_level")
        level = Number(-5.125, 5.125, "V", lambda volts: round(volts * 400) / 400)
        self.setting(":INPut#:LEVel[1][:ABSolute]", level, lambda n: stage(n).level_v, set_level)
        self.field(":INPut#:PROBe", OneOf((1, 10)), stage, "probe")
        self.stored(":INPut#:RANGe", OneOf((5, 50), "V"), 5.0)
        self.stored(":INPut#:SLOPe[1]", SLOPE, "POS")
        self.add(
            ":INPut#:PROTection?",
            lambda call: SWITCH.show(self.bench.wiring.counter_overloaded and call.suffix == 1),
        )
        self.add(":INPut#:PROTection:CLEar", lambda call: self.check_suffix(call.suffix))

    def _add_readings(self) -> None:
        self._byte_order = self.stored(":FORMat:BORDer", Keyword("NORMal|SWAPped"), "NORM")
        self.add(":FORMat[:DATA]", self._set_format, 1, 2)
        self.add(":FORMat[:DATA]?", lambda _: "REAL,64" if self._panel().binary else "ASC,15")
        self.add(":INITiate[:IMMediate]", self._initiate)
        self.add(":ABORt", self._abort)
        self.add(":DATA:POINts?", lambda _: f"+{self.counter.available()}")
        self.add(":DATA:REMove?", self._remove, 1, 2)
        self.add(":R?", self._drain, 0, 1)
        self.add(":FETCh?", self._fetch)

    def _configure(self, call: Call) -> None:
        arguments = [word(argument) for argument in call.arguments]
        channel = arguments.pop() if arguments and arguments[-1][:1] == "(" else "(@1)"
        if channel not in ("(@1)", "(@2)") or len(arguments) > 1:
            raise ScpiError(-224)
        panel = self.counter.panel
        panel.gate_s = self._gate.read(arguments[0], self.report) if arguments else 0.1
        panel.totalizing, panel.channel = True, int(channel[2])
        panel.triggers, panel.samples = 1, 1
        panel.trigger_source, panel.gate_source = "IMM", "TIME"
        self.counter.inputs[panel.channel].auto_level = True
        self.counter.room, self.counter.readings = 0, self.counter.readings[:0]

    def _set_format(self, call: Call) -> None:
        self._panel().binary = Keyword("ASCii|REAL").read(call.arguments[0], self.report) == "REAL"

    def _initiate(self, _: Call) -> None:
        self.bench.advance()
        if self.counter.room:
            raise ScpiError(-213)
        self.counter.initiate()

    def _bus_trigger(self, _: Call) -> None:
        if self._panel().trigger_source != "BUS" or not self.counter.room:
            raise ScpiError(-211)
        self.counter.receive(self.bench.background(int(self._panel().samples)))

    def _abort(self, _: Call) -> None:
        self.bench.advance()
        self.counter.room = 0

    def _encode(self, readings: NDArray[np.int64]) -> bytes:
        values = np.where(readings < 0, _TIMED_OUT, readings)
        if self._panel().binary:
            return values.astype(">f8" if self._byte_order(1) == "NORM" else "<f8").tobytes()
        texts = {value: scientific(value) for value in np.unique(values).tolist()}
        texts[_TIMED_OUT] = "+9.91000000000000E+037"
        return ",".join(texts[value] for value in values.tolist()).encode()

    def _take(self, count: int) -> bytes:
        taken, self.counter.readings = np.split(self.counter.readings, [count])
        return self._encode(taken)

    def _remove(self, call: Call) -> bytes:
        count = integer(call.arguments[0], 1, MAX_READINGS)
        waits = len(call.arguments) > 1 and Keyword("WAIT").read(call.arguments[1], self.report)
        if count > self.counter.available():
            raise Waiting if waits else ScpiError(-222, "fewer readings are stored")
        return block(self._take(count)) if self._panel().binary else self._take(count)

    def _drain(self, call: Call) -> bytes:
        if not (self.counter.available() or self.counter.room):
            raise ScpiError(-230)
        most = integer(call.arguments[0], 1, MAX_READINGS) if call.arguments else MAX_READINGS
        return block(self._take(most))

    def _fetch(self, _: Call) -> bytes:
        self.wait()
        if not self.counter.available():
            raise ScpiError(-230)
        return (b"#0" if self._panel().binary else b"") + self._encode(self.counter.readings)

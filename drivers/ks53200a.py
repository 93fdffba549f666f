"""The Keysight 53220A and 53230A counters. An edge triggers each gate, and the counter times it."""

import time
from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from drivers import limits, probing
from drivers.errors import InstrumentError, Miscount
from drivers.link import Link
from drivers.probing import attempt, finding
from drivers.roles import CounterSettings, Finding, Identity
from drivers.settings import ScpiSetting, apply, apply_if_different, check_options, verify

# A reading that times out takes a shot's place. The engine keeps its own deadline.
_NO_TIMEOUT = ScpiSetting(":SYST:TIM", "INF")
_PROBE_GATES = 4


def _settings(settings: CounterSettings, step_s: float) -> list[ScpiSetting]:
    gate_s = round(settings.gate_s / step_s) * step_s
    return [
        ScpiSetting(":TOT:GATE:SOUR", "TIME"),
        ScpiSetting(":TOT:GATE:TIME", f"{gate_s:.6f}", step_s / 2),
        ScpiSetting(":INP1:IMP", f"{settings.input_ohms:.0f}"),
        ScpiSetting(":INP1:COUP", "DC"),
        ScpiSetting(":INP1:PROB", "1"),
        ScpiSetting(":INP1:RANG", "5"),
        ScpiSetting(":INP1:FILT", "OFF"),
        ScpiSetting(":INP1:SLOP", "POS" if settings.level_v >= 0 else "NEG"),
        ScpiSetting(":INP1:LEV:AUTO", "OFF"),  # a dark ion gives it no peaks to work from
        ScpiSetting(":INP1:LEV", f"{settings.level_v:.4f}", 2.5e-3),
        ScpiSetting(":TRIG:SOUR", "EXT"),
        ScpiSetting(":TRIG:SLOP", "POS"),
        ScpiSetting(":TRIG:DEL", "0"),
        ScpiSetting(":SAMP:COUN", "1"),
        ScpiSetting(":CALC:STAT", "OFF"),  # smoothing or scaling would change the counts
    ]


class Ks53200A:
    """It fills the `PhotonCounter` role. The option `arm_delay_s` is its time to get ready."""

    def __init__(self, link: Link, options: Mapping[str, str]) -> None:
        check_options(link, options, ("arm_delay_s",))
        try:
            self._arm_delay_s = float(options.get("arm_delay_s", 0.02))
        except ValueError as error:
            raise InstrumentError(f"{link.who}: arm_delay_s must be a number: {error}") from None
        limits.within(link.who, "arm_delay_s", self._arm_delay_s, 0, 10, "s")
        self.link = link
        self._settings: list[ScpiSetting] = []  # empty until configured
        self._longest_shot_s = 0.0

    def identify(self) -> Identity:
        return self.link.identify()

    def configure(self, settings: CounterSettings) -> None:
        self._settings = []
        model = self.identify().model
        limits.one_of(self.link.who, "the model", model, limits.SHORTEST_GATE_S)
        limits.check_counter(self.link.who, settings, limits.SHORTEST_GATE_S[model])
        # CONFigure comes first, because it switches auto-level on and resets the trigger.
        function = f":CONF:TOT:TIM {settings.gate_s:.6f},(@1)"
        self.link.ask(":ABOR", "*CLS", function, ":INP1:PROT:CLE", ":FORM ASC")
        apply_if_different(self.link, _NO_TIMEOUT)  # it is kept in flash
        wanted = _settings(settings, 10e-6 if model == "53220A" else 1e-6)
        apply(self.link, wanted)
        self._settings = [*wanted, _NO_TIMEOUT]

    def arm(self, shots: int, longest_shot_s: float) -> None:
        limits.check_shots(self.link.who, shots)
        room = ScpiSetting(":TRIG:COUN", str(shots + limits.SPARE_READINGS))
        verify(self.link, self._settings and [*self._settings, room], ":ABOR", room.command)
        # No *OPC? from here on: it would wait for the last gate.
        if self.link.to_number(self.link.ask(":INP1:PROT?", ":INIT")[0]):
            raise InstrumentError(f"{self.link.who}: an overload has tripped channel 1 to 1 Mohm")
        self._longest_shot_s = longest_shot_s
        time.sleep(self._arm_delay_s)

    def available(self) -> int:
        return int(self.link.number(":DATA:POIN?"))

    def read(self) -> NDArray[np.uint32]:
        time.sleep(self._longest_shot_s)
        verify(self.link, self._settings, ":ABOR")
        return self._remove_readings()

    def close(self) -> None:
        self.link.close()

    def as_found(self) -> str:
        return self.link.ask(f"{_NO_TIMEOUT.header}?")[0]

    def restore(self, found: str) -> None:
        self._settings = []
        self.link.ask(":ABOR")
        apply_if_different(self.link, _NO_TIMEOUT._replace(value=found))

    def probe(self) -> list[Finding]:
        try:
            return probing.run(self.identify, limits.SHORTEST_GATE_S, self._checks)
        finally:
            self._settings = []

    def _remove_readings(self) -> NDArray[np.uint32]:
        if not (stored := self.available()):
            return np.empty(0, np.uint32)
        (reply,) = self.link.ask(f":DATA:REM? {stored}")
        counts = np.array([self.link.to_number(field) for field in reply.split(",")])
        if len(counts) != stored:
            raise Miscount(f"{self.link.who}: {len(counts)} of {stored} readings came")
        if missing := np.count_nonzero(~((counts >= 0) & (counts < 2**32))):  # a timeout is 9.91E37
            raise Miscount(f"{self.link.who}: {missing} of {stored} readings are missing")
        return np.rint(counts).astype(np.uint32)

    def _checks(self, identity: Identity) -> Iterator[Finding]:
        settings, found = CounterSettings(gate_s=1e-3), self.as_found()
        detail = "gate, input and trigger settings read back as set"
        configured = attempt("settings", lambda: self.configure(settings), detail)
        yield configured
        tripped = bool(self.link.number(":INP1:PROT?"))
        advice = "The signal on channel 1 exceeds 5 V. Check the PMT cable, or attenuate it."
        yield finding("input protection", not tripped, "tripped" if tripped else "clear", advice)
        if configured.ok:
            detail = "each trigger gives one reading, and ABORt keeps them"
            yield attempt("readings", self._try_gates, detail)
        self.restore(found)

    def _try_gates(self) -> None:
        """Abort with triggers outstanding, as every block of a run does."""
        room, pause_s = _PROBE_GATES + limits.SPARE_READINGS, self._arm_delay_s + 2e-3
        self.link.ask(":TRIG:SOUR BUS", f":TRIG:COUN {room}", ":INIT")
        for _ in range(_PROBE_GATES):
            time.sleep(pause_s)
            self.link.ask("*TRG")
        time.sleep(pause_s)
        before = self.available()
        self.link.ask(":ABOR")
        if (counts := (before, len(self._remove_readings()))) != (_PROBE_GATES,) * 2:
            raise InstrumentError(
                f"{self.link.who}: {_PROBE_GATES} triggers gave {counts[0]} readings, "
                f"and {counts[1]} were left after ABORt"
            )

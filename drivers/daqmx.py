"""A photon counter on an NI-DAQmx card. It has been tested only against a stand-in task.

The card measures the width of each gate in ticks of the PMT, so each gate stores its own count.
The address is the counter, such as `Dev1/ctr0`. The options name terminals:

    pmt           the photomultiplier's TTL pulses, such as `/Dev1/PFI8`
    trigger       the source's EVENT 2; a second counter, `gate_counter`, makes the gate from it
    gate          instead of `trigger`: a gate that the lab's own hardware holds high
"""

import importlib
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers import limits
from drivers.errors import InstrumentError, TransientError
from drivers.link import Link
from drivers.probing import attempt
from drivers.roles import CounterSettings, Finding, Identity
from drivers.settings import check_options

# Readings that came late, were overwritten, or outran the transfer.
_TRANSIENT_CODES = {-200284, -200278, -200279, -200141, -201314}
_SHORTEST_PULSE_S = 1e-7


class DaqmxCounter:
    """It fills the `PhotonCounter` role. Its inputs are TTL: level and impedance do not apply."""

    def __init__(self, link: Link, options: Mapping[str, str]) -> None:
        check_options(link, options, ("pmt", "trigger", "gate_counter", "gate"))
        self._who, self._counter, self._timeout_s = link.who, link.address, link.timeout_s
        if "pmt" not in options or ("trigger" in options) == ("gate" in options):
            raise InstrumentError(f"{self._who}: give the option pmt, and either trigger or gate")
        try:
            self._daq: Any = importlib.import_module("nidaqmx")
        except ImportError as error:
            raise InstrumentError(f"{self._who}: install the nidaqmx package") from error
        self._options = options
        self._device = self._counter.strip("/").partition("/")[0]
        self._tasks = ExitStack()
        self._counting: Any = None
        self._gate_s: float | None = None
        self._longest_shot_s = 0.0
        self._keeps_empty_gates = True

    def identify(self) -> Identity:
        with self._translated():
            system = self._daq.system.System.local()
            device = system.devices[self._device]
            version = ".".join(map(str, system.driver_version))
            return Identity("NI", device.product_type, f"{device.serial_num:X}", version)

    def configure(self, settings: CounterSettings) -> None:
        self.close()
        self._gate_s = None
        limits.within(self._who, "the gate", settings.gate_s, _SHORTEST_PULSE_S, 40, "s")
        self._gate_s = settings.gate_s

    def arm(self, shots: int, longest_shot_s: float) -> None:
        self.close()
        limits.check_shots(self._who, shots)
        if self._gate_s is None:
            raise TransientError(f"{self._who}: it is not configured")
        with self._translated(), ExitStack() as tasks:
            counting = tasks.enter_context(self._daq.Task())
            gate = self._options.get("gate")
            gating = None if gate else tasks.enter_context(self._daq.Task())
            self._count(counting, gate or self._make_gate(gating, self._gate_s), shots)
            counting.start()  # before any gate can open
            if gating is not None:
                gating.start()
            self._tasks, self._counting = tasks.pop_all(), counting
        self._longest_shot_s = longest_shot_s

    def available(self) -> int:
        with self._translated():
            return 0 if self._counting is None else self._counting.in_stream.avail_samp_per_chan

    def read(self) -> NDArray[np.uint32]:
        time.sleep(self._longest_shot_s)
        try:
            if not (stored := self.available()):
                return np.empty(0, np.uint32)
            with self._translated():
                counts = self._counting.read(stored, timeout=self._timeout_s)
            return np.rint(np.atleast_1d(counts)).astype(np.uint32)
        finally:
            self.close()

    def close(self) -> None:
        self._counting = None
        with self._translated():
            self._tasks.close()

    def probe(self) -> list[Finding]:
        def start_tasks() -> None:
            self.configure(CounterSettings(gate_s=1e-3))
            self.arm(1, 0.0)
            self.close()

        advice = "Check the device's name in NI MAX."
        findings = [attempt("link", self.identify, f"{self._device} is present", advice)]
        if findings[0].ok:
            advice = "Check the terminals' names, and that no other task holds the counters."
            findings.append(attempt("routes", start_tasks, "the tasks start", advice))
        if findings[-1].ok:
            advice = (
                "A shot with no photon may then give no reading, and its block is retaken. Run "
                "doctor --outputs with the photomultiplier unplugged: 'gate' must still pass."
            )
            kept = self._keeps_empty_gates
            detail = f"the card {'takes' if kept else 'refuses'} duplicate count prevention"
            findings.append(Finding("empty gates", True, detail, "" if kept else advice))
        self._gate_s = None
        return findings

    def _count(self, task: Any, gate: str, shots: int) -> None:
        constants = self._daq.constants
        channel = task.ci_channels.add_ci_pulse_width_chan(
            self._counter,
            min_val=2,  # only a hint for the timebase, and some cards refuse less
            max_val=1e8,
            units=constants.TimeUnits.TICKS,
            starting_edge=constants.Edge.RISING,
        )
        channel.ci_pulse_width_term = gate
        channel.ci_ctr_timebase_src = self._options["pmt"]
        # Older cards need this to store a gate with no photon in it. X Series may refuse it.
        try:
            channel.ci_dup_count_prevention = True
        except self._daq.DaqError:
            self._keeps_empty_gates = False
        room = shots + limits.SPARE_READINGS
        task.timing.cfg_implicit_timing(constants.AcquisitionType.CONTINUOUS, room)

    def _make_gate(self, task: Any, gate_s: float) -> str:
        """Set `task` to give one pulse at each trigger, and return the terminal that has it."""
        counter = self._options.get("gate_counter", f"{self._device}/ctr1")
        task.co_channels.add_co_pulse_chan_time(
            counter, initial_delay=_SHORTEST_PULSE_S, low_time=_SHORTEST_PULSE_S, high_time=gate_s
        )
        task.triggers.start_trigger.cfg_dig_edge_start_trig(self._options["trigger"])
        task.triggers.start_trigger.retriggerable = True
        device, _, name = counter.strip("/").partition("/")
        return f"/{device}/{name.capitalize()}InternalOutput"

    @contextmanager
    def _translated(self) -> Iterator[None]:
        try:
            yield
        except self._daq.errors.Error as error:
            transient = getattr(error, "error_code", None) in _TRANSIENT_CODES
            kind = TransientError if transient else InstrumentError
            raise kind(f"{self._who}: {error}") from error

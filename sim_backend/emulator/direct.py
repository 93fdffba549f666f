"""The real drivers on the emulator, with no socket between them."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

from drivers.link import Link
from drivers.registry import load_driver
from drivers.roles import Finding
from sim_backend.bench.cabling import CabledBench
from sim_backend.emulator.scpi.device import Device
from sim_backend.emulator.scpi.e8267d import E8267DDevice
from sim_backend.emulator.scpi.ks33600a import Ks33600ADevice
from sim_backend.emulator.scpi.ks53200a import Ks53200ADevice

DRIVERS = {"source": "e8267d", "noise": "33600a", "counter": "53200a"}
"""The name of the driver that each emulated instrument needs."""


class Bench(CabledBench):
    """`source`, `noise` and `counter` fill the roles, and each also answers SCPI."""

    @cached_property
    def devices(self) -> dict[str, Device]:
        """This is the SCPI front end that answers at each role's address."""
        noise, counter = Ks33600ADevice(self), Ks53200ADevice(self)
        if self.wiring.addresses_swapped:
            return {"source": E8267DDevice(self), "noise": counter, "counter": noise}
        return {"source": E8267DDevice(self), "noise": noise, "counter": counter}

    def probe(self, role: str, options: Mapping[str, str] | None = None) -> list[Finding]:
        return connect(self, role, options).probe()


class _Direct:
    def __init__(self, device: Device) -> None:
        self._device = device
        self._reply = b""

    def write(self, message: bytes, timeout_s: float) -> None:
        self._reply = self._device.execute(message.removesuffix(b"\n"))

    def read(self, timeout_s: float) -> str:
        reply, self._reply = self._reply, b""
        if not reply:
            raise TimeoutError("timed out")
        return reply.decode("latin-1")

    def close(self) -> None:
        """There is nothing to release."""


def connect(bench: Bench, role: str, options: Mapping[str, str] | None = None) -> Any:
    """Return the real driver for `role`. Its messages are charged to the bench's clock."""
    link = Link(DRIVERS[role], "the simulated bench", lambda: _Direct(bench.devices[role]), 1.0)
    return load_driver(DRIVERS[role])(link, options or {})

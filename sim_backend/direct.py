"""The real drivers on the emulator, with no socket between them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from drivers.link import Link
from drivers.registry import load_driver
from sim_backend.scpi.device import Device
from sim_backend.scpi.e8267d import E8267DDevice
from sim_backend.scpi.ks33600a import Ks33600ADevice
from sim_backend.scpi.ks53200a import Ks53200ADevice

if TYPE_CHECKING:
    from sim_backend.bench import Bench

DRIVERS = {"source": "e8267d", "noise": "33600a", "counter": "53200a"}
"""The name of the driver that each emulated instrument needs."""


def front_ends(bench: Bench) -> dict[str, Device]:
    """The instrument that answers at each role's address."""
    noise, counter = Ks33600ADevice(bench), Ks53200ADevice(bench)
    if bench.wiring.addresses_swapped:
        return {"source": E8267DDevice(bench), "noise": counter, "counter": noise}
    return {"source": E8267DDevice(bench), "noise": noise, "counter": counter}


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
    """The real driver for `role`. Its messages are charged to the bench's clock."""
    link = Link(DRIVERS[role], "the simulated bench", lambda: _Direct(bench.devices[role]), 1.0)
    return load_driver(DRIVERS[role])(link, options or {})

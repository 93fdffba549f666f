"""Drivers by name: ours, and those that a lab's package adds to the entry-point group below."""

from collections.abc import Callable, Mapping
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from drivers.errors import InstrumentError
from drivers.link import Link, Transport
from drivers.roles import Instrument, NoiseSource, PhotonCounter, VectorSource

GROUP = "rigctl.drivers"

Driver = Callable[[Link, Mapping[str, str]], Instrument]
"""The link connects on first use, so a driver that speaks no SCPI can just take its address."""

_BUILT_IN = {
    "e8267d": EntryPoint("e8267d", "drivers.e8267d:E8267D", GROUP),
    "33600a": EntryPoint("33600a", "drivers.ks33600a:Ks33600A", GROUP),
    "53200a": EntryPoint("53200a", "drivers.ks53200a:Ks53200A", GROUP),
    "nidaqmx": EntryPoint("nidaqmx", "drivers.daqmx:DaqmxCounter", GROUP),
}

# A source has every method of a noise source, so it is tried first.
_ROLES = {"source": VectorSource, "noise": NoiseSource, "counter": PhotonCounter}


def _entries() -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group=GROUP)} | _BUILT_IN


def driver_names() -> list[str]:
    return sorted(_entries())


def load_driver(name: str) -> Driver:
    # Searching the installed packages is slow, and one of ours needs no search.
    if (entry := _BUILT_IN.get(name) or _entries().get(name)) is None:
        raise InstrumentError(f"no driver is named {name!r}; there are {', '.join(driver_names())}")
    try:
        return entry.load()
    except (ImportError, AttributeError) as error:
        raise InstrumentError(f"the driver {name!r} does not load: {error}") from error


def role_of(instrument: object) -> str | None:
    for role, protocol in _ROLES.items():
        methods = [name for name in dir(protocol) if not name.startswith("_")]
        if all(hasattr(instrument, name) for name in methods):
            return role
    return None


def open_instrument(
    role: str,
    driver: str,
    address: str,
    *,
    visa_library: str = "@py",
    timeout_s: float,
    options: Mapping[str, str] | None = None,
    slow_timeout_s: float | None = None,
) -> Any:
    """Make the driver; it connects on first use. An empty `visa_library` is the vendor's VISA."""

    def connect() -> Transport:
        from drivers.visa import VisaTransport  # PyVISA is slow to import

        return VisaTransport(address, visa_library, timeout_s)

    link = Link(driver, address, connect, timeout_s, slow_timeout_s)
    instrument = load_driver(driver)(link, options or {})
    if (fills := role_of(instrument)) != role:
        raise InstrumentError(f"the driver {driver!r} fills the role {fills}, not {role}")
    return instrument

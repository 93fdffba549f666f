"""Looking at a rig and switching it off, without the engine and with few libraries loaded."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import TypeVar

from drivers.errors import InstrumentError
from drivers.roles import Identity
from rigctl.errors import OutputsUnconfirmed, RigError
from rigctl.locks import instrument_lock
from rigctl.model.rig import Rig, RigLike, load_addresses
from rigctl.model.roles import OUTPUTS, RoleName, outputs_of, roles_of
from rigctl.station.connect import opener_for
from rigctl.station.requests import Requests
from rigctl.station.station import Station
from rigctl.station.switching_off import SwitchedOff, switch_off

T = TypeVar("T")


@dataclass(frozen=True)
class InstrumentStatus:
    identity: Identity | None = None
    on: bool | None = None  # None is unknown
    fault: str = ""


def off(rig: RigLike) -> SwitchedOff:
    """Switch both outputs off, and stop any run on the rig. Raise `RigError` if that fails."""
    loaded = load_addresses(rig)
    return switch_off(loaded, opener_for(loaded, 0))


def look(rig: Rig) -> dict[RoleName, InstrumentStatus]:
    """Say who is there, and which outputs are on. It changes nothing."""
    opener = opener_for(rig, 0)

    def status_of(role: RoleName) -> InstrumentStatus:
        try:
            with _locked(rig, role), closing(opener(role)) as instrument:
                identity = instrument.identify()
                return InstrumentStatus(identity, instrument.is_on() if role in OUTPUTS else None)
        except (InstrumentError, RigError) as error:
            return InstrumentStatus(fault=str(error))

    return dict(zip(roles_of(rig), _at_once(status_of, roles_of(rig)), strict=True))


def force_off(rig: Rig) -> None:
    """Switch off over new links, or raise `OutputsUnconfirmed`. Unlike `off`, it stops no run."""
    opener = opener_for(rig, 0)

    def failure(role: RoleName) -> list[str]:
        with closing(Station(rig, opener, Requests(), has_lock=False)) as station:
            station.on[role] = None
            try:
                station.off()
            except OutputsUnconfirmed as error:
                return str(error).splitlines()
        return []

    if failures := [line for lines in _at_once(failure, outputs_of(rig)) for line in lines]:
        # Each ends in the same advice, which is kept once, at the end.
        raise OutputsUnconfirmed("\n".join(reversed(dict.fromkeys(reversed(failures)))))


def is_held(rig: Rig) -> bool:
    try:
        with _locked(rig, "source"):
            return False
    except RigError:
        return True


def _locked(rig: Rig, role: RoleName) -> ExitStack:
    held = ExitStack()
    if address := getattr(rig, role).address:
        held.enter_context(instrument_lock(address))
    return held


def _at_once(call: Callable[[RoleName], T], roles: Iterable[RoleName]) -> list[T]:
    """Use a thread for each, so that a dead instrument does not hold up the others."""
    with ThreadPoolExecutor() as threads:
        return list(threads.map(call, roles))

"""Reaching a rig outside the engine: to look at it, and to switch it off. Both may take long."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import TypeVar

from drivers.errors import InstrumentError
from drivers.roles import Identity
from rigctl.errors import OutputsUnconfirmed, RigError
from rigctl.gui.running.jobs import JobContext
from rigctl.locks import instrument_lock
from rigctl.model.rig import Rig
from rigctl.model.roles import OUTPUTS, RoleName, outputs_of, roles_of
from rigctl.station.connect import opener_for
from rigctl.station.requests import Requests
from rigctl.station.station import Station

T = TypeVar("T")
_ENGINE_MOMENT_S = 0.4  # for the engine to switch off, before a second link does


@dataclass(frozen=True)
class InstrumentStatus:
    identity: Identity | None = None
    on: bool | None = None  # None is unknown
    fault: str = ""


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


def force_off(rig: Rig, turn: JobContext | None, was_resting: bool) -> bool:
    """See the outputs off, after asking any job. Say whether another process holds the rig."""
    if turn and rig.in_process:  # there is no link to die, and only the engine may touch the bench
        turn.at_rest.wait()
        return False
    # During a pause, someone may have used the front panels, so the engine's word is not enough.
    if turn and not was_resting and turn.at_rest.wait(_ENGINE_MOMENT_S) and turn.confirms_off:
        return False
    _switch_off(rig)
    return not turn and _is_held(rig)


def _switch_off(rig: Rig) -> None:
    """Switch off over new links, whoever holds the rig's locks, or raise `OutputsUnconfirmed`."""
    opener = opener_for(rig, 0)

    def failure(role: RoleName) -> list[str]:
        with closing(Station(rig, opener, Requests())) as station:
            station.on[role] = None
            try:
                station.off()
            except OutputsUnconfirmed as error:
                return str(error).splitlines()
        return []

    if failures := [line for lines in _at_once(failure, outputs_of(rig)) for line in lines]:
        # Each ends in the same advice, which is kept once, at the end.
        raise OutputsUnconfirmed("\n".join(reversed(dict.fromkeys(reversed(failures)))))


def _is_held(rig: Rig) -> bool:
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

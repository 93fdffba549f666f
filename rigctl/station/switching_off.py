"""Switching a rig's outputs off from outside: after a crash, or beside a live run."""

import time
from contextlib import closing, suppress
from dataclasses import dataclass

from rigctl.errors import OutputsUnconfirmed
from rigctl.locks import Busy, is_held, stop_request
from rigctl.model.rig import Rig
from rigctl.station.connect import Opener
from rigctl.station.requests import Requests
from rigctl.station.station import Station, addresses_of, open_station

_PATIENCE = 3  # timeouts, for the other process to get its reply, and to switch both outputs off
_LEAST_PATIENCE_S = 5.0


@dataclass(frozen=True)
class SwitchedOff:
    stopped_another: bool  # another rigctl held the rig, and has let it go
    still_held: bool  # it has not. It will stop before it next switches the RF on


def switch_off(rig: Rig, opener: Opener) -> SwitchedOff:
    """Return once both outputs have confirmed that they are off, or raise."""
    held = any(map(is_held, addresses_of(rig)))
    # The request comes first, or a live run would take this for a fault and start again.
    for address in addresses_of(rig):
        with suppress(OSError):  # another user's request may be there already
            stop_request(address).touch()
    # An instrument may refuse a second link, as on USB. Then its holder must do it.
    deadline = time.monotonic() + max(_PATIENCE * rig.link.timeout, _LEAST_PATIENCE_S)
    with suppress(OutputsUnconfirmed):
        _without_the_lock(rig, opener)
    while time.monotonic() < deadline:
        try:
            with open_station(rig, opener) as station:
                station.force_outputs_off()
            return SwitchedOff(stopped_another=held, still_held=False)
        except Busy:
            held = True
    _without_the_lock(rig, opener)
    return SwitchedOff(stopped_another=False, still_held=held)


def _without_the_lock(rig: Rig, opener: Opener) -> None:
    with closing(Station(rig, opener, Requests(), has_lock=False)) as station:
        station.force_outputs_off()

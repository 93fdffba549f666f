"""Noticing a lost ion, which otherwise reads as a perfect qubit."""

import time

import numpy as np
from numpy.typing import NDArray

from rigctl.compile.interleaving import Order
from rigctl.compile.shots import Playlist, build_shot, drive_of
from rigctl.errors import RigError
from rigctl.station.station import Station
from sequences.declare import si
from sequences.tomography import pulse

DARK_RUN = 6  # even if one bright reference in twenty reads dark, chance does this once in 6e7
_PRESENCE_SHOTS = 24  # with 5 % of them misread, the majority is wrong less than once in 1e9
_LONGEST_NAP_S = 10.0


class IonWatch:
    """A block is unconfirmed until a bright reference of a later block reads bright."""

    def __init__(self, unconfirmed: list[int]) -> None:
        self.unconfirmed = unconfirmed
        self._dark_run = 0

    def lost_in(self, number: int, bright: NDArray[np.bool_]) -> bool:
        """Take in a block's bright references, in order. If lost, `unconfirmed` is what to drop."""
        seen = np.flatnonzero(bright)
        runs = np.diff(np.concatenate([[-1 - self._dark_run], seen, [len(bright)]])) - 1
        if len(seen) and runs[0] < DARK_RUN:
            self.unconfirmed = []
        self.unconfirmed.append(number)
        self._dark_run = int(runs[-1])
        return bool(runs.max() >= DARK_RUN)


def ion_is_there(station: Station) -> bool:
    rig = station.rig
    drive = drive_of(rig, rig.source.clock)
    playlist = Playlist.of(drive.clock_hz, [build_shot(rig, drive, pulse(np.pi, drive)).parts])
    photons = station.play(playlist, Order(np.zeros(_PRESENCE_SHOTS, np.intp)))
    return bool(np.mean(photons >= rig.readout.threshold) >= 0.5)


def wait_for_ion(station: Station) -> None:
    """The outputs are on only for the moment that each look takes."""
    limit_s = station.rig.readout.ion_wait
    deadline, nap_s = time.monotonic() + limit_s, 0.02
    station.off()
    station.report("waiting", "the ion reads dark after a pi pulse: waiting with the outputs off")
    station.activity = "waiting"
    while True:
        station.requests.sleep(min(nap_s, limit_s))
        if ion_is_there(station):
            station.activity = "running"
            station.report("running", "the ion is back")
            return
        station.off()
        if time.monotonic() > deadline:
            raise RigError(
                f"the ion has not come back within readout.ion_wait = {si(limit_s, 's')}. "
                "Load one, then resume the run"
            )
        nap_s = min(1.5 * nap_s, _LONGEST_NAP_S)

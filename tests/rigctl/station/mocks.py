"""Instruments that only note what they are told, for testing the station without an ion."""

import os
import time

import numpy as np

from drivers.roles import Identity, Segment
from rigctl.compile.interleaving import Order
from rigctl.compile.shots import Playlist
from rigctl.model.rig import load_rig

ROLES = ("source", "noise", "counter")
SEGMENT = Segment(np.zeros((100, 2), np.int16), np.zeros(100, np.uint8))
PLAYLIST = Playlist.of(1e5, [((SEGMENT, 1),), ((SEGMENT, 3),)])  # shots of 1 ms and of 3 ms
ORDER = Order(np.array([1, 1, 0]))


def mock_rig(**sections):
    """Its addresses name locks, and lead nowhere."""
    keys = {role: {"address": f"mock-{os.getpid()}-{role}"} for role in ROLES}
    keys["link"] = {"timeout": "10 ms", "attempts": 3}
    return load_rig({"base": "sim"} | {k: v | sections.get(k, {}) for k, v in keys.items()})


def wait_until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


class Instrument:
    """It fills any role. As a counter, it reads 0, 1, 2 and so on."""

    def __init__(self, role, rack):
        self.role, self.rack = role, rack
        self.output, self.serial, self.surplus = False, "1", 0

    def note(self, method):
        self.rack.calls.append(call := f"{self.role}.{method}")
        if actions := self.rack.actions.get(call):
            if isinstance(action := actions.pop(0), Exception):
                raise action
            action()

    def identify(self):
        return Identity("Maker", "Model", self.serial, "1.0")

    def configure(self, settings):
        self.note("configure")
        self.settings, self.output = settings, False

    def load(self, content):
        self.note("load")
        self.content, self.output = content, self.role == "noise"

    def start(self):
        self.note("start")
        self.output = True

    def replay(self):
        self.note("replay")

    def off(self):
        self.note("off")
        self.output = False

    def is_on(self):
        return self.output

    def arm(self, shots, longest_shot_s):
        self.note("arm")
        self.shots = shots

    def available(self):
        return self.shots

    def read(self):
        self.note("read")
        return np.arange(self.shots + self.surplus)

    def as_found(self):
        return "as configured" if hasattr(self, "settings") else "as the last user left it"

    def restore(self, found):
        self.note("restore")
        self.restored = found

    def close(self):
        self.note("close")


class Rack:
    def __init__(self):
        self.calls, self.actions = [], {}
        self.source, self.noise, self.counter = (Instrument(role, self) for role in ROLES)

    def open(self, role):
        (instrument := getattr(self, role)).note("open")
        return instrument

    def at(self, call, *actions):
        """Each of the next such calls raises its exception, or runs its function."""
        self.actions[call] = list(actions)

    def taken(self, *methods):
        """Return the calls since the last time, or only those of these methods."""
        calls, self.calls = self.calls, []
        return [call for call in calls if not methods or call.endswith(methods)]

    @property
    def is_off(self):
        return not (self.source.output or self.noise.output)

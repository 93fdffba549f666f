"""What goes wrong at three in the morning, on demand or at seeded random."""

import re
import threading
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

FAULT_KINDS = (
    "timeout",  # the message is carried out, and its reply is lost
    "dropped-link",  # the connection closes, before or after the message is carried out
    "half-upload",  # it closes in the middle of a block
    "power-cycle",
    "stall",  # the instrument stops reading from this connection
    "too-few-readings",
    "too-many-readings",
)

_ROLES = ("source", "noise", "counter")
_BLOCK = re.compile(rb"[^;\n]{1,60},#[1-9]")
_MESSAGES_PER_ARMING = 20  # so that miscounts come about as often as the other kinds


class Fault(NamedTuple):
    role: str
    kind: str


def _chances(kind: str, role: str, opening: bytes) -> int:
    """Say how many chances a message gives this kind of fault."""
    if kind.endswith("readings"):
        return _MESSAGES_PER_ARMING * (role == "counter" and b":INIT" in opening.upper())
    if kind in ("half-upload", "timeout"):
        return bool(_BLOCK.match(opening)) == (kind == "half-upload")
    return 1


class Faults:
    """`rate` is the probability that a message meets a fault; it may be changed at any time.

    Each instrument draws from its own stream, so the same messages meet the same faults.
    """

    def __init__(
        self, seed: int = 0, rate: float = 0.0, kinds: Collection[str] = FAULT_KINDS
    ) -> None:
        if unknown := set(kinds) - set(FAULT_KINDS):
            raise ValueError(f"unknown faults {sorted(unknown)}; there are {FAULT_KINDS}")
        self.rate = rate
        self.log: list[Fault] = []
        self._kinds = [kind for kind in FAULT_KINDS if kind in kinds]
        self._rngs = dict(zip(_ROLES, np.random.default_rng(seed).spawn(3), strict=True))
        self._queued: dict[Fault, list[int]] = {}
        self._lock = threading.Lock()

    def inject(self, role: str, kind: str, *, after: int = 0) -> None:
        """Strike the next message that this fault can, or the one `after` so many more."""
        if role not in _ROLES or kind not in FAULT_KINDS:
            raise ValueError(f"there is no fault {kind!r} of a {role!r}")
        with self._lock:
            self._queued.setdefault(Fault(role, kind), []).append(after)

    def draw(self, role: str, opening: bytes) -> str | None:
        """Return the fault, if any, for a message that begins with `opening`."""
        with self._lock:
            kind = self._next_queued(role, opening) or self._random(role, opening)
            if kind:
                self.log.append(Fault(role, kind))
            return kind

    def toss(self, role: str) -> bool:
        with self._lock:
            return bool(self._rngs[role].integers(2))

    def _next_queued(self, role: str, opening: bytes) -> str | None:
        for fault, waits in self._queued.items():
            if waits and fault.role == role and _chances(fault.kind, role, opening):
                waits[0] -= 1
                if waits[0] < 0:
                    del waits[0]
                    return fault.kind
        return None

    def _random(self, role: str, opening: bytes) -> str | None:
        if self.rate:
            draws = self._rngs[role].random(len(self._kinds)) * len(self._kinds)
            for kind, draw in zip(self._kinds, draws, strict=True):
                if draw < self.rate * _chances(kind, role, opening):
                    return kind
        return None

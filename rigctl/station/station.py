"""The instruments of one rig, held for playing shots, and left off on every way out."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InstrumentError, Miscount, TransientError
from drivers.roles import (
    CounterSettings,
    Identity,
    Muting,
    NoiseSettings,
    NoiseSource,
    PhotonCounter,
    Program,
    Record,
    Replayable,
    Restorable,
    SourceSettings,
    VectorSource,
)
from rigctl.compile.interleaving import Order
from rigctl.compile.shots import Playlist, resting_record
from rigctl.errors import OutputsUnconfirmed, RigError
from rigctl.interrupts import interruptible, stoppable_in_a_worker, uninterrupted
from rigctl.locks import instrument_lock, stop_request
from rigctl.model.rig import Rig
from rigctl.model.roles import OUTPUTS, RoleName, outputs_of, roles_of
from rigctl.station.connect import Opener
from rigctl.station.requests import Requests

T = TypeVar("T")
EventReporter = Callable[[str, str], object]
"""Takes a kind of event ("fault", "paused", "running", ...) and a message."""

_POLL_S = 0.02
_WATCH_S = 0.1
_OFF_ATTEMPTS = 2  # the second on a new link


def addresses_of(rig: Rig) -> list[str]:
    return [address for role in roles_of(rig) if (address := getattr(rig, role).address)]


class _Halted(Exception):
    """The outputs were asked off in the middle of a block."""


class Station:
    def __init__(self, rig: Rig, opener: Opener, requests: Requests, has_lock: bool = True) -> None:
        self.rig, self.requests = rig, requests
        self.report: EventReporter = lambda kind, message: None
        self.fm = False
        self.carrier_offset_hz = 0.0
        self.identities: dict[RoleName, Identity] = {}
        self.on: dict[RoleName, bool | None] = {}  # for other threads to read; None is unknown
        self.played_s = 0.0
        self.at_fault: RoleName | None = None  # the instrument behind the last "fault" event
        self._last_asked: RoleName | None = None
        self.activity = "running"  # or "waiting" for the ion; a pause goes back to it
        self._stop_requests = [stop_request(address) for address in addresses_of(rig)]
        self._opener, self._has_lock = opener, has_lock
        self._links: dict[RoleName, Any] = {}
        self._configured: dict[RoleName, object] = {}
        self._found: dict[RoleName, str] = {}  # what `Restorable` instruments had
        self._played: tuple[Playlist, Order] | None = None  # if the source is still armed with it

    def link(self, role: RoleName) -> Any:
        self._last_asked = role
        if role not in self._links:
            self._links[role] = self._opener(role)
        return self._links[role]

    @property
    def source(self) -> VectorSource:
        return self.link("source")

    @property
    def noise(self) -> NoiseSource:
        return self.link("noise")

    @property
    def counter(self) -> PhotonCounter:
        return self.link("counter")

    def settings(self) -> dict[RoleName, Any]:
        """The noise generator comes first: the source zeroes its FM against it."""
        rig, carrier_hz = self.rig, self.rig.qubit.frequency + self.carrier_offset_hz
        every: dict[RoleName, Any] = {
            "noise": NoiseSettings(rig.noise.impedance, rig.noise.channel),
            "source": SourceSettings(
                frequency_hz=carrier_hz - (rig.noise.offset if self.fm else 0),
                level_dbm=rig.source.level,
                fm_hz_per_v=rig.noise.deviation if self.fm else None,
                fm_input_ohms=rig.noise.impedance,
                external_trigger=rig.source.trigger == "external",
            ),
            "counter": CounterSettings(rig.readout.gate, rig.counter.level, rig.counter.impedance),
        }
        return {role: settings for role, settings in every.items() if role in roles_of(rig)}

    def force_outputs_off(self) -> None:
        """Switch off outputs that another process may have left on."""
        self.on |= dict.fromkeys(outputs_of(self.rig))
        self.off()

    def prepare(self) -> None:
        """Put every instrument into a known state, with the outputs off."""
        self._retrying(self._configure)

    def play(
        self,
        playlist: Playlist,
        order: Order,
        record: Record | None = None,
        meanwhile: Callable[[], object] = lambda: None,
    ) -> NDArray[np.uint32]:
        """Return the photons of each shot of `order`. `meanwhile` is called while they play."""

        def attempt() -> NDArray[np.uint32]:
            self._configure()
            # The noise output is a relay, and has an offset. So it stays on whenever the FM is.
            noisy = record is not None or (self.fm and "noise" in roles_of(self.rig))
            if record is not None or (noisy and not self.on.get("noise")):
                self.on["noise"] = True
                self.noise.load(record or resting_record(self.rig))
            elif not noisy and self.on.get("noise"):
                self._switch_off("noise")
            runs = [order]
            if external := self.rig.source.trigger == "external":
                starts = np.flatnonzero(np.diff(order.shots)) + 1
                runs = [Order(shots) for shots in np.split(order.shots, starts)]
            photons = [self._shots(playlist, run, external, meanwhile) for run in runs]
            # An instrument that restarted in mid-block has dropped its output.
            if (noisy and not self.noise.is_on()) or not (external or self.source.is_on()):
                raise TransientError("an output went off during the block")
            return np.concatenate(photons)

        while True:
            self.hold_while_paused()
            with suppress(_Halted):
                return self._retrying(attempt)

    def emit(self, program: Program) -> None:
        """Play a program that has no shots, and switch off. It is never tried a second time."""
        self.prepare()
        try:
            self._played = None
            self.source.load(program)
            self.heed_stop_requests()
            self._check_requests(0)
            self.on["source"] = True
            self.source.start()
            ends_at = time.monotonic() + program.duration_s
            while not self.requests.paused and (left_s := ends_at - time.monotonic()) > 0:
                self._check_requests(min(left_s, _WATCH_S))
                if not self.source.is_on():
                    raise RigError("the RF output went off before its time")
        except _Halted:
            pass
        except InstrumentError as error:
            raise RigError(str(error)) from error
        self.off()

    def heed_stop_requests(self) -> None:
        """Stop if `rigctl off` has asked for that. Any thread may call this."""
        if any(request.exists() for request in self._stop_requests):
            self.requests.stop("rigctl off asked for the outputs to go off")

    def hold_while_paused(self) -> None:
        self.heed_stop_requests()
        self.requests.sleep(0)
        if self.requests.paused:
            self.off()
            self.report("paused", "paused, with the outputs off")
            while self.requests.paused:
                self.requests.sleep(0.2)
            self._configured.clear()  # someone may have used the front panels
            self.report(self.activity, "resumed")

    def off(self) -> None:
        """Switch both outputs off. A failure of one does not spare the other."""
        failures = []
        for role in (role for role in OUTPUTS if role in self.on):
            for attempt in range(1, _OFF_ATTEMPTS + 1):
                try:
                    self._switch_off(role)
                    break
                except Exception as error:
                    self._drop(role)
                    self.on[role] = None
                    if attempt == _OFF_ATTEMPTS:
                        name = OUTPUTS[role].upper()
                        failures.append(f"THE {name} OUTPUT MAY STILL BE ON: {error}")
        if failures:
            done = [f"The {OUTPUTS[r]} output is off." for r, on in self.on.items() if on is False]
            advice = "Switch it off at the front panel."
            raise OutputsUnconfirmed("\n".join([*failures, advice, *done]))

    def restore(self) -> None:
        """Leave lasting settings as they were found, on the links that still work."""
        for role, found in self._found.items():
            if self._configured.pop(role, None):
                with suppress(InstrumentError):
                    self.link(role).restore(found)

    def close(self) -> None:
        for role in list(self._links):
            self._drop(role)

    def _switch_off(self, role: RoleName) -> None:
        self._played, link = None, self.link(role)
        # The lock's holder may be about to switch the RF on. Without its waveform, the source
        # would then pass the whole carrier.
        (link.mute if isinstance(link, Muting) and not self._has_lock else link.off)()
        self.on[role] = False

    def _drop(self, role: RoleName) -> None:
        self._played = None
        self._configured.pop(role, None)
        if link := self._links.pop(role, None):
            with suppress(InstrumentError):
                link.close()

    def _configure(self) -> None:
        for role, settings in self.settings().items():
            if self._configured.get(role) == settings:
                continue
            identity = self.link(role).identify()
            known = self.identities.setdefault(role, identity)
            if (known.model, known.serial) != (identity.model, identity.serial):
                raise InstrumentError(
                    f"the {role} was {known.model} {known.serial}, and is now "
                    f"{identity.model} {identity.serial}"
                )
            if role == "source" and self.on.get("noise"):
                self._switch_off("noise")
            if role in OUTPUTS:
                self.on[role] = None
            if role not in self._found and isinstance(self.link(role), Restorable):
                self._found[role] = self.link(role).as_found()
            self._played = None
            self.link(role).configure(settings)
            self._configured[role] = settings
            if role in OUTPUTS:
                self.on[role] = False

    def _retrying(self, action: Callable[[], T]) -> T:
        attempts, attempt = self.rig.link.attempts, 0
        while True:
            try:
                return action()
            except TransientError as error:
                attempt += 1
                self.at_fault = "counter" if isinstance(error, Miscount) else self._last_asked
                self.heed_stop_requests()  # an output that it switched off is no fault
                self.requests.sleep(0)
                self.report("fault", f"{error} (try {attempt} of {attempts})")
                if attempt == attempts:
                    raise RigError(f"{error}. Gave up after {attempts} tries") from error
                self.close()
                with suppress(OutputsUnconfirmed):  # the next try, or the way out, tries again
                    self.off()
                # Long enough in all for an instrument to restart, yet quick after a hiccup, and
                # quick to give up on an address that has never answered.
                longest_s = 120 if len(self.identities) == len(roles_of(self.rig)) else 0.1
                self.requests.sleep(min(self.rig.link.timeout * 4.0 ** (attempt - 3), longest_s))
                if self.requests.halted:
                    self.hold_while_paused()
            except InstrumentError as error:
                raise RigError(str(error)) from error

    def _shots(
        self,
        playlist: Playlist,
        order: Order,
        external: bool,
        meanwhile: Callable[[], object],
    ) -> NDArray[np.uint32]:
        shots = len(order.shots) + 1  # one more goes first, to pump the ion
        longest_s = float(playlist.durations_s.max())
        played, self._played = self._played, None
        is_armed = played == (playlist, order) and isinstance(self.source, Replayable)
        if external:
            self.source.load(playlist.single(order.shots[0]))
        elif not is_armed:
            self.source.load(playlist.program(order.shots, order.passes))
        self.counter.arm(shots, longest_s)
        self.heed_stop_requests()
        self._check_requests(0)
        self.on["source"] = True
        source = self.link("source")
        (source.replay if is_armed else source.start)()
        meanwhile()

        seen, patience_s = -1, self.rig.link.timeout + 2 * longest_s
        while (arrived := self.counter.available()) < shots:
            if arrived > seen:
                seen, deadline = arrived, time.monotonic() + patience_s
            elif time.monotonic() > deadline:
                raise Miscount(f"the counter took {arrived} readings of {shots} shots")
            self._check_requests(_POLL_S)
        photons = self.counter.read()
        if external:  # the lab's triggers run on, but every shot is the same one
            self._switch_off("source")
            photons = photons[:shots]
        if len(photons) != shots:
            raise Miscount(f"the counter took {len(photons)} readings of {shots} shots")
        self.played_s += float(playlist.durations_s[order.shots].sum())
        self._played = None if external else (playlist, order)
        return photons[1:]

    def _check_requests(self, seconds: float) -> None:
        self.requests.sleep(0 if self.requests.halted else seconds)
        if self.requests.halted:
            raise _Halted


@contextmanager
def _watching_for_stop_requests(station: Station) -> Iterator[None]:
    """A thread does that, so that a request also ends a pause or a long wait."""
    ended = threading.Event()

    def watch() -> None:
        while not ended.wait(_WATCH_S):
            station.heed_stop_requests()

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        ended.set()


@contextmanager
def open_station(rig: Rig, opener: Opener, requests: Requests | None = None) -> Iterator[Station]:
    station = Station(rig, opener, requests or Requests())
    with ExitStack() as held:
        held.enter_context(stoppable_in_a_worker(station.requests.stop))
        for address in addresses_of(rig):
            held.enter_context(instrument_lock(address))
        held.enter_context(_watching_for_stop_requests(station))
        held.callback(station.close)
        held.enter_context(interruptible())
        try:
            station.requests.on_station(station)
            yield station
        finally:
            with uninterrupted():
                station.off()
                station.restore()

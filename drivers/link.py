"""An SCPI conversation: joined commands, the error queue, a transcript, and a way back in."""

import re
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple, Protocol

from drivers.errors import InstrumentError, Refused, TransientError
from drivers.roles import Identity

_NEXT_ERROR = ":SYST:ERR?"
_ERROR = re.compile(r'([+-]?\d+), ?".*"')
_REPLY = re.compile(r'(?:"[^"]*"|[^;])+')
_QUEUE_DEPTH = 32
_GARBLED = {-161, -363, -410, -420}  # errors that a broken message leaves behind
_SLOWEST_BYTES_PER_S = 100e3
SLOW_FACTOR = 12  # a minute at the default timeout, as others allow for a preset or an upload
_DRAIN_S = 1.0
_ATTEMPTS = 3


class Transport(Protocol):
    """A transport is one connection. It raises OSError when it times out or breaks."""

    def write(self, message: bytes, timeout_s: float) -> None: ...

    def read(self, timeout_s: float) -> str: ...

    def close(self) -> None: ...


class Entry(NamedTuple):
    time: float  # seconds since the epoch
    mark: str  # ">" sent, "<" received, "!" what became of the link
    text: str


class Link:
    """It connects on first use, and again after anything that leaves an exchange unfinished."""

    def __init__(
        self,
        name: str,
        address: str,
        connect: Callable[[], Transport],
        timeout_s: float,
        slow_timeout_s: float | None = None,
    ) -> None:
        self.address = address
        self.timeout_s, self.slow_timeout_s = timeout_s, slow_timeout_s
        self.who = f"{name} at {address}"
        self.transcript: deque[Entry] = deque(maxlen=2000)
        self._connect = connect
        self._transport: Transport | None = None
        self._dirty = False  # an exchange was begun and not finished
        self._reply_due = False
        self._stale_errors = True
        self._uploads: list[str] = []  # sent since the error queue was last read
        self._upload_bytes = 0

    def ask(self, *commands: str, slow: bool = False) -> list[str]:
        """Send commands as one message, check the error queue, and return the queries' replies.

        A message always ends in a query. That finds errors at once, and avoids the 40 ms that TCP
        can put between a write and the next one. A `slow` message gets the longer time limit.
        """
        if self._dirty:
            self.close()
        sent = "; ".join([*self._uploads, _shorten(";".join(commands))])
        clear = ["*CLS"] if self._stale_errors and not self._uploads else []
        try:
            replies = _REPLY.findall(self.query(";".join([*clear, *commands, _NEXT_ERROR]), slow))
        except TransientError as failure:
            if isinstance(failure.__cause__, TimeoutError):
                self._explain_silence(sent)
            raise
        self._stale_errors = False
        self._uploads.clear()
        answered = replies and _ERROR.fullmatch(replies[-1])
        self._raise_errors(sent, replies.pop() if answered else self.query(_NEXT_ERROR))
        if not answered or len(replies) != sum("?" in command for command in commands):
            self._dirty = True
            raise TransientError(f"{self.who}: the replies to {sent} are out of step: {replies}")
        return replies

    def limit_s(self, slow: bool) -> float:
        return (self.slow_timeout_s or SLOW_FACTOR * self.timeout_s) if slow else self.timeout_s

    def number(self, query: str) -> float:
        return self.to_number(self.ask(query)[0])

    def to_number(self, reply: str) -> float:
        try:
            return float(reply)
        except ValueError:
            self._dirty = True
            raise TransientError(f"{self.who}: {_shorten(reply)!r} is not a number") from None

    def upload(self, command: str, payload: bytes) -> None:
        """Send `command,<block>`. The next `ask` reports any error."""
        size = str(len(payload))
        head = f"{command},#{len(size)}{size}"
        with self._exchange(f"{head}<{size} bytes>") as transport:
            self._upload_bytes += len(payload)
            transport.write(head.encode("ascii") + payload + b"\n", self._patience_s())
        self._uploads = [*self._uploads[-1:], command]

    def query(self, message: str, slow: bool = False) -> str:
        """Send one message and return its reply, with no look at the error queue."""
        with self._exchange(message, slow) as transport:
            self._upload_bytes += len(message)
            self._reply_due = True
            transport.write(message.encode("ascii") + b"\n", self._patience_s())
            reply = transport.read(self._patience_s(slow)).strip()
            self._reply_due, self._upload_bytes = False, 0
        self._note("<", reply)
        return reply

    def insist(self, message: str) -> str:
        """Send a `query` that makes the rig safe, on a new connection if need be."""
        for _ in range(_ATTEMPTS - 1):
            with suppress(TransientError):
                return self.query(message)
        return self.query(message)

    def identify(self) -> Identity:
        reply = self.query("*IDN?")
        fields = [field.strip() for field in reply.split(",")]
        if len(fields) != 4:
            raise InstrumentError(f"{self.who}: it answers *IDN? with {_shorten(reply)!r}")
        options = self.query("*OPT?").strip('"').split(",")
        maker, model, serial, firmware = fields
        codes = tuple(code.strip() for code in options if code.strip() not in ("", "0"))
        return Identity(maker, model, serial, firmware, codes)

    def close(self) -> None:
        transport, self._transport = self._transport, None
        reply_due, self._reply_due = self._reply_due, False
        self._dirty, self._stale_errors = False, True
        self._uploads, self._upload_bytes = [], 0
        if transport is None:
            return
        if reply_due:
            # The interrupted message may be switching an output on. It must not do so after
            # the next connection has switched it off.
            with suppress(OSError):
                transport.read(min(_DRAIN_S, self.timeout_s))
        with suppress(OSError):
            transport.close()
        self._note("!", "closed")

    @contextmanager
    def _exchange(self, message: str, slow: bool = False) -> Iterator[Transport]:
        if self._dirty:
            self.close()
        self._dirty = True  # and it stays so if a KeyboardInterrupt passes through
        try:
            if self._transport is None:
                self._transport = self._connect()
            self._note(">", message)
            yield self._transport
        except OSError as error:
            self._reply_due = False
            self._note("!", reason := str(error) or type(error).__name__)
            trouble = f"{self.who}: {reason}, at {_shorten(message)}"
            if isinstance(error, TimeoutError):
                key = "link.slow_timeout" if slow else "link.timeout"
                trouble += f". If it is only slow, raise {key} above {self.limit_s(slow):g} s"
            raise TransientError(trouble) from error
        self._dirty = False

    def _patience_s(self, slow: bool = False) -> float:
        return self.limit_s(slow) + self._upload_bytes / _SLOWEST_BYTES_PER_S

    def _explain_silence(self, sent: str) -> None:
        """An instrument drops the rest of a message that it cannot parse, our query with it."""
        try:
            first = self.query(_NEXT_ERROR)
        except TransientError:
            return
        if (match := _ERROR.fullmatch(first)) and -200 < int(match[1]) <= -100:
            self._raise_errors(sent, first)

    def _raise_errors(self, sent: str, entry: str) -> None:
        errors: dict[str, int] = {}
        for _ in range(_QUEUE_DEPTH):
            if not (match := _ERROR.fullmatch(entry)):
                self._dirty = True
                raise TransientError(f"{self.who}: {_shorten(entry)!r} is no error-queue entry")
            if not int(match[1]):
                break
            errors[entry] = int(match[1])
            entry = self.query(_NEXT_ERROR)
        if errors:
            trouble = f"{self.who} refused {sent}: {'; '.join(errors)}"
            if _GARBLED.isdisjoint(errors.values()):
                raise Refused(trouble, frozenset(errors.values()))
            raise TransientError(trouble)

    def _note(self, mark: str, text: str) -> None:
        self.transcript.append(Entry(time.time(), mark, _shorten(text, 2000)))


def _shorten(text: str, limit: int = 200) -> str:
    return text if len(text) <= limit else f"{text[:limit]}... ({len(text)} characters)"


def transcript_of(instrument: object) -> str:
    """Return an instrument's latest messages, one a line, or nothing if it has no SCPI link."""
    link = getattr(instrument, "link", None)
    entries = link.transcript if isinstance(link, Link) else ()
    return "".join(
        f"{time.strftime('%H:%M:%S', time.gmtime(when))}.{int(when % 1 * 1e3):03d} {mark} {text}\n"
        for when, mark, text in entries
    )

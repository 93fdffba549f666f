"""What every SCPI instrument has: a table of commands, an error queue, and the common commands."""

import re
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from sim_backend.bench.cabling import CabledBench
from sim_backend.emulator.scpi.syntax import Argument, Command, ScpiError, parse, pattern
from sim_backend.emulator.scpi.values import SWITCH, Number, ValueType
from sim_backend.instruments.counter import VirtualCounter
from sim_backend.instruments.noise import VirtualNoise
from sim_backend.instruments.source import VirtualSource


class Call(NamedTuple):
    arguments: list[Argument]
    suffix: int  # the header's numeric suffix, 1 if there is none


Handler = Callable[[Call], str | bytes | None]
Hardware = VirtualSource | VirtualNoise | VirtualCounter


class Waiting(Exception):
    """The command would hold up the rest of its message until the client has given up."""


class _Route(NamedTuple):
    header: re.Pattern[str]
    is_query: bool
    handler: Handler
    fewest: int
    most: float
    needs: Callable[[], bool] | None


class Device:
    """A subclass fills the table in its constructor."""

    queue_depth = 20
    identity_separator = ","
    block_ends_message = False

    def __init__(self, bench: CabledBench, hardware: Hardware) -> None:
        self.bench = bench
        self.hardware = hardware
        self.errors: list[ScpiError] = []
        self.needs: Callable[[], bool] | None = None  # the option behind the next entries
        self._table: list[_Route] = []
        self._find = cache(self._search_table)
        self._stored: dict[tuple[str, int], Any] = {}
        self._boots = hardware.boots
        self.longest_message = 0  # in bytes, of those with no binary block

        self.add("*IDN?", self._identify)
        self.add("*OPT?", lambda _: self.options())
        self.add("*CLS", lambda _: self.errors.clear())
        self.add("*RST", lambda _: self.reset())
        self.add("*WAI", lambda _: self.wait())
        self.add("*OPC?", self._complete)
        self.add(":SYSTem:ERRor[:NEXT]?", self._next_error)

    def add(self, notation: str, handler: Handler, fewest: int = 0, most: float = 0) -> None:
        """Enter a command or a query, and how many arguments it takes."""
        header, is_query = pattern(notation.removesuffix("?")), notation.endswith("?")
        self._table.append(_Route(header, is_query, handler, fewest, max(fewest, most), self.needs))

    def setting(
        self,
        notation: str,
        value_type: ValueType,
        get: Callable[[int], Any],
        put: Callable[[int, Any], None],
    ) -> None:
        """Enter a command and its query. `get` and `put` take the header's suffix."""

        def query(call: Call) -> str:
            if not call.arguments:
                return value_type.show(get(call.suffix))
            if not (isinstance(value_type, Number) and str(call.arguments[0]).upper()[:1] == "M"):
                raise ScpiError(-108)
            return value_type.show(value_type.read(call.arguments[0], self.report))

        def command(call: Call) -> None:
            get(call.suffix)  # which refuses a bad suffix
            put(call.suffix, value_type.read(call.arguments[0], self.report))

        self.add(notation, command, 1)
        self.add(f"{notation}?", query, 0, 1)

    def field(
        self, notation: str, value_type: ValueType, owner: Callable[[int], object], name: str
    ) -> None:
        """Enter a setting that is an attribute of a front panel."""
        self.setting(
            notation,
            value_type,
            lambda suffix: getattr(owner(suffix), name),
            lambda suffix, value: setattr(owner(suffix), name, value),
        )

    def flag(self, notation: str, switched_on: Callable[[], set[str]], name: str) -> None:
        """Enter a switch that adds a name to a set, or takes it out, whatever the suffix."""

        def put(_: int, on: bool) -> None:
            (switched_on().add if on else switched_on().discard)(name)

        self.setting(notation, SWITCH, lambda _: name in switched_on(), put)

    def stored(self, notation: str, value_type: ValueType, default: object) -> Callable[[int], Any]:
        """Enter a setting that does not reach the ion, and return its getter."""

        def get(suffix: int) -> Any:
            self.check_suffix(suffix)
            return self._stored.get((notation, suffix), default)

        self.setting(
            notation, value_type, get, lambda n, value: self._stored.update({(notation, n): value})
        )
        return get

    def execute(self, message: bytes) -> bytes:
        """Carry out one message, given without its line feed. The reply may be empty."""
        with self.bench.lock:
            if self._boots != self.hardware.boots:
                self._boots = self.hardware.boots
                self.boot()
            replies = []
            if b",#" not in message[:100]:
                self.longest_message = max(self.longest_message, len(message))
            try:
                for command in parse(message):
                    if (reply := self._run(command)) is not None:
                        replies.append(reply.encode("latin-1") if isinstance(reply, str) else reply)
            except ScpiError as error:
                self.report(error)
            except Waiting:
                replies.clear()
            response = b";".join(replies) + b"\n" if replies else b""
            self.bench.clock.charge_message(len(message) + 1 + len(response))
            return response

    def report(self, error: ScpiError) -> None:
        if len(self.errors) < self.queue_depth:
            self.errors.append(error)
        else:
            self.errors[-1] = ScpiError(-350)

    def options(self) -> str:
        return f'"{",".join(("0", *self.hardware.identify().options))}"'

    def check_suffix(self, suffix: int) -> None:
        if suffix not in (1, 2):
            raise ScpiError(-114)

    def reset(self) -> None:
        self.hardware.reset()
        self._stored.clear()

    def boot(self) -> None:
        """Forget what a power cycle loses. The hardware has already reset itself."""
        self.errors.clear()
        self._stored.clear()

    def after_command(self, suffix: int) -> None:
        """Let one setting drag others along."""

    def wait(self) -> None:
        """Raise Waiting if an operation is pending that will not end by itself."""

    def _run(self, command: Command) -> str | bytes | None:
        entry, suffix = self._find(command.header, command.is_query)
        count = len(command.arguments)
        if not entry.fewest <= count <= entry.most:
            raise ScpiError(-109 if count < entry.fewest else -108, command.header)
        has_block = count and isinstance(command.arguments[-1], bytes)
        if has_block and self.block_ends_message and not command.is_last:
            raise ScpiError(-161, "a block must end its message")
        try:
            if entry.needs and not entry.needs():
                raise ScpiError(-241, command.header)
            return entry.handler(Call(command.arguments, suffix))
        except ScpiError as error:
            if -200 < error.code <= -100:
                raise  # a command error costs the rest of the message
            self.report(error)
            return None
        finally:
            if not command.is_query:
                self.after_command(suffix)
                self.bench.settle()

    def _search_table(self, header: str, is_query: bool) -> tuple[_Route, int]:
        for entry in self._table:
            if entry.is_query == is_query and (match := entry.header.fullmatch(header)):
                return entry, int(next(filter(None, match.groups()), 1))
        raise ScpiError(-113, header)

    def _identify(self, _: Call) -> str:
        who = self.hardware.identify()
        return self.identity_separator.join((who.maker, who.model, who.serial, who.firmware))

    def _complete(self, _: Call) -> str:
        self.wait()
        return "1"

    def _next_error(self, _: Call) -> str:
        return str(self.errors.pop(0)) if self.errors else '+0,"No error"'

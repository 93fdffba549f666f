"""The emulated instruments on loopback sockets."""

import os
import socket
import socketserver
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass

from sim_backend.emulator.direct import Bench
from sim_backend.emulator.faults import Faults
from sim_backend.emulator.scpi.syntax import ScpiError, message_end
from sim_backend.emulator.warm_up import warm_up

_HOST = "127.0.0.1"
_STALL_S = 120.0  # longer than any client's patience
_OPENING_BYTES = 4096


@dataclass(frozen=True)
class Emulator:
    """This holds VISA resource strings, and the faults that strike them."""

    source: str
    noise: str
    counter: str
    faults: Faults


@contextmanager
def serve(
    bench: Bench, faults: Faults | None = None, ports: Mapping[str, int] | None = None
) -> Iterator[Emulator]:
    """Serve the bench's three instruments while the context lasts, by default on free ports."""
    faults = faults or Faults()
    warm_up(bench)
    with ExitStack() as on_exit:
        addresses = {}
        for role in bench.devices:
            server = _Server(bench, role, faults, (ports or {}).get(role, 0))
            threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
            on_exit.callback(server.stop)
            addresses[role] = f"TCPIP0::{_HOST}::{server.server_address[1]}::SOCKET"
        yield Emulator(**addresses, faults=faults)


class _Server(socketserver.ThreadingTCPServer):
    daemon_threads = True
    allow_reuse_address = os.name != "nt"  # where it would let two servers share a port

    def __init__(self, bench: Bench, role: str, faults: Faults, port: int) -> None:
        super().__init__((_HOST, port), _ClientHandler)
        self.bench, self.role, self.faults = bench, role, faults
        self.device = bench.devices[role]
        self.stopping = threading.Event()
        self.connections: set[socket.socket] = set()

    def stop(self) -> None:
        self.stopping.set()
        self.shutdown()
        for connection in self.connections.copy():
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
        self.server_close()


class _ClientHandler(socketserver.BaseRequestHandler):
    server: _Server
    request: socket.socket

    def handle(self) -> None:
        self._buffer = bytearray()
        self._boots = self.server.device.hardware.boots
        self.server.connections.add(self.request)
        try:
            self.request.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while (self._buffer or self._receive()) and self._answer():
                pass
        except OSError:
            pass  # the client has gone, and may come again
        finally:
            self.server.connections.discard(self.request)

    def _receive(self) -> bool:
        data = self.request.recv(2**20)
        self._buffer += data
        return bool(data)

    def _answer(self) -> bool:
        """Deal with one message. False closes the connection."""
        server, device, bench = self.server, self.server.device, self.server.bench
        fault = server.faults.draw(server.role, bytes(self._buffer[:_OPENING_BYTES]))
        if fault == "stall":
            server.stopping.wait(_STALL_S)
            return False
        if fault == "dropped-link" and server.faults.toss(server.role):
            return False
        while (end := message_end(self._buffer)) is None or fault == "half-upload":
            if fault == "half-upload" or not self._receive():
                with bench.lock:
                    device.report(ScpiError(-161, "the message was cut short"))
                return False
        message = bytes(self._buffer[:end])
        del self._buffer[: end + 1]

        with bench.lock:
            if fault == "power-cycle":
                device.hardware.power_cycle()
            if device.hardware.boots != self._boots or server.stopping.is_set():
                return False
            if fault in ("too-few-readings", "too-many-readings"):
                bench.counter.miscount = 1 if fault == "too-many-readings" else -1
            reply = device.execute(message)
        if fault == "dropped-link":
            return False
        if fault != "timeout":
            self.request.sendall(reply)
        return True

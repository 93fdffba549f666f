"""A connection through PyVISA: socket, VXI-11, USB or GPIB."""

from __future__ import annotations

import socket
from collections.abc import Iterator
from contextlib import contextmanager
from typing import cast

import pyvisa
from pyvisa.constants import StatusCode
from pyvisa.resources import MessageBasedResource

from drivers.errors import InstrumentError

_CHUNK_BYTES = 2**25  # pyvisa-py's VXI-11 read times out on a reply that fills its last chunk


@contextmanager
def _as_os_error() -> Iterator[None]:
    try:
        yield
    except OSError:
        raise
    except Exception as error:  # the back ends raise many kinds, bare Exception among them
        if getattr(error, "error_code", None) == StatusCode.error_timeout:
            raise TimeoutError("timed out") from error
        raise ConnectionError(str(error)) from error


class VisaTransport:
    def __init__(self, address: str, library: str, timeout_s: float) -> None:
        try:
            manager = pyvisa.ResourceManager(library)
        except (OSError, ValueError) as error:
            raise InstrumentError(f"cannot load the VISA library {library!r}: {error}") from error
        with _as_os_error():
            try:
                resource = manager.open_resource(address, open_timeout=round(timeout_s * 1e3))
            except (ValueError, pyvisa.VisaIOError) as error:
                malformed = StatusCode.error_invalid_resource_name
                if getattr(error, "error_code", malformed) != malformed:
                    raise
                resource, reason = None, str(error)
        if not isinstance(resource, MessageBasedResource):
            detail = reason if resource is None else "it does not speak SCPI"
            raise InstrumentError(f"cannot open the VISA address {address!r}: {detail}")

        self._resource = resource
        self._socket = _socket_of(resource)
        try:
            with _as_os_error():
                resource.read_termination = "\n"
                resource.encoding = "latin-1"
                if self._socket is not None:
                    self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                elif not address.upper().endswith("::SOCKET"):
                    resource.clear()  # abandons any half-sent block, as a new socket does
        except OSError:
            self.close()
            raise

    def write(self, message: bytes, timeout_s: float) -> None:
        with _as_os_error():
            if self._socket is None:
                self._resource.timeout = timeout_s * 1e3
                self._resource.write_raw(message)
            else:
                self._socket.settimeout(timeout_s)
                self._socket.sendall(message)

    def read(self, timeout_s: float) -> str:
        with _as_os_error():
            self._resource.timeout = timeout_s * 1e3
            if self._socket is not None:
                self._socket.settimeout(timeout_s)
                if not self._socket.recv(1, socket.MSG_PEEK):
                    raise ConnectionResetError("the instrument closed the connection")
            return self._resource.read_raw(_CHUNK_BYTES).decode("latin-1")

    def close(self) -> None:
        with _as_os_error():
            self._resource.close()


def _socket_of(resource: MessageBasedResource) -> socket.socket | None:
    """Return the socket behind a pyvisa-py SOCKET resource, and None for any other.

    That back end ignores the timeout when it writes, cannot switch off Nagle's algorithm, and
    spins until the timeout on a closed connection. With the socket in hand we avoid all three.
    """
    session = cast(dict[object, object], getattr(resource.visalib, "sessions", {}))
    interface = getattr(session.get(resource.session), "interface", None)
    return interface if isinstance(interface, socket.socket) else None

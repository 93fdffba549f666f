"""A connection through PyVISA: socket, VXI-11, USB or GPIB."""

import socket
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, cast

import pyvisa
from pyvisa.constants import StatusCode
from pyvisa.resources import MessageBasedResource

from drivers import usbtmc
from drivers.errors import InstrumentError

_CHUNK_BYTES = 2**15  # it is allocated for every reply, and Linux refuses huge USB transfers
_VXI11_CHUNK_BYTES = 2**25  # pyvisa-py's VXI-11 read times out on a reply that fills its last chunk


@contextmanager
def _as_os_error() -> Iterator[None]:
    try:
        yield
    except OSError:
        raise
    except Exception as error:  # the back ends raise many kinds, bare Exception among them
        code = StatusCode.error_timeout  # pyvisa-py's sockets give it only as text
        if getattr(error, "error_code", None) == code or str(error).endswith(str(int(code))):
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
                if "No device found" in str(error):  # on USB, as while an instrument restarts
                    raise
                resource, reason = None, str(error)
        if not isinstance(resource, MessageBasedResource):
            detail = reason if resource is None else "it does not speak SCPI"
            raise InstrumentError(f"cannot open the VISA address {address!r}: {detail}")

        self._resource = resource
        interface = _interface_of(resource)
        self._socket = interface if isinstance(interface, socket.socket) else None
        self._usb = interface if hasattr(interface, "usb_dev") else None
        is_vxi11 = hasattr(interface, "create_link")
        self._chunk_bytes = _VXI11_CHUNK_BYTES if is_vxi11 else _CHUNK_BYTES
        try:
            with _as_os_error():
                resource.read_termination = "\n"
                resource.encoding = "latin-1"
                if self._socket is not None:
                    self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                elif self._usb is not None:
                    usbtmc.clear(self._usb, timeout_s)
                elif not address.upper().endswith("::SOCKET"):
                    _clear(resource)
        except OSError:
            self.close()
            raise

    def write(self, message: bytes, timeout_s: float) -> None:
        with _as_os_error():
            if self._usb is not None:  # otherwise a busy instrument gets PyUSB's one second
                self._usb.usb_dev.default_timeout = round(timeout_s * 1e3)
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
            return self._resource.read_raw(self._chunk_bytes).decode("latin-1")

    def close(self) -> None:
        with _as_os_error():
            self._resource.close()


def _clear(resource: MessageBasedResource) -> None:
    """Abandon any half-sent block, as a new socket does, where the back end can."""
    try:
        resource.clear()
    except pyvisa.VisaIOError as error:
        if error.error_code != StatusCode.error_nonsupported_operation:
            raise


def _interface_of(resource: MessageBasedResource) -> Any:
    """Return what a pyvisa-py session talks through, and None under any other VISA.

    On a socket, that back end ignores the timeout when it writes, cannot switch off Nagle's
    algorithm, and spins until the timeout once it is closed. With the socket in hand we avoid all
    three.
    """
    sessions = cast(dict[object, object], getattr(resource.visalib, "sessions", {}))
    return getattr(sessions.get(resource.session), "interface", None)

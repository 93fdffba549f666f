"""The emulator behind a USB bus and behind VXI-11, each written from its standard."""

import errno
import socketserver
import struct
import threading
from contextlib import contextmanager
from types import SimpleNamespace

import usb.backend
import usb.core

_PACKET, _LARGEST_TRANSFER = 512, 16 * 2**20  # Linux refuses a larger one


class Descriptor(SimpleNamespace):
    def __getattr__(self, name):
        return [] if name == "extra_descriptors" else 0


class UsbInstrument:
    """A USBTMC device. Half a message stays in its buffer until it is cleared."""

    def __init__(self, serial, device):
        self.serial, self.device = serial, device
        self.message, self.reply, self.request = b"", b"", None
        self.write_timeouts_ms = set()

    def bulk_out(self, data):
        kind, tag, _, size, attributes = struct.unpack_from("<BBBxLB", data)
        if kind == 2:
            self.request = tag, size
            return
        self.message += data[12 : 12 + size]
        if attributes & 1:
            self.reply += self.device.execute(self.message.removesuffix(b"\n"))
            self.message = b""

    def bulk_in(self):
        if not self.reply:
            raise usb.core.USBTimeoutError("Operation timed out", -7, errno.ETIMEDOUT)
        tag, size = self.request
        part, self.reply = self.reply[:size], self.reply[size:]
        return struct.pack("<BBBxLBxxx", 2, tag, ~tag & 0xFF, len(part), not self.reply) + part

    def control(self, request_type, request, value):
        if request_type == 0x80:  # a string descriptor: the languages, or the serial number
            text = self.serial.encode("utf-16-le") if value & 0xFF else b"\x09\x04"
            return bytes([len(text) + 2, 3]) + text
        if request == 5:
            self.message = self.reply = b""
        # Clear, its status and the capabilities succeed. There is never a transfer to abort.
        return {5: b"\1", 6: b"\1\0", 7: b"\1" + bytes(23)}.get(request, b"\x80\0")


class UsbBus(usb.backend.IBackend):
    def __init__(self, bench):
        self.instruments = {
            role: UsbInstrument(role.upper(), d) for role, d in bench.devices.items()
        }

    @staticmethod
    def address(role):
        return f"USB0::0x0957::0x5707::{role.upper()}::INSTR"

    def enumerate_devices(self):
        return list(self.instruments.values())

    def get_device_descriptor(self, dev):
        return Descriptor(idVendor=0x0957, idProduct=0x5707, iSerialNumber=3, bNumConfigurations=1)

    def get_configuration_descriptor(self, dev, config):
        return Descriptor(bNumInterfaces=1, bConfigurationValue=1)

    def get_interface_descriptor(self, dev, intf, alt, config):
        if intf or alt:
            raise IndexError
        return Descriptor(bNumEndpoints=2, bInterfaceClass=0xFE, bInterfaceSubClass=3)

    def get_endpoint_descriptor(self, dev, ep, intf, alt, config):
        return Descriptor(bEndpointAddress=(0x02, 0x86)[ep], bmAttributes=2, wMaxPacketSize=_PACKET)

    def open_device(self, dev):
        return dev

    def get_configuration(self, dev_handle):
        return 1

    def _nothing(self, *arguments):
        return False

    close_device = claim_interface = release_interface = _nothing
    clear_halt = is_kernel_driver_active = _nothing

    def bulk_write(self, dev_handle, ep, intf, data, timeout):
        dev_handle.write_timeouts_ms.add(timeout)
        dev_handle.bulk_out(data.tobytes())
        return len(data)

    def bulk_read(self, dev_handle, ep, intf, buff, timeout):
        if len(buff) > _LARGEST_TRANSFER:
            raise usb.core.USBError("Insufficient memory", -11, errno.ENOMEM)
        return _fill(buff, dev_handle.bulk_in())

    def ctrl_transfer(self, dev_handle, request_type, request, value, index, data, timeout):
        return _fill(data, dev_handle.control(request_type, request, value)[: len(data)])


def _fill(buffer, data):
    memoryview(buffer)[: len(data)] = data
    return len(data)


class _CoreChannel(socketserver.StreamRequestHandler):
    """VXI-11's core channel: ONC RPC calls in records, on TCP."""

    disable_nagle_algorithm = True

    def handle(self):
        self.message = self.reply = b""
        while call := self.record():
            xid, *_, procedure = struct.unpack_from(">6L", call)
            answer = struct.pack(">6L", xid, 1, 0, 0, 0, 0) + self.answer(procedure, call[40:])
            self.wfile.write(struct.pack(">L", 2**31 | len(answer)) + answer)

    def record(self):
        call = b""
        while mark := self.rfile.read(4):
            call += self.rfile.read(int.from_bytes(mark) % 2**31)
            if mark[0] & 0x80:
                break
        return call

    def answer(self, procedure, arguments):
        if procedure == 10:  # create_link, with a small buffer so that uploads come in pieces
            return struct.pack(">4L", 0, 1, 0, 16384)
        if procedure == 11:  # device_write
            flags, size = struct.unpack_from(">2L", arguments, 12)
            self.message += arguments[20 : 20 + size]
            if flags & 8:
                self.reply = self.server.device.execute(self.message.removesuffix(b"\n"))
                self.message = b""
            return struct.pack(">2L", 0, size)
        if procedure == 12:  # device_read
            if not self.reply:
                return struct.pack(">3L", 15, 0, 0)
            (size,) = struct.unpack_from(">L", arguments, 4)
            part, self.reply = self.reply[:size], self.reply[size:]
            return (
                struct.pack(">3L", 0, 1 if self.reply else 4, len(part))
                + part
                + bytes(-len(part) % 4)
            )
        self.message = self.reply = b""  # device_clear and destroy_link
        return struct.pack(">L", 0)


@contextmanager
def vxi11(device):
    """Yield the address of one emulated instrument on loopback."""
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), _CoreChannel) as server:
        server.daemon_threads, server.device = True, device
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield f"TCPIP0::127.0.0.1,{server.server_address[1]}::inst0::INSTR"
        server.shutdown()

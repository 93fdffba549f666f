"""What pyvisa-py's USB session lacks: a device clear."""

import time
from typing import Any

_TO_INTERFACE = 0xA1  # a class request that reads from an interface
_INITIATE_CLEAR, _CHECK_CLEAR_STATUS = 5, 6  # USBTMC 1.0, sections 4.2.1.6 and 4.2.1.7
_SUCCESS, _PENDING = 1, 2


def clear(interface: Any, timeout_s: float) -> None:
    """Make the instrument drop a half-sent message, and any reply that was never read."""
    device, number = interface.usb_dev, interface.usb_intf.bInterfaceNumber
    deadline = time.monotonic() + timeout_s
    if device.ctrl_transfer(_TO_INTERFACE, _INITIATE_CLEAR, 0, number, 1)[0] != _SUCCESS:
        raise ConnectionError("it refused a device clear")
    while True:
        status, has_data = device.ctrl_transfer(_TO_INTERFACE, _CHECK_CLEAR_STATUS, 0, number, 2)
        if status != _PENDING:
            break
        if time.monotonic() > deadline:
            raise TimeoutError("timed out in a device clear")
        if has_data & 1:
            interface.usb_recv_ep.read(interface.usb_recv_ep.wMaxPacketSize)
        else:
            time.sleep(0.01)
    interface.usb_send_ep.clear_halt()

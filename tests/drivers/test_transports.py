"""USB and VXI-11 through pyvisa-py's own sessions."""

import importlib
from contextlib import ExitStack

import pytest
import usb.backend.libusb1

import rigctl
from drivers.errors import TransientError
from drivers.registry import open_instrument
from rigctl.bringup.doctor import examine
from rigctl.model.rig import load_rig
from rigctl.schema.keys import to_document
from rigctl.station.connect import opener_for
from rigctl.station.simulation import build_bench
from sim_backend import DRIVERS
from tests.drivers.stand_ins import UsbBus, vxi11
from tests.helpers import all_counts, measured, outputs_are_off, plan_of, white
from tests.sim_backend.kit import scpi

# A block of this has more readings than one transfer holds.
PLAN = plan_of(
    realizations=2, shots=150, dephasing=[white(50)], amplitude=[white(1e-7, unit="/Hz")]
)
SIM = {"base": "sim", "readout": {"dead_time": "1.5 ms"}}


@pytest.fixture
def bench():
    return build_bench(load_rig(SIM), PLAN["seed"])


@pytest.fixture
def bus(bench, monkeypatch):
    bus = UsbBus(bench)
    monkeypatch.setattr(usb.backend.libusb1, "get_backend", lambda **_: bus)
    importlib.import_module("pyvisa_py.usb")  # which fails, and is left out, with no libusb
    return bus


def rig_at(addresses):
    document = to_document(load_rig(SIM))
    del document["simulation"]
    for role, address in addresses.items():
        document[role]["address"] = address
    document["link"]["attempts"] = 1
    return load_rig(document)


def gives_the_counts_of_a_run_in_process(rig, bench):
    same = all_counts(measured(PLAN, rig)) == all_counts(measured(PLAN, SIM))
    return same and examine(rig, opener_for(rig, 0)).ok and outputs_are_off(bench)


def test_a_run_over_usb(bench, bus):
    assert gives_the_counts_of_a_run_in_process(rig_at({r: bus.address(r) for r in DRIVERS}), bench)
    assert min(bus.instruments["source"].write_timeouts_ms) >= 5000


def test_a_run_over_vxi11(bench):
    with ExitStack() as servers:
        addresses = {r: servers.enter_context(vxi11(device)) for r, device in bench.devices.items()}
        assert gives_the_counts_of_a_run_in_process(rig_at(addresses), bench)


def test_the_rf_goes_off_over_usb_after_half_an_upload(bench, bus):
    scpi(bench, "source", ":OUTP ON")
    bus.instruments["source"].message = b':MEM:DATA "WFM1:RCTL_0_0",#3240\0\0'
    bus.instruments["source"].reply = b"1\n"
    source = open_instrument("source", "e8267d", bus.address("source"), timeout_s=1)
    source.off()
    assert not bench.source.is_on()
    assert not any(entry.mark == "!" for entry in source.link.transcript)  # at the first try
    source.close()


def test_a_usb_instrument_that_is_restarting_is_tried_again(bus):
    del bus.instruments["noise"]
    with pytest.raises(TransientError, match="No device found"):
        open_instrument("noise", "33600a", bus.address("noise"), timeout_s=1).identify()
    with pytest.raises(rigctl.RigError, match="No device found"):
        measured(PLAN, rig_at({role: bus.address(role) for role in DRIVERS}))

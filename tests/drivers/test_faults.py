"""The drivers on sockets that fail."""

import contextlib

import numpy as np
import pytest

from drivers.errors import InstrumentError, TransientError
from drivers.registry import open_instrument
from drivers.visa import VisaTransport
from sim_backend import FAULT_KINDS, Faults, serve
from tests.sim_backend import kit
from tests.sim_backend.kit import pulse, ramsey, step_record


def take_block(rig, number=0):
    """A block whose every shot is known. It raises TransientError if it is doubtful."""
    order = np.random.default_rng(number).integers(2, size=20)
    segments = [kit.shot(np.zeros(number + 1)), ramsey()]
    counts = kit.take(rig, kit.program_of(segments, order), step_record(1.002 * (-1) ** number))
    if len(counts) != 21:
        raise TransientError(f"{len(counts)} readings")
    np.testing.assert_array_equal(counts[1:] > 0, order)


def hurry(rig, timeout_s):
    for instrument in (rig.source, rig.noise, rig.counter):
        instrument.link.timeout_s = timeout_s


@pytest.mark.parametrize(
    ("role", "kind"),
    [
        *((role, kind) for role in ("source", "noise") for kind in FAULT_KINDS[:5]),
        *(("counter", kind) for kind in FAULT_KINDS if kind != "half-upload"),
    ],
)
def test_each_fault_is_transient_and_configure_recovers(role, kind):
    bench = kit.make_bench()
    with kit.wired(bench) as rig:
        take_block(kit.configure(rig))
        rig.emulator.faults.inject(role, kind)
        getattr(rig, role).link.timeout_s = 0.1 if kind in ("timeout", "stall") else 5.0
        with pytest.raises(TransientError):
            take_block(rig, 1)
        assert rig.emulator.faults.log == [(role, kind)]
        hurry(rig, 5.0)
        take_block(kit.configure(rig), 1)
    assert bench.carrier_exposures == 0


def test_random_faults_never_give_a_wrong_block():
    bench = kit.make_bench()
    faults = Faults(5, 0.03, [kind for kind in FAULT_KINDS if kind not in ("timeout", "stall")])
    with kit.wired(bench, faults) as rig:
        done, ready = 0, False
        while len(faults.log) < 60 or done < 10:
            with contextlib.suppress(TransientError):
                configured, ready = ready, False
                take_block(rig if configured else kit.configure(rig), done)
                done, ready = done + 1, True
    assert len({fault.kind for fault in faults.log}) >= 4
    assert bench.carrier_exposures == 0


def test_a_stalled_peer_cannot_hang_a_write():
    with serve(kit.make_bench()) as emulator:
        emulator.faults.inject("source", "stall")
        transport = VisaTransport(emulator.source, "@py", 5.0)
        with contextlib.closing(transport), pytest.raises(TimeoutError):
            transport.write(bytes(2**26), 0.1)  # more than any socket buffers


@pytest.mark.parametrize("when", ["half of an upload", "before the reply to start"])
def test_off_works_after_a_keyboard_interrupt(monkeypatch, when):
    write = VisaTransport.write

    def interrupted(self, message, timeout_s):
        if b"MEM:DATA" in message and when == "half of an upload":
            write(self, message[: len(message) // 2], timeout_s)
            raise KeyboardInterrupt
        write(self, message, timeout_s)
        if b"*TRG" in message:
            raise KeyboardInterrupt

    bench = kit.make_bench()
    with kit.wired(bench) as rig:
        kit.configure(rig)
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(VisaTransport, "write", interrupted)
            kit.bright(rig, pulse(1), step_record(1))
        rig.source.off()
        rig.noise.off()
        assert not (bench.source.is_on() or bench.noise.is_on())
        take_block(kit.configure(rig))
    assert bench.carrier_exposures == 0


def test_off_gets_through_two_dropped_links_and_raises_if_it_cannot_confirm():
    bench = kit.make_bench()
    with kit.wired(bench) as rig:
        take_block(kit.configure(rig))
        for _ in range(2):
            rig.emulator.faults.inject("source", "dropped-link")
        rig.source.off()
        assert not bench.source.is_on()
    with pytest.raises(TransientError, match="33600a at TCPIP0::127"):
        rig.noise.off()
    assert [(finding.name, finding.ok) for finding in rig.noise.probe()] == [("link", False)]


def test_a_malformed_address_is_not_worth_retrying():
    source = open_instrument("source", "e8267d", "no such thing", timeout_s=1.0)
    with pytest.raises(InstrumentError, match="no such thing") as caught:
        source.identify()
    assert not isinstance(caught.value, TransientError)


def test_plain_visa_calls_suffice_where_there_is_no_socket_to_reach(monkeypatch):
    monkeypatch.setattr("drivers.visa._interface_of", lambda resource: None)
    with kit.wired(kit.make_bench()) as rig:
        take_block(kit.configure(rig))
        rig.emulator.faults.inject("counter", "timeout")
        rig.counter.link.timeout_s = 0.1
        with pytest.raises(TransientError, match="timed out"):
            rig.counter.available()

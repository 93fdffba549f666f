"""The NI-DAQmx counter, against a stand-in for the `nidaqmx` package."""

import sys
from types import SimpleNamespace as Namespace

import pytest

from drivers import contract
from drivers.errors import InstrumentError, TransientError
from drivers.registry import open_instrument
from tests.sim_backend.kit import COUNTER

OPTIONS = {"pmt": "/Dev1/PFI8", "trigger": "/Dev1/PFI9"}


class DaqError(Exception):
    def __init__(self, error_code):
        super().__init__(f"status {error_code}")
        self.error_code = error_code


class Channel:
    __slots__ = ("ci_ctr_timebase_src", "ci_pulse_width_term", "prevents", "x_series")

    def _prevent(self, on):
        if self.x_series:
            raise DaqError(-200452)
        self.prevents = on

    ci_dup_count_prevention = property(fset=_prevent)


class Task:
    """It reserves its counter, and on an older card drops empty gates unless told not to."""

    def __init__(self, card):
        self.card, self.counter, self.started, self.stored = card, None, False, []
        self.ci_channels = self.co_channels = self.timing = self.in_stream = self
        self.triggers = Namespace(start_trigger=self)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.card.tasks.get(self.counter) is self:
            del self.card.tasks[self.counter]

    def add_ci_pulse_width_chan(self, counter, *, min_val, max_val, units, starting_edge):
        assert (units, starting_edge) == ("ticks", "rising")
        self.counter, self.channel = counter, Channel()
        self.channel.x_series = self.channel.prevents = self.card.x_series
        return self.channel

    def add_co_pulse_chan_time(self, counter, *, initial_delay, low_time, high_time):
        self.counter, self.high_time = counter, high_time

    def cfg_dig_edge_start_trig(self, terminal):
        self.terminal = terminal

    def cfg_implicit_timing(self, sample_mode, samps_per_chan):
        self.room = samps_per_chan

    def start(self):
        if self.card.tasks.setdefault(self.counter, self) is not self:
            raise DaqError(-50103)

    def gates(self, photons):
        self.stored += [float(n) for n in photons if n or self.channel.prevents]

    @property
    def avail_samp_per_chan(self):
        return len(self.stored)

    def read(self, number_of_samples_per_channel, timeout):
        if len(self.stored) > self.room:
            raise DaqError(-200279)
        return self.stored[:number_of_samples_per_channel]


@pytest.fixture(params=["M Series", "X Series"])
def card(request, monkeypatch):
    card = Namespace(x_series=request.param == "X Series", tasks={})
    device = Namespace(product_type=request.param, serial_num=0xABC)
    system = Namespace(devices={"Dev1": device}, driver_version=(24, 5, 0))
    package = Namespace(
        Task=lambda: Task(card),
        DaqError=DaqError,
        errors=Namespace(Error=DaqError),
        system=Namespace(System=Namespace(local=lambda: system)),
        constants=Namespace(
            TimeUnits=Namespace(TICKS="ticks"),
            Edge=Namespace(RISING="rising"),
            AcquisitionType=Namespace(CONTINUOUS="continuous"),
        ),
    )
    monkeypatch.setitem(sys.modules, "nidaqmx", package)
    return card


def open_counter(options=OPTIONS):
    return open_instrument("counter", "nidaqmx", "Dev1/ctr0", timeout_s=1.0, options=options)


def armed(shots, options=OPTIONS):
    counter = open_counter(options)
    counter.configure(COUNTER)
    counter.arm(shots, 0.0)
    return counter


@pytest.mark.parametrize("check", contract.COUNTER_CHECKS)
def test_contract(card, check):
    check(open_counter(), COUNTER)


def test_shots_without_a_photon_count(card):
    counter = armed(4)
    card.tasks["Dev1/ctr0"].gates([0, 17, 0, 0, 3])
    assert counter.available() == 5
    assert counter.read().tolist() == [0, 17, 0, 0, 3]
    assert card.tasks == {}


def test_a_second_counter_makes_the_gate_from_the_trigger(card):
    armed(1)
    channel, gating = card.tasks["Dev1/ctr0"].channel, card.tasks["Dev1/ctr1"]
    assert channel.ci_ctr_timebase_src == OPTIONS["pmt"]
    assert channel.ci_pulse_width_term == "/Dev1/Ctr1InternalOutput"
    assert (gating.terminal, gating.retriggerable) == (OPTIONS["trigger"], True)
    assert gating.high_time == COUNTER.gate_s


def test_the_labs_own_gate_needs_one_counter(card):
    armed(1, {"pmt": "/Dev1/PFI8", "gate": "/Dev1/PFI2"})
    assert [task.channel.ci_pulse_width_term for task in card.tasks.values()] == ["/Dev1/PFI2"]


def test_an_overwritten_buffer_is_transient(card):
    counter = armed(1)
    card.tasks["Dev1/ctr0"].gates([1] * 100)
    with pytest.raises(TransientError, match="-200279"):
        counter.read()


def test_the_probe_finds_a_counter_that_is_taken(card):
    *_, empty_gates = findings = open_counter().probe()
    assert [finding.ok for finding in findings] == [True, True, True]
    assert ("unplugged" in empty_gates.advice) == ("refuses" in empty_gates.detail) == card.x_series
    card.tasks["Dev1/ctr1"] = "someone else"
    assert [finding.ok for finding in open_counter().probe()] == [True, False]
    assert list(card.tasks) == ["Dev1/ctr1"]


def test_a_missing_package_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "nidaqmx", None)
    with pytest.raises(InstrumentError, match="install the nidaqmx package"):
        open_counter()

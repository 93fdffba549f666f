"""What the station tells its instruments, and in which order."""

import signal
import threading
import time
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

import rigctl
from drivers.errors import InstrumentError, TransientError
from rigctl.compile.interleaving import Order
from rigctl.compile.shots import resting_record
from rigctl.errors import OutputsUnconfirmed
from rigctl.locks import instrument_lock, is_held, stop_request
from rigctl.model.rig import load_rig
from rigctl.station.requests import Requests
from rigctl.station.station import Station, open_station
from rigctl.station.switching_off import switch_off
from tests.rigctl.station.mocks import ORDER, PLAYLIST, Rack, mock_rig, wait_until

RIG = mock_rig()
RECORD = resting_record(RIG)
LONG_PROGRAM = SimpleNamespace(duration_s=1.0)


@pytest.fixture
def rack():
    yield Rack()
    for section in (RIG.source, RIG.noise, RIG.counter):
        stop_request(section.address).unlink(missing_ok=True)


@pytest.fixture
def clock(monkeypatch):
    """The station's time passes only while it sleeps, and a pause is over after three naps."""
    clock, sleep = SimpleNamespace(naps_s=[]), Requests.sleep
    clock.monotonic = lambda: 100 + sum(clock.naps_s)

    def nap(requests, seconds):
        sleep(requests, 0)
        clock.naps_s += [seconds] if seconds else []
        assert len(clock.naps_s) < 1000
        if requests.paused and len(clock.naps_s) >= 3:
            requests.resume()

    monkeypatch.setattr(Requests, "sleep", nap)
    monkeypatch.setattr("rigctl.station.station.time", clock)
    return clock


def station_on(rack, rig=RIG):
    station = Station(rig, rack.open, Requests())
    station.events = []
    station.report = lambda kind, message: station.events.append((kind, rack.is_off))
    return station


@pytest.fixture
def station(rack, clock):
    station = station_on(rack)
    station.prepare()
    rack.taken()
    return station


def ask_to_stop():
    stop_request(RIG.counter.address).touch()


def test_the_noise_generator_is_configured_first_and_each_instrument_once(rack):
    station = station_on(rack)
    rack.at("source.configure", lambda: seen.update(station.on))
    seen = {}
    station.prepare(), station.prepare()
    assert rack.taken("configure") == ["noise.configure", "source.configure", "counter.configure"]
    assert seen == {"noise": False, "source": None}
    assert station.on == {"noise": False, "source": False}


def test_the_carrier_cancels_the_offset_of_fm_only_while_fm_is_on(rack):
    station = station_on(rack, mock_rig(noise={"offset": "20 Hz"}))
    station.carrier_offset_hz = 300.0
    for station.fm, offset_hz, deviation in ((False, 300, None), (True, 280, 10e3)):
        station.prepare()
        assert rack.source.settings.frequency_hz - RIG.qubit.frequency == offset_hz
        assert rack.source.settings.fm_hz_per_v == deviation


def test_a_block_arms_the_counter_first_and_drops_the_shot_that_pumps_the_ion(rack, station):
    photons = station.play(PLAYLIST, ORDER, meanwhile=lambda: rack.calls.append("meanwhile"))
    assert list(photons) == [1, 2, 3]
    assert rack.taken() == [
        "source.load",
        "counter.arm",
        "source.start",
        "meanwhile",
        "counter.read",
    ]
    assert station.played_s == approx(7e-3) and station.on == {"source": True, "noise": False}


def test_a_block_is_replayed_only_while_the_source_is_still_armed_with_it(rack, station):
    def starts(order=ORDER):
        station.play(PLAYLIST, order)
        return rack.taken("start", "replay")

    assert [starts(), starts()] == [["source.start"], ["source.replay"]]
    station.off()
    assert starts() == starts(Order(np.array([0]))) == ["source.start"]


def test_the_noise_output_rests_on_under_fm_and_goes_off_without(rack, station):
    station.fm = True
    station.play(PLAYLIST, ORDER), station.play(PLAYLIST, ORDER)
    assert rack.taken("noise.load", "noise.off") == ["noise.load"]
    station.play(PLAYLIST, ORDER, RECORD)
    assert rack.noise.content is RECORD

    station.carrier_offset_hz = 5.0  # the source zeroes its FM against a silent generator
    rack.taken()
    station.prepare()
    assert rack.taken() == ["noise.off", "source.configure"]

    station.fm = False
    station.play(PLAYLIST, ORDER, RECORD), station.play(PLAYLIST, ORDER, RECORD)
    assert rack.noise.output and "noise.off" not in rack.taken()
    station.play(PLAYLIST, ORDER)
    assert not rack.noise.output


def test_a_rig_with_no_noise_generator_never_looks_for_one(rack, clock):
    station = station_on(
        rack,
        load_rig(
            {"base": "sim", "source": {"address": "mock-a"}, "counter": {"address": "mock-b"}}
        ),
    )
    station.fm = True
    station.play(PLAYLIST, ORDER), station.force_outputs_off()
    assert not [call for call in rack.calls if call.startswith("noise")]


def test_under_an_external_trigger_each_setting_plays_alone_and_surplus_shots_go(rack, clock):
    rack.counter.surplus = 4
    photons = station_on(rack, mock_rig(source={"trigger": "external"})).play(PLAYLIST, ORDER)
    assert list(photons) == [1, 2, 1]
    assert rack.taken("start", "off") == ["source.start", "source.off"] * 2


def test_a_surplus_reading_is_a_fault(rack, station):
    rack.counter.surplus = 1
    with pytest.raises(rigctl.RigError, match="5 readings of 4 shots"):
        station.play(PLAYLIST, ORDER)


@pytest.mark.parametrize("role", ["source", "noise"])
def test_an_output_that_drops_in_a_block_is_a_fault(rack, station, role):
    rack.at("counter.read", getattr(rack, role).off)
    station.play(PLAYLIST, ORDER, RECORD)
    assert [kind for kind, _ in station.events] == ["fault"]


def test_the_counter_has_a_timeout_and_two_shots_for_each_further_reading(rack, clock):
    rig = mock_rig(link={"timeout": "10 s", "attempts": 1})
    long_shots = PLAYLIST.of(100.0, [((PLAYLIST.segments[0], n),) for n in (1, 3)])
    polls = count()
    rack.counter.available = lambda: min(next(polls) // 10, 2)  # and then no more
    with pytest.raises(rigctl.RigError, match="2 readings of 4 shots"):
        station_on(rack, rig).play(long_shots, ORDER)
    assert sum(clock.naps_s[20:]) == approx(10 + 2 * 3, abs=0.1)


def test_a_fault_is_retried_on_new_links_with_the_outputs_off_and_ever_longer_waits(rack, clock):
    station = station_on(rack, mock_rig(link={"timeout": "16 s", "attempts": 6}))
    rack.at("counter.read", *[TransientError("lost")] * 6)
    with pytest.raises(rigctl.RigError, match="Gave up after 6 tries"):
        station.play(PLAYLIST, ORDER, RECORD)
    assert clock.naps_s == [1, 4, 16, 64, 120] and len(station.events) == 6
    again = ["source.open", "source.off", "source.configure", "source.start"]
    assert rack.taken(*again) == ["source.open", *again[2:], *again * 5]


def test_an_address_that_has_never_answered_is_given_up_quickly(rack, clock):
    rack.at("counter.open", *[TransientError("silent")] * 3)
    with pytest.raises(rigctl.RigError, match="Gave up"):
        station_on(rack, mock_rig(link={"timeout": "16 s"})).prepare()
    assert clock.naps_s == [0.1, 0.1]


def test_a_refusal_is_not_retried(rack, station):
    rack.at("source.load", InstrumentError("refused"))
    with pytest.raises(rigctl.RigError, match=r"^refused$"):
        station.play(PLAYLIST, ORDER)


def test_another_instrument_at_the_same_address_is_refused(rack, station):
    station.close()
    rack.counter.serial = "2"
    with pytest.raises(rigctl.RigError, match="was Model 1, and is now Model 2"):
        station.prepare()


def test_a_pause_waits_with_the_outputs_off_and_then_trusts_no_front_panel(rack, station, clock):
    station.play(PLAYLIST, ORDER, RECORD)
    station.requests.pause()
    station.play(PLAYLIST, ORDER, RECORD)
    assert station.events == [("paused", True), ("running", True)]
    assert len(clock.naps_s) == 3 and len(rack.taken("configure")) == 3


def test_outputs_off_drops_a_block_at_once_and_it_is_played_again(rack, station, clock):
    rack.counter.available = lambda: rack.counter.shots * bool(station.events)
    rack.at("source.start", station.requests.outputs_off)
    assert len(station.play(PLAYLIST, ORDER)) == 3
    assert station.events == [("paused", True), ("running", True)]
    assert rack.taken("start", "read") == ["source.start", "source.start", "counter.read"]


def test_outputs_off_holds_between_the_tries_after_a_fault(rack, station):
    rack.at("source.load", TransientError("lost"))
    rack.at("source.close", station.requests.outputs_off)
    station.play(PLAYLIST, ORDER, RECORD)
    assert [kind for kind, _ in station.events] == ["fault", "paused", "running"]
    assert len(rack.taken("noise.load")) == 2


@pytest.mark.parametrize(
    "play",
    [lambda s: s.play(PLAYLIST, ORDER), lambda s: s.emit(LONG_PROGRAM)],
    ids=["play", "emit"],
)
def test_the_rf_stays_off_if_a_stop_is_asked_for_during_the_upload(rack, station, play):
    rack.at("source.load", ask_to_stop)
    with pytest.raises(rigctl.StopRun, match="rigctl off"):
        play(station)
    assert not rack.taken("start")


def test_nothing_is_loaded_after_a_request_to_stop(rack, station):
    ask_to_stop()
    with pytest.raises(rigctl.StopRun):
        station.play(PLAYLIST, ORDER, RECORD)
    assert not rack.calls


def test_an_output_that_rigctl_off_has_switched_is_no_fault(rack, station):
    rack.at("counter.read", lambda: (ask_to_stop(), rack.source.off()))
    with pytest.raises(rigctl.StopRun):
        station.play(PLAYLIST, ORDER)
    assert not station.events


def test_a_program_is_emitted_for_its_length_and_then_switched_off(rack, clock):
    station_on(rack).emit(SimpleNamespace(duration_s=0.25))
    assert clock.naps_s == approx([0.1, 0.1, 0.05])
    steps = ["source.configure", "source.load", "source.start", "source.off"]
    assert rack.taken(*steps) == steps


def test_an_emission_ends_at_a_pause_or_a_fault_and_is_never_repeated(rack, station, clock):
    rack.at("source.start", station.requests.pause)
    station.emit(LONG_PROGRAM)
    assert rack.is_off and not clock.naps_s
    station.requests.resume()
    rack.at("source.load", TransientError("lost"))
    with pytest.raises(rigctl.RigError, match="lost"):
        station.emit(LONG_PROGRAM)
    rack.source.is_on = lambda: False
    with pytest.raises(rigctl.RigError, match="before its time"):
        station.emit(LONG_PROGRAM)


def test_switching_off_is_tried_again_on_a_new_link(rack, station):
    rack.at("source.off", InstrumentError("deaf"))
    station.off()
    assert rack.taken() == ["source.off", "source.close", "source.open", "source.off", "noise.off"]


def test_an_output_that_stays_unconfirmed_is_named_and_the_other_goes_off(rack, station):
    station.play(PLAYLIST, ORDER, RECORD)
    rack.at("source.off", *[InstrumentError("deaf")] * 2)
    with pytest.raises(OutputsUnconfirmed, match=r"(?s)RF OUTPUT MAY.*The noise output is off"):
        station.off()
    assert station.on == {"source": None, "noise": False}


def test_the_way_out_switches_off_restores_closes_and_only_then_lets_go(rack):
    held = []
    rack.at("counter.close", lambda: held.append(is_held(RIG.counter.address)))
    with pytest.raises(ZeroDivisionError), open_station(RIG, rack.open) as station:
        station.play(PLAYLIST, ORDER, RECORD)
        station.fm = True
        station.prepare()
        rack.taken()
        raise ZeroDivisionError
    assert [call.split(".")[1] for call in rack.calls] == ["off"] * 2 + ["restore"] * 3 + [
        "close"
    ] * 3
    assert rack.source.restored == "as the last user left it"
    assert held == [True] and not is_held(RIG.counter.address)


def test_nothing_is_restored_over_a_link_that_has_failed(rack, station):
    station.close(), station.restore()
    assert not rack.taken("restore", "open")


def test_a_signal_to_terminate_takes_the_way_out(rack):
    before = signal.signal(signal.SIGTERM, lambda *_: None)
    try:
        with pytest.raises(KeyboardInterrupt), open_station(RIG, rack.open) as station:
            station.play(PLAYLIST, ORDER, RECORD)
            signal.raise_signal(signal.SIGTERM)
    finally:
        signal.signal(signal.SIGTERM, before)
    assert rack.is_off


def test_a_request_to_stop_reaches_an_idle_station_whose_watcher_ends_with_it(rack):
    threads = set(threading.enumerate())
    with open_station(RIG, rack.open) as station:
        ask_to_stop()
        wait_until(lambda: station.requests.stopped)
    wait_until(lambda: set(threading.enumerate()) <= threads)


def test_a_sleep_lasts_its_time_unless_a_request_wakes_it():
    requests, began = Requests(), time.monotonic()
    requests.sleep(0.05)
    assert time.monotonic() - began > 0.03
    threading.Timer(0.01, requests.stop, ["enough"]).start()
    for _ in range(2):  # woken, and then never asleep
        with pytest.raises(rigctl.StopRun, match="enough"):
            requests.sleep(3600)


def test_off_switches_both_outputs_before_it_waits_for_their_holder(rack):
    """A holder that hangs must not keep the RF on for as long as `off` is patient."""
    rack.source.output = rack.noise.output = True
    holding, seen = threading.Event(), []

    def hold():
        with instrument_lock(RIG.source.address):
            holding.set()
            wait_until(stop_request(RIG.source.address).exists)
            time.sleep(0.7)  # longer than one try for the lock

    def note_the_holder():
        seen.append((holder.is_alive(), stop_request(RIG.source.address).exists()))

    (holder := threading.Thread(target=hold)).start()
    holding.wait()
    rack.at("source.off", note_the_holder)
    outcome = switch_off(RIG, rack.open)
    holder.join()
    assert seen == [(True, True)] and rack.is_off
    assert outcome.stopped_another and not outcome.still_held
    # It does so again once the rig is its own, in case the holder had switched on meanwhile.
    assert rack.taken("off")[:4] == ["source.off", "noise.off"] * 2


def test_off_waits_three_timeouts_for_a_holder_that_hangs_and_switches_off_again(rack, monkeypatch):
    times_s = iter([100, 129, 131])
    monkeypatch.setattr(
        "rigctl.station.switching_off.time", SimpleNamespace(monotonic=times_s.__next__)
    )
    with instrument_lock(RIG.source.address):
        outcome = switch_off(mock_rig(link={"timeout": "10 s"}), rack.open)
    assert outcome.still_held and not outcome.stopped_another and not list(times_s)
    assert rack.taken("off") == ["source.off", "noise.off"] * 2


def test_off_leaves_an_instrument_that_refuses_a_second_link_for_later(rack):
    rack.source.output = True
    rack.at("source.open", *[InstrumentError("in use")] * 2)
    assert not switch_off(RIG, rack.open).stopped_another and rack.is_off

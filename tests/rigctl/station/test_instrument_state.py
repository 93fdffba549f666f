"""Instruments that are slow, and are found as someone else left them."""

import time
from dataclasses import replace

import pytest

import rigctl
from drivers.errors import InstrumentError
from drivers.link import Link
from drivers.settings import ScpiSetting, apply
from rigctl.bringup.calibrate import calibrate
from rigctl.bringup.doctor import examine
from rigctl.model.calibrations import calibrated
from rigctl.model.rig import load_rig
from rigctl.station.connect import opener_for
from sim_backend import connect, leave_as_last_used
from sim_backend.emulator.last_user import LEFT_OVER
from tests.emulated import TINY, new_bench, run_on
from tests.helpers import (
    all_counts,
    fd_stage,
    measured,
    new_path,
    outputs_are_off,
    plan_of,
    wired,
)
from tests.sim_backend import kit
from tests.sim_backend.kit import scpi


@pytest.fixture(scope="module")
def clean():
    return all_counts(run_on(new_bench(), TINY))


@pytest.mark.slow
def test_a_hundred_states_that_a_user_might_leave(clean):
    refused = 0
    for seed in range(100):
        bench = new_bench()
        sent = " ".join(leave_as_last_used(bench, seed))
        names = [
            name for name in (":FREQ:OFFS", ":FREQ:MULT", ":POW:OFFS", ":VOLT:LIM") if name in sent
        ]
        names += ["is unlocked"] if bench.wiring.unlocked_bits else []
        theirs = replace(bench.noise.channels[2])
        if names:
            with pytest.raises(rigctl.RigError, match="|".join(names)):
                run_on(bench, TINY)
            refused += 1
        else:
            assert all_counts(run_on(bench, TINY)) == clean, sent
        assert outputs_are_off(bench) and not bench.source.open_searches, sent
        assert bench.noise.channels[2] == theirs, sent
    assert 10 < refused < 50


@pytest.mark.parametrize("role", LEFT_OVER)
def test_the_emulator_takes_each_left_over_setting(role):
    for command in LEFT_OVER[role]:
        scpi(bench := kit.make_bench(), role, command)
        assert kit.errors(bench, role) == [], command


def test_a_conflict_is_no_refusal_if_the_setting_reads_back_right():
    bench = kit.make_bench()
    link = connect(bench, "noise").link
    scpi(bench, "noise", ":SWE:STAT ON;:BURS:STAT ON;:SWE:STAT ON")
    assert kit.errors(bench, "noise") == [-221, -221]
    apply(link, [ScpiSetting(":SOUR1:BURS:STAT", "ON")])
    scpi(bench, "noise", ":VOLT:LIM:HIGH 0.1;STAT ON")
    with pytest.raises(InstrumentError, match=r":SOUR1:VOLT is .*not 1.*-221"):
        apply(link, [ScpiSetting(":SOUR1:VOLT", "1")])


def test_firmware_with_no_trigger_level_or_no_directory_in_its_reply(clean, monkeypatch):
    bench = new_bench(noise_has_trigger_level=False)
    execute = bench.devices["source"].execute
    monkeypatch.setattr(
        bench.devices["source"], "execute", lambda m: execute(m).replace(b'"SEQ:', b'"')
    )
    assert all_counts(run_on(bench, TINY)) == clean


def test_the_counter_gets_its_timeout_back():
    bench = new_bench()
    scpi(bench, "counter", ":SYST:TIM 7")
    run_on(bench, TINY)
    assert bench.counter.timeout_s == 7
    assert all(finding.ok for finding in bench.counter.probe())
    assert bench.counter.timeout_s == 7


@pytest.mark.parametrize("lag", [2, 5, 8])
def test_a_longer_marker_lag_cuts_no_pulse(lag):
    def counts(simulation):
        stage = {"control": "cpmg", "duration": "1 ms", "pulses": [4]}
        plan = plan_of(stage, fd_stage([8e3]), realizations=1, shots=300)
        return all_counts(measured(plan, {"base": "ideal", "simulation": simulation}))

    assert counts({"marker_lag": lag}) == counts({}) != counts({"marker_lag": 12})


def test_a_longer_marker_lag_shows_in_the_trigger_delay():
    for lag in (2, 4):
        rig = load_rig(
            {
                "base": "sim",
                "calibrations": f"{new_path()}.jsonl",
                "simulation": {"marker_lag": lag},
            }
        )
        (result,) = calibrate(rig, opener_for(rig, 1), ["trigger-delay"])
        assert ("2 sample(s)" in result.summary) == ("marker_lag" in result.summary) == (lag == 4)
    assert calibrated(rig)[1]  # until the advice is followed, which would correct the lag twice
    assert not calibrated(replace(rig, source=replace(rig.source, marker_lag=4)))[1]


def slow_to_arm(bench, seconds):
    bench.clock.charge_arming = lambda: time.sleep(seconds)


def test_arming_has_its_own_time_limit():
    with wired(timeout="0.1 s") as (rig, bench):
        slow_to_arm(bench, 0.25)
        patient = replace(rig, link=replace(rig.link, slow_timeout=None, attempts=1))
        assert measured(TINY, patient).state == "finished"

        hasty = replace(rig, link=replace(rig.link, timeout=1, attempts=1))
        with pytest.raises(rigctl.RigError, match=r"raise link.slow_timeout above 0.1 s"):
            measured(TINY, hasty)
        (failed,) = (f for f in examine(hasty, opener_for(hasty, 0)).findings if not f.ok)
        assert failed.name == "source: sequence" and "link.slow_timeout" in failed.detail
        assert outputs_are_off(bench)


def test_any_other_timeout_names_its_key():
    def silent():
        raise TimeoutError("timed out")

    with pytest.raises(InstrumentError, match=r"raise link.timeout above 3 s"):
        Link("it", "nowhere", silent, 3).identify()

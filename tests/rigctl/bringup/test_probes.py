"""Each of the doctor's probes can fail."""

from dataclasses import replace

import pytest

from rigctl.bringup.doctor import examine
from rigctl.model.rig import load_rig
from rigctl.station.connect import bench_opener
from rigctl.station.simulation import build_bench
from sim_backend.emulator.scpi.syntax import ScpiError
from tests.sim_backend.kit import scpi


def refusing(role, header):
    """Make an instrument's firmware lack a command."""

    def spoil(bench):
        device = bench.devices[role]
        find = device._find

        def picky(sent, is_query):
            if header in sent.upper():
                raise ScpiError(-113, sent)
            return find(sent, is_query)

        device._find = picky

    return spoil


def wiring(**changes):
    return lambda bench: setattr(bench, "wiring", replace(bench.wiring, **changes))


def dead(role):
    return lambda bench: setattr(bench.devices[role], "execute", lambda message: b"")


def abort_forgets(bench):
    device = bench.devices["counter"]
    execute = device.execute

    def forgetful(message):
        if message.startswith(b":ABOR") and bench.counter.room:
            bench.counter.readings = bench.counter.readings[:0]
        return execute(message)

    device.execute = forgetful


SPOILERS = {
    **{f"{role}: link": dead(role) for role in ("source", "noise", "counter")},
    "source: model": wiring(source_model="E8257D"),
    "source: baseband option": wiring(source_options=("520", "UNT")),
    "source: FM option": wiring(source_options=("520", "601")),
    "source: reference lock": wiring(unlocked_loops=1 << 6),
    "source: external reference": wiring(reference="internal"),
    "source: display offsets": lambda bench: scpi(bench, "source", ":FREQ:MULT 2"),
    "source: memory": lambda bench: setattr(bench.source, "foreign_blocks", 32_000),
    "source: settings": refusing("source", "SEAR:REF"),
    "source: sequence": refusing("source", "ARB:SEQ"),
    "noise: model": wiring(noise_model="33522B"),
    "noise: voltage limits": lambda bench: scpi(bench, "noise", ":VOLT:LIM:STAT ON"),
    "noise: settings": refusing("noise", "BURS:NCYC"),
    "noise: memory": lambda bench: setattr(bench.devices["noise"], "_free", lambda _: 1000),
    "noise: record": refusing("noise", "ARB:FILT"),
    "counter: model": wiring(counter_model="53210A"),
    "counter: settings": refusing("counter", "GATE:SOUR"),
    "counter: input protection": wiring(counter_overloaded=True),
    "counter: readings": abort_forgets,
    "gate": wiring(counter_trigger_marker=None),
    "light": wiring(pmt_channel=None),
    "microwaves": wiring(microwaves_reach_ion=False),
    "FM path": wiring(fm_input=None),
}


def doctor(spoil, outputs):
    rig = load_rig({"base": "sim", "link": {"timeout": "50 ms"}})
    spoil(bench := build_bench(rig, 1))
    return examine(rig, bench_opener(bench, scpi=True), outputs=outputs).findings


def test_the_doctor_has_no_probe_but_these_and_times_a_full_sequence():
    findings = {finding.name: finding for finding in doctor(lambda bench: None, outputs=True)}
    assert findings.keys() == SPOILERS.keys() and all(finding.ok for finding in findings.values())
    assert findings["source: sequence"].detail.startswith("32,401 steps, nested")


@pytest.mark.parametrize("name", SPOILERS)
def test_every_probe_can_fail(name):
    findings = doctor(SPOILERS[name], outputs=":" not in name)
    failed = [finding for finding in findings if not finding.ok]
    assert failed[0].name == name and failed[0].advice


@pytest.mark.parametrize(
    ("spoil", "name"), [(dead("counter"), "time limit"), (refusing("counter", "INIT"), "settings")]
)
def test_a_silence_among_the_cable_checks_is_told_from_a_refusal(spoil, name):
    rig = load_rig({"base": "sim", "link": {"timeout": "50 ms"}})
    bench = build_bench(rig, 1)

    def after_the_gate(finding):
        if finding.name == "gate":
            spoil(bench)

    opener = bench_opener(bench, scpi=True)
    last = examine(rig, opener, outputs=True, on_finding=after_the_gate).findings[-1]
    assert (last.name, last.ok) == (name, False)

"""The emulator refuses what the hardware would."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sim_backend import Wiring
from sim_backend.emulator.scpi.syntax import Quoted, block, message_end, parse
from tests.sim_backend.kit import errors, make_bench, scpi

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)

words = st.from_regex(r"[A-Z0-9+.-]{1,8}", fullmatch=True)
strings = st.text(st.characters(min_codepoint=32, max_codepoint=126), max_size=8).map(Quoted)
blocks = st.lists(st.sampled_from(list(b"\n;,\"'#12\0\xff")), max_size=20).map(bytes)
commands = st.tuples(
    st.sampled_from([":FREQ", ":RAD:ARB:SEQ", "*TRG"]),
    st.lists(words | strings | blocks, max_size=4),
)


def encode(argument):
    if isinstance(argument, Quoted):
        return b'"' + argument.text.replace('"', '""').encode() + b'"'
    return block(argument) if isinstance(argument, bytes) else argument.encode()


@seeded
@given(st.lists(commands, min_size=1, max_size=3))
def test_a_message_survives_framing_and_parsing(sent):
    message = b";".join(head.encode() + b" " + b",".join(map(encode, args)) for head, args in sent)
    assert message_end(message + b"\n*IDN?\n") == len(message)
    assert all(message_end(message[:cut]) is None for cut in range(len(message) + 1))
    assert [(command.header, command.arguments) for command in parse(message)] == sent


HEADERS = """*RST *TRG *OPC? :FREQ :FREQ? :FM:DEV :RAD:ARB :RAD:ARB:SEQ :RAD:ARB:WAV :MEM:DATA
    :MEM:DEL :MMEM:CAT? :DATA:ARB :SOUR2:DATA:ARB:DAC :SOUR3:VOLT :VOLT :VOLT:OFFS :OUTP:LOAD
    :FUNC:ARB :DATA:ATTR:CFAC? :BURS:NCYC :CONF:TOT:TIM :INIT :DATA:REM? :R? :FETC? :INP0:LEV"""
ARGUMENTS = """0 1 -1 1E999 NAN MIN INF ON ALL 3kHz "WFM1:A" "SEQ:A" "" (@1) #14abcd #0 #9 ' A"""


@seeded
@given(
    st.sampled_from(["source", "noise", "counter"]),
    st.lists(
        st.binary(max_size=12)
        | st.builds(
            lambda header, arguments: f"{header} {','.join(arguments)}".encode(),
            st.sampled_from(HEADERS.split()),
            st.lists(st.sampled_from(ARGUMENTS.split()), max_size=4),
        ),
        max_size=8,
    ),
)
def test_no_message_breaks_an_instrument(role, messages):
    bench = FUZZED
    for message in messages:
        scpi(bench, role, message)
    errors(bench, role)
    assert "Agilent" in scpi(bench, role, "*IDN?")


FUZZED = make_bench()
SEGMENT = b':MEM:DATA "WFM1:A",' + block(bytes(240))
PLAYING = [SEGMENT, ':RAD:ARB:WAV "wfm1:a";:RAD:ARB:TRIG:TYPE SING;:RAD:ARB ON']
ARB = b":DATA:ARB:DAC A," + block(bytes(64))


@pytest.mark.parametrize(
    ("role", "messages", "code"),
    [
        ("source", [":FREQUE 1e9"], -113),
        ("source", [":FM:DEV 5;POW 0"], -113),
        ("source", [":FREQ"], -109),
        ("source", [":FREQ 1,2"], -108),
        ("source", [":FREQ 1 V"], -131),
        ("source", [":FREQ 21 GHz"], -222),
        ("source", [":FM:EXT:IMP 1E6"], -224),
        ("source", [":PM:STAT ON;:FM:STAT ON"], -221),
        ("source", [":CAL:DCFM"], -221),
        ("source", [":POW:ALC:SEAR ONCE"], -221),
        ("source", [":RAD:ARB ON"], -221),
        ("source", [":RAD:ARB:SCL:RATE 101 MHz"], -222),
        ("source", [b':MEM:DATA "WFM1:A",' + block(bytes(232))], 629),
        ("source", [b':MEM:DATA "WFM1:A",' + block(bytes(244))], 629),
        ("source", [SEGMENT + b"x"], -161),
        ("source", [SEGMENT.replace(b":A", b":" + b"A" * 24, 1)], -257),
        ("source", [SEGMENT.replace(b"WFM1", b"MKR1")], -256),
        ("source", [SEGMENT, SEGMENT.replace(b"WFM1", b"MKR1")], 629),
        ("source", [b':MEM:DATA "WFM1:A",' + block(bytes(4 * 3400))], -321),
        ("source", [*PLAYING, SEGMENT], 224),
        ("source", [*PLAYING, ':MEM:DEL "WFM1:A"'], 224),
        ("source", [':RAD:ARB:SEQ "SEQ:S","WFM1:A",1,ALL'], -256),
        ("source", [SEGMENT, ':RAD:ARB:SEQ "SEQ:S","WFM1:A",65536,ALL'], -222),
        ("source", [SEGMENT, ':RAD:ARB:SEQ "SEQ:S","WFM1:A",1,M2M1'], -224),
        ("source", [SEGMENT, ':RAD:ARB:SEQ "SEQ:S"' + ',"WFM1:A",1,ALL' * 32_769], -223),
        (
            "source",
            [
                b':MEM:DATA "WFM1:A",' + block(b"\x7f\xff" * 120),
                ':RAD:ARB:RSC 100;WAV "WFM1:A";STAT ON',
            ],
            628,
        ),
        ("noise", [ARB, ARB], 786),
        ("noise", [ARB + b";*OPC?"], -161),
        ("noise", [b":DATA:ARB:DAC A," + block(bytes(62))], 882),
        ("noise", [b":DATA:ARB:DAC A," + block(b"\x80\0" * 32)], 881),
        ("noise", [ARB.replace(b" A,", b" ABCDEFGHIJKLM,")], 871),
        ("noise", [ARB, ":SOUR2:FUNC:ARB A"], 785),
        ("noise", [":VOLT 11"], -222),
        ("noise", [":VOLT 0"], -222),
        ("noise", [":VOLT 10;:VOLT:OFFS 1"], -221),
        ("noise", [":FUNC:ARB:SRAT 3E8;FILT OFF"], -221),
        ("noise", [":VOLT:LIM:STAT ON;:OUTP:LOAD 600"], -221),
        ("noise", [":OUTP3 ON"], -114),
        ("counter", [":DATA:REM? 1"], -222),
        ("counter", [":R?"], -230),
        ("counter", [":CONF:TOT:TIM 1E-7"], -222),
        ("counter", [":TRIG:SOUR EXT;:INIT;:INIT"], -213),
    ],
    ids=lambda value: repr(value[-1][:40]) if isinstance(value, list) else None,
)
def test_refusals(role, messages, code):
    bench = make_bench(memory_samples=4096)
    for message in messages:
        scpi(bench, role, message)
    assert errors(bench, role) == [code]


@pytest.mark.parametrize(
    ("role", "message", "replies"),
    [
        ("source", "source:frequency:cw 12.642812118001 GHz;CW?", [12_642_812_118.001]),
        ("source", ":FREQ 1e12;:FREQ?;:FREQ? MIN", [20e9, 250e3]),
        ("source", ":POW 0;*RST;:POW?;:POW:ALC?;:OUTP:MOD?;:RAD:ARB:RSC?", [-135, 1, 1, 70]),
        ("noise", ":VOLT 1;:OUTP:LOAD INF;LOAD?;:VOLT?;:SOUR2:VOLT?", [9.9e37, 2, 0.1]),
        ("noise", ":DATA:ARB A" + ",0,1" * 16 + ";:DATA:ATTR:PTP? A", [0.5]),
        ("counter", ":INP:LEV 1;:TRIG:COUN 5;:CONF:TOT:TIM;:INP:LEV:AUTO?;:TRIG:COUN?", [1, 1]),
        ("counter", ":SYST:TIM 5;*RST;:SYST:TIM?", [5]),
    ],
)
def test_replies(role, message, replies):
    assert [float(reply) for reply in scpi(make_bench(), role, message).split(";")] == replies


def test_a_command_error_costs_the_rest_of_the_message_and_the_queue_overflows():
    bench = make_bench()
    for _ in range(25):
        assert scpi(bench, "noise", ":NONSENSE;*OPC?") == ""
    assert errors(bench, "noise") == [-113] * 19 + [-350]


def test_missing_hardware():
    bench = make_bench(wiring=Wiring(source_options=("520",), noise_model="33611A"))
    scpi(bench, "source", ":FM:STAT ON;:RAD:ARB OFF")
    scpi(bench, "noise", ":OUTP2 ON")
    assert errors(bench, "source") + errors(bench, "noise") == [-241] * 3


def test_opc_hangs_while_the_counter_waits_for_gates():
    assert scpi(make_bench(), "counter", ":TRIG:SOUR EXT;:INIT;*OPC?") == ""


def test_rf_on_with_the_arb_off_is_recorded_as_a_bare_carrier():
    bench = make_bench()
    scpi(bench, "source", ":OUTP ON;:OUTP OFF")
    assert bench.carrier_exposures == 1


def test_nested_sequences_and_marker_masks():
    bench = make_bench()
    scpi(bench, "source", SEGMENT)
    scpi(bench, "source", b':MEM:DATA "MKR1:A",' + block(bytes([3] * 10 + [0] * 50)))
    scpi(bench, "counter", ":CONF:TOT:TIM 1E-5;:TRIG:SOUR EXT;SLOP POS;COUN 99;:INIT")
    scpi(bench, "source", ':RAD:ARB:SEQ "SEQ:IN","WFM1:A",3,M2,"WFM1:A",5,M1M3')
    scpi(bench, "source", ':RAD:ARB:SEQ "OUT","seq:in",2,0,1')
    scpi(bench, "source", ":RAD:ARB:SCL:RATE 1E6;:RAD:ARB:TRIG:TYPE SING;SOUR BUS")
    scpi(bench, "source", ':RAD:ARB:WAV "SEQ:OUT";STAT ON;*TRG')
    assert errors(bench, "source") == []
    assert scpi(bench, "counter", ":DATA:POIN?") == "+6"

"""The instruments as their last user might have left them."""

from dataclasses import replace

import numpy as np

from sim_backend.emulator.direct import Bench

LEFT_OVER = {
    "source": (
        ":OUTP ON",
        ":OUTP:MOD OFF",
        ":FREQ:MODE SWE",
        ":FREQ:MODE LIST",
        ":POW:MODE SWE",
        ":AM1:STAT ON",
        ":AM2:STAT ON",
        ":PM1:STAT ON",
        ":FM2:STAT ON",
        ":FM1:SOUR EXT2;:FM1:EXT1:COUP AC;:FM1:EXT1:IMP 600",
        ":PULM:STAT ON",
        ":UNIT:POW DBUV",
        ":POW:REF -12;:POW:REF:STAT ON",
        ":FREQ:REF 5000;:FREQ:REF:STAT ON",
        ":RAD:ARB:IQ:MOD:ATT:AUTO OFF;:RAD:ARB:IQ:MOD:ATT 6",
        ":RAD:ARB:RSC 30",
        ":RAD:ARB:MPOL:MARK1 NEG;:RAD:ARB:MPOL:MARK3 NEG",
        ":RAD:ARB:MDES:PULS M1;:RAD:ARB:MDES:ALCH M2",
        ":RAD:ARB:TRIG:TYPE GATE;:RAD:ARB:TRIG:SOUR EXT",
    ),
    "noise": (
        ":OUTP1 ON",
        *(
            f":SOUR1:{mode}:STAT ON"
            for mode in ("AM", "FM", "PM", "FSK", "BPSK", "PWM", "SWE", "SUM")
        ),
        ":OUTP1:MODE GAT",
        ":OUTP1:POL INV",
        ":OUTP1:LOAD INF",
        ":OUTP:TRIG ON",
        ":SOUR1:VOLT:OFFS 0.5",
        ":SOUR1:VOLT:UNIT VRMS",
        ":SOUR1:BURS:MODE GAT;:SOUR1:BURS:NCYC 7",
        ":TRIG1:SLOP NEG;:TRIG1:DEL 0.001",
        ":SOUR1:COMB:FEED CH2",
        ":SOUR1:TRAC ON",
        ":SOUR2:TRAC INV",
        *(f":SOUR2:{what}:COUP ON" for what in ("FREQ", "VOLT", "RATE")),
    ),
    "counter": (
        ":CALC:STAT ON",
        ":INP1:PROB 10",
        ":INP1:FILT ON",
        ":FORM REAL",
        ":SYST:TIM 0.01",
        ":TRIG:DEL 0.01",
        ":TRIG:SOUR BUS;:TRIG:COUN 9;:INIT",
    ),
}
"""What a driver must put right."""

NOT_OURS_TO_CLEAR = {
    "source": (":FREQ:OFFS 3000", ":FREQ:MULT 2", ":POW:OFFS 4"),
    "noise": (":SOUR1:VOLT:LIM:HIGH 0.02;:SOUR1:VOLT:LIM:LOW -0.02;:SOUR1:VOLT:LIM:STAT ON",),
}
"""What a driver must refuse."""

_LOOP_BITS = (0, 1, 2, 3, 5, 6)
_OFTEN, _SELDOM = 0.3, 0.06  # so that about seven rigs in ten can run


def leave_as_last_used(bench: Bench, seed: int) -> list[str]:
    """Put the instruments into a random state, and return the commands that were sent."""
    rng, sent = np.random.default_rng(seed), []
    for table, chance in ((LEFT_OVER, _OFTEN), (NOT_OURS_TO_CLEAR, _SELDOM)):
        for role, commands in table.items():
            for command in rng.permutation(commands)[rng.random(len(commands)) < chance]:
                bench.devices[role].execute(command.encode())
                sent.append(str(command))
    if rng.random() < _SELDOM:
        bench.wiring = replace(bench.wiring, unlocked_loops=1 << int(rng.choice(_LOOP_BITS)))
    bench.carrier_exposures = 0  # those were the last user's
    return sent

"""Virtual instruments wired to a simulated ion, and an SCPI emulator in front of them."""

from sim_backend.bench.clock import Costs
from sim_backend.emulator.direct import DRIVERS, Bench, connect
from sim_backend.emulator.faults import FAULT_KINDS, Faults
from sim_backend.emulator.last_user import leave_as_last_used
from sim_backend.emulator.server import Emulator, serve
from sim_backend.instruments.imperfections import Imperfections, rough
from sim_backend.instruments.wiring import MISWIRINGS, Sequencer, Wiring
from sim_backend.physics.ambient import Bursts, Telegraph
from sim_backend.physics.detection import Detection, fidelity
from sim_backend.physics.ion import Ion, Traces

__all__ = [
    "DRIVERS",
    "FAULT_KINDS",
    "MISWIRINGS",
    "Bench",
    "Bursts",
    "Costs",
    "Detection",
    "Emulator",
    "Faults",
    "Imperfections",
    "Ion",
    "Sequencer",
    "Telegraph",
    "Traces",
    "Wiring",
    "connect",
    "fidelity",
    "leave_as_last_used",
    "rough",
    "serve",
]

"""Virtual instruments wired to a simulated ion, and an SCPI emulator in front of them."""

from sim_backend.bench import Bench
from sim_backend.clock import Costs
from sim_backend.detection import Detection, fidelity
from sim_backend.direct import DRIVERS, connect
from sim_backend.faults import FAULT_KINDS, Faults
from sim_backend.imperfections import Imperfections, rough
from sim_backend.ion import Ion, Traces
from sim_backend.server import Emulator, serve
from sim_backend.wiring import MISWIRINGS, Sequencer, Wiring

__all__ = [
    "DRIVERS",
    "FAULT_KINDS",
    "MISWIRINGS",
    "Bench",
    "Costs",
    "Detection",
    "Emulator",
    "Faults",
    "Imperfections",
    "Ion",
    "Sequencer",
    "Traces",
    "Wiring",
    "connect",
    "fidelity",
    "rough",
    "serve",
]

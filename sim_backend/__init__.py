"""Virtual instruments wired to a simulated ion, and an SCPI emulator in front of them."""

from sim_backend.bench import Bench
from sim_backend.clock import Costs
from sim_backend.detection import Detection, fidelity
from sim_backend.imperfections import Imperfections, rough
from sim_backend.ion import Ion, Traces
from sim_backend.wiring import MISWIRINGS, Sequencer, Wiring

__all__ = [
    "MISWIRINGS",
    "Bench",
    "Costs",
    "Detection",
    "Imperfections",
    "Ion",
    "Sequencer",
    "Traces",
    "Wiring",
    "fidelity",
    "rough",
]

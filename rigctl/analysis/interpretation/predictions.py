"""The questions that `rigctl predict` answers."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from rigctl.analysis.estimate import Estimate
from rigctl.analysis.interpretation import decay
from rigctl.analysis.interpretation.decay import Answer
from rigctl.analysis.profile import profile
from sequences.control import Drive
from sequences.controls.cpmg import cpmg
from sequences.declare import QUANTITIES, si
from sequences.waveform import Waveform


@dataclass(frozen=True)
class Prediction:
    name: str
    unit: str
    answer: Answer

    def row(self) -> dict[str, Any]:
        return {"name": self.name, "unit": self.unit, **asdict(self.answer)}


def square_gate(angle_rad: float, pi_time_s: float) -> Waveform:
    return Waveform.of(angle_rad / np.pi * pi_time_s, np.pi / pi_time_s)


def cpmg_coherence(estimate: Estimate, pulses: int, time_s: float, drive: Drive) -> Answer:
    """Predict the coherence with the pulses that the rig really plays."""
    spectrum = profile(estimate, "dephasing")
    waveform = cpmg(pulses, time_s, drive, None, "--cpmg").waveform
    response = decay.response_of(waveform, "dephasing", [1, 2], spectrum.span_hz[1])
    return decay.coherence(response.of(spectrum))


def predictions(
    estimate: Estimate,
    pulse_counts: Sequence[int],
    times_s: Sequence[float],
    gates: Mapping[str, Waveform],
) -> Iterator[Prediction]:
    names = {0: "Ramsey", 1: "Hahn echo"} | {n: f"CPMG-{n}" for n in pulse_counts if n > 1}
    if estimate.of("dephasing"):
        spectrum, drive = profile(estimate, "dephasing"), estimate.signals.experiment.drives[0]
        for pulses, name in names.items():
            label = f"T2, {name}" if pulses else "T2*"
            yield Prediction(label, "s", decay.decay_time(spectrum, pulses))
        for time_s in times_s:
            for pulses, name in names.items():
                answer = cpmg_coherence(estimate, pulses, time_s, drive)
                yield Prediction(f"Coherence, {name} of {si(time_s, 's')}", "", answer)
    for name, waveform in gates.items():
        for quantity in (q for q in QUANTITIES if estimate.of(q)):
            answer = decay.gate_error(waveform, quantity, profile(estimate, quantity))
            yield Prediction(f"Infidelity of {name}, from {quantity} noise", "", answer)

"""The questions that `rigctl predict` answers."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rigctl.analysis.estimate import Estimate
from rigctl.analysis.meaning import decay
from rigctl.analysis.meaning.decay import Answer
from rigctl.analysis.meaning.profile import profile
from rigctl.errors import InputError
from rigctl.tables.open_controls import read_waveform
from sequences.control import Drive
from sequences.controls.cpmg import cpmg
from sequences.controls.custom import Custom
from sequences.declare import QUANTITIES, Invalid, Quantity, Table, si
from sequences.waveform import Waveform

_NOTABLE = 0.02  # of the noise behind an answer. With more from lower bounds, it is a bound too
_EXTRAPOLATED = 0.5  # with more of that noise outside the measured bands, an answer is marked


@dataclass(frozen=True)
class Prediction:
    """One time, coherence or infidelity, in SI units."""

    name: str
    unit: str
    value: float
    error: float
    unmeasured: float  # the share of the noise behind it that lies outside the run's bands
    extrapolated: bool  # that share is over a half
    flagged: float  # the share in flagged bands
    bound: str | None  # "upper" or "lower", if the value is only that


def _named(name: str, unit: str, answer: Answer, side: str = "upper") -> Prediction:
    """Where it rests on points that read too low, its value is only a bound, on this side."""
    bound = None if answer.bounded < _NOTABLE or np.isnan(answer.value) else side
    shares = answer.unmeasured, bool(answer.unmeasured > _EXTRAPOLATED), answer.flagged
    return Prediction(name, unit, answer.value, answer.error, *shares, bound)


def square_gate(angle_rad: float, pi_time_s: float) -> Waveform:
    return Waveform.of(angle_rad / np.pi * pi_time_s, np.pi / pi_time_s)


def cpmg_coherence(estimate: Estimate, pulses: int, time_s: float, drive: Drive) -> Answer:
    """Predict the coherence with the pulses that the rig really plays."""
    spectrum = profile(estimate, "dephasing")
    waveform = cpmg(pulses, time_s, drive, None, "--cpmg").waveform
    response = decay.response_of(waveform, "dephasing", [1, 2], spectrum.top_hz)
    return decay.coherence(response, spectrum)


def _has_profile(estimate: Estimate, quantity: Quantity) -> bool:
    try:
        profile(estimate, quantity)
    except InputError:
        return False
    return True


def predictions(
    estimate: Estimate,
    pulse_counts: Sequence[int],
    times_s: Sequence[float],
    gates: Mapping[str, Waveform],
) -> Iterator[Prediction]:
    names = {n: {0: "Ramsey", 1: "Hahn echo"}.get(n, f"CPMG-{n}") for n in pulse_counts}
    usable = [q for q in QUANTITIES if _has_profile(estimate, q)]
    if not usable:
        raise InputError("every point of this run is flagged, so nothing can be predicted from it")
    if "dephasing" in usable:
        spectrum, drive = profile(estimate, "dephasing"), estimate.experiment.drives[0]
        for pulses, name in names.items():
            label = f"T2, {name}" if pulses else "T2*"
            yield _named(label, "s", decay.decay_time(spectrum, pulses))
        for time_s in times_s:
            for pulses, name in names.items():
                answer = cpmg_coherence(estimate, pulses, time_s, drive)
                yield _named(f"Coherence, {name} of {si(time_s, 's')}", "", answer)
    for name, waveform in gates.items():
        for quantity in usable:
            answer = decay.gate_error(waveform, quantity, profile(estimate, quantity))
            yield _named(f"Infidelity of {name}, from {quantity} noise", "", answer, "lower")


def predict(
    estimate: Estimate,
    pulse_counts: Sequence[int] = (),
    times_s: Sequence[float] = (),
    gate: tuple[str, float] = ("180 deg", np.pi),  # its name, and its angle
    waveform: Path | None = None,
    with_ramsey_and_echo: bool = True,
) -> list[Prediction]:
    """By default it predicts the CPMG of any decay curves, and otherwise that of eight pulses."""
    experiment, curves = estimate.experiment, getattr(estimate, "curves", ())
    if not estimate.points:
        raise InputError("the run holds no spectrum yet")
    gates = {f"a {gate[0]} pulse": square_gate(gate[1], experiment.rig.qubit.pi_time)}
    if experiment.drives[0].pi_time_s < experiment.rig.qubit.pi_time / 1e3:
        gates = {}  # imported curves that gave no pi time
    measured = sorted({int(curve.pulses) for curve in curves if curve.pulses > 1})[:12]
    counts = [*([0, 1] if with_ramsey_and_echo else []), *(pulse_counts or measured or [8])]
    try:
        if waveform:
            gates[waveform.name] = Custom(file=Table("", read_waveform(waveform))).waveform
        return list(predictions(estimate, counts, times_s, gates))
    except Invalid as error:
        raise InputError(f"{waveform if error.key == 'file' else error.key}: {error}") from error

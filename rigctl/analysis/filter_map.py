"""The filters as a swept tone measures them, beside the computed ones."""

from dataclasses import dataclass

import numpy as np

from rigctl.analysis import corrections
from rigctl.analysis.moments import moments
from rigctl.analysis.signals import error_of, stepped
from rigctl.compile.experiment import Experiment
from rigctl.probes import Probe
from rigctl.store.tally import Tally
from sequences.declare import Floats
from sequences.filters import COUPLING, filters


@dataclass(frozen=True, eq=False)
class Trace:
    """One component of one control's error vector, against the frequency of the tone."""

    probe: Probe
    components: str
    rms_hz: float
    tones_hz: Floats
    measured: Floats
    error: Floats

    def computed(self, f_hz: Floats) -> Floats:
        """The first-order signal under a tone at each frequency."""
        power = filters(self.probe.control.waveform, f_hz)["dephasing"]
        rows = ["xyz".index(component) for component in self.components]
        return COUPLING["dephasing"] * self.rms_hz**2 * power[rows].sum(axis=0)


def filter_map(experiment: Experiment, tally: Tally, corrected: bool = True) -> list[Trace]:
    assert experiment.plan.map is not None
    points: dict[tuple[object, str], list[tuple[Probe, float, float]]] = {}
    for group in moments(experiment, tally):
        measured = stepped(group)
        refs = corrections.references(measured)
        for probe, values in measured.items():
            if probe.role != "control" or len(values) < len(probe.shots):
                continue
            signals = corrections.corrected(probe, values, refs) if corrected else values
            control = probe.control
            name = (probe.stage, control.centre_hz, control.order, control.variant)
            for component in values:
                signal = signals[component]
                point = (probe, signal[0], error_of(signal, group))
                points.setdefault((name, component), []).append(point)
    return [
        Trace(
            own[0][0],
            component,
            experiment.plan.map.rms,
            *np.array(sorted((p.tone_hz, value, error) for p, value, error in own)).T,
        )
        for (_, component), own in points.items()
    ]

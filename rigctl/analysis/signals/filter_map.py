"""The filters as a swept tone measures them, beside the computed ones."""

from dataclasses import dataclass

import numpy as np
from scipy.special import j0

from rigctl.analysis.counts import corrections
from rigctl.analysis.counts.moments import moments
from rigctl.model.experiment import Experiment
from rigctl.model.measurements import Measurement
from rigctl.model.tally import Tally
from sequences.declare import Floats
from sequences.filters import rows_of, signal_density

# A tone is not Gaussian: over its phases, a signal s leaves a coherence of J0(2 sqrt(2 s)).
# The table that inverts this ends just short of J0's first zero, at s = 0.72.
_TONE_SIGNALS = np.linspace(0, 0.7, 300)
_TONE_EXPONENTS = -np.log(j0(2 * np.sqrt(2 * _TONE_SIGNALS))) / 2


@dataclass(frozen=True, eq=False)
class MeasuredFilter:
    """This is one component of one control's error vector, against the frequency of the tone."""

    measurement: Measurement
    components: str
    rms_hz: float
    tones_hz: Floats
    signal: Floats
    error: Floats

    def computed(self, f_hz: Floats) -> Floats:
        """Return the first-order signal under a tone at each frequency."""
        waveform, rows = self.measurement.control.waveform, rows_of(self.components)
        return self.rms_hz**2 * signal_density(waveform, "dephasing", rows, f_hz)


def filter_map(
    experiment: Experiment, tally: Tally, corrected: bool = True
) -> list[MeasuredFilter]:
    """The corrections also take away what the ion shows with the tone off."""
    found: dict[tuple[object, ...], tuple[Measurement, str, dict[float, tuple[float, float]]]] = {}
    # The phases of a tone are evenly spaced, so their scatter is no error.
    for group in moments(experiment, tally, with_scatter=False):
        vectors = group.with_perturbations()
        refs = corrections.read_references(group, vectors)
        for m, vector in vectors.items():
            if m.role != "control" or len(vector) < len(m.shots):
                continue
            signals = corrections.corrected(m, vector, refs) if corrected else vector
            for component in vector:
                key = (m.stage, m.control.centre_hz, m.control.order, m.control.variant, component)
                points = found.setdefault(key, (m, component, {}))[2]
                points[m.tone_hz] = signals[component][0], group.error_of(signals[component])

    traces = []
    for m, component, points in found.values():
        quiet, quiet_error = points.pop(0.0, (0.0, 0.0))
        if points:
            tones, signal, error = np.array([(f, *point) for f, point in sorted(points.items())]).T
            if corrected:
                signal, error = _from_tone(signal - quiet, np.hypot(error, quiet_error))
            traces.append(
                MeasuredFilter(m, component, experiment.tone_rms_hz, tones, signal, error)
            )
    return traces


def _from_tone(exponent: Floats, error: Floats) -> tuple[Floats, Floats]:
    slope = np.interp(exponent, _TONE_EXPONENTS, np.gradient(_TONE_SIGNALS, _TONE_EXPONENTS))
    signal = np.interp(exponent, _TONE_EXPONENTS, _TONE_SIGNALS)
    return np.where(exponent > 0, signal, exponent), slope * error

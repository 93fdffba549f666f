"""Showing dephasing noise as an oscillator's phase noise, or as the noise of a field."""

from dataclasses import dataclass, replace

import numpy as np

from rigctl.analysis.estimate import Estimate
from rigctl.analysis.meaning import units
from rigctl.model.chart import Chart, Line, Mark, Points, Rule
from rigctl.text import Row
from sequences.declare import Floats, si


@dataclass(frozen=True)
class Conversion:
    """With a sensitivity it gives field noise, and otherwise phase noise."""

    carrier_hz: float | None = None  # by default, the qubit's frequency
    hz_per_tesla: float | None = None

    def label(self, qubit_hz: float) -> str:
        if self.hz_per_tesla:
            return "Magnetic-field noise"
        return f"Phase noise at {si(self.carrier_hz or qubit_hz, 'Hz')}"

    def rows(self, estimate: Estimate) -> list[Row]:
        if self.hz_per_tesla:
            return list(units.as_field_noise(estimate, self.hz_per_tesla))
        qubit_hz = estimate.experiment.rig.qubit.frequency
        return list(units.as_phase_noise(estimate, qubit_hz, self.carrier_hz or qubit_hz))

    def chart(self, chart: Chart, qubit_hz: float) -> Chart:
        """Convert all that is drawn on a chart of dephasing noise. Any other stays as it is."""
        if chart.psd_of != "dephasing":
            return chart
        marks = [self._mark(mark, qubit_hz) for mark in chart.marks]
        levels = np.concatenate([[], *(mark.y for mark in marks if isinstance(mark, Points))])
        levels, span = levels[np.isfinite(levels)], None
        if len(levels) and not self.hz_per_tesla:
            span = levels.min() - 8, levels.max() + 8
        elif len(levels):
            span = levels.min() / 3 if chart.log_y else 0, 1.5 * levels.max()
        title = f"{self.label(qubit_hz)} ({'T/√Hz' if self.hz_per_tesla else 'dBc/Hz'})"
        log_y = chart.log_y and bool(self.hz_per_tesla)  # decibels are logarithmic already
        return replace(chart, title=title, marks=marks, y_span=span, log_y=log_y, psd_of=None)

    def _level(self, f_hz: Floats, psd: Floats, qubit_hz: float) -> Floats:
        psd = np.where((psd > 0) & (f_hz > 0), psd, np.nan)
        if self.hz_per_tesla:
            return units.field_level(psd, self.hz_per_tesla)
        return units.phase_level(f_hz.clip(1e-30), psd, (self.carrier_hz or qubit_hz) / qubit_hz)

    def _mark(self, mark: Mark, qubit_hz: float) -> Mark:
        if isinstance(mark, Rule):
            return mark
        y = self._level(mark.x, mark.y, qubit_hz)
        if isinstance(mark, Line):
            return replace(mark, y=y, filled=False)
        if mark.error is None:
            return replace(mark, y=y)
        slope = y / 2 if self.hz_per_tesla else 10 / np.log(10)  # against ln(psd)
        return replace(mark, y=y, error=slope * mark.error / np.where(mark.y > 0, mark.y, np.nan))

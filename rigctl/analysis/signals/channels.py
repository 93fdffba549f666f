"""How much signal a unit of PSD makes in each control, as a function of frequency."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from rigctl.analysis.filters import FilterTable
from rigctl.model.experiment import Experiment
from rigctl.model.measurements import Measurement
from sequences.control import Control
from sequences.declare import Floats, Quantity
from sequences.filters import rows_of, signal_area, signal_density

_POINTS_PER_LOBE = 16  # in 1 / duration, the narrowest feature that a filter can have
_MOST_POINTS = 100_000  # of one filter's table, which then takes 1.6 MB
_HEADROOM = 1.5  # filters are tabulated to this multiple of the highest band, for their tails


@dataclass(frozen=True, eq=False)
class Channel:
    """A channel is one signal of one control: the sum of some components of its error vector."""

    measurement: Measurement
    quantity: Quantity
    components: str
    top_hz: float  # how far up its filter is tabulated

    @property
    def control(self) -> Control:
        return self.measurement.control

    @property
    def rows(self) -> list[int]:
        return rows_of(self.components)

    def between(self, edges_hz: Floats) -> Floats:
        """Return the signal from a unit of PSD between each edge and the next."""
        return np.diff(np.interp(edges_hz, self.table.edges_hz, self.table.below))

    @cached_property
    def in_band(self) -> float:
        return float(self.between(np.array(self.control.band_hz))[0])

    @cached_property
    def whole(self) -> float:
        return signal_area(self.control.waveform, self.quantity, self.rows)

    @cached_property
    def table(self) -> FilterTable:
        control = self.control
        step = 1 / (_POINTS_PER_LOBE * control.waveform.duration_s)
        step = max(step, 2 * (control.band_hz[1] - control.band_hz[0]) / _MOST_POINTS)
        start = max(0.0, control.centre_hz - step * _MOST_POINTS / 2)
        edges = start + step * np.arange(min(_MOST_POINTS, (self.top_hz - start) / step + 2))
        density = partial(signal_density, control.waveform, self.quantity, self.rows)
        return FilterTable.of(density, edges)


@dataclass(frozen=True, eq=False)
class ChannelSignal:
    """This is one channel's signal, with what the references say of it."""

    channel: Channel
    perturbed: Floats  # its signal, as from `Moments.with_perturbations`
    false_signal: float  # a bound on what the other kind of noise, or a fault, adds
    flags: set[str]
    detuning: float  # the slow detuning over the most that it can bear
    total: float = 0.0  # on the axis that carries it, if undoing its saturation leaves an error
    mixing: float = 0.0
    blur: float = 0.0  # the slow detuning over its filter's rms width

    @property
    def value(self) -> float:
        return float(self.perturbed[0])


def channel(
    experiment: Experiment, measurement: Measurement, quantity: Quantity, components: str
) -> Channel:
    """A channel is kept as long as its experiment, so a live view computes each filter once."""
    channels = experiment.memo
    if (key := (measurement, quantity, components)) not in channels:
        top_hz = max(m.control.band_hz[1] for m in experiment.measurements)
        top_hz = max([top_hz, *experiment.plan.analysis.segments])
        channels[key] = Channel(measurement, quantity, components, _HEADROOM * top_hz)
    return channels[key]


def channels_of(experiment: Experiment, measurement: Measurement) -> list[Channel]:
    """One axis cannot tell the quantities apart, and gives the control's first."""
    axes = "".join(axis for axis in measurement.shots if axis not in measurement.checks)
    senses = measurement.control.senses
    if len(axes) == 1:
        senses = {next(iter(senses)): "xyz".replace(axes, "")}
    return [channel(experiment, measurement, *sensed) for sensed in senses.items()]

"""The first-order signal in every channel of a run, with their covariance."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import block_diag

from rigctl.analysis import corrections, flags
from rigctl.analysis.moments import Moments, moments
from rigctl.analysis.response import Channel, channels_of
from rigctl.compile.experiment import Experiment
from rigctl.probes import Probe
from rigctl.store.tally import Tally
from sequences.declare import Floats

_STEP = 1e-7
# Echoes give the mixing of a line at the band's centre. The part that is mixed is also spread in
# frequency, so unmixing leaves an error of about this share of it in the weaker signal.
_UNMIXING_ERROR = 0.3


@dataclass(frozen=True, eq=False)
class Signals:
    experiment: Experiment
    corrected: bool
    channels: tuple[Channel, ...]
    values: Floats
    covariance: Floats
    flags: tuple[frozenset[str], ...]
    mixing: Floats  # for each channel; zero where none was measured
    notes: tuple[str, ...]

    def area(self, channel: Channel) -> float:
        """What a signal is divided by. The paper counts the band alone, whatever the tails."""
        return (
            channel.whole if self.corrected and channel.probe.control.flat_top else channel.in_band
        )


@dataclass
class _Group:
    channels: list[Channel] = field(default_factory=list)
    values: list[Floats] = field(default_factory=list)  # each at the mean, then at each step
    unmixing_errors: list[float] = field(default_factory=list)
    flags: list[frozenset[str]] = field(default_factory=list)
    mixing: list[float] = field(default_factory=list)


def signals_of(experiment: Experiment, tally: Tally, corrected: bool = True) -> Signals:
    drifting = flags.drifting_stages(experiment, tally)
    signals = signals_from(experiment, moments(experiment, tally), corrected, drifting)
    if tally.scatter()[0].max() == 1:
        note = "With one realization, the error bars hold projection noise alone."
        return replace(signals, notes=(*signals.notes, note))
    return signals


def signals_from(
    experiment: Experiment,
    measured: list[Moments],
    corrected: bool = True,
    drifting: Collection[int] = (),
) -> Signals:
    groups = [_group(experiment, m, corrected) for m in measured]
    blocks = [
        _covariance(np.array(g.values), m)
        for g, m in zip(groups, measured, strict=True)
        if g.values
    ]
    channels = tuple(c for g in groups for c in g.channels)
    values = np.array([v[0] for g in groups for v in g.values])
    covariance = block_diag(*blocks) if blocks else np.zeros((0, 0))
    covariance += np.diag([e**2 for g in groups for e in g.unmixing_errors])
    if corrected:
        # A shaped control's signal goes as the square of the drive. A pi pulse's does not.
        qubit = experiment.rig.qubit
        shaped = [not c.probe.control.flat_top or c.quantity == "amplitude" for c in channels]
        shaped_values = values * shaped * [not c.probe.control.pulsed for c in channels]
        covariance += np.outer(*[2 * qubit.pi_time_error / qubit.pi_time * shaped_values] * 2)
    raised = [f for g in groups for f in g.flags]
    return Signals(
        experiment,
        corrected,
        channels,
        values,
        covariance,
        tuple(
            f | {"drift"} if c.probe.stage in drifting else f
            for c, f in zip(channels, raised, strict=True)
        ),
        np.array([m for g in groups for m in g.mixing]),
        tuple(dict.fromkeys(_notes(measured, corrected))),
    )


def stepped(moments: Moments) -> dict[Probe, dict[str, Floats]]:
    """Each mean, followed by its value when each of the means takes a small step in turn."""
    steps = moments.mean[:, None] + _STEP * np.eye(len(moments.mean), len(moments.mean) + 1, 1)
    return {p: {c: steps[i] for c, i in places.items()} for p, places in moments.places.items()}


def _covariance(values: Floats, moments: Moments) -> Floats:
    slopes = (values[:, 1:] - values[:, :1]) / _STEP
    return slopes @ moments.covariance @ slopes.T


def error_of(value: Floats, moments: Moments) -> float:
    """The standard error of anything computed from `stepped`."""
    return float(np.sqrt(max(_covariance(value[None], moments)[0, 0], 0)))


def _group(experiment: Experiment, moments: Moments, corrected: bool) -> _Group:
    measured = stepped(moments)
    refs = corrections.references(measured)
    blurred = {
        order
        for order, blur in refs.blur.items()
        if blur[0] < min(flags.BLUR, 1 - 3 * error_of(blur, moments))
    }
    group = _Group()
    for probe, values in measured.items():
        if probe.role != "control":
            continue
        best = corrections.corrected(probe, values, refs)
        signals = best if corrected else corrections.bare(values)
        order, mixes = probe.control.order, probe.control.mixes and not probe.checks
        mixing = float(refs.mixing[order][0]) if mixes and order in refs.mixing else 0.0
        for channel in channels_of(experiment, probe):
            if channel.components not in signals:
                continue
            own = best[channel.components][0]
            total = best["xy"][0] if channel.components in "xy" else own
            raised = {
                "saturated": total > flags.SATURATED,
                "mixing": mixing > flags.MIXING,
                "detuning": order in blurred,
                "amplitude-noise": bool(probe.checks) and _amplitude_shows(best, moments),
            }
            # The error falls on the weaker signal, and on both alike when they are equal.
            other = np.clip(total - own, 0, max(total, 0))
            group.channels.append(channel)
            group.values.append(signals[channel.components])
            group.unmixing_errors.append(corrected * _UNMIXING_ERROR * max(mixing, 0) * other)
            group.flags.append(frozenset(name for name, is_up in raised.items() if is_up))
            group.mixing.append(mixing)
    return group


def _amplitude_shows(signals: dict[str, Floats], moments: Moments) -> bool:
    if "x" not in signals:
        return False
    return bool(
        signals["x"][0] > max(0.1 * signals["xy"][0], 2.5 * error_of(signals["x"], moments))
    )


def _notes(groups: list[Moments], corrected: bool) -> Iterator[str]:
    if not corrected:
        yield "No corrections: this is the paper's first-order formula."
    for group in groups:
        roles = {probe.role for probe in group.places}
        controls = [probe for probe in group.places if probe.role == "control"]
        if not controls:
            continue
        first = controls[0]
        where = f"Stage {first.stage}"
        if first.checks:
            checked = "x" in group.places[first]
            yield f"{where} measures z, and takes amplitude noise to be negligible" + (
                ": a few x and y shots flag the points where it plainly is not."
                if checked
                else ", which nothing here checks."
            )
        if corrected and not {"bright", "dark"} <= roles:
            yield f"{where} has no bright and dark references: readout error is not removed."
        if corrected and first.control.mixes and not first.checks and "echo" not in roles:
            yield f"{where} has no echo references: mixing by slow dephasing is not undone."

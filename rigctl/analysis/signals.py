"""The first-order signal in every channel of a run, with their covariance."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from rigctl.analysis import corrections, flags
from rigctl.analysis.moments import Moments, moments
from rigctl.analysis.response import Channel, channels_of
from rigctl.model.experiment import Experiment
from rigctl.model.tally import Tally
from sequences.declare import Floats

# The part of a signal that is mixed is also spread in frequency, over about this many times
# 1 / duration, and no echo measures how. So unmixing leaves an error in the weaker signal: this
# share of what it moved, or of the same share of a strong neighbour.
_SPREAD = 5.0
_UNMIXING_ERROR = 0.25
_FEW = 20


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

    def counts_tails(self, channel: Channel) -> bool:
        """The paper counts the band alone, whatever the tails."""
        return self.corrected and channel.measurement.control.flat_top

    def area(self, channel: Channel) -> float:
        """What a signal is divided by."""
        return channel.whole if self.counts_tails(channel) else channel.in_band


@dataclass(frozen=True, eq=False)
class _Row:
    channel: Channel
    stepped: Floats  # its signal, as from `Moments.stepped`
    total: float  # on the axis that carries it, corrected
    mixing: float
    flags: frozenset[str]


def signals_of(experiment: Experiment, tally: Tally, corrected: bool = True) -> Signals:
    drifting = flags.drifting_stages(experiment, tally)
    signals = signals_from(experiment, moments(experiment, tally), corrected, drifting)
    realizations, plan = int(tally.scatter()[0].max()), experiment.plan
    if realizations == 1:
        note = "With one realization, the error bars hold projection noise alone."
    elif 1 < realizations < _FEW and (plan.inject.dephasing or plan.inject.amplitude):
        note = (
            f"With {realizations} realizations of injected noise the errors are skewed: the truth "
            "lies far above a point more often than far below it."
        )
    else:
        return signals
    return replace(signals, notes=(*signals.notes, note))


def signals_from(
    experiment: Experiment,
    groups: Sequence[Moments],
    corrected: bool = True,
    drifting: Collection[int] = (),
) -> Signals:
    rows, blocks = [], [np.zeros((0, 0))]
    for group in groups:
        if own := list(_rows(experiment, group, corrected)):
            blocks.append(group.covariance_of(np.array([row.stepped for row in own])))
            rows += own
    channels = tuple(row.channel for row in rows)
    values, covariance = np.array([row.stepped[0] for row in rows]), block_diag(*blocks)
    if corrected and rows:
        covariance += np.diag(_unmixing_errors(rows) ** 2)
        # The signal goes as the square of the drive, unless it rests on whole pi pulses.
        qubit = experiment.rig.qubit
        shaped = [
            c.components in ("x", "y", "xy") and not c.measurement.control.pulsed for c in channels
        ]
        shift = 2 * qubit.pi_time_error / qubit.pi_time * values * shaped
        covariance += np.outer(shift, shift)
    return Signals(
        experiment,
        corrected,
        channels,
        values,
        covariance,
        tuple(
            r.flags | {"drift"} if r.channel.measurement.stage in drifting else r.flags
            for r in rows
        ),
        np.array([row.mixing for row in rows]),
        tuple(note for group in groups for note in _notes(group, corrected)),
    )


def _rows(experiment: Experiment, group: Moments, corrected: bool) -> Iterator[_Row]:
    measured = group.stepped()
    refs = corrections.references(measured)
    blurred = {
        order
        for order, blur in refs.blur.items()
        if blur[0] < min(flags.BLUR, 1 - 3 * group.error_of(blur))
    }
    for measurement, values in measured.items():
        if measurement.role != "control":
            continue
        best = corrections.corrected(measurement, values, refs)
        signals = best if corrected else corrections.bare(values)
        order = measurement.control.order
        mixing = (
            float(refs.mixing[order][0]) if order in refs.mixing and not measurement.checks else 0.0
        )
        for channel in channels_of(experiment, measurement):
            if channel.components not in signals:
                continue
            total = float(best["xy" if channel.components in "xy" else channel.components][0])
            raised = {
                "saturated": total > flags.SATURATED,
                "mixing": mixing > flags.MIXING,
                "detuning": order in blurred,
                "amplitude-noise": bool(measurement.checks) and _amplitude_shows(best, group),
            }
            names = frozenset(name for name, is_up in raised.items() if is_up)
            yield _Row(channel, signals[channel.components], total, max(mixing, 0.0), names)


def _amplitude_shows(signals: Mapping[str, Floats], group: Moments) -> bool:
    if "x" not in signals:
        return False
    return bool(signals["x"][0] > max(0.1 * signals["xy"][0], 2.5 * group.error_of(signals["x"])))


def _unmixing_errors(rows: Sequence[_Row]) -> Floats:
    controls = [row.channel.measurement.control for row in rows]
    stage = np.array([row.channel.measurement.stage for row in rows])
    centre = np.array([control.centre_hz for control in controls])
    reach = _SPREAD / np.array([control.waveform.duration_s for control in controls])
    own, total, mixing = np.array([(r.stepped[0], max(r.total, 0), r.mixing) for r in rows]).T
    near = (stage[:, None] == stage) & (np.abs(centre[:, None] - centre) <= reach[:, None])
    share = 1 - np.clip(own / total.clip(1e-12), 0, 1)  # of the other signal in the total
    source = np.maximum(total, _UNMIXING_ERROR * (near * total).max(axis=1))
    return _UNMIXING_ERROR * mixing / (1 - 2 * mixing).clip(0.1) * share * source


def _notes(group: Moments, corrected: bool) -> Iterator[str]:
    roles = {measurement.role for measurement in group.places}
    if not (
        first := next(
            (measurement for measurement in group.places if measurement.role == "control"), None
        )
    ):
        return
    where = f"Stage {first.stage}"
    if first.checks:
        yield f"{where} measures z, and takes amplitude noise to be negligible" + (
            ": a few x and y shots flag the points where it plainly is not."
            if len(group.places[first]) == 3
            else ", which nothing here checks."
        )
    if corrected and not {"bright", "dark"} <= roles:
        yield f"{where} has no bright and dark references: readout error is not removed."
    if corrected and first.control.mixes and not first.checks and "echo" not in roles:
        yield f"{where} has no echo references: mixing by slow dephasing is not undone."

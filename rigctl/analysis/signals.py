"""The first-order signal in every channel of a run, with their covariance."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from rigctl.analysis import corrections, flags
from rigctl.analysis.moments import Moments, moments
from rigctl.analysis.response import Channel, channels_of
from rigctl.model.experiment import Experiment
from rigctl.model.measurements import controls_in
from rigctl.model.tally import Tally
from sequences.declare import Floats

# These three are tuned, not derived. They size the error for the bias that unmixing leaves, and
# the accuracy benchmark checks its coverage. `_unmixing_errors` has the formula.
_UNMIXING_ERROR = 0.25  # the error of unmixing, as a share of the signal that it moves
_NEIGHBOUR_SHARE = 0.25  # how much of a strong neighbour's signal is taken to spread to a point
_NEIGHBOUR_REACH = 5.0  # how far it spreads, in units of 1 / duration
_FEW = 20  # realizations; the mean of fewer squared Gaussians has a skewness above 0.6
_AMPLITUDE_SHARE = 0.1  # of a fast-mode signal; less amplitude noise than this is not flagged
_AMPLITUDE_SIGMAS = 2.5  # chance then flags 0.6 % of clean points


@dataclass(frozen=True, eq=False)
class Signals:
    """An estimator takes these: one first-order signal for each channel, in `values`."""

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
        return self.corrected and channel.control.flat_top

    def area(self, channel: Channel) -> float:
        """A signal divided by this is the mean PSD under its filter."""
        return channel.whole if self.counts_tails(channel) else channel.in_band


@dataclass(frozen=True, eq=False)
class _Row:
    channel: Channel
    perturbed: Floats  # its signal, as from `Moments.with_perturbations`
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
            blocks.append(group.covariance_of(np.array([row.perturbed for row in own])))
            rows += own
    channels = tuple(row.channel for row in rows)
    values, covariance = np.array([row.perturbed[0] for row in rows]), block_diag(*blocks)
    if corrected and rows:
        covariance += np.diag(_unmixing_errors(rows) ** 2)
        # The signal goes as the square of the drive, unless it rests on whole pi pulses. So a
        # relative error e in the pi time moves all of those together, by 2 e.
        qubit = experiment.rig.qubit
        shaped = [c.components in ("x", "y", "xy") and not c.control.pulsed for c in channels]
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
    vectors = group.with_perturbations()
    refs = corrections.read_references(vectors)
    detuned = {
        order
        for order, ratio in refs.outer_echo_ratio.items()
        if ratio[0] < min(flags.OUTER_ECHO_RATIO, 1 - 3 * group.error_of(ratio))
    }
    for measurement in controls_in(list(vectors)):
        best = corrections.corrected(measurement, vectors[measurement], refs)
        signals = best if corrected else corrections.first_order(vectors[measurement])
        order, is_fast = measurement.control.order, bool(measurement.checks)
        mixing = float(refs.mixing[order][0]) if order in refs.mixing and not is_fast else 0.0
        for channel in channels_of(experiment, measurement):
            if channel.components not in signals:
                continue
            total = float(best["xy" if channel.components in "xy" else channel.components][0])
            raised = {
                "saturated": total > flags.SATURATED,
                "mixing": mixing > flags.MIXING,
                "detuning": order in detuned,
                "amplitude-noise": is_fast and _amplitude_shows(best, group),
            }
            names = frozenset(name for name, is_up in raised.items() if is_up)
            yield _Row(channel, signals[channel.components], total, max(mixing, 0.0), names)


def _amplitude_shows(signals: Mapping[str, Floats], group: Moments) -> bool:
    if "x" not in signals:
        return False
    significant = _AMPLITUDE_SIGMAS * group.error_of(signals["x"])
    return bool(signals["x"][0] > max(_AMPLITUDE_SHARE * signals["xy"][0], significant))


def _unmixing_errors(rows: Sequence[_Row]) -> Floats:
    """The part of a signal that is mixed is also spread in frequency, and no echo measures how.

    Unmixing moves m / (1 - 2 m) of the other signal on the same axis, so it leaves an error of

        _UNMIXING_ERROR m / (1 - 2 m) (1 - s / total) max(total, _NEIGHBOUR_SHARE strongest),

    where total is s_x + s_y, and strongest is the largest total within reach in the same stage.
    """
    stage = np.array([row.channel.measurement.stage for row in rows])
    centre = np.array([row.channel.control.centre_hz for row in rows])
    reach = _NEIGHBOUR_REACH / np.array([row.channel.control.waveform.duration_s for row in rows])
    own, total, mixing = np.array([(r.perturbed[0], max(r.total, 0), r.mixing) for r in rows]).T
    near = (stage[:, None] == stage) & (np.abs(centre[:, None] - centre) <= reach[:, None])
    other_share = 1 - np.clip(own / total.clip(1e-12), 0, 1)
    source = np.maximum(total, _NEIGHBOUR_SHARE * np.where(near, total, 0).max(axis=1))
    return _UNMIXING_ERROR * mixing / (1 - 2 * mixing).clip(0.1) * other_share * source


def _notes(group: Moments, corrected: bool) -> Iterator[str]:
    roles = {measurement.role for measurement in group.index_of}
    if not (controls := controls_in(list(group.index_of))):
        return
    first = controls[0]
    where = f"Stage {first.stage}"
    if first.checks:
        yield f"{where} measures z, and takes amplitude noise to be negligible" + (
            ": a few x and y shots flag the points where it plainly is not."
            if len(group.index_of[first]) == 3
            else ", which nothing here checks."
        )
    if corrected and not {"bright", "dark"} <= roles:
        yield f"{where} has no bright and dark references: readout error is not removed."
    if corrected and first.control.mixes and not first.checks and "echo" not in roles:
        yield f"{where} has no echo references: mixing by slow dephasing is not undone."

"""The first-order signal in every channel of a run, with their covariance."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from rigctl.analysis.checks import flags, noise_checks
from rigctl.analysis.checks.flags import SIGMAS
from rigctl.analysis.checks.noise_checks import Linearity
from rigctl.analysis.checks.notes import notes_on
from rigctl.analysis.checks.stage_checks import StageChecks
from rigctl.analysis.checks.steadiness import unsteady
from rigctl.analysis.counts.moments import Moments, moments
from rigctl.analysis.signals.channels import Channel, ChannelSignal
from rigctl.analysis.signals.error_vectors import stage_signals
from rigctl.analysis.signals.lock_bursts import lock_linearities
from rigctl.analysis.signals.swept_locks import LockBand, LockChecks, band_signals, bands_of
from rigctl.analysis.signals.systematics import systematic_errors
from rigctl.model.experiment import Experiment
from rigctl.model.measurements import Measurement, controls_in
from rigctl.model.tally import Tally
from sequences.declare import Floats

_FEW = 20  # realizations; the mean of fewer squared Gaussians has a skewness above 0.6
_BURST_SHARE = 0.15  # of the signal; a smaller excess in the weak controls is not flagged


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
    detuning: Floats  # for each channel, the slow detuning over the most that it can bear

    def counts_tails(self, channel: Channel) -> bool:
        """The paper counts the band alone, whatever the tails."""
        needs = channel.control.needs
        return needs.tails_count and (self.corrected or not needs.in_paper)

    def area(self, channel: Channel) -> float:
        """A signal divided by this is the mean PSD under its filter."""
        return channel.whole if self.counts_tails(channel) else channel.in_band


def signals_of(experiment: Experiment, tally: Tally, corrected: bool = True) -> Signals:
    changing = unsteady(experiment, tally)
    signals = signals_from(experiment, moments(experiment, tally), corrected, changing)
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
    changing: Mapping[Measurement, str] | None = None,
    of_tones: bool = True,
) -> Signals:
    """`changing` has a flag for each control that did not stay the same during the run.

    `of_tones` adds the error that a pure tone would give a lock. A fit that has tones in its model
    turns that off, since the error would hide them.
    """
    stages = [checks for group in groups if (checks := _checks(experiment, group, corrected))]
    bands = [b for checks in stages if isinstance(checks, LockChecks) for b in bands_of(checks)]
    by_stage = {checks: found for checks in stages if (found := _signals(checks, bands))}
    signals = [signal for found in by_stage.values() for signal in found]
    blocks = (c.group.covariance_of(np.array([s.perturbed for s in by_stage[c]])) for c in by_stage)
    covariance = block_diag(np.zeros((0, 0)), *blocks)
    linearities, bursting = _look_for_bursts(by_stage, bands)
    if corrected and signals:
        variances = np.diag(covariance)
        covariance += systematic_errors(signals, experiment.rig.qubit, variances, of_tones)
        numbers = np.array([signal.channel.measurement.stage for signal in signals])
        for stage, linearity in linearities.items():
            covariance += np.outer(*[linearity.bias_error * (numbers == stage)] * 2)
        bursting |= {c.stage for c in by_stage if _false_amplitude_noise(c, signals, covariance)}
    # A lock is longer than any other control, so what fools those fools it too.
    fools_locks = bool(bursting - {band.checks.stage for band in bands})
    for signal in signals:
        measurement = signal.channel.measurement
        is_fooled = fools_locks and measurement.control.needs.hides_bursts
        if measurement.stage in bursting or is_fooled:
            signal.flags.add("bursts")
        if changing and measurement in changing:
            signal.flags.add(changing[measurement])
    return Signals(
        experiment,
        corrected,
        tuple(signal.channel for signal in signals),
        np.array([signal.value for signal in signals]),
        covariance,
        tuple(flags.causes_among(signal.flags) for signal in signals),
        np.array([signal.mixing for signal in signals]),
        notes_on(groups, corrected),
        np.array([signal.detuning for signal in signals]),
    )


def _checks(experiment: Experiment, group: Moments, corrected: bool) -> StageChecks | None:
    if not (controls := controls_in(list(group.index_of))):
        return None
    kind = LockChecks if controls[0].control.needs.corrections == "swept-lock" else StageChecks
    return kind(experiment, group, corrected)


def _signals(checks: StageChecks, bands: Sequence[LockBand]) -> list[ChannelSignal]:
    if isinstance(checks, LockChecks):
        return [s for band in bands if band.checks is checks for s in band_signals(band, bands)]
    return list(stage_signals(checks))


def _look_for_bursts(
    by_stage: Mapping[StageChecks, list[ChannelSignal]], bands: Sequence[LockBand]
) -> tuple[dict[int, Linearity], set[int]]:
    """Return how much more each stage's weak controls read, and where that shows bursts."""
    linearities, lock_flags = {}, set[str]()
    for checks, signals in by_stage.items():
        if isinstance(checks, LockChecks):
            lock_flags.update(*(signal.flags for signal in signals))
        elif weak := noise_checks.linearity(
            checks.group, checks.vectors, checks.refs, checks.drive
        ):
            linearities[checks.stage] = weak
    bursting = set(_bursting(linearities))
    # Short locks are mostly ramp, and would take amplitude noise for bursts.
    if "amplitude-noise" not in lock_flags:
        for stage, linearity in lock_linearities(bands).items():  # whose evidence is pooled already
            bursting.update(_bursting({stage: linearity}))
            linearities[stage] = linearity
    return linearities, bursting


def _bursting(linearities: Mapping[int, Linearity]) -> Iterator[int]:
    """Bursts strike every stage, so the evidence of all counts towards each that shows some."""
    pulls = {stage: linearity.excess / linearity.error for stage, linearity in linearities.items()}
    together = sum(pulls.values()) / np.sqrt(max(len(pulls), 1))
    for stage, linearity in linearities.items():
        significant = pulls[stage] > SIGMAS or (together > SIGMAS and pulls[stage] > 0)
        if significant and linearity.excess > _BURST_SHARE * linearity.signal:
            yield stage


def _false_amplitude_noise(
    checks: StageChecks, signals: Sequence[ChannelSignal], covariance: Floats
) -> bool:
    """Say whether a stage has an s_x that its chirps refute, which only bursts explain."""
    along_x = [
        index
        for index, signal in enumerate(signals)
        if signal.channel.measurement.stage == checks.stage and signal.channel.components == "x"
    ]
    controls = [signals[index].channel.control for index in along_x]
    s_x = np.array([signals[index].value for index in along_x])
    return noise_checks.refutes(checks.chirps, controls, s_x, covariance[np.ix_(along_x, along_x)])

"""The first-order signal in every channel of a run, with their covariance."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from rigctl.analysis.checks import flags, noise_checks
from rigctl.analysis.checks.coherent_errors import false_signals
from rigctl.analysis.checks.drive_checks import check_drive
from rigctl.analysis.checks.noise_checks import SIGMAS, AmplitudeNoise, Linearity
from rigctl.analysis.checks.notes import notes_on
from rigctl.analysis.checks.stage_checks import StageChecks
from rigctl.analysis.checks.steadiness import unsteady
from rigctl.analysis.counts import corrections
from rigctl.analysis.counts.moments import Moments, moments
from rigctl.analysis.signals.channels import Channel, channels_of
from rigctl.analysis.signals.lock_bursts import lock_linearities
from rigctl.analysis.signals.swept_locks import LockChecks, bands_of, lock_rows
from rigctl.analysis.signals.systematics import Row, systematic_errors
from rigctl.model.experiment import Experiment
from rigctl.model.measurements import Measurement, controls_in
from rigctl.model.tally import Tally
from sequences.checks import detuning_limit_hz
from sequences.declare import Floats

_FEW = 20  # realizations; the mean of fewer squared Gaussians has a skewness above 0.6
_BURST_SHARE = 0.15  # of the signal; a smaller excess in the weak controls is not flagged
_DEAD_ECHO = 0.45  # m, from which a run with no Ramsey references cannot rule detuning out
# Slower noise of rms sigma multiplies a spectrum f^-a by 1 + (a + 2) (a + 3) (sigma / f)^2 / 2.
# That factor is 3 for white noise and 10 for a = 2.
_SLOPE_FACTOR, _SLOPE_FACTOR_ERROR = 5.5, 3.0
_MOST_MOVING = 0.2  # sigma / f, beyond which that first term of a series is not enough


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
    checks = [_checks(experiment, group, corrected) for group in groups]
    bands = [band for own in checks if isinstance(own, LockChecks) for band in bands_of(own)]
    rows: list[Row] = []
    blocks, linearities, chirps = [np.zeros((0, 0))], {}, {}
    for stage_checks in filter(None, checks):
        if isinstance(stage_checks, LockChecks):
            own = [row for b in bands if b.checks is stage_checks for row in lock_rows(b, bands)]
        else:
            own, linearity, own_chirps = _rows(stage_checks)
            if own:
                chirps[own[0].channel.measurement.stage] = own_chirps
            if own and linearity:
                linearities[own[0].channel.measurement.stage] = linearity
        if own:
            blocks.append(stage_checks.group.covariance_of(np.array([r.perturbed for r in own])))
            rows += own
    bursting = set(_bursting(linearities))
    # Short locks are mostly ramp, and would take amplitude noise for bursts.
    if not any("amplitude-noise" in r.flags for r in rows if r.channel.control.needs.hides_bursts):
        for stage, linearity in lock_linearities(bands).items():
            bursting |= set(_bursting({stage: linearity}))
            linearities[stage] = linearity
    covariance = block_diag(*blocks)
    if corrected and rows:
        covariance += systematic_errors(rows, experiment.rig.qubit, np.diag(covariance), of_tones)
        stages = np.array([row.channel.measurement.stage for row in rows])
        for stage, linearity in linearities.items():
            covariance += np.outer(*[linearity.doubt * (stages == stage)] * 2)
        bursting |= set(_with_false_amplitude_noise(rows, covariance, chirps))
    elsewhere = bursting - {band.locks[0].stage for band in bands}
    for row in rows:
        measurement = row.channel.measurement
        # A lock is longer than any other control, so what fools those fools it too.
        if measurement.stage in bursting or (elsewhere and measurement.control.needs.hides_bursts):
            row.flags.add("bursts")
        if changing and measurement in changing:
            row.flags.add(changing[measurement])
    return Signals(
        experiment,
        corrected,
        tuple(row.channel for row in rows),
        np.array([row.perturbed[0] for row in rows]),
        covariance,
        tuple(flags.causes_among(row.flags) for row in rows),
        np.array([row.mixing for row in rows]),
        notes_on(groups, corrected),
        np.array([row.detuning for row in rows]),
    )


def _bursting(linearities: Mapping[int, Linearity]) -> Iterator[int]:
    """Bursts strike every stage, so the evidence of all counts towards each that shows some."""
    pulls = {stage: own.excess / own.error for stage, own in linearities.items()}
    together = sum(pulls.values()) / np.sqrt(max(len(pulls), 1))
    for stage, own in linearities.items():
        significant = pulls[stage] > SIGMAS or (together > SIGMAS and pulls[stage] > 0)
        if significant and own.excess > _BURST_SHARE * own.signal:
            yield stage


def _with_false_amplitude_noise(
    rows: Sequence[Row], covariance: Floats, chirps: Mapping[int, Sequence[AmplitudeNoise]]
) -> Iterator[int]:
    for stage, own_chirps in chirps.items():
        own = [
            index
            for index, row in enumerate(rows)
            if row.channel.measurement.stage == stage and row.channel.components == "x"
        ]
        controls = [rows[index].channel.control for index in own]
        s_x = np.array([rows[index].perturbed[0] for index in own])
        if own and noise_checks.refutes(own_chirps, controls, s_x, covariance[np.ix_(own, own)]):
            yield stage


def _checks(experiment: Experiment, group: Moments, corrected: bool) -> StageChecks | None:
    vectors = group.with_perturbations()
    if not (controls := controls_in(list(vectors))):
        return None
    refs = corrections.read_references(group, vectors)
    played = experiment.drives[controls[0].stage - 1]
    detuning = noise_checks.slow_detuning(group, vectors, refs, played)
    drive = check_drive(group, vectors, refs, detuning.rms_hz if detuning else 0.0)
    kind = LockChecks if controls[0].control.needs.corrections == "swept-lock" else StageChecks
    return kind(experiment, group, vectors, refs, drive, detuning, corrected)


def _rows(checks: StageChecks) -> tuple[list[Row], Linearity | None, list[AmplitudeNoise]]:
    experiment, group, vectors, refs = checks.experiment, checks.group, checks.vectors, checks.refs
    drive, detuning, corrected = checks.drive, checks.detuning, checks.corrected
    controls = controls_in(list(vectors))
    played = experiment.drives[controls[0].stage - 1]
    slow = detuning if controls[0].control.is_smooth else None  # which moves such filters alone
    chirps = noise_checks.amplitude_noise(group, vectors, refs)
    widest = [max((m.control for m in controls), key=lambda c: c.rms_width_hz)] if slow else []
    faint = corrections.is_faint(group, refs)

    rows = []
    for measurement in controls:
        control, is_fast = measurement.control, bool(measurement.checks)
        best = corrections.corrected(measurement, vectors[measurement], refs)
        signals = best if corrected else corrections.first_order(vectors[measurement])
        mixing = max(float(refs.mixing[control.order][0]), 0) if control.order in refs.mixing else 0
        limit_hz = detuning_limit_hz(control, widest) if slow else np.inf
        sigma_hz = min(slow.rms_hz, limit_hz) if slow else 0.0
        # On three axes, unmixing already allows for the noise that is not slow.
        moving_hz = slow.rms_below(control.frequency_hz) if slow and is_fast else 0.0
        if slow:
            detuned = slow.exceeds(limit_hz)
            detuned |= control.band_hz[0] > 0 and moving_hz > _MOST_MOVING * control.frequency_hz
        else:
            detuned = _echoes_show_detuning(group, refs, control.order, is_fast)
        of_drive = drive.flags(control)
        for channel in channels_of(experiment, measurement):
            if channel.components not in signals:
                continue
            signal = signals[channel.components]
            if corrected:
                signal = drive.undone(control, channel.quantity, channel.components, signal)
            if corrected and channel.quantity == "dephasing" and control.band_hz[0] > 0:
                factor = _SLOPE_FACTOR + _SLOPE_FACTOR_ERROR * group.unknown("slope")
                spread = max(sigma_hz, moving_hz) / control.frequency_hz
                signal = signal / (1 + factor * spread**2)
            total = float(best["xy" if channel.components in "xy" else channel.components][0])
            shows, doubt = _amplitude(measurement, best, group, chirps) if is_fast else (False, 0.0)
            of_gain = of_detuning = 0.0
            if not control.is_smooth:
                faults = drive.sure_gain_error(control), detuning.rms_hz if detuning else 0.0
                of_gain, of_detuning = false_signals(control, channel.components, played, *faults)
            moved = 0.0
            if detuning and control.order not in refs.mixing and channel.components in ("x", "y"):
                most = detuning.most_mixing(control.waveform.duration_s)
                moved = _moved_by_mixing(channel.components, best, group, most)
            notable = flags.notable_false_signal(signal[0], group.error_of(signal))
            raised = {
                "drive": of_gain > notable,
                "saturated": total > flags.SATURATED,
                "mixing": (mixing > flags.MIXING and not is_fast) or moved > notable,
                "detuning": detuned or of_detuning > notable,
                "amplitude-noise": shows,
                "contrast": faint,
            }
            names = {name for name, is_up in raised.items() if is_up}
            rows.append(
                Row(
                    channel,
                    signal,
                    total,
                    mixing=0.0 if is_fast else mixing,
                    detuning=slow.rms_hz / limit_hz if slow else 0.0,
                    blur=sigma_hz / widest[0].rms_width_hz if slow else 0.0,
                    false_signal=doubt + of_gain + of_detuning + moved,
                    flags=names | of_drive,
                )
            )
    return rows, noise_checks.linearity(group, vectors, refs, drive), chirps


def _moved_by_mixing(
    component: str, signals: Mapping[str, Floats], group: Moments, most_mixing: float
) -> float:
    """Bound what mixing has moved between s_x and s_y, where no echo lets it be undone.

    It moves m / (1 - m) of the larger at most, and never more than the other one shows.
    """
    partner = signals["y" if component == "x" else "x"]
    other = max(partner[0] - group.error_of(partner), 0)
    return float(min(other, most_mixing / (1 - most_mixing) * max(other, signals[component][0])))


def _echoes_show_detuning(
    group: Moments, refs: corrections.References, order: int, is_fast: bool
) -> bool:
    """Without Ramsey references, the outer echoes tell, unless all three are dead."""
    if order not in refs.mixing:
        return False
    ratio, mixing = refs.outer_echo_ratio[order], refs.mixing[order]
    dead = is_fast and mixing[0] > _DEAD_ECHO - group.error_of(mixing) > flags.MIXING
    return bool(dead or ratio[0] < min(flags.OUTER_ECHO_RATIO, 1 - SIGMAS * group.error_of(ratio)))


def _amplitude(
    measurement: Measurement,
    signals: Mapping[str, Floats],
    group: Moments,
    chirps: Sequence[AmplitudeNoise],
) -> tuple[bool, float]:
    """Say whether amplitude noise plainly adds to a fast-mode signal, and how much may if not."""
    control, least = measurement.control, flags.AMPLITUDE_SHARE * signals["xy"][0]
    shows = "x" in signals and signals["x"][0] > max(least, SIGMAS * group.error_of(signals["x"]))
    for chirp in chirps:
        if chirp.centres_hz[0] <= control.frequency_hz <= chirp.centres_hz[1]:
            # At worst, all that the chirp felt is one line in this control's band.
            crowding = 1 + np.ptp(chirp.centres_hz) / (np.ptp(control.band_hz) / 2)
            energy = control.waveform.energy_x
            plain = chirp.signal > SIGMAS * chirp.error and crowding * chirp.signal * energy > least
            return bool(shows or plain), max(chirp.signal - chirp.error, 0) * energy
    return bool(shows), 0.0

"""The signals of a stage of swept locks, with their own corrections and flags.

A lock that flips the ion with probability p has the signal s = -ln(1 - 2 p) / 2, which is

    s = A_d S_d + A_e S_e,

where A_d and A_e are the areas of its two filters. Two tilts over one band give both spectra.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rigctl.analysis.checks.coherent_errors import lock_false_signals
from rigctl.analysis.checks.flags import AMPLITUDE_SHARE, SIGMAS, notable_false_signal, saturates
from rigctl.analysis.checks.stage_checks import StageChecks
from rigctl.analysis.counts.corrections import LEAST_DIVISOR, exponent
from rigctl.analysis.signals.channels import ChannelSignal, channel
from rigctl.model.measurements import Measurement
from sequences.checks import lock_detuning_limit_hz, lock_shift_hz
from sequences.control import Control
from sequences.declare import QUANTITIES, Floats, Quantity

_SLOPE, _SLOPE_ERROR = 0.75, 0.75  # of a spectrum f^-a, from white to steeper than 1/f
_BLIND_COSINE = 0.1  # of the tilt, below which amplitude noise enters at under 1 % of f^2 S_e


class LockChecks(StageChecks):
    """These are the checks of a stage of swept locks, with the corrections that follow."""

    def area(self, lock: Measurement, quantity: Quantity) -> float:
        return channel(self.experiment, lock, quantity, "xy").whole

    def sigma_hz(self, lock: Control) -> float:
        """Return the rms of slow detuning, as far as the corrections for it hold."""
        return min(self.detuning_hz, lock_detuning_limit_hz(lock))

    @cached_property
    def rf_open(self) -> float:
        """Return the signal that the open RF surely adds to a wait: leakage or additive noise."""
        excess = exponent(self.refs.across) - exponent(self.refs.floor + self.refs.relaxed)
        return max(float(excess[0]) - 2 * self.group.error_of(excess), 0.0)

    @cached_property
    def waited(self) -> Floats:
        """Return how often an ion reads bright after a wait as long as a lock.

        The open wait doubles the shots of the blanked one, for as long as the two agree.
        """
        blanked = self.refs.floor + self.refs.relaxed
        excess = self.refs.across - blanked
        weight = 0.5 / (1 + (self.rf_open / max(self.group.error_of(excess), 1e-12)) ** 2)
        return blanked + weight * excess

    def signal(self, lock: Measurement) -> Floats:
        """Return A_d S_d + A_e S_e, for the nominal drive."""
        p_bright, control, refs = self.vectors[lock]["xy"], lock.control, self.refs
        if not self.corrected:
            return p_bright
        # In a wait, T1 flips the ion with a probability q, and `held` reads bright with 1 - q.
        # Both q and the loss of bright counts go as the length, which is less for a short lock.
        share = control.waveform.duration_s / self.controls[0].control.waveform.duration_s
        whole = np.maximum(refs.held + self.waited - 2 * refs.floor, LEAST_DIVISOR)
        contrast = refs.short_contrast ** (1 - share) * whole**share
        relaxed = share * exponent((self.waited - refs.floor) / whole)
        # T1 acts fully along z, and at half the rate across it.
        sine_mean_square = 2 * self.area(lock, "dephasing") / np.pi**2 / control.waveform.duration_s
        signal = exponent((p_bright - refs.floor) / contrast) - (1 - sine_mean_square / 2) * relaxed
        # A gain g scales both parts of the signal by g^(2 cos^2).
        return signal * np.exp(-2 * np.cos(control.tilt_rad) ** 2 * self.drive.log_gain(control))

    def from_detuning(self, lock: Measurement, psd: Floats) -> Floats:
        """Return what slow detuning adds to a signal, given a first guess at the one or two PSDs.

        It moves the field from f to f'. The mean of (f / f')^n is 1 + m(n), with

            m(n) = (n / 2) (sigma / f)^2 ((n + 2) cos^2(tilt) - 1).

        Under spectra f^-a, the dephasing signal goes as sin^2 f'^-a, which is f'^-(2 + a), and
        the amplitude signal as (1 - sin^2) f'^-a.
        """
        control = lock.control
        spread = (self.sigma_hz(control) / control.centre_hz) ** 2 if self.corrected else 0.0
        a = _SLOPE + _SLOPE_ERROR * self.group.unknown("slope")

        def m(n: Floats) -> Floats:
            return n / 2 * spread * ((n + 2) * np.cos(control.tilt_rad) ** 2 - 1)

        of_amplitude = control.centre_hz**2 * (m(a) - np.sin(control.tilt_rad) ** 2 * m(2 + a))
        per_psd = np.array([m(2 + a), of_amplitude])[: len(psd)]
        return self.area(lock, "dephasing") * np.sum(psd * per_psd, axis=0)


class LockBand(NamedTuple):
    checks: LockChecks  # of its stage
    locks: list[Measurement]  # the one for dephasing, and then any for amplitude noise
    signals: Floats  # as measured, for each lock
    separation: Floats  # the matrix that takes them to each quantity's PSD
    psd: Floats

    @property
    def edges_hz(self) -> tuple[float, float]:
        return self.locks[0].control.band_hz

    @property
    def level(self) -> float:
        """This is its dephasing PSD."""
        return float(self.psd[0, 0])

    def touches(self, other: "LockBand") -> bool:
        """Their edges need meet only to within rounding."""
        lows_hz, highs_hz = zip(self.edges_hz, other.edges_hz, strict=True)
        return bool(max(lows_hz) <= 1.001 * min(highs_hz))


def bands_of(checks: LockChecks) -> list[LockBand]:
    by_centre: dict[float, list[Measurement]] = {}
    for lock in checks.controls:
        by_centre.setdefault(lock.control.centre_hz, []).append(lock)
    # Early in a run, the lock for dephasing may have no shots yet.
    begun = (locks for locks in by_centre.values() if "dephasing" in locks[0].control.senses)
    return [_band(checks, locks) for locks in begun]


def _band(checks: LockChecks, locks: list[Measurement]) -> LockBand:
    signals = np.array([checks.signal(lock) for lock in locks])
    areas = [[checks.area(lock, q) for q in QUANTITIES[: len(locks)]] for lock in locks]
    separation = np.asarray(np.linalg.inv(areas), dtype=float)
    signals -= [checks.from_detuning(lock, separation @ signals) for lock in locks]
    return LockBand(checks, locks, signals, separation, separation @ signals)


def band_signals(band: LockBand, every: Sequence[LockBand]) -> Iterator[ChannelSignal]:
    """`every` holds the bands of all stages, since a neighbour may lie in another."""
    checks, first = band.checks, band.locks[0].control
    step = max(abs(other.level - band.level) for other in every if band.touches(other))
    errors, flags = [], set[str]()
    for lock, signal in zip(band.locks, band.signals, strict=True):
        error, raised = _faults(checks, lock, signal, step)
        errors.append(error)
        flags |= raised
    shows, from_ramps = _amplitude_in_ramps(band)
    errors[0] = float(np.hypot(errors[0], from_ramps))
    if shows:
        flags.add("amplitude-noise")
    assumed = checks.experiment.plan.analysis.amplitude_noise == "negligible"
    if len(band.locks) == 1 and np.cos(first.tilt_rad) > _BLIND_COSINE and not assumed:
        flags.add("upper-bound")
    limit_hz = min(lock_detuning_limit_hz(lock.control) for lock in band.locks)

    # Broadband noise saturates a lock exactly as `exponent` assumes, so it has no `total`.
    for lock, quantity, psd, weights in zip(
        band.locks, QUANTITIES, band.psd, band.separation, strict=False
    ):
        area = checks.area(lock, quantity)
        yield ChannelSignal(
            channel(checks.experiment, lock, quantity, "xy"),
            area * psd,
            false_signal=area * float(np.linalg.norm(weights * errors)),
            flags=set(flags),
            detuning=checks.detuning_hz / limit_hz,
        )


def _amplitude_in_ramps(band: LockBand) -> tuple[bool, float]:
    """Say whether amplitude noise plainly adds to an upright lock, and how much may if not."""
    checks, lock, error_of = band.checks, band.locks[0], band.checks.group.error_of
    for tilted in checks.vectors:
        if tilted.role == "tilted" and tilted.control.centre_hz == lock.control.centre_hz:
            signal = checks.signal(tilted)
            excess = signal - checks.area(tilted, "dephasing") * band.psd[0]
            added = excess * checks.area(lock, "amplitude") / checks.area(tilted, "amplitude")
            error, least = error_of(added), AMPLITUDE_SHARE * band.signals[0, 0]
            # Saturated, it shows only that there is much. Flips say that more surely than a signal.
            more = checks.vectors[tilted]["xy"] - checks.vectors[lock]["xy"]
            swamped = saturates(tilted.control, signal[0]) and more[0] > 2 * error_of(more)
            return bool(swamped or added[0] > max(least, SIGMAS * error)), max(added[0] - error, 0)
    return False, 0.0


def _faults(
    checks: LockChecks, lock: Measurement, signal: Floats, step: float
) -> tuple[float, set[str]]:
    """Return the error that the rig's faults leave in one lock's signal, and their flags.

    `step` is the largest difference in the dephasing PSD to a neighbouring band.
    """
    control, drive, slow = lock.control, checks.drive, checks.detuning
    width_hz = control.band_hz[1] - control.band_hz[0]
    gain_error, sigma_hz = drive.sure_gain_error(control), checks.sigma_hz(control)
    of_gain, of_detuning = lock_false_signals(control, gain_error, sigma_hz)
    # Additive noise flips a lock at half the rate of a wait or more, and leakage hardly at all.
    of_rf = checks.rf_open * (1 + np.cos(control.tilt_rad) ** 2) / 2

    # A band that has moved takes in some of its neighbour, or of a slope like 1/f.
    per_gain_hz = np.sin(control.tilt_rad) ** 2 * control.centre_hz
    shift_hz = abs(gain_error) * per_gain_hz + lock_shift_hz(control, sigma_hz)
    slope = max(step * checks.area(lock, "dephasing") / width_hz, signal[0] / control.centre_hz)
    # The last two may be anything from nothing up to these sizes, so half of each counts.
    error = np.linalg.norm([of_gain + of_detuning, of_rf / 2, shift_hz * slope / 2])

    notable = notable_false_signal(signal[0], checks.group.error_of(signal))
    total = exponent(checks.refs.short_flip(checks.vectors[lock]["xy"]))[0]  # with T1's flips
    detuned = of_detuning > notable or bool(slow and slow.exceeds(lock_detuning_limit_hz(control)))
    misdriven = of_gain > notable or drive.gain_is_far_off or drive.moves_band(control, per_gain_hz)
    raised = {
        "saturated": saturates(control, total),
        "carrier-leakage": of_rf > notable,
        "detuning": detuned,
        "drive": misdriven and not detuned,  # a detuning upsets the turns too
        "contrast": checks.is_faint,
    }
    return float(error), {name for name, is_up in raised.items() if is_up}

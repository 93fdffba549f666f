"""The photon count that best tells bright from dark."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln, softmax

from rigctl.bringup.scans import FitFailed, Result, ScanCurve, count_photons, drive_at
from rigctl.station.station import Station
from sequences.declare import Floats
from sequences.waveform import Waveform

_SHOTS = 2000  # of each state, which finds a misreading of 0.3 % about six times
_FEWEST_SHOTS = 50
_RESAMPLES = 200  # of the histograms, which gives the threshold's error to 5 %


def brightest_pulse(station: Station) -> tuple[Waveform, NDArray[np.uint32]]:
    """The pi time may be wrong, so try a few lengths. Return the best, and the photons of all."""
    drive = drive_at(station)
    ticks = [drive.ticks(n * drive.pi_time_s) for n in (0.5, 0.8, 1, 1.25, 2)]
    pulses = [Waveform.of(n / drive.clock_hz, np.pi / drive.pi_time_s) for n in ticks]
    photons = count_photons(station, pulses, 60)
    return pulses[int(photons.mean(axis=1).argmax())], photons


def _misread(dark: Floats, bright: Floats) -> Floats:
    """Return the mean error at each threshold from 1 up, given histograms that sum to 1."""
    return (1 - np.cumsum(dark, axis=-1) + np.cumsum(bright, axis=-1)) / 2


def threshold(station: Station, result: Result) -> None:
    """An imperfect pi pulse raises every threshold's error alike, so the best stays the best."""
    photons = count_photons(station, [Waveform.of([], []), brightest_pulse(station)[0]], _SHOTS)
    threshold_from([np.bincount(row).astype(float) for row in photons], result)


def threshold_from(histograms: Sequence[Floats], result: Result) -> None:
    """Take the shots at each count, of a dark and a bright ion, or of the two unlabelled."""
    if min(histogram.sum() for histogram in histograms) < _FEWEST_SHOTS:
        raise FitFailed(f"it takes at least {_FEWEST_SHOTS} shots of each state")
    size = max(map(len, histograms)) + 1
    counted = [np.pad(histogram, (0, size - len(histogram))) for histogram in histograms]
    counted = counted if len(counted) == 2 else _told_apart(counted[0])
    shots = np.sum(counted, axis=1)
    dark, bright = shares = counted / shots[:, None]
    errors, (dark_mean, bright_mean) = _misread(dark, bright), shares @ np.arange(size)
    spread = np.sqrt((errors * (1 - errors)).clip(0) / shots.sum())
    labels = ("Threshold (photons)", "Share of shots misread")
    result.curve = ScanCurve(*labels, np.arange(1.0, size + 1), errors, spread)
    if errors.max() > 0.75:
        raise FitFailed(
            f"dark shots have more photons than bright ones, with {dark_mean:.2f} and "
            f"{bright_mean:.2f} a shot. Are the two swapped?"
        )
    if errors.min() > 0.25:
        raise FitFailed(
            f"bright and dark look alike, with {bright_mean:.2f} and {dark_mean:.2f} "
            "photons a shot. Run rigctl doctor --outputs"
        )
    best = int(errors.argmin()) + 1
    # A bootstrap on the histograms needs no loop over shots, which SciPy's would.
    rng = np.random.default_rng(0)
    drawn = (rng.multinomial(int(n), p, _RESAMPLES) / n for n, p in zip(shots, shares, strict=True))
    again = _misread(*drawn)
    uncertainty = float(again.argmin(axis=1).std())
    floor = float(dark[best:].sum())
    result.values = {"readout.threshold": best, "readout.error": floor}
    result.errors = {"readout.threshold": uncertainty}
    result.summary = (
        f"threshold {best} +- {uncertainty:.1f} photons, between {dark_mean:.2f} dark and "
        f"{bright_mean:.1f} bright; {floor:.2%} of dark shots read bright"
    )
    if len(histograms) == 1:
        result.summary += ". The shots are unlabelled, so both states were taken to be Poissonian"


def _told_apart(histogram: Floats) -> list[Floats]:
    """Fit two Poisson distributions by expectation and maximisation, and return their shots."""
    counts, total = np.arange(len(histogram)), histogram.sum()
    mean = counts @ histogram / total
    means, shares = np.array([0.3, 1.7]) * mean + 1e-3, np.full(2, 0.5)
    for _ in range(200):
        logs = np.log(shares)[:, None] + _poisson_logs(counts, means[:, None])
        assigned = softmax(logs, axis=0) * histogram + 1e-12
        shots = assigned.sum(axis=1)
        means, shares = (assigned @ counts / shots).clip(1e-6), shots / total
    if shares.min() * total < _FEWEST_SHOTS / 2 or np.diff(np.sqrt(means))[0] < 1:
        raise FitFailed(
            f"the counts have one peak, at {mean:.2g} photons. Record both a dark and a bright ion"
        )
    return list(shares[:, None] * total * np.exp(_poisson_logs(counts, means[:, None])))


def _poisson_logs(counts: NDArray[np.intp], means: Floats) -> Floats:
    return counts * np.log(means) - means - gammaln(counts + 1)

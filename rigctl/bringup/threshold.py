"""The photon count that best tells bright from dark."""

import numpy as np
from numpy.typing import NDArray

from rigctl.bringup.scans import Curve, FitFailed, Result, count_photons, drive_at
from rigctl.station.station import Station
from sequences.declare import Floats
from sequences.waveform import Waveform

_SHOTS = 2000  # of each state, which finds a misreading of 0.3 % about six times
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
    dark, bright = (np.bincount(row, minlength=photons.max() + 2) / _SHOTS for row in photons)
    errors = _misread(dark, bright)
    thresholds = np.arange(1.0, len(errors) + 1)
    spread = np.sqrt(errors * (1 - errors) / (2 * _SHOTS))
    labels = ("Threshold (photons)", "Share of shots misread")
    result.curve = Curve(*labels, thresholds, errors, spread)
    if errors.min() > 0.25:
        raise FitFailed(
            f"bright and dark look alike, with {photons[1].mean():.2f} and {photons[0].mean():.2f} "
            "photons a shot. Run rigctl doctor --outputs"
        )
    best = int(errors.argmin()) + 1
    # A bootstrap on the histograms needs no loop over shots, which SciPy's would.
    rng = np.random.default_rng(0)
    again = _misread(*(rng.multinomial(_SHOTS, p, _RESAMPLES) / _SHOTS for p in (dark, bright)))
    uncertainty = float(again.argmin(axis=1).std())
    floor = float(dark[best:].sum())
    result.values = {"readout.threshold": best, "readout.error": floor}
    result.errors = {"readout.threshold": uncertainty}
    result.summary = (
        f"threshold {best} +- {uncertainty:.1f} photons, between {photons[0].mean():.2f} dark and "
        f"{photons[1].mean():.1f} bright; {floor:.2%} of dark shots read bright"
    )

"""Calibrations that read an angle: the pi time, the carrier leakage and the noise's delay."""

import numpy as np
from scipy.special import j1

from rigctl.bringup.ramsey import fm_switched
from rigctl.bringup.scans import FitFailed, Result, ScanCurve, drive_at, fit_fringe, flips
from rigctl.station.station import Station
from sequences.declare import Floats, si
from sequences.waveform import Waveform

_BRIGHT = "Share of shots that read bright"
# In pi times. Each length is close enough to the last to tell which flop it is on.
_PULSES = np.array([*np.arange(13) / 4, 3.6, 4.3, 5.2, 6.6, 8.1, 10.3, 10.8, 14.4, 20.2, 20.7])
_LEAK_WAITS = (6, 28, 130, 570)  # in pi times


def pi_time(station: Station, result: Result) -> None:
    """Fit Rabi flopping out to twenty pi pulses."""
    drive, nominal_s = drive_at(station), station.rig.qubit.pi_time
    times = np.array([drive.ticks(n * nominal_s) for n in _PULSES]) / drive.clock_hz
    rabi = np.pi / drive.pi_time_s
    share, error = flips(station, [Waveform.of(t, rabi) for t in times], 150)
    labels = ("Length of the pulse (us)", _BRIGHT)
    result.curve = ScanCurve(*labels, 1e6 * times, share, error)

    def shape(speed: Floats, t: Floats = times) -> Floats:
        return np.sin(speed * rabi * t / 2) ** 2

    fit = fit_fringe(shape, np.geomspace(0.25, 3, 1500)[:, None], share, error)
    t = np.linspace(0, times[-1], 1500)
    fitted = fit.floor + fit.contrast * shape(fit.parameters, t)
    result.curve = ScanCurve(*labels, 1e6 * times, share, error, 1e6 * t, fitted)
    value = float(nominal_s / fit.parameters[0])
    spread = float(value * fit.errors[0] / fit.parameters[0])
    result.values = {"qubit.pi_time": value, "qubit.pi_time_error": spread}
    result.errors = {"qubit.pi_time": spread}
    result.summary = f"pi time {si(value, 's')} +- {spread / value:.2%}"


def leakage(station: Station, result: Result, last_shots: int = 200) -> None:
    """Add small drives on rings about the best null so far, for ever longer times."""
    rig, drive = station.rig, drive_at(station)
    full_rad_s = np.pi / rig.qubit.pi_time
    ring = np.exp(2j * np.pi * np.arange(8) / 8)
    pattern = np.concatenate([np.pi / 2 * ring, [0, 0], 2.6 * ring[::2] * ring[1] ** 0.5])
    grid = np.linspace(-2.2, 2.2, 23)
    guesses = [(x, y, speed) for x in grid for y in grid for speed in (0.85, 1, 1.15)]

    def shape(p: Floats) -> Floats:
        return np.sin(p[2] * np.abs(pattern + p[0] + 1j * p[1]) / 2) ** 2

    left, error = 0j, np.inf  # the leakage that is not cancelled yet, over full scale
    for wait in _LEAK_WAITS:
        time_s = drive.ticks(wait * rig.qubit.pi_time) / drive.clock_hz
        waveforms = [Waveform.of(time_s, turn / time_s - left * full_rad_s) for turn in pattern]
        share, errors = flips(station, waveforms, last_shots if wait == _LEAK_WAITS[-1] else 60)
        labels = ("Distance from the null, as an angle (rad)", _BRIGHT)
        try:
            fit = fit_fringe(shape, guesses, share, errors)
        except FitFailed:
            if np.isfinite(error):
                break  # the ion's coherence ends here
            result.curve = ScanCurve(*labels, np.abs(pattern), share, errors)
            raise
        x, y, speed = fit.parameters
        left += complex(x, y) / (full_rad_s * time_s)
        error = float(np.hypot(*fit.errors[:2]) / (full_rad_s * time_s))
        angles = np.linspace(0, 4, 200)
        fitted = fit.floor + fit.contrast * np.sin(speed * angles / 2) ** 2
        distances = np.abs(pattern + complex(x, y))
        result.curve = ScanCurve(*labels, distances, share, errors, angles, fitted)

    leak = complex(rig.source.leak_i, rig.source.leak_q) + left
    if max(abs(leak.real), abs(leak.imag)) > 0.1:
        raise FitFailed(f"a leakage of {abs(leak):.0%} of full scale is too much to cancel")
    result.values = {"source.leak_i": leak.real, "source.leak_q": leak.imag}
    result.errors = dict.fromkeys(result.values, error / np.sqrt(2))
    found, limit = (20 * np.log10(max(size, 1e-9)) for size in (abs(leak), error))
    result.summary = f"carrier leakage {found:.1f} dBc, cancelled to about {limit:.0f} dBc"
    if abs(leak) < 2 * error:
        result.summary = f"no carrier leakage is seen, down to about {limit + 6:.0f} dBc"


def trigger_delay(station: Station, result: Result) -> None:
    """A tone of detuning leaves the ion alone when the control swings in quadrature with it."""
    rig, drive = station.rig, drive_at(station)
    swing_rad = 0.6
    tone_hz = min(0.35 / drive.pi_time_s, rig.noise.bandwidth / 4)
    ticks = drive.ticks(25 / tone_hz)
    edges, duration_s = np.arange(ticks + 1) / drive.clock_hz, ticks / drive.clock_hz
    middles = (edges[1:] + edges[:-1]) / 2

    def tone(t: Floats, phase: float) -> Floats:
        return np.sin(np.pi * t / duration_s) ** 2 * np.cos(2 * np.pi * tone_hz * t - phase)

    # Strong enough for an error vector of about 1.2 rad in phase.
    size_hz = 1.2 / (np.pi * j1(swing_rad) * duration_s * 3 / 8)
    size_hz = min(size_hz, 0.9 * rig.noise.deviation * abs(rig.noise.gain))
    phases = np.linspace(-np.pi / 2, np.pi / 2, 16, endpoint=False)
    turns_rad = [np.diff(swing_rad * tone(edges, phase + np.pi / 2)) for phase in phases]
    waveforms = [Waveform.of(1 / drive.clock_hz, turns * drive.clock_hz) for turns in turns_rad]
    with fm_switched(station, True):
        share, error = flips(station, waveforms, 300, size_hz * tone(middles, 0))

    def shape(p: Floats, at: Floats = phases) -> Floats:
        return np.sin(p[1] * np.sin(at - p[0])) ** 2

    to_us = 1e6 / (2 * np.pi * tone_hz)
    labels = ("Lag of the control (us)", _BRIGHT)
    result.curve = ScanCurve(*labels, phases * to_us, share, error)
    fit = fit_fringe(shape, [(p, size) for p in phases for size in (0.8, 1.2)], share, error)
    fine = np.linspace(phases[0], phases[-1], 200)
    fitted = fit.floor + fit.contrast * shape(fit.parameters, fine)
    result.curve = ScanCurve(*labels, phases * to_us, share, error, fine * to_us, fitted)

    allowed_s = round(rig.noise.delay * drive.clock_hz) / drive.clock_hz
    delay_s, error_s = allowed_s + fit.parameters[0] * to_us / 1e6, fit.errors[0] * to_us / 1e6
    if delay_s < -(4 * error_s + 1 / drive.clock_hz):
        raise FitFailed(
            f"the noise comes {si(-delay_s, 's')} early or {si(delay_s + 0.5 / tone_hz, 's')} "
            "late, which this scan cannot tell apart. Check source.marker_lag with an oscilloscope"
        )
    result.values, result.errors = {"noise.delay": max(delay_s, 0.0)}, {"noise.delay": error_s}
    result.summary = f"the noise follows its trigger by {si(delay_s, 's')} +- {si(error_s, 's')}"
    if (samples := round(delay_s * drive.clock_hz)) >= 1:
        result.summary += (
            f". Warning: that is {samples} sample(s), so the markers may lag by more than "
            "source.marker_lag. Check with an oscilloscope"
        )

"""Calibrations of how the drive departs from its DAC codes: distortion and compression."""

import numpy as np

from rigctl.bringup.scans import FitFailed, Result, ScanCurve, drive_at, flips
from rigctl.station.station import Station
from sequences import checks
from sequences.waveform import Waveform

_SHOTS = 150  # at each of three closings, for an angle good to 0.06 rad
_LEAST_CONTRAST = 0.3  # about five times what projection noise alone gives
_CYCLES = (1, 6, 30, 120)  # of the rotary drive; each one's angle unwraps the next
_WEAK_LEVEL = 0.4  # of full scale: a sixth of the distortion, and all of any leakage
_LEVELS = np.array([0.2, 0.4, 0.6, 0.8, 1.0])
_TURNS = (1, 6)  # whole ones; likewise
_MOST_DISTORTION, _MOST_COMPRESSION = 0.02, 0.2  # the limits of the rig's keys


def _angle(
    station: Station, waveform: Waveform, expected_rad: float, axis: complex = 1
) -> tuple[float, float]:
    """Return the angle that a waveform turns, within pi of what is expected, and its error."""
    closed = checks.with_closings(waveform, drive_at(station), axis)
    (straight, ahead, back), errors = flips(station, closed, _SHOTS)
    sine, cosine = ahead - back, ahead + back - 2 * straight
    if (contrast := np.hypot(sine, cosine)) < _LEAST_CONTRAST:
        raise FitFailed(f"no fringe (contrast {contrast:.0%}). Run rigctl doctor --outputs")
    sine_error = np.hypot(*errors[1:])
    error = np.hypot(cosine * sine_error, sine * np.hypot(sine_error, 2 * errors[0])) / contrast**2
    off = np.angle((cosine + 1j * sine) * np.exp(-1j * expected_rad))
    return float(expected_rad + off), float(error)


def _played_level(station: Station, waveform: Waveform) -> float:
    """A turn lasts whole ticks of the clock, so it is a little weaker than was asked."""
    return 2 * waveform.peak_rabi_hz * station.rig.qubit.pi_time


def _even_drive(station: Station, level: float, axis: complex) -> tuple[float, float]:
    """Return what is left of a drive that alternates in sign, over full scale, and its error."""
    drive, left, error = drive_at(station), 0.0, np.inf
    for cycles in _CYCLES:
        rotary = checks.rotary(max(round(cycles * level), 1), drive, level)
        full_rad = np.pi * rotary.duration_s / station.rig.qubit.pi_time
        turned = Waveform(rotary.durations_s, axis * rotary.rabi_rad_s)
        try:
            left, error = np.divide(_angle(station, turned, left * full_rad, axis), full_rad)
        except FitFailed:
            if np.isinf(error):
                raise
            break  # the ion's coherence ends here
    return left, error


def distortion(station: Station, result: Result) -> None:
    """A drive of +-x leaves 2 h x^2 and the carrier leakage, which two levels tell apart."""
    source, drive, points = station.rig.source, drive_at(station), []
    low, high = (_played_level(station, checks.rotary(1, drive, x)) ** 2 for x in (_WEAK_LEVEL, 1))
    for key, axis, known in (("i", 1, source.distortion_i), ("q", 1j, source.distortion_q)):
        weak, strong = (_even_drive(station, level, axis) for level in (_WEAK_LEVEL, 1.0))
        span = 2 * (high - low)
        result.values[f"source.distortion_{key}"] = (known or 0) + (strong[0] - weak[0]) / span
        result.errors[f"source.distortion_{key}"] = float(np.hypot(strong[1], weak[1]) / span)
        points += [(low, *weak), (high, *strong)]
    result.curve = ScanCurve(
        "Square of the level, for I and for Q", "Steady drive that is left", *np.array(points).T
    )
    if (size := max(map(abs, result.values.values()))) > _MOST_DISTORTION:
        raise FitFailed(f"a second harmonic of {size:.1%} is too much to cancel")
    decibels = [20 * np.log10(max(x, 1e-9)) for x in (size, max(result.errors.values()))]
    result.summary = "second harmonic {:.0f} dBc, cancelled to about {:.0f} dBc".format(*decibels)


def compression(station: Station, result: Result) -> None:
    """Fit gain = g (1 - c x^2) to the Rabi rate at five levels x."""
    drive, gains, errors = drive_at(station), np.ones(len(_LEVELS)), np.zeros(len(_LEVELS))
    levels = _LEVELS.copy()
    for asked_rad in 2 * np.pi * np.array(_TURNS):
        for n, level in enumerate(_LEVELS):
            turn = checks.steady_turn(level, asked_rad, drive)
            gains[n], errors[n] = np.divide(_angle(station, turn, gains[n] * asked_rad), asked_rad)
            levels[n] = _played_level(station, turn)
    # The codes were already predistorted for the known compression: put that back into the gains.
    known = station.rig.source.compression or 0.0
    codes = np.interp(levels, (x := np.linspace(0, 1, 1001)) * (1 - known * x**2) / (1 - known), x)
    gains, errors = gains * levels / codes, errors * levels / codes
    (slope, start), covariance = np.polyfit(codes**2, gains, 1, w=1 / errors, cov="unscaled")
    labels = ("Level, as a share of full scale", "Rabi rate over the nominal one")
    result.curve = ScanCurve(*labels, codes, gains, errors, x, start + slope * x**2)
    if np.abs(start + slope * codes**2 - gains).max() > 0.01 + 4 * errors.max():
        raise FitFailed("the gain is not quadratic in the level. Lower source.level")
    value, error = float(-slope / start), float(np.sqrt(covariance[0, 0]) / start)
    if abs(value) > _MOST_COMPRESSION:
        raise FitFailed(f"a compression of {value:.0%} is too much to undo. Lower source.level")
    result.values, result.errors = {"source.compression": value}, {"source.compression": error}
    result.summary = f"compression {value:.2%} +- {error:.2%} at full scale"

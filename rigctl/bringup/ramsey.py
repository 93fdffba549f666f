"""Calibrations that read a phase between two pi/2 pulses: frequency, FM offset and FM gain."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from rigctl.bringup.scans import FitFailed, Result, ScanCurve, drive_at, flips
from rigctl.model.calibrations import with_values
from rigctl.station.station import Station
from sequences.declare import Floats, si
from sequences.tomography import pulse
from sequences.waveform import Waveform, joined

_WAITS = (0.5, 2, 8, 30, 110, 400)  # in pi times; each one's phase unwraps the next
_PULSE_ERROR_RAD = 0.03  # what imperfect pi/2 pulses may add to a phase
_WANDER_RAD = 1.0  # at the longest wait; much more would defeat the unwrapping
_WORST_FIT = 8  # reduced chi-squared
_SHOTS = 250  # at each of four phases, for an error of about 0.04 rad
_LEAST_CONTRAST = 0.3  # about seven times what projection noise alone gives


@dataclass(frozen=True)
class _Phase:
    rad: float  # within +-pi
    error: float
    contrast: float
    time_s: float  # over which a steady detuning acts, the pulses included


def _phase(station: Station, wait_s: float, detuning_hz: Floats | None = None) -> _Phase:
    drive = drive_at(station)
    opening, wait_s = pulse(0.5j * np.pi, drive), drive.ticks(wait_s) / drive.clock_hz
    closings = [pulse(np.pi / 2 * axis, drive) for axis in (1, 1j, -1, -1j)]
    waveforms = [joined(opening, Waveform.of(wait_s, 0), closing) for closing in closings]
    share, error = flips(station, waveforms, _SHOTS, detuning_hz, pulsed=True)
    cosine, sine = share[1] - share[3], share[2] - share[0]
    contrast = max(float(np.hypot(cosine, sine)), 1e-3)
    spread = np.hypot(sine * np.hypot(*error[1::2]), cosine * np.hypot(*error[::2])) / contrast**2
    time_s = wait_s + 4 / np.pi * opening.duration_s
    return _Phase(float(np.arctan2(sine, cosine)), float(spread), contrast, time_s)


def _nearest(phase_rad: float, expected_rad: float) -> float:
    return float(phase_rad + 2 * np.pi * round((expected_rad - phase_rad) / (2 * np.pi)))


def _clear(phase: _Phase) -> _Phase:
    if phase.contrast < _LEAST_CONTRAST:
        raise FitFailed(
            f"no Ramsey fringe (contrast {phase.contrast:.0%}). Is there an ion, and are "
            "qubit.frequency and qubit.pi_time roughly right?"
        )
    return phase


@contextmanager
def fm_switched(station: Station, on: bool) -> Iterator[None]:
    before, station.fm = station.fm, on
    try:
        yield
    finally:
        station.fm = before


def _handedness(station: Station) -> int:
    """Return +1 if the phase runs as our Hamiltonian has it, and -1 for a mirrored I/Q plane."""
    rig, wait_s = station.rig, 8 * station.rig.qubit.pi_time
    before = _clear(_phase(station, wait_s))
    step_hz = 1 / (4 * before.time_s)
    station.rig = with_values(rig, {"qubit.frequency": rig.qubit.frequency - step_hz})
    try:
        turned = _nearest(_clear(_phase(station, wait_s)).rad - before.rad, 0)
    finally:
        station.rig = rig
    if abs(abs(turned) - np.pi / 2) > 0.7:
        raise FitFailed(f"a step of the carrier turned the phase by {turned:.2f} rad, not pi/2")
    return int(np.sign(turned))


def _detuning(station: Station, result: Result, hand: int) -> tuple[float, float]:
    """Return the qubit's frequency less the carrier's, and its error."""
    points: list[tuple[float, float, float]] = []
    slope = 0.0
    for wait in _WAITS:
        phase = _phase(station, wait * station.rig.qubit.pi_time)
        if len(points) >= 3 and phase.contrast < _LEAST_CONTRAST:
            break  # the ion's coherence ends here
        unwrapped = _nearest(hand * _clear(phase).rad, slope * phase.time_s)
        points.append((phase.time_s, unwrapped, phase.error))
        slope = unwrapped / phase.time_s
    t, phases, errors = np.array(points).T
    (slope, start), covariance = np.polyfit(t, phases, 1, w=1 / errors, cov="unscaled")
    labels = ("Ramsey time (ms)", "Phase (rad)")
    result.curve = ScanCurve(*labels, 1e3 * t, phases, errors, 1e3 * t, start + slope * t)
    residuals, errors = start + slope * t - phases, np.hypot(errors, _PULSE_ERROR_RAD)
    misfit = np.sum((residuals / errors) ** 2) / (len(t) - 2)
    # A frequency that wanders between the waits is no fault of the fit. It only widens the error.
    beyond = np.sum((residuals / np.hypot(errors, _WANDER_RAD * t / t[-1])) ** 2) / (len(t) - 2)
    if beyond > _WORST_FIT:
        raise FitFailed(f"the phase is not linear in time: reduced chi-squared is {misfit:.1f}")
    wander = np.sqrt(max(residuals[-2] ** 2 - 4 * errors[-2] ** 2, 0)) / t[-2]
    return slope / (2 * np.pi), np.sqrt(covariance[0, 0] + wander**2 / 2) / (2 * np.pi)


def frequency(station: Station, result: Result) -> None:
    detuning_hz, error_hz = _detuning(station, result, _handedness(station))
    value = round(station.rig.qubit.frequency + detuning_hz, 3)
    result.values, result.errors = {"qubit.frequency": value}, {"qubit.frequency": error_hz}
    result.summary = (
        f"qubit frequency {value:.1f} +- {error_hz:.1f} Hz, moved by {detuning_hz:+.1f} Hz"
    )


def fm_offset(station: Station, result: Result) -> None:
    hand = _handedness(station)
    without, error_without = _detuning(station, result, hand)
    with fm_switched(station, True):
        with_fm, error_with = _detuning(station, result, hand)
    # The qubit wanders too, so it is measured again without FM.
    again, error_again = _detuning(station, Result(result.name), hand)
    value = round(station.rig.noise.offset + (without + again) / 2 - with_fm, 3)
    of_reference = np.linalg.norm([error_without, error_again, again - without]) / 2
    error = float(np.hypot(error_with, of_reference))
    result.values, result.errors = {"noise.offset": value}, {"noise.offset": error}
    result.summary = f"FM moves the carrier by {value:+.1f} +- {error:.1f} Hz at 0 V"


def fm_response(station: Station, result: Result) -> tuple[float, float]:
    """Return the detuning that arrives over the one that is asked for, and its error."""
    rig, drive = station.rig, drive_at(station)
    asked_hz = 0.2 * rig.noise.deviation * abs(rig.noise.gain)
    margin = drive.ticks(2 * drive.pi_time_s)  # keeps the detuning off the pulses
    points, ratio = [], 0.0
    with fm_switched(station, True):
        hand = _handedness(station)
        for turn_rad in (0.5, 4, 24):
            ticks = drive.ticks(turn_rad / (2 * np.pi * asked_hz))
            step = np.concatenate([np.zeros(margin), np.full(ticks, asked_hz)])
            wait_s = (ticks + 2 * margin) / drive.clock_hz
            # Opposite detunings cancel every phase but their own.
            up, down = (_clear(_phase(station, wait_s, sign * step)) for sign in (1, -1))
            asked_rad = 4 * np.pi * asked_hz * ticks / drive.clock_hz
            seen_rad = _nearest(hand * (up.rad - down.rad), ratio * asked_rad)
            points.append((asked_rad, seen_rad, np.hypot(up.error, down.error)))
            ratio = seen_rad / asked_rad
    asked, seen, errors = np.array(points).T
    labels = ("Phase asked of the FM (rad)", "Phase measured (rad)")
    result.curve = ScanCurve(*labels, asked, seen, errors, asked, ratio * asked)
    if np.any(np.abs(seen - ratio * asked) > 0.2 + 4 * errors):
        raise FitFailed("the phase is not proportional to the FM voltage")
    return ratio, float(errors[-1] / asked[-1])


def fm_gain(station: Station, result: Result) -> None:
    ratio, error = fm_response(station, result)
    noise = station.rig.noise
    gain, error = ratio * noise.gain, error * abs(noise.gain)
    if abs(gain) < 0.1:
        raise FitFailed("the ion feels no FM. Run rigctl doctor --outputs")
    result.values, result.errors = {"noise.gain": gain}, {"noise.gain": error}
    result.summary = (
        f"FM gain {gain:+.4f} +- {error:.4f}: {si(gain * noise.deviation, 'Hz')} for 1 V"
    )

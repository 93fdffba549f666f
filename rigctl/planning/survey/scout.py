"""The first minute of a survey: is the rig sound, and about how strong is the noise?"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rigctl.analysis.counts.coherence import (
    contrast_of,
    fit_decay,
    gain_error_of,
    rate_of,
    readout_floor,
)
from rigctl.compile.fault_references import Wanted, gain_turns, plain_control
from rigctl.compile.fringes import ALL_ROUND, OPPOSITE, fringe_stage
from rigctl.compile.references import rounded_up
from rigctl.errors import RigUnfit
from rigctl.model.experiment import Experiment
from rigctl.model.measurements import Measurement, controls_in
from rigctl.model.rig import Rig
from rigctl.model.survey import SCOUT
from rigctl.model.tally import Tally
from rigctl.text import rounded
from sequences.control import Control, Drive
from sequences.controls.cpmg import cpmg
from sequences.declare import Floats
from sequences.pulses import least_spacing_s
from sequences.waveform import Waveform

LONGEST_SHOT_S = 0.1  # few ions stay cold and bright through a longer one
_LONGEST_SERIES_SHOT_S = 0.03  # so that a block holds some hundreds
_SERIES_VARIANCE = 0.5  # rad^2. More would bend the sine, and less would raise the floor
_RAMSEY_SHOTS, _CPMG_SHOTS, _TURN_SHOTS, _LEAK_SHOTS = 320, 36, 200, 100
_LOWEST_HZ, _FAMILIES = 35.0, 5  # the frequencies of the CPMG trains keep clear of the mains
_LEAK_PI_TIMES = 30  # the open wait. Leakage of -45 dBc flips 7 % of its shots
# Beyond the first of each pair the survey warns, and beyond the second it stops.
_GAIN_ERRORS, _LEAK_FLIPS, _CONTRASTS = (0.02, 0.07), (0.04, 0.2), (0.9, 0.5)
_MOST_DETUNING = 0.02  # of the Rabi frequency


@dataclass(frozen=True)
class ScoutResult:
    """This is what the scout saw, as plain data. The run file keeps it by these names."""

    detuning_hz: float
    gain_error: float  # relative, and less what chance may have made
    t2_star_s: float
    series_shot_s: float
    frequencies_hz: list[float]
    levels: list[float]  # of dephasing noise there, in Hz^2/Hz
    warnings: list[str]

    @property
    def slow_rms_hz(self) -> float:
        return 1 / (np.sqrt(2) * np.pi * self.t2_star_s)

    def level_at(self, f_hz: float) -> float:
        log_level = np.interp(np.log(f_hz), np.log(self.frequencies_hz), np.log(self.levels))
        return float(np.exp(log_level))


def longest_shot_s(rig: Rig, drive: Drive, waveforms: int) -> float:
    """So many waveforms of this length fit the source's memory together."""
    return min(LONGEST_SHOT_S, 0.8 * rig.source.memory / drive.clock_hz / waveforms)


def scout_stage(rig: Rig, drive: Drive, share: float) -> list[Measurement]:
    """Ramsey fringes and CPMG trains grow until they are sure to die. `share` scales the shots."""
    longest_s = 0.8 * longest_shot_s(rig, drive, 12)
    # The factor keeps them off the periods of the mains, at which its noise would cancel.
    lengths_s = [t for t in 0.7 * longest_s / 2.0 ** np.arange(1, 20) if t > drive.pi_time_s][::-1]
    fringes = {
        cpmg(0, t, drive, None, "time", n): share * _RAMSEY_SHOTS for n, t in enumerate(lengths_s)
    }
    trains = dict.fromkeys(_trains(drive, longest_s), share * _CPMG_SHOTS)
    ramseys = fringe_stage(SCOUT, fringes, ALL_ROUND, rig, drive)
    wait_s = drive.ticks(_LEAK_PI_TIMES * drive.pi_time_s) / drive.clock_hz
    leak = Wanted("leak", plain_control(Waveform.of(wait_s, 0)), {"z": _LEAK_SHOTS})
    checks = [*gain_turns(share * _TURN_SHOTS, drive), leak]
    controls = controls_in(fringe_stage(SCOUT, trains, OPPOSITE, rig, drive))
    return [*controls, *ramseys, *rounded_up(ramseys[0], checks)]


def _trains(drive: Drive, longest_s: float) -> Iterator[Control]:
    """Those of one frequency share their order."""
    lowest_hz, highest_hz = max(_LOWEST_HZ, 1 / longest_s), 0.23 / least_spacing_s(drive, None)
    for order, f_hz in enumerate(np.geomspace(lowest_hz, highest_hz, _FAMILIES)):
        for pulses in (1, 4, 16, 64, 256, 1024):
            if pulses / (2 * f_hz) <= longest_s:
                yield cpmg(pulses, pulses / (2 * f_hz), drive, None, "time", order)


def scout_result(experiment: Experiment, tally: Tally) -> ScoutResult:
    """Raise `RigUnfit` if the rig is too far out for a survey."""
    numbers: dict[Measurement, list[int]] = {}
    for number in experiment.groups[1, 0.0]:
        numbers.setdefault(experiment.settings[number].measurement, []).append(number)
    drive, floor = experiment.drives[0], readout_floor(experiment, tally, 1)
    ramseys = {m: settings for m, settings in numbers.items() if len(settings) == len(ALL_ROUND)}
    pairs = np.array(list(ramseys.values()))[:, [[0, 2], [1, 3]]]
    parts, errors = contrast_of(tally.shots[pairs], tally.flips[pairs], floor)
    times_s = np.array([m.control.waveform.duration_s for m in ramseys]) + drive.ramsey_extra_s
    arrows, errors = parts @ [1, 1j], np.sqrt(np.mean(errors**2, axis=1))
    # The square of the coherence is exp(-v), for a phase of variance v, and needs no clipping.
    squares = np.abs(arrows) ** 2 - 2 * errors**2
    decay = fit_decay(times_s, squares, 2 * errors * np.sqrt(squares.clip(0.2)))
    stretch = np.clip(np.nan_to_num(decay.stretch, nan=2), 1, 2)
    rough_s = decay.rough_s
    # A line makes the fringe fall and rise again, and it is the first fall that counts.
    if (fallen := squares + 4 * errors < np.exp(-_SERIES_VARIANCE)).any():
        first = fallen.argmax()
        rough_s = min(rough_s, 1.3 * times_s[first] / np.sqrt(-np.log(max(squares[first], 0.05))))
    shot_s = rough_s * _SERIES_VARIANCE ** (1 / stretch)

    families: dict[int, dict[Measurement, list[int]]] = {}
    for m in (m for m, settings in numbers.items() if len(settings) == len(OPPOSITE)):
        families.setdefault(m.control.order, {})[m] = numbers[m]
    found = ScoutResult(
        _detuning_hz(times_s, arrows, errors),
        gain_error_of(experiment, tally, 1),
        rough_s * 2 ** (1 / stretch),
        float(np.clip(shot_s, 2 * drive.pi_time_s, min(_LONGEST_SERIES_SHOT_S, times_s.max()))),
        [next(iter(trains)).control.centre_hz for trains in families.values()],
        [_level(trains, tally, floor) for trains in families.values()],
        [],
    )
    _judge(experiment, tally, found)
    return found


def _detuning_hz(times_s: Floats, arrows: Floats, errors: Floats) -> float:
    """Each fringe refines what the shorter ones gave, for as long as it stands out of its noise."""
    detuning_hz = 0.0
    for time_s, arrow, error in zip(times_s, arrows, errors, strict=True):
        if abs(arrow) < 3.5 * error:
            break
        unexplained_rad = np.angle(arrow * np.exp(-2j * np.pi * detuning_hz * time_s))
        detuning_hz += unexplained_rad / (2 * np.pi * time_s)
    return float(detuning_hz)


def _level(trains: dict[Measurement, list[int]], tally: Tally, floor: float) -> float:
    """Return the likeliest white noise, which leaves the coherence exp(-pi^2 S T)."""
    levels = np.geomspace(1e-3, 1e7, 201)
    settings = np.array(list(trains.values()))
    times_s = np.array([m.control.waveform.duration_s for m in trains])
    coherence = 0.97 * np.exp(-(np.pi**2) * levels[:, None] * times_s)
    p_bright = floor + (1 - 2 * floor) * (1 + coherence[..., None] * [-1, 1]) / 2
    bright, dark = tally.flips[settings], tally.shots[settings] - tally.flips[settings]
    chances = np.sum(bright * np.log(p_bright) + dark * np.log1p(-p_bright), axis=(1, 2))
    likely = levels[chances > chances.max() - 0.5]
    # Where the counts set only a bound, that bound is the answer.
    if likely[-1] == levels[-1]:
        return float(likely[0])
    if likely[0] == levels[0]:
        return float(likely[-1])
    return float(levels[chances.argmax()])


def _judge(experiment: Experiment, tally: Tally, found: ScoutResult) -> None:
    """Add to the result's warnings, or raise."""

    def judge(fault: str, size: float, warned: float, stopped: float, steps: str) -> None:
        if size > stopped:
            raise RigUnfit(
                f"the rig is too far out of calibration for a survey: {fault}. Run rigctl "
                f"calibrate {steps}, or the whole of rigctl calibrate, and start a new survey"
            )
        if size > warned:
            found.warnings.append(f"{fault}, which rigctl calibrate {steps} would mend")

    # Each of the first two faults would also trip those after it.
    bright, error = rate_of(experiment, tally, 1, "bright")
    dark = rate_of(experiment, tally, 1, "dark")[0]
    fault = f"bright and dark differ by only {bright - dark:.2f}"
    judge(fault, dark - bright - 2 * error, -_CONTRASTS[0], -_CONTRASTS[1], "threshold")

    leak, leak_error = rate_of(experiment, tally, 1, "leak")
    fault = f"carrier leakage flips {leak:.0%} of short waits"
    judge(fault, leak - dark - leak_error, *_LEAK_FLIPS, "leakage")

    most_hz = max(_MOST_DETUNING / (2 * experiment.drives[0].pi_time_s), 4 * found.slow_rms_hz)
    fault = f"the qubit is {rounded(found.detuning_hz, 'Hz', 2)} off the carrier"
    judge(fault, abs(found.detuning_hz), most_hz / 3, most_hz, "frequency")

    fault = f"the drive is {found.gain_error:.0%} off"
    judge(fault, found.gain_error, *_GAIN_ERRORS, "pi-time compression")

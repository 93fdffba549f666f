"""The pulses of the Rabi, Ramsey and frequency scans.

A lab's mixer may mirror the I/Q plane, and with it the sign of any detuning that is made there. So
the two scans that look for the frequency are played at two real carriers, which settle the sign.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from rigctl.compile.fault_references import plain_control
from rigctl.compile.shots import as_played
from rigctl.model.experiment import Experiment
from rigctl.model.kind import kind_name
from rigctl.model.plan import Plan
from rigctl.model.rig import Rig
from sequences.control import Drive
from sequences.declare import Floats, Invalid, si
from sequences.tomography import pulse
from sequences.waveform import Waveform, joined

ByCarrier = Mapping[float, Sequence[Waveform]]  # by the carrier's offset, in Hz
_BETWEEN = (0.17, 0.38, 0.59)
_CARRIER_STEP = 0.1  # over the pulse's length. A mirror then splits the line by half its width
_MOST_OFFSET = 0.25  # of the Rabi frequency, up to which a pi/2 pulse keeps its fringe
_SAMPLES_PER_CYCLE = 10  # at which holding each sample weakens a sideband by 1.6 %


def tuning_experiment(plan: Plan, rig: Rig, drive: Drive, pulses: ByCarrier) -> Experiment:
    """Each carrier is a stage, and a control's order is its place in the scan."""
    experiment, shots = Experiment(plan, rig, (), ()), {"z": plan.measure.shots}
    for offset_hz, waveforms in pulses.items():
        stage = []
        for place, waveform in enumerate(waveforms):
            control = plain_control(waveform, place, pulsed=True)
            point = as_played(kind_name(plan), control, shots, rig)
            stage.append(replace(point, carrier_offset_hz=offset_hz))
        experiment = experiment.with_stage(stage, drive)
    return experiment


def _on_ticks(key: str, times_s: Sequence[float], rig: Rig, drive: Drive) -> list[float]:
    ticks = [drive.ticks(time_s) for time_s in times_s]
    if 2 * sum(ticks) > rig.source.memory:
        most = si(rig.source.memory / 2 / drive.clock_hz, "s")
        raise Invalid(
            key, f"the source holds {most} for all points together. Use fewer, or shorter"
        )
    return [count / drive.clock_hz for count in ticks]


def rabi_pulses(times_s: Sequence[float], rig: Rig, drive: Drive) -> ByCarrier:
    """Three more pulses go between the first two, to unmask a flop that is too fast for them."""
    first_s, second_s = sorted(set(times_s))[:2]
    every_s = [*times_s, *(first_s + share * (second_s - first_s) for share in _BETWEEN)]
    rabi_rad_s = np.pi / drive.pi_time_s
    return {0.0: [Waveform.of(t, rabi_rad_s) for t in _on_ticks("times", every_s, rig, drive)]}


def ramsey_pulses(times_s: Sequence[float], offset_hz: float, rig: Rig, drive: Drive) -> ByCarrier:
    """The second carrier's waits fall at random between the first's, which unmasks an alias."""
    if offset_hz > (most_hz := _MOST_OFFSET / (2 * drive.pi_time_s)):
        limit = f"{si(most_hz, 'Hz')}, a quarter of the rig's Rabi frequency"
        raise Invalid("detuning", f"must be at most {limit}")
    asked_s, half = np.sort(times_s), pulse(np.pi / 2, drive)
    between_s = np.random.default_rng(0).uniform(asked_s[:-1], asked_s[1:])

    def ramseys(waits_s: Floats) -> list[Waveform]:
        on_ticks_s = _on_ticks("times", waits_s.tolist(), rig, drive)
        return [joined(half, Waveform.of(wait_s, 0), half) for wait_s in on_ticks_s]

    return {offset_hz: ramseys(asked_s), -offset_hz: ramseys(between_s)}


def sideband_pulses(
    detunings_hz: Sequence[float], pi_time_s: float | None, rig: Rig, drive: Drive
) -> ByCarrier:
    """Return pi pulses whose phase turns, so that each drives at the qubit's frequency plus one."""
    if pi_time_s and pi_time_s < rig.qubit.pi_time:
        raise Invalid("pi_time", f"must be at least the rig's {si(rig.qubit.pi_time, 's')}")
    if max(map(abs, detunings_hz)) > (most_hz := drive.clock_hz / _SAMPLES_PER_CYCLE):
        limit = f"{si(most_hz, 'Hz')}, a tenth of the rig's source.clock"
        raise Invalid("detunings", f"must lie within {limit}")
    lengths_s = [max(pi_time_s or 0, drive.pi_time_s)] * len(detunings_hz)
    length_s, tick_s = _on_ticks("pi_time", lengths_s, rig, drive)[0], 1 / drive.clock_hz
    t, step_hz = np.arange(drive.ticks(length_s)) * tick_s, round(_CARRIER_STEP / length_s, 3)

    def sideband(offset_hz: float) -> Waveform:
        return Waveform.of(tick_s, np.pi / length_s * np.exp(2j * np.pi * offset_hz * t))

    return {
        carrier_hz: [sideband(detuning_hz - carrier_hz) for detuning_hz in detunings_hz]
        for carrier_hz in (step_hz, -step_hz)
    }

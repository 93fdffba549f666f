"""From front panels and cables to what the ion feels."""

import math
from typing import NamedTuple

import numpy as np

from drivers.limits import RUNTIME_SCALING
from drivers.roles import FULL_SCALE, Program
from sim_backend.instruments.fm import Burst
from sim_backend.instruments.imperfections import Imperfections
from sim_backend.instruments.noise import NoiseChannel, VirtualNoise
from sim_backend.instruments.source import SourcePanel
from sim_backend.instruments.wiring import Wiring
from sim_backend.physics.ion import Ion

_UNSEARCHED_ERROR_DB = -0.5  # of the level, with ALC off and no power search
_ALC_RANGE = 10 ** (10 / 20)
_UNZEROED_FM_V = 0.01  # residual DC in the FM input, until :CAL:DCFM
_REFERENCE_ERRORS = {"locked": 0.0, "internal": 3e-8, "unlocked": 1e-6}
# No data sheet says what a forgotten sweep or modulation does to one shot. These make it ruinous.
_STRAY_LEVEL_DB, _STRAY_DETUNING_HZ = -3.0, 2e3


class Modulator(NamedTuple):
    """In rad/s, x = x_per_i I + x_per_q Q + x_leak, and y = y_per_q Q + y_leak."""

    x_per_i: float
    x_per_q: float
    y_per_q: float
    x_leak: float
    y_leak: float
    ringing: float
    gate_mask: int  # RF passes while `markers & gate_mask == gate_open`
    gate_open: int
    distortion: float = 0.0  # these two bend I and Q first, as in `Imperfections`
    compression: float = 0.0


class FmFeed(NamedTuple):
    """This is the channel that drives the FM input, if one does, and its volts there."""

    channel: NoiseChannel | None
    volts_per_code: float
    rest_v: float


def inverted_markers(panel: SourcePanel) -> frozenset[int]:
    polarities = (panel.polarity1, panel.polarity2, panel.polarity3, panel.polarity4)
    return frozenset(n for n, polarity in enumerate(polarities, 1) if polarity == "NEG")


def modulator(
    panel: SourcePanel, program: Program, ion: Ion, flaws: Imperfections, wiring: Wiring
) -> Modulator:
    # Pulse modulation with nothing on its input holds the RF off.
    is_gated_off = panel.pulse_modulation and panel.modulation
    if is_gated_off or not (panel.rf and wiring.microwaves_reach_ion):
        return Modulator(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0, 1)
    level_db = panel.output_dbm - ion.level_dbm
    if not panel.alc:
        level_db -= panel.iq_attenuation_db - SourcePanel.iq_attenuation_db
    if panel.level_mode != "FIX" or panel.other_modulations & {"AM1", "AM2"}:
        level_db += _STRAY_LEVEL_DB
    searched = panel.auto_search or panel.searched_at == (panel.frequency_hz, panel.level_dbm)
    if not (panel.alc or searched):
        level_db += _UNSEARCHED_ERROR_DB
    nominal = math.pi / (ion.pi_time_s * flaws.pi_time_factor) * 10 ** (level_db / 20)
    carrier = nominal * 100 / RUNTIME_SCALING
    if not panel.modulation:
        return Modulator(0.0, 0.0, 0.0, carrier, 0.0, 0.0, 0, 0)

    gain = _alc_gain(program, panel.scaling / 100) if panel.alc else 1.0
    per_code = gain * carrier * panel.scaling / 100 / FULL_SCALE
    marker = 0 if panel.blanking == "NONE" else int(panel.blanking[1])
    mask = (1 << marker) >> 1
    return Modulator(
        x_per_i=per_code,
        x_per_q=-per_code * flaws.q_gain * math.sin(flaws.q_skew_rad),
        y_per_q=per_code * flaws.q_gain * math.cos(flaws.q_skew_rad),
        x_leak=gain * nominal * flaws.leakage.real,
        y_leak=gain * nominal * flaws.leakage.imag,
        ringing=float(flaws.ringing),
        gate_mask=mask,
        gate_open=0 if marker in inverted_markers(panel) else mask,
        distortion=float(flaws.distortion),
        compression=float(flaws.compression),
    )


def _alc_gain(program: Program, scaling: float) -> float:
    """The loop levels the mean power, so idle time makes the pulses too strong."""
    energies = np.array([np.sum((segment.iq / FULL_SCALE) ** 2) for segment in program.segments])
    samples = program.duration_s * program.clock_hz
    rms = scaling * math.sqrt(energies[program.steps] @ program.repeats / samples)
    return 1 / max(rms, 1 / _ALC_RANGE)


def fm_feed(
    panel: SourcePanel, noise: VirtualNoise, flaws: Imperfections, wiring: Wiring
) -> FmFeed:
    live = (
        channel
        for number, channel in noise.channels.items()
        if channel.output and channel.output_mode != "GAT" and wiring.fm_channel in (None, number)
    )
    channel = next(live, None)
    if channel is None or wiring.fm_input != panel.fm_source:
        return FmFeed(None, 0.0, 0.0)
    divider = 1 / (1 + 50 / panel.fm_ohms + 50 / (wiring.fm_terminator_ohms or math.inf))
    per_code, zero_v = channel.open_circuit(noise.volt_reading)
    rest_v = flaws.noise_offset_v + zero_v + per_code * int(channel.waveform()[0].codes[0])
    return FmFeed(channel, divider * per_code, divider * rest_v)


def carrier_offset_hz(
    panel: SourcePanel, feed: FmFeed, flaws: Imperfections, wiring: Wiring
) -> float:
    """Say how far the carrier rests from its setting."""
    reference = "unlocked" if wiring.unlocked_bits else wiring.reference
    offset_hz = panel.frequency_hz * _REFERENCE_ERRORS[reference]
    if panel.frequency_mode not in ("CW", "FIX") or panel.other_modulations - {"AM1", "AM2"}:
        offset_hz += _STRAY_DETUNING_HZ
    if panel.fm and panel.modulation and panel.fm_coupling == "DC":
        zeroed = panel.fm_zeroed_at == (panel.frequency_hz, panel.fm_hz_per_v)
        volts = feed.rest_v + (-panel.fm_zero_v if zeroed else _UNZEROED_FM_V)
        offset_hz += flaws.fm_offset_hz + flaws.fm_gain * panel.fm_hz_per_v * volts
    return offset_hz


def burst(
    panel: SourcePanel, feed: FmFeed, flaws: Imperfections, wiring: Wiring, bandwidth_hz: float
) -> Burst | None:
    channel = feed.channel
    if channel is None or not (panel.fm and panel.modulation):
        return None
    if channel.function == "DC" or (channel.function == "ARB" and channel.advance == "TRIG"):
        return None
    runs_free = (
        channel.mode != "burst"
        or channel.summed
        or channel.combined != "NONE"
        or channel.trigger_source in ("IMM", "TIM")
    )
    listens = channel.trigger_source == "EXT" and channel.burst_mode == "TRIG" and channel.rearms
    if not runs_free and not (listens and wiring.noise_trigger_marker):
        return None
    arb, rate_hz = channel.waveform()
    return Burst(
        arb=arb,
        rate_hz=rate_hz,
        cycles=1 if runs_free else int(min(channel.cycles, 1e8)),
        filter=channel.filter if channel.function == "ARB" else "OFF",
        hz_per_code=flaws.fm_gain * panel.fm_hz_per_v * feed.volts_per_code,
        delay_s=0.0 if runs_free else channel.trigger_delay_s + flaws.trigger_delay_s,
        bandwidth_hz=bandwidth_hz,
        ac_coupled=panel.fm_coupling == "AC",
        marker=None if runs_free else wiring.noise_trigger_marker,
        on_rise=channel.trigger_slope == "POS",
    )

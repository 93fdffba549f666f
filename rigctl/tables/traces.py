"""A signal against time, such as a field probe's or a counter's log."""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rigctl.errors import InputError
from rigctl.tables.columns import Chosen, is_frequency
from rigctl.tables.named_noise import named_noise
from rigctl.tables.noise_units import NoiseUnit, noise_unit
from rigctl.tables.scaling import Scaling, scaling_of
from rigctl.tables.times import times_of
from sequences.declare import Floats, si

FEWEST_SAMPLES = 4
_STEADY = 5.0  # a level's mean is this many times its scatter, and a deviation's is not
_LARGEST_OFFSET = 0.2  # a fraction with a larger mean is a level, and no deviation from one
_OF_A_CHANGE = r"deviation|error|offset|change|delta|shift|drift|\u03b4"
_TURN = 2 * math.pi


@dataclass(frozen=True, eq=False)
class Trace:
    path: Path
    times_s: Floats
    values: Floats  # in SI units
    scaling: Scaling
    account: tuple[str, ...]  # how the file was understood, in sentences


def looks_like_a_trace(x: Floats, y: Floats, in_decibels: bool) -> bool:
    """Bare numbers do if they step evenly, and either hardly change or go below zero."""
    steps = np.diff(x)
    if len(x) < FEWEST_SAMPLES or np.ptp(steps) > 0.02 * abs(steps.mean()):
        return False
    if 0 < np.ptp(y) < 0.005 * np.abs(y).max():
        return True
    return bool(y.min() < 0 and (y.max() > -20 or (not in_decibels and x[0] == 0)))


def trace_of(chosen: Chosen, x: NoiseUnit | None, y: NoiseUnit | None) -> Trace:
    sheet, label, assumed = chosen.sheet, chosen.sheet.label(chosen.y), ""
    if y is None and is_frequency(sheet, chosen.y):
        y, assumed = noise_unit("Hz"), " (assumed)"
    where = f"{sheet.path}, line {sheet.lines[0]}: this is a time series, and {label}"
    otherwise = "If it is a spectrum after all, head its first column 'frequency (Hz)'"
    if y is None:
        raise InputError(
            f"{where} has no unit. Give the unit that it was logged in with "
            f"{chosen.choices.way('unit')}, such as Hz, rad, mG or V. {otherwise}"
        )
    if y.is_density or y.decibels:
        raise InputError(
            f"{where} is in {y.text!r}. Save its signal in a plain unit, such as Hz, V or mW. "
            f"{otherwise}"
        )
    (values,) = sheet.numbers(chosen.y)
    sheet.refuse_unless(np.abs(values) <= 1e30, chosen.y, "must be at most 1e30 in size")
    if len(values) < FEWEST_SAMPLES:
        raise InputError(
            f"{sheet.path}: is a time series of {len(values)} rows, and a spectrum takes at least "
            f"{FEWEST_SAMPLES}"
        )
    times_s, source = times_of(chosen, x)
    scaling, values = _scaled(chosen, y, values * y.size)
    if y.measures == "phase" and (whole := _unwrapped(chosen, times_s, values)) is not None:
        values, remark = whole, "The phase jumps by whole turns, and is unwrapped."
        scaling = replace(scaling, remarks=(*scaling.remarks, remark))
    account = (
        f"It is a time series of {len(values):,} samples over {si(np.ptp(times_s), 's')}"
        + (f", {chosen.trace}." if chosen.trace else "."),
        f"Time: {source}. Signal: {label}, in {y.text}{assumed}.",
        *scaling.remarks,
    )
    return Trace(sheet.path, times_s, values, scaling, account)


def _scaled(chosen: Chosen, unit: NoiseUnit, values: Floats) -> tuple[Scaling, Floats]:
    """A power or a Rabi frequency gives amplitude noise, as a fraction of its own mean."""
    sheet, mean = chosen.sheet, float(values.mean())
    is_steady, is_power = mean > _STEADY * values.std(), unit.measures == "power"
    is_rabi = unit.measures == "frequency" and (
        named_noise(chosen, ("rabi", "frequency")) == "rabi"
        or chosen.heading.text.startswith(("\u03a9", "\u2126"))
    )
    if is_rabi or is_power:
        if not is_steady or re.search(_OF_A_CHANGE, chosen.heading.name):
            raise InputError(
                f"{sheet.path}, line {sheet.lines[0]}: {sheet.label(chosen.y)} gives amplitude "
                "noise as a fraction of its mean, and holds no steady level. Log the whole of it, "
                "or save its change in per cent"
            )
        scaling = scaling_of(chosen, noise_unit("%"), "intensity" if is_power else "rabi")
    else:
        scaling = scaling_of(chosen, unit)
        is_fraction = unit.measures == "fraction" and scaling.quantity == "amplitude"
        if not (is_fraction and is_steady and mean > _LARGEST_OFFSET):
            return scaling, values
    remark = "It is taken as a fraction of its mean, which gives the drive's amplitude noise."
    return replace(scaling, remarks=(remark, *scaling.remarks)), values / mean


def _unwrapped(chosen: Chosen, times_s: Floats, phases: Floats) -> Floats | None:
    """Return None unless the phase keeps within one turn by jumping across it."""
    steps, steps_s = np.diff(phases), np.diff(times_s)
    if np.ptp(phases) > 1.001 * _TURN or np.abs(steps).max() <= math.pi:
        return None
    samples = np.rint(steps_s / np.median(steps_s[steps_s > 0])).clip(1)
    expected = np.angle(np.exp(1j * steps).sum()) * samples
    turns = np.rint((steps - expected) / _TURN)
    misses = np.abs(steps - expected - _TURN * turns)
    # After a long gap the trace starts afresh, so a turn that is lost there does no harm.
    unsure = (misses > 0.75 * math.pi) & (samples < 5)
    at_ends = np.minimum(phases - phases.min(), phases.min() + _TURN - phases) < 0.05 * _TURN
    if not unsure.any() and misses.mean() < 0.25 * math.pi:
        return phases - _TURN * np.append(0, np.cumsum(turns))
    is_cut = phases.min() >= -1e-3 or np.abs(phases).max() <= 1.001 * math.pi
    if is_cut and np.ptp(phases) > 0.95 * _TURN and at_ends.mean() > 0.02:
        fault = "the phase is wrapped, and moves too far between samples to be unwrapped"
        row = int(unsure.argmax()) + 1
        raise chosen.sheet.error(row, chosen.y, f"{fault}. Log it unwrapped, or faster")
    return None

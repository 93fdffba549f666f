"""Means that are written down rather than measured, for testing one formula at a time."""

from functools import cache

import numpy as np

import rigctl
from rigctl.analysis.checks.stage_checks import StageChecks
from rigctl.analysis.counts.moments import Moments, layout
from rigctl.analysis.signals.signals import signals_from
from rigctl.compile.stages import design_stages
from rigctl.model.rig import load_rig
from rigctl.model.tally import Tally

EXACT = 1e-10  # the error of a mean that is given none
_DPSS = {"duration": "4 ms", "samples": 400, "nw": 2, "centres": ["5 kHz", "7 kHz"]}
_LOCKS = {"control": "swept-lock", "duration": "6 ms"}
# Each has its axes and its stage.
STAGES = {
    "three axes": ("xyz", _DPSS | {"control": "fd-dpss", "peak_angle": "0.6 rad"}),
    "fast": ("z", _DPSS | {"control": "fd-dpss", "peak_angle": "1.3 rad", "shaping": "arcsine"}),
    "dpss": ("z", _DPSS | {"control": "dpss", "total_angle": "180 deg"}),
    "cpmg": ("x", {"control": "cpmg", "duration": "2 ms", "pulses": [6, 12]}),
    "spin lock": ("x", {"control": "spin-lock", "duration": "4 ms", "centres": ["5 kHz"]}),
    "locks": ("z", _LOCKS | {"edges": ["3 kHz", "5 kHz", "7 kHz", "9 kHz"]}),
    "two tilts": ("z", _LOCKS | {"edges": ["3 kHz", "5 kHz"], "second_tilt": "40 deg"}),
}


@cache
def _rig():
    return load_rig({"base": "sim", "source": {"clock": "100 kHz"}})


def stage(name, **keys):
    axes, table = STAGES[name]
    return table | {"axes": axes} | keys


def design(*stages, **tables):
    plan = {"measure": {"realizations": 4, "shots": 10_000}, "stage": list(stages), **tables}
    return design_stages(rigctl.load_plan(plan), _rig())


@cache
def designed(*names):
    return design(*map(stage, names))


def with_role(experiment, role="control", stage=1):
    return [m for m in experiment.measurements if m.role == role and m.stage == stage]


def flips(signal):
    """How often Gaussian noise with this signal flips the ion."""
    return -np.expm1(-2 * np.asarray(signal)) / 2


def on_axes(s_x, s_y, s_z=0.0):
    """The flips along each axis, from the components of the error vector."""
    return {"x": s_y + s_z, "y": s_x + s_z, "z": s_x + s_y}


def saturated(s_x, s_y):
    return {axis: flips(signal) for axis, signal in on_axes(s_x, s_y).items()}


def closings(rad, length=1.0):
    """What the three closings of a turn read, if it has gone this far beyond its mark."""
    return [(1 - length * np.cos(rad + closing)) / 2 for closing in (0, np.pi / 2, -np.pi / 2)]


def turns(low, high=None):
    """What the `angle` references read, with these relative errors in their two gains."""
    return closings(4 * np.pi * low) + closings(4 * np.pi * (low if high is None else high))


def fringes(experiment, sigma_hz, stage=1):
    """What the `ramsey` references read under a slow Gaussian detuning, which no echo feels."""
    extra_s = 2 / np.pi * experiment.drives[stage - 1].pi_time_s
    return [
        0.0
        if m.control.variant == "echo"
        else flips((np.pi * sigma_hz * (m.control.waveform.duration_s + extra_s)) ** 2)
        for m in with_role(experiment, "ramsey", stage)
    ]


def moments_of(experiment, errors=None, stage=1, **reads):
    """Each keyword is a role, and says how often its measurements read bright.

    That is a number or a mapping by axis, or else a list with one for each measurement in turn.
    Whatever is not mentioned, or is None, has no shots. `errors` has one number for each role.
    """
    p_bright = {}
    for role, read in reads.items():
        measurements = with_role(experiment, role, stage)
        listed = read if isinstance(read, list) else [read] * len(measurements)
        for m, p in zip(measurements, listed, strict=False):
            p_bright |= {(m, a): p.get(a) if isinstance(p, dict) else p for a in m.shots}
    settings = [s for s in experiment.settings if p_bright.get((s.measurement, s.axis)) is not None]
    index_of, transform = layout(settings)
    variances = [(errors or {}).get(s.measurement.role, EXACT) ** 2 for s in settings]
    mean = transform @ [p_bright[s.measurement, s.axis] for s in settings]
    return Moments(index_of, mean, transform * variances @ transform.T)


def checks_of(experiment, errors=None, **reads):
    return StageChecks(experiment, moments_of(experiment, errors, **{"control": 0} | reads), True)


def signals_with(experiment, errors=None, corrected=True, **reads):
    return signals_from(experiment, [moments_of(experiment, errors, **reads)], corrected)


def errors_of(signals):
    return np.sqrt(np.diag(signals.covariance))


def tally_of(experiment, rate, realizations=1, shots=10_000):
    """`rate(setting, realization)` gives each setting's exact share of flips, or None."""
    tally = Tally(len(experiment.settings))
    for realization in range(realizations):
        rates = np.array([rate(s, realization) for s in experiment.settings], dtype=float)
        tally.add(realization, shots * ~np.isnan(rates), shots * np.nan_to_num(rates))
    return tally

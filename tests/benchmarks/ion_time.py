"""The swept lock: its ion time, its bias, stopping at a precision, and a strong neighbour."""

import tomllib
from functools import cache
from typing import NamedTuple

import numpy as np

from tests.benchmarks.common import in_parallel, print_table  # isort: skip (it sets the threads)

import rigctl
from rigctl.analysis.estimators.spectra import estimate
from rigctl.model.rig import load_rig
from rigctl.planning.design import design
from rigctl.planning.request import Request
from sequences.declare import QUANTITIES
from sequences.filters import signal_density
from sequences.noise.spectrum import Spectrum
from tests.exact import mean_counts
from tests.helpers import (
    T2_PSD,
    fd_stage,
    gaussian,
    lock_stage,
    measured,
    plan_of,
    rough_of,
    spectra,
    true_psd,
    white,
    white_ion,
)

FIRST_SEED = 10_000


class Case(NamedTuple):
    band: tuple[float, float]
    dephasing: float
    amplitude: float
    time_s: float  # that `design` is given
    share: float  # of the plan's realizations that each seed runs
    traces: int  # for the bias

    def noise(self, exponent=0):
        low, high = self.band
        shape = {"shape": "power-law", "exponent": exponent, "at": f"{(low + high) / 2} Hz"}
        shape |= {"low": "100 Hz", "high": f"{3 * high} Hz"}
        amplitude = [shape | {"height": f"{self.amplitude} /Hz"}] if self.amplitude else []
        return {
            "dephasing": [shape | {"height": f"{self.dephasing} Hz^2/Hz"}],
            "amplitude": amplitude,
        }

    def __str__(self):
        amplitude = f" and {self.amplitude:g} /Hz" if self.amplitude else ""
        low, high = np.divide(self.band, 1e3)
        return f"{low:g} to {high:g} kHz, {self.dephasing:.3g} Hz²/Hz{amplitude}"


CASES = (
    Case((3.2e3, 5.2e3), 10, 0, 12, 1, 100_000),
    Case((3.2e3, 5.2e3), T2_PSD, 0, 100, 1, 50_000),
    Case((7.4e3, 10.6e3), 2, 2e-8, 1200, 0.05, 150_000),
    Case((90e3, 110e3), 2, 0, 2000, 1, 10_000),
)


@cache
def designed(case, clock="1 MHz"):
    request = Request(
        rigctl.Plan, *case.band, None, case.time_s, rough_of(**case.noise()), control=None
    )
    return design(request, load_rig(white_ion(case.dephasing, clock)))


def one_seed(job):
    case, seed = job
    plan = tomllib.loads(designed(case).text)
    plan["measure"]["realizations"] = round(case.share * plan["measure"]["realizations"])
    run = measured(
        plan, white_ion(case.dephasing, "1 MHz", amplitude=case.noise()["amplitude"]), seed
    )
    result = spectra(run)
    run.path.unlink()
    true = np.array([case.dephasing, case.amplitude])[: len(result.psd)]
    return result.psd / true - 1, result.error / true, run.ion_time_s


def ion_time(case, seeds=150):
    jobs = [(case, FIRST_SEED + n) for n in range(seeds)]
    misses, errors, times_s = map(np.array, zip(*in_parallel(one_seed, jobs), strict=True))
    needed_s = times_s.mean() * (misses.std(axis=0, ddof=1).max() / 0.1) ** 2
    limit_s = 2 / (np.pi**2 * case.dephasing * 0.1**2)
    return (
        case,
        f"{needed_s:.3g} s ± {needed_s * np.sqrt(2 / seeds):.2g}",
        f"{needed_s / limit_s:.3g}",
        f"{np.mean(np.abs(misses) < errors):.0%}",
    )


def bias(job):
    case, exponent = job
    # The clock only has to carry the control, and a slow one is quick to simulate.
    experiment, noise = designed(case, "100 kHz").experiment, rough_of(**case.noise(exponent))
    true = {quantity: Spectrum(getattr(noise, quantity)) for quantity in QUANTITIES}
    result = estimate(experiment, mean_counts(experiment, true, 500, case.traces, FIRST_SEED))
    means = [np.diff(true[p.quantity].variance_below(case.band))[0] for p in result.points]
    return ", ".join(f"{miss:+.1%}" for miss in result.psd * np.ptp(case.band) / means - 1)


STOPPING = {
    "Three locks, ambient noise": (
        plan_of(lock_stage([2e3, 4e3, 8e3]), lock_stage([8e3, 12e3], "1.5 ms"), realizations=400),
        5.0,
        400,
    ),
    "Three DPSS centres, injected noise": (
        plan_of(
            fd_stage([4e3, 7e3, 10e3], 1.0),
            axes="z",
            realizations=1000,
            shots=30,
            dephasing=[gaussian(100, 4e3, 3e3)],
        ),
        T2_PSD,
        100,
    ),
}


def stopped(job):
    name, seed = job
    plan, ambient_psd, _ = STOPPING[name]
    plan = plan | {"measure": plan["measure"] | {"precision": "10 %"}}
    run = measured(plan, white_ion(ambient_psd, "200 kHz"), seed)
    result = spectra(run)
    run.path.unlink()
    true = true_psd(result, ambient_psd)
    return result.psd / true - 1, result.error / true, result.error / result.psd


def stopping(name):
    jobs = [(name, FIRST_SEED + n) for n in range(STOPPING[name][2])]
    misses, errors, stated = map(np.ravel, zip(*in_parallel(stopped, jobs), strict=True))
    return (
        name,
        len(misses),
        f"{misses.mean():+.1%} ± {misses.std() / np.sqrt(len(misses)):.1%}",
        f"{np.mean(np.abs(misses) < errors):.0%}",
        f"{np.median(stated):.1%}, at most {stated.max():.1%}",
    )


def neighbour(name, level, control):
    """A line's variance over the band's own, at which it adds a tenth to the nearest point."""
    request = Request(rigctl.Plan, 4e3, 6e3, None, 600, rough_of([white(level)]), control=control)
    expected = design(request, load_rig(white_ion(level))).expected
    weights, channels = expected.fit.weights[-1], expected.signals.channels
    f = 6e3 + 2e3 * np.array([0.25, 0.5, 1, 2])[:, None] * np.linspace(0.9, 1.1, 41)
    response = sum(
        weights[i] * signal_density(channels[i].control.waveform, "dephasing", [0, 1], f.ravel())
        for i in np.flatnonzero(weights)
    )
    duration_s = channels[0].control.waveform.duration_s
    ratios = 0.1 / (2e3 * response.reshape(f.shape).max(axis=1))
    return f"{name} of {1e3 * duration_s:.2g} ms", *(f"{float(f'{r:.2g}'):,.10g}" for r in ratios)


if __name__ == "__main__":
    header = ("10 % on one band", "Ion time", "Over the limit", "Within one error")
    print_table(header, map(ion_time, CASES))
    biases = iter(in_parallel(bias, [(case, exponent) for case in CASES for exponent in (0, -1)]))
    print_table(("Bias", "White", "1/f"), [(case, next(biases), next(biases)) for case in CASES])
    header = ("Stopped at 10 %", "Points", "Bias", "Within one error", "Stated error")
    print_table(header, map(stopping, STOPPING))
    rivals = (("A lock", 20, None), ("A lock", 0.5, None), ("DPSS", 20, "fd-dpss"))
    header = ("A line this many band widths away", "0.25", "0.5", "1", "2")
    print_table(header, [neighbour(*rival) for rival in rivals])

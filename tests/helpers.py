"""Building small plans, and running them."""

import tempfile
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import numpy as np
from scipy.stats import chi2

import rigctl
from rigctl.analysis.estimators import truth
from rigctl.analysis.estimators.spectra import estimate
from rigctl.compile.blocks import schedule_of
from rigctl.kinds import read_run
from rigctl.model.rig import load_rig
from rigctl.planning.forecast import expected_estimate, injected_signals
from rigctl.schema.keys import to_document
from rigctl.station.emulation import emulating
from rigctl.store.importing import import_counts
from sequences.noise.shapes import Lorentzian, White
from sequences.noise.spectrum import Spectrum

ROOT = Path(__file__).parents[1]
INPUTS = ROOT / "tests/inputs"
FIXTURES = ROOT / "tests/fixtures"
T2_PSD = 1 / (np.pi**2 * 0.2)  # the white dephasing of `sim`, in Hz^2/Hz
CHANCE = 1e-4  # with which a statistical test may fail a correct program
SIGMAS = 3.9  # the same, for one Gaussian

_SCRATCH = tempfile.TemporaryDirectory(prefix="rigctl-tests-")
_NUMBERS = count()


def hertz(values):
    return [f"{value} Hz" for value in values]


def fd_stage(centres=(5e3, 8e3), angle=0.5, **keys):
    basic = {"control": "fd-dpss", "duration": "2.5 ms", "samples": 500, "nw": 4}
    return basic | {"peak_angle": f"{angle} rad", "centres": hertz(centres)} | keys


def lock_stage(edges=(3200, 5200), duration="6 ms", **keys):
    return {"control": "swept-lock", "duration": duration, "edges": hertz(edges)} | keys


def white_ion(psd, clock="100 kHz", **keys):
    """The simulated ion, with all its white dephasing as a T2, which is quick to simulate."""
    simulation = {"t2": f"{1 / (np.pi**2 * psd)} s", **keys}
    return {"base": "sim", "source": {"clock": clock}, "simulation": simulation}


def rough_of(dephasing=(), amplitude=()):
    return rigctl.load_plan(plan_of(dephasing=dephasing, amplitude=amplitude)).inject


def plan_of(*stages, realizations=4, shots=20, axes="xyz", dephasing=(), amplitude=(), **keys):
    return {
        "seed": 1,
        "measure": {"axes": axes, "realizations": realizations, "shots": shots},
        "stage": list(stages or [fd_stage()]),
        "inject": {"dephasing": list(dephasing), "amplitude": list(amplitude)},
        **keys,
    }


def white(height, low=0, high=20e3, unit="Hz^2/Hz"):
    return {
        "shape": "white",
        "height": f"{height} {unit}",
        "low": f"{low} Hz",
        "high": f"{high} Hz",
    }


def power_law(height, exponent=1, low=500.0):
    keys = {"height": f"{height} Hz^2/Hz", "at": "1 kHz", "low": f"{low} Hz", "high": "18 kHz"}
    return {"shape": "power-law", "exponent": -exponent, **keys}


def gaussian(height, centre, sigma, unit="Hz^2/Hz"):
    keys = {"height": f"{height} {unit}", "centre": f"{centre} Hz", "sigma": f"{sigma} Hz"}
    return {"shape": "gaussian", **keys}


def tone(frequency, rms):
    return {"shape": "tone", "frequency": f"{frequency} Hz", "rms": rms}


def drifting_ion(scale=1, *lines, **keys):
    """An ion with 30/f noise from 1 mHz and the white floor of `sim`, both times `scale`."""
    slow = power_law(0.03 * scale, 1, 1e-3) | {"high": "200 kHz"}
    simulation = {"continuous": True, "t2": f"{0.2 / scale} s", "dephasing": [slow, *lines]}
    return {"base": "sim", "simulation": simulation | keys}


def true_spectra(simulation, top_hz):
    """The mean PSD of everything that dephases the ion, bursts and jumps included."""
    floor, shapes = 1 / (np.pi**2 * simulation.t2), [*simulation.dephasing]
    if bursts := simulation.bursts:
        floor += bursts.height * bursts.share
    if jumps := simulation.telegraph:
        height = 2 * jumps.size**2 / jumps.rate
        shapes.append(Lorentzian(height=height, centre=0, half_width=jumps.rate / np.pi))
    shapes.append(White(height=floor, low=0, high=top_hz))
    return {"dephasing": Spectrum(tuple(shapes)), "amplitude": Spectrum(simulation.amplitude)}


def continuum_of(simulation, bands_hz):
    """The mean dephasing PSD in each band, without the tones."""
    spectrum = true_spectra(simulation, 1e9)["dephasing"]
    return np.array([spectrum.powers(np.array(band))[0] / np.ptp(band) for band in bands_hz])


def example(name, **measure):
    plan = rigctl.example(name)
    return plan | {"measure": plan["measure"] | measure} if measure else plan


def new_path():
    return Path(_SCRATCH.name, f"{next(_NUMBERS)}.sqlite")


def saved(content, encoding="utf-8", suffix=".csv"):
    path = new_path().with_suffix(suffix)
    path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
    return path


def measured(plan, rig="sim", seed=None):
    return read_run(rigctl.run(plan, rig=rig, seed=seed, out=new_path()).path)


def imported(plan, counts, rig="sim"):
    import_counts(rigctl.load_plan(plan), load_rig(rig), counts, path := new_path())
    return read_run(path)


def spectra(run, estimator="eigen", corrections=True):
    return estimate(run.experiment, run.tally, estimator, corrections)


def forecast(experiment):
    return expected_estimate(experiment, injected_signals(experiment))


def true_psd(result, ambient_psd=T2_PSD):
    """The injected noise and the ion's own white dephasing, under each point's filter."""
    injected = truth.injected(result.experiment)
    floor = White(height=ambient_psd, low=0, high=result.experiment.rig.source.clock / 2)
    injected["dephasing"] = Spectrum((*injected["dephasing"].shapes, floor))
    return truth.expected(result, injected)


def chi_squared(result, expected, points=None):
    chosen = list(range(len(expected)) if points is None else points)
    pulls = (result.psd - expected)[chosen] / result.error[chosen]
    correlation = result.covariance[np.ix_(chosen, chosen)] / np.outer(*[result.error[chosen]] * 2)
    return float(pulls @ np.linalg.solve(correlation, pulls)), len(chosen)


def agrees(result, expected, points=None):
    value, freedom = chi_squared(result, expected, points)
    return value < chi2.isf(CHANCE, freedom)


def reference_share(run):
    """The x and y shots of the fast mode count as references."""
    batches = schedule_of(run.experiment, range(len(run.settings))).batches
    times = np.concatenate([batch.playlist.durations_s * batch.repeats for batch in batches])
    measuring = [
        s.measurement.role == "control" and s.axis not in s.measurement.checks for s in run.settings
    ]
    return 1 - times[measuring].sum() / times.sum()


def all_counts(run):
    return [(b.number, b.settings.tolist(), b.photons.tolist()) for b in run.shots()]


@contextmanager
def wired(rig="sim", seed=1, faults=None, timeout="2 s"):
    """A rig of loopback addresses, and the bench behind them."""
    with emulating(load_rig(rig), seed, faults) as (wire, bench):
        document = to_document(wire)
        document["link"] |= {"timeout": timeout, "slow_timeout": timeout, "attempts": 12}
        yield load_rig(document), bench


def outputs_are_off(bench):
    return not bench.source.is_on() and not bench.noise.is_on() and not bench.carrier_exposures

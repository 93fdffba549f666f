"""Our speed beside a peer's, on the same work in the same run, with the answers checked.

It needs the `benchmarks` extra and an idle machine, and takes about five minutes. To run a part,
give names: even, uneven and log for one row of filters each, filter for all three, propagator,
whole_run, start or scaling.
"""

from tests.benchmarks.common import print_table  # isort: skip

import io
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path

import filter_functions as ff
import numpy as np
import psutil
import qutip
import tomlkit

import rigctl
from rigctl.analysis.estimators.spectra import estimate
from rigctl.compile.blocks import schedule_of
from rigctl.kinds import read_run
from rigctl.model.rig import load_rig
from rigctl.planning.check import compile_plan
from rigctl.store.writer import RunWriter, create_run
from sequences.filters import filters
from sequences.noise.realizations import Synthesizer
from sequences.noise.shapes import White
from sequences.noise.spectrum import Spectrum
from sequences.waveform import Waveform
from sim_backend.physics.propagator import propagate_shots
from tests.helpers import example, fd_stage, plan_of, white

REPEATS = 7
_SCRATCH = tempfile.TemporaryDirectory()
FOLDER = Path(_SCRATCH.name)
X, Y, Z = ff.util.paulis[1:]
SIM = load_rig("sim")


def race(*works):
    """For each (work, calls): seconds a call in each repeat, and its answer.

    The works take turns, so that a change in the machine's speed falls on them alike.
    """
    answers, times = [work() for work, _ in works], np.zeros((len(works), REPEATS))
    for repeat in range(REPEATS):
        for number, (work, calls) in enumerate(works):
            began = time.perf_counter()
            for _ in range(calls):
                work()
            times[number, repeat] = (time.perf_counter() - began) / calls
    return times, answers


def spread(values, unit=""):
    def short(value):
        return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"

    low, middle, high = map(short, np.percentile(values, [0, 50, 100]))
    return f"{middle}{unit} ({low} to {high})"


def control(samples=2000):
    stage = fd_stage([9e3], duration="10 ms", samples=samples)
    return compile_plan(rigctl.load_plan(plan_of(stage)), SIM).measurements[0].control.waveform


def filter_rows(name, spacing=np.linspace, uneven=False):
    waveform, f = control(), spacing(1, 3e4, 2000)
    if uneven:
        stretch = np.random.default_rng(0).uniform(0.5, 1.5, 2001)
        waveform = Waveform(waveform.durations_s * stretch, waveform.rabi_rad_s)
    rabi = waveform.rabi_rad_s.real

    def peer():
        noise = [[Z, np.ones(len(rabi)), "a"], [X / 2, rabi, "b"]]
        pulse = ff.PulseSequence([[X / 2, rabi]], noise, waveform.durations_s, ff.Basis.pauli(1))
        return np.abs(pulse.get_control_matrix(2 * np.pi * f)[:, 1:]) ** 2 / 2

    (ours, theirs), (found, expected) = race((partial(filters, waveform, f), 100), (peer, 1))
    for mine, other in zip(found.values(), expected, strict=True):
        assert np.abs(mine - other).max() < 1e-9 * other.max()
    ratio = spread(theirs / ours, " times faster")
    yield name, "filter_functions", ratio, f"{1e3 * np.median(ours):.2f} ms"


def propagator_rows():
    rabi, shots = control().sampled(1e6).real[4000:6500].copy(), 208
    none, steps, rng = np.zeros(len(rabi)), len(rabi), np.random.default_rng(0)
    synthesizer = Synthesizer(Spectrum((White(height=5, low=0, high=5e5),)), steps, 1e-6)
    noise = synthesizer.draw_ambient(rng, shots)

    def step(detuning):
        return propagate_shots(rabi, none, none, 1e-6, dephasing_hz=detuning)

    def peer():
        drive = [[X / 2, rabi], [Z, np.pi * noise[0].astype(float)]]
        return (
            abs(ff.PulseSequence(drive, [[Z, none + 1]], none + 1e-6).total_propagator[0, 0]) ** 2
        )

    def record():
        state = qutip.basis(2, 0)
        for omega, detuning in zip(rabi, noise[0].astype(float), strict=True):
            state = (
                -1e-6j * (omega / 2 * qutip.sigmax() + np.pi * detuning * qutip.sigmaz())
            ).expm() * state
        return abs(state.full()[0, 0]) ** 2

    def afresh():
        return step(synthesizer.draw_ambient(rng, shots))

    times, (ends, _, *darks) = race(
        (partial(step, noise), 100), (afresh, 20), (peer, 20), (record, 1)
    )
    ours, fresh = times[:2] / shots
    our_time = f"{1e9 * np.median(ours) / steps:.2f} ns"
    for name, theirs, dark in zip(("filter_functions", "QuTiP"), times[2:], darks, strict=True):
        assert abs((1 + ends[0, 2]) / 2 - dark) < 1e-9
        yield (
            "A step of a noisy realization, on one core",
            name,
            spread(theirs / ours, " times faster"),
            our_time,
        )
    yield (
        "A step with ambient noise up to the Nyquist frequency, drawn for each shot",
        "Our step without it",
        spread(fresh / ours, " times slower"),
        f"{1e9 * np.median(fresh) / steps:.1f} ns",
    )


def process(*arguments):
    """Seconds, and peak megabytes."""
    began, peak = time.perf_counter(), 0
    with psutil.Popen(
        [sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as child:
        while child.poll() is None:
            try:
                peak = max(peak, child.memory_info().rss)
            except psutil.Error:
                break
            time.sleep(0.005)
    assert child.returncode == 0, arguments
    return time.perf_counter() - began, peak / 1e6


def runs(plan, repeats=3):
    (file := FOLDER / "plan.toml").write_text(tomlkit.dumps(plan))
    outcomes = []
    for _ in range(repeats):
        (FOLDER / "run.sqlite").unlink(missing_ok=True)
        outcomes.append(process("-m", "rigctl", "run", file, "--out", FOLDER / "run.sqlite"))
    return np.transpose(outcomes)


def whole_run_rows():
    runs(plan_of(dephasing=[white(1)]), 1)  # compiles the kernels
    seconds, megabytes = runs(example("mixed"))
    run = read_run(FOLDER / "run.sqlite")
    yield (
        "`rigctl run` of `mixed` on `sim`",
        f"Its ion time, {run.ion_time_s / 3600:.1f} h",
        spread(run.ion_time_s / seconds, " times"),
        f"{np.median(seconds):.1f} s, {megabytes.max():.0f} MB",
    )
    yield from storage_rows(run)


class Replay:
    """Writes a finished run's blocks into a new file, which a live view follows."""

    def __init__(self, run, name):
        create_run(path := FOLDER / f"{name}.sqlite", run.experiment, {"state": "running"})
        self.writer, self.live = RunWriter(path), read_run(path)
        self._pending = iter(
            list(
                zip(
                    schedule_of(run.experiment, range(len(run.settings))).remaining(()),
                    run.shots(),
                    strict=True,
                )
            )
        )

    def store(self):
        block, taken = next(self._pending)
        self.writer.add_block(block, taken.photons, taken.threshold)

    def update_s(self):
        self.store()
        began = time.perf_counter()
        self.live.refresh()
        self.psd = estimate(self.live.experiment, self.live.tally).psd
        return time.perf_counter() - began


def storage_rows(whole):
    import qcodes.dataset as qc

    young, old, stored = Replay(whole, "early"), Replay(whole, "late"), list(whole.shots())
    for _ in range(len(stored) - 30 * (REPEATS + 1)):
        old.store()
    turns = [[(young.update_s(), old.update_s()) for _ in range(30)] for _ in range(REPEATS + 1)]
    early, late = np.median(turns[1:], axis=1).T
    assert np.allclose(old.psd, estimate(whole.experiment, whole.tally).psd, atol=0)

    qc.initialise_or_create_database_at(FOLDER / "qcodes.db")
    measurement = qc.Measurement(qc.load_or_create_experiment("benchmark", "ion"))
    measurement.register_custom_parameter("setting", paramtype="array")
    measurement.register_custom_parameter("count", setpoints=["setting"], paramtype="array")
    with redirect_stdout(io.StringIO()), measurement.run() as saver:
        saver.dataset.conn.execute("PRAGMA synchronous = FULL")

        def peer():
            saver.add_result(("setting", stored[0].settings), ("count", stored[0].photons))
            saver.flush_data_to_database(block=True)

        ours, theirs = race((Replay(whole, "third").store, 100), (peer, 100))[0]
    assert np.array_equal(
        saver.dataset.get_parameter_data()["count"]["count"][-1], stored[0].photons
    )
    our_time = f"{1e3 * np.median(ours):.2f} ms"
    yield (
        "Storing a block, synced to disk",
        "QCoDeS, flushing each point",
        spread(theirs / ours, " times faster"),
        our_time,
    )
    our_time = f"{1e3 * np.median(late):.1f} ms"
    yield (
        "Updating the live spectra, late in that run",
        "Early in it",
        spread(late / early, " times the time"),
        our_time,
    )


def start_rows():
    commands = ("-m", "rigctl", "--help"), ("-c", "import qcodes")
    ours, theirs = race(*((partial(process, *command), 1) for command in commands))[0]
    yield (
        "`rigctl --help`",
        "`import qcodes`",
        spread(ours / theirs, " of its time"),
        f"{np.median(ours):.2f} s",
    )
    seconds, megabytes = np.transpose(
        [process("-m", "rigctl", "demo", "--out", FOLDER / f"demo{n}.sqlite") for n in range(3)]
    )
    yield (
        "`rigctl demo`",
        "",
        spread(seconds, " s"),
        f"{megabytes.max():.0f} MB",
    )


def scaling_rows():
    usual_s, usual_mb = runs(example("two-axis"))
    centres, samples = example("two-axis"), example("two-axis")
    centres["stage"][0]["centres"]["count"] *= 10
    samples["stage"][0]["samples"] *= 10
    larger = {
        "realizations": example("two-axis", realizations=1000),
        "centres": centres,
        "samples": samples,
    }
    for name, plan in larger.items():
        seconds, megabytes = runs(plan)
        memory = f"{megabytes.max():.0f} MB against {usual_mb.max():.0f}"
        yield (
            f"`two-axis` with ten times the {name}",
            "The usual size",
            spread(seconds / usual_s, " times"),
            memory,
        )


PARTS = {
    "even": partial(filter_rows, "Both filters of 2,000 samples at 2,000 even frequencies"),
    "uneven": partial(filter_rows, "The same, for uneven segments", uneven=True),
    "log": partial(filter_rows, "The same, on a log grid", np.geomspace),
    "propagator": propagator_rows,
    "whole_run": whole_run_rows,
    "start": start_rows,
    "scaling": scaling_rows,
}


def rows(names):
    for name, part in PARTS.items():
        if not names or name in names or ("filter" in names and name in ("even", "uneven", "log")):
            yield from part()


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - {*PARTS, "filter"}:
        sys.exit(f"No part is named {min(unknown)!r}. There are filter, {', '.join(PARTS)}.")
    warnings.simplefilter("ignore")
    print_table(("Work", "Beside", "Median (range)", "Ours"), rows(sys.argv[1:]))

"""Calibration on twenty hidden sets of imperfections, and the share of rig time spent on shots."""

from tests.benchmarks.common import in_parallel, print_table  # isort: skip

import numpy as np

import rigctl
from rigctl.engine.runs import start_run
from rigctl.kinds import read_run
from rigctl.model.rig import load_rig
from rigctl.planning.budget import budget
from rigctl.station.simulation import build_bench
from sim_backend import connect
from tests.helpers import agrees, chi_squared, example, measured, new_path, spectra, true_psd
from tests.rough_rig import calibrate_and_run

ARM_DELAY_S = 0.02  # the counter's driver waits this long on hardware


def hidden_set(hidden):
    misses, results, run = calibrate_and_run(hidden, example("two-axis") | {"seed": hidden})
    result = spectra(run)
    expected = true_psd(result)
    failures, ion_time_s = sum(bool(r.failure) for r in results), sum(r.ion_time_s for r in results)
    perfect = spectra(measured(run.plan))
    chis = chi_squared(result, expected)[0], chi_squared(perfect, true_psd(perfect))[0]
    return misses, failures, ion_time_s, agrees(result, expected), chis


def duty(case):
    """Through the real drivers, whose every message the emulator charges for."""
    name, shots = case
    rig, path = load_rig("sim"), new_path()
    bench = build_bench(rig, 1)

    def opener(role):
        return connect(bench, role, {"arm_delay_s": "0"} if role == "counter" else {})

    start_run(rigctl.load_plan(example(name, shots=shots)), rig, path, opener=opener)
    run = read_run(path)
    # The emulator cannot see the driver's own waits: to arm, and for one surplus shot.
    longest_s = max(stage.duration for stage in run.plan.stage) + rig.readout.dead_time
    total_s = bench.clock.elapsed_s + len(run.blocks) * (ARM_DELAY_S + longest_s)
    return (
        f"`{name}`",
        shots,
        f"{run.ion_time_s / total_s:.1%}",
        f"{budget(run.experiment).rig_time_s / total_s - 1:+.1%}",
    )


def main():
    misses, failures, times_s, agreed, chis = zip(
        *in_parallel(hidden_set, range(10_000, 10_020)), strict=True
    )
    rows = [(name, f"{max(m[name] for m in misses):.2g}") for name in misses[0]]
    print_table(("Error in", "Worst of 20"), rows)
    print(f"\n{sum(failures)} fits failed. Calibrating takes {np.mean(times_s):.0f} s of ion time.")
    print(f"two-axis then agrees with the truth in {sum(agreed)} of 20 sets.")
    rough, perfect = np.mean(chis, axis=0)
    print(f"Its chi-squared for 26 points averages {rough:.1f}, against {perfect:.1f} on sim.\n")
    header = ("Plan", "Shots a setting", "Shots, of the rig time", "Error of `check`'s total")
    cases = [("two-axis", example("two-axis")["measure"]["shots"]), ("two-axis", 20)]
    print_table(header, in_parallel(duty, cases))


if __name__ == "__main__":
    main()

"""Few and short sequences spare the flash and the relay, and the shots stay interleaved."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rigctl
from rigctl import examples
from rigctl.compile import interleaving
from rigctl.engine.runs import start_run
from rigctl.model.rig import load_rig
from rigctl.planning.budget import RECALIBRATION_WRITES, budget, flash_use, planned_batches
from rigctl.planning.check import compile_plan
from rigctl.report.check import check_data, check_text
from rigctl.station.connect import bench_opener
from sim_backend import Faults
from tests.emulated import NOISE, TINY, new_bench, run_on
from tests.helpers import (
    CHANCE,
    SIGMAS,
    all_counts,
    example,
    measured,
    new_path,
    plan_of,
    wired,
)
from tests.interruptions import each_shot_is_stored_once
from tests.sim_backend.kit import scpi


def test_flash_and_relay_do_not_wear_with_the_length_of_a_run():
    wear = []
    for realizations in (1, 3):
        bench, plan = new_bench(), example("two-axis", realizations=realizations)
        run = run_on(bench, plan)
        wear.append((bench.source.flash_writes, bench.noise.relay_switches))
    assert wear[0] == wear[1]
    assert each_shot_is_stored_once(run)
    assert bench.devices["source"].longest_message < 16_000
    assert bench.clock.playing_s / bench.clock.elapsed_s > 0.96  # on the modelled clock
    assert budget(run.experiment).rig_time_s == pytest.approx(bench.clock.elapsed_s, rel=0.01)
    data = check_data(run.experiment)
    assert data["stages"][0]["sequence_writes"] == bench.source.flash_writes <= 10
    assert f"{bench.source.flash_writes} non-volatile writes" in check_text(data)

    run_on(bench, plan)
    assert bench.source.flash_writes == wear[0][0]  # a plan that has run before writes nothing


@pytest.mark.parametrize("name", [name for name in examples.paths() if examples.is_plan(name)])
def test_every_example_has_few_and_short_sequences(name):
    rig = load_rig("transmon" if "transmon" in name else "sim")
    experiment = compile_plan(rigctl.load_plan(example(name)), rig)
    for use in flash_use(planned_batches(experiment)).values():
        assert use.sequence_writes <= 10 and use.longest_command_bytes < 15_900


def test_faults_and_recalibrations_add_no_writes():
    writes = []
    for realizations, rate in ((3, 0.0), (9, 0.004)):
        plan = plan_of(realizations=realizations, shots=50, **NOISE)
        plan["measure"]["recalibrate_every"] = "5 s"
        faults = Faults(2, rate, ["dropped-link", "power-cycle", "half-upload"])
        with wired(faults=faults, timeout="0.3 s") as (rig, bench):
            run = measured(plan, rig)
        writes.append(bench.source.flash_writes)
    assert faults.log and sum(entry.kind == "calibration" for entry in run.log) > 6
    assert writes[1] <= writes[0] + 3  # a scan's pulses may round to another shape


def test_check_counts_the_time_and_the_writes_of_recalibrations():
    plan = plan_of(realizations=8, shots=50, **NOISE)
    plan["measure"]["recalibrate_every"] = "8 s"
    run = run_on(bench := new_bench(), plan)
    data = check_data(run.experiment)
    assert 3 * data["recalibrations"] == sum(entry.kind == "calibration" for entry in run.log) > 0
    assert data["rig_time_s"] == pytest.approx(bench.clock.elapsed_s, rel=0.1)
    assert bench.source.flash_writes <= data["stages"][0]["sequence_writes"] + RECALIBRATION_WRITES


def test_an_external_trigger_needs_few_sequences_too():
    rig = {"base": "sim", "source": {"trigger": "external"}}
    run = run_on(bench := new_bench(rig), TINY, rig)
    foreseen = flash_use(planned_batches(run.experiment))[1]
    assert bench.source.flash_writes <= foreseen.sequence_writes <= 10


def test_a_source_that_cannot_nest_gets_flat_sequences_and_plays_the_same():
    plan = plan_of(realizations=2, shots=100, **NOISE)
    bench = new_bench(nests_sequences=False)
    assert all_counts(run_on(bench, plan)) == all_counts(measured(plan))
    assert bench.source.flash_writes <= 10
    assert "refuses nested" in bench.source.probe()[-1].detail


def test_the_sequences_of_old_plans_make_way(monkeypatch):
    monkeypatch.setattr("drivers.e8267d_memory._KEPT_SEQUENCES", 4)
    bench = new_bench()
    scpi(bench, "source", b':MEM:DATA "WFM1:THEIRS",#3240' + bytes(240))
    scpi(bench, "source", ':RAD:ARB:SEQ "SEQ:THEIRS","WFM1:THEIRS",1,ALL')
    for seed in range(4):
        run_on(bench, TINY | {"seed": seed})
    kept = bench.devices["source"].files.sequences
    assert "SEQ:THEIRS" in kept and len(kept) < 8


def test_the_shots_are_well_interleaved():
    run = measured(example("two-axis", realizations=1))
    order = np.concatenate([block.settings for block in run.shots()])
    pulls = []
    for number, setting in enumerate(run.settings):
        if setting.measurement.role in ("control", "zero", "bright"):
            places = np.flatnonzero(order == number) / len(order)
            # A random order would scatter the mean place by 0.29 / sqrt(shots).
            pulls.append((places.mean() - 0.5) / (0.29 / np.sqrt(len(places))))
            # Its longest gap would exceed x / shots with a chance of shots exp(-x).
            assert np.diff([0, *places, 1]).max() < np.log(len(places) / CHANCE) / len(places)
    assert np.std(pulls) < 1 and np.abs(pulls).max() < SIGMAS  # no worse than a random order
    assert np.mean(order[1:] == order[:-1]) < 0.05


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(1, 3000), st.floats(1e-4, 0.3)), min_size=1, max_size=60))
def test_any_shots_are_dealt_whole_into_short_blocks(settings_):
    counts, durations_s = map(np.array, zip(*settings_, strict=True))
    blocks = interleaving.distinct_blocks(counts, durations_s)
    orders = interleaving.orders_of([block for block, _ in blocks], np.random.default_rng(0))
    played = [np.bincount(order.shots, minlength=len(counts)) for order in orders]
    assert np.array_equal(np.array([times for _, times in blocks]) @ played, counts)
    assert max(block @ durations_s for block in played) + durations_s.min() <= 10
    assert max(block.sum() for block in played) <= interleaving.MOST_SHOTS


def test_a_sequence_of_long_shots_ends_within_ten_seconds(monkeypatch):
    rig = {"base": "sim", "source": {"clock": "10 kHz"}}
    bench, played_s = new_bench(rig), []
    monkeypatch.setattr(bench.clock, "play", played_s.append)
    plan = plan_of({"control": "ramsey", "duration": "4 s"}, axes="x", realizations=1, shots=5)
    start_run(rigctl.load_plan(plan), load_rig(rig), new_path(), opener=bench_opener(bench))
    assert 8 < max(played_s) <= 10

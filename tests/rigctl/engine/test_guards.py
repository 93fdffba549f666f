"""Guards that an ordinary run never needs. Each test fails if its guard is taken out."""

import signal
from contextlib import closing
from dataclasses import replace

import pytest

import rigctl
from drivers.errors import InstrumentError
from rigctl.engine.runs import resume_run
from rigctl.kinds import read_run
from rigctl.station.connect import bench_opener
from rigctl.store.writer import RunWriter
from tests.helpers import all_counts, fd_stage, new_path, outputs_are_off, plan_of
from tests.interruptions import Setup, at_block, each_shot_is_stored_once, raising


def test_resume_switches_off_what_a_crash_left_on_even_if_it_gets_no_further():
    setup = Setup()
    run = setup.run(at_block(2, setup.requests.stop))
    setup.bench.source.panel.rf = setup.bench.noise.panel.output = True
    setup.bench.noise.identify = raising(InstrumentError("not the one expected"))
    with pytest.raises(rigctl.RigError, match="not the one expected"):
        resume_run(run, opener=bench_opener(setup.bench))
    assert not setup.bench.source.is_on() and not setup.bench.noise.is_on()


@pytest.mark.parametrize("role", ["source", "noise"])
def test_a_block_is_taken_again_if_an_output_went_off_during_it(role):
    setup = Setup({"base": "sim", "link": {"timeout": "10 ms"}})
    counter = setup.bench.counter

    def read_after_the_output_drops():
        del counter.read
        getattr(setup.bench, role).off()
        return counter.read()

    run = setup.run(at_block(2, lambda: setattr(counter, "read", read_after_the_output_drops)))
    assert [entry.kind for entry in run.log] == ["fault", "finished"]
    assert "an output went off during the block" in run.log[0].message
    assert each_shot_is_stored_once(run)


def test_a_signal_cannot_cut_the_way_out_short():
    setup = Setup()
    off = setup.bench.source.off

    def off_under_a_signal():
        signal.raise_signal(signal.SIGINT)
        off()

    def stop():
        setup.bench.source.off = off_under_a_signal
        raise rigctl.StopRun

    try:
        run = setup.run(at_block(2, stop))
    except KeyboardInterrupt:
        pytest.fail("the signal broke into the way out")
    assert run.state == "stopped" and outputs_are_off(setup.bench)


def test_a_run_ends_when_its_pulses_no_longer_fit_the_drive():
    plan = plan_of(fd_stage([8e3]), realizations=4, shots=100)
    plan["measure"]["recalibrate_every"] = "1 s"
    setup = Setup(plan=plan)
    setup.bench.imperfections = replace(setup.bench.imperfections, pi_time_factor=1.1)
    with pytest.raises(rigctl.RigError, match=r"need a pi time of 36\.75 us or less: pi time 38\."):
        setup.run()
    assert outputs_are_off(setup.bench)
    assert len(read_run(setup.path).blocks) == 1
    with pytest.raises(rigctl.RigError, match="drifted too far"):
        resume_run(read_run(setup.path), opener=bench_opener(setup.bench))
    assert len(read_run(setup.path).blocks) == 1

    # Format 1 logged the calibration that stopped the run.
    with closing(RunWriter(setup.path)) as writer:
        writer.log("calibration", "pi time", values={"qubit.pi_time": 38.5e-6}, errors={})
    setup.bench.imperfections = replace(setup.bench.imperfections, pi_time_factor=1.0)
    resume_run(read_run(setup.path), opener=bench_opener(setup.bench))
    assert read_run(setup.path).state == "finished"


def test_an_extended_run_does_not_replay_the_luck_of_its_simulated_ion():
    """The photons of a bright ion would repeat shot by shot, and shrink the errors for nothing."""
    run = rigctl.run(plan_of(fd_stage([8e3]), realizations=1, shots=200), out=new_path())
    for _ in range(2):
        rigctl.extend(run)
    blocks = all_counts(read_run(run.path))
    assert len(blocks) == len({tuple(photons) for _, _, photons in blocks}) == 3

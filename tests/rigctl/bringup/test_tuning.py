"""The Rabi, Ramsey and frequency scans, the calibrations as they stand, and manual control."""

import json
import threading
import time

import numpy as np
import pytest
from pytest import approx
from scipy.stats import chi2

import rigctl
from rigctl.compile import shots
from rigctl.model import calibrations
from rigctl.model.rig import load_rig
from tests.helpers import CHANCE, SIGMAS, new_path, outputs_are_off, plan_of, wired

QUBIT_HZ = load_rig("sim").qubit.frequency


@pytest.fixture
def rig_with(tmp_path):
    def build(detuning_hz=0.0, pi_time="35 us", **keys):
        ion = {"frequency": f"{QUBIT_HZ + detuning_hz} Hz", "pi_time": pi_time, **keys}
        return {"base": "sim", "calibrations": tmp_path / "history.jsonl", "simulation": ion}

    return build


def scanned(name, rig, seed=0, **keys):
    plan = rigctl.example(name)
    return rigctl.run(plan | {name: plan[name] | keys}, rig=rig, seed=seed, out=new_path())


def value_of(rig, name):
    return next(entry for entry in rigctl.calibrations(rig) if entry.name == name)


@pytest.mark.parametrize(
    ("name", "detuning_hz", "pi_time_s"),
    [
        ("rabi", 0, 35.5e-6),
        ("rabi", 0, 90e-6),  # a pi pulse by the rig file would leave this ion dark
        ("ramsey", 40, 35e-6),
        ("ramsey", -3700, 40e-6),  # an alias of 300 Hz, to the evenly spaced waits
        ("frequency", 500, 35e-6),
        ("frequency", -27e3, 40e-6),
        ("frequency", 30e3, 17.5e-6),  # a full turn, which leaves a dip between two lobes
        ("rabi", 0, 150e-6),
    ],
)
def test_a_scan_finds_the_ion_within_its_errors(rig_with, name, detuning_hz, pi_time_s):
    key, true = (
        ("qubit.pi_time", pi_time_s)
        if name == "rabi"
        else ("qubit.frequency", QUBIT_HZ + detuning_hz)
    )
    fits = [scanned(name, rig_with(detuning_hz, f"{pi_time_s} s"), seed).fit() for seed in range(5)]
    pulls = np.array([(fit.values[key] - true) / fit.errors[key] for fit in fits])
    assert pulls @ pulls < chi2.isf(CHANCE, len(pulls))


@pytest.mark.parametrize(
    ("detuning_hz", "pi_time"), [(20e3, 21), (-35e3, 19), (14819, 72), (36607, 117)]
)
def test_a_side_lobe_is_never_taken_for_the_line(rig_with, detuning_hz, pi_time):
    for seed in range(3):
        fit, key = (
            scanned("frequency", rig_with(detuning_hz, f"{pi_time} us"), seed).fit(),
            "qubit.frequency",
        )
        assert (
            fit.failure or abs(fit.values[key] - QUBIT_HZ - detuning_hz) < SIGMAS * fit.errors[key]
        )


@pytest.mark.parametrize("name", ["ramsey", "frequency"])
def test_a_mirrored_iq_plane_does_not_turn_the_sign(rig_with, monkeypatch, name):
    codes = shots._codes
    monkeypatch.setattr(shots, "_codes", lambda iq, what: codes(iq * [1, -1], what))
    fit = scanned(name, rig_with(3000)).fit()
    assert fit.values["qubit.frequency"] == approx(
        QUBIT_HZ + 3000, abs=SIGMAS * fit.errors["qubit.frequency"]
    )
    assert ("mirrored" in fit.summary) == (name == "frequency")


@pytest.mark.parametrize(
    ("name", "ion", "keys", "reason"),
    [
        ("rabi", {"bright_counts": 0.2}, {}, "no clear response"),
        ("rabi", {"detuning_hz": 10e3}, {}, "off resonance"),
        ("rabi", {}, {"times": {"start": "0 s", "stop": "28 us", "count": 15}}, "first maximum"),
        ("rabi", {}, {"times": {"start": "0 s", "stop": "21 ms", "step": "1.75 ms"}}, "fit alike"),
        ("rabi", {"pi_time": "3 us"}, {}, "does not fit|not as the rig"),
        ("rabi", {"pi_time": "2.6 us"}, {}, "does not fit|not as the rig"),
        ("ramsey", {}, {"detuning": "10 Hz"}, "look alike|no clear"),
        ("frequency", {"detuning_hz": 43e3}, {}, "outside the scan"),
    ],
)
def test_a_fit_that_could_be_wrong_fails_and_cannot_be_taken(rig_with, name, ion, keys, reason):
    run = scanned(name, rig := rig_with(**ion), **keys)
    assert run.fit().failure and not run.fit().values
    with pytest.raises(rigctl.InputError, match=reason):
        rigctl.take_calibration(rig, run)
    assert not calibrations.history(load_rig(rig))


def test_a_fit_calibrates_only_its_own_rig_at_its_own_level(rig_with):
    run = scanned("rabi", rig := rig_with(pi_time="37 us"))
    for other, reason in (
        ({"name": "other"}, "cannot calibrate other"),
        ({"source": {"level": "-3 dBm"}}, "source.level"),
    ):
        with pytest.raises(rigctl.InputError, match=reason):
            rigctl.take_calibration(rig | other, run)
    with pytest.raises(rigctl.InputError, match="is no Rabi"):
        rigctl.take_calibration(rig, rigctl.run(plan_of(realizations=1), out=new_path()))
    taken = rigctl.take_calibration(rig, run).values["qubit.pi_time"]
    (used,) = rigctl.run(plan_of(realizations=1), rig=rig, out=new_path()).calibrations
    assert used.values["qubit.pi_time"] == taken == approx(37e-6, rel=0.02)


def test_a_scans_counts_go_out_and_come_back(rig_with, tmp_path):
    run = scanned("ramsey", rig_with(120))
    run.export(counts=tmp_path / "counts.csv")
    again = rigctl.import_counts(run.plan, tmp_path / "counts.csv", out=new_path())
    assert again.fit().values == run.fit().values
    assert run.photons().photons.size == run.counts().shots.sum()


def test_undo_steps_back_through_the_history_and_loses_none_of_it(rig_with):
    rig = rig_with()
    for text in ("36 us", "37 us", "38 us"):
        rigctl.set_calibration(rig, "pi-time", text)
    assert value_of(rig, "pi-time").change == approx(1e-6)
    for expected in (37e-6, 36e-6, 35e-6):
        rigctl.undo_calibration(rig, "pi-time")
        assert value_of(rig, "pi-time").value == expected
    assert value_of(rig, "pi-time").age_s is None and len(calibrations.history(load_rig(rig))) == 6
    with pytest.raises(rigctl.InputError, match="no pi-time calibration to undo"):
        rigctl.undo_calibration(rig, "pi-time")


@pytest.mark.parametrize(
    ("name", "value", "reason"),
    [
        ("pi-time", "2 s", "at most 0.1 s"),
        ("pi-time", 35, "needs a unit"),
        ("pi-time", "35 ms", "from 7 us to 175 us"),
        ("frequency", "12.6 MHz", "edit the rig file"),
        ("leakage", 0, "Name one"),
        ("pitime", 1, "Did you mean"),
    ],
)
def test_a_value_that_a_rig_cannot_have_is_not_set(rig_with, name, value, reason):
    with pytest.raises(rigctl.InputError, match=reason):
        rigctl.set_calibration(rig_with(), name, value)
    assert not calibrations.history(load_rig(rig_with()))


def test_the_command_line_takes_sets_and_undoes(command, tmp_path):
    (tmp_path / "rig.toml").write_text('base = "sim-lab"')
    (tmp_path / "rabi.toml").write_text(command("new rabi"))
    assert "Fit: pi time 35." in command("run rabi.toml --rig rig.toml --out r.sqlite")
    command("calibrations --rig rig.toml --take r.sqlite --set threshold 3")
    rows = {
        entry["name"]: entry
        for entry in json.loads(command("calibrations --rig rig.toml --undo threshold --json"))
    }
    assert rows["threshold"]["value"] == 2 and rows["pi-time"]["error"] > 0


def test_only_a_long_run_on_a_rig_that_needs_calibrating_is_warned_of(rig_with):
    def is_warned(rig, realizations):
        warnings = rigctl.check(plan_of(realizations=realizations), rig=rig).warnings
        return calibrations.NEVER_CALIBRATED in warnings

    rig = rig_with(40)
    assert is_warned(rig, 1000) and not is_warned(rig, 2) and not is_warned("ideal", 1000)
    assert rigctl.doctor(rig).warnings == [calibrations.NEVER_CALIBRATED]
    assert not rigctl.calibrate(rig, "frequency")[0].failure and is_warned(rig, 1000)
    rigctl.set_calibration(rig, "pi-time", "35 us")
    assert not is_warned(rig, 1000) and not rigctl.doctor(rig).warnings


def test_counting_tells_a_bright_ion_from_a_dark_one_and_wears_nothing():
    with wired() as (rig, bench):
        rigctl.count_photons(rig, "10 ms")
        writes, counts = bench.source.flash_writes, rigctl.count_photons(rig, "0.7 s")
        assert bench.source.flash_writes <= writes + 1 and outputs_are_off(bench)
        assert counts.without_pulse.mean() < 0.5 < 5 < counts.after_pi_pulse.mean()
        assert rigctl.count_photons(rig, "10 ms", light="cooling").without_pulse.mean() > 5


@pytest.mark.parametrize("pulse", [None, "20 us"])
def test_a_manual_output_ends_by_itself_or_by_off(pulse):
    def play_long():
        with pytest.raises(rigctl.StopRun):
            rigctl.play(rig, "10 min", pulse=pulse)
        stopped.set()

    with wired() as (rig, bench):
        rigctl.play(rig, "50 ms", pulse=pulse, amplitude="50 %")
        assert outputs_are_off(bench) and bench.clock.playing_s >= 0.049
        stopped = threading.Event()
        (player := threading.Thread(target=play_long)).start()
        while not bench.source.is_on() and player.is_alive():
            time.sleep(0.01)
        assert rigctl.off(rig).stopped_another
        player.join()
        assert stopped.is_set() and outputs_are_off(bench)
    with pytest.raises(rigctl.InputError, match="at most 600"):
        rigctl.play("sim", "1 h", pulse=pulse)

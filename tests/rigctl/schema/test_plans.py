"""Plans and rigs: what is accepted, and how the rest is refused."""

import copy
import math

import pytest
import tomlkit
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import rigctl
from rigctl import examples
from rigctl.engine.runs import start_run
from rigctl.kinds import parse_plan
from rigctl.model.rig import load_rig
from rigctl.planning.check import compile_plan
from rigctl.schema.keys import to_document
from rigctl.station.connect import bench_opener
from rigctl.station.simulation import build_bench
from tests.helpers import fd_stage, gaussian, new_path, plan_of, white

QUICK = settings(max_examples=200, derandomize=True, deadline=None, database=None)


@pytest.mark.parametrize("name", examples.paths())
def test_every_example_loads_plays_and_survives_being_stored(name):
    if examples.is_plan(name):
        plan = parse_plan(examples.text(name))
        assert rigctl.load_plan(plan.to_dict()) == plan
        assert compile_plan(
            plan, load_rig("transmon" if "transmon" in name else "sim")
        ).measurements
    else:
        rig = load_rig(examples.paths()[name])
        assert load_rig(to_document(rig)) == rig


@pytest.mark.parametrize("name", ["two-axis", "mixed"])
def test_the_main_examples_are_the_reference_plans(shared, name):
    assert rigctl.load_plan(shared / f"plans/{name}.toml") == parse_plan(examples.text(name))


LORENTZIAN = {
    "shape": "lorentzian",
    "height": "1 Hz^2/Hz",
    "centre": "5 kHz",
    "half_width": "20 kHz",
}
CPMG = {"control": "cpmg", "duration": "3 ms", "pulses": [8]}


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        (
            plan_of(fd_stage([40e3])),
            r"stage\[1\].peak_angle = 0.5 rad: .* 17.79 kHz.* limit is 14.29 kHz. Lower it",
        ),
        (
            plan_of(fd_stage([99e3], 0.1)),
            r"stage\[1\].centres = .*Nyquist frequency of 100 kHz. Raise samples to at least 503",
        ),
        (
            plan_of(fd_stage([1e3], duration="9 s", samples=90_000)),
            r"duration = 9 s: takes 9,000,000 samples.* holds 8,377,088",
        ),
        (
            plan_of(fd_stage(range(100, 130), duration="0.5 s", samples=5000)),
            r"duration = 500 ms: the stage takes .* split",
        ),
        (
            plan_of(fd_stage(duration="1 us")),
            r"samples = 500: needs a clock of 500 MHz.* fastest is 100 MHz",
        ),
        (
            plan_of(dephasing=[white(1000)]),
            r"inject.dephasing: its crests reach 29.\d+ kHz, past the FM range of 10 kHz",
        ),
        (
            plan_of(dephasing=[LORENTZIAN]),
            r"inject.dephasing\[1\]: .* up to 100 kHz, and 11% .* cut it off with high",
        ),
        (
            plan_of(fd_stage([25e3]), amplitude=[white(1e-6, unit="/Hz")]),
            "at the crests of inject.amplitude",
        ),
        (
            plan_of(CPMG, amplitude=[white(1e-8, unit="/Hz")]),
            r"pi_time: .* Set it to at least 38.\d+ us",
        ),
        (plan_of(CPMG, axes="z"), r'axis z is blind .* Use "xyz" or "x"'),
        (
            plan_of(fd_stage(peak_angel="1 rad")),
            r'stage\[1\].peak_angel = "1 rad": unknown key. Did you mean peak_angle\?',
        ),
        (plan_of(fd_stage(duration=2.5)), r"stage\[1\].duration = 2.5: needs a unit"),
        (plan_of(fd_stage(control="fd-dps")), r"Did you mean fd-dpss\?"),
        (plan_of(fd_stage([5e3, 5e3])), "given twice"),
        (plan_of(fd_stage(nw=math.nan)), r"nw = NaN: must be a finite number"),
        (plan_of(fd_stage(centres=[])), "from 1 to 10,000"),
        (plan_of(fd_stage(samples=10**30)), "at most 2000000"),
        (
            plan_of(fd_stage(range(1, 2000), samples=2_000_000, duration="2 s")),
            "far beyond the source's memory",
        ),
        (
            plan_of(dephasing=[gaussian(-1, 1, 1)]),
            r"inject.dephasing\[1\].height = .*: must be at least 0 Hz\^2/Hz",
        ),
        (plan_of(amplitude=[gaussian(1, 1, 1)]), "does not convert to 1/Hz"),
        (plan_of(shots=0), "measure.shots = 0: must be at least 1"),
        (plan_of(analysis={"estimator": "bays"}), r"Did you mean bayes\?"),
        ({"stage": [fd_stage()]}, "measure: this key is required"),
    ],
)
def test_a_plan_that_the_rig_cannot_play_is_refused_before_anything_is_on(plan, message):
    rig, path = load_rig("sim"), new_path()
    bench = build_bench(rig, 1)
    with pytest.raises(rigctl.InputError, match=message):
        start_run(rigctl.load_plan(plan), rig, path, opener=bench_opener(bench))
    assert bench.ion_time_s == 0
    assert not path.exists()


@pytest.mark.parametrize(
    ("rig", "message"),
    [
        ("simm", r"Did you mean sim\?"),
        ({"base": "ideel"}, r"Did you mean ideal\?"),
        ({"base": "sim", "qubit": {"pitime": "1 us"}}, r"qubit.pitime = .*Did you mean pi_time\?"),
        (
            {"qubit": {"frequency": "1 GHz", "pi_time": "1 us"}, "source": {"level": "0 dBm"}},
            "needs an address",
        ),
        ({"base": "sim", "source": {"address": "GPIB0::19::INSTR"}}, "counter: needs an address"),
        ({"base": "sim", "readout": {"gate": "5 ms"}}, "longer than the gate of 5 ms"),
    ],
)
def test_a_bad_rig_is_refused(rig, message):
    with pytest.raises(rigctl.InputError, match=message):
        load_rig(rig)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    "written", [r'"tables\new.csv"', r'"tables\\new.csv"', r"'tables\new.csv'"]
)
def test_a_plan_as_notepad_saves_it(tmp_path, encoding, written):
    (tmp_path / "tables").mkdir()
    (tmp_path / "tables/new.csv").write_text("100,1\n1000,2\n")
    text = tomlkit.dumps(
        {"title": "Prüfung"} | plan_of(fd_stage(duration="2500 µs")) | {"inject": {}}
    )
    text += f'[[inject.dephasing]]\nshape = "table"\nfile = {written}\n'
    (path := tmp_path / "plan.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    plan = rigctl.load_plan(path)
    assert (plan.title, plan.stage[0].duration) == ("Prüfung", 2.5e-3)
    assert plan.inject.dephasing[0].file.rows == ((100, 1), (1000, 2))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a = " + "[" * 5000, "nested deeper"),
        ("a" + ".a" * 100_000 + " = 1", "nested deeper"),
        ("a = " + "[" * 20 + "]" * 20, "nested deeper"),
        ("#" * (2 << 20), "larger than the limit of 1 MiB"),
        ("duration = 2.5 ms", "line 1.*straight quotes"),
        ("seed = " + "9" * 5000, "not valid TOML"),
        ("\0\0\0\1", "not a text file"),
    ],
    ids=range(7),
)
def test_a_hostile_file_is_refused_at_once(tmp_path, text, message):
    (path := tmp_path / "plan.toml").write_text(text)
    with pytest.raises(rigctl.InputError, match=message):
        rigctl.load_plan(path)


def places(node):
    for key, value in node.items() if isinstance(node, dict) else enumerate(node):
        yield node, key
        if isinstance(value, dict | list):
            yield from places(value)


QUANTITIES = st.builds(
    "{} {}".format,
    st.sampled_from([0, -1, 1e-9, 3, 1e12]),
    st.sampled_from(["Hz", "s", "rad", "Hz^2/Hz"]),
)
VALUES = st.recursive(
    st.booleans() | st.integers(-2, 40) | st.floats() | st.text(max_size=4) | QUANTITIES,
    lambda inner: (
        st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=2), inner, max_size=2)
    ),
    max_leaves=3,
)


@settings(QUICK, max_examples=300)
@given(st.sampled_from(["fast", "white-noise", "four-filters"]), st.data())
def test_any_one_change_to_a_plan_compiles_or_is_refused_by_key(name, data):
    plan = copy.deepcopy(rigctl.example(name))
    node, key = data.draw(st.sampled_from(list(places(plan))))
    node[key] = data.draw(VALUES)
    try:
        experiment = compile_plan(rigctl.load_plan(plan), load_rig("sim"))
    except rigctl.InputError as error:
        assert all(problem.path for problem in error.problems)
        assert error.problems
    else:
        assert experiment.measurements


def test_heights_and_tones_take_a_labs_units():
    tone = {"shape": "tone", "frequency": "50 Hz", "rms": "1.1 mG"}
    with pytest.raises(rigctl.InputError, match="is a field: add a sensitivity"):
        rigctl.load_plan(plan_of(dephasing=[tone]))
    sensed = {"sensitivity": "1.4 MHz/G"}
    shapes = [tone | sensed, white(2, unit="nT/sqrt(Hz)") | sensed, white(3, unit="Hz/√Hz")]
    line, field, asd = rigctl.load_plan(plan_of(dephasing=shapes)).inject.dephasing
    assert (line.rms, field.height, asd.height) == approx((1540, 28**2, 9))


@pytest.mark.parametrize(
    ("sweep", "values"),
    [
        ({"start": "1 kHz", "stop": "1.3 kHz", "step": "100 Hz"}, (1e3, 1.1e3, 1.2e3, 1.3e3)),
        ({"start": "3 kHz", "stop": "0.5 kHz", "step": "1 kHz"}, (3e3, 2e3, 1e3)),
        ({"start": "10 Hz", "stop": "1 kHz", "count": 3, "spacing": "log"}, (10, 100, 1e3)),
        ({"start": "0 Hz", "stop": "1 kHz", "count": 3, "spacing": "log"}, "must be above 0"),
        ({"start": "0 Hz", "stop": "1 kHz", "step": "0 Hz"}, "step = .0 Hz.: must be above 0"),
        ({"start": "0 Hz", "stop": "1 kHz", "step": "1 mHz"}, "over 10,000"),
        ({"start": "0 Hz", "stop": "1 kHz", "step": "1 Hz", "count": 2}, "either step or count"),
    ],
)
def test_a_range_takes_a_step_or_log_spacing(sweep, values):
    plan = plan_of(fd_stage() | {"centres": sweep})
    if isinstance(values, str):
        with pytest.raises(rigctl.InputError, match=values):
            rigctl.load_plan(plan)
    else:
        assert rigctl.load_plan(plan).stage[0].centres == values
